"""The breadth-first walk over the family: one Dask graph a level, with the threshold tightened in between."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from dgm.association.contingency.tarone import ScoreBounds, Tally, Threshold, merge_tallies
from dgm.association.enumeration import tasks
from dgm.association.enumeration.tasks import Expansion, FrontierPart, FrontierRange, HitsPart, LevelPlan
from dgm.association.enumeration.tree import UNLIMITED
from dgm.association.genotypes.packed import PackedStudy, load_packed
from dgm.association.task_sizes import slowdown, task_count
from dgm.runtime.run import Run
from dgm.runtime.store import load_once

_ROOT_WORK = 400
#: The driver handles every place where a frontier may be cut, so larger tasks mark no more of them.
_SEGMENTS_PER_TASK = 200
#: A level that is expected to cost this many times what is left of the budget is not even begun.
_HOPELESS = 3


@dataclass(frozen=True)
class Level:
    """A committed level."""

    level: int
    work: int
    #: Its subgraphs, and those of them that the next level grows from.
    visited: int
    states: int
    top_score: float
    #: What the next level is expected to cost.
    next_work: int
    tally: str
    frontier: list[FrontierPart]
    hits: list[HitsPart]


@dataclass
class Levels:
    """The levels that were searched, Tarone's k after each, and whether the budget let the search end by itself."""

    threshold: Threshold
    #: Level 0, if it was asked for, and the levels from 1.
    alone: list[Level] = field(default_factory=list)
    done: list[Level] = field(default_factory=list)
    k_values: list[int] = field(default_factory=list)
    complete: bool = True

    @property
    def every(self) -> list[Level]:
        return self.alone + self.done

    @property
    def work(self) -> int:
        return sum(level.work for level in self.every)

    def hit_parts(self, trait: int = 0, node_score: float | None = None) -> list[HitsPart]:
        """The parts that hold a hit at the final threshold.

        Args:
            trait: A place among the walk's models.
            node_score: The least significant score of single nodes, if they have their own.
        """
        score = self.threshold.bounds().significant
        node_score = score if node_score is None else node_score
        parts = [part for level in self.every for part in level.hits if part.trait == trait]
        return [part for part in parts if part.score >= (node_score if part.level <= 1 else score)]


def walk_family(
    run: Run,
    first: LevelPlan,
    threshold: Threshold,
    budget: int,
    *,
    all_nodes: bool,
    max_levels: int | None = None,
    purpose: str = "",
    node_bounds: ScoreBounds | None = None,
) -> Levels:
    """Test every subgraph of the family. Levels 0 and 1 are the ordinary study of single variants, and always run.

    Args:
        run: Each level is a step of it.
        first: The plan of level 1, from which the others follow.
        threshold: It is tightened after each level.
        budget: The most work. The walk ends at the last whole level within it.
        all_nodes: Whether to do level 0, the single blocks whose closure is past the size limits.
        max_levels: The last level to do.
        purpose: What progress says of the walk, if a run has several.
        node_bounds: If single nodes have a threshold of their own. They then do not count towards the other.
    """
    found = Levels(threshold)
    packed = load_once(load_packed, run.work, first.packed)
    run.warm_up(partial(tasks.warm_up, first))
    has_limits = min(first.max_nodes, first.max_length) < UNLIMITED
    for number in itertools.count(0 if all_nodes and has_limits else 1):
        allowance = budget - found.work if number > 1 else UNLIMITED
        own_bounds = node_bounds if number <= 1 else None
        bounds = own_bounds or threshold.bounds()
        plan = replace(first, number=number, is_last=number == max_levels, bounds=bounds, allowance=allowance)
        if (outcome := _finish_level(run, plan, found, packed, purpose)) is None:
            found.complete = False
            break
        level, tally = outcome
        if not own_bounds:
            threshold.add(tally)
        if number == 0:
            found.alone.append(level)
            continue
        found.done.append(level)
        found.k_values.append(threshold.k)
        if number > 1:
            run.work.remove(plan.folder("frontier", number - 1))
        if not level.frontier:
            break
    return found


def _title(number: int, found: Levels, purpose: str) -> str:
    """Dask's dashboard takes what stands before the first comma for the name of the stage."""
    stage = f"Testing subgraphs at level {number}" if number else "Testing single nodes"
    tested = sum(level.visited for level in found.every)
    return ", ".join(filter(None, [stage, purpose, f"{tested:,} tested so far" if tested else ""]))


@dataclass(frozen=True)
class _Overrun:
    """A level that was abandoned, and the work that it was allowed."""

    level: int
    allowance: int


def _finish_level(
    run: Run, plan: LevelPlan, found: Levels, packed: PackedStudy, purpose: str
) -> tuple[Level, Tally] | None:
    """A level and its tally, from its commit or by running it. None if it does not fit in the budget."""
    if found.done and found.done[-1].next_work > _HOPELESS * plan.allowance:
        return None
    step = f"{plan.prefix}level-{plan.number:04}"
    if (level := run.work.committed(step, Level)) is not None:
        return (level, Tally(**run.work.read_arrays(level.tally))) if level.work <= plan.allowance else None
    overrun = run.work.committed(f"{plan.prefix}overrun", _Overrun)
    if overrun and overrun.level == plan.number and overrun.allowance >= plan.allowance:
        return None
    work = 0
    slots = run.executor.slots

    def is_over_budget(_task: int, expansion: Expansion) -> bool:
        nonlocal work
        work += expansion.work
        return work > plan.allowance

    if found.done:
        ranges = _frontier_ranges(found.done, slots, packed.n_words)
        plan = replace(plan, segment_work=found.done[-1].next_work // (_SEGMENTS_PER_TASK * len(ranges)))
    else:
        ranges = list(_root_ranges(packed.n_blocks, slots))
    jobs = [partial(tasks.expand_frontier, plan, task, pieces) for task, pieces in enumerate(ranges)]
    title = _title(plan.number, found, purpose)
    expansions = list(filter(None, run.executor.run_until(title, jobs, is_over_budget)))
    if work > plan.allowance:
        run.commit(f"{plan.prefix}overrun", _Overrun(plan.number, plan.allowance))
        run.work.remove(plan.folder("frontier"))
        run.work.remove(plan.folder("hits"))
        return None
    tally = merge_tallies([expansion.tally for expansion in expansions])
    frontier = [part for expansion in expansions for part in expansion.frontier]
    level = Level(
        plan.number,
        work,
        visited=sum(expansion.visited for expansion in expansions),
        states=sum(expansion.states for expansion in expansions),
        top_score=max(expansion.top_score for expansion in expansions),
        next_work=sum(sum(part.work) for part in frontier),
        tally=run.work.write_arrays(f"{plan.prefix}tally-{plan.number:04}", tally._asdict()),
        frontier=frontier,
        hits=[part for expansion in expansions for part in expansion.hits],
    )
    run.commit(step, level)
    return level, tally


def _root_ranges(n_blocks: int, slots: int) -> Iterator[list[FrontierRange]]:
    # Closure sizes are unknown and very uneven, so level 1 is cut finer than the others.
    for_balance = min(16 * slots, 256 + 2 * slots)
    count = min(n_blocks // 2048 + 1, max(for_balance, task_count(n_blocks * _ROOT_WORK, slots)))
    for task in range(count):
        yield [("", n_blocks * task // count, n_blocks * (task + 1) // count)]


def _frontier_ranges(levels: list[Level], slots: int, n_words: int) -> list[list[FrontierRange]]:
    """Cut the last frontier into runs of rows with equal expected work. Heavy parts are split, light ones joined."""
    expected = levels[-1].next_work
    correction = levels[-1].work / levels[-2].next_work if len(levels) > 1 else 1
    count = task_count(expected * min(max(correction, 0.25), 16) * slowdown(n_words), slots)
    ranges: dict[int, list[FrontierRange]] = {}
    before = 0
    for part in levels[-1].frontier:
        work = np.array(part.work, float)
        ends = np.array([0, *part.ends])
        task_of_segment = ((before + np.cumsum(work) - work / 2) * count / expected).astype(int)
        cuts = [0, *(np.flatnonzero(np.diff(task_of_segment)) + 1), len(task_of_segment)]
        for start, stop in itertools.pairwise(cuts):
            ranges.setdefault(int(task_of_segment[start]), []).append((part.part, int(ends[start]), int(ends[stop])))
        before += work.sum()
    return list(ranges.values())
