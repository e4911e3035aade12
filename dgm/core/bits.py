"""Sets as rows of 64-bit words, and the operations that kernels need on them.

Rows are padded to a multiple of LANES words, so that each operation is a short loop of vector instructions. LLVM does
not vectorise loops this short when their length is unknown, hence the intrinsics.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 4
_WORD = ir.IntType(64)
_VECTOR = ir.VectorType(_WORD, LANES)


def words_for(n_bits: int) -> int:
    return max(1, -(-n_bits // (64 * LANES))) * LANES


def pack(flags: np.ndarray) -> np.ndarray:
    """Pack a boolean matrix into padded rows of words; column j is bit j % 64 of word j // 64."""
    packed = np.zeros((len(flags), 8 * words_for(flags.shape[1])), np.uint8)
    packed[:, : -(-flags.shape[1] // 8)] = np.packbits(flags, axis=1, bitorder="little")
    return packed.view(np.uint64)


def unpack(rows: np.ndarray, n_bits: int) -> np.ndarray:
    """The inverse of `pack`, also for a single row."""
    return np.unpackbits(np.ascontiguousarray(rows).view(np.uint8), axis=-1, count=n_bits, bitorder="little").view(bool)


@intrinsic
def popcount(_typing: Any, word: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.int64(types.uint64), generate


@intrinsic
def lowest_bit(_typing: Any, word: Any) -> Any:
    """The position of the lowest set bit of a word that is not zero."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.Constant(ir.IntType(1), 1))

    return types.int64(types.uint64), generate


def _row_reduction(term: Callable[[Any, Any, Any], Any], reduction: str) -> Any:
    """An intrinsic f(a, i, b, j) that folds `term` over rows a[i] and b[j] of two C-ordered word matrices."""

    def typer(_typing: Any, a: Any, i: Any, b: Any, j: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            first = context.make_array(signature.args[0])(context, builder, arguments[0])
            second = context.make_array(signature.args[2])(context, builder, arguments[2])
            width = builder.extract_value(first.shape, 1)
            rows = [
                builder.gep(matrix.data, [builder.mul(row, width)])
                for matrix, row in ((first, arguments[1]), (second, arguments[3]))
            ]
            total = cgutils.alloca_once_value(builder, ir.Constant(_VECTOR, None))
            with cgutils.for_range_slice(builder, _WORD(0), width, _WORD(LANES)) as (word, _):
                left, right = (
                    builder.load(builder.bitcast(builder.gep(row, [word]), _VECTOR.as_pointer()), align=8)
                    for row in rows
                )
                fold = builder.add if reduction == "add" else builder.or_
                builder.store(fold(builder.load(total), term(builder, left, right)), total)
            return _call(builder, f"llvm.vector.reduce.{reduction}", _WORD, builder.load(total))

        if all(matrix.ndim == 2 and matrix.layout == "C" and matrix.dtype == types.uint64 for matrix in (a, b)):
            return types.int64(a, types.int64, b, types.int64), generate
        return None

    return intrinsic(typer)


def _call(builder: Any, name: str, result: Any, vector: Any) -> Any:
    function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(result, [_VECTOR]), f"{name}.v{LANES}i64")
    return builder.call(function, [vector])


#: |a[i] ∪ b[j]|
union_size = _row_reduction(lambda builder, a, b: _call(builder, "llvm.ctpop", _VECTOR, builder.or_(a, b)), "add")
#: |a[i] ∩ b[j]|
common_size = _row_reduction(lambda builder, a, b: _call(builder, "llvm.ctpop", _VECTOR, builder.and_(a, b)), "add")
#: Not zero when a[i] has a member that b[j] lacks.
exceeds = _row_reduction(lambda builder, a, b: builder.and_(a, builder.not_(b)), "or")
