"""Running means over past frames, moved along with the scene. A pixel whose past no longer fits starts afresh."""

from typing import Any

import numpy as np
from numba import prange

from pipeline.lanes import PATCH, formula, greater, lesser, load_patch, mean_3x3, parallel_kernel, signed, store, total
from pipeline.noise import Spectrum
from pipeline.planes import Buffers, sample_2d
from pipeline.transfer import f32

MONO_DOUBT = 2.5  # the squared change, in variances, at which the past counts half
CHROMA_DOUBT = 5.0
GUIDE_SLACK = 12.0  # squared levels by which the guide may change with no change of colour
MOST_FRAMES = 10.0
HOLE_WEIGHT = 0.1  # of a borrowed colour, beside a matched one

ONE_FRAME = np.ones((1, 1), f32)  # the count of frames in every pixel, where there is no history


class History:
    """The mean of a stack of planes, followed by a plane that counts the frames in each pixel's mean."""

    def __init__(self, name: str, buffers: Buffers) -> None:
        self._name, self._buffers = name, buffers
        self._past: np.ndarray | None = None
        self._turn = 0

    def forget(self) -> None:
        self._past = None

    def add_mono(self, mono: np.ndarray, noise: Spectrum, motion: np.ndarray | None, zoom: int) -> np.ndarray:
        """`motion` was found on planes `zoom` times smaller."""
        past, mean = self._advance((2, *mono.shape))
        if past is None or motion is None:
            mean[0], mean[1] = mono, 1
        else:
            _blend_mono(mono, past, motion, zoom, noise.by_level * f32(noise.sigma**2 * MONO_DOUBT), MOST_FRAMES, mean)
        return mean

    def add_chroma(
        self,
        chroma: np.ndarray,
        trust: np.ndarray,
        guides: tuple[np.ndarray, np.ndarray],
        noise: Spectrum,
        guide_sigma: float,
        motion: np.ndarray | None,
    ) -> np.ndarray:
        """`guides` are the mono planes of this frame and the one before."""
        past, mean = self._advance((3, *trust.shape))
        if past is None or motion is None:
            mean[:2], mean[2] = chroma, np.maximum(trust, HOLE_WEIGHT)
        else:
            doubt = noise.by_level * f32(CHROMA_DOUBT * noise.variance[:3, :3].mean() / 4)  # of a 3x3 mean
            slack = GUIDE_SLACK + 4 * guide_sigma**2
            _blend_chroma(chroma, trust, *guides, past, motion, doubt, slack, HOLE_WEIGHT, MOST_FRAMES, mean)
        return mean

    def _advance(self, shape: tuple[int, ...]) -> tuple[np.ndarray | None, np.ndarray]:
        past, self._turn = self._past, 1 - self._turn
        self._past = self._buffers(f"{self._name} history {self._turn}", shape)
        return (past if past is not None and past.shape == shape else None), self._past


@formula
def _origin(motion: np.ndarray, zoom: int, y: int, x: int, height: int, width: int) -> tuple:
    """A block's corner in the frame before: whole row and column, and their fractions."""
    row, column = min(y // (PATCH * zoom), motion.shape[0] - 1), min(x // (PATCH * zoom), motion.shape[1] - 1)
    top, left = y + zoom * motion[row, column, 0], x + zoom * motion[row, column, 1]
    if 1 <= top < height - PATCH - 2 and 1 <= left < width - PATCH - 2:
        return int(top), int(left), f32(top - int(top)), f32(left - int(left))
    return min(max(round(top), 0), height - PATCH), min(max(round(left), 0), width - PATCH), f32(0), f32(0)


@formula
def _survivors(count: Any, misfit: Any, most: float) -> Any:
    """The past frames that still count. A misfit caps their number, so that a ghost fades at once."""
    squared = misfit * misfit
    return lesser(lesser(count, f32(most - 1)), 1 / (squared * squared + f32(1e-6)))


@parallel_kernel
def _blend_mono(
    mono: np.ndarray, past: np.ndarray, motion: np.ndarray, zoom: int, doubt: np.ndarray, most: float, mean: np.ndarray
) -> None:
    height, width = mono.shape
    for row in prange(height // PATCH):
        y = signed(row) * PATCH
        for x in range(0, width, PATCH):
            top, left, down, right = _origin(motion, zoom, y, x, height, width)
            now, count = load_patch(mono, y, x), load_patch(past[1], top, left)
            change = now - sample_2d(past[0], top, left, down, right)
            level = min(max(int(total(now) * f32(1 / PATCH**2)), 0), 255)
            expected = (1 / count + 1) * doubt[level]
            brighter = total(change) * f32(1 / PATCH**2)
            # What noise cannot explain of the block's mean is a change of light, and is followed at once.
            change -= brighter * brighter * brighter / (brighter * brighter + doubt[level] * f32(0.1))
            squared = change * change
            misfit = (mean_3x3(squared) + total(squared) * f32(1 / PATCH**2)) * f32(0.5) / expected
            kept = _survivors(count, misfit, most)
            store(mean[0], y, x, now - change * kept / (kept + 1))
            store(mean[1], y, x, kept + 1)


@parallel_kernel
def _blend_chroma(
    chroma: np.ndarray,
    trust: np.ndarray,
    guide: np.ndarray,
    past_guide: np.ndarray,
    past: np.ndarray,
    motion: np.ndarray,
    doubt: np.ndarray,
    slack: float,
    hole_weight: float,
    most: float,
    mean: np.ndarray,
) -> None:
    height, width = guide.shape
    for row in prange(height // PATCH):
        y = signed(row) * PATCH
        for x in range(0, width, PATCH):
            top, left, down, right = _origin(motion, 1, y, x, height, width)
            now, u, v = load_patch(guide, y, x), load_patch(chroma[0], y, x), load_patch(chroma[1], y, x)
            change = now - sample_2d(past_guide, top, left, down, right)
            change_u = u - sample_2d(past[0], top, left, down, right)
            change_v = v - sample_2d(past[1], top, left, down, right)
            weight, count = greater(load_patch(trust, y, x), f32(hole_weight)), load_patch(past[2], top, left)
            level = min(max(int(total(now) * f32(1 / PATCH**2)), 0), 255)
            drift_u, drift_v = mean_3x3(change_u), mean_3x3(change_v)
            expected = (1 / count + 1 / (weight * weight)) * doubt[level]
            misfit = mean_3x3(drift_u * drift_u + drift_v * drift_v) * f32(0.5) / expected
            kept = _survivors(count, greater(misfit, mean_3x3(change * change) * f32(1 / slack)), most)
            share = kept / (kept + weight)
            store(mean[0], y, x, u - change_u * share)
            store(mean[1], y, x, v - change_v * share)
            store(mean[2], y, x, kept + weight)
