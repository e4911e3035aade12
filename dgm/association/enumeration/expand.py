"""One level of the search, inside one task: from frontier rows to their children, tested and counted.

The walk finds a batch of subgraphs, and then a test takes the whole batch. Each test is a kernel of its own, so a run
compiles only the one that it uses. Both write to `Buffers`, which the task stores as parts whenever they fill.
"""

from typing import NamedTuple

import numpy as np

from dgm.association.contingency import scores
from dgm.association.contingency.labels import CaseLabels
from dgm.association.contingency.scores import Design
from dgm.association.contingency.tarone import ScoreBounds
from dgm.association.enumeration.tree import (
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
from dgm.association.genotypes.blocks import Blocks
from dgm.association.mixed.screen import Screen, extend_sums, passing_traits
from dgm.core.native.bits import common_size, extend_union, private_rows
from dgm.core.native.jit import inline_kernel, lean_kernel, private_zeros
from dgm.core.native.spans import span

# Work is counted in the blocks that a plain closure would look at, plus these charges. The replay of ancestors is not
# counted, because it depends on where the frontier was cut into tasks. Nor are permutations and the screen, so that
# the family depends on neither their number nor the traits.
CANDIDATE_WORK = 8
SUBGRAPH_WORK = 60

# The cells of Buffers.counts. These three run on through a task.
ROW = 0  # The next row of the input.
DONE_WORK = 1
VISITED = 2  # Subgraphs.
# The others start again from 0 when the buffers have been written as parts.
LISTED = 3  # Cells of `best_scores`.
ALWAYS_TESTABLE = 4  # Subgraphs that are not listed there.
SEGMENTS = 5
OPEN_SEGMENT_WORK = 6  # What is expected of the frontier's rows since the last segment.
# For each trie: its rows, and the depth down to which the current path is already in it.
FRONTIER_ROWS, FRONTIER_WRITTEN, HIT_ROWS, HIT_WRITTEN, BATCH_ROWS, BATCH_WRITTEN = range(7, 13)
# The rows of a trie.
DEPTHS, BLOCKS = range(2)


class BatchSizes(NamedTuple):
    """How work is portioned. None of it changes an answer."""

    #: A frontier may be cut between tasks after about this much expected work.
    segment_work: int = 250_000
    #: The walk returns after this much work, and so do the tests, so that their caller can stop them.
    slice_work: int = 50_000_000
    #: An output is written as a part once it has this many rows.
    part_rows: int = 1 << 20
    #: The subgraphs that were found are tested once their trie has this many rows.
    batch_rows: int = 1 << 15


class Untested(NamedTuple):
    """Subgraphs on their way from the walk to their test."""

    #: (2, rows) The paths to them.
    trie: np.ndarray
    #: (rows,) For the trie's leaves: the carriers, the cases among them, and the best score that they allow.
    carriers: np.ndarray
    case_carriers: np.ndarray
    best: np.ndarray
    #: (depths,) and (depths, words): the blocks and the patterns of the path that is being tested.
    path: np.ndarray
    patterns: np.ndarray


class Buffers(NamedTuple):
    sizes: BatchSizes
    counts: np.ndarray
    batch: Untested
    #: (2, rows) The trie of the subgraphs that the next level grows from.
    frontier: np.ndarray
    #: (2, segments) The frontier row at which each segment ends, and its expected work.
    segments: np.ndarray
    #: (1,) The best score that any subgraph had.
    top_score: np.ndarray
    #: The best possible scores of testable subgraphs, bar those that are always testable.
    best_scores: np.ndarray
    #: (2, rows) The trie of the subgraphs that may be significant.
    hits: np.ndarray
    #: (rows,) For its leaves: the score, or under the screen the traits that it has passed for, as bits.
    hit_scores: np.ndarray
    hit_traits: np.ndarray
    #: (permutations,) The best score under each.
    null_maxima: np.ndarray
    #: A pattern's carriers by stratum.
    scratch: np.ndarray
    #: (depths, traits × WIDTH) The screen's sums.
    sums: np.ndarray


class Stage(NamedTuple):
    level: int
    is_last: bool
    #: Whether the blocks of level 1 are tested as they are: without their closure, and whatever its size.
    is_alone: bool


def new_buffers(blocks: Blocks, test: CaseLabels | Screen, level: int, sizes: BatchSizes) -> Buffers:
    """Empty buffers for one task.

    Args:
        blocks: The graph.
        test: The labels for Fisher's test or CMH, or the screen of the mixed test.
        level: The depth of the subgraphs that will be found.
        sizes: The most to hold. Batches are made smaller where a test is slow.
    """
    n_words = blocks.patterns.shape[1]
    if isinstance(test, Screen):
        design = None
        permutations = 0
        n_sums = test.rows.shape[1]
    else:
        design = test.design
        permutations = test.shuffled.shape[1]
        n_sums = 0
    test_work = 1 + permutations * n_words // 4 + n_sums // 4
    sizes = sizes._replace(batch_rows=min(sizes.batch_rows, sizes.part_rows, 1 + sizes.slice_work // test_work))
    # One state can overshoot a full batch by all of its children, and one batch a full part.
    # Untouched pages cost no memory.
    batch_rows = sizes.batch_rows + len(blocks.sizes) + level
    rows = sizes.part_rows + batch_rows + level
    top_score = private_zeros(1)
    top_score[0] = -1
    batch = Untested(
        trie=np.empty((2, batch_rows), np.int32),
        carriers=np.empty(batch_rows, np.int64),
        case_carriers=np.empty(batch_rows, np.int64),
        best=np.empty(batch_rows),
        path=private_zeros(level + 1, np.int64),
        patterns=private_rows(level + 1, n_words),
    )
    return Buffers(
        sizes=sizes,
        counts=private_zeros(BATCH_WRITTEN + 1, np.int64),
        batch=batch,
        frontier=np.empty((2, rows), np.int32),
        segments=np.empty((2, rows), np.int64),
        top_score=top_score,
        best_scores=np.empty(rows),
        hits=np.empty((2, rows), np.int32),
        hit_scores=np.empty(rows),
        hit_traits=np.empty(rows, np.int64),
        null_maxima=np.full(permutations, -1.0),
        scratch=scores.scratch_for(design),
        sums=private_zeros((level + 1, n_sums), np.int32),
    )


def expand(
    blocks: Blocks,
    test: CaseLabels | Screen,
    bounds: ScoreBounds,
    stage: Stage,
    depths: np.ndarray,
    added: np.ndarray,
    walk: Walk,
    out: Buffers,
) -> bool:
    """Find and test one batch of a level's subgraphs. False if the walk needs `with_more_room` first.

    Args:
        blocks: The graph.
        test: The labels for Fisher's test or CMH, or the screen of the mixed test.
        bounds: The scores that decide what is pruned, counted and kept.
        stage: Which level this is.
        depths: (rows,) With `added`, a trie of the level above. For level 1, the root's candidates.
        added: (rows,) The block of each row.
        walk: Where the last call left it.
        out: Its counts[ROW] says where to go on. None of its outputs may be full.
    """
    renew_marks(walk)
    if isinstance(test, Screen):
        has_room = _find_batch(blocks, None, bounds.useful, stage, depths, added, walk, out)
        _screen_batch(blocks.patterns, test, stage.level, np.empty(len(test.rows), np.int64), out)
        return has_room
    has_room = _find_batch(blocks, test.design, bounds.useful, stage, depths, added, walk, out)
    null_counts = np.empty(len(out.null_maxima), np.int64) if len(out.null_maxima) else None
    workspace = scores.workspace_for(test.design)
    _score_batch(blocks.patterns, test.design, workspace, test.shuffled, null_counts, bounds, stage.level, out)
    return has_room


@lean_kernel
def _find_batch(
    blocks: Blocks,
    design: Design | None,
    useful: float,
    stage: Stage,
    depths: np.ndarray,
    added: np.ndarray,
    walk: Walk,
    out: Buffers,
) -> bool:
    """Close candidates until the rows or a slice end, or the batch or the frontier is full.

    Without a `design`, as for the mixed test, nothing is pruned.
    """
    counts = out.counts
    level = stage.level
    sizes = out.sizes
    parent = walk.frames[level - 1]
    frame = walk.frames[level]
    pause = counts[DONE_WORK] + sizes.slice_work
    counts[BATCH_ROWS] = 0
    for row in range(counts[ROW], len(added)):
        if (
            counts[DONE_WORK] >= pause
            or counts[BATCH_ROWS] >= sizes.batch_rows
            or counts[FRONTIER_ROWS] >= sizes.part_rows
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
            if design is not None:
                best, is_useful = _best_possible(design, walk.patterns, level, carriers, useful, out.scratch, counts)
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
                if design is not None:
                    out.batch.case_carriers[leaf] = common_size(walk.patterns, level, design.cases, 0)
            n_candidates = frame.candidates_end - parent.candidates_end
            if n_candidates and not stage.is_last and frame.nodes < walk.max_nodes:
                _append_path(out.frontier, counts, FRONTIER_ROWS, FRONTIER_WRITTEN, walk.frames, level)
                work_per_child = CANDIDATE_WORK + SUBGRAPH_WORK // 2 + (frame.banned_end + n_candidates) // 2
                _add_to_segment(out.segments, counts, frame.work + n_candidates * work_per_child, sizes.segment_work)
    return True


@inline_kernel
def _best_possible(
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
        n_rows = _append_row(trie, n_rows, depth, frames[depth].block)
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


@inline_kernel
def _append_row(trie: np.ndarray, n_rows: int, depth: int, block: int) -> int:
    """Add a step to a trie, and return its new number of rows."""
    trie[DEPTHS, np.uint64(n_rows)] = depth
    trie[BLOCKS, np.uint64(n_rows)] = block
    return n_rows + 1


@inline_kernel
def _step(batch: Untested, row: int, counts: np.ndarray) -> int:
    """Move the batch's path to a row of its trie, and return the depth."""
    depth = batch.trie[DEPTHS, row]
    block = batch.trie[BLOCKS, row]
    batch.path[np.uint64(depth)] = block
    counts[HIT_WRITTEN] = min(counts[HIT_WRITTEN], depth - 1)
    return int(depth)


@inline_kernel
def _append_hit(hits: np.ndarray, path: np.ndarray, level: int, counts: np.ndarray) -> int:
    """Add the path to the trie of hits, and return its last row."""
    while counts[HIT_WRITTEN] < level:
        counts[HIT_WRITTEN] += 1
        counts[HIT_ROWS] = _append_row(hits, counts[HIT_ROWS], counts[HIT_WRITTEN], path[counts[HIT_WRITTEN]])
    return int(counts[HIT_ROWS] - 1)


@lean_kernel
def _score_batch(
    patterns: np.ndarray,
    design: Design,
    workspace: np.ndarray | None,
    shuffled: np.ndarray,
    null_counts: np.ndarray | None,
    bounds: ScoreBounds,
    level: int,
    out: Buffers,
) -> None:
    """Count each subgraph as testable, score it, and keep it if it may be significant.

    `null_counts` has a cell for each permutation. With None, numba does not compile what permutations need.
    """
    counts = out.counts
    batch = out.batch
    scratch = out.scratch
    has_strata = not len(design.best_by_carriers)
    null_floor = bounds.significant * (1 - 1e-7)
    for row in range(counts[BATCH_ROWS]):
        depth = _step(batch, row, counts)
        if has_strata or null_counts is not None:
            extend_union(batch.patterns, depth, patterns, batch.trie[BLOCKS, row])
        if depth < level:
            continue
        best = batch.best[row]
        # Written in any case, since which of the two it is cannot be predicted.
        out.best_scores[np.uint64(counts[LISTED])] = best
        counts[LISTED] += best < bounds.always_testable
        counts[ALWAYS_TESTABLE] += best >= bounds.always_testable
        if has_strata:
            scores.count_carriers(design, batch.patterns, level, scratch)
        else:
            scratch[scores.CARRIED, 0] = batch.carriers[row]
        floor = min(bounds.significant, out.top_score[0])
        score = scores.score_if_above(design, scratch, workspace, batch.case_carriers[row], floor)
        out.top_score[0] = max(out.top_score[0], score)
        if score >= bounds.significant:
            out.hit_scores[_append_hit(out.hits, batch.path, level, counts)] = score
        if null_counts is not None and best >= null_floor:
            scores.raise_null_maxima(
                design, batch.patterns, level, scratch, workspace, shuffled, null_counts, out.null_maxima, null_floor
            )


@lean_kernel
def _screen_batch(patterns: np.ndarray, screen: Screen, level: int, samples: np.ndarray, out: Buffers) -> None:
    """Count each subgraph into the family, and keep it for the full mixed test if some trait needs that."""
    counts = out.counts
    batch = out.batch
    for row in range(counts[BATCH_ROWS]):
        depth = _step(batch, row, counts)
        extend_union(batch.patterns, depth, patterns, batch.trie[BLOCKS, row])
        extend_sums(screen, batch.patterns, depth, samples, out.sums)
        if depth == level:
            counts[ALWAYS_TESTABLE] += 1
            passing = passing_traits(screen, out.sums[level], batch.carriers[row])
            if passing:
                out.hit_traits[_append_hit(out.hits, batch.path, level, counts)] = passing
