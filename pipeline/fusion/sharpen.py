"""Sharpens colour from a much smaller colour frame, by asking that it explain that frame's own pixels.

Each round smooths the colour along the mono frame's edges, averages it over the footprint of each colour pixel,
and adds back what is missing there (iterative back-projection, Irani and Peleg 1991).
"""

import cv2
import numpy as np

from pipeline.geometry.registration import Registration
from pipeline.kernels.compiler import f32
from pipeline.sensor.levels import ColorLevels

FINER_LEVELS = 2  # it works this far above the colour frame's resolution
ROUNDS = 18
MATCH_ROUNDS = 4
MATCH_PX = 0.75  # in colour pixels: the reach of the step that corrects a match
MATCH_DAMPING = 0.3
REACH_PX = 0.85  # of the guided filter
SLOPE_DAMPING = 3.0  # squared levels
MISMATCH_LEVELS = 3.5  # the luma error at which a colour pixel has half its say


class _Footprints:
    """Between a fine plane on the mono grid and the colour frame's pixels. `places` is where each fine pixel lands."""

    def __init__(self, places: np.ndarray, grid: tuple[int, ...]) -> None:
        cells = np.rint(places).astype(int)
        self.inside = ((cells >= 0) & (cells < grid[::-1])).all(axis=2)
        self._places, self._grid = places.astype(f32), grid
        self._owners = np.where(self.inside, cells[..., 1] * grid[1] + cells[..., 0], grid[0] * grid[1]).ravel()
        self._counts = np.bincount(self._owners, minlength=grid[0] * grid[1] + 1)
        self.covered = self._counts[:-1].reshape(grid) > 0.6 * np.median(self._counts)

    def sees(self, plane: np.ndarray) -> np.ndarray:
        sums = np.bincount(self._owners, plane.ravel(), len(self._counts))
        return (sums / np.maximum(self._counts, 1))[:-1].reshape(self._grid)

    def back(self, plane: np.ndarray) -> np.ndarray:
        return cv2.remap(plane.astype(f32), self._places, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


def sharpen(colors: np.ndarray, mono: np.ndarray, color: ColorLevels, found: Registration) -> None:
    """Changes u and v of `colors`, which lie on `mono`, FINER_LEVELS above the level of `found`."""
    warp, matches, turn = found.warp, found.matches, found.warp.geometry.turn
    mono, (luma, *chroma) = turn(mono), map(turn, color.planes())
    finer, (height, width) = 2**FINER_LEVELS, mono.shape

    def enlarged(plane: np.ndarray, factor: int) -> np.ndarray:
        return cv2.resize(plane, None, fx=factor, fy=factor)[:height, :width]

    def mean(plane: np.ndarray) -> np.ndarray:
        return cv2.GaussianBlur(plane, (5, 5), REACH_PX)

    rise, (y, x) = np.gradient(mono, axis=1), np.indices(mono.shape) + 0.5
    x += (enlarged(matches.shift, finer * matches.cell) - warp.origin) * finer
    x, y = x * 2**warp.level / finer - 0.5, y * 2**warp.level / finer - 0.5 + found.offset
    for _ in range(MATCH_ROUNDS):  # the footprints also model aliasing, so they make the match itself more exact
        view = _Footprints(warp.geometry.alignment.locate(x, y), luma.shape)
        mismatch, gradient = view.sees(mono) - luma, view.sees(rise)
        say = view.covered / (1 + (mismatch / MISMATCH_LEVELS) ** 2)
        pull, stiffness = (cv2.GaussianBlur(say * gradient * part, (0, 0), MATCH_PX) for part in (mismatch, gradient))
        x += view.back(np.clip(pull / (stiffness + MATCH_DAMPING), -1, 1)) * 2**warp.level / finer
    typical, reach = mean(mono), enlarged(turn(found.scribbles[3]), finer) * view.inside
    spread = np.maximum(mean(mono * mono) - typical * typical, 0) + f32(SLOPE_DAMPING)
    for index, target in enumerate(chroma, start=1):
        plane = turn(colors[index])
        for _ in range(ROUNDS):
            level = mean(plane)
            slope = (mean(plane * mono) - level * typical) / spread
            plane = mean(slope) * mono + mean(level - slope * typical)
            plane += view.back((target - view.sees(plane)) * say) * reach
        colors[index] = turn(plane)
