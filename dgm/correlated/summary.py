"""The keys that `correlated` adds to the summary."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NotRequired, TypedDict

from dgm.core.types import Findings, Summary


class Baseline(TypedDict):
    abs_rho: float
    #: Results of the first release may lack these two.
    rho: NotRequired[float]
    size: NotRequired[int]
    rho_holdout: NotRequired[float | None]
    rho_validation: NotRequired[float | None]


class BestFeature(Baseline):
    node: str
    #: From --feature-names.
    name: NotRequired[str]


class BestCluster(Baseline):
    n_clustered: int


class TopFeatures(Baseline):
    nodes: list[str]


class Baselines(TypedDict):
    single_feature: BestFeature
    hierarchical: BestCluster | None
    #: The first component of as many of the best single features as the best module has nodes.
    top_features: NotRequired[TopFeatures]


def replicated(scored: Mapping[str, object], cohort: str) -> float:
    """A module's or a baseline's rho in another cohort: positive if it has the sign that the search found."""
    found = scored.get("rho")
    again = scored.get(f"rho_{cohort}")
    return again * math.copysign(1, found) if isinstance(found, float) and isinstance(again, float) else math.nan


class LouvainLevel(TypedDict):
    k_louvain: float
    level: int
    communities: int
    modularity: float
    mean_abs_rho: float
    best_abs_rho: float
    class_name: NotRequired[str]


class HybridRound(TypedDict):
    round: int
    step: str
    size: int
    abs_rho: float


class CorrelatedFindings(Findings):
    n_subgraphs: int
    n_samples: int
    n_holdout_samples: NotRequired[int]
    n_validation_samples: NotRequired[int]
    n_nodes: int
    n_edges: int
    trait: str
    case_value: str | None
    #: What the values 0, 1, ... of the phenotype in scores.tsv stand for. Empty for a quantity.
    classes: NotRequired[list[str]]
    covariates: NotRequired[list[str]]
    columns_not_compared: NotRequired[list[str]]
    max_jaccard: float | None
    baselines: Baselines
    #: For Louvain, and for the hybrid.
    by_level: NotRequired[list[LouvainLevel]]
    modularity: NotRequired[float]
    rounds: NotRequired[list[HybridRound]]


class CorrelatedSummary(Summary, CorrelatedFindings):
    pass


@dataclass(frozen=True)
class BestSweep:
    start: str
    k_pagerank: float
