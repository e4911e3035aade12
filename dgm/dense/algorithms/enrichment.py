"""The statistics of enrichment: the weight of a pair of terms, matched random gene sets, and family-wise p-values."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from fractions import Fraction

import numpy as np
import scipy

#: A pair weighs the orders of magnitude by which its p-value is below 10 to the minus this.
FREE_ORDERS = 2
#: Weights are whole numbers of these fractions of an order. The last two digits only break ties.
STEPS_PER_ORDER = 1_000_000
_TIE_STEPS = 100
_MOST_STRATA = 30
_SMALLEST_STRATUM = 500


def pair_weights(counts: np.ndarray, totals: np.ndarray, n_listed: int, n_background: int) -> np.ndarray:
    """max(0, -log10 p - 2), for pairs that `counts` listed genes and `totals` genes of the background have."""
    weights = np.zeros(len(counts))
    # Up to the mean, p is at least a half.
    raised = (counts > 1) & (counts > totals * (n_listed / n_background))
    keys, inverse = np.unique(totals[raised].astype(np.int64) * (n_listed + 1) + counts[raised], return_inverse=True)
    distinct_totals, distinct_counts = np.divmod(keys, n_listed + 1)
    orders = -log_upper_tail(distinct_counts, distinct_totals, n_listed, n_background) / np.log(10)
    weights[raised] = np.maximum(0, orders - FREE_ORDERS)[inverse]
    return weights


def in_steps(weights: np.ndarray, totals: np.ndarray, term_totals: np.ndarray, n_background: int) -> np.ndarray:
    """Whole numbers, in which the more specific of two equally enriched pairs is the heavier.

    A rare term is as enriched with a term that all genes have as with its true partner. `term_totals` is 2 × pairs.
    """
    excess = np.log(term_totals / totals).sum(axis=0) / (2 * np.log(n_background))
    steps = _TIE_STEPS * np.rint(weights * (STEPS_PER_ORDER // _TIE_STEPS)) - np.rint((_TIE_STEPS - 1) * excess)
    return np.asarray(np.maximum(steps, 0), np.int64)


def log_upper_tail(counts: np.ndarray, totals: np.ndarray, n_listed: int, n_background: int) -> np.ndarray:
    """The natural logarithm of the hypergeometric chance of at least `counts`, which must be above their means.

    scipy's `sf` underflows for strong patterns, and its `logsf` loops in Python.
    """
    hits = counts.astype(float)
    others = n_background - totals
    first = _log_choose(totals, hits) + _log_choose(others, n_listed - hits) - _log_choose(n_background, n_listed)
    # Each term of the tail as a multiple of the first.
    term = np.ones(len(hits))
    tail = np.ones(len(hits))
    while term.max(initial=0) > 1e-13:
        term *= (totals - hits) * (n_listed - hits) / ((hits + 1) * (others - n_listed + hits + 1))
        tail += term
        hits += 1
    return np.asarray(first + np.log(tail))


def _log_choose(n: np.ndarray | int, k: np.ndarray | int) -> np.ndarray:
    return np.asarray(scipy.special.gammaln(n + 1) - scipy.special.gammaln(k + 1) - scipy.special.gammaln(n - k + 1))


def strata_by_size(sizes: np.ndarray) -> np.ndarray:
    """Number the genes' strata, in which they have about as many terms. Each is large enough to draw varied sets."""
    least = max(_SMALLEST_STRATUM, len(sizes) // _MOST_STRATA)
    descending = np.sort(sizes)[::-1]
    starts = []
    taken = 0
    while taken + least <= len(sizes):
        start = descending[taken + least - 1]
        taken = int((sizes >= start).sum())
        starts.append(start)
    # The genes that are left over join the last stratum.
    return np.searchsorted(np.array(starts[:-1][::-1], np.int64), sizes, side="right")


def draw_matched(strata: np.ndarray, counts: Sequence[int], rng: np.random.Generator) -> np.ndarray:
    """The positions of counts[s] random genes of each stratum s."""
    members = (np.flatnonzero(strata == stratum) for stratum in range(len(counts)))
    return np.concatenate(
        [rng.choice(genes, count, replace=False) for genes, count in zip(members, counts, strict=True)]
    )


def family_wise_p(observed: Sequence[Sequence[Fraction]], nulls: Sequence[Sequence[Fraction]]) -> list[list[float]]:
    """The p-value of each observed density of each search, corrected for all patterns of all searches.

    nulls[j][i] is the best density of random set i in search j. Densities of different searches are not comparable,
    so each set, the list too, is judged by its best rank in any search (Westfall and Young's min-p).
    """
    pools = [[max(of_search, default=Fraction(0)), *null] for of_search, null in zip(observed, nulls, strict=True)]
    ascending = [sorted(pool) for pool in pools]

    def rank(search: int, density: Fraction) -> int:
        return len(ascending[search]) - bisect_left(ascending[search], density)

    best = sorted(min(rank(*number) for number in enumerate(densities)) for densities in zip(*pools, strict=True))
    return [
        [bisect_right(best, rank(search, density)) / len(best) for density in of_search]
        for search, of_search in enumerate(observed)
    ]
