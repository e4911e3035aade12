"""Runs queries against shards as Dask tasks, keeps each query's best matches, and tests them by permutation."""

from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass
from functools import partial
from itertools import chain

import numpy as np
import pyarrow as pa

from dgm.core.tasks import batches
from dgm.core.types import Row
from dgm.match import similarity_tasks, tasks
from dgm.match.algorithms.fragments import APART
from dgm.match.algorithms.hits import Rules
from dgm.match.index.shards import Shard, graphs_table
from dgm.match.inputs import MatchProblem
from dgm.match.options import MatchOptions
from dgm.match.pairs import NodePairs
from dgm.match.similarity_tasks import ListedGraphs, ObservedSimilarities
from dgm.match.tasks import NullScores, Plan, QueryCounts, ShardMatches
from dgm.runtime.run import Run

_QUERIES_PER_TASK = 16
_PERMUTATIONS_PER_TASK = 25
#: Under the similarity, this many queries share each shuffled copy.
_QUERIES_PER_SHUFFLE = 128
#: A shard with a large network takes a task for each copy.
_SHUFFLED_EDGES_PER_TASK = 500_000


@dataclass(frozen=True)
class Matches:
    plan: Plan
    #: Rows by query, best first; and each query's counts.
    rows: list[Row]
    counts: list[QueryCounts]


@dataclass(frozen=True)
class _GraphRanking:
    """How one score finds and orders a query's graphs."""

    step: str
    task: Callable[[Plan, int, Shard, range], ShardMatches]
    schema: pa.Schema
    order: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class _Trial:
    """What one task found for one query: its permutations, the query's rows in its shard, and the outcome."""

    query: int
    permutations: range
    rows: list[Row]
    outcome: NullScores


def search(run: Run, problem: MatchProblem) -> Matches:
    options = problem.options
    shards = problem.index.manifest.shards
    plan = _plan(run, problem)
    is_by_distance = options.score == "distance"
    run.warm_up(partial(compile_kernels, options))
    if is_by_distance:
        order = [("profit", "descending"), ("graph", "ascending")]
        ranking = _GraphRanking(f"matches-{plan.budget}", tasks.match_queries, tasks.MATCHES, order)
    else:
        ranking = _GraphRanking(
            "ranked", similarity_tasks.rank_graphs, similarity_tasks.RANKED, similarity_tasks.RANKING
        )
    found = _find_matches(run, plan, ranking, shards, len(problem.queries))
    by_query: dict[int, list[Row]] = {}
    for row in found.rows:
        by_query.setdefault(row["query"], []).append(row)
    if is_by_distance:
        _add_missing_coverage(plan, shards, by_query)
    else:
        _add_pairings(run, plan, shards, by_query)
    if options.permutations:
        shuffle = _shuffle_distances if is_by_distance else _shuffle_similarities
        score = _target if is_by_distance else _similarity
        trials = shuffle(run, plan, shards, by_query, options.permutations, options.seed)
        _add_p_values(by_query, trials, options.permutations, score)
    return found


def compile_kernels(options: MatchOptions) -> None:
    if options.score == "distance":
        tasks.compile_kernels()
    similarity_tasks.compile_kernels(with_pairing=options.score != "distance")


def _plan(run: Run, problem: MatchProblem) -> Plan:
    options = problem.options
    index = problem.index
    manifest = problem.index.manifest
    run.executor.check_readable(index.work, "index.json")
    with run.during("read"):
        queries = run.work.write_table("queries", graphs_table(problem.queries, problem.naming.groups))
        scoring = tasks.save_scoring(run.work, problem.scoring)
        naming = run.work.write_table("naming", problem.naming.to_table()) if problem.has_synonyms else None
    rules = Rules(manifest.fragment_size, manifest.d_max, min(options.max_pair_distance, APART // 8))
    # The fragments are filed under the groups that the labels have without synonyms.
    route = "scan" if naming else options.route
    return Plan(index.work, run.work, queries, scoring, naming, rules, route, options.top, options.budget)


def _find_matches(run: Run, plan: Plan, ranking: _GraphRanking, shards: list[Shard], n_queries: int) -> Matches:
    groups = batches(n_queries, _QUERIES_PER_TASK)
    work = [
        partial(ranking.task, plan, number, shard, batch) for batch in groups for number, shard in enumerate(shards)
    ]
    results = run.in_waves(ranking.step, "Comparing the queries with the index", ShardMatches, work)
    found = Matches(plan, [], [])
    for index in range(len(groups)):
        by_shard = results[index * len(shards) : (index + 1) * len(shards)]
        found.counts.extend(
            QueryCounts(*totals)
            for totals in np.sum([list(map(astuple, one.counts)) for one in by_shard], axis=0).tolist()
        )
        table = pa.concat_tables(
            [ranking.schema.empty_table(), *(run.work.read_table(result.part) for result in by_shard if result.part)],
            promote_options="permissive",
        )
        table = table.sort_by([("query", "ascending"), *ranking.order])
        queries = table["query"].to_numpy()
        ranks = np.arange(len(queries)) - np.searchsorted(queries, queries) + 1
        found.rows.extend(table.append_column("rank", pa.array(ranks)).filter(ranks <= plan.top).to_pylist())
    return found


def _in_shard(rows: list[Row], shard: int) -> list[Row]:
    return [row for row in rows if row["shard"] == shard]


def _add_missing_coverage(plan: Plan, shards: list[Shard], by_query: dict[int, list[Row]]) -> None:
    """The first release's checkpoints lack the columns of the similarity."""
    for number, shard in enumerate(shards):
        for query, query_rows in by_query.items():
            if rows := [row for row in _in_shard(query_rows, number) if row["similarity"] is None]:
                pairs = NodePairs(plan.asked(query), plan.graphs(shard))
                for row, more in zip(
                    rows, pairs.coverage(np.array([row["number"] for row in rows])).rows(), strict=True
                ):
                    row.update(more)


def _add_pairings(run: Run, plan: Plan, shards: list[Shard], by_query: dict[int, list[Row]]) -> None:
    work = []
    rows = []
    for number, shard in enumerate(shards):
        in_shard = [
            (query, listed) for query, query_rows in by_query.items() if (listed := _in_shard(query_rows, number))
        ]
        rows += [row for _, listed in in_shard for row in listed]
        for batch in batches(len(in_shard), _QUERIES_PER_TASK):
            asked = [ListedGraphs(in_shard[index][0], [row["number"] for row in in_shard[index][1]]) for index in batch]
            work.append(partial(similarity_tasks.pair_graphs, plan, number, shard, asked))
    parts = run.in_waves(f"paired-{plan.budget}", "Pairing the nodes of the best matches", str, work)
    for row, more in zip(rows, (more for part in parts for more in run.work.read_table(part).to_pylist()), strict=True):
        row.update(more)


def _shuffle_distances(
    run: Run, plan: Plan, shards: list[Shard], by_query: dict[int, list[Row]], permutations: int, seed: int
) -> list[_Trial]:
    jobs = []
    work = []
    for query, query_rows in by_query.items():
        floor = min(map(_target, query_rows))
        for number, shard in enumerate(shards):
            listed = _in_shard(query_rows, number)
            graphs = [(row["number"], _target(row)) for row in listed]
            for chunk in batches(permutations, _PERMUTATIONS_PER_TASK):
                jobs.append((query, chunk, listed))
                work.append(partial(tasks.match_shuffled, plan, shard, query, graphs, floor, seed, chunk))
    results = run.in_waves(f"permutations-{plan.budget}", "Matching shuffled graphs for the p-values", NullScores, work)
    return [_Trial(*job, result) for job, result in zip(jobs, results, strict=True)]


def _shuffle_similarities(
    run: Run, plan: Plan, shards: list[Shard], by_query: dict[int, list[Row]], permutations: int, seed: int
) -> list[_Trial]:
    jobs = []
    work = []
    queries = list(by_query)
    for number, shard in enumerate(shards):
        per_task = _SHUFFLED_EDGES_PER_TASK // max(1, int(plan.graphs(shard).n_edges.sum()))
        for batch in batches(len(queries), _QUERIES_PER_SHUFFLE):
            listed = {queries[index]: _in_shard(by_query[queries[index]], number) for index in batch}
            tested = [
                ObservedSimilarities(
                    query, {row["number"]: _similarity(row) for row in rows}, _similarity(by_query[query][-1])
                )
                for query, rows in listed.items()
            ]
            for chunk in batches(permutations, min(max(1, per_task), _PERMUTATIONS_PER_TASK)):
                jobs += [(query, chunk, rows) for query, rows in listed.items()]
                work.append(partial(similarity_tasks.rank_shuffled, plan, shard, tested, seed, chunk))
    results = run.in_waves("permutations", "Matching shuffled graphs for the p-values", list[NullScores], work)
    return [_Trial(*job, outcome) for job, outcome in zip(jobs, chain.from_iterable(results), strict=True)]


def _add_p_values(
    by_query: dict[int, list[Row]], trials: list[_Trial], permutations: int, score: Callable[[Row], float]
) -> None:
    """Each match against shuffled copies of its own graph, and against the best in each shuffled database."""
    best: dict[int, dict[int, float]] = {query: {} for query in by_query}
    for trial in trials:
        for permutation, value in zip(trial.permutations, trial.outcome.best, strict=True):
            best[trial.query][permutation] = max(value, best[trial.query].get(permutation, value))
        for row, reached in zip(trial.rows, trial.outcome.reached, strict=True):
            row["reached"] = row.get("reached", 0) + reached
    for query, query_rows in by_query.items():
        maxima = np.array(list(best[query].values()))
        for row in query_rows:
            row["p_value"] = (1 + row["reached"]) / (1 + permutations)
            row["p_adjusted"] = (1 + int((maxima >= score(row)).sum())) / (1 + permutations)


def _target(row: Row) -> int:
    """The profit of a match that is at least as close. That is about distance alone, so pairs are not counted."""
    return int(row["profit"]) - len(row["query_nodes"])


def _similarity(row: Row) -> float:
    return float(row["similarity"])
