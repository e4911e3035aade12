"""Random graphs with the degrees of a given one."""

import numpy as np
import pyarrow as pa

from dgm.core.graph import Graph, row_pointers
from dgm.core.native.jit import inline_kernel, lean_kernel

_SWAPS_PER_EDGE = 10


def rewired(edges: np.ndarray, n_nodes: int, rng: np.random.Generator) -> Graph:
    return Graph.from_pairs(pa.nulls(n_nodes), *rewired_edges(edges, n_nodes, rng).T)


def rewired_edges(edges: np.ndarray, n_nodes: int, rng: np.random.Generator) -> np.ndarray:
    """Swap the ends of random pairs of edges, unless that makes a loop or repeats an edge.

    networkx's double_edge_swap does the same, but is too slow to run for every graph of every permutation.
    """
    nodes = edges.astype(np.int64).ravel()
    order = np.argsort(nodes, kind="stable")
    slots = np.empty(len(nodes), np.int64)
    slots[order] = np.arange(len(nodes))
    swaps = rng.integers(max(1, len(nodes)), size=(_SWAPS_PER_EDGE * len(edges), 2))
    _swap(nodes, slots, row_pointers(nodes, n_nodes), nodes[order ^ 1].astype(np.int32), swaps)
    return nodes.reshape(-1, 2)


@lean_kernel
def _swap(nodes: np.ndarray, slots: np.ndarray, indptr: np.ndarray, neighbours: np.ndarray, swaps: np.ndarray) -> None:
    """Exchange the partners of each two ends in `swaps`.

    The ends e and e ^ 1 make an edge. End e is at nodes[e], whose list of neighbours has the other end at slots[e].
    """
    for swap in range(len(swaps)):
        first = swaps[swap, 0]
        second = swaps[swap, 1]
        a = nodes[first]
        b = nodes[first ^ 1]
        c = nodes[second]
        d = nodes[second ^ 1]
        if a == d or b == c or _are_adjacent(indptr, neighbours, a, d) or _are_adjacent(indptr, neighbours, b, c):
            continue
        neighbours[slots[first]] = d
        neighbours[slots[second ^ 1]] = a
        neighbours[slots[second]] = b
        neighbours[slots[first ^ 1]] = c
        nodes[first ^ 1] = d
        nodes[second ^ 1] = b
        slots[first ^ 1], slots[second ^ 1] = slots[second ^ 1], slots[first ^ 1]


@inline_kernel
def _are_adjacent(indptr: np.ndarray, neighbours: np.ndarray, first: int, second: int) -> bool:
    """Looks through the shorter of the two lists."""
    if indptr[first + 1] - indptr[first] > indptr[second + 1] - indptr[second]:
        first, second = second, first
    is_found = False
    for neighbour in neighbours[indptr[first] : indptr[first + 1]]:
        is_found |= neighbour == second
    return is_found
