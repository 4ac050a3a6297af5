"""Short vectors as Numba values, so that a kernel can treat a run of 16 pixels, or an 8x8 patch, as one number.

A `Lanes` value is a generic LLVM vector: it becomes AVX on x86 and NEON on ARM. It has + - * / and abs, with plain
numbers spread over all lanes. `pipeline.kernels.access` loads and stores them.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

RUN = 16  # pixels in a run: one 256-bit register of int16, or two of float32
PATCH = 8  # a patch's side
INDEX = ir.IntType(32)
_FAST = ("contract", "nnan", "ninf", "nsz")


class Lanes(types.Type):
    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Lanes({dtype}, {count})")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(manager.lookup(lanes.dtype).get_value_type(), lanes.count))


def instruction(result: Any, arguments: tuple, emit: Callable) -> tuple:
    return result(*arguments), lambda context, builder, _, values: emit(context, builder, *values)


def shuffle(builder: Any, first: Any, order: Iterable[int], second: Any = None) -> Any:
    order = list(order)
    return builder.shuffle_vector(first, second or first, ir.Constant(ir.VectorType(INDEX, len(order)), order))


def split(builder: Any, patch: Any) -> list:
    return [shuffle(builder, patch, range(row * PATCH, (row + 1) * PATCH)) for row in range(PATCH)]


def join(builder: Any, parts: list) -> Any:
    while len(parts) > 1:
        parts = [shuffle(builder, a, range(2 * a.type.count), b) for a, b in zip(parts[::2], parts[1::2], strict=True)]
    return parts[0]


def _common(*kinds: Any) -> Any:
    """Lanes if there are any; else float32 if there is a float; else an index."""
    is_real = any(isinstance(kind, types.Float) for kind in kinds)
    return next((kind for kind in kinds if isinstance(kind, Lanes)), types.float32 if is_real else types.intp)


def _as(context: Any, builder: Any, value: Any, kind: Any, wanted: Any) -> Any:
    if isinstance(kind, Lanes) or not isinstance(wanted, Lanes):
        return context.cast(builder, value, kind, wanted)
    empty = ir.Constant(context.get_value_type(wanted), ir.Undefined)
    one = builder.insert_element(empty, context.cast(builder, value, kind, wanted.dtype), INDEX(0))
    return shuffle(builder, one, [0] * wanted.count)


def _is_real(value: Any) -> bool:
    return isinstance(getattr(value.type, "element", value.type), ir.FloatType)


def _compare(builder: Any, sign: str, a: Any, b: Any) -> Any:
    return builder.fcmp_ordered(sign, a, b, flags=_FAST) if _is_real(a) else builder.icmp_signed(sign, a, b)


def apply(builder: Any, name: str, a: Any, b: Any) -> Any:
    if name in "<>" and _is_real(a):
        return _call(builder, "minnum" if name == "<" else "maxnum", a, b)
    if name in "<>":
        return builder.select(_compare(builder, name, a, b), a, b)
    return getattr(builder, "f" + name)(a, b, flags=_FAST) if _is_real(a) else getattr(builder, name)(a, b)


def _elementwise(emit: Callable) -> Callable:
    def lower(context: Any, builder: Any, signature: Any, values: tuple) -> Any:
        both = zip(values, signature.args, strict=True)
        return emit(builder, *(_as(context, builder, value, kind, signature.return_type) for value, kind in both))

    return lower


def _operator(name: str, *symbols: Callable) -> None:
    for symbol in symbols:
        type_callable(symbol)(lambda _: lambda a, b: kind if isinstance(kind := _common(a, b), Lanes) else None)
        for kinds in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
            lower_builtin(symbol, *kinds)(_elementwise(lambda builder, a, b: apply(builder, name, a, b)))


def _call(builder: Any, name: str, value: Any, *more: Any) -> Any:
    element = getattr(value.type, "element", value.type)
    suffix = (f"v{value.type.count}" if element is not value.type else "") + element.intrinsic_name
    kind = ir.FunctionType(value.type, [value.type, *(other.type for other in more)])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.{suffix}")
    return builder.call(function, [value, *more], fastmath=_FAST if _is_real(value) else ())


_operator("add", operator.add, operator.iadd)
_operator("sub", operator.sub, operator.isub)
_operator("mul", operator.mul, operator.imul)
_operator("div", operator.truediv, operator.itruediv)
type_callable(abs)(lambda _: lambda a: a if isinstance(a, Lanes) else None)
lower_builtin(abs, Lanes)(
    _elementwise(lambda b, a: _call(b, "fabs", a) if _is_real(a) else _call(b, "abs", a, cgutils.false_bit))
)


# These take lanes or plain numbers, and compile much sooner than Numba's own min and max.
@intrinsic
def lesser(_: Any, a: Any, b: Any) -> tuple:
    return _common(a, b)(a, b), _elementwise(lambda builder, a, b: apply(builder, "<", a, b))


@intrinsic
def greater(_: Any, a: Any, b: Any) -> tuple:
    return _common(a, b)(a, b), _elementwise(lambda builder, a, b: apply(builder, ">", a, b))


@intrinsic
def clamp(_: Any, a: Any, low: Any, high: Any) -> tuple:
    lower = _elementwise(lambda builder, a, low, high: apply(builder, "<", apply(builder, ">", a, low), high))
    return _common(a, low, high)(a, low, high), lower


@intrinsic
def if_above(_: Any, a: Any, limit: Any, then: Any, otherwise: Any) -> tuple:
    lower = _elementwise(lambda builder, a, limit, *both: builder.select(_compare(builder, ">", a, limit), *both))
    return _common(a, limit, then, otherwise)(a, limit, then, otherwise), lower


@intrinsic
def root(_: Any, a: Any) -> tuple:
    return _common(a)(a), _elementwise(lambda builder, a: _call(builder, "sqrt", a))


@intrinsic
def rough_log(_: Any, lanes: Any) -> tuple:
    """The logarithm to base 2 of positive floats, straight between the powers of 2. Their bits are that already."""

    def emit(context: Any, builder: Any, value: Any) -> Any:
        bits = builder.sitofp(builder.bitcast(value, ir.VectorType(INDEX, lanes.count)), value.type)
        scaled = apply(builder, "mul", bits, ir.Constant(value.type, [2.0**-23] * lanes.count))
        return apply(builder, "sub", scaled, ir.Constant(value.type, [127.0] * lanes.count))

    return instruction(lanes, (lanes,), emit)


@intrinsic
def run_of(_: Any, value: Any) -> tuple:
    """A run of float32, all equal."""
    return Lanes(types.float32, RUN)(value), _elementwise(lambda _, spread: spread)


def _reducer(name: str) -> Any:
    @intrinsic
    def reduce(_: Any, lanes: Any) -> tuple:
        def emit(context: Any, builder: Any, value: Any) -> Any:
            while (half := value.type.count // 2) > 0:
                value = apply(builder, name, *(shuffle(builder, value, range(at, at + half)) for at in (0, half)))
            return builder.extract_element(value, INDEX(0))

        return instruction(lanes.dtype, (lanes,), emit)

    return reduce


total, least = _reducer("add"), _reducer("<")


@intrinsic
def fold(_: Any, lanes: Any) -> tuple:
    """The sum of the two halves."""
    half = lanes.count // 2

    def emit(context: Any, builder: Any, value: Any) -> Any:
        return apply(builder, "add", *(shuffle(builder, value, range(at, at + half)) for at in (0, half)))

    return instruction(Lanes(lanes.dtype, half), (lanes,), emit)


def _dealer(hands: int) -> Any:
    @intrinsic
    def deal(_: Any, lanes: Any) -> tuple:
        result = types.UniTuple(Lanes(lanes.dtype, lanes.count // hands), hands)

        def emit(context: Any, builder: Any, value: Any) -> Any:
            parts = [shuffle(builder, value, range(first, lanes.count, hands)) for first in range(hands)]
            return context.make_tuple(builder, result, parts)

        return instruction(result, (lanes,), emit)

    return deal


deal_2, deal_3, deal_4 = map(_dealer, (2, 3, 4))  # (a b a b ...) to (a a ...), (b b ...)


@intrinsic
def weave(_: Any, parts: Any) -> tuple:
    """The reverse of dealing, for a tuple of 2 to 4 runs."""
    count, hands = parts.dtype.count, len(parts)

    def emit(context: Any, builder: Any, value: Any) -> Any:
        runs = cgutils.unpack_tuple(builder, value)
        whole = join(builder, runs + runs[: hands % 2])
        return shuffle(builder, whole, (hand * count + lane for lane in range(count) for hand in range(hands)))

    return instruction(Lanes(parts.dtype.dtype, count * hands), (parts,), emit)


def _stretcher(factor: int) -> Any:
    places = [(lane + 0.5) / factor + 0.5 for lane in range(RUN)]

    @intrinsic
    def stretch(_: Any, run: Any) -> tuple:
        def emit(context: Any, builder: Any, value: Any) -> Any:
            left, right = (shuffle(builder, value, (int(place) + step for place in places)) for step in (0, 1))
            shares = ir.Constant(value.type, [place % 1 for place in places])
            return apply(builder, "add", left, apply(builder, "mul", apply(builder, "sub", right, left), shares))

        return instruction(run, (run,), emit)

    return stretch


stretch_2, stretch_4 = map(_stretcher, (2, 4))  # a run from its second value on, enlarged by linear interpolation


@intrinsic
def any_above(_: Any, lanes: Any, limits: Any) -> tuple:
    def emit(context: Any, builder: Any, values: Any, others: Any) -> Any:
        bits = builder.bitcast(_compare(builder, ">", values, others), ir.IntType(lanes.count))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return instruction(types.boolean, (lanes, limits), emit)


@intrinsic
def first_equal(_: Any, lanes: Any, value: Any) -> tuple:
    """The first lane that holds `value`, or the number of lanes."""

    def emit(context: Any, builder: Any, all_lanes: Any, one: Any) -> Any:
        equal = _compare(builder, "==", all_lanes, _as(context, builder, one, value, lanes))
        bits = builder.bitcast(equal, ir.IntType(lanes.count))
        return builder.zext(builder.cttz(bits, cgutils.false_bit), context.get_value_type(types.intp))

    return instruction(types.intp, (lanes, value), emit)
