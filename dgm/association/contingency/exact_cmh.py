"""The exact conditional version of the CMH test, for strata of any width.

Given the margins, the number of case carriers is a sum of hypergeometric counts, whose distribution is their
convolution. Far in a tail, or with wide strata, each is first tilted so that the sum centres on the tail's edge. Then
nothing underflows, and counts whose tilted chance is negligible can be left out.

The test is that of Birch (1964), The detection of partial association I: the 2 × 2 case, J. R. Stat. Soc. B 26:313.
"""

import math
from typing import NamedTuple

import numpy as np

from dgm.core.native.jit import float_kernel, lean_kernel

#: Up to this many possible sums, one plain convolution gives both tails.
_NARROW = 400
_SMALLEST_PLAIN = 1e-250
_NEGLIGIBLE = 1e-20
# The rows of `workspace`: the distribution of the sum so far, the next such distribution, and one stratum's.
_SUM, _NEXT, _STRATUM = range(3)
WORKSPACE_ROWS = 3


class Margins(NamedTuple):
    """(strata,) The samples, the cases and the carriers in each; and ln n! for n up to all samples."""

    totals: np.ndarray
    cases: np.ndarray
    carriers: np.ndarray
    log_factorials: np.ndarray


@lean_kernel
def exact_log_p(margins: Margins, observed: int, mean: float, workspace: np.ndarray) -> float:
    """ln of the chance of a count of case carriers at least as far from its mean as the observed one.

    Args:
        margins: What the test is conditional on.
        observed: The case carriers of all strata.
        mean: Their expected number.
        workspace: (WORKSPACE_ROWS, samples + 2) Overwritten.
    """
    distance = abs(observed - mean)
    low = math.floor(mean - distance + 1e-9)
    high = math.ceil(mean + distance - 1e-9)
    if high - low < 2:
        return 0.0
    fewest = most = 0
    for j in range(len(margins.totals)):
        fewest += max(0, int(margins.carriers[j]) - margins.totals[j] + margins.cases[j])
        most += min(int(margins.carriers[j]), margins.cases[j])
    if most - fewest < _NARROW:
        first, width, log_scale = _convolve(margins, 0.0, 0.0, workspace)
        total = 0.0
        for index in range(width):
            total += workspace[_SUM, index] * (first + index <= low or first + index >= high)
        if total > _SMALLEST_PLAIN:
            return min(0.0, math.log(total) + log_scale)
    lower = _log_tail(margins, low, -1, workspace) if low >= fewest else -math.inf
    upper = _log_tail(margins, high, 1, workspace) if high <= most else -math.inf
    return min(0.0, max(lower, upper) + math.log1p(math.exp(-abs(lower - upper))))


@lean_kernel
def _log_tail(margins: Margins, edge: int, side: int, workspace: np.ndarray) -> float:
    """ln of the chance of a sum from `edge` outwards: upwards for side 1, and downwards for -1."""
    tilt = 0.0
    least = -60.0
    greatest = 60.0
    for _ in range(100):
        mean = variance = 0.0
        for j in range(len(margins.totals)):
            first, width, _ = _stratum_distribution(margins, j, tilt, _NEGLIGIBLE, workspace)
            moment = square = 0.0
            for index in range(width):
                moment += index * workspace[_STRATUM, index]
                square += index * index * workspace[_STRATUM, index]
            mean = mean + first + moment
            variance = variance + square - moment * moment
        if (edge - mean) ** 2 < 0.1 + variance:
            break
        if mean < edge:
            least = tilt
        else:
            greatest = tilt
        tilt += (edge - mean) / max(variance, 1e-12)
        tilt = tilt if least < tilt < greatest else (least + greatest) / 2
    # A tilt the wrong way would weigh most what was left out.
    tilt = side * max(0.0, side * tilt)
    first, width, log_scale = _convolve(margins, tilt, _NEGLIGIBLE, workspace)
    total = 0.0
    for index in range(width):
        if side * (first + index - edge) >= 0:
            total += workspace[_SUM, index] * math.exp(-tilt * (first + index - edge))
    return math.log(total) + log_scale - tilt * edge


@float_kernel
def _convolve(margins: Margins, tilt: float, cutoff: float, workspace: np.ndarray) -> tuple[int, int, float]:
    """Put the sum's tilted distribution in workspace[_SUM]. Return its first count, its width, and ln of its scale."""
    workspace[_SUM, 0] = 1.0
    first = 0
    width = 1
    log_scale = 0.0
    sums = workspace[_SUM]
    following = workspace[_NEXT]
    for j in range(len(margins.totals)):
        stratum_first, stratum_width, stratum_scale = _stratum_distribution(margins, j, tilt, cutoff, workspace)
        for index in range(width + stratum_width - 1):
            following[index] = 0.0
        for count in range(stratum_width):
            chance = workspace[_STRATUM, count]
            shifted = following[count:]
            for index in range(width):
                shifted[index] += chance * sums[index]
        start = 0
        stop = width + stratum_width - 1
        while following[start] < cutoff:
            start += 1
        while following[stop - 1] < cutoff:
            stop -= 1
        for index in range(stop - start):
            sums[index] = following[start + index]
        first = first + stratum_first + start
        width = stop - start
        log_scale = log_scale + stratum_scale
    return first, width, log_scale


@lean_kernel
def _stratum_distribution(
    margins: Margins, j: int, tilt: float, cutoff: float, workspace: np.ndarray
) -> tuple[int, int, float]:
    """Put stratum j's chances × exp(tilt × count) in workspace[_STRATUM], scaled to sum to 1, as `_convolve` does."""
    n = margins.totals[j]
    n1 = margins.cases[j]
    x = int(margins.carriers[j])
    ln = margins.log_factorials
    fewest = max(0, x - n + n1)
    most = min(x, n1)
    odds = math.exp(tilt)
    distribution = workspace[_STRATUM]
    mode = fewest
    above = most
    while mode < above:
        a = (mode + above) // 2
        if odds * (n1 - a) * (x - a) > (a + 1) * (n - n1 - x + a + 1):
            mode = a + 1
        else:
            above = a
    # The counts stand at their own places first, and move to the front at the end.
    distribution[mode] = 1.0
    total = 1.0
    first = mode
    last = mode
    while last < most and distribution[last] > cutoff:
        distribution[last + 1] = distribution[last] * (
            odds * (n1 - last) * (x - last) / ((last + 1) * (n - n1 - x + last + 1))
        )
        last += 1
        total += distribution[last]
    while first > fewest and distribution[first] > cutoff:
        distribution[first - 1] = distribution[first] * (
            first * (n - n1 - x + first) / (odds * (n1 - first + 1) * (x - first + 1))
        )
        first -= 1
        total += distribution[first]
    for index in range(last - first + 1):
        distribution[index] = distribution[first + index] / total
    at_mode = ln[n1] + ln[n - n1] + ln[x] + ln[n - x] - ln[n]
    at_mode -= ln[mode] + ln[n1 - mode] + ln[x - mode] + ln[n - n1 - x + mode]
    return first, last - first + 1, at_mode + tilt * mode + math.log(total)


@lean_kernel
def chi_square_log_p(statistic: float) -> float:
    """ln of the p-value of a chi-square `statistic` on one degree of freedom."""
    if statistic < 1300:
        return math.log(math.erfc(math.sqrt(statistic / 2)))
    series = 1 - (1 - 3 * (1 - 5 * (1 - 7 / statistic) / statistic) / statistic) / statistic
    return -statistic / 2 - math.log(math.pi * statistic / 2) / 2 + math.log(series)


@lean_kernel
def chi_square_of(log_p: float) -> float:
    """The statistic whose `chi_square_log_p` is `log_p`, by Newton's method from above."""
    z = math.sqrt(max(0.0, -2 * log_p))
    for _ in range(50):
        reached = chi_square_log_p(z * z)
        step = (reached - log_p) * math.exp(reached + z * z / 2) * math.sqrt(math.pi / 2)
        z = max(0.0, z + step)
        if abs(step) < 1e-13 * (1 + z):
            break
    return z * z
