"""How the nodes do alone, as tasks: for the QQ plot, and to find those that a size limit leaves out."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from dgm.association.contingency.scores import scores_of
from dgm.association.genotypes.blocks import past_limits
from dgm.association.hits.reading import HitFilter
from dgm.association.task_sizes import task_count
from dgm.core.tasks import batches
from dgm.runtime.run import Run

_BLOCK_WORK = 60
_FOLDER = "singles"
_TITLE = "Checking the p-values for inflation"


class SingleNodeScores(NamedTuple):
    #: Of the distinct common patterns: the score that is plotted, and a chi-square statistic.
    scores: np.ndarray
    statistics: np.ndarray
    #: The blocks that would be significant alone, but whose closures are past the size limits, and their scores.
    left_out: np.ndarray
    left_out_scores: np.ndarray


def single_nodes(run: Run, wanted: HitFilter, limits: tuple[int, int] | None) -> SingleNodeScores:
    """Test the common patterns alone.

    Args:
        run: Whose tasks do it.
        wanted: The test and its threshold.
        limits: The most nodes and bases, if blocks past them were not tested.
    """
    if wanted.model:
        (scores,) = run.executor.run(_TITLE, [partial(score_qq_blocks, wanted)])
        return SingleNodeScores(scores, scores, np.zeros(0, np.int64), np.zeros(0))
    packed = wanted.test().packed
    n_tasks = task_count(packed.n_blocks * (_BLOCK_WORK + packed.n_words), run.executor.slots)
    shares = batches(packed.n_blocks, math.ceil(packed.n_blocks / n_tasks))
    parts = run.executor.run(_TITLE, [partial(score_blocks, wanted, blocks, limits) for blocks in shares])
    found = [SingleNodeScores(**run.work.read_arrays(part)) for part in parts]
    run.work.remove(_FOLDER)
    return SingleNodeScores(*map(np.concatenate, zip(*found, strict=True)))


def score_blocks(wanted: HitFilter, blocks: range, limits: tuple[int, int] | None) -> str:
    """Task: the same for a range of blocks, under Fisher's test or CMH."""
    test = wanted.test()
    packed = test.packed
    design = packed.cases.design
    patterns = packed.blocks.patterns[blocks.start : blocks.stop]
    first, end = np.searchsorted(packed.common, [blocks.start, blocks.stop])
    common = packed.common[first:end]
    # Exact p-values are too coarse for a median, so inflation always comes from the chi-square statistic.
    statistics = test.by_block(partial(scores_of, design._replace(is_fisher=False, is_exact=False)), common)
    left_out = np.zeros(0, np.int64)
    if limits:
        passing = blocks.start + np.flatnonzero(scores_of(design, patterns, wanted.score) >= wanted.score)
        left_out = past_limits(packed.blocks, passing, *limits)
    plotted = test.block_scores(common) if design.is_fisher else statistics
    found = SingleNodeScores(plotted, statistics, left_out, test.block_scores(left_out))
    return wanted.store.write_arrays(f"{_FOLDER}/{blocks.start}", found._asdict())


def score_qq_blocks(wanted: HitFilter) -> np.ndarray:
    """Task: the scores of the study's `qq_blocks` under the mixed model that is `wanted`."""
    test = wanted.test()
    return test.scores(test.packed.blocks.patterns[test.packed.qq_blocks])
