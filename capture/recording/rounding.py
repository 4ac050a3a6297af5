"""Rounds a camera's counts to steps of half its noise. That adds 2% to the variance, and leaves few values to store."""

from typing import NamedTuple

import numpy as np

from capture.formats import pixel_format
from capture.frames import Frame

_PATCH, _MOST_PATCHES, _GROUPS = 16, 600, 6
_QUARTILE = 0.876  # the lower one of a patch's energy over its variance: χ² with 64 degrees of freedom
_RENEWAL = 30  # frames that one table serves


class Steps(NamedTuple):
    numbers: np.ndarray  # for each count, of its step
    counts: np.ndarray  # for each step


def noise_by_level(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rising counts, and a pixel's variance at each, from two consecutive frames.

    It is the finest detail of their difference in the calmest patches, so neither texture nor motion passes for noise.
    """
    rows, columns = (side // _PATCH for side in first.shape[:2])
    y, x = np.divmod(np.unique(np.linspace(0, rows * columns - 1, _MOST_PATCHES).astype(int)), columns)
    shape = rows, _PATCH, columns, _PATCH, -1
    a, b = (
        own[: rows * _PATCH, : columns * _PATCH].reshape(shape)[y, :, x].astype(np.float32) for own in (first, second)
    )
    change = (a - b).reshape(len(y), 4, 2, 2, 4, 2, 2, -1)  # pixels two apart have one colour in any mosaic
    change = change[:, :, 0] - change[:, :, 1]
    energies = np.square(change[:, :, :, :, 0] - change[:, :, :, :, 1]).mean(axis=(1, 2, 3, 4)).min(axis=1) / 8
    levels = (a + b).mean(axis=(1, 2, 3)) / 2
    groups = np.array_split(np.argsort(levels), min(_GROUPS, len(y) // 16 + 1))
    points = [(np.median(levels[group]), np.quantile(energies[group], 0.25) / _QUARTILE) for group in groups]
    return np.array([level for level, _ in points]), np.array([variance for _, variance in points])


def rounding_table(levels: np.ndarray, variances: np.ndarray, top: int) -> np.ndarray:
    """For each count, that of its step. Zero and `top`, which mean clipping, stay as they are.

    Each step's count makes up for the rounding errors of those below it, so the mean of noisy pixels does not shift.
    """
    slope = max((variances[-1] - variances[0]) / (levels[-1] - levels[0] + 1), variances[0] / (levels[0] + 1))
    counts = np.arange(top + 1)
    noise = np.interp(counts, levels, variances) - slope * np.maximum(levels[0] - counts, 0)
    widths = (np.sqrt(noise.clip(0)) / 2).astype(int).clip(1).tolist()
    table, start, error = counts.astype(np.uint16), 1, 0.0
    while start < top:
        width = min(widths[start], top - start)
        middle = start + (width - 1) / 2
        count = min(max(round(middle - ((width**2 - 1) / 12 + error) / width), start), start + width - 1)
        table[start : start + width], error = count, error + (count - middle) * width
        start += width
    return table


class Rounder:
    """Follows the noise of one camera's frames."""

    def __init__(self) -> None:
        self._kind: tuple = ()
        self._before, self._level, self._age = np.empty(0), 0.0, 0
        self._steps: Steps | None = None

    def steps(self, frame: Frame, counts: np.ndarray) -> Steps | None:
        """For the next frame, with its `counts`. None while its noise is not known."""
        top, level = 2 ** pixel_format(frame.pixel_format).bits - 1, float(counts[::15, ::15].mean())
        kind, before, self._before = (counts.shape, top, frame.gain_db), self._before, counts
        if kind != self._kind or not 0.9 * self._level <= level <= 1.1 * self._level:  # some change their gain untold
            self._kind, self._level, self._age, self._steps = kind, level, 0, None
        elif min(frame.size) >= _PATCH:
            if self._age % _RENEWAL == 0:
                kept, numbers = np.unique(rounding_table(*noise_by_level(before, counts), top), return_inverse=True)
                self._steps = Steps(numbers.astype(np.uint16), kept)
            self._age += 1
        return self._steps if counts.max() <= top else None
