"""The tests of the subgraphs that the walk has found. Each test is a kernel, so a run compiles only its own."""

import numpy as np

from dgm.core.bits import extend_union
from dgm.core.jit import inline_kernel, lean_kernel
from dgm.significant.algorithms import scores
from dgm.significant.algorithms.buffers import (
    ALWAYS_TESTABLE,
    BATCH_ROWS,
    BLOCKS,
    DEPTHS,
    HIT_ROWS,
    HIT_WRITTEN,
    LISTED,
    Buffers,
    Untested,
    append_row,
)
from dgm.significant.algorithms.scores import Design
from dgm.significant.algorithms.screen import Screen, extend_sums, passing_traits
from dgm.significant.algorithms.tarone import ScoreBounds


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
        counts[HIT_ROWS] = append_row(hits, counts[HIT_ROWS], counts[HIT_WRITTEN], path[counts[HIT_WRITTEN]])
    return int(counts[HIT_ROWS] - 1)


@lean_kernel
def score_batch(
    patterns: np.ndarray,
    design: Design,
    room: np.ndarray | None,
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
        score = scores.score_if_above(design, scratch, room, batch.case_carriers[row], floor)
        out.top_score[0] = max(out.top_score[0], score)
        if score >= bounds.significant:
            out.hit_scores[_append_hit(out.hits, batch.path, level, counts)] = score
        if null_counts is not None and best >= null_floor:
            scores.raise_null_maxima(
                design, batch.patterns, level, scratch, room, shuffled, null_counts, out.null_maxima, null_floor
            )


@lean_kernel
def screen_batch(patterns: np.ndarray, screen: Screen, level: int, samples: np.ndarray, out: Buffers) -> None:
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
