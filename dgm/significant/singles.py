"""How the nodes do alone, as tasks: whether their p-values are inflated, and which a size limit leaves out."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from dgm.core.tasks import batches
from dgm.runtime.run import Run
from dgm.significant.algorithms.blocks import past_limits
from dgm.significant.algorithms.scores import scores_of
from dgm.significant.collect import Selection
from dgm.significant.mixed import checked_blocks
from dgm.significant.pace import task_count
from dgm.significant.summary import Quantiles

_QQ_POINTS = 300
#: With fewer common variants than this, their median says little about inflation.
_LEAST_VARIANTS = 30
_BLOCK_WORK = 60
_FOLDER = "singles"
_TITLE = "Testing the nodes alone"


class Singles(NamedTuple):
    #: Of the distinct common patterns: the score that is plotted, and a chi-square statistic.
    scores: np.ndarray
    statistics: np.ndarray
    #: The blocks that would be significant alone, but whose closures are past the size limits.
    left_out: np.ndarray
    left_out_scores: np.ndarray


def single_nodes(run: Run, selection: Selection, limits: tuple[int, int] | None) -> Singles:
    """`limits` are the most nodes and bases, if blocks past them were not tested."""
    if selection.model:
        (scores,) = mixed_scores(run, [selection])
        return Singles(scores, scores, np.zeros(0, np.int64), np.zeros(0))
    packed = selection.judge().packed
    count = task_count(packed.n_blocks * (_BLOCK_WORK + packed.n_words), run.executor.slots)
    jobs = [
        partial(score_blocks, selection, own, limits) for own in batches(packed.n_blocks, -(-packed.n_blocks // count))
    ]
    found = [Singles(**run.work.read_arrays(part)) for part in run.executor.run(_TITLE, jobs)]
    run.work.remove(_FOLDER)
    return Singles(*map(np.concatenate, zip(*found, strict=True)))


def score_blocks(selection: Selection, blocks: range, limits: tuple[int, int] | None) -> str:
    judge = selection.judge()
    packed = judge.packed
    design = judge.packed.labels.design
    whole = judge.packed.blocks
    common = packed.common[slice(*np.searchsorted(packed.common, [blocks.start, blocks.stop]))]
    # Exact p-values are too coarse for a median, so inflation always comes from the chi-square statistic.
    statistics = judge.by_block(partial(scores_of, design._replace(is_fisher=False, is_exact=False)), common)
    left_out = np.zeros(0, np.int64)
    if limits:
        scores = scores_of(design, whole.patterns[blocks.start : blocks.stop], selection.score)
        left_out = past_limits(whole, blocks.start + np.flatnonzero(scores >= selection.score), *limits)
    found = Singles(
        judge.block_scores(common) if design.is_fisher else statistics,
        statistics,
        left_out,
        judge.block_scores(left_out),
    )
    return selection.store.write_arrays(f"{_FOLDER}/{blocks.start}", found._asdict())


def mixed_scores(run: Run, selections: Sequence[Selection]) -> list[np.ndarray]:
    """The scores of the `checked_blocks` under each model."""
    return run.executor.run(_TITLE, [partial(score_checked_blocks, selection) for selection in selections])


def score_checked_blocks(selection: Selection) -> np.ndarray:
    judge = selection.judge()
    return judge.scores(judge.packed.blocks.patterns[checked_blocks(judge.packed)])


def quantiles_of(log_p: np.ndarray, statistics: np.ndarray) -> Quantiles:
    """A thinned QQ plot, and the genomic inflation factor."""
    count = len(log_p)
    ranks = np.unique(np.geomspace(1, count, _QQ_POINTS).round().astype(int)) if count else np.zeros(0, int)
    return Quantiles(
        expected=(-np.log10((ranks - 0.5) / max(1, count))).tolist(),
        observed=(-np.sort(log_p)[ranks - 1] / math.log(10)).tolist(),
        n_patterns=count,
        inflation=float(np.median(statistics) / special.chdtri(1, 0.5)) if count >= _LEAST_VARIANTS else None,
    )
