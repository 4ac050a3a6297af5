"""Differentiates a formula that works pixel by pixel. It is traced once, and then run on 64 pixels at a time.

Those stay in the cache through a thousand steps, which makes it some seven times as fast as PyTorch on a processor.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pipeline.kernels.access import load, load_4, load_one, store
from pipeline.kernels.compiler import Indices, Line, Plane, f32, formula, kernel
from pipeline.kernels.lanes import RUN, fold, greater, if_above, root, rough_log
from pipeline.kernels.planes import Buffers

BLOCK = 4 * RUN
ADD, SUBTRACT, MULTIPLY, DIVIDE, GREATER, ABSOLUTE, ROOT, LOG, READ, WRITE, DENSE, NUMBER, NEURON = range(13)


@dataclass(frozen=True)
class Value:
    """Of each pixel. It has + - * / and abs."""

    tape: "Tape"
    index: int

    def step(self, code: int, other: Any = 0.0, *, swapped: bool = False) -> "Value":
        both = self.index, (other if isinstance(other, Value) else self.tape.constant(other)).index
        return self.tape.add(code, *both[:: -1 if swapped else 1], varies=any(self.tape.varies[at] for at in both))

    def __add__(self, other: Any) -> "Value":
        return self if other == 0 else self.step(ADD, other)

    def __sub__(self, other: Any) -> "Value":
        return self.step(SUBTRACT, other)

    def __rsub__(self, other: Any) -> "Value":
        return self.step(SUBTRACT, other, swapped=True)

    def __mul__(self, other: Any) -> "Value":
        return self.step(MULTIPLY, other)

    def __truediv__(self, other: Any) -> "Value":
        return self.step(DIVIDE, other)

    def __rtruediv__(self, other: Any) -> "Value":
        return self.step(DIVIDE, other, swapped=True)

    def __abs__(self) -> "Value":
        return self.step(ABSOLUTE)

    __radd__, __rmul__ = __add__, __mul__

    def at_least(self, other: Any) -> "Value":
        return self.step(GREATER, other)

    def clamped(self, low: float, high: float) -> "Value":
        return self.at_least(low) - (self - high).at_least(0)

    def root(self) -> "Value":
        return self.step(ROOT)

    def log(self) -> "Value":
        return self.step(LOG)


class Tape:
    """Its inputs are planes and numbers. Of the numbers, the first `parameters` get a gradient."""

    def __init__(self, parameters: int, facts: int) -> None:
        self.varies: list[bool] = []
        self._steps: list[tuple[int, ...]] = []
        self._first_constant, self._constants = parameters + facts, dict[float, Value]()
        self.facts = [self.add(NUMBER, parameters + index, varies=False) for index in range(facts)]
        self._outputs, self._table = 0, np.zeros((0, 6), np.int64)

    def add(self, code: int, *operands: int, varies: bool) -> Value:
        self._steps.append((code, int(varies), *operands, 0, 0, 0, 0)[:6])
        self.varies.append(varies)
        return Value(self, len(self._steps) - 1)

    def constant(self, number: float) -> Value:
        if number not in self._constants:
            self._constants[number] = self.add(NUMBER, self._first_constant + len(self._constants), varies=False)
        return self._constants[number]

    def parameter(self, index: int) -> Value:
        return self.add(NUMBER, index, varies=True)

    def read(self, plane: int, down: int = 0, right: int = 0, *, varies: bool = True) -> Value:
        return self.add(READ, plane, down, right, varies=varies)

    def write(self, values: list[Value]) -> "Tape":
        for plane, value in enumerate(values):
            self.add(WRITE, value.index, plane, varies=True)
        self._outputs, self._table = len(values), np.array(self._steps, np.int64)
        return self

    def dense(self, values: list[Value], first: int, outputs: int) -> list[Value]:
        """The parameters from `first` on have a row for each of `values` and one of biases."""
        copies = (
            [value.step(ADD) for value in values] if np.any(np.diff([own.index for own in values]) != 1) else values
        )
        self.add(DENSE, copies[0].index, len(values), outputs, first, varies=True)
        return [self.add(NEURON, varies=True) for _ in range(outputs)]

    def run(self, stacks: list[np.ndarray], numbers: np.ndarray) -> tuple[np.ndarray, Any]:
        """The planes that are written, and a function from their gradient to those of the stacks.

        That also adds the parameters' gradient to its second argument, spread over RUN columns.
        """
        shape, cuts = stacks[0].shape[1:], np.cumsum([len(stack) for stack in stacks])
        size, margin = shape[0] * shape[1], 2 * shape[1] + RUN
        planes = np.empty((cuts[-1], size + 2 * margin + BLOCK), f32)
        np.concatenate([stack.reshape(-1, size) for stack in stacks], out=planes[:, margin : margin + size])
        planes[:, :margin], planes[:, margin + size :] = planes[:, margin, None], planes[:, margin, None]
        results, values = (
            np.empty((self._outputs, size + BLOCK), f32),
            Buffers()("registers", (2 * len(self._table), BLOCK)),
        )
        known = self._table, np.concatenate([numbers, list(self._constants)], dtype=f32), shape[1], margin, size, planes
        _run(*known, results, values, results[:0], results[:0])

        def backward(gradient: np.ndarray, sums: np.ndarray) -> list[np.ndarray]:
            seeds, gradients = np.zeros_like(results), np.zeros_like(planes)
            seeds[:, :size] = gradient.reshape(-1, size)
            _run(*known, seeds, values, gradients, sums)
            return np.split(gradients[:, margin : margin + size].reshape(-1, *shape), cuts[:-1])

        return results[:, :size].reshape(-1, *shape), backward


@formula
def _add(amount: Any, planes: np.ndarray, row: int, x: int) -> None:
    store(load_4(planes, row, x) + amount, planes, row, x)


@formula
def _forward(
    steps: np.ndarray, numbers: np.ndarray, width: int, x: int, planes: np.ndarray, values: np.ndarray
) -> None:
    for at in range(len(steps)):
        code, i, j = load_one(steps, at, 0), load_one(steps, at, 2), load_one(steps, at, 3)
        if code == READ:
            store(load_4(planes, i, x + j * width + steps[at, 4]), values, at, 0)
        elif code == DENSE:
            count, first = steps[at, 4], steps[at, 5]
            for output in range(count):
                sums = load_4(values, i, 0) * 0 + numbers[first + j * count + output]
                for row in range(j):
                    sums += load_4(values, i + row, 0) * load_one(numbers, first + row * count + output)
                store(sums, values, at + 1 + output, 0)
        elif code == MULTIPLY:
            store(load_4(values, i, 0) * load_4(values, j, 0), values, at, 0)
        elif code == ADD:
            store(load_4(values, i, 0) + load_4(values, j, 0), values, at, 0)
        elif code == SUBTRACT:
            store(load_4(values, i, 0) - load_4(values, j, 0), values, at, 0)
        elif code == DIVIDE:
            store(load_4(values, i, 0) / load_4(values, j, 0), values, at, 0)
        elif code == GREATER:
            store(greater(load_4(values, i, 0), load_4(values, j, 0)), values, at, 0)
        elif code < READ:
            a = load_4(values, i, 0)
            store(abs(a) if code == ABSOLUTE else root(a) if code == ROOT else rough_log(a), values, at, 0)


@formula
def _backward_dense(
    step: np.ndarray, at: int, numbers: np.ndarray, values: np.ndarray, slopes: np.ndarray, sums: np.ndarray
) -> None:
    inputs, rows, count, first = step[2], step[3], step[4], step[5]
    for output in range(count):
        slope = load_4(slopes, at + 1 + output, 0)
        for row in range(rows + 1):
            product, place = (
                slope * load_4(values, inputs + row, 0) if row < rows else slope,
                first + row * count + output,
            )
            store(load(sums, place, 0) + fold(fold(product)), sums, place, 0)
    for row in range(rows):
        slope = load_4(slopes, inputs + row, 0)
        for output in range(count):
            slope += load_4(slopes, at + 1 + output, 0) * load_one(numbers, first + row * count + output)
        store(slope, slopes, inputs + row, 0)
    for output in range(count):
        store(load_4(values, at, 0) * 0, slopes, at + 1 + output, 0)


@kernel
def _run(
    steps: Indices,
    numbers: Line,
    width: int,
    margin: int,
    size: int,
    planes: Plane,
    results: Plane,
    registers: Plane,
    gradients: Plane,
    sums: Plane,
) -> None:
    """Given `gradients` to fill, `results` holds its own gradient. Each step's is cleared once it is passed on."""
    values, slopes = registers[: len(steps)], registers[len(steps) :]
    for at in range(len(steps)):
        if steps[at, 0] == NUMBER:
            store(load_4(slopes, at, 0) * 0 + numbers[steps[at, 2]], values, at, 0)
    for x in range(0, size, BLOCK):
        _forward(steps, numbers, width, margin + x, planes, values)
        for at in range(len(steps) - 1, -1 if len(gradients) else len(steps) - 1 - len(results), -1):
            code, i, j = load_one(steps, at, 0), load_one(steps, at, 2), load_one(steps, at, 3)
            if not len(gradients):
                store(load_4(values, i, 0), results, j, x)
            if not len(gradients) or code == NEURON or not load_one(steps, at, 1):
                continue
            slope = load_4(slopes, at, 0)
            store(slope * 0, slopes, at, 0)
            if code == MULTIPLY:
                _add(slope * load_4(values, j, 0), slopes, i, 0)
                _add(slope * load_4(values, i, 0), slopes, j, 0)
            elif code <= SUBTRACT:
                _add(slope, slopes, i, 0)
                _add(slope * f32(1 - 2 * code), slopes, j, 0)
            elif code == DIVIDE:
                slope /= load_4(values, j, 0)
                _add(slope, slopes, i, 0)
                _add(0 - slope * load_4(values, at, 0), slopes, j, 0)
            elif code == GREATER:
                _add(if_above(load_4(values, i, 0), load_4(values, j, 0), slope, 0), slopes, i, 0)
                _add(if_above(load_4(values, i, 0), load_4(values, j, 0), 0, slope), slopes, j, 0)
            elif code == ABSOLUTE:
                _add(if_above(load_4(values, i, 0), 0, slope, 0 - slope), slopes, i, 0)
            elif code == ROOT:
                _add(slope * 0.5 / load_4(values, at, 0), slopes, i, 0)
            elif code == LOG:
                _add(slope * (1 / np.log(2)) / load_4(values, i, 0), slopes, i, 0)
            elif code == READ:
                _add(slope, gradients, i, margin + x + j * width + steps[at, 4])
            elif code == WRITE:
                _add(load_4(results, j, x), slopes, i, 0)
            elif code == DENSE:
                _backward_dense(steps[at], at, numbers, values, slopes, sums)
            else:
                store(load(sums, i, 0) + fold(fold(slope)), sums, i, 0)
