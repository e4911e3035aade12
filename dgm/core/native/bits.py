"""Sets as rows of 64-bit words, and the operations that kernels need on them.

Rows are padded to a multiple of LANES words, so that each operation is a short loop of vector instructions. LLVM does
not vectorise loops this short when their length is unknown, hence the intrinsics.
"""

from collections.abc import Callable
from functools import reduce
from typing import cast

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic

from dgm.core.native.jit import private_zeros

LANES = 4
_WORD = ir.IntType(64)
_VECTOR = ir.VectorType(_WORD, LANES)
_HEAD = 3 * LANES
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


def private_rows(n_rows: int, n_words: int) -> np.ndarray:
    """Empty sets for one thread to write, placed so that no vector straddles two cache lines."""
    words = private_zeros(n_rows * n_words + LANES, np.uint64)
    return words[-words.ctypes.data // 8 % LANES :][: n_rows * n_words].reshape(n_rows, n_words)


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


def _row_operation(plain: Callable[..., object], build: Callable[..., ir.Value]) -> Callable[..., int]:
    """An intrinsic f(a, i, b, j) on rows a[i] and b[j] of two C-ordered word matrices, or `plain` if none is compiled.

    `build` is given the width of a row, and a pointer to each.
    """

    def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: list[ir.Value]) -> ir.Value:
        first, second = (context.make_array(signature.args[at])(context, builder, values[at]) for at in (0, 2))
        width = builder.extract_value(first.shape, 1)
        rows = [builder.gep(matrix.data, [builder.mul(values[at], width)]) for matrix, at in ((first, 1), (second, 3))]
        return build(builder, width, *rows)

    def typer(_typing: object, a: types.Array, i: types.Type, b: types.Array, j: types.Type) -> Implementation | None:
        fits = all(matrix.ndim == 2 and matrix.layout == "C" and matrix.dtype == types.uint64 for matrix in (a, b))
        return (types.int64(a, types.int64, b, types.int64), generate) if fits else None

    return cast(Callable[..., int], plain if config.DISABLE_JIT else intrinsic(typer))


def _each_stretch(builder: ir.IRBuilder, width: ir.Value, visit: Callable[[list[ir.Value]], None]) -> None:
    """Go over a row, giving `visit` the first word of each vector of a stretch.

    The first stretch has _HEAD words if the row does, and the others one vector. Most rows are so short that a loop's
    own instructions matter, and all the more those that LLVM would add to unroll it.
    """
    has_head = builder.icmp_unsigned(">=", width, _WORD(_HEAD))
    with builder.if_then(has_head):
        visit([_WORD(word) for word in range(0, _HEAD, LANES)])
    with builder.if_then(builder.icmp_unsigned("!=", width, _WORD(_HEAD))):
        start = builder.select(has_head, _WORD(_HEAD), _WORD(0))
        before = builder.block
        body = builder.append_basic_block()
        after = builder.append_basic_block()
        builder.branch(body)
        builder.position_at_end(body)
        word = builder.phi(_WORD)
        word.add_incoming(start, before)
        visit([word])
        following = builder.add(word, _WORD(LANES))
        word.add_incoming(following, builder.block)
        repeat = builder.cbranch(builder.icmp_unsigned("<", following, width), body, after)
        repeat.set_metadata("llvm.loop", _not_unrolled(builder.module))
        builder.position_at_end(after)


def _not_unrolled(module: ir.Module) -> ir.Value:
    """A loop's metadata, which must name itself first."""
    loop = ir.values.MDValue(module, [], name=str(len(module.metadata)))
    loop.operands = loop, module.add_metadata([ir.MetaDataString(module, "llvm.loop.unroll.disable")])
    return loop


def _vector_at(builder: ir.IRBuilder, row: ir.Value, word: ir.Value) -> ir.Value:
    return builder.bitcast(builder.gep(row, [word]), _VECTOR.as_pointer())


def _load(builder: ir.IRBuilder, row: ir.Value, word: ir.Value) -> ir.Value:
    return builder.load(_vector_at(builder, row, word), align=8)


def _call(builder: ir.IRBuilder, name: str, result: ir.Type, vector: ir.Value) -> ir.Value:
    function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(result, [_VECTOR]), f"{name}.v{LANES}i64")
    return builder.call(function, [vector])


def _count(combine: np.ufunc, instruction: Callable[..., ir.Value]) -> RowOperation:
    """The size of a combination of two rows. LLVM picks the processor's vector popcount, or a table of nibbles."""

    def build(builder: ir.IRBuilder, width: ir.Value, a: ir.Value, b: ir.Value) -> ir.Value:
        total = cgutils.alloca_once_value(builder, ir.Constant(_VECTOR, None))

        def add(words: list[ir.Value]) -> None:
            for word in words:
                combined = instruction(builder, _load(builder, a, word), _load(builder, b, word))
                builder.store(builder.add(builder.load(total), _call(builder, "llvm.ctpop", _VECTOR, combined)), total)

        _each_stretch(builder, width, add)
        return _call(builder, "llvm.vector.reduce.add", _WORD, builder.load(total))

    return _row_operation(lambda a, i, b, j: int(np.bitwise_count(combine(a[i], b[j])).sum()), build)


def _build_exceeds(builder: ir.IRBuilder, width: ir.Value, a: ir.Value, b: ir.Value) -> ir.Value:
    found = cgutils.alloca_once_value(builder, _WORD(1))
    done = builder.append_basic_block()

    def leave_if_found(words: list[ir.Value]) -> None:
        excess = [builder.and_(_load(builder, a, word), builder.not_(_load(builder, b, word))) for word in words]
        bits = _call(builder, "llvm.vector.reduce.or", _WORD, reduce(builder.or_, excess))
        with builder.if_then(builder.icmp_unsigned("!=", bits, _WORD(0))):
            builder.branch(done)

    _each_stretch(builder, width, leave_if_found)
    builder.store(_WORD(0), found)
    builder.branch(done)
    builder.position_at_end(done)
    return builder.load(found)


def _build_extend(builder: ir.IRBuilder, width: ir.Value, a: ir.Value, b: ir.Value) -> ir.Value:
    previous = builder.gep(a, [builder.neg(width)])

    def unite(words: list[ir.Value]) -> None:
        for word in words:
            union = builder.or_(_load(builder, previous, word), _load(builder, b, word))
            builder.store(union, _vector_at(builder, a, word), align=8)

    _each_stretch(builder, width, unite)
    return _WORD(0)


#: |a[i] ∪ b[j]|
union_size = _count(np.bitwise_or, ir.IRBuilder.or_)
#: |a[i] ∩ b[j]|
common_size = _count(np.bitwise_and, ir.IRBuilder.and_)
#: 1 if a[i] has a member that b[j] lacks, and otherwise 0.
exceeds: RowOperation = _row_operation(lambda a, i, b, j: int((a[i] & ~b[j]).any()), _build_exceeds)
#: Set a[i] to a[i - 1] ∪ b[j].
extend_union: RowOperation = _row_operation(lambda a, i, b, j: np.bitwise_or(a[i - 1], b[j], out=a[i]), _build_extend)
