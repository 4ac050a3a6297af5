"""Spreads trusted colour along the mono frame's even areas, with the fast global smoother (Min et al. 2014)."""

import numpy as np

from pipeline.kernels.access import load, load_patch, near_2, store, store_patch
from pipeline.kernels.compiler import Plane, Stack, Work, f32
from pipeline.kernels.lanes import PATCH, RUN, deal_2, greater, lesser, run_of
from pipeline.kernels.patches import transposed
from pipeline.kernels.planes import Buffers, canvas_shape
from pipeline.kernels.pool import shared_kernel
from pipeline.kernels.sharing import share

STRENGTH = 100.0  # about the square of the reach over an even area, in half-resolution pixels
EDGE_LEVELS = 2.5  # the contrast that weakens a link 16 times
LEAK = 1e-4  # what still passes the sharpest edge
SUPPORT, GUIDE, ROUGHNESS = 3, 4, 5  # the planes of a field, after the three of colour


def propagate(
    mono: np.ndarray, colors: np.ndarray, trust: np.ndarray, buffers: Buffers, reach: float = 1.0
) -> np.ndarray:
    """Half-resolution planes: gap, u and v times their support; the support (0..1); the mono frame; its roughness."""
    height, width = canvas_shape(mono.shape, 1)
    field, turned = buffers("field", (6, height, width)), buffers("turned field", (5, width, height))
    _gather(height, mono, colors, trust, field)
    for strength in (STRENGTH * reach**2, STRENGTH * reach**2 / 4):  # the second round evens out the first's streaks
        for source, target in ((field, turned), (turned, field)):
            _solve_rows(source.shape[1] // RUN, source, strength, target, scratch=(6, source.shape[2], RUN))
    return field


@shared_kernel
def _gather(work: Work, mono: Plane, colors: Stack, trust: Plane, field: Stack) -> None:
    for y in share(work):
        for x in range(0, field.shape[2], RUN):
            left, right = deal_2(lesser(near_2(trust, 2 * y, 2 * x), near_2(trust, 2 * y + 1, 2 * x)))
            support = lesser(left, right) * lesser(left, right)
            support = support * support + 1e-9
            store(support, field, SUPPORT, y, x)
            for plane in range(3):
                left, right = deal_2(near_2(colors, plane, 2 * y, 2 * x) + near_2(colors, plane, 2 * y + 1, 2 * x))
                store((left + right) * support * 0.25, field, plane, y, x)
            (a, b), (c, d) = deal_2(near_2(mono, 2 * y, 2 * x)), deal_2(near_2(mono, 2 * y + 1, 2 * x))
            store((a + b + c + d) * 0.25, field, GUIDE, y, x)
            store((abs(a - d) + abs(b - c)) * 0.15, field, ROUGHNESS, y, x)


@shared_kernel
def _solve_rows(work: Work, strip: Stack, field: Stack, strength: float, turned: Stack) -> None:
    """(1 + strength L) out = in along each row, by Thomas' algorithm. L links pixels of like level.

    Sixteen rows are turned into columns and solved side by side, so the result comes out transposed.
    """
    length = field.shape[2]
    for turn in share(work):
        y = turn * RUN
        for plane in range(GUIDE + 1):
            for x in range(0, length, PATCH):
                for row in range(0, RUN, PATCH):
                    store_patch(transposed(load_patch(field, plane, y + row, x)), strip, plane, x, row)
        before = ratio = run_of(0)
        for x in range(length):
            contrast = (
                abs(load(strip, GUIDE, lesser(x + 1, length - 1), 0) - load(strip, GUIDE, x, 0)) * (1 / EDGE_LEVELS) + 1
            )
            contrast *= contrast
            after = (1 / (contrast * contrast) + LEAK) * (strength if x + 1 < length else f32(0))
            pivot = 1 / (after + before * (1 - ratio) + 1)
            ratio = after * pivot
            store(ratio, strip, GUIDE + 1, x, 0)
            for plane in range(GUIDE):
                carried = before * load(strip, plane, greater(x - 1, 0), 0)
                store((load(strip, plane, x, 0) + carried) * pivot, strip, plane, x, 0)
            before = after
        for x in range(length - 1, -1, -1):
            ratio = load(strip, GUIDE + 1, x, 0)
            for plane in range(GUIDE):
                solved = load(strip, plane, x, 0) + ratio * load(strip, plane, lesser(x + 1, length - 1), 0)
                store(solved, strip, plane, x, 0)
                store(solved, turned, plane, x, y)
            store(load(strip, GUIDE, x, 0), turned, GUIDE, x, y)
