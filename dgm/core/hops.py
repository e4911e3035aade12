"""Distances in hops, out to a limit. scipy's searches cost a whole array for each start, however small the ball."""

import numpy as np

from dgm.core.graph import Graph
from dgm.core.native.jit import lean_kernel

#: Stands for an infinite distance.
FAR = 2**30


def hops_between(graph: Graph, sources: np.ndarray, targets: np.ndarray, limit: int = FAR) -> np.ndarray:
    """A sources × targets matrix, with FAR past `limit`. The node -1 is far from all."""
    distances = np.full((len(sources), len(targets)), FAR, np.int32)
    # The extra last cell answers for the node -1.
    depths = np.full(graph.n_nodes + 1, FAR, np.int32)
    queue = np.empty(graph.n_nodes, np.int32)
    _search(
        graph.indptr, graph.indices, sources.astype(np.int64), targets.astype(np.int64), limit, depths, queue, distances
    )
    return distances


@lean_kernel
def _search(
    indptr: np.ndarray,
    indices: np.ndarray,
    sources: np.ndarray,
    targets: np.ndarray,
    limit: int,
    depths: np.ndarray,
    queue: np.ndarray,
    distances: np.ndarray,
) -> None:
    """Fill `distances` by a breadth-first search from each source. `depths` is all FAR before and after."""
    for row in range(len(sources)):
        if sources[row] < 0:
            continue
        queue[0] = sources[row]
        depths[sources[row]] = 0
        done = 0
        queued = 1
        while done < queued and depths[queue[done]] < limit:
            node = queue[done]
            for entry in range(indptr[node], indptr[node + 1]):
                if depths[indices[entry]] == FAR:
                    depths[indices[entry]] = depths[node] + 1
                    queue[queued] = indices[entry]
                    queued += 1
            done += 1
        for column in range(len(targets)):
            distances[row, column] = depths[targets[column]]
        for index in range(queued):
            depths[queue[index]] = FAR
