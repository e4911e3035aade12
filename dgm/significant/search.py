"""The breadth-first search: one Dask graph a level, with the threshold tightened in between."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from dgm.runtime.run import Run
from dgm.significant import tasks
from dgm.significant.algorithms.tarone import Tally, Threshold, merge
from dgm.significant.algorithms.tree import UNLIMITED
from dgm.significant.tasks import Expansion, Level, Piece

DEFAULT_BUDGET = 10_000_000_000

#: About a third of a second. Smaller levels get one task a thread, down to _LEAST_TASK_WORK.
_TASK_WORK = 80_000_000
_LEAST_TASK_WORK = 400_000
_ROOT_WORK = 400
#: A level that is expected to cost this many times what is left of the budget is not even begun.
_HOPELESS = 3


@dataclass(frozen=True)
class Limits:
    max_nodes: int | None
    max_bp: int | None
    max_levels: int | None
    budget: int


@dataclass
class Search:
    """The committed levels, and whether the budget let the search end by itself."""

    threshold: Threshold
    levels: list[dict[str, Any]] = field(default_factory=list)
    complete: bool = True

    def total(self, key: str) -> int:
        return sum(level[key] for level in self.levels)


def search(run: Run, problem: str, n_blocks: int, threshold: Threshold, limits: Limits) -> Search:
    first = Level(
        run.work,
        problem,
        1,
        False,
        limits.max_nodes or UNLIMITED,
        limits.max_bp or UNLIMITED,
        threshold.bounds(),
        UNLIMITED,
    )
    run.warm_up(partial(tasks.warm_up, first))
    run.enter("search")
    found = Search(threshold)
    while not found.levels or found.levels[-1]["frontier"]:
        number = len(found.levels) + 1
        # Level 1 is the ordinary study of single variants, and always runs.
        allowance = limits.budget - found.total("work") if number > 1 else UNLIMITED
        level = replace(
            first, number=number, is_last=number == limits.max_levels, bounds=threshold.bounds(), allowance=allowance
        )
        outcome = _finish_level(run, level, found, n_blocks)
        if outcome is None:
            found.complete = False
            break
        manifest, tally = outcome
        threshold.add(tally)
        found.levels.append({**manifest, "k": threshold.k})
        if number > 1:
            run.work.remove(tasks.frontier_folder(number - 1))
            found.levels[-2]["frontier"] = []
    return found


def _finish_level(run: Run, level: Level, found: Search, n_blocks: int) -> tuple[dict[str, Any], Tally] | None:
    """A level's manifest and tally, from its commit or by running it. None if it does not fit in the budget."""
    above = found.levels[-1] if found.levels else None
    if above and above["next_work"] > _HOPELESS * level.allowance:
        return None
    step = f"level-{level.number:04}"
    if (manifest := run.work.committed(step)) is not None:
        fits = manifest["work"] <= level.allowance
        return (manifest, Tally(**run.work.read_arrays(manifest["tally"]))) if fits else None
    overrun = run.work.committed("overrun")
    if overrun and overrun["level"] == level.number and overrun["allowance"] >= level.allowance:
        return None

    work = 0

    def is_over_budget(_task: int, expansion: Expansion) -> bool:
        nonlocal work
        work += expansion.work
        return work > level.allowance

    ranges = _frontier_ranges(found.levels, run.executor.slots) if above else _root_ranges(n_blocks, run.executor.slots)
    title = f"Level {level.number}, k = {found.threshold.k:,}"
    jobs = [partial(tasks.expand_frontier, level, task, pieces) for task, pieces in enumerate(ranges)]
    expansions: list[Expansion] = run.executor.run(title, jobs, is_over_budget)
    if work > level.allowance:
        run.commit("overrun", {"level": level.number, "allowance": level.allowance})
        run.work.remove(tasks.frontier_folder(level.number))
        run.work.remove(tasks.hits_folder(level.number))
        return None
    tally = merge([expansion.tally for expansion in expansions])
    frontier = [part for expansion in expansions for part in expansion.frontier]
    manifest = {
        "level": level.number,
        "work": work,
        "visited": sum(expansion.visited for expansion in expansions),
        "states": sum(expansion.states for expansion in expansions),
        "top_score": max(expansion.top_score for expansion in expansions),
        "next_work": sum(sum(part["work"]) for part in frontier),
        "tally": run.work.write_arrays(f"tally-{level.number:04}", tally._asdict()),
        "frontier": frontier,
        "hits": [part for expansion in expansions for part in expansion.hits],
    }
    run.commit(step, manifest)
    return manifest, tally


def task_count(work: float, slots: int) -> int:
    """Enough tasks to keep every thread busy to the end, but none so small that overhead dominates."""
    full = math.ceil(work / _TASK_WORK / slots) * slots
    return max(1, min(full, int(work // _LEAST_TASK_WORK)))


def _root_ranges(n_blocks: int, slots: int) -> Iterator[list[Piece]]:
    # Closure sizes are unknown and very uneven, so level 1 is cut finer than the others.
    count = min(n_blocks // 2048 + 1, max(16 * slots, task_count(n_blocks * _ROOT_WORK, slots)))
    for task in range(count):
        yield [("", n_blocks * task // count, n_blocks * (task + 1) // count)]


def _frontier_ranges(levels: list[dict[str, Any]], slots: int) -> list[list[Piece]]:
    """Cut the last frontier into runs of rows with equal expected work. Heavy parts are split, light ones joined."""
    expected = levels[-1]["next_work"]
    correction = levels[-1]["work"] / levels[-2]["next_work"] if len(levels) > 1 else 1
    count = task_count(expected * min(max(correction, 0.25), 16), slots)
    ranges: dict[int, list[Piece]] = {}
    before = 0
    for part in levels[-1]["frontier"]:
        work, ends = np.array(part["work"], float), np.array([0, *part["ends"]])
        owners = ((before + np.cumsum(work) - work / 2) * count / expected).astype(int)
        cuts = [0, *(np.flatnonzero(np.diff(owners)) + 1), len(owners)]
        for start, stop in itertools.pairwise(cuts):
            ranges.setdefault(int(owners[start]), []).append((part["part"], int(ends[start]), int(ends[stop])))
        before += work.sum()
    return list(ranges.values())
