"""`match_subgraphs`."""

from functools import partial

from dgm.core.errors import InputError
from dgm.core.types import ClientLike, GraphsLike, Location, TableLike
from dgm.io.storage import absolute
from dgm.match.index.result import IndexResult
from dgm.match.index.stored import Index
from dgm.match.inputs import read_problem
from dgm.match.options import MatchOptions, Route
from dgm.match.output import output
from dgm.match.result import MatchResult
from dgm.match.search import search
from dgm.runtime.method import Method, RunOptions
from dgm.runtime.runner import execute

METHOD = Method("match", search, output, MatchResult)


def match_subgraphs(
    query: GraphsLike,
    index: IndexResult | Location | None = None,
    *,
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
    out: Location | None = None,
    client: ClientLike | None = None,
    threads: int | None = None,
    overwrite: bool = False,
    report: bool = True,
    progress: bool = False,
) -> MatchResult:
    """Find each indexed graph's closest match to a query, with gaps, mismatches and structural differences.

    The index and its hits follow SAGA (Tian and others, 2007); the distance and the p-values are dgm's own. The best
    match is NP-hard to find, so `budget` bounds the search in each graph, and the column `optimal` says if it ended.

    Args:
        query: One or more graphs, in any form that `build_index` takes.
        index: The result of `build_index`, or its folder.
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
        out, client, threads, overwrite, report, progress: See `help(dgm)`.

    Returns:
        One row for each query and graph: by query, then by ascending distance, the larger match first on a tie.
    """
    options, how = MatchOptions.of(locals()), RunOptions.of(locals())
    opened = Index.open(index)
    if out is not None and opened.work.url.startswith(f"{absolute(out)}/work/"):
        raise InputError("--out is the index's own folder. Give the matches a folder of their own.")
    return execute(METHOD, partial(read_problem, query, opened, gap_penalties, mismatch_penalties, options), how)
