"""Sets as rows of 64-bit words, and the operations that kernels need on them.

Rows are padded to a multiple of LANES words, so that each operation is a short loop of vector instructions. LLVM does
not vectorise loops this short when their length is unknown, hence the intrinsics.
"""

from collections.abc import Callable
from typing import cast

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic

LANES = 4
_WORD = ir.IntType(64)
_VECTOR = ir.VectorType(_WORD, LANES)
WordOperation = Callable[[int | np.uint64], int]
RowOperation = Callable[[np.ndarray, int, np.ndarray, int], int]
#: An intrinsic's signature, and the function that writes its instructions.
Implementation = tuple[Signature, Callable[..., ir.Value]]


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


def _word_operation(plain: Callable[[int], int], build: Callable[[ir.IRBuilder, ir.Value], ir.Value]) -> WordOperation:
    """An intrinsic f(word), or `plain` when nothing is compiled."""

    def typer(_typing: object, word: types.Type) -> Implementation:
        return types.int64(types.uint64), lambda _context, builder, _signature, words: build(builder, words[0])

    return (lambda word: plain(int(word))) if config.DISABLE_JIT else cast(WordOperation, intrinsic(typer))


#: The number of set bits.
popcount = _word_operation(int.bit_count, lambda builder, word: builder.ctpop(word))
#: The position of the lowest set bit of a word that is not zero.
lowest_bit = _word_operation(
    lambda word: (word & -word).bit_length() - 1, lambda builder, word: builder.cttz(word, ir.IntType(1)(1))
)


def _row_reduction(term: Callable[[ir.IRBuilder, ir.Value, ir.Value], ir.Value], reduction: str) -> RowOperation:
    """An intrinsic f(a, i, b, j) that folds `term` over rows a[i] and b[j] of two C-ordered word matrices."""

    def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: list[ir.Value]) -> ir.Value:
        first, second = (context.make_array(signature.args[at])(context, builder, values[at]) for at in (0, 2))
        width = builder.extract_value(first.shape, 1)
        rows = [builder.gep(matrix.data, [builder.mul(values[at], width)]) for matrix, at in ((first, 1), (second, 3))]
        total = cgutils.alloca_once_value(builder, ir.Constant(_VECTOR, None))
        with cgutils.for_range_slice(builder, _WORD(0), width, _WORD(LANES)) as (word, _):
            left, right = (
                builder.load(builder.bitcast(builder.gep(row, [word]), _VECTOR.as_pointer()), align=8) for row in rows
            )
            fold = builder.add if reduction == "add" else builder.or_
            builder.store(fold(builder.load(total), term(builder, left, right)), total)
        return _call(builder, f"llvm.vector.reduce.{reduction}", _WORD, builder.load(total))

    def typer(_typing: object, a: types.Array, i: types.Type, b: types.Array, j: types.Type) -> Implementation | None:
        fits = all(matrix.ndim == 2 and matrix.layout == "C" and matrix.dtype == types.uint64 for matrix in (a, b))
        return (types.int64(a, types.int64, b, types.int64), generate) if fits else None

    return cast(RowOperation, intrinsic(typer))


def _call(builder: ir.IRBuilder, name: str, result: ir.Type, vector: ir.Value) -> ir.Value:
    function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(result, [_VECTOR]), f"{name}.v{LANES}i64")
    return builder.call(function, [vector])


def _plain_count(combine: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> RowOperation:
    return lambda a, i, b, j: int(np.bitwise_count(combine(a[i], b[j])).sum())


#: |a[i] ∪ b[j]|
union_size = _row_reduction(lambda builder, a, b: _call(builder, "llvm.ctpop", _VECTOR, builder.or_(a, b)), "add")
#: |a[i] ∩ b[j]|
common_size = _row_reduction(lambda builder, a, b: _call(builder, "llvm.ctpop", _VECTOR, builder.and_(a, b)), "add")
#: Not zero when a[i] has a member that b[j] lacks.
exceeds = _row_reduction(lambda builder, a, b: builder.and_(a, builder.not_(b)), "or")
if config.DISABLE_JIT:
    union_size, common_size = _plain_count(np.bitwise_or), _plain_count(np.bitwise_and)
    exceeds = _plain_count(lambda a, b: a & ~b)
