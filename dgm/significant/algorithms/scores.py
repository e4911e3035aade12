"""Fisher's exact test and the Cochran-Mantel-Haenszel (CMH) test on packed patterns, with their bounds.

p-values underflow at a few thousand samples, so everything works on a score that grows with significance: the
statistic for CMH, and -ln p for Fisher.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from dgm.core.bits import common_size, pack, popcount
from dgm.core.jit import inline_kernel, lean_kernel, private_zeros
from dgm.significant.algorithms import exact_cmh

#: p-values that differ by less than this share count as equal. Exact ties such as 1/20 against 0.05 do occur.
TOLERANCE = 1e-9
#: Fisher's test takes tables as equally likely up to this share, as R does.
_LIKELIHOOD_TOLERANCE = 1e-7
# The rows of `scratch`, with a column a stratum: its carriers, and two that `envelope` sorts.
CARRIED, _RATIOS, _DEVIATIONS = range(3)


class Design(NamedTuple):
    """The test and its margins. Strata of one sample or one class are left out, since they add nothing."""

    is_fisher: bool
    #: Whether CMH's p-value is the larger of the chi-square's and the exact test's.
    is_exact: bool
    #: One packed row.
    cases: np.ndarray
    #: The samples and the cases of each stratum.
    totals: np.ndarray
    case_totals: np.ndarray
    #: The samples of stratum j are the bits masks[i] of words[i], for i in range(starts[j], starts[j + 1]).
    starts: np.ndarray
    words: np.ndarray
    masks: np.ndarray
    log_factorials: np.ndarray
    #: Without strata, the best score and its envelope by number of carriers. Otherwise empty.
    best_by_carriers: np.ndarray
    envelope_by_carriers: np.ndarray


def make_design(is_case: np.ndarray, strata: np.ndarray, is_fisher: bool, is_exact: bool = False) -> Design:
    totals = np.bincount(strata)
    case_totals = np.bincount(strata, is_case).astype(np.int64)
    useful = np.flatnonzero((case_totals > 0) & (case_totals < totals))
    members = pack(strata == useful[:, None])
    stratum, words = np.nonzero(members)
    design = Design(
        is_fisher,
        is_exact,
        pack((is_case & np.isin(strata, useful))[None]),
        totals[useful],
        case_totals[useful],
        np.searchsorted(stratum, np.arange(len(useful) + 1)),
        np.ascontiguousarray(words),
        members[stratum, words],
        special.gammaln(np.arange(len(strata) + 1) + 1.0),
        np.zeros(0),
        np.zeros(0),
    )
    if len(totals) > 1 or not len(useful):
        return design
    best = np.empty(len(strata) + 1)
    _fill_best(design, scratch_for(design), best)
    return design._replace(best_by_carriers=best, envelope_by_carriers=np.maximum.accumulate(best[::-1])[::-1].copy())


def log_p_values(scores: np.ndarray | float, is_fisher: bool) -> np.ndarray:
    scores = np.asarray(scores, np.float64)
    return np.asarray(0.0 - scores if is_fisher else np.minimum(0.0, special.log_ndtr(-np.sqrt(scores)) + math.log(2)))


def required_score(log_p: float, is_fisher: bool) -> float:
    """The least score whose p-value is at most exp(log_p)."""
    log_p += TOLERANCE
    if log_p >= 0:
        return 0.0
    return -log_p if is_fisher else float(special.ndtri_exp(log_p - math.log(2)) ** 2)


def scratch_for(design: Design) -> np.ndarray:
    return private_zeros((_DEVIATIONS + 1, len(design.totals) + 1))


def room_for(design: Design) -> np.ndarray | None:
    """Where the exact test works. With None for any other test, numba does not compile the exact one."""
    return private_zeros((exact_cmh.ROOM_ROWS, len(design.log_factorials) + 1)) if design.is_exact else None


@inline_kernel
def count_carriers(design: Design, patterns: np.ndarray, row: int, scratch: np.ndarray) -> None:
    """Put a pattern's carriers in each stratum in scratch[CARRIED]."""
    for stratum in range(len(design.totals)):
        carriers = 0
        for i in range(design.starts[stratum], design.starts[stratum + 1]):
            carriers += popcount(patterns[row, design.words[i]] & design.masks[i])
        scratch[CARRIED, stratum] = carriers


@inline_kernel
def moments(design: Design, scratch: np.ndarray) -> tuple[float, float]:
    """The mean and variance of the number of case carriers, given the margins."""
    mean = variance = 0.0
    for stratum in range(len(design.totals)):
        n = float(design.totals[stratum])
        n1 = float(design.case_totals[stratum])
        x = scratch[CARRIED, stratum]
        mean += x * n1 / n
        variance += n1 * (n - n1) * x * (n - x) / (n * n * (n - 1))
    return mean, variance


@inline_kernel
def chi_square(case_carriers: float, mean: float, variance: float) -> float:
    """The CMH statistic, which is 0 where nothing varies."""
    return (case_carriers - mean) ** 2 / variance if variance > 0 else 0.0


@inline_kernel
def log_likelihood(design: Design, x: int, a: int) -> float:
    """ln of the hypergeometric chance of a case carriers among x carriers."""
    n = design.totals[0]
    n1 = design.case_totals[0]
    ln = design.log_factorials
    return float(ln[n1] + ln[n - n1] + ln[x] + ln[n - x] - ln[n] - ln[a] - ln[n1 - a] - ln[x - a] - ln[n - n1 - x + a])


@lean_kernel
def fisher_score(design: Design, x: int, a: int) -> float:
    """Sum the tables no likelier than the observed one, outwards along each tail, relative to that table."""
    n = design.totals[0]
    n1 = design.case_totals[0]
    observed = log_likelihood(design, x, a)
    mode = (x + 1) * (n1 + 1) // (n + 2)
    limit = observed + _LIKELIHOOD_TOLERANCE
    if log_likelihood(design, x, mode) <= limit:
        return 0.0
    total = 0.0
    for step in (-1, 1):
        end = max(0, x - (n - n1)) if step < 0 else min(x, n1)
        likelier = mode
        tail = end + step
        while abs(tail - likelier) > 1:
            middle = (tail + likelier) // 2
            if log_likelihood(design, x, middle) <= limit:
                tail = middle
            else:
                likelier = middle
        term = 0.0 if tail == end + step else math.exp(log_likelihood(design, x, tail) - observed)
        while term > 1e-17:
            total += term
            if step < 0:
                term *= tail * (n - n1 - x + tail) / ((n1 - tail + 1) * (x - tail + 1))
            else:
                term *= (n1 - tail) * (x - tail) / ((tail + 1) * (n - n1 - x + tail + 1))
            tail += step
    return max(0.0, -observed - math.log(total))


@inline_kernel
def _margins(design: Design, scratch: np.ndarray) -> exact_cmh.Margins:
    """What the exact test is conditional on."""
    return exact_cmh.Margins(design.totals, design.case_totals, scratch[CARRIED], design.log_factorials)


@inline_kernel
def score_if_above(design: Design, scratch: np.ndarray, room: np.ndarray | None, a: int, floor: float) -> float:
    """The score of a case carriers. Below `floor` it may be any value below `floor`, which saves the exact sums."""
    if design.is_fisher:
        x = int(scratch[CARRIED, 0])
        return -1.0 if -log_likelihood(design, x, a) < floor - 1e-6 else fisher_score(design, x, a)
    mean, variance = moments(design, scratch)
    statistic = chi_square(a, mean, variance)
    if room is not None and statistic >= floor:
        log_p = exact_cmh.exact_log_p(_margins(design, scratch), a, mean, room)
        if log_p > exact_cmh.chi_square_log_p(statistic):
            return exact_cmh.chi_square_of(log_p)
    return statistic


@inline_kernel
def best_chi_square(design: Design, scratch: np.ndarray) -> float:
    """The largest CMH statistic that the margins allow. The exact test can only raise a p-value."""
    most = fewest = 0
    for stratum in range(len(design.totals)):
        x = int(scratch[CARRIED, stratum])
        most += min(x, design.case_totals[stratum])
        fewest += max(0, x - design.totals[stratum] + design.case_totals[stratum])
    mean, variance = moments(design, scratch)
    return max(chi_square(most, mean, variance), chi_square(fewest, mean, variance))


@lean_kernel
def envelope(design: Design, scratch: np.ndarray) -> float:
    """The best CMH score of any pattern with at least these carriers in each stratum.

    A stratum either fills up and adds nothing, or stops at z = max(x, n2) carriers. The best choice takes the strata
    in ascending order of variance per unit of deviation, n1·z / (n(n − 1)).
    """
    best = 0.0
    n_strata = len(design.totals)
    for swapped in range(2):
        for stratum in range(n_strata):
            n = float(design.totals[stratum])
            n1 = n - design.case_totals[stratum] if swapped else float(design.case_totals[stratum])
            z = max(scratch[CARRIED, stratum], n - n1)
            ratio = n1 * z / (n * (n - 1))
            place = stratum
            while place and scratch[_RATIOS, place - 1] > ratio:
                scratch[_RATIOS, place] = scratch[_RATIOS, place - 1]
                scratch[_DEVIATIONS, place] = scratch[_DEVIATIONS, place - 1]
                place -= 1
            scratch[_RATIOS, place] = ratio
            scratch[_DEVIATIONS, place] = (n - n1) * (n - z) / n
        deviation = variance = 0.0
        for place in range(n_strata):
            deviation += scratch[_DEVIATIONS, place]
            variance += scratch[_DEVIATIONS, place] * scratch[_RATIOS, place]
            best = max(best, chi_square(deviation, 0.0, variance))
    return best


@lean_kernel
def _fill_best(design: Design, scratch: np.ndarray, best: np.ndarray) -> None:
    """The score of the smallest p-value that each number of carriers allows in a single stratum."""
    n = design.totals[0]
    n1 = design.case_totals[0]
    for x in range(len(best)):
        scratch[CARRIED, 0] = x
        if design.is_fisher:
            best[x] = max(fisher_score(design, x, min(x, n1)), fisher_score(design, x, max(0, x - n + n1)))
        else:
            best[x] = best_chi_square(design, scratch)


def scores_of(design: Design, patterns: np.ndarray, floor: float = 0.0) -> np.ndarray:
    """Each pattern's score. One below `floor` may be given as any other value below it."""
    scores = np.empty(len(patterns))
    _fill_scores(design, patterns, float(floor), scratch_for(design), room_for(design), scores)
    return scores


def exact_p_values(design: Design, patterns: np.ndarray) -> np.ndarray:
    log_p = np.empty(len(patterns))
    room = room_for(design._replace(is_exact=True))
    assert room is not None
    _fill_exact(design, patterns, scratch_for(design), room, log_p)
    return np.exp(log_p)


@lean_kernel
def _fill_exact(design: Design, patterns: np.ndarray, scratch: np.ndarray, room: np.ndarray, log_p: np.ndarray) -> None:
    """ln of the exact conditional p-value of each pattern."""
    for row in range(len(patterns)):
        count_carriers(design, patterns, row, scratch)
        case_carriers = common_size(patterns, row, design.cases, 0)
        mean = moments(design, scratch)[0]
        log_p[row] = exact_cmh.exact_log_p(_margins(design, scratch), case_carriers, mean, room)


@lean_kernel
def _fill_scores(
    design: Design, patterns: np.ndarray, floor: float, scratch: np.ndarray, room: np.ndarray | None, scores: np.ndarray
) -> None:
    """The score of each pattern."""
    for row in range(len(patterns)):
        count_carriers(design, patterns, row, scratch)
        scores[row] = score_if_above(design, scratch, room, common_size(patterns, row, design.cases, 0), floor)


@lean_kernel
def raise_null_maxima(
    design: Design,
    patterns: np.ndarray,
    row: int,
    scratch: np.ndarray,
    room: np.ndarray | None,
    shuffled: np.ndarray,
    counts: np.ndarray,
    maxima: np.ndarray,
    floor: float,
) -> None:
    """Score a pattern under each permutation (a column of `shuffled`), and keep each one's best at or above `floor`."""
    for i in range(len(counts)):
        counts[i] = 0
    for word in range(len(shuffled)):
        bits = patterns[row, word]
        if bits:
            for i in range(len(counts)):
                counts[i] += popcount(bits & shuffled[word, i])
    fewest = most = counts[0]
    for i in range(len(counts)):
        fewest = min(fewest, counts[i])
        most = max(most, counts[i])
    # Scores grow towards both tails, so nearly every pattern is cleared by its two extremes.
    for extreme, step in ((fewest, 1), (most, -1)):
        a = extreme
        while fewest <= a <= most:
            score = score_if_above(design, scratch, room, a, floor)
            if score < floor:
                break
            for i in range(len(counts)):
                if counts[i] == a:
                    maxima[i] = max(maxima[i], score)
            a += step


def odds_ratios(carriers: np.ndarray, is_case: np.ndarray, strata: np.ndarray) -> np.ndarray:
    """Mantel and Haenszel's common odds ratio of packed rows; without strata, the plain ad/bc."""
    above = np.zeros(len(carriers))
    below = np.zeros(len(carriers))
    for stratum in np.unique(strata):
        cases = (strata == stratum) & is_case
        controls = (strata == stratum) & ~is_case
        a = carriers_among(carriers, cases)
        c = carriers_among(carriers, controls)
        above += a * (controls.sum() - c) / (strata == stratum).sum()
        below += c * (cases.sum() - a) / (strata == stratum).sum()
    with np.errstate(divide="ignore", invalid="ignore"):
        return above / below


def carriers_among(patterns: np.ndarray, samples: np.ndarray) -> np.ndarray:
    return np.asarray(np.bitwise_count(patterns & pack(samples[None])).sum(axis=1, dtype=np.int64))
