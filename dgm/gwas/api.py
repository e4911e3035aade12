"""`gwas`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import cast

from dgm.association.enumeration.compiling import compile_kernels
from dgm.association.mixed.traits import ALGORITHM
from dgm.core.checks import as_list, flag
from dgm.core.errors import InputError, examples
from dgm.core.keywords import names_keywords
from dgm.core.notes import Notes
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
    ThresholdRule,
)
from dgm.gwas.inputs import StudyReader, StudySources
from dgm.gwas.options import GwasOptions
from dgm.gwas.output import FILES, output
from dgm.gwas.result import GwasResult
from dgm.gwas.search import search
from dgm.io.genomes.assemblies import AssembliesLike, are_assemblies
from dgm.io.graphs.choices import graph_choices
from dgm.io.storage import StorageOptions, child
from dgm.pangenome.api import METHOD as PANGENOME
from dgm.pangenome.inputs import AssemblyProblem, read_problem
from dgm.pangenome.options import PangenomeOptions
from dgm.runtime.method import Method, RunOptions
from dgm.runtime.progress import as_one_command
from dgm.runtime.result import Result, root_of
from dgm.runtime.runner import as_begun, execute

METHOD = Method("gwas", search, output, GwasResult, ALGORITHM, FILES)


@names_keywords
def gwas(
    inputs: AssembliesLike | GraphLike | None,
    phenotype: TableLike | None = None,
    *,
    trait: NamesLike | None = None,
    case: Cell | None = None,
    covariate: NamesLike | None = None,
    kinship: TableLike | None = None,
    tree: Location | None = None,
    presence: TableLike | None = None,
    nodes: TableLike | None = None,
    missing: MissingCalls | None = None,
    reference: Location | Sequence[Location] | None = None,
    genes: Location | Sequence[Location] | None = None,
    max_nodes: int = GwasOptions.max_nodes,
    max_signals: int = GwasOptions.max_signals,
    alpha: float = GwasOptions.alpha,
    threshold: ThresholdRule = GwasOptions.threshold,
    budget: int = GwasOptions.budget,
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
) -> GwasResult:
    """Find the genes that go with a trait, allowing for the samples' kinship, as a short list of named loci.

    Every single node and every closed connected subgraph of up to `max_nodes` nodes is tested in an ordinal mixed
    model. The best hit is conditioned on, and the search repeated, for up to `max_signals` signals. The family grows
    about tenfold with each ten nodes, so `budget` may lower the limit. The model's time is cubic in the samples.

    Args:
        inputs: Assemblies in any form that `build_pangenome` takes, a pangenome folder, or any graph that
            `significant_subgraphs` takes. The graph of assemblies is kept in `out`/pangenome, for later studies.
        phenotype: Samples in rows: a file, table, Series or dict.
        trait: One or more of its columns: two classes, S/I/R, quantities or MICs. By default the one called
            phenotype, or the only one.
        case: The value of cases, to compare with all others.
        covariate: Columns to adjust for, numeric or categorical.
        kinship: A square matrix of the samples' similarities or distances. By default it comes from the graph. A Newick
            file is taken as `tree`.
        tree: A Newick file with branch lengths. It is averaged into the kinship, and drawn in the report.
        presence, nodes, missing: For a graph, as in `significant_subgraphs`.
        reference: FASTA with GFF3, GFF3 with its FASTA inside, or GenBank, for gene names and positions.
        genes: FASTA files of known genes, such as ResFinder's or CARD's.
        max_nodes: The most nodes in a subgraph.
        max_signals: The most independent signals to look for in each trait.
        alpha: The family-wise error rate of each trait.
        threshold: "weighted" gives single nodes half of `alpha`. "bonferroni" gives every test the same share.
        budget: The work of the first walk, which fixes the family. Each signal takes another walk over it.
        columns, format, header: How to read the graph. See `help(dgm)`.
        out, client, threads, overwrite, report, progress, storage_options: See `help(dgm)`.

    Returns:
        The loci by trait and signal, each signal's lead first.

    Raises:
        InputError: An input or option is wrong, the trait has one level, the model would not fit in memory,
            or `out` holds another run.
        DgmError: The model's fit did not converge; or storage or the cluster failed, and the same call resumes.

    Examples:
        >>> import dgm
        >>> data = dgm.simulate.genomes("inputs", n_samples=120)
        >>> result = dgm.gwas(data.assemblies, data.phenotype, reference=data.reference, max_nodes=5)
        >>> result.loci().genes.tolist()
        [['resA']]
    """
    options = GwasOptions.of(locals())
    how = RunOptions.of(locals())
    with how.storage_options.in_force(), as_one_command():
        method = as_begun(METHOD, how)
        sources = StudySources(phenotype, kinship, tree, as_list(reference), as_list(genes))
        reader = StudyReader(sources, options, graph_choices(locals()), method.algorithm)
        graph = cast("GraphLike | None", None if isinstance(inputs, list | tuple) and not inputs else inputs)
        if presence is None and are_assemblies(graph):
            if reader.notes.choices:
                raise InputError(
                    f"{flag(next(iter(reader.notes.choices)))} is for a graph file, and these are assemblies."
                )
            # Without `out`, the graph's folder lasts as long as this name does.
            built = _build_graph(graph, nodes, reader, options, how)
            graph = root_of(built).url
        elif isinstance(graph, list | tuple) and len(graph) > 1 and are_assemblies(graph):
            raise InputError(f"--presence goes with one graph, not with {examples(graph)}.")
        read = partial(reader.read_problem, graph, presence, nodes)
        return execute(method, read, how, ahead=partial(compile_kernels, "mixed"))


def _build_graph(
    assemblies: GraphLike | None, nodes: TableLike | None, reader: StudyReader, options: GwasOptions, how: RunOptions
) -> Result:
    def read(notes: Notes) -> AssemblyProblem:
        problem = read_problem(assemblies, None, nodes, PangenomeOptions(missing=options.missing), notes)
        assert isinstance(problem, AssemblyProblem)
        reader.check(problem.assemblies)
        return problem

    built = execute(PANGENOME, read, replace(how, out=how.out and child(how.out, "pangenome")))
    reader.notes.include(built.summary["inputs"], built.summary["dropped"], built.summary["warnings"])
    return built
