"""Runs queries against shards as Dask tasks, keeps each query's best matches, and tests them by permutation."""

from dataclasses import astuple, dataclass
from functools import partial
from itertools import chain

import numpy as np
import pyarrow as pa

from dgm.core.graph import text_array
from dgm.core.tasks import batches
from dgm.core.types import Row
from dgm.match.algorithms.fragments import APART
from dgm.match.algorithms.hits import Rules
from dgm.match.index.shards import Shard, graphs_table
from dgm.match.inputs import MatchProblem
from dgm.match.tasks import (
    MATCHES,
    Plan,
    QueryCounts,
    ShardMatches,
    Shuffled,
    compile_kernels,
    match_queries,
    match_shuffled,
    save_scoring,
)
from dgm.runtime.run import Run

_QUERIES_PER_TASK = 16
_PERMUTATIONS_PER_TASK = 25


@dataclass(frozen=True)
class Matches:
    plan: Plan
    #: Rows of MATCHES by query, then by distance, size and graph name; and each query's counts.
    rows: list[Row]
    counts: list[QueryCounts]


def search(run: Run, problem: MatchProblem) -> Matches:
    options, index, manifest = problem.options, problem.index, problem.index.manifest
    run.executor.check_readable(index.work, "index.json")
    with run.during("read"):
        groups = index.groups(text_array({label for each in problem.queries for label in chain(*each.labels)}))
        parts = (
            run.work.write_table("queries", graphs_table(problem.queries, groups)),
            save_scoring(run.work, problem.scoring),
        )
    rules = Rules(manifest.fragment_size, manifest.d_max, min(options.max_pair_distance, APART // 8))
    plan = Plan(index.work, run.work, *parts, rules, options.route, options.top, options.budget)
    run.warm_up(compile_kernels)
    found = _find_matches(run, plan, manifest.shards, len(problem.queries))
    if options.permutations:
        _add_p_values(run, plan, manifest.shards, found.rows, options.permutations, options.seed)
    return found


def _find_matches(run: Run, plan: Plan, shards: list[Shard], n_queries: int) -> Matches:
    groups = batches(n_queries, _QUERIES_PER_TASK)
    tasks = [
        partial(match_queries, plan, number, shard, batch) for batch in groups for number, shard in enumerate(shards)
    ]
    results, found = run.in_waves(f"matches-{plan.budget}", "Matching", ShardMatches, tasks), Matches(plan, [], [])
    for index in range(len(groups)):
        own = results[index * len(shards) : (index + 1) * len(shards)]
        found.counts.extend(
            QueryCounts(*each) for each in np.sum([list(map(astuple, one.counts)) for one in own], axis=0).tolist()
        )
        table = pa.concat_tables(
            [MATCHES.empty_table(), *(run.work.read_table(result.part) for result in own if result.part)],
            promote_options="permissive",
        )
        table = table.sort_by([("query", "ascending"), ("profit", "descending"), ("graph", "ascending")])
        queries = table["query"].to_numpy()
        found.rows.extend(
            table.filter(np.arange(len(queries)) - np.searchsorted(queries, queries) < plan.top).to_pylist()
        )
    return found


def _add_p_values(run: Run, plan: Plan, shards: list[Shard], rows: list[Row], permutations: int, seed: int) -> None:
    """Each match against shuffled copies of its own graph, and against the best in each shuffled database."""
    by_query: dict[int, list[Row]] = {}
    for row in rows:
        by_query.setdefault(row["query"], []).append(row)
    jobs, tasks = [], []
    for query, own in by_query.items():
        floor = min(map(_target, own))
        for number, shard in enumerate(shards):
            listed = [row for row in own if row["shard"] == number]
            graphs = [(row["number"], _target(row)) for row in listed]
            for chunk in batches(permutations, _PERMUTATIONS_PER_TASK):
                jobs.append((query, chunk, listed))
                tasks.append(partial(match_shuffled, plan, shard, query, graphs, floor, seed, chunk))
    best: dict[int, list[list[int]]] = {query: [[] for _ in range(permutations)] for query in by_query}
    results = run.in_waves(f"permutations-{plan.budget}", "Permutations", Shuffled, tasks)
    for (query, chunk, listed_rows), result in zip(jobs, results, strict=True):
        for permutation, profit in zip(chunk, result.best, strict=True):
            best[query][permutation].append(profit)
        for row, reached in zip(listed_rows, result.reached, strict=True):
            row["reached"] = row.get("reached", 0) + reached
    for query, own in by_query.items():
        maxima = np.max(best[query], axis=1)
        for row in own:
            row["p_value"] = (1 + row["reached"]) / (1 + permutations)
            row["p_adjusted"] = (1 + int((maxima >= _target(row)).sum())) / (1 + permutations)


def _target(row: Row) -> int:
    """The profit of a match that is at least as close. That is about distance alone, so pairs are not counted."""
    return int(row["profit"]) - len(row["query_nodes"])
