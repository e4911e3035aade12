"""The options of `match_subgraphs`."""

from dataclasses import dataclass
from typing import Literal

from dgm.core.options import Count, CountFromZero, NotNegative, Options, Share

Route = Literal["auto", "index", "scan"]
Score = Literal["distance", "similarity"]


@dataclass(frozen=True)
class MatchOptions(Options):
    score: Score = "distance"
    max_pair_distance: CountFromZero = 3
    structure_weight: NotNegative = 1.0
    mismatch_weight: NotNegative = 1.0
    gap_weight: NotNegative = 4.0
    max_gaps: Share | None = None
    route: Route = "auto"
    permutations: CountFromZero = 0
    top: Count = 20
    budget: Count = 100_000_000
    seed: CountFromZero = 0
