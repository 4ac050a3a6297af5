"""Loads and stores of lanes, in C-ordered arrays of any rank: `load(planes, plane, y, x)`.

Nothing is bounds-checked. Canvases are padded to whole runs, and the `near` loads repeat an array's edge; its
rows must be as long as the load.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from pipeline.kernels.lanes import INDEX, PATCH, RUN, Lanes, apply, instruction, join, shuffle, split

_SQUARE = Lanes(types.float32, PATCH * PATCH)


class _Place:
    """An element of an array, while its code is being written."""

    def __init__(self, context: Any, builder: Any, kinds: tuple, array: Any, index: Any) -> None:
        array = context.make_array(kinds[0])(context, builder, array)
        both = zip(cgutils.unpack_tuple(builder, index), kinds[1], strict=True)
        self.index = [context.cast(builder, value, kind, types.intp) for value, kind in both]
        self.shape, self.element = cgutils.unpack_tuple(builder, array.shape), context.get_value_type(kinds[0].dtype)
        self._builder, self._data = builder, array.data

    def pointer(self, count: int, down: int = 0) -> Any:
        builder, offset = self._builder, self.index[0]
        for length, position in zip(self.shape[1:], self.index[1:], strict=True):
            offset = builder.add(builder.mul(offset, length), position)
        offset = builder.add(offset, builder.mul(self.shape[-1], offset.type(down)))
        return builder.bitcast(builder.gep(self._data, [offset]), ir.VectorType(self.element, count).as_pointer())

    def read(self, count: int, down: int = 0) -> Any:
        return self._builder.load(self.pointer(count, down), align=1)

    def read_near(self, count: int) -> Any:
        """Past an end of the row, it reads from a copy of the nearest whole run between two runs of its end values."""
        builder, x = self._builder, self.index[-1]

        def clamped(position: Any, last: Any) -> Any:
            return apply(builder, "<", apply(builder, ">", position, x.type(0)), last)

        self.index[-2] = clamped(self.index[-2], builder.sub(self.shape[-2], x.type(1)))
        last, kind = builder.sub(self.shape[-1], x.type(count)), ir.VectorType(self.element, count)
        source, spare = cgutils.alloca_once(builder, kind.as_pointer()), cgutils.alloca_once(builder, kind, 3)
        builder.store(self.pointer(count), source)
        with builder.if_then(builder.icmp_unsigned(">", x, last), likely=False):
            x = builder.asm(ir.FunctionType(x.type, [x.type]), "", "=r,0", [x], True)  # keeps this work out of the loop
            self.index[-1] = clamped(x, last)
            run = self.read(count)
            for part, order in enumerate(([0] * count, range(count), [count - 1] * count)):
                builder.store(shuffle(builder, run, order), builder.gep(spare, [INDEX(part)]))
            start = clamped(builder.add(builder.sub(x, self.index[-1]), x.type(count)), x.type(2 * count))
            first = builder.gep(builder.bitcast(spare, self.element.as_pointer()), [start])
            builder.store(builder.bitcast(first, kind.as_pointer()), source)
        return builder.load(builder.load(source), align=1)


def _accessor(array: Any, index: tuple, result: Any, emit: Any) -> tuple | None:
    kinds = array, types.StarArgTuple.from_types(index)

    def lower(context: Any, builder: Any, source: Any, position: Any) -> Any:
        return emit(builder, _Place(context, builder, kinds, source, position))

    return instruction(result, kinds, lower) if array.layout == "C" and array.ndim == len(index) else None


def _loader(count: int, *, near: bool) -> Any:
    @intrinsic
    def load(_: Any, array: Any, *index: Any) -> tuple | None:
        read = _Place.read_near if near else _Place.read
        return _accessor(array, index, Lanes(array.dtype, count), lambda _, place: read(place, count))

    return load


load_half, load, load_2, load_3, load_4 = (_loader(halves * RUN // 2, near=False) for halves in (1, 2, 4, 6, 8))
near, near_2 = _loader(RUN, near=True), _loader(2 * RUN, near=True)


@intrinsic
def load_patch(_: Any, array: Any, *index: Any) -> tuple | None:
    """The 8x8 float32 with that top left corner."""
    return _accessor(array, index, _SQUARE, lambda b, place: join(b, [place.read(PATCH, y) for y in range(PATCH)]))


@intrinsic
def load_tiles(_: Any, array: Any, *index: Any) -> tuple | None:
    """Four float32 as a run, each four times."""

    def emit(builder: Any, place: _Place) -> Any:
        return shuffle(builder, place.read(RUN // 4), (x // 4 for x in range(RUN)))

    return _accessor(array, index, Lanes(types.float32, RUN), emit)


def _converted(builder: Any, value: Any, element: Any) -> Any:
    """Floats become integers by way of int32, which processors convert in one step."""
    wanted = ir.VectorType(element, value.type.count)
    if value.type == wanted:
        return value
    return builder.trunc(builder.fptosi(value, ir.VectorType(INDEX, wanted.count)), wanted)


def _storer(write: Any) -> Any:
    @intrinsic
    def store(_: Any, lanes: Any, array: Any, *index: Any) -> tuple | None:
        kinds = array, types.StarArgTuple.from_types(index)

        def lower(context: Any, builder: Any, value: Any, target: Any, position: Any) -> None:
            place = _Place(context, builder, kinds, target, position)
            write(builder, place, _converted(builder, value, place.element))

        fits = array.layout == "C" and array.ndim == len(index)
        return instruction(types.void, (lanes, *kinds), lower) if fits else None

    return store


def _write_patch(builder: Any, place: _Place, patch: Any) -> None:
    for y, row in enumerate(split(builder, patch)):
        builder.store(row, place.pointer(PATCH, y), align=1)


def _add_patch(builder: Any, place: _Place, patch: Any) -> None:
    for y, row in enumerate(split(builder, patch)):
        builder.store(apply(builder, "add", row, place.read(PATCH, y)), place.pointer(PATCH, y), align=1)


@intrinsic
def store_all(_: Any, runs: Any, array: Any, *index: Any) -> tuple:
    """A tuple of runs, at that index and at the next ones along the first axis."""
    kinds = array, types.StarArgTuple.from_types(index)

    def lower(context: Any, builder: Any, values: Any, target: Any, position: Any) -> None:
        place = _Place(context, builder, kinds, target, position)
        for value in cgutils.unpack_tuple(builder, values):
            builder.store(value, place.pointer(RUN), align=1)
            place.index[0] = builder.add(place.index[0], place.index[0].type(1))

    return instruction(types.void, (runs, *kinds), lower)


# (lanes, array, *index). Floats are cut towards zero for an array of integers.
store = _storer(lambda builder, place, value: builder.store(value, place.pointer(value.type.count), align=1))
store_patch, add_patch = _storer(_write_patch), _storer(_add_patch)


@intrinsic
def whole(_: Any, lanes: Any, array: Any) -> tuple:
    """Floats, cut towards zero, as the integers that `array` holds."""

    def emit(context: Any, builder: Any, value: Any, _: Any) -> Any:
        return _converted(builder, value, context.get_value_type(array.dtype))

    return instruction(Lanes(array.dtype, lanes.count), (lanes, array), emit)


@intrinsic
def real(_: Any, counts: Any) -> tuple:
    """Unsigned lanes as float32. Those of float32 stay as they are."""

    def emit(context: Any, builder: Any, value: Any) -> Any:
        if counts.dtype == types.float32:
            return value
        wide = builder.zext(value, ir.VectorType(INDEX, counts.count))
        return builder.sitofp(wide, ir.VectorType(ir.FloatType(), counts.count))

    return instruction(Lanes(types.float32, counts.count), (counts,), emit)


@intrinsic
def look_up(_: Any, table: Any, counts: Any) -> tuple:
    """table[counts], for unsigned lanes and a 1-D float32 table."""

    def emit(context: Any, builder: Any, entries: Any, value: Any) -> Any:
        data = context.make_array(table)(context, builder, entries).data
        result = ir.Constant(ir.VectorType(ir.FloatType(), counts.count), ir.Undefined)
        for lane in map(INDEX, range(counts.count)):
            entry = builder.gep(data, [builder.zext(builder.extract_element(value, lane), INDEX)])
            result = builder.insert_element(result, builder.load(entry), lane)
        return result

    return instruction(Lanes(types.float32, counts.count), (table, counts), emit)


@intrinsic
def load_one(_: Any, array: Any, *index: Any) -> tuple | None:
    """array[index], without Python's rule for negative indices, which is costly in an inner loop."""
    return _accessor(array, index, array.dtype, lambda builder, place: builder.extract_element(place.read(1), INDEX(0)))
