"""`span`, a `range` for loops of a few turns over the indices of an array.

LLVM unrolls and vectorises each loop whose length it can work out. Over a handful of items the set-up costs more than
the loop, in branches that cannot be predicted. And numba checks each signed index for being negative.
"""

from collections.abc import Callable, Iterable
from typing import Any, cast

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.imputils import RefType, iternext_impl
from numba.core.typing import Signature
from numba.extending import intrinsic, lower_builtin, models, register_model

from dgm.core.native.bits import Implementation

_INDEX = ir.IntType(64)


class _SpanType(types.SimpleIteratorType):
    pass


_SPAN = _SpanType("dgm.span", types.uint64)
_FIELDS = [("cursor", types.EphemeralPointer(types.int64)), ("stop", types.int64)]
register_model(_SpanType)(lambda manager, kind: models.StructModel(manager, kind, _FIELDS))


def _start(context: BaseContext, builder: ir.IRBuilder, _signature: Signature, ends: list[ir.Value]) -> ir.Value:
    return cgutils.make_anonymous_struct(builder, [cgutils.alloca_once_value(builder, ends[0]), ends[1]])


@iternext_impl(RefType.UNTRACKED)
def _step(
    _context: BaseContext, builder: ir.IRBuilder, _signature: Signature, spans: list[ir.Value], result: Any
) -> None:
    cursor, stop = (builder.extract_value(spans[0], field) for field in range(2))
    index = builder.load(cursor)
    result.set_valid(builder.icmp_signed("<", index, stop))
    result.yield_(index)
    # An empty piece of assembly hides that this counts up by one.
    following = builder.add(index, _INDEX(1))
    builder.store(builder.asm(ir.FunctionType(_INDEX, [_INDEX]), "", "=r,0", [following], side_effect=False), cursor)


def _typer(_typing: object, start: types.Type, stop: types.Type) -> Implementation:
    return _SPAN(types.int64, types.int64), _start


lower_builtin("iternext", _SpanType)(_step)
#: The indices from `start` up to `stop`. They are unsigned, so use them only to index.
span = cast(Callable[[int, int], Iterable[int]], range if config.DISABLE_JIT else intrinsic(_typer))
