"""The distance of a match, and the whole-number profits that the search uses in its place."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from dgm.core.errors import InputError
from dgm.core.types import Row
from dgm.match.algorithms.fragments import APART, MOST_NODES
from dgm.match.algorithms.hits import Pairs

#: The digits kept of the smallest cost. More would keep floating-point noise, which breaks ties.
_DIGITS = 8
#: The share of a cost that rounding may change.
_TOLERANCE = 1e-4
#: Leaves room in 64 bits for the search's sums and its mark for no profit.
_LARGEST_PROFIT = 2.0**61


@dataclass(frozen=True)
class Scoring:
    structure_weight: float
    mismatch_weight: float
    gap_weight: float
    max_gaps: float | None
    #: Factors on the gap weight by query node, and on the mismatch weight by sorted pair of labels. The default is 1.
    gap_penalties: Mapping[str, float] = field(default_factory=dict)
    mismatch_penalties: Mapping[tuple[str, str], float] = field(default_factory=dict)

    def scale(self, nodes: Sequence[str]) -> tuple[float, int]:
        """A cost c is round(c × first) × second. The second leaves room to count pairs, so the larger wins a tie."""
        n = len(nodes)
        gaps = self.gap_costs(nodes).tolist()
        mismatches = [self.mismatch_weight * factor for factor in {1.0, *self.mismatch_penalties.values()}]
        costs = np.array([cost for cost in {self.structure_weight, *gaps, *mismatches} if cost > 0] or [1.0])
        worst = sum(gaps) + n * max(mismatches) + self.structure_weight * n * n / 2 * MOST_NODES
        if math.isfinite(worst):
            room = math.log10(_LARGEST_PROFIT / (n + 1)) - math.log10(worst or 1)
            factor = 10.0 ** math.floor(min(room, _DIGITS - math.log10(costs.min()), 300))
            if (np.abs(np.rint(costs * factor) / factor - costs) <= _TOLERANCE * costs).all():
                return factor, n + 1
        raise InputError(
            f"The weights and penalties give costs from {costs.min():g} to {costs.max():g}, which cannot be added up "
            f"without losing the small ones in a query of {n:,} nodes. Bring them closer together, or round them."
        )

    def least_size(self, n_query_nodes: int) -> int:
        return 0 if self.max_gaps is None else n_query_nodes - math.floor(self.max_gaps * n_query_nodes + 1e-9)

    def gap_costs(self, nodes: Sequence[str]) -> np.ndarray:
        return np.array([self.gap_weight * self.gap_penalties.get(node, 1.0) for node in nodes])

    def mismatch_factor(self, ours: Sequence[str], theirs: Sequence[str]) -> float:
        """For two nodes that share no label: the least penalty listed for their labels."""
        keys = ((min(first, second), max(first, second)) for first in ours for second in theirs)
        return min((self.mismatch_penalties[key] for key in keys if key in self.mismatch_penalties), default=1.0)


def measure(
    pairs: Pairs, scoring: Scoring, gap_costs: np.ndarray, is_mismatch: np.ndarray, mismatch_costs: np.ndarray
) -> Row:
    """The columns of a match, whose pairs these are."""
    ours = pairs.query_distances[np.ix_(pairs.query_nodes, pairs.query_nodes)].astype(np.int64)
    theirs = pairs.graph_distances[np.ix_(pairs.graph_nodes, pairs.graph_nodes)]
    structure = int(np.abs(ours - theirs)[ours != APART].sum()) // 2
    distance = (
        scoring.structure_weight * structure
        + math.fsum(mismatch_costs)
        + math.fsum(np.delete(gap_costs, pairs.query_nodes))
    )
    return {
        "distance": distance,
        "structure": structure,
        "mismatches": int(is_mismatch.sum()),
        "gaps": len(gap_costs) - len(pairs.query_nodes),
    }
