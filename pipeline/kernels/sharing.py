"""How the threads inside one kernel take its rows, without locks or the GIL.

The caller takes bands from the top and helpers from the bottom, so from stage to stage most rows stay in one core's
cache. A helper that runs out of rows watches briefly for the next job, giving way to any other thread meanwhile, since
a sleeping one would take as long to wake as a small kernel runs.
"""

import ctypes
import sys
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl
from numba.extending import intrinsic, lower_builtin, models, register_model

from pipeline.kernels.compiler import Work, kernel
from pipeline.kernels.lanes import INDEX, apply, instruction

_TAKEN, _DONE, _COUNT, _BAND, _TOP, _BOTTOM, _BELL, _GIVE_WAY, _WATCHES = range(9)  # the fields of `Work`
_MOST_WATCHES = 500  # some 0.2 ms
_LINGER = 400_000  # looks at the helpers' progress, some 0.2 ms, before the caller sleeps

_bells = np.zeros(2, np.int64)  # each names the latest job that has begun: one with helpers, and one without
_SHARED_BELL, _LONE_BELL = _bells.ctypes.data, _bells[1:].ctypes.data
if sys.platform == "win32":
    _give_way = ctypes.cast(ctypes.windll.kernel32.SwitchToThread, ctypes.c_void_p).value
else:
    _give_way = ctypes.cast(ctypes.CDLL(None).sched_yield, ctypes.c_void_p).value


def plan(count: int, band: int, *, shared: bool) -> tuple[np.ndarray, np.ndarray]:
    """The `Work` for the caller and for helpers. They are one array, of which the caller's lacks the last field."""
    bell = _SHARED_BELL if shared else _LONE_BELL
    work = np.array((0, 0, count, band, 0, count, bell, _give_way, _MOST_WATCHES), np.int64)
    return work[:_WATCHES], work


def has_rows_left(work: np.ndarray) -> bool:
    return bool(work[_TAKEN] < work[_COUNT])


def end_watch() -> None:
    """Helpers then return as soon as their rows are done."""
    _bells[0] = 0


def _field(builder: Any, work: Any, field: int) -> Any:
    return builder.gep(work, [INDEX(field)])


def _pointer(builder: Any, work: Any, field: int, kind: Any) -> Any:
    return builder.inttoptr(builder.load(_field(builder, work, field)), kind)


class _Share(types.SimpleIteratorType):
    def __init__(self) -> None:
        super().__init__("Share", types.intp)


@register_model(_Share)
class _ShareModel(models.StructModel):
    def __init__(self, manager: Any, kind: _Share) -> None:
        fields = [(name, types.CPointer(types.int64)) for name in ("work", "start", "row", "stop")]
        super().__init__(manager, kind, [*fields, ("is_helper", types.boolean)])


@intrinsic
def share(_: Any, work: Any) -> tuple:
    """Iterates over the rows that fall to this thread. They rise within a band, and bands come in any order."""

    def emit(context: Any, builder: Any, array: Any) -> Any:
        fields = context.make_array(work)(context, builder, array)
        data, is_helper = fields.data, builder.icmp_signed(">", fields.nitems, fields.nitems.type(_WATCHES))
        with builder.if_then(builder.not_(is_helper)):  # the GIL is free by now, so a helper need not wait for it
            name = builder.ptrtoint(data, data.type.pointee)
            builder.store_atomic(name, _pointer(builder, data, _BELL, data.type), "seq_cst", 8)
        own = [cgutils.alloca_once_value(builder, context.get_constant(types.int64, 0)) for _ in range(3)]
        return cgutils.pack_struct(builder, [data, *own, is_helper])

    return instruction(_Share(), (work,), emit)


def _take_band(builder: Any, work: Any, is_helper: Any) -> tuple:
    """Its first row, and how many it has: none, once all are taken."""
    band, count = (builder.load(_field(builder, work, field)) for field in (_BAND, _COUNT))
    left = builder.sub(count, builder.atomic_rmw("add", _field(builder, work, _TAKEN), band, "seq_cst"))
    rows = apply(builder, ">", apply(builder, "<", band, left), band.type(0))
    end = builder.select(is_helper, _field(builder, work, _BOTTOM), _field(builder, work, _TOP))
    edge = builder.atomic_rmw("add", end, builder.select(is_helper, builder.neg(rows), rows), "seq_cst")
    return builder.select(is_helper, builder.sub(edge, rows), edge), rows


def _watch(builder: Any, work: Any) -> None:
    bell, name = _pointer(builder, work, _BELL, work.type), builder.ptrtoint(work, work.type.pointee)
    give_way = _pointer(builder, work, _GIVE_WAY, ir.FunctionType(ir.IntType(32), []).as_pointer())
    with cgutils.for_range(builder, builder.load(_field(builder, work, _WATCHES))) as loop:
        with builder.if_then(builder.icmp_signed("!=", builder.load_atomic(bell, "seq_cst", 8), name)):
            loop.do_break()
        builder.call(give_way, [])


@lower_builtin("iternext", _Share)
@iternext_impl(RefType.UNTRACKED)
def _next_row(context: Any, builder: Any, signature: Any, values: tuple, result: Any) -> None:
    """At the end of a band, counts it as done and takes the next that is free."""
    work, start, row, stop, is_helper = cgutils.unpack_tuple(builder, values[0], 5)
    with builder.if_then(builder.icmp_signed(">=", builder.load(row), builder.load(stop))):
        done = builder.sub(builder.load(stop), builder.load(start))
        builder.atomic_rmw("add", _field(builder, work, _DONE), done, "seq_cst")
        first, rows = _take_band(builder, work, is_helper)
        for place, value in ((start, first), (row, first), (stop, builder.add(first, rows))):
            builder.store(value, place)
        with builder.if_then(builder.and_(is_helper, cgutils.is_null(builder, rows))):
            _watch(builder, work)
    now = builder.load(row)
    builder.store(builder.add(now, now.type(1)), row)
    result.set_valid(builder.icmp_signed("<", now, builder.load(stop)))
    result.yield_(now)


@intrinsic
def _rows_done(_: Any, work: Any) -> tuple:
    def emit(context: Any, builder: Any, array: Any) -> Any:
        data = context.make_array(work)(context, builder, array).data
        return builder.load_atomic(_field(builder, data, _DONE), "seq_cst", 8)

    return instruction(types.int64, (work,), emit)


@kernel
def ends_soon(work: Work) -> bool:
    looks = _LINGER
    while _rows_done(work) < work[_COUNT] and looks:
        looks -= 1
    return looks > 0
