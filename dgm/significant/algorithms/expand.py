"""One level of the search: from frontier rows to their children, tested and counted."""

from typing import NamedTuple

import numpy as np

from dgm.core.bits import common_size
from dgm.core.jit import inline_kernel, lean_kernel, private_zeros
from dgm.significant.algorithms import scores
from dgm.significant.algorithms.blocks import Blocks
from dgm.significant.algorithms.scores import Design
from dgm.significant.algorithms.screen import Screen, extend_sums, passing_traits
from dgm.significant.algorithms.tarone import ScoreBounds
from dgm.significant.algorithms.tree import (
    BANNED_END,
    BLOCK,
    CANDIDATES_END,
    REPLAYED,
    SIZE,
    WORK,
    Walk,
    close,
    extend_pattern,
    follow,
    key_block,
    key_carriers,
    replay,
    sort_key,
)

# Work is counted in blocks looked at, plus these charges. The replay of ancestors is not counted, because it
# depends on where the frontier was cut into tasks.
CANDIDATE_WORK = 8
SUBGRAPH_WORK = 60


class Pace(NamedTuple):
    """How work is portioned. None of it changes an answer."""

    #: A frontier may be cut between tasks after about this much expected work.
    segment_work: int = 250_000
    #: The kernel returns after this much work, so that its caller can stop it.
    slice_work: int = 50_000_000
    #: An output is written as a part once it has this many rows.
    part_rows: int = 1 << 20


# The cells of Buffers.counts. *_WRITTEN is the depth down to which the current path is already in that trie,
# and SUMMED that down to which it has the screen's sums.
(ROW, DONE_WORK, VISITED, LISTED, ALWAYS_TESTABLE, FRONTIER_ROWS, FRONTIER_WRITTEN) = range(7)
(HIT_ROWS, HIT_WRITTEN, SEGMENTS, OPEN_SEGMENT_WORK, SUMMED, UNCHARGED_WORK) = range(7, 13)
# The rows of a trie, and of Buffers.segments: the frontier row at which each ends, and its expected work.
_DEPTHS, _BLOCKS = range(2)
_SEGMENT_END, _SEGMENT_WORK = range(2)


class Stage(NamedTuple):
    level: int
    is_last: bool
    #: Whether the blocks of level 1 are tested as they are: without their closure, and whatever its size.
    is_alone: bool


class Buffers(NamedTuple):
    pace: Pace
    counts: np.ndarray
    #: The best score that any subgraph had.
    top_score: np.ndarray
    #: The best possible scores of testable subgraphs, bar those that are always testable.
    best_scores: np.ndarray
    frontier: np.ndarray
    hits: np.ndarray
    #: By row of `hits`: its score, or under the screen the traits that it has passed for.
    hit_scores: np.ndarray
    hit_traits: np.ndarray
    segments: np.ndarray
    null_maxima: np.ndarray
    null_counts: np.ndarray
    scratch: np.ndarray
    #: The screen's sums, with a row for each depth.
    sums: np.ndarray


def new_buffers(blocks: Blocks, design: Design, screen: Screen, level: int, permutations: int, pace: Pace) -> Buffers:
    # One state can overshoot a full part by all of its children. Untouched pages cost no memory.
    rows = pace.part_rows + len(blocks.sizes) + level
    top_score = private_zeros(1)
    top_score[0] = -1
    return Buffers(
        pace,
        private_zeros(UNCHARGED_WORK + 1, np.int64),
        top_score,
        np.empty(rows),
        np.empty((2, rows), np.int32),
        np.empty((2, rows), np.int32),
        np.empty(rows),
        np.empty(rows, np.int64),
        np.empty((2, rows), np.int64),
        np.full(permutations, -1.0),
        np.empty(permutations, np.int64),
        scores.scratch_for(design),
        private_zeros((level + 1, screen.rows.shape[1]), np.int32),
    )


@inline_kernel
def _is_full(out: Buffers) -> bool:
    """Whether a buffer is ready to be written as a part."""
    return bool(max(out.counts[FRONTIER_ROWS], out.counts[HIT_ROWS], out.counts[LISTED]) >= out.pace.part_rows)


@lean_kernel
def expand(
    blocks: Blocks,
    design: Design,
    shuffled: np.ndarray,
    screen: Screen,
    bounds: ScoreBounds,
    stage: Stage,
    depths: np.ndarray,
    added: np.ndarray,
    walk: Walk,
    out: Buffers,
) -> bool:
    """Find the subgraphs of a level from row counts[ROW] on, until the rows or a slice end, or the output is full.

    The rows are a trie of the level above; for level 1 they are the root's candidates. False if the walk needs room.
    """
    counts, frames, level = out.counts, walk.frames, stage.level
    pause = counts[DONE_WORK] + counts[UNCHARGED_WORK] + out.pace.slice_work
    while counts[ROW] < len(added) and counts[DONE_WORK] + counts[UNCHARGED_WORK] < pause and not _is_full(out):
        depth, block = depths[counts[ROW]], added[counts[ROW]]
        first, last = 0, 1
        if level > 1:
            follow(walk, depth, block)
            if depth < level - 1:
                counts[ROW] += 1
                continue
            counts[FRONTIER_WRITTEN] = min(counts[FRONTIER_WRITTEN], walk.state[REPLAYED])
            counts[HIT_WRITTEN] = min(counts[HIT_WRITTEN], walk.state[REPLAYED])
            counts[SUMMED] = min(counts[SUMMED], walk.state[REPLAYED])
            if not replay(blocks, walk):
                return False
            counts[DONE_WORK] += frames[depth, WORK]
            first, last = frames[depth - 1, CANDIDATES_END], frames[depth, CANDIDATES_END]
        for position in range(first, last):
            key = walk.candidates[position] if level > 1 else sort_key(blocks.carriers[block], block)
            _try_child(blocks, design, shuffled, screen, bounds, stage, key, position, walk, out)
        counts[ROW] += 1
    return True


@inline_kernel
def _try_child(
    blocks: Blocks,
    design: Design,
    shuffled: np.ndarray,
    screen: Screen,
    bounds: ScoreBounds,
    stage: Stage,
    key: int,
    position: int,
    walk: Walk,
    out: Buffers,
) -> None:
    """Close one candidate. If that gives a useful child, test it and put it on the frontier."""
    counts, frames, scratch = out.counts, walk.frames, out.scratch
    level, block, carriers = stage.level, key_block(key), key_carriers(key)
    counts[DONE_WORK] += CANDIDATE_WORK
    if frames[level - 1, SIZE] + blocks.sizes[block] > walk.max_nodes and not stage.is_alone:
        return
    # The pattern is known before the closure, which is the costly part, so pruning comes first.
    if len(screen.units):
        extend_pattern(blocks, walk, level, block)
        best = np.inf
    elif len(design.best_by_carriers):
        if design.envelope_by_carriers[carriers] < bounds.useful:
            return
        extend_pattern(blocks, walk, level, block)
        scratch[scores.CARRIED, 0], best = carriers, design.best_by_carriers[carriers]
    else:
        extend_pattern(blocks, walk, level, block)
        scores.count_carriers(design, walk.patterns, level, scratch)
        best = scores.best_score(design, scratch)
        counts[DONE_WORK] += 2 * len(design.totals)
        if best < bounds.useful and scores.envelope(design, scratch) < bounds.useful:
            return
    if stage.is_alone:
        frames[level, BLOCK] = block
    else:
        is_child = close(blocks, walk, level, key, position, False)
        counts[DONE_WORK] += frames[level, WORK]
        if not is_child:
            return
    counts[VISITED] += 1
    counts[DONE_WORK] += SUBGRAPH_WORK
    if len(screen.units):
        _screen(screen, level, carriers, walk, out)
    elif best >= bounds.useful:
        _test(design, shuffled, bounds, level, best, walk, out)

    n_candidates = frames[level, CANDIDATES_END] - frames[level - 1, CANDIDATES_END]
    if n_candidates and not stage.is_last and frames[level, SIZE] < walk.max_nodes:
        counts[FRONTIER_ROWS] = _append_path(
            out.frontier, counts[FRONTIER_ROWS], counts[FRONTIER_WRITTEN], level, frames
        )
        counts[FRONTIER_WRITTEN] = level - 1
        each = CANDIDATE_WORK + SUBGRAPH_WORK // 2 + (frames[level, BANNED_END] + n_candidates) // 2
        counts[OPEN_SEGMENT_WORK] += frames[level, WORK] + n_candidates * each
        if counts[OPEN_SEGMENT_WORK] >= out.pace.segment_work:
            _end_segment(out)


@inline_kernel
def _test(
    design: Design, shuffled: np.ndarray, bounds: ScoreBounds, level: int, best: float, walk: Walk, out: Buffers
) -> None:
    """Count the walk's subgraph as testable, score it, and keep it if it may be significant."""
    counts, scratch = out.counts, out.scratch
    if best >= bounds.always_testable:
        counts[ALWAYS_TESTABLE] += 1
    else:
        out.best_scores[counts[LISTED]] = best
        counts[LISTED] += 1
    mean, variance = scores.moments(design, scratch)
    case_carriers = common_size(walk.patterns, level, design.cases, 0)
    floor = min(bounds.significant, out.top_score[0])
    score = scores.score_if_above(design, scratch, case_carriers, mean, variance, floor)
    out.top_score[0] = max(out.top_score[0], score)
    if score >= bounds.significant:
        counts[HIT_ROWS] = _append_path(out.hits, counts[HIT_ROWS], counts[HIT_WRITTEN], level, walk.frames)
        counts[HIT_WRITTEN], out.hit_scores[counts[HIT_ROWS] - 1] = level - 1, score
    if len(out.null_maxima) and best >= bounds.significant * (1 - 1e-7):
        # Kept out of the budget, so that asking for more permutations does not shrink what is tested.
        counts[UNCHARGED_WORK] += shuffled.size // 4
        floor = bounds.significant * (1 - 1e-7)
        scores.raise_null_maxima(
            design, walk.patterns, level, scratch, shuffled, out.null_counts, out.null_maxima, floor
        )


@inline_kernel
def _screen(screen: Screen, level: int, carriers: int, walk: Walk, out: Buffers) -> None:
    """Count the walk's subgraph into the family, and keep it for the full mixed test if some trait needs that."""
    counts = out.counts
    counts[ALWAYS_TESTABLE] += 1
    # Kept out of the budget, so that the family does not depend on the traits.
    counts[UNCHARGED_WORK] += 16 * len(screen.units)
    # Many states have no child, so their sums wait until one needs them.
    for depth in range(counts[SUMMED] + 1, level + 1):
        extend_sums(screen, walk.patterns, depth, out.sums)
    counts[SUMMED] = level - 1
    passing = passing_traits(screen, out.sums[level], carriers)
    if passing:
        counts[HIT_ROWS] = _append_path(out.hits, counts[HIT_ROWS], counts[HIT_WRITTEN], level, walk.frames)
        counts[HIT_WRITTEN], out.hit_traits[counts[HIT_ROWS] - 1] = level - 1, passing


@inline_kernel
def _append_path(trie: np.ndarray, n_rows: int, written: int, level: int, frames: np.ndarray) -> int:
    """Add the steps of the path below depth `written` to a trie, and return its new number of rows."""
    for depth in range(written + 1, level + 1):
        trie[_DEPTHS, n_rows], trie[_BLOCKS, n_rows] = depth, frames[depth, BLOCK]
        n_rows += 1
    return n_rows


@inline_kernel
def _end_segment(out: Buffers) -> None:
    """Mark a place where the frontier may be cut between tasks."""
    counts = out.counts
    out.segments[_SEGMENT_END, counts[SEGMENTS]] = counts[FRONTIER_ROWS]
    out.segments[_SEGMENT_WORK, counts[SEGMENTS]] = counts[OPEN_SEGMENT_WORK]
    counts[SEGMENTS] += 1
    counts[OPEN_SEGMENT_WORK] = 0
