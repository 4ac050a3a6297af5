"""What mixes the values of an 8x8 patch: its local means and its orthonormal cosine transform.

Each is written as arithmetic on the patch's eight rows, and goes to LLVM directly. Spectra come out transposed, which
no user of them minds.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from pipeline.kernels.lanes import PATCH, apply, instruction, join, shuffle, split

FREQUENCY = np.add.outer(np.arange(PATCH), np.arange(PATCH))  # of each coefficient, 0..14
_C1, _C2, _C3, _C4, _C5, _C6, _C7 = map(float, np.cos(np.pi * np.arange(1, PATCH) / 16).astype("f4") / 2)


class _Row:
    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    def __add__(self, other: "_Row") -> "_Row":
        return _Row(self.builder, apply(self.builder, "add", self.value, other.value))

    def __sub__(self, other: "_Row") -> "_Row":
        return _Row(self.builder, apply(self.builder, "sub", self.value, other.value))

    def __mul__(self, factor: float) -> "_Row":
        factors = ir.Constant(self.value.type, [factor] * PATCH)
        return _Row(self.builder, apply(self.builder, "mul", self.value, factors))

    def picked(self, order: list[int], other: "_Row | None" = None) -> "_Row":
        return _Row(self.builder, shuffle(self.builder, self.value, order, other and other.value))


Rows = list[_Row]


def _on_rows(*steps: Callable[[Rows], Rows]) -> Any:
    @intrinsic
    def operation(_: Any, patch: Any) -> tuple:
        def emit(context: Any, builder: Any, value: Any) -> Any:
            rows = [_Row(builder, row) for row in split(builder, value)]
            for step in steps:
                rows = step(rows)
            return join(builder, [row.value for row in rows])

        return instruction(patch, (patch,), emit)

    return operation


def _transpose(rows: Rows) -> Rows:
    for size in (1, 2, 4):  # swap the off-diagonal blocks of each size
        upper = [x + PATCH - size if x & size else x for x in range(PATCH)]
        lower = [x + PATCH if x & size else x + size for x in range(PATCH)]
        rows = [rows[y & ~size].picked(lower if y & size else upper, rows[y | size]) for y in range(PATCH)]
    return rows


def _mean_3x3(rows: Rows) -> Rows:
    before, after = [0, *range(PATCH - 1)], [*range(1, PATCH), PATCH - 1]
    sums = (rows[above] + row + rows[below] for above, row, below in zip(before, rows, after, strict=True))
    return [(row.picked(before) + row + row.picked(after)) * (1 / 9) for row in sums]


def _odd_half(a: _Row, b: _Row, c: _Row, d: _Row) -> Rows:
    """The odd basis vectors form a symmetric matrix, so this serves both directions."""
    return [
        a * _C1 + b * _C3 + c * _C5 + d * _C7,
        a * _C3 - b * _C7 - c * _C1 - d * _C5,
        a * _C5 - b * _C1 + c * _C7 + d * _C3,
        a * _C7 - b * _C5 + c * _C3 - d * _C1,
    ]


def _forward_columns(rows: Rows) -> Rows:
    x0, x1, x2, x3, x4, x5, x6, x7 = rows
    y1, y3, y5, y7 = _odd_half(x0 - x7, x1 - x6, x2 - x5, x3 - x4)
    a, b, c, d = x0 + x7, x1 + x6, x2 + x5, x3 + x4
    y0, y4 = ((a + d) + (b + c)) * _C4, ((a + d) - (b + c)) * _C4
    return [y0, y1, (a - d) * _C2 + (b - c) * _C6, y3, y4, y5, (a - d) * _C6 - (b - c) * _C2, y7]


def _inverse_columns(rows: Rows) -> Rows:
    y0, y1, y2, y3, y4, y5, y6, y7 = rows
    p, q, r, s = _odd_half(y1, y3, y5, y7)
    outer, inner, wide, narrow = (y0 + y4) * _C4, (y0 - y4) * _C4, y2 * _C2 + y6 * _C6, y2 * _C6 - y6 * _C2
    a, b, c, d = outer + wide, inner + narrow, inner - narrow, outer - wide
    return [a + p, b + q, c + r, d + s, d - s, c - r, b - q, a - p]


mean_3x3 = _on_rows(_mean_3x3)  # the patch's edge is repeated
forward = _on_rows(_forward_columns, _transpose, _forward_columns)
inverse = _on_rows(_inverse_columns, _transpose, _inverse_columns)
