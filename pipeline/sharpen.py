"""Sharpens chroma from a much smaller colour frame, by asking that it explain that frame's own pixels.

Each round smooths the chroma along the mono frame's edges, averages it over the footprint of each colour pixel,
and adds back what is missing there (iterative back-projection, Irani and Peleg 1991).
"""

import cv2
import numpy as np

from pipeline.geometry.warp import Warp
from pipeline.match import Matches
from pipeline.photometry import Photometry
from pipeline.planes import U_AXIS, V_AXIS
from pipeline.transfer import decode, encode, f32, full_scale

FINER_LEVELS = 2  # it works this far above the colour frame's resolution
ROUNDS = 12
REACH_PX = 0.72  # of the guided filter
SLOPE_DAMPING = 8.0  # squared levels
MISMATCH_LEVELS = 3.5  # the luma error at which a colour pixel has half its say
NOISE_LEVELS = 4.0  # the colour frame's noise at which it has half its say

_CHROMA_AXES = np.array([[U_AXIS, 0, -U_AXIS], [V_AXIS, -2 * V_AXIS, V_AXIS]])


def sharpen(
    chroma: np.ndarray,
    mono: np.ndarray,
    color: np.ndarray,
    *,
    warp: Warp,
    matches: Matches,
    trust: np.ndarray,
    photometry: Photometry,
    noise: float,
) -> None:
    """Changes `chroma`, which lies on `mono`, FINER_LEVELS above the level of `warp`, `matches` and `trust`."""
    finer, (height, width) = 2**FINER_LEVELS, mono.shape

    def enlarged(plane: np.ndarray, factor: int) -> np.ndarray:
        return cv2.resize(plane, None, fx=factor, fy=factor)[:height, :width]

    y, x = np.indices(mono.shape) + 0.5
    x += (enlarged(matches.shift, finer * matches.cell) - warp.origin) * finer
    places = warp.alignment.locate(*(axis * 2**warp.level / finer - 0.5 for axis in (x, y))).astype(f32)
    cells, grid = np.rint(places).astype(int), color.shape[:2]
    inside = ((cells >= 0) & (cells < grid[::-1])).all(axis=2)
    owners = np.where(inside, cells[..., 1] * grid[1] + cells[..., 0], grid[0] * grid[1]).ravel()
    counts = np.bincount(owners, minlength=grid[0] * grid[1] + 1)

    def as_seen(plane: np.ndarray) -> np.ndarray:
        return (np.bincount(owners, plane.ravel(), len(counts)) / np.maximum(counts, 1))[:-1].reshape(grid)

    def mean(plane: np.ndarray) -> np.ndarray:
        return cv2.GaussianBlur(plane, (5, 5), REACH_PX)

    light = decode(color / full_scale(color)) * photometry.gain
    mismatch = (as_seen(mono) - 255 * encode(light @ photometry.response)) / MISMATCH_LEVELS
    covered = counts[:-1].reshape(grid) > 0.6 * np.median(counts)
    say = covered / (1 + mismatch**2) / (1 + (noise / NOISE_LEVELS) ** 2)
    typical, reach = mean(mono), enlarged(trust, finer) * inside
    spread = np.maximum(mean(mono * mono) - typical * typical, 0) + f32(SLOPE_DAMPING)
    for plane, target in zip(chroma, np.moveaxis(255 * encode(light) @ _CHROMA_AXES.T, 2, 0), strict=True):
        for _ in range(ROUNDS):
            level = mean(plane)
            slope = (mean(plane * mono) - level * typical) / spread
            plane[:] = mean(slope) * mono + mean(level - slope * typical)
            missing = ((target - as_seen(plane)) * say).astype(f32)
            plane += cv2.remap(missing, places, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE) * reach
