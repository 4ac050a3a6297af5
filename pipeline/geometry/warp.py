"""Chooses a working resolution, and brings the colour frame onto the mono frame's rows, with room for the disparity."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from pipeline.geometry.alignment import Alignment
from pipeline.kernels.access import load, load_4, load_one, store, store_all
from pipeline.kernels.compiler import Indices, Plane, Stack, Work, f32, formula
from pipeline.kernels.lanes import PATCH, RUN, clamp, deal_4, fold, lesser, run_of
from pipeline.kernels.planes import PHASES, TILE, Buffers, canvas_shape, cubic, halved_size, round_up
from pipeline.kernels.pool import shared_kernel
from pipeline.kernels.sharing import share
from pipeline.sensor.borders import WHOLE
from pipeline.sensor.curves import to_level
from pipeline.sensor.levels import MARGIN, ColorLight
from pipeline.tuning import Tuning

LUMA, RED, GREEN, BLUE, NOISE = range(5)  # a canvas's planes
_LATTICE = 8  # the map is worked out at every eighth pixel and interpolated
_TAPS = np.array([cubic.py_func(f32(phase / PHASES)) for phase in range(PHASES)], f32).repeat(4, axis=1)


class Geometry(NamedTuple):
    """A rig whose cameras are `stacked` is described with both frames transposed, so that parallax runs along rows."""

    alignment: Alignment
    stacked: bool
    disparity: tuple[float, float]  # in mono pixels

    def turn(self, plane: np.ndarray) -> np.ndarray:
        return cv2.transpose(plane) if self.stacked else plane


class Canvas(NamedTuple):
    planes: np.ndarray  # the luma's level; R, G and B in working light; and their variance over one frame's pixel
    seen: np.ndarray  # each row's first and one past its last column that the colour camera sees


def color_halvings(alignment: Alignment, level: int) -> int:
    """Interpolation alone would alias, and waste light, on a colour frame that is much finer than the canvas."""
    return max(math.floor(math.log2(alignment.zoom) + level + 0.4), 0)


class Warp:
    """On the colour canvas, mono column x at disparity d lies at column x + origin - d, all in working pixels."""

    def __init__(self, geometry: Geometry, level: int, least_halvings: int = 0) -> None:
        self.geometry, self.level = geometry, level
        alignment, scale = geometry.alignment, 2**level
        self.size = halved_size(alignment.size, level)
        least, most = math.floor(geometry.disparity[0] / scale), math.ceil(geometry.disparity[1] / scale)
        self.shifts = round_up(most - least + 3, RUN)
        self.origin = most + (self.shifts - 1 - (most - least)) // 2
        height, width = canvas_shape(alignment.size, level)
        self.shape = (height, width + self.shifts + RUN)
        self.halvings = max(color_halvings(alignment, level), least_halvings)

        x, y = ((np.arange(-1, length // _LATTICE + 1) + 0.5) * _LATTICE - 0.5 for length in self.shape[::-1])
        lattice = alignment.locate((x[None] - self.origin + 0.5) * scale - 0.5, (y[:, None] + 0.5) * scale - 0.5)
        lattice = (lattice + 0.5) / 2**self.halvings - 0.5
        self.resamples = bool(np.abs(lattice - np.dstack(np.meshgrid(x - self.origin, y))).max() > 0.05)
        self._lattice = np.ascontiguousarray(np.moveaxis(lattice[..., :: -1 if geometry.stacked else 1], 2, 0), f32)
        middle = self._lattice[:, len(y) // 2 - 1 : len(y) // 2 + 1, len(x) // 2]
        self._down = (middle[:, 1] - middle[:, 0]) / (_LATTICE * scale)  # for a step of one mono row
        self._within = WHOLE, np.zeros(0)

    def dense_map(self) -> list[np.ndarray]:
        """x and y in the colour frame, after its halvings."""
        inside = np.s_[_LATTICE:-_LATTICE, _LATTICE:-_LATTICE]
        return [cv2.resize(axis, None, fx=_LATTICE, fy=_LATTICE)[inside].copy() for axis in self._lattice]

    def apply(self, color: ColorLight, buffers: Buffers, offset: float = 0.0) -> Canvas:
        """`offset` moves the frame across the rows, in mono pixels."""
        canvas = Canvas(buffers("canvas", (5, *self.shape)), buffers("seen", (self.shape[0], 2), np.int64))
        luma = *color.scale.photometry.response.tolist(), color.scale.toe
        known = self._lattice, tuple((self._down * offset).tolist()), _TAPS, luma
        _warp(self.shape[0], color.pixels, color.size, *known, *canvas, scratch=(3, 4 * self.shape[1]))
        if color.area is not WHOLE:
            np.clip(canvas.seen, *self._spans(color), out=canvas.seen)
        return canvas

    def _spans(self, color: ColorLight) -> np.ndarray:
        """Each row's first column within the colour frame's borders, and one past its last. It has none between."""
        if self._within[0] is not color.area:
            zooms = np.divide(color.area.shape, color.size, dtype=f32)[::-1]
            x, y = ((axis + f32(0.5)) * zoom - f32(0.5) for axis, zoom in zip(self.dense_map(), zooms, strict=True))
            is_seen = cv2.erode(cv2.remap(color.area, x, y, cv2.INTER_NEAREST), np.ones((PATCH + 3, 3), np.uint8))
            first, stop = is_seen.argmax(axis=1), is_seen.shape[1] - is_seen[:, ::-1].argmax(axis=1)
            is_whole = is_seen.sum(axis=1) > 0.9 * (stop - first)
            self._within = color.area, (np.stack([first, stop]) * is_whole)[..., None]
        return self._within[1]


@formula
def _between_knots(place: int) -> tuple[int, float]:
    return (place + _LATTICE // 2) // _LATTICE, (f32((place + _LATTICE // 2) % _LATTICE) + f32(0.5)) / f32(_LATTICE)


@shared_kernel
def _warp(
    work: Work,
    lines: Plane,
    pixels: Plane,
    size: tuple[int, int],
    lattice: Stack,
    offset: tuple[float, float],
    taps: Plane,
    luma: tuple[float, float, float, float],
    planes: Stack,
    seen: Indices,
) -> None:
    """Bicubic. Four pixels of four channels fill a run, so one multiplication weighs a row of taps.

    `luma` is the mono sensor's response, and the toe.
    """
    (height, width), columns = size, planes.shape[2]
    for y in share(work):
        row, lower = _between_knots(y)
        for axis in range(2):
            for knot in range(lattice.shape[2]):
                above = lattice[axis, row, knot]
                lines[1 + axis, knot] = above + (lattice[axis, row + 1, knot] - above) * lower + offset[axis]
        first, count = columns, 0
        for x in range(columns):
            knot, along = _between_knots(x)
            left = load_one(lines, 1, knot) * (f32(1) - along) + load_one(lines, 1, knot + 1) * along
            top = load_one(lines, 2, knot) * (f32(1) - along) + load_one(lines, 2, knot + 1) * along
            if (left > -1) & (left < f32(width)) & (top > -1) & (top < f32(height)):
                first, count = lesser(first, x), count + 1
            i = int(clamp(top, 0, f32(height - 1)) * f32(PHASES) + f32(0.5))
            j = int(clamp(left, 0, f32(width - 1)) * f32(PHASES) + f32(0.5))
            sums = run_of(0)
            for tap in range(4):
                source = load(pixels, i // PHASES + tap, 4 * (j // PHASES + MARGIN - 1))
                sums += source * load_one(taps, i % PHASES, 4 * tap)
            store(fold(fold(sums * load(taps, j % PHASES, 0))), lines, 0, 4 * x)
        seen[y, 0], seen[y, 1] = first, first + count
        for x in range(0, columns, RUN):
            r, g, b, variance = deal_4(load_4(lines, 0, 4 * x))
            level = to_level(r * luma[0] + g * luma[1] + b * luma[2], luma[3])
            store_all((level, r, g, b, variance), planes, LUMA, y, x)


def working_level(
    geometry: Geometry, is_mosaic: bool, sigmas: tuple[float, float], scale: float, tuning: Tuning
) -> int:
    """Down to the colour frame's true resolution, and lower where the tuning or `scale` asks for it.

    `sigmas` are a colour pixel's noise: that which sets the pace, and that of the mean.
    """
    (alignment, _, disparity), pixels = geometry, math.prod(geometry.alignment.size)
    by_color = math.floor(0.4 - math.log2(min(alignment.zoom / (1 + is_mosaic), 1)))
    by_color = min(by_color, max(min(alignment.size) // PATCH, 1).bit_length() - 1)
    by_pixels = math.log(pixels / tuning.most_pixels, 4)
    by_costs = math.log(pixels / TILE**2 * (disparity[1] - disparity[0] + 16) / tuning.most_costs, 8)
    level = max(by_color, math.ceil(by_pixels), math.ceil(by_costs))
    limits = (tuning.noisy_levels, tuning.least_pixels), (tuning.drowned_levels, tuning.fewest_pixels)
    for sigma, (most_levels, least_pixels) in zip(sigmas, limits, strict=True):
        level += sigma / 2 ** (level - by_color) > most_levels and pixels / 4 ** (level + 1) > least_pixels
    return max(level, min(level - round(math.log2(scale)), math.floor(math.log(pixels / tuning.fewest_pixels, 4))))
