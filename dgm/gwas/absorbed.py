"""Whether the kinship can hide a cause.

Each pattern is itself a part of the kinship, 1 / Σ var(patterns) of it. That part takes the share
τ·xᵀPx / Σ var(patterns) of the pattern's own statistic, which is large where a graph has few patterns.
"""

from functools import partial

import numpy as np

from dgm.association.hits.reading import HitFilter
from dgm.gwas.inputs import GwasProblem
from dgm.gwas.signals import LastModel
from dgm.runtime.run import Run

MOST_ABSORBED = 0.5
#: No sample's weight is larger, so xᵀPx is at most this times the samples with the rarer state.
_LARGEST_WEIGHT = 1 / 3


def absorbed_shares(run: Run, problem: GwasProblem, models: list[LastModel]) -> list[float | None]:
    """By trait, the largest share if it passes MOST_ABSORBED, and else None.

    Args:
        run: Whose tasks do it.
        problem: With the user's kinship or tree.
        models: Each trait's, given all of its leads.
    """
    if problem.kinship.matrix is not None:
        return [None] * len(models)
    part_of_graph = 0.5 if problem.kinship.tree else 1.0
    jobs = [partial(largest_share, model.wanted, part_of_graph * model.tau) for model in models]
    shares = run.executor.run("Checking whether the kinship can hide a cause", jobs)
    return [share if share > MOST_ABSORBED else None for share in shares]


def largest_share(wanted: HitFilter, tau: float) -> float:
    """Task: the same for the model that is `wanted`, whose patterns have the variance `tau`. Exact if it passes."""
    test = wanted.test()
    packed = test.packed
    carriers = packed.outline.carriers[packed.distinct]
    frequencies = carriers / packed.n_samples
    scale = tau / max(frequencies @ (1 - frequencies), 1e-12)
    rarer = np.minimum(carriers, packed.n_samples - carriers)
    possible = packed.distinct[scale * _LARGEST_WEIGHT * rarer > MOST_ABSORBED]
    if not len(possible):
        return 0.0
    assert test.mixed
    return float(scale * test.mixed.measures(packed.blocks.patterns[possible]).variances.max())
