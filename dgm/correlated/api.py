"""`correlated_subgraphs` and `compare_subgraphs`."""

from collections.abc import Mapping, Sequence
from functools import partial

from dgm.core.checks import flag
from dgm.core.errors import InputError
from dgm.core.keywords import names_keywords
from dgm.core.notes import Notes
from dgm.core.tasks import one_blas_thread
from dgm.core.types import (
    Cell,
    ClientLike,
    ColumnsLike,
    EdgeDuplicates,
    GraphFormat,
    GraphLike,
    Location,
    NamesLike,
    NumbersLike,
    TableLike,
    TablesLike,
)
from dgm.correlated.algorithms.comparison import Comparison, compare
from dgm.correlated.inputs import read_problem
from dgm.correlated.options import CorrelatedOptions, NegativeWeights, Pruning, SearchMethod, Thinning, Transform
from dgm.correlated.output import TABLES, output
from dgm.correlated.result import CorrelatedResult
from dgm.correlated.search import compile_kernels, search
from dgm.io.graphs.choices import graph_choices
from dgm.io.graphs.read import read_edges
from dgm.io.storage import Access, StorageOptions
from dgm.io.tables.duplicates import Duplicates
from dgm.runtime.method import Method, RunOptions
from dgm.runtime.runner import execute

METHOD = Method("correlated", search, output, CorrelatedResult, files=[f"{name}.tsv" for name in TABLES])


@names_keywords
def correlated_subgraphs(
    graph: GraphLike | None = None,
    omics: TablesLike | None = None,
    phenotype: TableLike | None = None,
    *,
    trait: str | None = None,
    case: Cell | None = None,
    categorical: bool = False,
    covariate: NamesLike | None = None,
    transform: Transform | Mapping[str, Transform] | Sequence[str] | None = None,
    min_count: float = CorrelatedOptions.min_count,
    thin: Thinning = CorrelatedOptions.thin,
    top_variable: int | None = None,
    duplicates: Duplicates | EdgeDuplicates | None = None,
    feature_names: TableLike | None = None,
    anndata_layer: str | None = None,
    method: SearchMethod = CorrelatedOptions.method,
    start: NamesLike | None = None,
    teleport: NumbersLike = CorrelatedOptions.teleport[0],
    tolerance: NumbersLike | None = None,
    k_pagerank: NumbersLike = CorrelatedOptions.k_pagerank[0],
    k_louvain: NumbersLike = CorrelatedOptions.k_louvain[0],
    min_size: int = CorrelatedOptions.min_size,
    max_size: int | None = None,
    full_sweep: bool = False,
    prune: Pruning | None = None,
    restarts: int = CorrelatedOptions.restarts,
    max_jaccard: float | None = None,
    neighbours: int = CorrelatedOptions.neighbours,
    negative_weights: NegativeWeights | None = None,
    impute: bool = False,
    permutations: int | None = None,
    holdout: float | None = None,
    validation_omics: TablesLike | None = None,
    validation_phenotype: TableLike | None = None,
    top: int = CorrelatedOptions.top,
    seed: int = CorrelatedOptions.seed,
    columns: ColumnsLike | None = None,
    weight_attribute: str | None = None,
    format: GraphFormat | None = None,
    header: bool | None = None,
    out: Location | None = None,
    client: ClientLike | None = None,
    threads: int | None = None,
    overwrite: bool = False,
    report: bool = True,
    progress: bool = False,
    storage_options: StorageOptions | None = None,
) -> CorrelatedResult:
    """Find modules of an omics network whose first principal component tracks a phenotype (Abdel-Hafiz and others).

    The searches are heuristics. A sweep costs one small eigenproblem for each allowed size, so sweeping from every
    node is quadratic in the network's size unless `max_size` is given. Above 5,000 features, dgm chooses
    `max_size` and `tolerance` if neither is.

    Args:
        graph: An edge list, square adjacency matrix, networkx graph or table. With None, a nearest-neighbour
            correlation network is built from the omics.
        omics: A file or table with samples in rows or columns, or an AnnData; or a list or dict of them, one for each
            layer.
        phenotype: Samples in rows: a file, table, Series or dict, or an AnnData, whose `obs` is read.
        trait: The trait's column. By default the one called phenotype, or the only one.
        case: For a trait in words, the value that counts as 1.
        categorical: The trait is classes. Each is tested against the rest, and `p_adjusted` covers them all.
        covariate: Columns of the trait table to adjust for. "batch:categorical" reads numbers as classes.
        transform: "log-cpm" for read counts, "log2" or "rank"; or a dict of them by layer.
        min_count: With "log-cpm", the reads that a feature needs in a fifth of the samples, or in ten.
        thin: With "log-cpm", whether to sample the reads down to one depth: "auto" (if the trait tracks depth),
            "always" or "never".
        top_variable: Keep this many features of each omics table, those that vary most.
        duplicates: For features that share a name, and edges with several weights: "sum", "mean" or "highest". "keep"
            is for features alone, and "max" and "min" for edges. By default both are refused.
        feature_names: Symbols to show for the features: a table, a dict, or an annotation column of the omics.
        anndata_layer: The layer of an AnnData to read in place of X, or "raw".
        method: "pagerank", "louvain" or "hybrid".
        start: Nodes to sweep from, each with a row of its own. By default all, of which distinct modules are listed.
        teleport: PageRank's teleport probability. This and the next three may be lists, which span a grid.
            At 0, the nodes have the order that they approach as it falls to 0.
        tolerance: Use local pushes, down to this residual per degree, in place of the exact solve.
        k_pagerank: The weight of conductance against |rho|. 1 is the paper's sequential approach.
        k_louvain: The weight of modularity against |rho|. 1 is plain Louvain.
        min_size, max_size: The allowed sizes of a module.
        full_sweep: Choose no `max_size` or `tolerance`, however large the network.
        prune: "threshold", "graph-nesting" or "subgraph-nesting".
        restarts: Runs of Louvain or the hybrid, each in another random order.
        max_jaccard: Modules more alike than this count as one. By default it is found from the data.
        neighbours: The neighbours of each feature, when the network is built here.
        negative_weights: "abs" or "drop". By default they are refused.
        impute: Fill missing values with their feature's mean. By default they are refused.
        permutations: For `p_adjusted`. By default 999 for PageRank without pruning, where they are nearly free, and
            none otherwise.
        holdout: The share of samples to keep out of the search and validate on.
        validation_omics, validation_phenotype: A second cohort to validate on.
        top: The most modules to list.
        seed: For permutations, restarts, thinning and the holdout.
        columns, weight_attribute, format, header: How to read the graph. See `help(dgm)`.
        out, client, threads, overwrite, report, progress, storage_options: See `help(dgm)`.

    Returns:
        The modules: PageRank's by ascending objective, the others by descending |rho|.

    Raises:
        InputError: An input or option is wrong, the tables share too few samples, values are missing without
            `impute`, or `out` holds another run.
        DgmError: Storage or the cluster failed. The same call resumes.

    Examples:
        >>> import dgm
        >>> data = dgm.simulate.omics(n_features=100)
        >>> best = dgm.correlated_subgraphs(None, data.omics, data.phenotype, max_size=30).to_pandas().iloc[0]
        >>> set(best.nodes) == data.planted, float(best.p_adjusted)
        (True, 0.001)
    """
    if omics is None or phenotype is None or (validation_omics is None) != (validation_phenotype is None):
        raise InputError("Give --omics with --phenotype, and --validation-omics with --validation-phenotype.")
    for_edges = {"highest": "max", "keep": None}.get(duplicates or "", duplicates)
    duplicates = None if duplicates in ("max", "min") else duplicates
    options = CorrelatedOptions.of(locals())
    how = RunOptions.of(locals())
    choices = graph_choices({**locals(), "duplicates": None if graph is None else for_edges})
    if graph is None and choices:
        raise InputError(f"{flag(next(iter(choices)))} says how to read a network, and none is given.")
    second = (
        None if validation_omics is None or validation_phenotype is None else (validation_omics, validation_phenotype)
    )
    with one_blas_thread():
        read = partial(read_problem, graph, (omics, phenotype), second, feature_names, options, how)
        return execute(METHOD, read, how, choices, partial(compile_kernels, options))


@names_keywords
def compare_subgraphs(
    first: GraphLike,
    second: GraphLike,
    *,
    columns: ColumnsLike | None = None,
    weight_attribute: str | None = None,
    format: GraphFormat | None = None,
    header: bool | None = None,
    duplicates: EdgeDuplicates | None = None,
    storage_options: StorageOptions | None = None,
) -> Comparison:
    """Compare two subgraphs by per-node edit distance and by the Jaccard index of their nodes.

    These are equations 11 and 12 of Abdel-Hafiz and others. Each argument is any graph that dgm reads, such as
    `result.to_networkx(i)`. For the keywords, see `help(dgm)`. It runs in this process, and stores nothing.

    Raises:
        InputError: A graph cannot be read.

    Examples:
        >>> import dgm
        >>> dgm.compare_subgraphs([("a", "b"), ("b", "c")], [("a", "b"), ("b", "d")]).jaccard
        0.5
    """
    notes = Notes(choices=graph_choices(locals()))
    with Access.of(storage_options).in_force():
        return compare(*(read_edges(source, notes).to_graph(notes) for source in (first, second)))
