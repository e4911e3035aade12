"""The task that expands a range of one frontier. It writes Parquet parts and returns counts."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal

import numpy as np

from dgm.association.contingency.labels import CaseLabels
from dgm.association.contingency.tarone import ScoreBounds, Tally, merge_tallies
from dgm.association.enumeration import expand as kernel
from dgm.association.enumeration.tree import UNLIMITED, ancestor_rows, new_walk, paths_at, with_more_room
from dgm.association.genotypes.blocks import Blocks, past_limits
from dgm.association.genotypes.packed import PackedStudy, load_packed
from dgm.association.mixed.fitting import load_models
from dgm.association.mixed.interface import ScoreTest
from dgm.association.mixed.screen import Screen
from dgm.core.tasks import batches, check_stop
from dgm.runtime.store import Store, load_once

BATCH_SIZES = kernel.BatchSizes()
#: The patterns that the mixed test takes at once. It scores each that repeats among them only once.
_SCORED_BYTES = 1 << 24

#: (part, first row, end row). At level 1 there is no part, and the rows are blocks.
FrontierRange = tuple[str, int, int]


@dataclass(frozen=True)
class LevelPlan:
    """What all tasks of a level share."""

    store: Store
    #: The part with the packed study.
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
        """Where the parts of that `kind` are, for this or another `level`."""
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
    """What one task did."""

    tally: Tally
    work: int = 0
    #: The subgraphs that it found, and those of them that the next level grows from.
    visited: int = 0
    states: int = 0
    top_score: float = -1.0
    frontier: list[FrontierPart] = field(default_factory=list)
    hits: list[HitsPart] = field(default_factory=list)


def expand_frontier(level: LevelPlan, task: int, pieces: Sequence[FrontierRange]) -> Expansion:
    """Task: find, count and test the children of some rows of the last frontier.

    Args:
        level: What all tasks of this level share.
        task: Its number, which names its parts.
        pieces: Its rows of the frontier.
    """
    packed = load_once(load_packed, level.store, level.packed)
    blocks = packed.blocks if pieces else packed.outline
    test, score_tests = _tests(level, packed)
    is_alone = level.number == 0
    stage = kernel.Stage(max(1, level.number), level.is_last or is_alone, is_alone)
    walk = new_walk(blocks, stage.level, level.max_nodes, level.max_length)
    sizes = BATCH_SIZES._replace(segment_work=max(BATCH_SIZES.segment_work, level.segment_work))
    out = kernel.new_buffers(blocks, test, stage.level, sizes)
    counts = out.counts
    expansion = Expansion(Tally(np.zeros(0), np.zeros(0, np.int64), out.null_maxima))
    flush = partial(_flush, level, task, blocks, score_tests, out, expansion)
    for depths, added in _tries(level, blocks, pieces):
        counts[kernel.ROW] = 0
        while True:
            if not kernel.expand(blocks, test, level.bounds, stage, depths, added, walk, out):
                walk = with_more_room(walk)
            check_stop()
            if counts[kernel.DONE_WORK] > level.allowance:
                return Expansion(expansion.tally, int(counts[kernel.DONE_WORK]))
            if counts[[kernel.FRONTIER_ROWS, kernel.HIT_ROWS, kernel.LISTED]].max() >= sizes.part_rows:
                flush()
            if counts[kernel.ROW] == len(added):
                break
    flush()
    expansion.work = int(counts[kernel.DONE_WORK])
    expansion.visited = int(counts[kernel.VISITED])
    expansion.top_score = float(out.top_score[0])
    return expansion


def warm_up(level: LevelPlan) -> None:
    """Expand no rows of a `level`, which compiles the kernels and leaves the patterns alone."""
    expand_frontier(replace(level, number=1), 0, [])


def _tests(level: LevelPlan, packed: PackedStudy) -> tuple[CaseLabels | Screen, list[ScoreTest]]:
    """The test that the kernels do, and for the mixed test each trait's full one."""
    if not level.models:
        return packed.cases, []
    screen, score_tests = load_once(load_models, level.store, level.models)
    # From SADDLEPOINT_FROM on, a p-value may be smaller than its statistic says.
    floor = min(level.bounds.significant, level.reached)
    return screen._replace(floors=np.minimum(screen.floors, floor)), score_tests


def _tries(
    level: LevelPlan, blocks: Blocks, pieces: Sequence[FrontierRange]
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The depths and the blocks of each piece, with its ancestors in front, so that it is a trie by itself."""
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
    level: LevelPlan, task: int, blocks: Blocks, score_tests: list[ScoreTest], out: kernel.Buffers, expansion: Expansion
) -> None:
    """Write the buffers as parts, and empty them."""
    counts = out.counts
    if counts[kernel.FRONTIER_ROWS]:
        _write_frontier(level, task, out, expansion)
    if counts[kernel.HIT_ROWS]:
        _write_hits(level, task, blocks, score_tests, out, expansion)
    scores, repeats = np.unique(out.best_scores[: counts[kernel.LISTED]], return_counts=True)
    tally = Tally(np.append(scores, np.inf), np.append(repeats, counts[kernel.ALWAYS_TESTABLE]), out.null_maxima)
    expansion.tally = merge_tallies([expansion.tally, tally]) if len(expansion.tally.scores) else tally
    counts[kernel.LISTED :] = 0


def _write_frontier(level: LevelPlan, task: int, out: kernel.Buffers, expansion: Expansion) -> None:
    n_rows = int(out.counts[kernel.FRONTIER_ROWS])
    ends, work = out.segments[:, : out.counts[kernel.SEGMENTS]].tolist()
    if open_work := int(out.counts[kernel.OPEN_SEGMENT_WORK]):
        ends.append(n_rows)
        work.append(open_work)
    depths, added = out.frontier[:, :n_rows]
    prefix = f"{level.folder('frontier')}/{task}-{len(expansion.frontier)}"
    part = level.store.write_columns(prefix, {"depth": depths, "block": added})
    expansion.frontier.append(FrontierPart(part, ends, work))
    expansion.states += int(np.count_nonzero(depths == level.number))


def _write_hits(
    level: LevelPlan, task: int, blocks: Blocks, score_tests: list[ScoreTest], out: kernel.Buffers, expansion: Expansion
) -> None:
    """A part for each trait that has a hit. The trie's inner rows get the score -1."""
    n_rows = int(out.counts[kernel.HIT_ROWS])
    depths, added = out.hits[:, :n_rows]
    is_leaf = depths == max(1, level.number)
    by_trait: Iterable[np.ndarray]
    if score_tests:
        by_trait = _mixed_scores(blocks, score_tests, depths, added, out.hit_traits[:n_rows] * is_leaf)
    else:
        by_trait = [np.where(is_leaf, out.hit_scores[:n_rows], -1.0)]
    for trait, scores in enumerate(by_trait):
        best = float(scores.max())
        out.top_score[0] = max(out.top_score[0], best)
        if best >= level.bounds.significant:
            prefix = f"{level.folder('hits')}/{task}-{len(expansion.hits)}"
            part = level.store.write_columns(prefix, {"depth": depths, "block": added, "score": scores})
            expansion.hits.append(HitsPart(part, level.number, n_rows, best, trait))


def _mixed_scores(
    blocks: Blocks, score_tests: list[ScoreTest], depths: np.ndarray, added: np.ndarray, passing: np.ndarray
) -> Iterator[np.ndarray]:
    """For each trait, the score of each row of a trie whose bit is set in `passing`, and -1 for the others."""
    rows = np.flatnonzero(passing)
    found = [[np.zeros(0)] for _ in score_tests]
    for batch in batches(len(rows), max(1, _SCORED_BYTES // (8 * blocks.patterns.shape[1]))):
        batch_rows = rows[batch.start : batch.stop]
        _, patterns = paths_at(blocks, depths, added, batch_rows)
        for trait, test in enumerate(score_tests):
            found[trait].append(test.scores(patterns[passing[batch_rows] >> trait & 1 == 1]))
    for trait, pieces in enumerate(found):
        scores = np.full(len(depths), -1.0)
        scores[passing >> trait & 1 == 1] = np.concatenate(pieces)
        yield scores
