"""The one graph type: immutable, undirected, in compressed sparse rows, with named nodes."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dgm.core.network import Network

if TYPE_CHECKING:
    import networkx as nx
    import scipy.sparse

#: Names are Arrow strings with 64-bit offsets, since unitig sequences can pass 2 GB.
TEXT = pa.large_string()
#: numpy and Arrow arrays by name, as a run stores them together.
Arrays = Mapping[str, Any]


def text_array(values: Iterable[object]) -> pa.Array:
    return pa.array([str(value) for value in values], TEXT)


def positions(names: pa.Array, among: pa.Array) -> np.ndarray:
    """The position of each name in `among`, or -1."""
    return np.asarray(pc.index_in(names, value_set=among).fill_null(-1).to_numpy().astype(np.int64))


def sorted_names(*groups: pa.Array) -> pa.Array:
    """The distinct names, sorted, so that nothing downstream depends on the order of a file."""
    distinct = pc.unique(pa.chunked_array(groups, TEXT))
    return distinct.take(pc.sort_indices(distinct))


def row_pointers(rows: np.ndarray, n_rows: int) -> np.ndarray:
    """The start of each row, and the end of the last, among entries sorted by row."""
    return np.concatenate([[0], np.cumsum(np.bincount(rows, minlength=n_rows))]).astype(np.int64)


def ranges(starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """All of range(start, stop), end to end."""
    lengths = stops - starts
    return np.asarray(np.arange(lengths.sum()) + np.repeat(starts - np.cumsum(lengths) + lengths, lengths))


@dataclass(frozen=True, eq=False)
class Graph:
    """Node i is called names[i]; its neighbours are indices[indptr[i]:indptr[i + 1]], ascending."""

    names: pa.Array
    indptr: np.ndarray
    indices: np.ndarray
    weights: np.ndarray | None = None

    @classmethod
    def from_pairs(
        cls, names: pa.Array, first: np.ndarray, second: np.ndarray, weights: np.ndarray | None = None
    ) -> "Graph":
        """Build a graph from pairs of node numbers. Loops go, and a repeated pair keeps its first weight."""
        if weights is None:
            # Sorting the keys alone is several times quicker than finding their order.
            keys = np.sort(_entry_keys(len(names), first, second)[0])
            return cls(names, *_sparse_rows(len(names), keys[np.diff(keys, prepend=-1) > 0]))
        indptr, indices, source = adjacency(len(names), first, second)
        return cls(names, indptr, indices, np.asarray(weights, np.float64)[source])

    @property
    def n_nodes(self) -> int:
        return len(self.names)

    @property
    def n_edges(self) -> int:
        return len(self.indices) // 2

    @cached_property
    def degrees(self) -> np.ndarray:
        return np.diff(self.indptr)

    def entry_weights(self) -> np.ndarray:
        """The weight of each entry of `indices`; 1 in an unweighted graph."""
        return np.ones(len(self.indices)) if self.weights is None else self.weights

    def edges(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each edge once, as (lower node, higher node, weight), sorted."""
        rows = np.repeat(np.arange(self.n_nodes, dtype=np.int32), self.degrees)
        upper = rows < self.indices
        return rows[upper], self.indices[upper], self.entry_weights()[upper]

    def neighbours(self, nodes: np.ndarray) -> np.ndarray:
        """The neighbours of each of the nodes, end to end."""
        return np.asarray(self.indices[ranges(self.indptr[nodes], self.indptr[nodes + 1])])

    def find(self, names: Iterable[object]) -> np.ndarray:
        """The number of each name, or -1."""
        wanted = text_array(names)
        # Hashing the few wanted names is far cheaper than hashing all of the graph's.
        distinct = pc.unique(wanted)
        found = positions(self.names, distinct)
        numbers = np.full(len(distinct), -1)
        numbers[found[found >= 0]] = np.flatnonzero(found >= 0)
        return np.asarray(numbers[positions(wanted, distinct)])

    def subgraph(self, nodes: np.ndarray) -> "Graph":
        """The subgraph induced by distinct nodes, in their given order."""
        nodes = np.asarray(nodes, np.int64)
        local = np.full(self.n_nodes, -1, np.int32)
        local[nodes] = np.arange(len(nodes))
        entries = ranges(self.indptr[nodes], self.indptr[nodes + 1])
        first = np.repeat(np.arange(len(nodes)), self.degrees[nodes])
        second = local[self.indices[entries]]
        inside = first < second
        weights = None if self.weights is None else self.weights[entries[inside]]
        return Graph.from_pairs(self.names.take(nodes), first[inside], second[inside], weights)

    def arrays(self) -> Arrays:
        """The fields by name, from which `Graph(**arrays)` makes it again."""
        return {"names": self.names, "indptr": self.indptr, "indices": self.indices, "weights": self.weights}

    def to_scipy(self) -> "scipy.sparse.csr_array":
        import scipy.sparse

        # Before 1.16, scipy's graph routines take 32-bit pointers only.
        indptr = self.indptr.astype(np.int32) if len(self.indices) < 2**31 else self.indptr
        return scipy.sparse.csr_array((self.entry_weights(), self.indices, indptr), (self.n_nodes, self.n_nodes))

    def to_network(self) -> Network:
        names = self.names.to_pylist()
        first, second, weights = (column.tolist() for column in self.edges())
        edges = zip(first, second, weights, strict=True)
        return Network(
            {name: {} for name in names},
            {(names[u], names[v]): {} if self.weights is None else {"weight": weight} for u, v, weight in edges},
        )

    def to_networkx(self) -> "nx.Graph":
        return self.to_network().to_networkx()


def adjacency(n_nodes: int, first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Symmetric sparse rows without loops or repeats: (indptr, indices, the pair that each entry came from)."""
    keys, pairs = _entry_keys(n_nodes, first, second)
    keys, source = np.unique(keys, return_index=True)
    return *_sparse_rows(n_nodes, keys), pairs[source // 2]


def _entry_keys(n_nodes: int, first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """row × n_nodes + column for both directions of each pair that is no loop, and those pairs."""
    pairs = np.flatnonzero(np.asarray(first) != np.asarray(second))
    first = np.asarray(first, np.int64)[pairs]
    second = np.asarray(second, np.int64)[pairs]
    return np.column_stack([first * n_nodes + second, second * n_nodes + first]).ravel(), pairs


def _sparse_rows(n_nodes: int, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    rows, columns = np.divmod(keys, max(n_nodes, 1))
    return row_pointers(rows, n_nodes), columns.astype(np.int32)
