"""`densest_subgraphs`: checks the input, runs the search and returns the result."""

from typing import Any

import numpy as np
import pyarrow as pa
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from dgm.core import checks
from dgm.core.errors import InputError, counted, examples, quote
from dgm.core.graph import Graph, positions, text_array
from dgm.core.notes import Notes
from dgm.dense import output as study
from dgm.dense.algorithms.metric import Metric
from dgm.dense.algorithms.solver import DEFAULT_BUDGET
from dgm.dense.result import DenseResult
from dgm.io.graphs.hyperedges import Hyperedges, read_hyperedges
from dgm.io.graphs.node_tables import read_node_weights
from dgm.io.graphs.read import is_one_graph, read_edges
from dgm.io.storage import Location
from dgm.io.tables.names import likely_cause, no_shared_names, report_unmatched
from dgm.runtime.run import Run


def densest_subgraphs(
    graph: Any,
    *,
    unweighted: bool = False,
    node_weights: Any = None,
    hyperedges: bool = False,
    metric: Any = None,
    max_distance: Any = None,
    include: Any = None,
    method: str = "exact",
    epsilon: float | None = None,
    disjoint: bool = False,
    top: int | None = None,
    budget: int = DEFAULT_BUDGET,
    out: Location | None = None,
    client: Any = None,
    threads: int | None = None,
    overwrite: bool = False,
    report: bool = True,
    progress: bool = False,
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
        out, client, threads, overwrite, report, progress: See `help(dgm)`.

    Returns:
        The sets, densest first. Of several unrestricted optima, their union. A list that `top` cuts is in order of
        deficit: the best density times the node weight, minus the edge weight.
    """
    metrics = [] if metric is None else [metric] if is_one_graph(metric) else list(metric)
    if len(metrics) > 2 or (checks.as_list(max_distance) and not metrics):
        raise InputError("--max-distance needs one --metric, or two for the sides of a bipartite graph.")
    options = study.checked_options(max(1, len(metrics)), max_distance, include, method, epsilon, disjoint, top, budget)
    with Run(out, client, threads, overwrite, report, progress) as run:
        edges = (read_hyperedges if hyperedges else _read_plain_edges)(graph, run.notes, weighted=not unweighted)
        if not len(edges.names):
            raise InputError(f"{edges.label}: the graph is empty. Give at least one edge.")
        weighted = study.Weighted.of(
            _node_weights(node_weights, edges, run.notes), edges.sizes, edges.members, edges.weights
        )
        distances = _read_metric(metrics, edges, run.notes) if metrics else None
        if metrics and not options["max_distance"]:
            run.notes.warn("Without --max-distance the metric restricts nothing; it only gives the diameters.")
        weighted.graph = study.with_included(
            weighted.graph, _included(options["include"], edges), edges.names, distances, options
        )
        run.start(
            "dense", {"unweighted": bool(unweighted), "hyperedges": bool(hyperedges), **options}, may_change=["budget"]
        )
        found = study.find(
            run, weighted, edges.names, distances, options, [[], [""], ["left_", "right_"]][len(metrics)]
        )
        manifest = {"graph": run.work.write_graph(study.shown_graph(weighted, edges.names, found.rows))}
        return run.finish(DenseResult, pa.table(found.table), found.keys, manifest)


def _read_plain_edges(source: Any, notes: Notes, *, weighted: bool) -> Hyperedges:
    edges = read_edges(source, notes, weighted=weighted)
    edges.check_weights("Density needs weights of 0 or more. If this column is no weight, use --unweighted.")
    graph = edges.to_graph(notes)
    first, second, weights = graph.edges()
    return Hyperedges(
        edges.label, graph.names, np.full(len(first), 2), np.column_stack([first, second]).ravel(), weights
    )


def _node_weights(source: Any, edges: Hyperedges, notes: Notes) -> np.ndarray:
    if source is None:
        return np.ones(len(edges.names))
    label, names, weights = read_node_weights(source, notes, edges.names)
    rows = positions(edges.names, names)
    lacking, unused = (
        edges.names.filter(rows < 0).to_pylist(),
        names.filter(positions(names, edges.names) < 0).to_pylist(),
    )
    report_unmatched(notes, "unused_node_weights", "node", (label, unused), (edges.label, lacking))
    if lacking:
        notes.warn(f"{label} gives no weight for {counted(len(lacking), 'node')}, which weigh 1: {examples(lacking)}.")
    weights = np.where(rows < 0, 1.0, weights[rows])
    if not weights.all():
        raise InputError(
            f"{label}: the node {quote(edges.names[int(weights.argmin())])} weighs 0, which would make density "
            "infinite. Give it a positive weight."
        )
    return weights


def _included(names: list[str], edges: Hyperedges) -> np.ndarray:
    nodes = positions(text_array(names), edges.names)
    if unknown := [name for name, node in zip(names, nodes, strict=True) if node < 0]:
        raise InputError(
            f"--include {examples(unknown)}: unknown node, not in "
            f"{edges.label}.{likely_cause(unknown, edges.names.to_pylist())}"
        )
    return nodes


def _read_metric(sources: list[Any], edges: Hyperedges, notes: Notes) -> Metric:
    """One graph of all metrics side by side. A node's side is the metric that has it."""
    places, sides = np.full(len(edges.names), -1), np.zeros(len(edges.names), np.int64)
    ends, offset = [], 0
    for side, source in enumerate(sources):
        listed = read_edges(source, notes, role="metric" if side == 0 else "right metric", weighted=False)
        graph = listed.to_graph(notes)
        found = positions(edges.names, graph.names)
        if (found < 0).all():
            raise no_shared_names(
                "node", (edges.label, edges.names.to_pylist()), (listed.label, graph.names.to_pylist())
            )
        if (both := (found >= 0) & (places >= 0)).any():
            raise InputError(
                f"The node {quote(edges.names[int(both.argmax())])} is in both metrics, so its side is unknown. "
                "Give the sides different names."
            )
        places[found >= 0], sides[found >= 0] = found[found >= 0] + offset, side
        ends.append(np.stack(graph.edges()[:2]) + offset)
        offset += graph.n_nodes
    if lacking := edges.names.filter(places < 0).to_pylist():
        notes.warn(
            f"{counted(len(lacking), 'node')} not in the metric count as infinitely far from all others: "
            f"{examples(lacking)}."
        )
    if len(sources) == 2:
        _complete_sides(sides, places >= 0, edges)
    return Metric(Graph.from_pairs(pa.nulls(offset), *np.concatenate(ends, axis=1)), places, sides)


def _complete_sides(sides: np.ndarray, is_known: np.ndarray, edges: Hyperedges) -> None:
    """Put a node that no metric has opposite its neighbours, and check that the graph is bipartite."""
    if (edges.sizes != 2).any():
        raise InputError("Two metrics need a bipartite graph of plain edges. Give hyperedges one metric.")
    pairs = edges.members.reshape(-1, 2)
    if not is_known.all():
        # Node v on side s is 2v + s. A component of this graph is one consistent way to place a component of ours.
        ends = np.concatenate([2 * pairs + [0, 1], 2 * pairs + [1, 0]])
        choices = sparse.coo_array((np.ones(len(ends)), ends.T), (2 * len(sides),) * 2)
        ways = connected_components(choices, directed=False)[1].reshape(-1, 2)
        is_given = np.isin(ways, ways[is_known, sides[is_known]])
        # Where no metric has any node of a component, its first node goes left.
        sides[~is_known] = np.where(is_given.any(axis=1), is_given.argmax(axis=1), ways.argmin(axis=1))[~is_known]
    if (faulty := sides[pairs[:, 0]] == sides[pairs[:, 1]]).any():
        first, second = edges.names.take(pairs[faulty.argmax()]).to_pylist()
        raise InputError(
            f"{edges.label}: two metrics need a bipartite graph, but they do not put {quote(first)} and "
            f"{quote(second)} on opposite sides."
        )
