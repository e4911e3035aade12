"""How much of one graph another covers, and the similarity of the two.

A node is covered if it has a partner on the other side. An edge is covered if partners of its two ends are at most two
hops apart there. No distance is stored: two nodes are that close if the balls of one hop around them meet.
"""

import numpy as np

from dgm.core.graph import Graph
from dgm.core.native.jit import inline_kernel, lean_kernel


def covered(
    side: Graph, other: Graph, nodes: np.ndarray, partners: np.ndarray, bounds: np.ndarray, hops: int = 2
) -> np.ndarray:
    """A row of the covered nodes and edges of `side`, for each (start, stop) of `bounds`. `hops` is 1 or 2.

    Each range of (nodes, partners) holds the pairs of one comparison, sorted by node.
    """
    counts = np.zeros((len(bounds), 2), np.int64)
    first_pair = np.full(side.n_nodes, -1)
    marks = np.full(other.n_nodes, -1)
    adjacency = side.indptr, side.indices, other.indptr, other.indices
    _count(*adjacency, nodes, partners, np.ascontiguousarray(bounds), hops, first_pair, marks, counts)
    return counts


def similarity(ours: np.ndarray, our_size: np.ndarray | int, theirs: np.ndarray, their_size: np.ndarray) -> np.ndarray:
    """The geometric mean of two coverages. It takes one division, so that equal fractions tie exactly."""
    return np.asarray(np.sqrt(ours * theirs / np.maximum(1, our_size * their_size)))


def kept_edges(query: Graph, ours: np.ndarray, graph: Graph, theirs: np.ndarray) -> np.ndarray:
    """The edges that both sides of a one-to-one pairing have, as rows of two positions among the pairs."""
    keys = []
    for side, nodes in ((query, ours), (graph, theirs)):
        order = np.argsort(nodes)
        neighbours = side.neighbours(nodes)
        first = np.repeat(np.arange(len(nodes)), side.degrees[nodes])
        second = order[np.searchsorted(nodes, neighbours, sorter=order).clip(max=len(nodes) - 1)]
        keys.append((first * len(nodes) + second)[(nodes[second] == neighbours) & (first < second)])
    return np.column_stack(np.divmod(np.intersect1d(keys[0], keys[1], assume_unique=True), len(ours)))


@lean_kernel
def _count(
    indptr: np.ndarray,
    indices: np.ndarray,
    other_indptr: np.ndarray,
    other_indices: np.ndarray,
    nodes: np.ndarray,
    partners: np.ndarray,
    bounds: np.ndarray,
    hops: int,
    first_pair: np.ndarray,
    marks: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Fill `counts`. A node's first pair is its mark on all that lies within one hop of its partners."""
    for row in range(len(bounds)):
        start = bounds[row, 0]
        stop = bounds[row, 1]
        for pair in range(start, stop):
            node = nodes[pair]
            if pair == start or node != nodes[pair - 1]:
                first_pair[node] = pair
            mark = first_pair[node]
            marks[partners[pair]] = mark
            for entry in range(other_indptr[partners[pair]], other_indptr[partners[pair] + 1]):
                marks[other_indices[entry]] = mark
            if pair + 1 < stop and nodes[pair + 1] == node:
                continue
            counts[row, 0] += 1
            # Each edge is judged at its later end, when the earlier one has its first pair within these bounds.
            for entry in range(indptr[node], indptr[node + 1]):
                theirs = first_pair[indices[entry]]
                while start <= theirs < mark and nodes[theirs] == indices[entry]:
                    if _is_near(other_indptr, other_indices, partners[theirs], hops, marks, mark):
                        counts[row, 1] += 1
                        break
                    theirs += 1


@inline_kernel
def _is_near(indptr: np.ndarray, indices: np.ndarray, node: int, hops: int, marks: np.ndarray, mark: int) -> bool:
    """Whether the node has the mark, or with two hops one of its neighbours."""
    if marks[node] == mark:
        return True
    for entry in range(indptr[node], indptr[node + 1] if hops == 2 else 0):  # noqa: SIM110  (numba has no `any`)
        if marks[indices[entry]] == mark:
            return True
    return False
