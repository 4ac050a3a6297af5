"""Short vectors as Numba values, so that a kernel can treat an 8x8 patch as one number.

Numba's own vectoriser needs long loops, and patches are short. A `Lanes` value is a generic LLVM vector: it
becomes AVX on x86 and NEON on ARM. It has + - * / and abs, with plain numbers spread over all lanes. Loads and
stores are not bounds-checked.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

PATCH = 8  # a patch's side: eight float32 fill one 256-bit register
_INDEX = ir.IntType(32)
_FAST = ("contract", "nnan", "ninf", "nsz", "arcp")

_OPTIONS = {"cache": True, "nogil": True, "fastmath": True, "error_model": "numpy"}
kernel = njit(**_OPTIONS)
parallel_kernel = njit(parallel=True, **_OPTIONS)
formula = njit(forceinline=True, fastmath=True, error_model="numpy")  # compiled into the kernel that calls it
signed: Any = np.intp  # a parallel loop counts unsigned, and unsigned minus signed would be a float


class Lanes(types.Type):
    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Lanes({dtype}, {count})")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(manager.lookup(lanes.dtype).get_value_type(), lanes.count))


_ROW, _PATCH = Lanes(types.float32, PATCH), Lanes(types.float32, PATCH * PATCH)


def _instruction(result: Any, arguments: tuple, emit: Callable) -> tuple:
    return result(*arguments), lambda context, builder, _, values: emit(context, builder, *values)


def _shuffle(builder: Any, first: Any, second: Any, order: Any) -> Any:
    order = list(order)
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INDEX, len(order)), order))


def _spread(context: Any, builder: Any, value: Any, kind: Any, lanes: Lanes) -> Any:
    if isinstance(kind, Lanes):
        return value
    empty = ir.Constant(context.get_value_type(lanes), ir.Undefined)
    one = builder.insert_element(empty, context.cast(builder, value, kind, lanes.dtype), _INDEX(0))
    return _shuffle(builder, one, empty, [0] * lanes.count)


def _split(builder: Any, patch: Any) -> list:
    return [_shuffle(builder, patch, patch, range(row * PATCH, (row + 1) * PATCH)) for row in range(PATCH)]


def _join(builder: Any, parts: list) -> Any:
    while len(parts) > 1:
        parts = [_shuffle(builder, a, b, range(2 * a.type.count)) for a, b in zip(parts[::2], parts[1::2], strict=True)]
    return parts[0]


def _pointers(context: Any, builder: Any, kind: Any, array: Any, y: Any, x: Any, rows: int) -> list:
    """Where `rows` registers' worth of a C-ordered 2-D array begin, one below the other."""
    array = context.make_array(kind)(context, builder, array)
    width = builder.extract_value(array.shape, 1)
    register = ir.VectorType(context.get_value_type(kind.dtype), 256 // kind.dtype.bitwidth).as_pointer()
    offsets = (builder.add(builder.mul(builder.add(y, y.type(row)), width), x) for row in range(rows))
    return [builder.bitcast(builder.gep(array.data, [offset]), register) for offset in offsets]


def _loader(rows: int) -> Any:
    @intrinsic
    def load(_: Any, array: Any, y: Any, x: Any) -> tuple | None:
        def emit(context: Any, builder: Any, source: Any, top: Any, left: Any) -> Any:
            pointers = _pointers(context, builder, array, source, top, left, rows)
            return _join(builder, [builder.load(pointer, align=1) for pointer in pointers])

        lanes = Lanes(array.dtype, rows * 256 // array.dtype.bitwidth)
        return _instruction(lanes, (array, types.intp, types.intp), emit) if array.layout == "C" else None

    return load


load_row = _loader(1)  # (array, y, x): 8 float32 or 16 int16
load_patch = _loader(PATCH)  # (array, y, x): the 8x8 float32 with that top left corner


@intrinsic
def store(_: Any, array: Any, y: Any, x: Any, lanes: Any) -> tuple | None:
    """Write a row or a patch."""

    def emit(context: Any, builder: Any, target: Any, top: Any, left: Any, value: Any) -> None:
        parts = _split(builder, value) if lanes == _PATCH else [value]
        for part, pointer in zip(parts, _pointers(context, builder, array, target, top, left, len(parts)), strict=True):
            builder.store(part, pointer, align=1)

    fits = array.layout == "C" and array.dtype == lanes.dtype
    return _instruction(types.void, (array, types.intp, types.intp, lanes), emit) if fits else None


def _apply(builder: Any, name: str, a: Any, b: Any) -> Any:
    real = isinstance(a.type.element, ir.FloatType)
    if name in "<>":
        wins = builder.fcmp_ordered(name, a, b, flags=_FAST) if real else builder.icmp_signed(name, a, b)
        return builder.select(wins, a, b)
    return getattr(builder, "f" + name)(a, b, flags=_FAST) if real else getattr(builder, name)(a, b)


def _binary(name: str, *operators: Callable) -> Any:
    @intrinsic
    def operation(_: Any, a: Any, b: Any) -> tuple:
        lanes = a if isinstance(a, Lanes) else b

        def emit(context: Any, builder: Any, first: Any, second: Any) -> Any:
            first, second = _spread(context, builder, first, a, lanes), _spread(context, builder, second, b, lanes)
            return _apply(builder, name, first, second)

        return _instruction(lanes, (a, b), emit)

    def choose(a, b):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202  (Numba wants the lambda's signature)
        return (lambda a, b: operation(a, b)) if isinstance(a, Lanes) or isinstance(b, Lanes) else None

    for symbol in operators:
        overload(symbol, jit_options={"forceinline": True})(choose)
    return operation


_binary("add", operator.add, operator.iadd)
_binary("sub", operator.sub, operator.isub)
_binary("mul", operator.mul, operator.imul)
_binary("div", operator.truediv)
lesser, greater = _binary("<"), _binary(">")


@overload(abs, jit_options={"forceinline": True})
def _absolute(lanes):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
    return (lambda lanes: greater(lanes, 0 - lanes)) if isinstance(lanes, Lanes) else None


def _reducer(name: str) -> Any:
    @intrinsic
    def reduce(_: Any, lanes: Any) -> tuple:
        def emit(context: Any, builder: Any, value: Any) -> Any:
            while (half := value.type.count // 2) > 0:
                halves = (_shuffle(builder, value, value, range(start, start + half)) for start in (0, half))
                value = _apply(builder, name, *halves)
            return builder.extract_element(value, _INDEX(0))

        return _instruction(lanes.dtype, (lanes,), emit)

    return reduce


total, least = _reducer("add"), _reducer("<")


@intrinsic
def rows_of(_: Any, patch: Any) -> tuple:
    rows = types.UniTuple(_ROW, PATCH)
    return _instruction(rows, (_PATCH,), lambda c, builder, value: c.make_tuple(builder, rows, _split(builder, value)))


@intrinsic
def patch_of(_: Any, rows: Any) -> tuple:
    return _instruction(_PATCH, (rows,), lambda _, builder, value: _join(builder, cgutils.unpack_tuple(builder, value)))


@intrinsic
def transposed(_: Any, patch: Any) -> tuple:
    def emit(context: Any, builder: Any, value: Any) -> Any:
        rows = _split(builder, value)
        for size in (1, 2, 4):  # swap the off-diagonal blocks of each size
            upper = [x + PATCH - size if x & size else x for x in range(PATCH)]
            lower = [x + PATCH if x & size else x + size for x in range(PATCH)]
            rows = [
                _shuffle(builder, rows[y & ~size], rows[y | size], lower if y & size else upper) for y in range(PATCH)
            ]
        return _join(builder, rows)

    return _instruction(_PATCH, (_PATCH,), emit)


def _neighbour(down: int, right: int) -> Any:
    @intrinsic
    def neighbour(_: Any, patch: Any) -> tuple:
        def emit(context: Any, builder: Any, value: Any) -> Any:
            rows = _split(builder, value)
            ys, xs = ([min(max(i + step, 0), PATCH - 1) for i in range(PATCH)] for step in (down, right))
            return _join(builder, [_shuffle(builder, rows[y], rows[y], xs) for y in ys])

        return _instruction(_PATCH, (_PATCH,), emit)

    return neighbour


_above, _below, _left, _right = _neighbour(-1, 0), _neighbour(1, 0), _neighbour(0, -1), _neighbour(0, 1)


@formula
def mean_3x3(patch: Any) -> Any:
    """Each value's mean with its neighbours, the patch's edge repeated."""
    columns = _above(patch) + patch + _below(patch)
    return (_left(columns) + columns + _right(columns)) * (1 / 9)


@formula
def add_to(array: Any, y: int, x: int, patch: Any) -> None:
    store(array, y, x, load_patch(array, y, x) + patch)
