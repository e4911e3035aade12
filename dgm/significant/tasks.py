"""The task that expands a range of one frontier. It writes Parquet parts and returns counts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from dgm.core.tasks import check_stop
from dgm.runtime.store import Store, load_once
from dgm.significant.algorithms import expand as kernel
from dgm.significant.algorithms.tarone import ScoreBounds, Tally, merge_tallies
from dgm.significant.algorithms.tree import ancestor_rows, new_walk, with_more_room
from dgm.significant.packed import load_packed

PACE = kernel.Pace()

#: (part, first row, end row). At level 1 there is no part, and the rows are blocks.
FrontierRange = tuple[str, int, int]


@dataclass(frozen=True)
class LevelPlan:
    """What all tasks of a level share."""

    store: Store
    packed: str
    number: int
    is_last: bool
    max_nodes: int
    max_length: int
    bounds: ScoreBounds
    #: A task gives up once it has done more work than this, since the level will be abandoned.
    allowance: int


@dataclass(frozen=True)
class FrontierPart:
    part: str
    #: The rows at which its segments end, and their expected work.
    ends: list[int]
    work: list[int]


@dataclass(frozen=True)
class HitsPart:
    part: str
    level: int
    rows: int
    #: The best in it.
    score: float


@dataclass
class Expansion:
    tally: Tally
    work: int = 0
    visited: int = 0
    states: int = 0
    top_score: float = -1.0
    frontier: list[FrontierPart] = field(default_factory=list)
    hits: list[HitsPart] = field(default_factory=list)


def frontier_folder(level: int) -> str:
    return f"frontier-{level:04}"


def hits_folder(level: int) -> str:
    return f"hits-{level:04}"


def expand_frontier(level: LevelPlan, task: int, pieces: Sequence[FrontierRange]) -> Expansion:
    packed = load_once(load_packed, level.store, level.packed)
    walk = new_walk(packed.blocks, level.number, level.max_nodes, level.max_length)
    out = kernel.new_buffers(packed.blocks, packed.design, level.number, packed.shuffled.shape[1], PACE)
    counts = out.counts
    expansion = Expansion(Tally(np.zeros(0), np.zeros(0, np.int64), out.null_maxima))
    fixed = packed.blocks, packed.design, packed.shuffled, level.bounds, level.number, level.is_last
    for depths, added in _tries(level.store, pieces):
        counts[kernel.ROW] = 0
        while True:
            if not kernel.expand(*fixed, depths, added, walk, out):
                walk = with_more_room(walk)
            check_stop()
            if counts[kernel.DONE_WORK] > level.allowance:
                return Expansion(expansion.tally, int(counts[kernel.DONE_WORK]))
            if counts[[kernel.FRONTIER_ROWS, kernel.HIT_ROWS, kernel.LISTED]].max() >= PACE.part_rows:
                _flush(level, task, out, expansion)
            if counts[kernel.ROW] == len(added):
                break
    _flush(level, task, out, expansion)
    expansion.work, expansion.visited = int(counts[kernel.DONE_WORK]), int(counts[kernel.VISITED])
    expansion.top_score = float(out.top_score[0])
    return expansion


def warm_up(level: LevelPlan) -> None:
    expand_frontier(level, 0, [("", 0, 0)])


def _tries(store: Store, pieces: Sequence[FrontierRange]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    for part, start, stop in pieces:
        if not part:
            yield np.ones(stop - start, np.int32), np.arange(start, stop, dtype=np.int32)
            continue
        columns = store.read_columns(part)
        depths, added = columns["depth"], columns["block"]
        ancestors = ancestor_rows(depths, start)
        yield (
            np.concatenate([depths[ancestors], depths[start:stop]]),
            np.concatenate([added[ancestors], added[start:stop]]),
        )


def _flush(level: LevelPlan, task: int, out: kernel.Buffers, expansion: Expansion) -> None:
    """Write the buffers as parts, and empty them."""
    counts = out.counts
    if rows := counts[kernel.FRONTIER_ROWS]:
        ends, work = out.segments[:, : counts[kernel.SEGMENTS]].tolist()
        if counts[kernel.OPEN_SEGMENT_WORK]:
            ends.append(int(rows))
            work.append(int(counts[kernel.OPEN_SEGMENT_WORK]))
        depths, added = out.frontier[:, :rows]
        prefix = f"{frontier_folder(level.number)}/{task}-{len(expansion.frontier)}"
        part = level.store.write_table(prefix, {"depth": depths, "block": added})
        expansion.frontier.append(FrontierPart(part, ends, work))
        expansion.states += int(np.count_nonzero(depths == level.number))
    if rows := counts[kernel.HIT_ROWS]:
        depths, added = out.hits[:, :rows]
        scores = np.where(depths == level.number, out.hit_scores[:rows], -1.0)
        prefix = f"{hits_folder(level.number)}/{task}-{len(expansion.hits)}"
        part = level.store.write_table(prefix, {"depth": depths, "block": added, "score": scores})
        expansion.hits.append(HitsPart(part, level.number, int(rows), float(scores.max())))
    scores, repeats = np.unique(out.best_scores[: counts[kernel.LISTED]], return_counts=True)
    tally = Tally(np.append(scores, np.inf), np.append(repeats, counts[kernel.ALWAYS_TESTABLE]), out.null_maxima)
    expansion.tally = merge_tallies([expansion.tally, tally]) if len(expansion.tally.scores) else tally
    counts[kernel.LISTED :] = 0
