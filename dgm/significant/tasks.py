"""The task that expands a range of one frontier. It writes Parquet parts and returns counts."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal

import numpy as np

from dgm.core.tasks import batches, check_stop
from dgm.runtime.store import Store, load_once
from dgm.significant.algorithms import expand as kernel
from dgm.significant.algorithms.blocks import Blocks, past_limits
from dgm.significant.algorithms.mixed_test import MixedTest
from dgm.significant.algorithms.tarone import ScoreBounds, Tally, merge_tallies
from dgm.significant.algorithms.tree import UNLIMITED, ancestor_rows, new_walk, paths_at, with_more_room
from dgm.significant.mixed import load_models
from dgm.significant.packed import load_packed

PACE = kernel.Pace()
#: The patterns that the mixed test takes at once. It scores each that repeats among them only once.
_SCORED_BYTES = 1 << 24

#: (part, first row, end row). At level 1 there is no part, and the rows are blocks.
FrontierRange = tuple[str, int, int]


@dataclass(frozen=True)
class LevelPlan:
    """What all tasks of a level share."""

    store: Store
    packed: str
    max_nodes: int
    max_length: int
    bounds: ScoreBounds
    #: Level 0 is the single blocks whose closure is past the limits.
    number: int = 1
    is_last: bool = False
    #: A task gives up once it has done more work than this, since the level will be abandoned.
    allowance: int = UNLIMITED
    #: For the mixed test: each trait's null model, and a score that the family is known to reach.
    models: tuple[str, ...] = ()
    reached: float = math.inf
    #: What stands before the names of this walk's steps and folders.
    prefix: str = ""
    #: The least expected work between two places where the new frontier may be cut.
    segment_work: int = 0

    def folder(self, kind: Literal["frontier", "hits"], level: int | None = None) -> str:
        return f"{self.prefix}{kind}-{self.number if level is None else level:04}"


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
    #: Its place among the walk's models.
    trait: int = 0


@dataclass
class Expansion:
    tally: Tally
    work: int = 0
    visited: int = 0
    states: int = 0
    top_score: float = -1.0
    frontier: list[FrontierPart] = field(default_factory=list)
    hits: list[HitsPart] = field(default_factory=list)


def expand_frontier(level: LevelPlan, task: int, pieces: Sequence[FrontierRange]) -> Expansion:
    packed = load_once(load_packed, level.store, level.packed)
    blocks = packed.blocks if pieces else packed.outline
    labels = packed.labels
    screen, tests = load_once(load_models, level.store, level.models, packed.n_samples)
    # From SADDLEPOINT_FROM on, a p-value may be smaller than its statistic says.
    screen = screen._replace(floors=np.minimum(screen.floors, min(level.bounds.significant, level.reached)))
    stage = kernel.Stage(max(1, level.number), level.is_last or not level.number, not level.number)
    walk = new_walk(blocks, stage.level, level.max_nodes, level.max_length)
    pace = PACE._replace(segment_work=max(PACE.segment_work, level.segment_work))
    out = kernel.new_buffers(blocks, labels.design, screen, stage.level, labels.shuffled.shape[1], pace)
    counts = out.counts
    expansion = Expansion(Tally(np.zeros(0), np.zeros(0, np.int64), out.null_maxima))
    fixed = blocks, labels.design, labels.shuffled, screen, level.bounds, stage
    flush = partial(_flush, level, task, blocks, tests, out, expansion)
    for depths, added in _tries(level, blocks, pieces):
        counts[kernel.ROW] = 0
        while True:
            if not kernel.expand(*fixed, depths, added, walk, out):
                walk = with_more_room(walk)
            check_stop()
            if counts[kernel.DONE_WORK] > level.allowance:
                return Expansion(expansion.tally, int(counts[kernel.DONE_WORK]))
            if counts[[kernel.FRONTIER_ROWS, kernel.HIT_ROWS, kernel.LISTED]].max() >= PACE.part_rows:
                flush()
            if counts[kernel.ROW] == len(added):
                break
    flush()
    expansion.work = int(counts[kernel.DONE_WORK])
    expansion.visited = int(counts[kernel.VISITED])
    expansion.top_score = float(out.top_score[0])
    return expansion


def warm_up(level: LevelPlan) -> None:
    """With no rows, this compiles the kernels and leaves the patterns alone."""
    expand_frontier(replace(level, number=1), 0, [])


def _tries(
    level: LevelPlan, blocks: Blocks, pieces: Sequence[FrontierRange]
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    for part, start, stop in pieces or [("", 0, 0)]:
        if not part:
            roots = np.arange(start, stop, dtype=np.int32)
            roots = roots if level.number else past_limits(blocks, roots, level.max_nodes, level.max_length)
            yield np.ones(len(roots), np.int32), roots
            continue
        columns = level.store.read_columns(part)
        depths = columns["depth"]
        added = columns["block"]
        ancestors = ancestor_rows(depths, start)
        yield (
            np.concatenate([depths[ancestors], depths[start:stop]]),
            np.concatenate([added[ancestors], added[start:stop]]),
        )


def _flush(
    level: LevelPlan, task: int, blocks: Blocks, tests: list[MixedTest], out: kernel.Buffers, expansion: Expansion
) -> None:
    """Write the buffers as parts, and empty them."""
    counts = out.counts
    if rows := counts[kernel.FRONTIER_ROWS]:
        ends, work = out.segments[:, : counts[kernel.SEGMENTS]].tolist()
        if counts[kernel.OPEN_SEGMENT_WORK]:
            ends.append(int(rows))
            work.append(int(counts[kernel.OPEN_SEGMENT_WORK]))
        depths, added = out.frontier[:, :rows]
        prefix = f"{level.folder('frontier')}/{task}-{len(expansion.frontier)}"
        part = level.store.write_columns(prefix, {"depth": depths, "block": added})
        expansion.frontier.append(FrontierPart(part, ends, work))
        expansion.states += int(np.count_nonzero(depths == level.number))
    if rows := counts[kernel.HIT_ROWS]:
        depths, added = out.hits[:, :rows]
        is_leaf = depths == max(1, level.number)
        by_trait = _mixed_scores(blocks, tests, depths, added, out.hit_traits[:rows] * is_leaf)
        for trait, scores in enumerate(by_trait if tests else [np.where(is_leaf, out.hit_scores[:rows], -1.0)]):
            out.top_score[0] = max(out.top_score[0], best := float(scores.max()))
            if best >= level.bounds.significant:
                prefix = f"{level.folder('hits')}/{task}-{len(expansion.hits)}"
                part = level.store.write_columns(prefix, {"depth": depths, "block": added, "score": scores})
                expansion.hits.append(HitsPart(part, level.number, int(rows), best, trait))
    scores, repeats = np.unique(out.best_scores[: counts[kernel.LISTED]], return_counts=True)
    tally = Tally(np.append(scores, np.inf), np.append(repeats, counts[kernel.ALWAYS_TESTABLE]), out.null_maxima)
    expansion.tally = merge_tallies([expansion.tally, tally]) if len(expansion.tally.scores) else tally
    counts[kernel.LISTED :] = 0


def _mixed_scores(
    blocks: Blocks, tests: list[MixedTest], depths: np.ndarray, added: np.ndarray, passing: np.ndarray
) -> Iterator[np.ndarray]:
    """For each trait, the score of each row of a trie that has passed its screen, and -1 for the others."""
    rows = np.flatnonzero(passing)
    found = [list[np.ndarray]() for _ in tests]
    for cut in batches(len(rows), max(1, _SCORED_BYTES // (8 * blocks.patterns.shape[1]))):
        some = rows[cut.start : cut.stop]
        patterns = paths_at(blocks, depths, added, some)[1]
        for trait, test in enumerate(tests):
            found[trait].append(test.scores(patterns[passing[some] >> trait & 1 == 1]))
    for trait, own in enumerate(found):
        scores = np.full(len(depths), -1.0)
        scores[passing >> trait & 1 == 1] = np.concatenate([np.zeros(0), *own])
        yield scores
