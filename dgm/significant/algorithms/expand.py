"""One level of the search: from frontier rows to their children, tested and counted."""

from typing import NamedTuple

import numpy as np

from dgm.core.bits import common_size, extend_union
from dgm.core.jit import inline_kernel, lean_kernel, private_zeros
from dgm.significant.algorithms import scores
from dgm.significant.algorithms.batches import score_batch, screen_batch
from dgm.significant.algorithms.blocks import Blocks
from dgm.significant.algorithms.buffers import (
    ALWAYS_TESTABLE,
    BATCH_ROWS,
    BATCH_WRITTEN,
    DONE_WORK,
    FRONTIER_ROWS,
    FRONTIER_WRITTEN,
    HIT_ROWS,
    LISTED,
    OPEN_SEGMENT_WORK,
    ROW,
    SEGMENTS,
    VISITED,
    Buffers,
    Pace,
    Untested,
    append_row,
)
from dgm.significant.algorithms.scores import Design
from dgm.significant.algorithms.screen import Screen
from dgm.significant.algorithms.spans import span
from dgm.significant.algorithms.tarone import ScoreBounds
from dgm.significant.algorithms.tree import (
    REPLAYED,
    Walk,
    close,
    find_covered_ban,
    follow,
    key_block,
    key_carriers,
    order_candidates,
    renew_marks,
    replay,
    sort_key,
)

# With what a task needs to read the buffers.
__all__ = ["ALWAYS_TESTABLE", "DONE_WORK", "FRONTIER_ROWS", "HIT_ROWS", "LISTED", "OPEN_SEGMENT_WORK", "ROW"]
__all__ += ["SEGMENTS", "VISITED", "Buffers", "Pace", "Stage", "expand", "new_buffers"]

# Work is counted in the blocks that a plain closure would look at, plus these charges. The replay of ancestors is not
# counted, because it depends on where the frontier was cut into tasks. Nor are permutations and the screen, so that
# the family depends on neither their number nor the traits.
CANDIDATE_WORK = 8
SUBGRAPH_WORK = 60


class Stage(NamedTuple):
    level: int
    is_last: bool
    #: Whether the blocks of level 1 are tested as they are: without their closure, and whatever its size.
    is_alone: bool


def new_buffers(blocks: Blocks, design: Design, screen: Screen, level: int, permutations: int, pace: Pace) -> Buffers:
    n_words = blocks.patterns.shape[1]
    test_work = 1 + permutations * n_words // 4 + 16 * len(screen.units)
    pace = pace._replace(batch_rows=min(pace.batch_rows, pace.part_rows, 1 + pace.slice_work // test_work))
    # One state can overshoot a full batch by all of its children, and one batch a full part.
    # Untouched pages cost no memory.
    batch_rows = pace.batch_rows + len(blocks.sizes) + level
    rows = pace.part_rows + batch_rows + level
    top_score = private_zeros(1)
    top_score[0] = -1
    return Buffers(
        pace,
        private_zeros(BATCH_WRITTEN + 1, np.int64),
        Untested.of(batch_rows, level, n_words),
        np.empty((2, rows), np.int32),
        np.empty((2, rows), np.int64),
        top_score,
        np.empty(rows),
        np.empty((2, rows), np.int32),
        np.empty(rows),
        np.empty(rows, np.int64),
        np.full(permutations, -1.0),
        scores.scratch_for(design),
        private_zeros((level + 1, screen.rows.shape[1]), np.int32),
    )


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
    """Find and test a batch of the subgraphs of a level, from row counts[ROW] on. No output may be full yet.

    The rows are a trie of the level above; for level 1 they are the root's candidates. False if the walk needs room.
    """
    renew_marks(walk)
    is_screened = bool(len(screen.units))
    has_room = _find_batch(blocks, design, bounds.useful, is_screened, stage, depths, added, walk, out)
    if is_screened:
        screen_batch(blocks.patterns, screen, stage.level, np.empty(len(screen.rows), np.int64), out)
    else:
        null_counts = np.empty(len(out.null_maxima), np.int64) if len(out.null_maxima) else None
        score_batch(blocks.patterns, design, scores.room_for(design), shuffled, null_counts, bounds, stage.level, out)
    return has_room


@lean_kernel
def _find_batch(
    blocks: Blocks,
    design: Design,
    useful: float,
    is_screened: bool,
    stage: Stage,
    depths: np.ndarray,
    added: np.ndarray,
    walk: Walk,
    out: Buffers,
) -> bool:
    """Close candidates until the rows or a slice end, or the batch or the frontier is full."""
    counts = out.counts
    level = stage.level
    pace = out.pace
    parent = walk.frames[level - 1]
    frame = walk.frames[level]
    pause = counts[DONE_WORK] + pace.slice_work
    counts[BATCH_ROWS] = 0
    for row in range(counts[ROW], len(added)):
        if (
            counts[DONE_WORK] >= pause
            or counts[BATCH_ROWS] >= pace.batch_rows
            or counts[FRONTIER_ROWS] >= pace.part_rows
        ):
            break
        depth = depths[np.uint64(row)]
        block = added[np.uint64(row)]
        first = last = 0
        if level == 1:
            walk.candidates[0] = sort_key(blocks.carriers[block], block)
            last = 1
        else:
            follow(walk, depth, block)
            if depth == level - 1:
                counts[FRONTIER_WRITTEN] = min(counts[FRONTIER_WRITTEN], walk.state[REPLAYED])
                counts[BATCH_WRITTEN] = min(counts[BATCH_WRITTEN], walk.state[REPLAYED])
                if not replay(blocks, walk):
                    return False
                counts[DONE_WORK] += parent.work
                first = order_candidates(blocks, walk, depth)
                last = parent.candidates_end
        counts[ROW] = row + 1
        counts[DONE_WORK] += CANDIDATE_WORK * (last - first)

        for position in range(first, last):
            key = walk.candidates[np.uint64(position)]
            child = key_block(key)
            carriers = key_carriers(key)
            if parent.nodes + blocks.sizes[child] > walk.max_nodes and not stage.is_alone:
                continue
            # The pattern is known before the closure, which is the costly part, so pruning comes first.
            extend_union(walk.patterns, level, blocks.patterns, child)
            best = np.inf
            if not is_screened:
                best, is_useful = _prospects(design, walk.patterns, level, carriers, useful, out.scratch, counts)
                if not is_useful:
                    continue
            if stage.is_alone:
                frame.block = child
            else:
                looked_at = find_covered_ban(blocks, walk, level, first, position)
                if looked_at:
                    counts[DONE_WORK] += looked_at
                    continue
                is_child = close(blocks, walk, level, child, first, position, False)
                frame.work += parent.banned_end + position - first
                counts[DONE_WORK] += frame.work
                if not is_child:
                    continue
            counts[VISITED] += 1
            counts[DONE_WORK] += SUBGRAPH_WORK
            if best >= useful:
                leaf = _append_path(out.batch.trie, counts, BATCH_ROWS, BATCH_WRITTEN, walk.frames, level)
                out.batch.carriers[leaf] = carriers
                out.batch.best[leaf] = best
                if not is_screened:
                    out.batch.case_carriers[leaf] = common_size(walk.patterns, level, design.cases, 0)
            n_candidates = frame.candidates_end - parent.candidates_end
            if n_candidates and not stage.is_last and frame.nodes < walk.max_nodes:
                _append_path(out.frontier, counts, FRONTIER_ROWS, FRONTIER_WRITTEN, walk.frames, level)
                each = CANDIDATE_WORK + SUBGRAPH_WORK // 2 + (frame.banned_end + n_candidates) // 2
                _add_to_segment(out.segments, counts, frame.work + n_candidates * each, pace.segment_work)
    return True


@inline_kernel
def _prospects(
    design: Design,
    patterns: np.ndarray,
    level: int,
    carriers: int,
    useful: float,
    scratch: np.ndarray,
    counts: np.ndarray,
) -> tuple[float, bool]:
    """The best score that a pattern's margins allow, and whether it or a larger pattern can reach `useful`."""
    if len(design.best_by_carriers):
        return design.best_by_carriers[np.uint64(carriers)], design.envelope_by_carriers[np.uint64(carriers)] >= useful
    scores.count_carriers(design, patterns, level, scratch)
    counts[DONE_WORK] += 2 * len(design.totals)
    best = scores.best_chi_square(design, scratch)
    return best, best >= useful or scores.envelope(design, scratch) >= useful


@inline_kernel
def _append_path(
    trie: np.ndarray, counts: np.ndarray, rows: int, written: int, frames: np.ndarray, level: int
) -> np.uint64:
    """Add the steps of the walk's path that a trie lacks, and return its last row. The cells are the trie's."""
    n_rows = counts[rows]
    for depth in span(counts[written] + 1, level + 1):
        n_rows = append_row(trie, n_rows, depth, frames[depth].block)
    counts[rows] = n_rows
    counts[written] = level - 1
    return np.uint64(n_rows - 1)


@inline_kernel
def _add_to_segment(segments: np.ndarray, counts: np.ndarray, work: int, enough: int) -> None:
    """Expect more work, and once it is enough, mark a place where the frontier may be cut between tasks."""
    counts[OPEN_SEGMENT_WORK] += work
    if counts[OPEN_SEGMENT_WORK] >= enough:
        segments[0, counts[SEGMENTS]] = counts[FRONTIER_ROWS]
        segments[1, counts[SEGMENTS]] = counts[OPEN_SEGMENT_WORK]
        counts[SEGMENTS] += 1
        counts[OPEN_SEGMENT_WORK] = 0
