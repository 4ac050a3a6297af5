"""Spreads trusted colour along the mono frame's even areas, with the fast global smoother (Min et al. 2014)."""

import cv2
import numpy as np
from numba import prange

from pipeline.lanes import PATCH, load_patch, load_row, parallel_kernel, store, transposed
from pipeline.planes import Buffers
from pipeline.transfer import f32

STRENGTH = 100.0  # about the square of the reach over an even area, in half-resolution pixels
EDGE_LEVELS = 4.0  # the contrast that weakens a link 16 times
LEAK = 1e-4  # what still passes the sharpest edge
BORROWED_TRUST = 0.7  # the say of a borrowed colour in evening out
EVEN_SHARE = 0.6
_FULL_REACH_SIDE = 600  # pixels; in a smaller plane, surfaces are smaller too


def propagate(mono: np.ndarray, scribbles: np.ndarray, buffers: Buffers, reach: float = 1.0) -> np.ndarray:
    """Half-resolution planes of u and v times their support, the support (0..1), and the mono frame."""
    height, width = mono.shape[0] // 2, mono.shape[1] // 2
    field, turned = buffers("field", (4, height, width)), buffers("turned field", (4, width, height))
    ratios = buffers("ratios", (height, width))
    _gather(mono, scribbles, field)
    for strength in (
        STRENGTH * reach**2,
        STRENGTH * reach**2 / 4,
    ):  # the second round evens out the first one's streaks
        _transpose(field, turned)
        _solve_columns(turned, strength, EDGE_LEVELS, LEAK, ratios.reshape(width, height))
        _transpose(turned, field)
        _solve_columns(field, strength, EDGE_LEVELS, LEAK, ratios)
    return field


def even_out(mono: np.ndarray, chroma: np.ndarray, trust: np.ndarray, buffers: Buffers) -> None:
    """Each patch of a hole chose its donors alone. This makes the colours that one surface borrowed agree."""
    reach = min(mono.size**0.5 / _FULL_REACH_SIDE, 1)
    field = propagate(mono, np.stack([*chroma, np.maximum(trust, f32(BORROWED_TRUST))]), buffers, reach)
    for plane, sums in zip(chroma, field, strict=False):
        plane += (cv2.resize(sums / field[2], mono.shape[::-1]) - plane) * (1 - trust) * f32(EVEN_SHARE * reach)


@parallel_kernel
def _gather(mono: np.ndarray, scribbles: np.ndarray, field: np.ndarray) -> None:
    for y in prange(field.shape[1]):
        upper, lower, support = scribbles[2, 2 * y], scribbles[2, 2 * y + 1], field[2, y]
        for x in range(support.size):
            trust = min(min(upper[2 * x], upper[2 * x + 1]), min(lower[2 * x], lower[2 * x + 1]))
            support[x] = (trust * trust) * (trust * trust) + f32(1e-9)
        for plane in range(2):
            upper, lower, row = scribbles[plane, 2 * y], scribbles[plane, 2 * y + 1], field[plane, y]
            for x in range(row.size):
                row[x] = (upper[2 * x] + upper[2 * x + 1] + lower[2 * x] + lower[2 * x + 1]) * f32(0.25) * support[x]
        upper, lower, row = mono[2 * y], mono[2 * y + 1], field[3, y]
        for x in range(row.size):
            row[x] = (upper[2 * x] + upper[2 * x + 1] + lower[2 * x] + lower[2 * x + 1]) * f32(0.25)


@parallel_kernel
def _transpose(planes: np.ndarray, turned: np.ndarray) -> None:
    for plane in prange(planes.shape[0]):
        source, target = planes[plane], turned[plane]
        for y in range(0, source.shape[0], PATCH):
            for x in range(0, source.shape[1], PATCH):
                store(target, x, y, transposed(load_patch(source, y, x)))


@parallel_kernel
def _solve_columns(field: np.ndarray, strength: float, edge: float, leak: float, ratios: np.ndarray) -> None:
    """(1 + strength L) out = in down each column, by Thomas' algorithm. L links pixels of like level (plane 3)."""
    height, width = field.shape[1:]
    middle = width // (2 * PATCH) * PATCH
    for half in prange(2):
        start, stop = (middle, width) if half else (0, middle)
        u, v, support, guide = field[0], field[1], field[2], field[3]
        links = np.zeros((1, width), f32)
        for y in range(height):
            above, below = max(y - 1, 0), min(y + 1, height - 1)
            scale = f32(strength if y < below else 0)
            for x in range(start, stop, PATCH):
                contrast = abs(load_row(guide, below, x) - load_row(guide, y, x)) * f32(1 / edge) + 1
                contrast *= contrast
                before, after = load_row(links, 0, x), scale / (contrast * contrast) + scale * f32(leak)
                pivot = 1 / (1 + after + before * (1 - load_row(ratios, above, x)))
                store(links, 0, x, after)
                store(ratios, y, x, after * pivot)
                store(u, y, x, (load_row(u, y, x) + before * load_row(u, above, x)) * pivot)
                store(v, y, x, (load_row(v, y, x) + before * load_row(v, above, x)) * pivot)
                store(support, y, x, (load_row(support, y, x) + before * load_row(support, above, x)) * pivot)
        for y in range(height - 2, -1, -1):
            for x in range(start, stop, PATCH):
                ratio = load_row(ratios, y, x)
                store(u, y, x, load_row(u, y, x) + ratio * load_row(u, y + 1, x))
                store(v, y, x, load_row(v, y, x) + ratio * load_row(v, y + 1, x))
                store(support, y, x, load_row(support, y, x) + ratio * load_row(support, y + 1, x))
