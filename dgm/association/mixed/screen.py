"""An exact and cheap bound on the mixed test, kept up along the walk.

Write I − W^(−½)·P·W^(−½) = Σ ρⱼuⱼuⱼᵀ with ρ descending. Each sample has a row of WIDTH numbers: its residual,
(1 − ρ₆₃)·w, and √(w(ρⱼ − ρ₆₃))·uⱼ for j ≤ 62. If c is the sum of a pattern's carriers' rows, its score is c₀ and the
score's variance is at least c₁ − Σ cⱼ². The rows are whole numbers, so a sum is the same along every path.

The bound is dgm's own.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dgm.association.mixed.null_model import NullModel
from dgm.core.native.bits import common_size, lowest_bit, pack
from dgm.core.native.jit import float_kernel, inline_kernel
from dgm.core.native.row_sums import WIDTH, add_rows
from dgm.core.native.spans import span

_SCORE, _WEIGHT, _FIRST_DIRECTION = range(3)


class Screen(NamedTuple):
    """For up to 63 traits side by side, one to a bit of a word."""

    #: (samples, traits × WIDTH), and the sum of all rows.
    rows: np.ndarray
    totals: np.ndarray
    #: (traits,) The value of 1 in a trait's rows, and the statistic from which the full test is needed.
    units: np.ndarray
    floors: np.ndarray
    #: (1, words) The pattern of all samples.
    everyone: np.ndarray

    @classmethod
    def of(cls, traits: Sequence[tuple[np.ndarray, float]], floor: float) -> "Screen":
        """From the `screen_rows` of some `traits`, all with one `floor`."""
        rows = np.hstack([rows for rows, _ in traits])
        units = np.array([unit for _, unit in traits], float)
        everyone = pack(np.ones((1, len(rows)), bool))
        return cls(rows, rows.sum(axis=0, dtype=np.int32), units, np.full(len(units), float(floor)), everyone)


def screen_rows(model: NullModel) -> tuple[np.ndarray, float]:
    """The rows (samples, WIDTH) of the samples that a `model` was fitted to, and their unit."""
    from scipy import linalg

    weights = model.response.weights
    n = len(model.residuals)
    roots = np.sqrt(weights)
    count = min(n, WIDTH - _FIRST_DIRECTION + 1)
    explained = np.eye(n) - model.projection / roots / roots[:, None]
    shares, directions = linalg.eigh(explained, subset_by_index=(n - count, n - 1), overwrite_a=True)
    rows = np.zeros((n, WIDTH))
    rows[:, _SCORE] = model.residuals
    rows[:, _WEIGHT] = (1 - shares[0]) * weights
    lengths = np.sqrt(shares[1:] - shares[0])
    rows[:, _FIRST_DIRECTION : _FIRST_DIRECTION + count - 1] = roots[:, None] * directions[:, 1:] * lengths
    unit = float(np.abs(rows).sum(axis=0).max()) / 2**30
    return np.rint(rows / unit).astype(np.int32), unit


@inline_kernel
def extend_sums(screen: Screen, patterns: np.ndarray, depth: int, samples: np.ndarray, sums: np.ndarray) -> None:
    """Make a subgraph's sums from its parent's by the new carriers, or from the totals if the others are fewer.

    Args:
        screen: The samples' rows.
        patterns: (depths, words) Those of the path to the subgraph.
        depth: The subgraph's.
        samples: (samples,) Overwritten with those whose rows are added up.
        sums: (depths, traits × WIDTH) Its row `depth` is set.
    """
    carriers = common_size(patterns, depth, patterns, depth)
    subtracts = carriers - common_size(patterns, depth - 1, patterns, depth - 1) > len(screen.rows) - carriers
    pattern = patterns[depth]
    other = screen.everyone[0] if subtracts else patterns[depth - 1]
    n_samples = 0
    for word in span(0, (len(screen.rows) + 63) // 64):
        bits = pattern[word] ^ other[word]
        while bits:
            samples[np.uint64(n_samples)] = 64 * np.int64(word) + lowest_bit(bits)
            bits &= bits - np.uint64(1)
            n_samples += 1
    before = screen.totals if subtracts else sums[depth - 1]
    for trait in range(len(screen.units)):
        add_rows(sums[depth], before, screen.rows, samples[:n_samples], WIDTH * trait, subtracts)


@float_kernel
def passing_traits(screen: Screen, sums: np.ndarray, carriers: int) -> int:
    """The traits, as bits, for which a pattern may reach the floor.

    Args:
        screen: The traits' units and floors.
        sums: (traits × WIDTH,) The pattern's.
        carriers: Their number, which bounds the rounding in the sums.
    """
    # Rounding has moved each sum by at most this, and the length of the 62 directions by at most 8 times as much.
    passing = 0
    error = carriers / 2 + 1
    for trait in range(len(screen.units)):
        trait_sums = sums[WIDTH * trait : WIDTH * trait + WIDTH]
        unit = screen.units[trait]
        square = 0.0
        for index in range(WIDTH):
            square += np.float64(trait_sums[index]) * np.float64(trait_sums[index]) * (index >= _FIRST_DIRECTION)
        least_variance = (trait_sums[_WEIGHT] - error) * unit - ((math.sqrt(square) + 8 * error) * unit) ** 2
        if ((abs(trait_sums[_SCORE]) + error) * unit) ** 2 >= screen.floors[trait] * least_variance * (1 - 1e-6):
            passing |= 1 << trait
    return passing
