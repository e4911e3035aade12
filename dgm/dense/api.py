"""`densest_subgraphs`."""

from collections.abc import Sequence
from functools import partial

from dgm.core import checks
from dgm.core.errors import InputError
from dgm.core.keywords import names_keywords
from dgm.core.types import (
    ClientLike,
    ColumnsLike,
    EdgeDuplicates,
    GraphFormat,
    GraphLike,
    Location,
    NamesLike,
    TableLike,
)
from dgm.dense.inputs import read_problem
from dgm.dense.options import DenseOptions, DistanceMethod, DistancesLike, distances
from dgm.dense.output import output
from dgm.dense.result import DenseResult
from dgm.dense.search import compile_kernels, search
from dgm.io.graphs.choices import graph_choices
from dgm.io.graphs.read import as_graph_list
from dgm.io.storage import StorageOptions
from dgm.runtime.method import Method, RunOptions
from dgm.runtime.runner import execute

METHOD = Method("dense", search, output, DenseResult)


@names_keywords
def densest_subgraphs(
    graph: GraphLike,
    *,
    unweighted: bool = False,
    node_weights: TableLike | None = None,
    hyperedges: bool = False,
    metric: GraphLike | Sequence[GraphLike] | None = None,
    max_distance: DistancesLike | None = None,
    include: NamesLike | None = None,
    method: DistanceMethod = DenseOptions.method,
    epsilon: float | None = None,
    disjoint: bool = False,
    top: int | None = None,
    budget: int = DenseOptions.budget,
    columns: ColumnsLike | None = None,
    weight_attribute: str | None = None,
    format: GraphFormat | None = None,
    header: bool | None = None,
    duplicates: EdgeDuplicates | None = None,
    out: Location | None = None,
    client: ClientLike | None = None,
    threads: int | None = None,
    overwrite: bool = False,
    report: bool = True,
    progress: bool = False,
    storage_options: StorageOptions | None = None,
) -> DenseResult:
    """Find the set of nodes with the most edge weight per node weight, exactly (Saha and others).

    Without a distance, or with a tree or interval metric, the time is polynomial. With any other metric the problem is
    NP-hard: if `budget` ends the search, the result has the best set found and an upper bound.

    Args:
        graph: An edge list, square matrix, GraphML or Parquet file, or a networkx graph, table or scipy matrix.
        unweighted: Ignore the edges' weights.
        node_weights: Positive weights by node, as a file, Series or dict. Nodes that it lacks weigh 1.
        hyperedges: `graph` has the columns edge, node and optionally weight.
        metric: A graph whose hops are the distance. A list of two gives each side of a bipartite graph its own.
        max_distance: The largest distance within a set: a number, or a pair for two metrics. A list of those runs
            one search for each.
        include: Nodes that every set must contain.
        method: "exact", or the paper's "half-radius" (may miss the best) or "full-radius" (may be too wide).
        epsilon: List all sets S with density at least (1 - epsilon/|S|) times the best. 0 lists all optima.
        disjoint: Remove each answer and repeat.
        top: The most sets to list for each distance: by default 100 with `epsilon`, and 10 with `disjoint`.
            Without either, there is one set.
        budget: The work after which the search at one distance stops.
        columns, weight_attribute, format, header, duplicates: How to read the graph. See `help(dgm)`.
        out, client, threads, overwrite, report, progress, storage_options: See `help(dgm)`.

    Returns:
        The sets, densest first. Of several unrestricted optima, their union. A list that `top` cuts is in order of
        deficit: the best density times the node weight, minus the edge weight.

    Raises:
        InputError: An input or option is wrong, a weight is negative, `include` names an unknown node,
            or `out` holds another run.
        DgmError: Storage or the cluster failed. The same call resumes.

    Examples:
        >>> import dgm
        >>> edges = [("a", "b", 3), ("a", "c", 3), ("b", "c", 3), ("c", "d", 1)]
        >>> [(row["nodes"], row["density"]) for row in dgm.densest_subgraphs(edges)]
        [(['a', 'b', 'c'], 3.0)]
    """
    metrics = [] if metric is None else as_graph_list(metric)
    if len(metrics) > 2 or (checks.as_list(max_distance) and not metrics):
        raise InputError("--max-distance needs one --metric, or two for the sides of a bipartite graph.")
    max_distance = distances(max_distance, max(1, len(metrics)))
    options = DenseOptions.of(locals())
    how = RunOptions.of(locals())
    read = partial(read_problem, graph, node_weights, metrics, options)
    return execute(METHOD, read, how, graph_choices(locals()), partial(compile_kernels, options))
