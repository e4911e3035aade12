"""An exact and cheap bound on the mixed test, kept up along the walk.

Write I − W^(−½)·P·W^(−½) = Σ ρⱼuⱼuⱼᵀ with ρ descending. Each sample has a row of WIDTH numbers: its residual,
(1 − ρ₆₃)·w, and √(w(ρⱼ − ρ₆₃))·uⱼ for j ≤ 62. If c is the sum of a pattern's carriers' rows, its score is c₀ and the
score's variance is at least c₁ − Σ cⱼ². The rows are whole numbers, so a sum is the same along every path.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from dgm.core.bits import common_size, lowest_bit, pack
from dgm.core.jit import float_kernel, inline_kernel
from dgm.significant.algorithms.null_model import NullModel

WIDTH = 64
#: Which traits a subgraph may be significant for is kept in the bits of one word.
MOST_TRAITS = 63
_SCORE, _WEIGHT, _FIRST_DIRECTION = range(3)


class Screen(NamedTuple):
    """For any number of traits, side by side. With none, the search uses Fisher's test or CMH."""

    #: Samples × (traits × WIDTH), and the sum of all rows.
    rows: np.ndarray
    totals: np.ndarray
    #: By trait: the value of 1 in its rows, and the statistic from which the full test is needed.
    units: np.ndarray
    floors: np.ndarray
    #: The pattern of all samples, as one packed row.
    everyone: np.ndarray

    @classmethod
    def of(cls, traits: Sequence[tuple[np.ndarray, float]], floor: float, n_samples: int) -> "Screen":
        """From each trait's `screen_rows`."""
        rows = np.hstack([np.zeros((n_samples, 0), np.int32), *(rows for rows, _ in traits)])
        units = np.array([unit for _, unit in traits], float)
        everyone = pack(np.ones((1, n_samples), bool))
        return cls(rows, rows.sum(axis=0, dtype=np.int32), units, np.full(len(units), float(floor)), everyone)


def screen_rows(model: NullModel) -> tuple[np.ndarray, float]:
    """The samples' rows, and their unit."""
    weights, n = model.response.weights, len(model.residuals)
    roots, count = np.sqrt(weights), min(n, WIDTH - _FIRST_DIRECTION + 1)
    explained = np.eye(n) - model.projection / roots / roots[:, None]
    shares, directions = linalg.eigh(explained, subset_by_index=(n - count, n - 1), overwrite_a=True)
    rows = np.zeros((n, WIDTH))
    rows[:, _SCORE], rows[:, _WEIGHT] = model.residuals, (1 - shares[0]) * weights
    lengths = np.sqrt(shares[1:] - shares[0])
    rows[:, _FIRST_DIRECTION : _FIRST_DIRECTION + count - 1] = roots[:, None] * directions[:, 1:] * lengths
    unit = float(np.abs(rows).sum(axis=0).max()) / 2**30
    return np.rint(rows / unit).astype(np.int32), unit


@inline_kernel
def extend_sums(screen: Screen, patterns: np.ndarray, depth: int, sums: np.ndarray) -> None:
    """Make sums[depth] from its parent's by the new carriers, or from the totals if fewer samples are no carriers."""
    rows, own, parent = screen.rows, sums[depth], sums[depth - 1]
    carriers = common_size(patterns, depth, patterns, depth)
    adds = carriers - common_size(patterns, depth - 1, patterns, depth - 1) <= len(rows) - carriers
    before = parent if adds else screen.totals
    for index in range(len(own)):
        own[index] = before[index]
    for word in range(patterns.shape[1]):
        bits = patterns[depth, word] ^ (patterns[depth - 1, word] if adds else screen.everyone[0, word])
        while bits:
            row = rows[64 * word + lowest_bit(bits)]
            bits &= bits - np.uint64(1)
            if adds:
                for index in range(len(own)):
                    own[index] += row[index]
            else:
                for index in range(len(own)):
                    own[index] -= row[index]


@float_kernel
def passing_traits(screen: Screen, sums: np.ndarray, carriers: int) -> int:
    """The traits, as bits, for which a pattern with these sums may reach the floor."""
    # Rounding has moved each sum by at most this, and the length of the 62 directions by at most 8 times as much.
    passing, error = 0, carriers / 2 + 1
    for trait in range(len(screen.units)):
        own, unit, square = sums[WIDTH * trait : WIDTH * trait + WIDTH], screen.units[trait], 0.0
        for index in range(WIDTH):
            square += np.float64(own[index]) * np.float64(own[index]) * (index >= _FIRST_DIRECTION)
        least_variance = (own[_WEIGHT] - error) * unit - ((math.sqrt(square) + 8 * error) * unit) ** 2
        if ((abs(own[_SCORE]) + error) * unit) ** 2 >= screen.floors[trait] * least_variance * (1 - 1e-6):
            passing |= 1 << trait
    return passing
