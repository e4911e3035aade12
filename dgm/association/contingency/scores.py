"""Fisher's exact test and the Cochran-Mantel-Haenszel (CMH) test on packed patterns, with their bounds.

p-values underflow at a few thousand samples, so everything works on a score that grows with significance: the
statistic for CMH, and -ln p for Fisher.

Sources:
    Fisher (1935), The logic of inductive inference, J. R. Stat. Soc. 98:39.
    Cochran (1954), Biometrics 10:417, and Mantel and Haenszel (1959), J. Natl. Cancer Inst. 22:719.
    The envelope of CMH: Papaxanthos and others (2016), Finding significant combinations of features in the presence
    of categorical covariates, NeurIPS 29, as CALDERA (Roux de Bézieux and others) applies it to subgraphs.

In formulas, a stratum has n samples, of which n1 are cases, n2 controls, x carriers and a case carriers.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from dgm.association.contingency import exact_cmh
from dgm.core.native.bits import common_size, pack, popcount
from dgm.core.native.jit import inline_kernel, lean_kernel, private_zeros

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
    """Lay the margins out for the kernels.

    Args:
        is_case: (samples,) Booleans.
        strata: (samples,) Numbers from 0.
        is_fisher: Fisher's test, which takes one stratum, or else CMH.
        is_exact: Whether CMH's p-values are checked by the exact test.
    """
    totals = np.bincount(strata)
    case_totals = np.bincount(strata, is_case).astype(np.int64)
    useful = np.flatnonzero((case_totals > 0) & (case_totals < totals))
    members = pack(strata == useful[:, None])
    stratum, words = np.nonzero(members)
    design = Design(
        is_fisher=is_fisher,
        is_exact=is_exact,
        cases=pack((is_case & np.isin(strata, useful))[None]),
        totals=totals[useful],
        case_totals=case_totals[useful],
        starts=np.searchsorted(stratum, np.arange(len(useful) + 1)),
        words=np.ascontiguousarray(words),
        masks=members[stratum, words],
        log_factorials=special.gammaln(np.arange(len(strata) + 1) + 1.0),
        best_by_carriers=np.zeros(0),
        envelope_by_carriers=np.zeros(0),
    )
    if len(totals) > 1 or not len(useful):
        return design
    best = np.empty(len(strata) + 1)
    _fill_best(design, scratch_for(design), best)
    return design._replace(best_by_carriers=best, envelope_by_carriers=np.maximum.accumulate(best[::-1])[::-1].copy())


def log_p_values(scores: np.ndarray | float, is_fisher: bool) -> np.ndarray:
    """ln p for `scores` of any shape: Fisher's if `is_fisher`, and otherwise chi-square statistics."""
    scores = np.asarray(scores, np.float64)
    return np.asarray(0.0 - scores if is_fisher else np.minimum(0.0, special.log_ndtr(-np.sqrt(scores)) + math.log(2)))


def required_score(log_p: float, is_fisher: bool) -> float:
    """The least score with a p-value of at most exp(`log_p`): Fisher's if `is_fisher`, or else a chi-square."""
    log_p += TOLERANCE
    if log_p >= 0:
        return 0.0
    return -log_p if is_fisher else float(special.ndtri_exp(log_p - math.log(2)) ** 2)


def scratch_for(design: Design | None) -> np.ndarray:
    """(3, strata + 1) Where one thread's kernels keep a pattern's counts. A mixed test has no `design`."""
    n_strata = len(design.totals) if design else 0
    return private_zeros((_DEVIATIONS + 1, n_strata + 1))


def workspace_for(design: Design) -> np.ndarray | None:
    """Where the exact test works. With None for any other `design`, numba does not compile the exact one."""
    return private_zeros((exact_cmh.WORKSPACE_ROWS, len(design.log_factorials) + 1)) if design.is_exact else None


@inline_kernel
def count_carriers(design: Design, patterns: np.ndarray, row: int, scratch: np.ndarray) -> None:
    """Count a pattern's carriers in each stratum.

    Args:
        design: The strata.
        patterns: (n, words)
        row: Which of them.
        scratch: From `scratch_for`. Its row CARRIED gets the counts.
    """
    for stratum in range(len(design.totals)):
        carriers = 0
        for i in range(design.starts[stratum], design.starts[stratum + 1]):
            carriers += popcount(patterns[row, design.words[i]] & design.masks[i])
        scratch[CARRIED, stratum] = carriers


@inline_kernel
def moments(design: Design, scratch: np.ndarray) -> tuple[float, float]:
    """The mean and variance of the number of case carriers, given the `design` and the carriers in `scratch`."""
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
def score_if_above(design: Design, scratch: np.ndarray, workspace: np.ndarray | None, a: int, floor: float) -> float:
    """The score of one pattern.

    Args:
        design: The test.
        scratch: With the pattern's carriers, from `count_carriers`.
        workspace: From `workspace_for`.
        a: Its case carriers.
        floor: A score below this may be given as any other below it, which saves the exact sums.
    """
    if design.is_fisher:
        x = int(scratch[CARRIED, 0])
        return -1.0 if -log_likelihood(design, x, a) < floor - 1e-6 else fisher_score(design, x, a)
    mean, variance = moments(design, scratch)
    statistic = chi_square(a, mean, variance)
    if workspace is not None and statistic >= floor:
        log_p = exact_cmh.exact_log_p(_margins(design, scratch), a, mean, workspace)
        if log_p > exact_cmh.chi_square_log_p(statistic):
            return exact_cmh.chi_square_of(log_p)
    return statistic


@inline_kernel
def best_chi_square(design: Design, scratch: np.ndarray) -> float:
    """The largest CMH statistic that the `design` allows the carriers in `scratch`. The exact test only lowers it."""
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

    Args:
        design: The strata.
        scratch: With the pattern's carriers, from `count_carriers`. Its other rows are overwritten.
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
    """(n,) The scores of `patterns` (n, words) under a `design`. One below `floor` may be any other below it."""
    scores = np.empty(len(patterns))
    _fill_scores(design, patterns, float(floor), scratch_for(design), workspace_for(design), scores)
    return scores


def exact_p_values(design: Design, patterns: np.ndarray) -> np.ndarray:
    """(n,) The exact conditional p-values of `patterns` (n, words), in the strata of a `design`."""
    log_p = np.empty(len(patterns))
    workspace = workspace_for(design._replace(is_exact=True))
    assert workspace is not None
    _fill_exact(design, patterns, scratch_for(design), workspace, log_p)
    return np.exp(log_p)


@lean_kernel
def _fill_exact(
    design: Design, patterns: np.ndarray, scratch: np.ndarray, workspace: np.ndarray, log_p: np.ndarray
) -> None:
    """ln of the exact conditional p-value of each pattern."""
    for row in range(len(patterns)):
        count_carriers(design, patterns, row, scratch)
        case_carriers = common_size(patterns, row, design.cases, 0)
        mean = moments(design, scratch)[0]
        log_p[row] = exact_cmh.exact_log_p(_margins(design, scratch), case_carriers, mean, workspace)


@lean_kernel
def _fill_scores(
    design: Design,
    patterns: np.ndarray,
    floor: float,
    scratch: np.ndarray,
    workspace: np.ndarray | None,
    scores: np.ndarray,
) -> None:
    """The score of each pattern."""
    for row in range(len(patterns)):
        count_carriers(design, patterns, row, scratch)
        scores[row] = score_if_above(design, scratch, workspace, common_size(patterns, row, design.cases, 0), floor)


@lean_kernel
def raise_null_maxima(
    design: Design,
    patterns: np.ndarray,
    row: int,
    scratch: np.ndarray,
    workspace: np.ndarray | None,
    shuffled: np.ndarray,
    counts: np.ndarray,
    maxima: np.ndarray,
    floor: float,
) -> None:
    """Score a pattern under each permutation, and keep each permutation's best score.

    Args:
        design: The test.
        patterns: (n, words)
        row: Which of them.
        scratch: With that pattern's carriers, from `count_carriers`.
        workspace: From `workspace_for`.
        shuffled: (words, permutations) The permuted cases.
        counts: (permutations,) Overwritten with the case carriers under each.
        maxima: (permutations,) Raised where this pattern scores higher.
        floor: Lower scores cannot move the threshold, and are passed over.
    """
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
            score = score_if_above(design, scratch, workspace, a, floor)
            if score < floor:
                break
            for i in range(len(counts)):
                if counts[i] == a:
                    maxima[i] = max(maxima[i], score)
            a += step


def odds_ratios(carriers: np.ndarray, is_case: np.ndarray, strata: np.ndarray) -> np.ndarray:
    """(n,) Mantel and Haenszel's common odds ratios; without strata, the plain ad/bc.

    Args:
        carriers: (n, words) Packed patterns.
        is_case: (samples,) Booleans.
        strata: (samples,) Numbers from 0.
    """
    numerator = np.zeros(len(carriers))
    denominator = np.zeros(len(carriers))
    for stratum in np.unique(strata):
        members = strata == stratum
        cases = members & is_case
        controls = members & ~is_case
        case_carriers = carriers_among(carriers, cases)
        control_carriers = carriers_among(carriers, controls)
        numerator += case_carriers * (controls.sum() - control_carriers) / members.sum()
        denominator += control_carriers * (cases.sum() - case_carriers) / members.sum()
    with np.errstate(divide="ignore", invalid="ignore"):
        return numerator / denominator


def carriers_among(patterns: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """(n,) How many of the `samples`, a (samples,) mask, carry each of the `patterns` (n, words)."""
    return np.asarray(np.bitwise_count(patterns & pack(samples[None])).sum(axis=1, dtype=np.int64))
