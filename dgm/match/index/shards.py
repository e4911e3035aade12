"""A shard: some graphs of the index, with their own numbering of groups, as Parquet tables.

graphs     one row a graph: name, title, fingerprint, nodes, texts, labels, groups and edges
distances  one row a graph: all its distances, as little-endian 16-bit numbers; none for a large graph
fragments  the rows of `Fragments` with their graph, sorted by group_seq and sum_dist
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dgm.core.graph import TEXT, Graph, positions, row_pointers, sorted_names
from dgm.core.tasks import check_stop
from dgm.io.graphs.labelled import LabelledGraph
from dgm.match.algorithms.fragments import Fragments, all_distances, fragments
from dgm.runtime.store import Store, parquet_bytes

#: A graph with more fragment rows than this is a hub, and is always scanned.
MOST_ROWS = 50_000
ROW_GROUP = 16_384
#: A graph with more nodes than this is a hub without stored distances. A search measures the few that it needs.
MOST_MEASURED_NODES = 2_000

_TEXTS = pa.list_(pa.string())


@dataclass(frozen=True)
class Shard:
    """The names of its three parts, and its counts. The order of the fields enters an index's hash."""

    graphs: str
    distances: str
    n_graphs: int
    hubs: list[int]
    n_rows: int
    fragments: str | None


def groups_of(labels: Sequence[str], groups: Mapping[str, list[str]]) -> list[str]:
    """A label in no group is a group of its own."""
    return sorted({group for label in labels for group in groups.get(label) or [label]})


def graphs_table(graphs: Sequence[LabelledGraph], groups: Mapping[str, list[str]]) -> pa.Table:
    return pa.table(
        {
            "name": pa.array([member.name for member in graphs], pa.string()),
            "title": pa.array([member.title for member in graphs], pa.string()),
            "fingerprint": pa.array([member.fingerprint() for member in graphs], pa.string()),
            "nodes": pa.array([member.graph.names.to_pylist() for member in graphs], _TEXTS),
            "texts": pa.array([member.texts for member in graphs], _TEXTS),
            "labels": pa.array([member.labels for member in graphs], pa.list_(_TEXTS)),
            "groups": pa.array(
                [[groups_of(labels, groups) for labels in member.labels] for member in graphs], pa.list_(_TEXTS)
            ),
            "edges": pa.array(
                [np.column_stack(member.graph.edges()[:2]).ravel() for member in graphs], pa.list_(pa.int32())
            ),
        }
    )


@dataclass
class GraphTable:
    """The graphs of a shard, or a batch of queries. Nodes are numbered through all of them."""

    table: pa.Table

    def __post_init__(self) -> None:
        self.table = self.table.combine_chunks()
        self.sizes = pc.list_value_length(self.table["nodes"]).to_numpy().astype(np.int64)
        self.first_node = np.concatenate([[0], np.cumsum(self.sizes)]).astype(np.int64)

    def __len__(self) -> int:
        return len(self.sizes)

    def by_node(self, column: str) -> tuple[np.ndarray, pa.Array]:
        """All labels or groups, and the node of each."""
        lists = self.table[column].combine_chunks().flatten()
        return pc.list_parent_indices(lists).to_numpy().astype(np.int64), lists.flatten().cast(TEXT)

    @cached_property
    def groups(self) -> tuple[np.ndarray, pa.Array]:
        return self.by_node("groups")

    @cached_property
    def vocabulary(self) -> pa.Array:
        return sorted_names(self.groups[1])

    @property
    def entities(self) -> str:
        """The column in which two nodes must have something in common not to be a mismatch."""
        return "things" if "things" in self.table.column_names else "labels"

    @cached_property
    def n_edges(self) -> np.ndarray:
        return np.asarray(pc.list_value_length(self.table["edges"]).to_numpy().astype(np.int64) // 2)

    @cached_property
    def totals(self) -> np.ndarray:
        """Each graph's nodes and edges together."""
        return np.asarray(self.sizes + self.n_edges)

    @cached_property
    def union(self) -> Graph:
        """All graphs side by side, as one."""
        names, ends = (self.table[column].combine_chunks().flatten() for column in ("nodes", "edges"))
        edges = ends.to_numpy().reshape(-1, 2) + np.repeat(self.first_node[:-1], self.n_edges)[:, None]
        return Graph.from_pairs(names.cast(TEXT), *edges.T)

    def owners(self, nodes: np.ndarray) -> np.ndarray:
        """The graph of each node."""
        return np.asarray(np.searchsorted(self.first_node, nodes, side="right") - 1)

    def random_source(self, number: int, seed: int, permutation: int) -> np.random.Generator:
        """For shuffling a graph. It follows the graph's content, and not its place in the index."""
        return np.random.default_rng([seed, permutation, int(self.table["fingerprint"][number].as_py(), 16)])

    def edges(self, number: int) -> np.ndarray:
        return np.asarray(self.table["edges"][number].values.to_numpy().reshape(-1, 2))

    def topology(self, number: int) -> Graph:
        return Graph.from_pairs(self.table["nodes"][number].values.cast(TEXT), *self.edges(number).T)

    def entities_of(self, name: str, nodes: np.ndarray) -> list[list[str]]:
        """Of some nodes of the graph with this name."""
        return list(
            self.table[self.entities][pc.index(self.table["name"], name).as_py()].values.take(nodes).to_pylist()
        )

    def named(self, name: str) -> LabelledGraph:
        number = pc.index(self.table["name"], name).as_py()
        title, labels, texts = (self.table[column][number].as_py() for column in ("title", "labels", "texts"))
        return LabelledGraph(name, title, self.topology(number), labels, texts)


def load_graphs(store: Store, name: str) -> GraphTable:
    return GraphTable(store.read_table(name))


def load_distances(store: Store, name: str) -> tuple[np.ndarray, np.ndarray]:
    """All matrices of a shard, end to end; and where each starts, and the last ends."""
    blobs = store.read_table(name)["distances"].combine_chunks()
    offsets = np.concatenate([[0], np.cumsum(pc.binary_length(blobs).to_numpy() // 2)])
    return np.frombuffer(bytearray(blobs.buffers()[2] or b""), "<u2", offsets[-1]), offsets


def index_shard(store: Store, graphs_part: str, k: int, d_max: int) -> Shard:
    """Build a shard's distance index and fragment index, and return the shard's entry in the manifest."""
    graphs = load_graphs(store, graphs_part)
    folder = graphs_part.rpartition("/")[0]
    owners, names = graphs.groups
    groups = positions(names, graphs.vocabulary)
    first_group = row_pointers(owners, graphs.first_node[-1])
    blobs = []
    found = {}
    for number in range(len(graphs)):
        check_stop()
        if graphs.sizes[number] > MOST_MEASURED_NODES:
            blobs.append(b"")
            continue
        distances = all_distances(graphs.topology(number))
        blobs.append(distances.astype("<u2").tobytes())
        group_starts = first_group[graphs.first_node[number] : graphs.first_node[number + 1] + 1]
        if (
            rows := fragments(distances, group_starts, groups, len(graphs.vocabulary), k, d_max, MOST_ROWS)
        ) is not None:
            found[number] = rows
    table = pa.table({"distances": pa.array(blobs, pa.large_binary())})
    content = parquet_bytes(table, compression="zstd", use_dictionary=False, write_statistics=False)
    hubs = [number for number in range(len(graphs)) if number not in found]
    n_rows = sum(len(rows.group_seq) for rows in found.values())
    indexed = store.put_part(f"{folder}/fragments", _fragments_file(found), "parquet") if n_rows else None
    return Shard(
        graphs_part, store.put_part(f"{folder}/distances", content, "parquet"), len(graphs), hubs, n_rows, indexed
    )


def _fragments_file(found: dict[int, Fragments]) -> pa.Buffer:
    rows = Fragments(*map(np.concatenate, zip(*found.values(), strict=True)))
    columns = {
        "group_seq": rows.group_seq,
        "sum_dist": rows.sum_dist,
        "graph": np.repeat(np.array(list(found), np.int32), [len(outcome.group_seq) for outcome in found.values()]),
        **{f"node_{position}": column for position, column in enumerate(rows.node_seq.T)},
        **{f"dist_{position}": column for position, column in enumerate(rows.dist_seq.T)},
    }
    order = np.lexsort((columns["sum_dist"], columns["group_seq"]))
    return parquet_bytes(
        pa.table({name: column[order] for name, column in columns.items()}),
        compression="zstd",
        row_group_size=ROW_GROUP,
        use_dictionary=list(columns)[1:],
        column_encoding={"group_seq": "DELTA_BINARY_PACKED"},
        write_statistics=["group_seq", "sum_dist"],
        write_page_checksum=True,
    )
