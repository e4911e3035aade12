"""From a graph, its node weights and its metrics to the problem that is searched."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import cast

import numpy as np
import pyarrow as pa
import scipy

from dgm.core.errors import InputError, counted, examples, quote
from dgm.core.graph import Graph, positions, text_array
from dgm.core.hops import FAR
from dgm.core.notes import Notes
from dgm.core.types import GraphLike, TableLike
from dgm.dense.algorithms.hypergraph import INCLUDED, Hypergraph
from dgm.dense.algorithms.metric import Metric
from dgm.dense.algorithms.solver import Question
from dgm.dense.algorithms.weighted import WeightedHypergraph
from dgm.dense.options import DenseOptions, RestrictionOptions
from dgm.io.graphs.hyperedges import Hyperedges, read_hyperedges
from dgm.io.graphs.node_tables import read_node_weights
from dgm.io.graphs.read import read_edges
from dgm.io.tables.names import likely_cause, no_shared_names, report_unmatched
from dgm.runtime.method import Problem


@dataclass(frozen=True)
class DenseProblem(Problem[RestrictionOptions]):
    weighted: WeightedHypergraph
    #: By node id.
    names: pa.Array
    metric: Metric | None
    #: What stands before the names of each side's columns.
    side_prefixes: Sequence[str]

    def identity(self) -> dict[str, object]:
        weighted = self.weighted
        graph = self.names, weighted.graph, weighted.edge_unit, weighted.node_unit
        return {"graph": graph, "metric": self.metric and self.metric.arrays()}


def read_problem(
    graph: GraphLike, node_weights: TableLike | None, metrics: list[GraphLike], options: DenseOptions, notes: Notes
) -> DenseProblem:
    weighs = not options.unweighted
    edges = (
        read_hyperedges(cast(TableLike, graph), notes, weighted=weighs)
        if options.hyperedges
        else _read_plain_edges(graph, notes, weighted=weighs)
    )
    if not len(edges.names):
        raise InputError(f"{edges.label}: the graph is empty. Give at least one edge.")
    weighted = WeightedHypergraph.of(
        _node_weights(node_weights, edges, notes), edges.sizes, edges.members, edges.weights
    )
    metric = _read_metric(metrics, edges, notes) if metrics else None
    if metrics and not options.max_distance:
        notes.warn("Without --max-distance the metric restricts nothing; it only gives the diameters.")
    weighted.graph = with_included(weighted.graph, _included(options.include, edges), edges.names, metric, options)
    return DenseProblem(options, weighted, edges.names, metric, [[], [""], ["left_", "right_"]][len(metrics)])


def _read_plain_edges(source: GraphLike, notes: Notes, *, weighted: bool) -> Hyperedges:
    edges = read_edges(source, notes, weighted=weighted)
    edges.check_weights("Density needs weights of 0 or more. If this column is no weight, use --unweighted.")
    graph = edges.to_graph(notes)
    first, second, weights = graph.edges()
    return Hyperedges(
        edges.label, graph.names, np.full(len(first), 2), np.column_stack([first, second]).ravel(), weights
    )


def _node_weights(source: TableLike | None, edges: Hyperedges, notes: Notes) -> np.ndarray:
    if source is None:
        return np.ones(len(edges.names))
    label, names, weights = read_node_weights(source, notes, edges.names)
    rows = positions(edges.names, names)
    lacking = edges.names.filter(rows < 0).to_pylist()
    unused = names.filter(positions(names, edges.names) < 0).to_pylist()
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


def _included(names: Sequence[str], edges: Hyperedges) -> np.ndarray:
    nodes = positions(text_array(names), edges.names)
    if unknown := [name for name, node in zip(names, nodes, strict=True) if node < 0]:
        raise InputError(
            f"--include {examples(unknown)}: unknown node, not in "
            f"{edges.label}.{likely_cause(unknown, edges.names.to_pylist())}"
        )
    return nodes


def _read_metric(sources: list[GraphLike], edges: Hyperedges, notes: Notes) -> Metric:
    """One graph of all metrics side by side. A node's side is the metric that has it."""
    places = np.full(len(edges.names), -1)
    sides = np.zeros(len(edges.names), np.int64)
    ends = []
    offset = 0
    for side, source in enumerate(sources):
        # The options that say how to read a graph are for the one that is searched.
        role = "metric" if side == 0 else "right metric"
        listed = read_edges(source, replace(notes, choices={}), role=role, weighted=False)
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
        places[found >= 0] = found[found >= 0] + offset
        sides[found >= 0] = side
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
        choices = scipy.sparse.coo_array((np.ones(len(ends)), ends.T), (2 * len(sides),) * 2)
        ways = scipy.sparse.csgraph.connected_components(choices, directed=False)[1].reshape(-1, 2)
        is_given = np.isin(ways, ways[is_known, sides[is_known]])
        # Where no metric has any node of a component, its first node goes left.
        sides[~is_known] = np.where(is_given.any(axis=1), is_given.argmax(axis=1), ways.argmin(axis=1))[~is_known]
    if (faulty := sides[pairs[:, 0]] == sides[pairs[:, 1]]).any():
        first, second = edges.names.take(pairs[faulty.argmax()]).to_pylist()
        raise InputError(
            f"{edges.label}: two metrics need a bipartite graph, but they do not put {quote(first)} and "
            f"{quote(second)} on opposite sides."
        )


def questions(options: RestrictionOptions, node_unit: Fraction = Fraction(1)) -> list[Question]:
    # |S| in the definition of epsilon is in the user's node weights.
    epsilon = None if options.epsilon is None else Fraction(str(options.epsilon)) / node_unit
    searches = [[FAR if limit is None else min(limit, FAR - 1) for limit in limits] for limits in options.max_distance]
    return [Question(radii, options.method, epsilon, options.disjoint, options.top) for radii in searches or [[]]]


def with_included(
    graph: Hypergraph, included: np.ndarray, names: pa.Array, metric: Metric | None, options: RestrictionOptions
) -> Hypergraph:
    for question in questions(options):
        for side, radius in enumerate(question.radii):
            assert metric is not None
            distance, first, second = metric.farthest(included[metric.sides[included] == side])
            if radius < FAR and distance > radius:
                apart = "not connected in the metric" if math.isinf(distance) else f"{distance:.0f} hops apart"
                raise InputError(
                    f"The included nodes {quote(names[first])} and {quote(names[second])} are too far apart: they are "
                    f"{apart}, and --max-distance is {radius}. Raise it, or include fewer."
                )
    return graph.with_role(graph.holds(included), INCLUDED)
