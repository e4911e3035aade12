"""The tasks that search one shard: for a batch of queries, or for some permutations of one query's search."""

import heapq
import json
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from dgm.core.tasks import check_stop
from dgm.match.algorithms.assembly import NO_PROFIT, Match, best_match
from dgm.match.algorithms.fragments import distances_among
from dgm.match.algorithms.hits import Pairs, Rules, scan_graph
from dgm.match.algorithms.scoring import Scoring, measure
from dgm.match.algorithms.shuffling import rewired
from dgm.match.candidates import Candidates, Query
from dgm.match.index.shards import GraphTable, Shard, load_graphs
from dgm.match.naming import load_translated
from dgm.match.options import Route
from dgm.match.pairs import COVERAGE
from dgm.runtime.store import Store, load_once

MATCHES = pa.schema(
    [
        *((name, pa.int64()) for name in ("query", "shard", "number", "profit", "structure", "mismatches", "gaps")),
        ("distance", pa.float64()),
        ("optimal", pa.bool_()),
        *((name, pa.list_(pa.int32())) for name in ("query_nodes", "graph_nodes")),
        ("is_mismatch", pa.list_(pa.bool_())),
        ("graph", pa.string()),
        *COVERAGE,
    ]
)


@dataclass(frozen=True)
class Plan:
    """What all tasks share. The queries, the scoring and, with synonyms, the naming are parts in `work`."""

    index: Store
    work: Store
    queries: str
    scoring: str
    naming: str | None
    rules: Rules
    route: Route
    top: int
    budget: int

    def graphs(self, shard: Shard) -> GraphTable:
        return self._load(self.index, shard.graphs)

    def asked(self, number: int) -> GraphTable:
        return GraphTable(self._load(self.work, self.queries).table.slice(number, 1))

    def candidates(self, shard: Shard, number: int) -> Candidates:
        query = Query(self.asked(number), self.load_scoring())
        return Candidates(self.index, shard, self.graphs(shard), query, self.rules)

    def load_scoring(self) -> Scoring:
        return load_once(_load_scoring, self.work, self.scoring)

    def _load(self, store: Store, part: str) -> GraphTable:
        if self.naming:
            return load_once(load_translated, store, part, self.work, self.naming)
        return load_once(load_graphs, store, part)


@dataclass(frozen=True)
class QueryCounts:
    #: Pairs of nodes that share a group; graphs with hits; searches that the budget ended; shards that were probed.
    shared: int
    with_hits: int
    unfinished: int
    by_index: int


@dataclass(frozen=True)
class ShardMatches:
    part: str | None
    counts: list[QueryCounts]


@dataclass(frozen=True)
class NullScores:
    #: A profit or a similarity.
    best: list[int | float]
    reached: list[int]


def save_scoring(store: Store, scoring: Scoring) -> str:
    # JSON has no keys that are pairs.
    state = {**vars(scoring), "mismatch_penalties": list(scoring.mismatch_penalties.items())}
    return store.put_part("scoring", json.dumps(state).encode(), "json")


def _load_scoring(store: Store, name: str) -> Scoring:
    state = json.loads(store.get_part(name))
    return Scoring(
        **{**state, "mismatch_penalties": {tuple(pair): value for pair, value in state["mismatch_penalties"]}}
    )


def _search(plan: Plan, query: Query, pairs: Pairs, earnings: np.ndarray, floor: int) -> Match:
    return best_match(
        pairs, plan.rules, earnings, query.structure_cost, query.scoring.least_size(query.size), floor, plan.budget
    )


def match_queries(plan: Plan, shard_number: int, shard: Shard, numbers: range) -> ShardMatches:
    """Write the shard's best `top` matches of each query. Graphs that cannot be among them are cut short."""
    rows = []
    counts = []
    for number in numbers:
        candidates = plan.candidates(shard, number)
        query = candidates.query
        is_in_hit, is_open, route = candidates.in_hits(plan.route, plan.budget)
        # The search tests hits itself, so it can take the pairs that the scan left open.
        is_usable = is_in_hit | is_open
        with_hits = set(np.unique(candidates.owners[is_in_hit]).tolist())
        profits = [NO_PROFIT] * min(plan.top, len(candidates.graphs))
        found = []
        unfinished = 0
        for graph, ceiling in candidates.ceilings(np.flatnonzero(is_usable)):
            if ceiling < profits[0]:
                break
            chosen_pairs = candidates.first_pair[graph] + np.flatnonzero(
                is_usable[candidates.first_pair[graph] : candidates.first_pair[graph + 1]]
            )
            match = _search(
                plan, query, candidates.pairs(graph, chosen_pairs), candidates.earnings[chosen_pairs], profits[0]
            )
            unfinished += not match.optimal
            if len(match.pairs):
                with_hits.add(graph)
                heapq.heapreplace(profits, match.profit)
                found.append((graph, match, chosen_pairs[match.pairs]))
        found = sorted(found, key=lambda entry: (-entry[1].profit, entry[0]))[: plan.top]
        coverage = candidates.coverage(np.array([graph for graph, _, _ in found])).rows() if found else []
        for (graph, match, chosen_pairs), covered in zip(found, coverage, strict=True):
            pairs = candidates.pairs(graph, chosen_pairs)
            is_mismatch = candidates.is_mismatch[chosen_pairs]
            row = measure(pairs, query.scoring, query.gap_costs, is_mismatch, candidates.mismatch_costs[chosen_pairs])
            name = candidates.graphs.table["name"][graph].as_py()
            row |= {"query": number, "shard": shard_number, "number": graph, "graph": name}
            row |= {"profit": match.profit, "optimal": match.optimal, "is_mismatch": is_mismatch, **covered}
            rows.append({**row, "query_nodes": pairs.query_nodes, "graph_nodes": candidates.graph_nodes[chosen_pairs]})
        counts.append(QueryCounts(candidates.n_shared, len(with_hits), unfinished, int(route == "index")))
    prefix = f"matches/{shard_number}-{numbers.start}"
    return ShardMatches(plan.work.write_table(prefix, pa.Table.from_pylist(rows, MATCHES)) if rows else None, counts)


def match_shuffled(
    plan: Plan,
    shard: Shard,
    number: int,
    listed: Sequence[tuple[int, int]],
    floor: int,
    seed: int,
    permutations: range,
) -> NullScores:
    """For each permutation the shard's best profit, if it reaches `floor`; and how often each listed graph is matched.

    `listed` has (graph, profit). A search that the budget ends counts as reaching its ceiling, which is cautious.
    """
    candidates = plan.candidates(shard, number)
    observed = dict(listed)
    best = [floor - 1] * len(permutations)
    reached = dict.fromkeys(observed, 0)
    for graph, ceiling in candidates.ceilings(np.arange(len(candidates.owners))):
        for index, permutation in enumerate(permutations):
            needed = min(best[index] + 1, observed.get(graph, -NO_PROFIT))
            if ceiling >= needed:
                check_stop()
                rng = candidates.graphs.random_source(graph, seed, permutation)
                match = _search_shuffled(plan, candidates, graph, needed, rng)
                profit = match.profit if match.optimal else ceiling
                best[index] = max(best[index], profit)
                if graph in observed:
                    reached[graph] += profit >= observed[graph]
    return NullScores(list(best), list(reached.values()))


def _search_shuffled(plan: Plan, candidates: Candidates, graph: int, floor: int, rng: np.random.Generator) -> Match:
    rows = np.arange(*candidates.first_pair[graph : graph + 2])
    n = int(candidates.graphs.sizes[graph])
    nodes, places = np.unique(candidates.graph_nodes[rows], return_inverse=True)
    moved = rng.permutation(n)[nodes]
    distances = distances_among(rewired(candidates.graphs.edges(graph), n, rng), moved)
    pairs = Pairs(candidates.query_nodes[rows], places, candidates.query.distances, distances)
    is_usable = np.logical_or(*scan_graph(pairs, plan.rules, plan.budget))
    pairs = pairs._replace(query_nodes=pairs.query_nodes[is_usable], graph_nodes=places[is_usable])
    return _search(plan, candidates.query, pairs, candidates.earnings[rows[is_usable]], floor)


def compile_kernels() -> None:
    one = np.zeros(1, np.int64)
    rules = Rules(1, 1, 1)
    distances = np.zeros((1, 1), np.uint16)
    pairs = Pairs(one, one, distances, distances)
    scan_graph(pairs, rules, 1)
    best_match(pairs, rules, one + 1, 1, 0, NO_PROFIT, 10**6)
