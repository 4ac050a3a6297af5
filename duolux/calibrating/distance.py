"""Disparity and depth on the picture's own grid, worked out only when asked for.

Colour gains from a smooth match, which spreads near things over their ground. So the frames are matched again, more
finely and freely, and only what both matches agree on is given.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import cv2
import numpy as np
from numba import njit

from calibration.lens import homogeneous, to_rays
from calibration.model import Geometry
from capture.cache import cached
from pipeline.geometry.registration import Registration
from pipeline.geometry.warp import LUMA, Warp
from pipeline.kernels.lanes import RUN
from pipeline.kernels.planes import TILE, Buffers
from pipeline.matching.disparity import semi_global
from pipeline.matching.features import features
from pipeline.tuning import Tuning

_RECTIFIED_PX = 2.0  # frames whose rows are no further apart are taken to be rectified
_FREE = Tuning(jump_penalty=15, step_penalty=2.5)
_MOST_COSTS = 4e7  # cells times shifts, up to which the cells are halved
_SAME_COLOR, _SAME_DEPTH = 12.0, 1.0  # in levels, and in working pixels
_AGREEMENT = 0.6  # the share of the votes that one depth needs, and the share of those that must be trusted
_LEAST_SLOPE = 0.25  # levels a working pixel: a blank surface matches anywhere
_LEAST_PARALLAX_PX = 0.5  # less tells no distance


class Planes(NamedTuple):
    """What is kept of a `Registration`."""

    warp: Warp
    mono: np.ndarray
    luma: np.ndarray
    seen: np.ndarray
    shift: np.ndarray
    noise: float

    @classmethod
    def of(cls, found: Registration) -> "Planes":
        arrays = found.mono, found.canvas.planes[LUMA], found.canvas.seen, found.matches.shift
        mono, luma, seen, shift = map(np.copy, arrays)
        return cls(found.warp, mono, luma, seen, shift, found.noise)

    def matched(self) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's disparity in working pixels, and the trust in it. They are turned as the warp says."""
        zoom, buffers = 1 + (8 * self.shift.size * self.warp.shifts < _MOST_COSTS), Buffers()
        mono, luma = (cv2.resize(own, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_CUBIC) for own in self[1:3])
        planes = {"mono": mono, "colour": luma[:, : mono.shape[1] + zoom * self.warp.shifts + RUN].copy()}
        both = [features(own, self.noise, 1e4, _FREE, buffers, name) for name, own in planes.items()]
        shift, visible, _ = semi_global(mono, both, zoom * self.seen.repeat(zoom, axis=0), self.noise, _FREE, buffers)
        shift, smooth = (
            cv2.medianBlur(shift / np.float32(zoom), 3),
            cv2.resize(self.shift, shift.shape[::-1], interpolation=cv2.INTER_NEAREST),
        )
        slopes = np.abs(cv2.Sobel(cv2.GaussianBlur(self.mono, (0, 0), 1), cv2.CV_32F, 1, 0)) / 8
        has_detail = cv2.resize(cv2.blur(slopes, (4 * TILE,) * 2), shift.shape[::-1]) > _LEAST_SLOPE
        columns, (first, stop) = (
            np.arange(shift.shape[1]) * TILE / zoom + shift,
            self.seen[:: TILE // zoom].T[..., None],
        )
        visible = visible * (columns >= first) * (columns + TILE / zoom <= stop)
        # A match spreads a near thing a little way sideways, over its ground.
        visible *= cv2.morphologyEx(shift, cv2.MORPH_GRADIENT, np.ones((1, 2 * zoom - 1))) < 3 * _SAME_DEPTH
        return self.warp.origin - shift, visible * (np.abs(shift - smooth) < 1.5 * _SAME_DEPTH) * has_detail


@dataclass(frozen=True, eq=False)
class Distance:
    """`rgb` is the engine's picture, whose first pixel lies at `corner` of the mono frame before it is turned."""

    planes: Planes
    rgb: np.ndarray
    corner: tuple[int, ...]
    turns: int  # anticlockwise
    finish: Callable[[np.ndarray], np.ndarray]  # from the grid of `rgb` to that of the finished picture
    geometry: Geometry | None
    color_size: tuple[int, int]
    is_aligned: bool  # by the user or a calibration, so that zero disparity has a meaning

    @cached_property
    def disparity(self) -> np.ndarray:
        """Mono pixels, which are negative where the colour camera sits to the left or above."""
        (cells, trust), warp = self.planes.matched(), self.planes.warp
        side = (len(self.planes.mono) << warp.level) // len(cells)
        return self._dense(self._in_mono_pixels(cells * 2**warp.level, side), trust, side)

    @cached_property
    def depth(self) -> np.ndarray | None:
        """Metres along the mono camera's axis."""
        if self.geometry is None:
            return None
        parallax = self.disparity * np.float32(np.sign(scale := self._scale_px_m()))
        return np.float32(abs(scale)) / np.where(parallax > _LEAST_PARALLAX_PX, parallax, np.float32("nan"))

    def _scale_px_m(self) -> float:
        assert self.geometry
        axis = int(self.planes.warp.geometry.stacked)
        return self.geometry.mono.focal_px[axis] * float(self.geometry.color_position_mm[axis]) / 1000

    def _in_mono_pixels(self, matched: np.ndarray, side: int) -> np.ndarray:
        """From the disparities after alignment, of cells with that side."""
        (alignment, stacked, _), (y, x) = self.planes.warp.geometry, (np.indices(matched.shape) + 0.5) * side - 0.5
        own, other, order = np.dstack([x, y]), alignment.locate(x - matched, y), -1 if stacked else 1
        if geometry := self.geometry:  # the inverse depth that brings the two rays together
            rays = homogeneous(to_rays(geometry.mono, own[..., ::order])) @ np.transpose(
                geometry.rotation_color_from_mono
            )
            seen = homogeneous(to_rays(geometry.color, other[..., ::order]))
            apart, each_m = np.cross(seen, rays), np.cross(seen, np.divide(geometry.translation_mm, 1000))
            return -(apart * each_m).sum(axis=2) / (each_m * each_m).sum(axis=2) * self._scale_px_m()
        moves = own + 0.5 - (other + 0.5) * np.divide(alignment.size[::-1], self.color_size[::order])
        is_rectified = np.abs(moves[..., 1]).mean() < _RECTIFIED_PX and np.abs(moves[..., 0] - matched).std() < 20
        return moves[..., 0] if is_rectified and not self.is_aligned else matched

    def _dense(self, cells: np.ndarray, trust: np.ndarray, side: int) -> np.ndarray:
        rgb, warp = np.ascontiguousarray(np.rot90(self.rgb, -self.turns)), self.planes.warp
        guide = cv2.convertScaleAbs(rgb, alpha=200 / max(np.quantile(rgb[::9, ::9], 0.95), 1))
        cells, trust = (warp.geometry.turn(own.astype(np.float32)) for own in (cells, trust))
        (left, top), (height, width) = self.corner, guide.shape[:2]
        margins = top, max(len(cells) * side - top - height, 0), left, max(cells.shape[1] * side - left - width, 0)
        whole = cv2.copyMakeBorder(guide, *margins, cv2.BORDER_REPLICATE)
        colors, dense = (
            cv2.resize(whole, cells.shape[::-1], interpolation=cv2.INTER_AREA),
            np.empty(whole.shape[:2], "f4"),
        )
        _vote(whole, colors, cells, trust, side, _SAME_DEPTH * 2**warp.level, dense)
        return self.finish(np.ascontiguousarray(np.rot90(dense[top : top + height, left : left + width], self.turns)))


@cached
@njit(nogil=True)
def _vote(
    guide: np.ndarray,
    colors: np.ndarray,
    cells: np.ndarray,
    trust: np.ndarray,
    side: int,
    tolerance: float,
    dense: np.ndarray,
) -> None:
    """Each pixel takes the depth of the cell around it that is most like it, if enough of the others agree."""
    weights, values, trusted = np.empty(16, np.float32), np.empty(16, np.float32), np.empty(16, np.float32)
    for y in range(len(dense)):
        for x in range(dense.shape[1]):
            down, across = (y + 0.5) / side - 0.5, (x + 0.5) / side - 0.5
            for at in range(16):
                row = min(max(int(np.floor(down)) - 1 + at // 4, 0), len(cells) - 1)
                column = min(max(int(np.floor(across)) - 1 + at % 4, 0), cells.shape[1] - 1)
                unlike = 0.0
                for channel in range(3):
                    unlike += (float(guide[y, x, channel]) - float(colors[row, column, channel])) ** 2
                far = (row - down) ** 2 + (column - across) ** 2
                weights[at] = 1 / ((1 + unlike / (3 * _SAME_COLOR**2)) * (1 + far)) ** 2
                values[at], trusted[at] = cells[row, column], trust[row, column]
            likeliest = values[weights.argmax()]
            agreeing = sure = total = 0.0
            for at in range(16):
                weight = weights[at] * (abs(values[at] - likeliest) <= tolerance)
                agreeing, sure, total = agreeing + weight, sure + weight * trusted[at], total + weight * values[at]
            is_sure = agreeing > _AGREEMENT * weights.sum() and sure > _AGREEMENT * agreeing
            dense[y, x] = total / agreeing if is_sure else np.nan
