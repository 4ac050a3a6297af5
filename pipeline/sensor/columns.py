"""The fixed offsets of a sensor's columns.

An offset is the same from top to bottom, which few things in a scene are. So each of several bands of the frame says
how far each column departs from its neighbours, and a band counts as far as the scene is even there.
"""

import cv2
import numpy as np

from pipeline.kernels.access import load, near, real, store
from pipeline.kernels.compiler import Stack, Words, f32, kernel
from pipeline.kernels.lanes import RUN, clamp, greater, root
from pipeline.kernels.planes import round_up
from pipeline.kernels.samples import PLAIN_SIGMAS, middle
from pipeline.sensor.model import Sensor

_BANDS = 8
_ROWS = 32  # that each frame adds; the first adds sixteen times as many
_KEPT = 1 - 1 / 2000  # of a band's rows so far, for each new one
_BESIDE = np.array([[1, 1, 1, 0, 0, 0, 0, 0, 1, 1, 1]], f32) / 6  # columns that share none of a column's noise
_EVEN = 1 - np.arange(RUN + 1, dtype=f32) % 2
_STRETCH = 48  # columns
_SCENE = 4.0  # departures with more than this many times the offsets' variance are mostly the scene's
_SLACK = 2.0
_SLOWEST = 0.05


class Columns:
    def __init__(self, width: int, bayer: str | None) -> None:
        self._width, self._count, self._sigma = width, 0, 0.0
        self._green = bayer.index("G") if bayer else -1  # in the first row
        self._sums = np.zeros((2, _BANDS, round_up(width, RUN)), f32)  # weighted departures, and their weights
        self.offsets = np.zeros(self._sums.shape[2], f32)  # in counts

    def observe(self, words: np.ndarray, top: int, sensor: Sensor) -> None:
        if (sigma := sensor.read_noise) != self._sigma and sigma and self._sigma:  # a gain amplifies both alike
            gain = f32(sigma / self._sigma)
            self.offsets, self._sums = self.offsets * gain, self._sums / np.stack([gain, gain**2])[:, None, None]
        self._sigma = sigma or self._sigma
        stride = len(words) // (_ROWS if self._count else 16 * _ROWS) | 1
        noise = sensor.mean_black * top, sensor.noise.alpha * top, sensor.noise.variance * top**2
        _add_bends(words, self._green, self._count % stride, stride, *noise, self._sums)
        self._count += 1
        if not self._count & self._count - 1 or self._count % 16 == 0:
            self.offsets = np.pad(self._solved(), (0, len(self.offsets) - self._width))

    def _solved(self) -> np.ndarray:
        sums, weights = self._sums[..., : self._width] + f32(1e-20)
        bends, common = sums / weights, f32(0)
        for own in (bends,) if self._green < 0 else (bends[:, ::2], bends[:, 1::2]):
            own -= np.median(own, axis=1, keepdims=True)  # the weights favour dark neighbours, and two greens differ
        for _ in range(2):  # what a band does not share with the others is the scene, or noise
            trust = 1 / (cv2.filter2D(np.square(bends - common), -1, _BESIDE) + 1 / weights)
            upper, lower, common = (
                (bends * trust)[part].sum(axis=0) / trust[part].sum(axis=0)
                for part in (np.s_[: _BANDS // 2], np.s_[_BANDS // 2 :], np.s_[:])
            )
        # Offsets are as strong in every stretch of the frame, and upright things in a scene are not.
        variance = middle(cv2.blur((upper * lower)[None], (_STRETCH, 1)), 0.15) - middle(np.square(upper - lower)) / 4
        if variance <= 0:
            return np.zeros(self._width, f32)
        power = cv2.blur(np.square(common)[None], (_STRETCH // 4, 1))[0]
        spectrum = np.fft.rfft(common * np.minimum(_SCENE * variance / power, 1))
        # Wiener's inverse of the filter (-1/2, 1, -1/2), which passes 1.5 times the offsets' variance.
        passed = 1 - np.cos(2 * np.pi * np.fft.rfftfreq(self._width))
        found = cv2.blur(np.square(np.abs(spectrum))[None] / self._width, (9, 1))[0] * 1.5 / variance
        return np.fft.irfft(
            spectrum * passed / np.maximum(found / _SLACK, passed**2 + _SLOWEST**2), self._width
        ).astype(f32)


@kernel
def _add_bends(
    words: Words, green: int, first: int, stride: int, black: float, alpha: float, variance: float, sums: Stack
) -> None:
    """Each pixel's departure from the columns beside it, over its variance. Of a mosaic, the greens run through all."""
    for y in range(first, len(words), stride):
        band, apart = y * _BANDS // len(words), int(green >= 0)
        above, below = y - apart if y else apart, y + apart if y + 1 < len(words) else y - apart
        for x in range(0, sums.shape[2], RUN):
            left = (real(near(words, above, x - 1)) + real(near(words, below, x - 1))) * 0.5
            right = (real(near(words, above, x + 1)) + real(near(words, below, x + 1))) * 0.5
            noise = (greater((left + right) * 0.5 - black, 0) * alpha + variance) * 1.5 + 1e-6
            limit, weight = root(noise) * PLAIN_SIGMAS, 1 / greater(noise, (left - right) * (left - right) * 0.25)
            if apart:
                weight *= load(_EVEN, green + y & 1)
            bend = clamp(real(near(words, y, x)) - (left + right) * 0.5, 0 - limit, limit)
            store(load(sums, 0, band, x) * _KEPT + bend * weight, sums, 0, band, x)
            store(load(sums, 1, band, x) * _KEPT + weight, sums, 1, band, x)
