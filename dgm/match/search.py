"""Runs queries against shards as Dask tasks, keeps each query's best matches, and tests them by permutation."""

from collections import Counter
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from dgm.match.tasks import MATCHES, Plan, match_queries, match_shuffled
from dgm.runtime.batches import run_in_waves
from dgm.runtime.run import Run

_QUERIES_PER_TASK = 16
_PERMUTATIONS_PER_TASK = 25


def find_matches(
    run: Run, plan: Plan, shards: list[dict[str, Any]], n_queries: int
) -> tuple[list[dict[str, Any]], list[Counter[str]]]:
    """The matches by query, then by distance, size and graph name; and each query's counts."""
    batches = [range(n_queries)[first : first + _QUERIES_PER_TASK] for first in range(0, n_queries, _QUERIES_PER_TASK)]
    tasks = [
        partial(match_queries, plan, number, shard, batch) for batch in batches for number, shard in enumerate(shards)
    ]
    results = run_in_waves(run, f"matches-{plan.budget}", "Matching", tasks)
    rows: list[dict[str, Any]] = []
    counts: list[Counter[str]] = [Counter() for _ in range(n_queries)]
    for index, batch in enumerate(batches):
        own = results[index * len(shards) : (index + 1) * len(shards)]
        for result in own:
            for number, found in zip(batch, result["counts"], strict=True):
                counts[number].update(found)
        table = pa.concat_tables(
            [MATCHES.empty_table(), *(run.work.read_table(result["part"]) for result in own if result["part"])],
            promote_options="permissive",
        )
        table = table.sort_by([("query", "ascending"), ("profit", "descending"), ("graph", "ascending")])
        queries = table["query"].to_numpy()
        rows += table.filter(np.arange(len(queries)) - np.searchsorted(queries, queries) < plan.top).to_pylist()
    return rows, counts


def add_p_values(
    run: Run, plan: Plan, shards: list[dict[str, Any]], rows: list[dict[str, Any]], permutations: int, seed: int
) -> None:
    """Each match against shuffled copies of its own graph, and against the best in each shuffled database."""
    by_query: dict[int, list[dict[str, Any]]] = {}
    for row in rows:
        by_query.setdefault(row["query"], []).append(row)
    chunks = [
        range(permutations)[first : first + _PERMUTATIONS_PER_TASK]
        for first in range(0, permutations, _PERMUTATIONS_PER_TASK)
    ]
    jobs, tasks = [], []
    for query, own in by_query.items():
        floor = min(map(_target, own))
        for number, shard in enumerate(shards):
            listed = [row for row in own if row["shard"] == number]
            graphs = [(row["number"], _target(row)) for row in listed]
            for chunk in chunks:
                jobs.append((query, chunk, listed))
                tasks.append(partial(match_shuffled, plan, shard, query, graphs, floor, seed, chunk))
    best: dict[int, list[list[int]]] = {query: [[] for _ in range(permutations)] for query in by_query}
    for (query, chunk, listed_rows), result in zip(
        jobs, run_in_waves(run, f"permutations-{plan.budget}", "Permutations", tasks), strict=True
    ):
        for permutation, profit in zip(chunk, result["best"], strict=True):
            best[query][permutation].append(profit)
        for row, reached in zip(listed_rows, result["reached"], strict=True):
            row["reached"] = row.get("reached", 0) + reached
    for query, own in by_query.items():
        maxima = np.max(best[query], axis=1)
        for row in own:
            row["p_value"] = (1 + row["reached"]) / (1 + permutations)
            row["p_adjusted"] = (1 + int((maxima >= _target(row)).sum())) / (1 + permutations)


def _target(row: dict[str, Any]) -> int:
    """The profit of a match that is at least as close. That is about distance alone, so pairs are not counted."""
    return int(row["profit"]) - len(row["query_nodes"])
