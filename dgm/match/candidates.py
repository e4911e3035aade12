"""One query against one shard: the pairs of each graph, and which of them lie in a hit, by either route."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dgm.core.graph import positions, row_pointers
from dgm.core.tasks import check_stop
from dgm.match.algorithms.fragments import all_distances, distances_among, fragments, in_every_order
from dgm.match.algorithms.hits import Pairs, Rules, scan_graph, scan_graphs
from dgm.match.algorithms.probes import Probes
from dgm.match.algorithms.scoring import Scoring
from dgm.match.index.shards import ROW_GROUP, GraphTable, Shard, load_distances
from dgm.match.pairs import NodePairs
from dgm.runtime.store import Store, load_once

_MOST_PROBES = 500_000
# Rough estimates in nanoseconds, which only choose the route: for each two pairs of a graph; for opening the index,
# for each row read from it, and for each of the query's fragments.
_SCAN_COST = 12
_OPEN_COST = 1_500_000
_ROW_COST = 60
_PROBE_COST = 500


@dataclass
class Query:
    """A query graph, with what the search needs of it."""

    table: GraphTable
    scoring: Scoring

    def __post_init__(self) -> None:
        self.size = int(self.table.sizes[0])
        self.distances = all_distances(self.table.topology(0))
        nodes = self.table.table["nodes"][0].as_py()
        self.gap_costs = self.scoring.gap_costs(nodes)
        self.factor, self.spacing = self.scoring.scale(nodes)
        self.structure_cost = int(self.whole(self.scoring.structure_weight))

    def whole(self, costs: float | np.ndarray) -> np.ndarray:
        return np.asarray(np.rint(np.multiply(costs, self.factor)).astype(np.int64) * self.spacing)


class Candidates(NodePairs):
    """The pairs of the graphs that have enough of them for a hit, with their costs and distances."""

    def __init__(self, store: Store, shard: Shard, graphs: GraphTable, query: Query, rules: Rules) -> None:
        super().__init__(query.table, graphs, rules.fragment_size)
        self._store = store
        self._shard = shard
        self.query = query
        self.rules = rules
        #: For each large graph that was asked for: its nodes that are in a pair, and their distances.
        self._measured: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    @cached_property
    def mismatch_costs(self) -> np.ndarray:
        scoring = self.query.scoring
        factors = self.is_mismatch.astype(float)
        if scoring.mismatch_penalties:
            rows = np.flatnonzero(self.is_mismatch)
            ours = self.asked.table[self.asked.entities][0].as_py()
            labelled = self.graphs.table[self.graphs.entities].combine_chunks().flatten()
            theirs = labelled.take(self.nodes[rows]).to_pylist()
            factors[rows] = [
                scoring.mismatch_factor(ours[node], labels)
                for node, labels in zip(self.query_nodes[rows], theirs, strict=True)
            ]
        return np.asarray(scoring.mismatch_weight * factors)

    @cached_property
    def earnings(self) -> np.ndarray:
        return np.asarray(
            self.query.whole(self.query.gap_costs)[self.query_nodes] - self.query.whole(self.mismatch_costs) + 1
        )

    def ceilings(self, rows: np.ndarray) -> Iterator[tuple[int, int]]:
        """(graph, the most that those of its pairs can earn), highest first."""
        if len(rows):
            owners = self.owners[rows]
            starts = np.flatnonzero(np.diff(owners * self.query.size + self.query_nodes[rows], prepend=-1))
            by_node = np.maximum.reduceat(self.earnings[rows], starts).clip(min=0)
            owners = owners[starts]
            starts = np.flatnonzero(np.diff(owners, prepend=-1))
            totals = np.add.reduceat(by_node, starts)
            order = np.argsort(-totals, kind="stable")
            yield from zip(owners[starts][order].tolist(), totals[order].tolist(), strict=True)

    @cached_property
    def _distances(self) -> tuple[np.ndarray, np.ndarray]:
        return load_once(load_distances, self._store, self._shard.distances)

    def pairs(self, graph: int, rows: np.ndarray) -> Pairs:
        """In a graph with no stored distances, the nodes are numbered among those that are in a pair."""
        flat, offsets = self._distances
        n = self.graphs.sizes[graph]
        nodes = self.graph_nodes[rows]
        if offsets[graph] < offsets[graph + 1]:
            distances = flat[offsets[graph] : offsets[graph + 1]].reshape(n, n)
            return Pairs(self.query_nodes[rows], nodes, self.query.distances, distances)
        if graph not in self._measured:
            paired = np.unique(self.graph_nodes[self.first_pair[graph] : self.first_pair[graph + 1]])
            self._measured[graph] = paired, distances_among(self.graphs.union, self.graphs.first_node[graph] + paired)
        paired, distances = self._measured[graph]
        return Pairs(self.query_nodes[rows], np.searchsorted(paired, nodes), self.query.distances, distances)

    def in_hits(self, route: str, budget: int) -> tuple[np.ndarray, np.ndarray, str]:
        """Masks of the pairs that lie in a hit and of those that the scan's budget left open, and the route taken."""
        counts = np.diff(self.first_pair)
        is_hub = np.isin(np.arange(len(counts)), self._shard.hubs)
        allowance = {"auto": _SCAN_COST * float((counts[~is_hub] ** 2).sum()), "index": np.inf, "scan": 0}[route]
        hits = self.probe(allowance) if len(self.owners) else None
        is_in_hit, is_open = self._scan(np.flatnonzero((counts > 0) & (is_hub | (hits is None))), budget)
        order = np.argsort(self._keys if hits else self._keys[:0])
        for graphs, query_nodes, graph_nodes in hits or ():
            keys = (self.graphs.first_node[graphs][:, None] + graph_nodes) * self.query.size + query_nodes
            is_in_hit[order[np.searchsorted(self._keys, np.unique(keys), sorter=order)]] = True
        return is_in_hit, is_open, "scan" if hits is None else "index"

    def _scan(self, graphs: np.ndarray, budget: int) -> tuple[np.ndarray, np.ndarray]:
        if not len(graphs):
            return np.zeros(len(self.owners), bool), np.zeros(len(self.owners), bool)
        flat, offsets = self._distances
        is_stored = offsets[graphs] < offsets[graphs + 1]
        stored = graphs[is_stored]
        every_pair = Pairs(self.query_nodes, self.graph_nodes, self.query.distances, flat[None])
        bounds = np.column_stack([self.first_pair[stored], self.first_pair[stored + 1]])
        is_in_hit, is_open = scan_graphs(
            every_pair, self.rules, bounds, self.graphs.sizes[stored], offsets[stored], budget
        )
        for graph in graphs[~is_stored].tolist():
            rows = np.arange(*self.first_pair[graph : graph + 2])
            is_in_hit[rows], is_open[rows] = scan_graph(self.pairs(graph, rows), self.rules, budget)
        return is_in_hit, is_open

    def probe(self, allowance: float) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]] | None:
        """The hits in all graphs but the hubs, from the fragment index. None if that costs more than `allowance`."""
        if allowance < _OPEN_COST or not (name := self._shard.fragments):
            return None
        query = self.query
        vocabulary = self.graphs.vocabulary
        owners, names = self.query.table.groups
        groups = positions(names, vocabulary)
        grouping = row_pointers(owners[groups >= 0], query.size), groups[groups >= 0], len(vocabulary)
        most = int(min(_MOST_PROBES, allowance / _PROBE_COST))
        if (found := fragments(query.distances, *grouping, self.rules.fragment_size, self.rules.d_max, most)) is None:
            return None
        probes = Probes(in_every_order(found, query.distances, len(vocabulary)), self.rules.max_pair_distance)
        with self._store.open_parquet(name) as file:
            row_groups = probes.row_groups(file.metadata)
        per_key = len(probes.rows.group_seq) / max(1, len(probes.keys))
        if _OPEN_COST + _ROW_COST * ROW_GROUP * len(row_groups) * per_key > allowance:
            return None

        def hits() -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
            with self._store.open_parquet(name) as file:
                for number in row_groups:
                    check_stop()
                    yield from probes.hits(file.read_row_group(number, use_threads=False))

        return hits()
