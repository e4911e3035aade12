"""The exact conditional version of the CMH test.

CMH's chi-square p-value is too small for rare patterns in strata with few cases or few controls, so the lead of each
locus is checked against the exact distribution: a sum of hypergeometric counts.
"""

import math

import numpy as np

from dgm.core.bits import common_size
from dgm.core.jit import kernel
from dgm.significant.algorithms.scores import CARRIED, Design, count_carriers, moments

#: Past this many possible counts the convolution is slow, and the chi-square approximation is good.
_WIDEST = 1000


@kernel
def exact_p_values(design: Design, patterns: np.ndarray) -> np.ndarray:
    """The chance of a count at least as far from its mean as the observed one; NaN where that is not computed."""
    p_values, ln = np.full(len(patterns), np.nan), design.log_factorials
    scratch, chances, widened = np.zeros((3, len(design.totals) + 1)), np.zeros(_WIDEST), np.zeros(_WIDEST)
    for row in range(len(patterns)):
        count_carriers(design, patterns, row, scratch)
        chances[0], width, least = 1.0, 1, 0
        for stratum in range(len(design.totals)):
            n, n1, x = design.totals[stratum], design.case_totals[stratum], int(scratch[CARRIED, stratum])
            fewest, most = max(0, x - n + n1), min(x, n1)
            if width + most - fewest > _WIDEST:
                width = 0
                break
            widened[: width + most - fewest] = 0
            margins = ln[n1] + ln[n - n1] + ln[x] + ln[n - x] - ln[n]
            for a in range(fewest, most + 1):
                chance = math.exp(margins - ln[a] - ln[n1 - a] - ln[x - a] - ln[n - n1 - x + a])
                for before in range(width):
                    widened[before + a - fewest] += chances[before] * chance
            chances, widened, width, least = widened, chances, width + most - fewest, least + fewest
        if width:
            mean, total = moments(design, scratch)[0], 0.0
            observed = abs(common_size(patterns, row, design.cases, 0) - mean)
            for index in range(width):
                total += chances[index] * (abs(least + index - mean) >= observed - 1e-9)
            p_values[row] = min(total, 1.0)
    return p_values
