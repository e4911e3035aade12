"""The distance of a match, and the whole-number profits that the search uses in its place."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dgm.match.fragments import APART
from dgm.match.hits import Pairs

#: Weights keep this many significant digits of the largest.
_DIGITS = 8


@dataclass(frozen=True)
class Scoring:
    structure_weight: float
    mismatch_weight: float
    gap_weight: float
    max_gaps: float | None
    #: Factors on the gap weight by query node, and on the mismatch weight by sorted pair of labels. The default is 1.
    gap_penalties: Mapping[str, float] = field(default_factory=dict)
    mismatch_penalties: Mapping[tuple[str, str], float] = field(default_factory=dict)

    def scale(self, n_query_nodes: int) -> tuple[float, int]:
        """A weight w is round(w × first) × second. The second leaves room to count pairs, so the larger wins a tie."""
        largest = max(
            self.structure_weight,
            self.gap_weight * max([1, *self.gap_penalties.values()]),
            self.mismatch_weight * max([1, *self.mismatch_penalties.values()]),
        )
        digits = min(_DIGITS, 17 - 3 * math.ceil(math.log10(n_query_nodes + 1)))
        return 10.0 ** (digits - math.ceil(math.log10(largest or 1))), n_query_nodes + 1

    def least_size(self, n_query_nodes: int) -> int:
        return 0 if self.max_gaps is None else n_query_nodes - math.floor(self.max_gaps * n_query_nodes + 1e-9)

    def gap_costs(self, nodes: Sequence[str]) -> np.ndarray:
        return self.gap_weight * np.array([self.gap_penalties.get(node, 1.0) for node in nodes])

    def mismatch_factor(self, ours: Sequence[str], theirs: Sequence[str]) -> float:
        """For two nodes that share no label: the least penalty listed for their labels."""
        keys = ((min(first, second), max(first, second)) for first in ours for second in theirs)
        return min((self.mismatch_penalties[key] for key in keys if key in self.mismatch_penalties), default=1.0)


def measure(
    pairs: Pairs, scoring: Scoring, gap_costs: np.ndarray, is_mismatch: np.ndarray, mismatch_costs: np.ndarray
) -> dict[str, Any]:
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
