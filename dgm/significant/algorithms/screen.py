"""An exact and cheap bound on the mixed test, kept up along the walk.

Write I − W^(−½)·P·W^(−½) = Σ ρⱼuⱼuⱼᵀ with ρ descending. Each sample has a row of WIDTH numbers: its residual,
(1 − ρ₆₃)·w, and √(w(ρⱼ − ρ₆₃))·uⱼ for j ≤ 62. If c is the sum of a pattern's carriers' rows, its score is c₀ and the
score's variance is at least c₁ − Σ cⱼ². The rows are whole numbers, so a sum is the same along every path.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic

from dgm.core.bits import Implementation, common_size, lowest_bit, pack
from dgm.core.jit import float_kernel, inline_kernel
from dgm.significant.algorithms.null_model import NullModel
from dgm.significant.algorithms.spans import span

WIDTH = 64
_SCORE, _WEIGHT, _FIRST_DIRECTION = range(3)
_SUMS = ir.VectorType(ir.IntType(32), WIDTH)


class Screen(NamedTuple):
    """For up to 63 traits side by side, one to a bit of a word. With none, the search uses Fisher's test or CMH."""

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


def _plain_add_rows(
    own: np.ndarray, before: np.ndarray, rows: np.ndarray, samples: np.ndarray, column: int, subtracts: bool
) -> None:
    """For the WIDTH columns of one trait, set `own` to `before` plus or minus the rows of some samples."""
    columns = slice(column, column + WIDTH)
    total = rows[samples, columns].sum(axis=0)
    own[columns] = before[columns] + (-total if subtracts else total)


def _build_add_rows(context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: list[ir.Value]) -> None:
    """Written as loops, the sums would go through memory for each sample. As one vector they stay in registers."""
    own, before, rows, samples = (context.make_array(signature.args[i])(context, builder, values[i]) for i in range(4))
    column, subtracts = values[4:]

    def at(array: cgutils.Structure, index: ir.Value) -> ir.Value:
        return builder.bitcast(builder.gep(array.data, [index]), _SUMS.as_pointer())

    total = cgutils.alloca_once_value(builder, ir.Constant(_SUMS, None))
    width = builder.extract_value(rows.shape, 1)
    with cgutils.for_range(builder, samples.nitems) as loop:
        start = builder.add(builder.mul(builder.load(builder.gep(samples.data, [loop.index])), width), column)
        builder.store(builder.add(builder.load(total), builder.load(at(rows, start), align=4)), total)
    change = builder.select(subtracts, builder.neg(builder.load(total)), builder.load(total))
    builder.store(builder.add(builder.load(at(before, column), align=4), change), at(own, column), align=4)


def _type_add_rows(
    _typing: object, own: object, before: object, rows: object, samples: object, column: object, subtracts: object
) -> Implementation:
    row = types.int32[::1]
    return types.void(row, row, types.int32[:, ::1], types.int64[::1], types.int64, types.boolean), _build_add_rows


_add_rows = _plain_add_rows if config.DISABLE_JIT else intrinsic(_type_add_rows)


@inline_kernel
def extend_sums(screen: Screen, patterns: np.ndarray, depth: int, samples: np.ndarray, sums: np.ndarray) -> None:
    """Make sums[depth] from its parent's by the new carriers, or from the totals if fewer samples are no carriers.

    `samples` is room for a list of them.
    """
    carriers = common_size(patterns, depth, patterns, depth)
    subtracts = carriers - common_size(patterns, depth - 1, patterns, depth - 1) > len(screen.rows) - carriers
    own = patterns[depth]
    other = screen.everyone[0] if subtracts else patterns[depth - 1]
    n_samples = 0
    for word in span(0, (len(screen.rows) + 63) // 64):
        bits = own[word] ^ other[word]
        while bits:
            samples[np.uint64(n_samples)] = 64 * np.int64(word) + lowest_bit(bits)
            bits &= bits - np.uint64(1)
            n_samples += 1
    before = screen.totals if subtracts else sums[depth - 1]
    for trait in range(len(screen.units)):
        _add_rows(sums[depth], before, screen.rows, samples[:n_samples], WIDTH * trait, subtracts)


@float_kernel
def passing_traits(screen: Screen, sums: np.ndarray, carriers: int) -> int:
    """The traits, as bits, for which a pattern with these sums may reach the floor."""
    # Rounding has moved each sum by at most this, and the length of the 62 directions by at most 8 times as much.
    passing = 0
    error = carriers / 2 + 1
    for trait in range(len(screen.units)):
        own = sums[WIDTH * trait : WIDTH * trait + WIDTH]
        unit = screen.units[trait]
        square = 0.0
        for index in range(WIDTH):
            square += np.float64(own[index]) * np.float64(own[index]) * (index >= _FIRST_DIRECTION)
        least_variance = (own[_WEIGHT] - error) * unit - ((math.sqrt(square) + 8 * error) * unit) ** 2
        if ((abs(own[_SCORE]) + error) * unit) ** 2 >= screen.floors[trait] * least_variance * (1 - 1e-6):
            passing |= 1 << trait
    return passing
