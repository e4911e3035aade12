"""Densest subgraphs by minimum cuts, on exact fractions.

At a density p/q, a set's surplus is q × its edge weight − p × its node weight. The set of greatest surplus is the
source side of a minimum cut, and Dinkelbach's iteration raises the density until no surplus is positive.
"""

from fractions import Fraction
from typing import NamedTuple

import numpy as np
from ortools.graph.python.max_flow import SimpleMaxFlow

from dgm.core.errors import DgmError
from dgm.dense.algorithms.hypergraph import FREE, Hypergraph

_CAPACITY_BITS = 61


class FlowNetwork(NamedTuple):
    """The graph's nodes come first, then one for each hyperedge, the source and the sink.

    Capacities are Python integers where 64 bits are too few. A cut costs a constant minus twice the surplus.
    """

    n_nodes: int
    tails: np.ndarray
    heads: np.ndarray
    #: The capacity of each arc, and of its reverse.
    forward: np.ndarray
    backward: np.ndarray


def surplus_network(graph: Hypergraph, density: Fraction) -> FlowNetwork:
    """Goldberg's network for plain edges, and the paper's for hyperedges. Nodes with a role are tied to the source."""
    n = len(graph.ids)
    p = density.numerator
    q = density.denominator
    sizes = np.diff(graph.first_member)
    total = 2 * (q * int(graph.edge_weights.sum()) * int(sizes.max(initial=1)) + p * int(graph.node_weights.sum())) + 1
    kind = np.int64 if max(total, q, p) < 2**_CAPACITY_BITS else object
    weights = graph.edge_weights.astype(kind) * q
    is_pair = sizes == 2
    first = graph.first_member[:-1][is_pair]
    tails = graph.members[first]
    heads = graph.members[first + 1]
    gains = graph.node_weights.astype(kind) * (-2 * p)
    for ends in (tails, heads):
        np.add.at(gains, ends, weights[is_pair])
    arcs = [(tails, heads, weights[is_pair], weights[is_pair])]
    if not is_pair.all():
        hubs = n + np.arange((~is_pair).sum())
        paid = 2 * weights[~is_pair]
        spokes = np.repeat(paid, sizes[~is_pair])
        arcs.append((np.repeat(hubs, sizes[~is_pair]), graph.members[np.repeat(~is_pair, sizes)], spokes, 0 * spokes))
        gains = np.concatenate([gains, paid])
    source = len(gains)
    sink = len(gains) + 1
    merged = np.arange(sink + 1, dtype=np.int32)
    merged[:n][graph.roles != FREE] = source
    nodes = np.arange(len(gains))
    gaining = gains > 0
    arcs.append((np.where(gaining, source, nodes), np.where(gaining, nodes, sink), abs(gains), 0 * gains))
    tails, heads, forward, backward = map(np.concatenate, zip(*arcs, strict=True))
    tails = merged[tails]
    heads = merged[heads]
    useful = tails != heads
    return FlowNetwork(sink + 1, tails[useful], heads[useful], forward[useful], backward[useful])


def saturate(network: FlowNetwork) -> tuple[FlowNetwork, np.ndarray]:
    """The residual network of a maximum flow, and a mask of the largest source side of a minimum cut.

    OR-Tools is exact to 64 bits. Larger capacities are solved on their leading bits, then on what that leaves.
    """
    tails = np.concatenate([network.tails, network.heads])
    heads = np.concatenate([network.heads, network.tails])
    residual = np.concatenate([network.forward, network.backward])
    n_arcs = len(network.tails)
    source = network.n_nodes - 2
    sink = network.n_nodes - 1
    is_large = residual.dtype == object
    ceiling = int(residual.sum()) + 1
    while True:
        shift = max(0, (ceiling * (2 * n_arcs + 1)).bit_length() - _CAPACITY_BITS) if is_large else 0
        capacities = (np.minimum(residual, ceiling) >> shift).astype(np.int64) if is_large else residual
        solver = SimpleMaxFlow()
        arcs = solver.add_arcs_with_capacity(tails, heads, capacities)
        solver.add_arc_with_capacity(source, sink, 0)
        if (status := solver.solve(source, sink)) != SimpleMaxFlow.OPTIMAL:
            raise DgmError(f"The maximum flow solver failed with status {status}.")
        flows = solver.flows(arcs).astype(residual.dtype) << shift
        net = flows[:n_arcs] - flows[n_arcs:]
        residual = residual - np.concatenate([net, -net])
        if not shift:
            break
        # Each arc of the last cut has less than one unit of the rounding left.
        ceiling = (2 * n_arcs + 1) << shift
    on_source_side = np.ones(network.n_nodes, bool)
    on_source_side[solver.get_sink_side_min_cut()] = False
    return network._replace(forward=residual[:n_arcs], backward=residual[n_arcs:]), on_source_side


def surplus(graph: Hypergraph, chosen: np.ndarray, density: Fraction) -> int:
    edge_weight, node_weight = graph.weigh(chosen)
    return density.denominator * edge_weight - density.numerator * node_weight


def best_set(graph: Hypergraph, density: Fraction) -> np.ndarray:
    """A mask of the largest set of greatest surplus."""
    return saturate(surplus_network(graph, density))[1][: len(graph.ids)]


def densest(graph: Hypergraph) -> Hypergraph:
    """The union of all densest sets that contain the included nodes."""
    core = graph
    density = graph.density()
    level = 0.0
    while len(core.edge_weights) and (core.roles == FREE).any():
        level = 1.15 * max(level, float(core.density()))
        core = core.induced(None, level)
        density = max(density, core.density())
    while True:
        graph = graph.induced(None, density)
        # The best set at a higher density lies within the best set at a lower one.
        graph = graph.induced(best_set(graph, density))
        if graph.density() == density:
            return graph
        density = graph.density()
