"""Adding up chosen rows of a matrix of 32-bit numbers, WIDTH columns at a time."""

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic

from dgm.core.native.bits import Implementation

WIDTH = 64
_SUMS = ir.VectorType(ir.IntType(32), WIDTH)


def _plain(
    sums: np.ndarray, before: np.ndarray, rows: np.ndarray, chosen: np.ndarray, column: int, subtracts: bool
) -> None:
    """For WIDTH columns from `column` on, set `sums` to `before` plus or minus the `chosen` rows."""
    columns = slice(column, column + WIDTH)
    total = rows[chosen, columns].sum(axis=0)
    sums[columns] = before[columns] + (-total if subtracts else total)


def _build(context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: list[ir.Value]) -> None:
    """Written as loops, the sums would go through memory for each row. As one vector they stay in registers."""
    sums, before, rows, chosen = (context.make_array(signature.args[i])(context, builder, values[i]) for i in range(4))
    column, subtracts = values[4:]

    def at(array: cgutils.Structure, index: ir.Value) -> ir.Value:
        return builder.bitcast(builder.gep(array.data, [index]), _SUMS.as_pointer())

    total = cgutils.alloca_once_value(builder, ir.Constant(_SUMS, None))
    width = builder.extract_value(rows.shape, 1)
    with cgutils.for_range(builder, chosen.nitems) as loop:
        start = builder.add(builder.mul(builder.load(builder.gep(chosen.data, [loop.index])), width), column)
        builder.store(builder.add(builder.load(total), builder.load(at(rows, start), align=4)), total)
    change = builder.select(subtracts, builder.neg(builder.load(total)), builder.load(total))
    builder.store(builder.add(builder.load(at(before, column), align=4), change), at(sums, column), align=4)


def _typer(
    _typing: object, sums: object, before: object, rows: object, chosen: object, column: object, subtracts: object
) -> Implementation:
    row = types.int32[::1]
    return types.void(row, row, types.int32[:, ::1], types.int64[::1], types.int64, types.boolean), _build


#: `_plain`, as vector instructions.
add_rows = _plain if config.DISABLE_JIT else intrinsic(_typer)
