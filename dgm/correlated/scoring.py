"""A set of features as a score, in the search samples and in every other cohort."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dgm.correlated.algorithms.components import first_component, pearson
from dgm.correlated.cohorts import Cohort


@dataclass(frozen=True)
class ScoredModule:
    nodes: np.ndarray
    #: The row of the cohorts' targets that it is compared with.
    target: int
    loadings: np.ndarray
    #: These two by cohort.
    scores: dict[str, np.ndarray]
    rho: dict[str, float]


def score(nodes: np.ndarray, target: int, cohorts: Mapping[str, Cohort]) -> ScoredModule:
    """From a fresh decomposition of the search samples, whose loadings then serve every cohort."""
    search = cohorts["search"]
    loadings = first_component(search.values[nodes])[0]
    scale = np.sqrt(len(search.samples) - 1)
    scores = {name: loadings @ cohort.values[nodes] * scale for name, cohort in cohorts.items()}
    rho = {name: float(pearson(scores[name], cohort.targets[target])) for name, cohort in cohorts.items()}
    return ScoredModule(nodes, target, loadings, scores, rho)


def overlaps(scored: Sequence[ScoredModule]) -> np.ndarray:
    """For each score, the share of its squared loadings that lies on features of the scores before it.

    Many sweeps reach one strong core, each with other passengers, so sets of little Jaccard index can be one finding.
    """
    seen = np.zeros(0, np.int64)
    shares = []
    for module in scored:
        shares.append(min(1.0, float((module.loadings[np.isin(module.nodes, seen)] ** 2).sum())))
        seen = np.union1d(seen, module.nodes)
    return np.array(shares)
