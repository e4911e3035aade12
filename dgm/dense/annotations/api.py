"""`annotation_patterns`."""

from collections.abc import Iterable, Sequence
from functools import partial

from dgm.core.checks import as_list
from dgm.core.errors import InputError
from dgm.core.keywords import names_keywords
from dgm.core.types import AnnotationFormat, ClientLike, ColumnsLike, Location, NamesLike, TableLike
from dgm.dense.annotations.inputs import GeneLists, read_problem
from dgm.dense.annotations.options import AnnotationOptions, PairWeight
from dgm.dense.annotations.output import FOLDER, output
from dgm.dense.annotations.result import AnnotationResult
from dgm.dense.annotations.search import search_patterns
from dgm.dense.options import DistanceMethod, DistancesLike, distances
from dgm.dense.search import compile_kernels
from dgm.io.annotations.choices import annotation_choices
from dgm.io.storage import StorageOptions
from dgm.runtime.method import Method, RunOptions
from dgm.runtime.runner import execute

METHOD = Method("annotations", search_patterns, output, AnnotationResult, files=[FOLDER])


@names_keywords
def annotation_patterns(
    left: TableLike,
    right: TableLike,
    *,
    ontology: Location | Sequence[Location],
    namespaces: tuple[str, str] | None = None,
    genes: TableLike | Iterable[str] | None = None,
    weight: PairWeight = AnnotationOptions.weight,
    background: TableLike | Iterable[str] | None = None,
    propagate: float | None = None,
    synonyms: TableLike | Sequence[TableLike] | None = None,
    max_distance: DistancesLike | None = None,
    exclude: NamesLike | None = None,
    evidence: NamesLike | None = None,
    exclude_evidence: NamesLike | None = None,
    information_content: bool = False,
    permutations: int | None = None,
    control: TableLike | Iterable[str] | None = None,
    random_control: int | None = None,
    sweep: int | Sequence[int] | None = None,
    include: NamesLike | None = None,
    method: DistanceMethod = AnnotationOptions.method,
    epsilon: float | None = None,
    disjoint: bool = False,
    top: int | None = None,
    budget: int = AnnotationOptions.budget,
    seed: int = AnnotationOptions.seed,
    columns: ColumnsLike | Sequence[ColumnsLike] | None = None,
    format: AnnotationFormat | None = None,
    header: bool | None = None,
    out: Location | None = None,
    client: ClientLike | None = None,
    threads: int | None = None,
    overwrite: bool = False,
    report: bool = True,
    progress: bool = False,
    storage_options: StorageOptions | None = None,
) -> AnnotationResult:
    """Find close terms of two ontologies that annotate the same genes most densely (Saha and others).

    A left and a right term are joined by the genes that have both. To learn what a gene list is about, give `genes`,
    `weight="enrichment"` and `permutations`. Distance is hops over is_a and part_of within a namespace. The problem is
    NP-hard, so `budget` bounds the search.

    Args:
        left, right: Annotations: GAF 2.x, GPAD, gene2go, or a file or table of gene and term (or term;term).
        ontology: An OBO or OBO Graph JSON file, or a list of them.
        namespaces: The namespace to keep on each side, or "any".
        genes: Use only these genes: a list or a file, in any letter case.
        weight: A pair of terms weighs its number of genes ("count"), or max(0, -log10 p - 2) for the hypergeometric
            p of that number ("enrichment").
        background: The genes that could have been listed. By default, all with terms on both sides.
        propagate: Pass annotations up to the parent terms that then have at most this share of all genes. By default
            0.05 for enrichment, and 0 for counts.
        synonyms: A table whose rows each name one gene, such as HGNC's; a GPI file; or a list of a table and GPI files.
        max_distance: The largest distance on the (left, right) side, or a list of such pairs.
        exclude: Terms to leave out, such as GO:0005515, protein binding.
        evidence: Keep only annotations with these evidence codes.
        exclude_evidence: Leave out annotations with these codes.
        information_content: Make general terms cost more, so that specific ones are preferred.
        permutations: Give each pattern a p-value against this many random gene sets of the size of `genes`.
        control: Search again with these genes added to the list, to see whether the best pattern stays.
        random_control: The same with this many random genes that share a term with the list.
        sweep: Search again in random subsets of the list, of each of these sizes.
        include, method, epsilon, disjoint, top, budget: As in `densest_subgraphs`.
        seed: For `permutations`, `random_control` and `sweep`.
        columns: A table's "GENE,TERM", as headers or numbers from 1: one pair for both sides, or a list of two.
        format: "table", "gaf" or "gpad", for both sides. By default their content tells.
        header: Whether a table's first row names its columns.
        out, client, threads, overwrite, report, progress, storage_options: See `help(dgm)`.

    Returns:
        The patterns, densest first.

    Raises:
        InputError: An input or option is wrong, no listed gene is annotated, or `out` holds another run.
        DgmError: Storage or the cluster failed. The same call resumes.

    Examples:
        >>> import dgm
        >>> data = dgm.simulate.annotations("inputs")
        >>> result = dgm.annotation_patterns(
        ...     data.left, data.right, ontology=data.ontology, genes=data.genes, max_distance=(2, 2)
        ... )
        >>> set(result.to_pandas().nodes[0]) == data.planted
        True
    """
    max_distance = distances(max_distance, 2)
    options = AnnotationOptions.of(locals())
    how = RunOptions.of(locals())
    if not (ontologies := as_list(ontology)):
        raise InputError("Give at least one --ontology.")
    lists = GeneLists(genes, background, control)
    lists.check(options)
    read = partial(read_problem, [left, right], ontologies, as_list(synonyms), lists, options)
    choices = annotation_choices({"columns": columns, "format": format, "header": header})
    return execute(METHOD, read, how, choices, partial(compile_kernels, options))
