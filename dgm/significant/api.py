"""`significant_subgraphs`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from dgm.association.enumeration.compiling import compile_kernels
from dgm.association.mixed.traits import ALGORITHM
from dgm.association.options import Test
from dgm.core.errors import InputError
from dgm.core.keywords import names_keywords
from dgm.core.types import (
    Cell,
    ClientLike,
    ColumnsLike,
    GraphFormat,
    GraphLike,
    Location,
    MissingCalls,
    NamesLike,
    TableLike,
)
from dgm.io.graphs.choices import graph_choices
from dgm.io.storage import StorageOptions
from dgm.runtime.method import Method, RunOptions
from dgm.runtime.runner import as_begun, execute
from dgm.significant import locus_files
from dgm.significant.inputs import read_problem
from dgm.significant.options import SignificantOptions
from dgm.significant.output import output
from dgm.significant.result import SignificantResult
from dgm.significant.search import search

METHOD = Method(
    "significant", search, output, SignificantResult, files=("loci.parquet", "loci.tsv", locus_files.FOLDER)
)


@names_keywords
def significant_subgraphs(
    graph: GraphLike | None,
    presence: TableLike | None = None,
    phenotype: TableLike | None = None,
    *,
    nodes: TableLike | None = None,
    trait: str | None = None,
    case: Cell | None = None,
    strata: TableLike | Sequence[TableLike] | None = None,
    populations: int | None = None,
    test: Test | None = None,
    covariate: NamesLike | None = None,
    kinship: TableLike | None = None,
    all_nodes: bool = False,
    missing: MissingCalls | None = None,
    alpha: float = SignificantOptions.alpha,
    max_nodes: int | None = None,
    max_bp: int | None = None,
    max_levels: int | None = None,
    budget: int = SignificantOptions.budget,
    permutations: int | None = None,
    conjunction: bool = False,
    maximal: bool = False,
    top: int = SignificantOptions.top,
    seed: int = SignificantOptions.seed,
    columns: ColumnsLike | None = None,
    format: GraphFormat | None = None,
    header: bool | None = None,
    out: Location | None = None,
    client: ClientLike | None = None,
    threads: int | None = None,
    overwrite: bool = False,
    report: bool = True,
    progress: bool = False,
    storage_options: StorageOptions | None = None,
) -> SignificantResult:
    """Find every closed connected subgraph whose presence is associated with a trait.

    A sample carries a subgraph if it carries any of its nodes. The family-wise error rate is held at `alpha` by
    Tarone's correction, as in CALDERA (Roux de Bézieux and others). The number of closed subgraphs can be exponential
    in the graph's size, so the search goes level by level and ends at the last whole level within `budget`.

    Args:
        graph: A pangenome folder; an edge list, GraphML, GEXF, GFA 1, bcalm FASTA or Panaroo GML file; a DBGWAS or
            unitig-counter folder; or a networkx graph, table or scipy matrix. With None, each node is tested alone.
        presence: Nodes in rows and samples in columns: an Rtab, Roary, pyseer or Parquet file, or a table.
            DBGWAS and Panaroo graphs bring their own.
        phenotype: Samples in rows: a file, table, Series or dict. Samples without a value are dropped and counted.
        nodes: Each node's `length` or `sequence`, as a table or FASTA file.
        trait: The trait's column. By default the one called phenotype, or the only one.
        case: The trait's value for cases, unless it is 1, true, yes, R or case.
        strata: A column of `phenotype`, a file (or "FILE:COLUMN"), a Series or a dict. Several are crossed.
        populations: Instead of `strata`, cluster the samples into this many by their genotypes.
        test: "fisher" (the default), "exact-cmh" (the default with strata), "cmh" (the default with strata and
            permutations), or "mixed", which allows for kinship and also takes quantities and MICs.
        covariate: Columns of `phenotype` for the mixed test to adjust for.
        kinship: For the mixed test, a square matrix of the samples' similarities. By default it comes from the graph.
        all_nodes: Also test the single nodes whose closure is past `max_nodes` or `max_bp`, as "mixed" always does.
        missing: What a missing call in `presence` counts as: "absent", "present" or "common". By default it is refused.
        alpha: The family-wise error rate.
        max_nodes: Test only subgraphs of at most this many nodes.
        max_bp: Test only subgraphs whose nodes' lengths add up to at most this.
        max_levels: Test only this many levels of the tree. Level 1 is the closure of each single node.
        budget: The work after which the search stops. A stopped run goes on when called with a larger one.
        permutations: Use a Westfall-Young threshold from this many permutations, in place of Tarone's.
        conjunction: A sample carries a subgraph if it carries all of its nodes.
        maximal: Keep only the significant subgraphs that lie inside no other.
        top: How many subgraphs the table spells out.
        seed: For `permutations` and `populations`.
        columns, format, header: How to read the graph. See `help(dgm)`.
        out, client, threads, overwrite, report, progress, storage_options: See `help(dgm)`.

    Returns:
        The subgraphs by ascending p-value, the smaller first on a tie.

    Raises:
        InputError: An input or option is wrong, the tables share no sample, the trait has one class,
            or `out` holds another run.
        DgmError: Storage or the cluster failed. The same call resumes.

    Examples:
        >>> import dgm
        >>> data = dgm.simulate.variants(n_nodes=1000)
        >>> result = dgm.significant_subgraphs(data.graph, data.presence, data.phenotype, max_nodes=20)
        >>> set(result.to_pandas().nodes[0]) == data.planted
        True
    """
    options = SignificantOptions.of(locals())
    how = RunOptions.of(locals())
    if kinship is not None and options.test != "mixed":
        raise InputError("--kinship needs --test mixed.")
    method = replace(METHOD, files=[*METHOD.files, "populations.tsv"]) if populations else METHOD
    if options.test == "mixed":
        method = as_begun(replace(method, algorithm=ALGORITHM), how)
    return execute(
        method,
        partial(read_problem, graph, presence, phenotype, nodes, strata, kinship, options, method.algorithm),
        how,
        graph_choices(locals()),
        partial(compile_kernels, options.test, options.permutations),
    )
