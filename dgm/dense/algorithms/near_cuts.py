"""All sets of small deficit, least first, from the residual network of one maximum flow.

Each set found splits the rest into classes by the first node on which they differ from it (Lawler's method). The best
of a class is a few augmenting paths away in the residual network. OR-Tools cannot resume from a flow, so the paths
are found here.
"""

from bisect import insort
from collections.abc import Callable, Iterator
from fractions import Fraction
from itertools import count
from typing import NamedTuple

import numpy as np

from dgm.core.graph import row_pointers
from dgm.core.native.jit import lean_kernel, uncompiled
from dgm.dense.algorithms.hypergraph import FREE, Hypergraph
from dgm.dense.algorithms.min_cut import saturate, surplus, surplus_network

_INSIDE = 1
_OUTSIDE = -1


class _Arcs(NamedTuple):
    first: np.ndarray
    heads: np.ndarray
    reverses: np.ndarray
    #: Scratch space: each node's arc in the current search tree, and the queue.
    parents: np.ndarray
    queue: np.ndarray


def sets_by_deficit(
    graph: Hypergraph, density: Fraction, wanted: int, slack: Callable[[], int], charge: Callable[[int], None]
) -> Iterator[tuple[int, np.ndarray]]:
    """Yield (deficit, mask) for up to `wanted` non-empty sets, while the deficit is at most `slack()`.

    The deficit is minus the surplus. The slack may shrink between sets. `charge` is told of the work done.
    """
    n = len(graph.ids)
    network, chosen = saturate(surplus_network(graph, density))
    tails = np.concatenate([network.tails, network.heads])
    heads = np.concatenate([network.heads, network.tails])
    order = np.argsort(tails, kind="stable")
    reverses = np.argsort(order)[(order + len(network.tails)) % max(1, len(order))]
    scratch = np.full((2, network.n_nodes), -1, np.int64)
    arcs = _Arcs(row_pointers(tails, network.n_nodes), heads[order].astype(np.int64), reverses, *scratch)
    start = np.concatenate([network.forward, network.backward])[order]
    push = uncompiled(_push) if start.dtype == object else _push
    ceiling = int(start.sum()) + 1
    sides = np.zeros(network.n_nodes, np.int8)
    sides[:n][graph.roles != FREE] = sides[-2] = _INSIDE
    sides[-1] = _OUTSIDE
    base_sides = sides.copy()
    # Nodes near the limit come first: their cheap classes soon cap the search of all others.
    free = np.argsort(np.abs(graph.loads() - float(density)) * graph.node_weights, kind="stable")
    # The classes still to open, by the deficit of their best set. One more than is wanted, since one set is empty.
    classes = [(-surplus(graph, chosen[:n], density), 0, sides)]
    tie_break = count(1)

    while classes and wanted and classes[0][0] <= slack():
        deficit, _, fixed = classes.pop(0)
        residual = start.copy()
        sides = base_sides.copy()
        for node in np.flatnonzero(fixed != sides).tolist():
            sides[node] = fixed[node]
            charge(push(arcs, residual, sides, node, ceiling)[1])
        inside = np.zeros(network.n_nodes, bool)
        _mark_reached(arcs, np.asarray(residual > 0, bool), sides, inside)
        charge(2 * len(start) + 200 * n)
        if inside[:n].any():
            wanted -= 1
            yield deficit, inside[:n]
        for node in free[sides[free] == 0].tolist() if wanted else ():
            room = (min(slack(), classes[wanted][0] - 1) if len(classes) > wanted else slack()) - deficit
            if room < 0:
                break
            sides[node] = _OUTSIDE if inside[node] else _INSIDE
            flow, work = push(arcs, residual.copy(), sides, node, min(ceiling, 2 * room + 1))
            charge(work + len(start) // 16 + 500)
            if flow <= 2 * room:
                insort(classes, (deficit + flow // 2, next(tie_break), sides.copy()))
                del classes[wanted + 1 :]
            sides[node] = -sides[node]


@lean_kernel
def _push(arcs: _Arcs, residual: np.ndarray, sides: np.ndarray, start: int, limit: int) -> tuple[int, int]:
    """Send flow between a node that has just been given a side and the other side, up to `limit`.

    Return the flow and the arcs looked at.
    """
    side = sides[start]
    flow = 0
    work = 0
    while flow < limit:
        arcs.queue[0] = start
        done = 0
        queued = 1
        end = -1
        while done < queued and end < 0:
            node = arcs.queue[done]
            done += 1
            work += arcs.first[node + 1] - arcs.first[node]
            for arc in range(arcs.first[node], arcs.first[node + 1]):
                other = arcs.heads[arc]
                used = arc if side == _INSIDE else arcs.reverses[arc]
                if arcs.parents[other] < 0 and sides[other] != side and residual[used] > 0:
                    arcs.parents[other] = used
                    arcs.queue[queued] = other
                    queued += 1
                    if sides[other]:
                        end = other
                        break
        amount = limit - flow
        for sweep in range(2 if end >= 0 else 0):
            node = end
            while node != start:
                used = arcs.parents[node]
                if sweep == 0:
                    amount = min(amount, residual[used])
                else:
                    residual[used] -= amount
                    residual[arcs.reverses[used]] += amount
                node = arcs.heads[arcs.reverses[used] if side == _INSIDE else used]
        for index in range(queued):
            arcs.parents[arcs.queue[index]] = -1
        if end < 0:
            break
        flow += amount
    return flow, work


@lean_kernel
def _mark_reached(arcs: _Arcs, is_open: np.ndarray, sides: np.ndarray, inside: np.ndarray) -> None:
    """Mark as `inside` all that open arcs lead to from the nodes that are fixed inside."""
    queued = 0
    for node in range(len(sides)):
        if sides[node] == _INSIDE:
            inside[node] = True
            arcs.queue[queued] = node
            queued += 1
    while queued:
        queued -= 1
        node = arcs.queue[queued]
        for arc in range(arcs.first[node], arcs.first[node + 1]):
            if is_open[arc] and not inside[arcs.heads[arc]]:
                inside[arcs.heads[arc]] = True
                arcs.queue[queued] = arcs.heads[arc]
                queued += 1
