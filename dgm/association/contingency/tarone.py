"""The significance threshold, which tightens level by level: Tarone's, or Westfall and Young's.

A subgraph is testable at a threshold if the smallest p-value that its margins allow passes it. Only those need to be
counted in Bonferroni's correction.

Sources:
    Tarone (1990), A modified Bonferroni method for discrete data, Biometrics 46:515.
    Westfall and Young (1993), Resampling-Based Multiple Testing, Wiley.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dgm.association.contingency.scores import TOLERANCE, log_p_values, required_score
from dgm.association.options import allowed_exceedances
from dgm.core.native.bits import pack

#: More subgraphs than any search will count. Those still testable at this k need no exact score.
_LARGEST_K = 2**40


class Tally(NamedTuple):
    """What a task or a level adds to the threshold."""

    #: Distinct best scores, ascending, and the number of subgraphs with each.
    scores: np.ndarray
    counts: np.ndarray
    #: The best score under each permutation.
    null_maxima: np.ndarray


class ScoreBounds(NamedTuple):
    """The scores that tasks compare with."""

    #: No subgraph whose envelope is lower can matter.
    useful: float
    #: A subgraph with at least this score may turn out significant.
    significant: float
    always_testable: float


def merge_tallies(tallies: Sequence[Tally]) -> Tally:
    """The `tallies` of several tasks or levels, as one."""
    scores, positions = np.unique(np.concatenate([tally.scores for tally in tallies]), return_inverse=True)
    counts = np.bincount(positions, np.concatenate([tally.counts for tally in tallies]), len(scores))
    return Tally(scores, counts.astype(np.int64), np.max([tally.null_maxima for tally in tallies], axis=0))


def shuffled_cases(is_case: np.ndarray, strata: np.ndarray, permutations: int, seed: int) -> np.ndarray:
    """(words, permutations) Case labels permuted within strata, packed. They depend on the margins alone.

    Args:
        is_case: (samples,) Booleans.
        strata: (samples,) Numbers from 0.
        permutations: How many.
        seed: Of the random order.
    """
    rng = np.random.default_rng(seed)
    labels = np.zeros((permutations, len(strata)), bool)
    for stratum in np.unique(strata):
        members = np.flatnonzero(strata == stratum)
        if 0 < (n_cases := is_case[members].sum()) < len(members):
            labels[:, members] = rng.permuted(np.tile(np.arange(len(members)) < n_cases, (permutations, 1)), axis=1)
    return np.ascontiguousarray(pack(labels)[:, : -(-len(strata) // 64)].T)


class Threshold:
    """The threshold so far. Where every subgraph counts as testable, as in the mixed test, it is Bonferroni's.

    Args:
        alpha: The family-wise error rate.
        is_fisher: Whether scores are Fisher's, or else chi-square statistics.
        permutations: With any, the threshold is Westfall and Young's.
        least_k: A number of subgraphs that are known to be testable, which tightens the threshold from the start.
    """

    def __init__(self, alpha: float, is_fisher: bool, permutations: int, least_k: int = 1) -> None:
        self.alpha = alpha
        self.is_fisher = is_fisher
        self.k = least_k
        self.n_testable = 0
        self._tally = Tally(np.zeros(0), np.zeros(0, np.int64), np.full(permutations, -1.0))

    def add(self, tally: Tally) -> None:
        """Take in a level's `tally`, and raise k to the smallest value with at most k subgraphs testable at alpha/k."""
        scores, counts, null_maxima = merge_tallies([self._tally, tally])
        at_least = np.append(np.cumsum(counts[::-1])[::-1], 0)

        def first_testable(k: int) -> int:
            return int(np.searchsorted(scores, self._tarone_score(k)))

        candidates = range(self.k, max(self.k, int(at_least[0])) + 1)
        self.k = candidates[bisect_left(candidates, True, key=lambda k: bool(at_least[first_testable(k)] <= k))]
        first = first_testable(self.k)
        self.n_testable = int(at_least[first])
        self._tally = Tally(scores[first:], counts[first:], null_maxima)

    @property
    def log_p(self) -> float:
        """ln of the largest significant p-value."""
        maxima = self._tally.null_maxima
        if not len(maxima):
            return math.log(self.alpha) - math.log(self.k)
        beaten = np.sort(maxima)[-1 - allowed_exceedances(self.alpha, len(maxima))]
        if beaten < self._tarone_score(1):
            return math.log(self.alpha)
        # A p-value that ties with this permutation's is not significant.
        return float(log_p_values(beaten, self.is_fisher)) - 3 * TOLERANCE

    @property
    def p_value(self) -> float:
        return math.exp(self.log_p) if len(self._tally.null_maxima) else self.alpha / self.k

    def bounds(self) -> ScoreBounds:
        significant = required_score(self.log_p, self.is_fisher)
        # The margin keeps rounding in the envelope, and ties among permutations, from pruning what counts.
        useful = min(significant, self._tarone_score(self.k)) * (1 - 1e-7) - 1e-7
        return ScoreBounds(useful, significant, self._tarone_score(_LARGEST_K))

    def _tarone_score(self, k: int) -> float:
        return required_score(math.log(self.alpha) - math.log(k), self.is_fisher)
