"""The distance restriction: which nodes may share a set, and the candidate sets that cover the allowed ones."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import scipy

from dgm.core.graph import Arrays, Graph
from dgm.core.hops import FAR, hops_between

_CACHED_BYTES = 100_000_000
_ROWS_AT_ONCE = 256
_MANY_NODES = 5_000


@dataclass
class Metric:
    """Nodes of one side are as far apart as their places in `graph`. Nodes of different sides never conflict."""

    graph: Graph
    #: By node id. A place is a node of `graph`, or -1 for a node that is far from all others.
    places: np.ndarray
    sides: np.ndarray
    #: The ids that are nodes of the graph, where that is not all of them.
    nodes: np.ndarray | None = None
    _rows: dict[tuple[int, int], np.ndarray] = field(default_factory=dict)

    @classmethod
    def of(cls, arrays: Arrays) -> "Metric":
        graph = Graph(pa.nulls(len(arrays["indptr"]) - 1), arrays["indptr"], arrays["indices"])
        return cls(graph, arrays["places"], arrays["sides"])

    def arrays(self) -> Arrays:
        return {"indptr": self.graph.indptr, "indices": self.graph.indices, "places": self.places, "sides": self.sides}

    def close(self, node: int, radius: int, among: np.ndarray) -> np.ndarray:
        """A mask of the ids `among` that are within `radius` of the node, or on the other side."""
        if (packed := self._rows.get((node, radius))) is None:
            row = hops_between(self.graph, self.places[node : node + 1], self.places, radius)[0] < FAR
            row |= self.sides != self.sides[node]
            row[node] = True
            packed = np.packbits(row)
            if len(self._rows) * len(packed) < _CACHED_BYTES:
                self._rows[node, radius] = packed
        return np.asarray(np.unpackbits(packed).view(bool)[among])

    def farthest(self, nodes: np.ndarray, limit: int = FAR) -> tuple[float, int, int]:
        """The diameter of some nodes of one side, infinite if above `limit`, and two nodes that far apart."""
        best = (0.0, -1, -1)
        bounds = np.full(len(nodes), np.inf)
        while len(unsettled := np.flatnonzero(bounds > best[0])):
            sources = nodes[unsettled[:: -(-len(unsettled) // _ROWS_AT_ONCE)]]
            hops = hops_between(self.graph, self.places[sources], self.places[nodes], limit)
            hops[sources[:, None] == nodes] = 0
            row, column = divmod(int(hops.argmax()), len(nodes))
            if hops[row, column] == FAR:
                return np.inf, int(sources[row]), int(nodes[column])
            best = max(best, (float(hops[row, column]), int(sources[row]), int(nodes[column])))
            # By the triangle inequality, most nodes need no search of their own.
            bounds = np.minimum(bounds, (hops + hops.max(axis=1, keepdims=True)).min(axis=0))
        return best

    def centres(self, side: int) -> np.ndarray:
        """The nodes of a side, round which the paper's heuristics draw their balls."""
        nodes = np.arange(len(self.sides)) if self.nodes is None else self.nodes
        return np.asarray(nodes[self.sides[nodes] == side])

    def balls(self, side: int, radius: int, among: np.ndarray) -> list[np.ndarray]:
        """The distinct balls round every node of a side, cut down to the ids `among`, which are of that side."""
        found = {b"": among[:0]}
        centres = self.centres(side)
        near = among
        links = self.graph.to_scipy() if len(among) > _MANY_NODES else None
        for start in range(0, len(centres), _ROWS_AT_ONCE):
            sources = centres[start : start + _ROWS_AT_ONCE]
            if links is not None:
                # Small balls in a large graph should not each cost a row over all nodes.
                starts = self.places[sources][self.places[sources] >= 0]
                reach = scipy.sparse.csgraph.dijkstra(
                    links, indices=starts, unweighted=True, limit=radius, min_only=True
                )
                near = among[np.isfinite(reach)[self.places[among]] | np.isin(among, sources)]
            within = (hops_between(self.graph, self.places[sources], self.places[near], radius) < FAR) | (
                sources[:, None] == near
            )
            found.update(((ball := near[row]).tobytes(), ball) for row in within)
        return list(found.values())

    def row_work(self) -> int:
        """What one call of `close` costs, in the units of the budget."""
        return (len(self.places) + self.graph.n_nodes) // 2

    def maximal_sets(self, radius: int, among: np.ndarray) -> list[np.ndarray] | None:
        """The maximal sets of diameter at most `radius`, if "close" is a chordal relation on `among`; else None.

        That covers the paper's polynomial cases, trees and interval graphs, and there are then at most as many sets
        as nodes. Maximum cardinality search lists them, and on other metrics it soon meets a witness and gives up.
        """
        sets = list(self._search_by_cardinality(radius, among))
        return None if sets and sets[-1] is None else [among[:0], *(members for members in sets if members is not None)]

    def _search_by_cardinality(self, radius: int, among: np.ndarray) -> Iterator[np.ndarray | None]:
        turns = np.full(len(among), -1)
        counts = np.zeros(len(among))
        clique = np.zeros(0, int)
        for turn in range(len(among)):
            node = int(counts.argmax())
            close = self.close(among[node], radius, among)
            earlier = np.flatnonzero(close & (turns >= 0))
            if len(earlier) and not self.close(among[earlier[turns[earlier].argmax()]], radius, among[earlier]).all():
                yield None
                return
            if len(earlier) < len(clique):
                yield np.sort(among[clique])
            clique = np.append(earlier, node)
            turns[node] = turn
            counts[node] = -np.inf
            counts += close
        yield np.sort(among[clique])
