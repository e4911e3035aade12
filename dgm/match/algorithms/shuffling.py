"""Random graphs with the degrees of a given one."""

import numpy as np
import pyarrow as pa

from dgm.core.graph import Graph
from dgm.core.jit import lean_kernel

_SWAPS_PER_EDGE = 10


def rewired(edges: np.ndarray, n_nodes: int, rng: np.random.Generator) -> Graph:
    """Swap the ends of random pairs of edges, unless that makes a loop or repeats an edge.

    networkx's double_edge_swap does the same, but is too slow to run for every graph of every permutation.
    """
    edges, adjacent = edges.astype(np.int64), np.zeros((n_nodes, n_nodes), bool)
    adjacent[edges[:, 0], edges[:, 1]] = adjacent[edges[:, 1], edges[:, 0]] = True
    _swap(edges, adjacent, rng.integers(max(1, 2 * len(edges)), size=(_SWAPS_PER_EDGE * len(edges), 2)))
    return Graph.from_pairs(pa.nulls(n_nodes), edges[:, 0], edges[:, 1])


@lean_kernel
def _swap(edges: np.ndarray, adjacent: np.ndarray, ends: np.ndarray) -> None:
    """Exchange the partners of each two `ends`, where end 2e + i is edges[e, i]."""
    for swap in range(len(ends)):
        first, i, second, j = ends[swap, 0] // 2, ends[swap, 0] % 2, ends[swap, 1] // 2, ends[swap, 1] % 2
        a, b, c, d = edges[first, i], edges[first, 1 - i], edges[second, j], edges[second, 1 - j]
        if a != d and b != c and not adjacent[a, d] and not adjacent[b, c]:
            adjacent[a, b] = adjacent[b, a] = adjacent[c, d] = adjacent[d, c] = False
            adjacent[a, d] = adjacent[d, a] = adjacent[b, c] = adjacent[c, b] = True
            edges[first, 1 - i], edges[second, 1 - j] = d, b
