"""The keys that `correlated` adds to the summary."""

from dataclasses import dataclass
from typing import NotRequired, TypedDict

from dgm.core.types import Findings, Summary
from dgm.correlated.algorithms.baselines import Baselines


class LouvainLevel(TypedDict):
    k_louvain: float
    level: int
    communities: int
    modularity: float
    mean_abs_rho: float
    best_abs_rho: float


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
