"""`match_subgraphs`."""

from functools import partial

from dgm.core.errors import InputError
from dgm.core.keywords import names_keywords
from dgm.core.types import ClientLike, ColumnsLike, GraphFormat, GraphsLike, Location, TableLike
from dgm.io.graphs.choices import graph_choices
from dgm.io.storage import StorageOptions, absolute
from dgm.match.index.result import IndexResult
from dgm.match.index.stored import Index
from dgm.match.inputs import read_problem
from dgm.match.options import MatchOptions, Route, Score
from dgm.match.output import output
from dgm.match.result import MatchResult
from dgm.match.search import compile_kernels, search
from dgm.runtime.method import Method, RunOptions
from dgm.runtime.result import Result, root_of
from dgm.runtime.runner import execute

METHOD = Method("match", search, output, MatchResult)


@names_keywords
def match_subgraphs(
    query: GraphsLike,
    index: IndexResult | Location | None = None,
    *,
    score: Score = MatchOptions.score,
    synonyms: TableLike | None = None,
    max_pair_distance: int = MatchOptions.max_pair_distance,
    structure_weight: float = MatchOptions.structure_weight,
    mismatch_weight: float = MatchOptions.mismatch_weight,
    gap_weight: float = MatchOptions.gap_weight,
    max_gaps: float | None = None,
    gap_penalties: TableLike | None = None,
    mismatch_penalties: TableLike | None = None,
    route: Route = MatchOptions.route,
    permutations: int | None = None,
    top: int = MatchOptions.top,
    budget: int = MatchOptions.budget,
    seed: int = MatchOptions.seed,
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
) -> MatchResult:
    """Find the indexed graphs that are most like a query, and pair their nodes with the query's.

    The distance suits a small module: it finds each graph's closest match, with gaps, mismatches and structural
    differences. The similarity suits whole pathways and large networks: it measures the nodes and edges that two graphs
    share, and is 1 for a copy. The index and its hits follow SAGA (Tian and others, 2007); both scores and the p-values
    are dgm's own. The best pairing is NP-hard to find, so `budget` bounds the search in each graph, and the column
    `optimal` says if it ended.

    Args:
        query: One or more graphs, in any form that `build_index` takes.
        index: The result of `build_index`, or its folder.
        score: Rank by "distance" or by "similarity". The weights, the penalties, `max_pair_distance` and `route`
            belong to the distance.
        synonyms: A table whose rows each name one gene or compound, such as HGNC's or NCBI's gene_info. Synonyms pair
            at no cost. By default, those of the index.
        max_pair_distance: Within a hit, the most by which a distance in the query and in the graph may differ.
        structure_weight: The cost of each hop of difference, over every two pairs.
        mismatch_weight: The cost of a pair that shares a group but no label.
        gap_weight: The cost of an unpaired query node.
        max_gaps: The largest share of the query's nodes that may be unpaired.
        gap_penalties: Factors on the gap weight, by query node: a file, Series or dict.
        mismatch_penalties: Factors on the mismatch weight: a table of two labels and a penalty.
        route: Find hits by "index" or by plain "scan". They give the same, and "auto" takes the cheaper.
        permutations: Give p-values from this many shuffled copies of the database.
        top: The most graphs to list for each query.
        budget: The work after which the search in one graph stops.
        seed: For `permutations`.
        columns, format, header: How to read the graph. See `help(dgm)`.
        out, client, threads, overwrite, report, progress, storage_options: See `help(dgm)`.

    Returns:
        One row for each query and graph: by query, then best first. On a tie in distance the larger match is first,
        and on a tie in similarity the graph with more edges exactly in common.

    Raises:
        InputError: An input or option is wrong, a query is empty, `index` is no index, or `out` holds another run.
        DgmError: Storage or the cluster failed. The same call resumes.

    Examples:
        >>> import dgm
        >>> data = dgm.simulate.pathways(n_graphs=10)
        >>> result = dgm.match_subgraphs(data.query, dgm.build_index(data.graphs), score="similarity", top=2)
        >>> result.to_pandas().graph.tolist()
        ['pathway00000', 'decoy']
    """
    options = MatchOptions.of(locals())
    how = RunOptions.of(locals())
    # An index that is open already keeps the storage options that it was opened with.
    access = root_of(index).access if isinstance(index, Result) else how.storage_options
    opened = (access if access.options else how.storage_options).call(Index.open, index)
    if out is not None and opened.work.url.startswith(f"{absolute(out)}/work/"):
        raise InputError("--out is the index's own folder. Give the matches a folder of their own.")
    read = partial(read_problem, query, opened, synonyms, gap_penalties, mismatch_penalties, options)
    return execute(METHOD, read, how, graph_choices(locals()), partial(compile_kernels, options))
