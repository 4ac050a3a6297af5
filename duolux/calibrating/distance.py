"""Disparity and depth on the picture's own grid, from the matches of its cells. Nothing is worked out until asked."""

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
from pipeline.geometry.warp import Warp
from pipeline.kernels.planes import TILE

_RECTIFIED_PX = 2.0  # frames whose rows are no further apart are taken to be rectified
_SAME_COLOR, _SAME_DEPTH, _AGREEMENT = 12.0, 1.0, 0.6  # in levels, in working pixels, and as a share of the votes
_LEAST_TRUST, _LEAST_SLOPE = 0.6, 0.25  # the second in levels a pixel: a blank surface matches anywhere
_LEAST_PARALLAX_PX = 0.5  # less tells no distance


class Cells(NamedTuple):
    warp: Warp
    shift: np.ndarray
    visible: np.ndarray
    confidence: np.ndarray  # of the whole mono frame, at the working resolution


@dataclass(frozen=True, eq=False)
class Distance:
    """`rgb` is the engine's picture, whose first pixel lies at `corner` of the mono frame before it is turned."""

    cells: Cells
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
        return self._dense(self._cell_disparities())

    @cached_property
    def depth(self) -> np.ndarray | None:
        """Metres along the mono camera's axis."""
        if self.geometry is None:
            return None
        parallax = self.disparity * np.float32(np.sign(scale := self._scale_px_m()))
        return np.float32(abs(scale)) / np.where(parallax > _LEAST_PARALLAX_PX, parallax, np.float32("nan"))

    def _scale_px_m(self) -> float:
        assert self.geometry
        axis = int(self.cells.warp.geometry.stacked)
        return self.geometry.mono.focal_px[axis] * float(self.geometry.color_position_mm[axis]) / 1000

    def _cell_disparities(self) -> np.ndarray:
        """On the turned grid, as the matches are."""
        (alignment, stacked, _), step = self.cells.warp.geometry, 2**self.cells.warp.level
        matched = (self.cells.warp.origin - self.cells.shift) * step
        y, x = (np.indices(self.cells.shift.shape) + 0.5) * TILE * step - 0.5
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

    def _dense(self, cells: np.ndarray) -> np.ndarray:
        rgb, turn, side = np.rot90(self.rgb, -self.turns), self.cells.warp.geometry.turn, TILE << self.cells.warp.level
        guide = cv2.convertScaleAbs(np.ascontiguousarray(rgb), alpha=200 / max(np.quantile(rgb[::9, ::9], 0.95), 1))
        cells, visible = turn(cells.astype(np.float32)), turn(self.cells.visible)
        (left, top), (height, width), seen = self.corner, guide.shape[:2], self.cells.confidence
        margins = top, max(len(cells) * side - top - height, 0), left, max(cells.shape[1] * side - left - width, 0)
        whole = cv2.copyMakeBorder(guide, *margins, cv2.BORDER_REPLICATE)
        seen = np.pad(seen, [(0, TILE * all - own) for all, own in zip(cells.shape, seen.shape, strict=True)])
        slopes = np.abs(cv2.Sobel(turn(cv2.GaussianBlur(whole[..., 1], (0, 0), side / 8)), cv2.CV_32F, 1, 0)) / 8
        colors, seen, slopes = (
            cv2.resize(own, cells.shape[::-1], interpolation=cv2.INTER_AREA) for own in (whole, seen, turn(slopes))
        )
        trust = seen * visible * (cv2.blur(slopes, (5, 5)) > _LEAST_SLOPE)
        dense = np.empty(whole.shape[:2], np.float32)
        _vote(whole, colors, cells, trust, side, _SAME_DEPTH * side / TILE, dense)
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
            is_sure = agreeing > _AGREEMENT * weights.sum() and sure > _LEAST_TRUST * agreeing
            dense[y, x] = total / agreeing if is_sure else np.nan
