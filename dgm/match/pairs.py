"""Which nodes of a query may be paired with which nodes of some graphs, and how much of each side that covers."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import scipy

from dgm.core.checks import require_memory
from dgm.core.graph import Graph, positions, ranges, row_pointers
from dgm.core.types import Row
from dgm.match.algorithms.coverage import covered, similarity
from dgm.match.index.shards import GraphTable


class Coverage(NamedTuple):
    """Columns of the result, with a value for each graph that was asked for."""

    similarity: np.ndarray
    shared_nodes: np.ndarray
    conserved_edges: np.ndarray
    query_coverage: np.ndarray
    graph_coverage: np.ndarray

    def rows(self) -> list[Row]:
        return list(pa.table(self._asdict()).to_pylist())


COVERAGE = [(name, pa.int64() if name.endswith(("nodes", "edges")) else pa.float64()) for name in Coverage._fields]


class NodePairs:
    """All pairs, sorted by graph, query node and graph node. Graphs with fewer than `least` pairs are left out."""

    def __init__(self, asked: GraphTable, graphs: GraphTable, least: int = 1) -> None:
        self.asked = asked
        self.graphs = graphs
        self.n_asked = int(asked.sizes[0])
        keys = _shared(asked.groups, graphs.groups, self.n_asked)
        self.n_shared = len(keys)
        nodes, query_nodes = np.divmod(keys, self.n_asked)
        owners = graphs.owners(nodes)
        kept = np.flatnonzero(np.bincount(owners, minlength=len(graphs))[owners] >= least)
        #: The same pairs by graph node, as (node among all graphs, query node).
        self._reversed = nodes[kept], query_nodes[kept]
        kept = kept[np.lexsort((query_nodes[kept], owners[kept]))]
        self._keys = keys[kept]
        self.owners = owners[kept]
        self.query_nodes = query_nodes[kept]
        #: Each pair's graph node, by its number among all graphs and within its own.
        self.nodes = nodes[kept]
        self.graph_nodes = nodes[kept] - graphs.first_node[self.owners]
        self.first_pair = row_pointers(self.owners, len(graphs))

    @cached_property
    def is_mismatch(self) -> np.ndarray:
        ours, theirs = (side.by_node(side.entities) for side in (self.asked, self.graphs))
        return ~np.isin(self._keys, _shared(ours, theirs, self.n_asked))

    def coverage(self, numbers: np.ndarray, hops: int = 2, wiring: Graph | None = None) -> Coverage:
        """Of these graphs. `wiring` puts other edges in place of those of `graphs.union`."""
        query = self.asked.union
        union = self.graphs.union if wiring is None else wiring
        bounds = np.column_stack([self.first_pair[numbers], self.first_pair[numbers + 1]])
        ours = covered(query, union, self.query_nodes, self.nodes, bounds, hops)
        theirs = covered(union, query, *self._reversed, bounds, hops).sum(axis=1)
        our_size = self.asked.totals[0]
        their_size = self.graphs.totals[numbers]
        return Coverage(
            similarity(ours.sum(axis=1), our_size, theirs, their_size),
            ours[:, 0],
            ours[:, 1],
            ours.sum(axis=1) / our_size,
            theirs / their_size,
        )

    def highest_similarity(self) -> np.ndarray:
        """By graph, a similarity that no other wiring of it can pass."""
        counts = []
        for side, nodes in ((self.asked, self.query_nodes), (self.graphs, self.graph_nodes)):
            span = int(side.sizes.max())
            shared = np.bincount(np.unique(self.owners * span + nodes) // span, minlength=len(self.graphs))
            counts.append(np.minimum(side.totals, shared + np.minimum(side.n_edges, shared * (shared - 1) // 2)))
        return similarity(counts[0], self.asked.totals[0], counts[1], self.graphs.totals)

    def most_paired(self) -> np.ndarray:
        """By graph, the size of the largest one-to-one pairing."""
        rows = np.unique(self.owners * self.n_asked + self.query_nodes, return_inverse=True)[1].astype(np.int32)
        shape = len(rows), self.graphs.first_node[-1]
        allowed = scipy.sparse.csr_array((np.ones(len(rows), bool), (rows, self.nodes.astype(np.int32))), shape)
        paired = np.flatnonzero(scipy.sparse.csgraph.maximum_bipartite_matching(allowed) >= 0)
        return np.bincount(self.graphs.owners(paired), minlength=len(self.graphs))


def _shared(ours: tuple[np.ndarray, pa.Array], theirs: tuple[np.ndarray, pa.Array], n_ours: int) -> np.ndarray:
    """The distinct values of their node × n_ours + our node, over nodes that have some name in common."""
    encoded = pc.dictionary_encode(ours[1])
    codes = encoded.indices.to_numpy()
    slots = positions(theirs[1], encoded.dictionary)
    owners = ours[0][np.argsort(codes, kind="stable")]
    first = row_pointers(codes, len(encoded.dictionary))
    found = np.flatnonzero(slots >= 0)
    starts = first[slots[found]]
    stops = first[slots[found] + 1]
    require_memory(100 * (stops - starts).sum(), "Pairing the query's nodes", "Use finer --groups, or a smaller query.")
    return np.unique(np.repeat(theirs[0][found], stops - starts) * n_ours + owners[ranges(starts, stops)])
