"""The tasks of `--score similarity`: ranking a shard's graphs, pairing the listed ones, and shuffling them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dgm.core.graph import Graph
from dgm.core.tasks import check_stop
from dgm.core.types import Row
from dgm.match.algorithms.coverage import covered
from dgm.match.algorithms.pairing import best_pairing
from dgm.match.algorithms.shuffling import rewired_edges
from dgm.match.index.shards import GraphTable, Shard
from dgm.match.pairs import COVERAGE, NodePairs
from dgm.match.tasks import NullScores, Plan, QueryCounts, ShardMatches

#: The other numbers break ties. `direct` is the similarity with one hop in place of two, `alike` counts the query nodes
#: that need no mismatch, and `unlike` is 0 for the very same graph, and else grows with the difference in size.
RANKED = pa.schema(
    [
        *((name, pa.int64()) for name in ("query", "shard", "number", "alike", "unlike")),
        *COVERAGE,
        ("direct", pa.float64()),
        ("graph", pa.string()),
    ]
)
RANKING = [
    *((name, "descending") for name in ("similarity", "direct", "alike")),
    ("unlike", "ascending"),
    ("graph", "ascending"),
]


@dataclass(frozen=True)
class ListedGraphs:
    """One query's listed graphs within one shard, by number."""

    query: int
    graphs: list[int]


@dataclass(frozen=True)
class ObservedSimilarities:
    """A query's listed graphs within one shard, with their similarities, and the least of all that it lists."""

    query: int
    observed: Mapping[int, float]
    floor: float


def _eligible(plan: Plan, pairs: NodePairs) -> np.ndarray:
    """The graphs that share a node with the query, and enough of them for --max-gaps."""
    least = plan.load_scoring().least_size(pairs.n_asked)
    return np.flatnonzero(pairs.most_paired() >= least if least > 1 else np.diff(pairs.first_pair))


def rank_graphs(plan: Plan, shard_number: int, shard: Shard, numbers: range) -> ShardMatches:
    """Write the shard's `top` most similar graphs of each query."""
    graphs = plan.graphs(shard)
    tables = []
    counts = []
    for number in numbers:
        check_stop()
        pairs = NodePairs(plan.asked(number), graphs)
        counts.append(QueryCounts(pairs.n_shared, int(np.count_nonzero(np.diff(pairs.first_pair))), 0, 0))
        if not len(eligible := _eligible(plan, pairs)):
            continue
        coverage = pairs.coverage(eligible)
        is_leading = coverage.similarity >= np.sort(coverage.similarity)[-plan.top :][0]
        leading = eligible[is_leading]
        alike = np.unique((pairs.owners * pairs.n_asked + pairs.query_nodes)[~pairs.is_mismatch]) // pairs.n_asked
        differences = sum(
            pc.not_equal(graphs.table[column].take(leading), pairs.asked.table[column][0]).to_numpy()
            for column in ("fingerprint", "name")
        )
        columns = {
            "query": np.full(len(leading), number),
            "shard": np.full(len(leading), shard_number),
            "number": leading,
            "alike": np.bincount(alike, minlength=len(graphs))[leading],
            "unlike": np.abs(graphs.totals[leading] - pairs.asked.totals[0]) + differences,
            **{name: column[is_leading] for name, column in coverage._asdict().items()},
            "direct": pairs.coverage(leading, hops=1).similarity,
            "graph": graphs.table["name"].take(leading),
        }
        tables.append(pa.table(columns, RANKED).sort_by(RANKING).slice(0, min(plan.top, len(leading))))
    prefix = f"ranked/{shard_number}-{numbers.start}"
    return ShardMatches(plan.work.write_table(prefix, pa.concat_tables(tables)) if tables else None, counts)


def pair_graphs(plan: Plan, shard_number: int, shard: Shard, batch: Sequence[ListedGraphs]) -> str:
    """Write a row with the pairing of each listed graph."""
    rows = []
    for listed in batch:
        check_stop()
        pairs = NodePairs(plan.asked(listed.query), plan.graphs(shard))
        rows += [_pairing(pairs, graph, plan.budget) for graph in listed.graphs]
    return plan.work.write_table(f"paired/{shard_number}-{batch[0].query}", pa.Table.from_pylist(rows))


def _pairing(pairs: NodePairs, graph: int, budget: int) -> Row:
    of_graph = slice(*pairs.first_pair[graph : graph + 2])
    query = pairs.asked.union
    union = pairs.graphs.union
    ours = pairs.query_nodes[of_graph]
    theirs = pairs.nodes[of_graph]
    is_mismatch = pairs.is_mismatch[of_graph]
    is_namesake = pc.equal(query.names.take(ours), union.names.take(theirs)).to_numpy(zero_copy_only=False)
    chosen, is_optimal = best_pairing(query, union, ours, theirs, is_mismatch, is_namesake, budget)
    return {
        "query_nodes": ours[chosen].tolist(),
        "graph_nodes": pairs.graph_nodes[of_graph][chosen].tolist(),
        "mismatches": int(is_mismatch[chosen].sum()),
        "gaps": query.n_nodes - len(chosen),
        "optimal": is_optimal,
    }


def rank_shuffled(
    plan: Plan, shard: Shard, batch: Sequence[ObservedSimilarities], seed: int, permutations: range
) -> list[NullScores]:
    """By query: each permutation's best similarity, and how often each listed graph is as similar as it was.

    A graph that no wiring could lift to the query's floor is left out. All queries share each shuffled copy.
    """
    graphs = plan.graphs(shard)
    compared = []
    for tested in batch:
        pairs = NodePairs(plan.asked(tested.query), graphs)
        eligible = _eligible(plan, pairs)
        compared.append((pairs, eligible[pairs.highest_similarity()[eligible] >= tested.floor]))
    needed = np.unique(np.concatenate([numbers for _, numbers in compared])).tolist()
    best = np.zeros((len(batch), len(permutations)))
    reached = [np.zeros(len(tested.observed), int) for tested in batch]
    for column, permutation in enumerate(permutations if needed else ()):
        wiring = _shuffled(graphs, needed, seed, permutation)
        for row, (tested, (pairs, numbers)) in enumerate(zip(batch, compared, strict=True)):
            similarities = pairs.coverage(numbers, wiring=wiring).similarity
            best[row, column] = similarities.max(initial=0)
            of_listed = similarities[np.searchsorted(numbers, list(tested.observed))]
            reached[row] += of_listed >= list(tested.observed.values())
    return [NullScores(maxima.tolist(), counts.tolist()) for maxima, counts in zip(best, reached, strict=True)]


def _shuffled(graphs: GraphTable, numbers: list[int], seed: int, permutation: int) -> Graph:
    """The union of the graphs, in which these have random edges with their own degrees, on reordered nodes."""
    edges = []
    for number in numbers:
        check_stop()
        rng = graphs.random_source(number, seed, permutation)
        n = int(graphs.sizes[number])
        edges.append(graphs.first_node[number] + rng.permutation(n)[rewired_edges(graphs.edges(number), n, rng)])
    return Graph.from_pairs(graphs.union.names, *np.concatenate(edges).T)


def compile_kernels(with_pairing: bool) -> None:
    nodes = np.arange(2)
    twice = np.zeros(2, np.int64)
    edge = Graph.from_pairs(pa.nulls(2), nodes[:1], nodes[1:])
    covered(edge, edge, nodes, nodes, np.array([[0, 2]]))
    if with_pairing:
        best_pairing(edge, edge, twice, nodes, nodes > 0, nodes > 0, 1)
