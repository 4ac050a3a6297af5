"""Stripes: the offset that each row of a frame has of its own, and the fixed offsets of a sensor's columns.

An offset is the same from end to end, which few things in a scene are. So each of several parts of the frame says how
far each line departs from its neighbours, and a part counts as far as the scene is even there.
"""

import cv2
import numpy as np

from pipeline.kernels.access import load, near, real, store
from pipeline.kernels.compiler import Plane, Stack, Words, Work, f32, kernel
from pipeline.kernels.lanes import RUN, clamp, greater, root, run_of, total
from pipeline.kernels.planes import round_up
from pipeline.kernels.pool import shared_kernel
from pipeline.kernels.samples import PLAIN_SIGMAS, middle
from pipeline.kernels.sharing import share
from pipeline.sensor.model import Sensor

_RUNS = 20  # sampled in each row
_SLOWEST = 0.08  # stripes broader than some ten lines cannot be told from the scene
_BANDS = 8
_ROWS = 32  # that each frame adds; the first adds sixteen times as many
_KEPT = 1 - 1 / 2000  # of a band's rows so far, for each new one
_BESIDE = np.array([[1, 1, 1, 0, 0, 0, 0, 0, 1, 1, 1]], f32) / 6  # columns that share none of a column's noise
_EVEN = 1 - np.arange(RUN + 1, dtype=f32) % 2
_STRETCH = 48  # columns
_SCENE = 4.0  # departures with more than this many times the offsets' variance are mostly the scene's
_SLACK = 2.0


def stripes(rows: np.ndarray, top: int, sensor: Sensor, step: int) -> np.ndarray:
    """Each row's offset in counts, as far as the frame's two halves agree on it.

    Like rows are `step` apart. With a step of 0, none is sought.
    """
    height = len(rows)
    if not step or min(rows.shape) < 4 * RUN or not sensor.noise.variance:
        return np.zeros(height, f32)
    bends = np.empty((2, height), f32)
    alpha, variance = sensor.noise.alpha * top, sensor.noise.variance * top**2
    _bends(height, rows, step, sensor.mean_black * top, alpha, variance, bends)
    both, dissent = bends[0] + bends[1], middle(np.abs(bends[0] - bends[1])) ** 2
    agreed = max(middle(np.abs(both)) ** 2 - 1.3 * dissent, 0) / 1.5  # the offsets' variance, on dissent's scale
    if not agreed:
        return np.zeros(height, f32)
    # Wiener's inverse of the bend, which is the filter (-1/2, 1, -1/2).
    passed = 1 - np.cos(2 * np.pi * step * np.fft.rfftfreq(height))
    inverse = passed / (passed**2 + max(dissent / agreed, _SLOWEST**2))
    return np.fft.irfft(np.fft.rfft(both / 2) * inverse, height).astype(f32)


@shared_kernel
def _bends(work: Work, rows: Words, step: int, black: float, alpha: float, variance: float, bends: Plane) -> None:
    """In each half of a row, its mean departure from the rows above and below. Dark and even places count most."""
    half = rows.shape[1] // 2
    stride = greater(2 * half // _RUNS // RUN, 1) * RUN
    for y in share(work):
        for side in range(2):
            sums, weights = run_of(0), f32(1e-20)
            for x in range(side * half, (side + 1) * half - RUN + 1, stride):
                here = real(near(rows, y, x))
                around = (real(near(rows, y - step, x)) + real(near(rows, y + step, x))) * 0.5
                noise = (greater(total(around) / f32(RUN) - black, 0) * alpha + variance) * f32(1.5)
                bend, limit = here - around, np.sqrt(noise) * f32(PLAIN_SIGMAS)
                weight = f32(1) / greater(noise, total(bend * bend) / f32(2 * RUN))
                sums += clamp(bend, -limit, limit) * weight
                weights += weight
            bends[side, y] = total(sums) / (weights * f32(RUN))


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
            sums, trusts = (own.reshape(2, _BANDS // 2, -1).sum(axis=1) for own in (bends * trust, trust))
            (upper, lower), common = sums / trusts, sums.sum(axis=0) / trusts.sum(axis=0)
        # Offsets are as strong in every stretch of the frame, and upright things in a scene are not.
        variance = middle(cv2.blur((upper * lower)[None], (_STRETCH, 1)), 0.15) - middle(np.square(upper - lower)) / 4
        if variance <= 0:
            return np.zeros(self._width, f32)
        power = cv2.blur(np.square(common)[None], (_STRETCH // 4, 1))[0]
        spectrum = np.fft.rfft(common * np.minimum(_SCENE * variance / power, 1))
        # Wiener's inverse of the filter (-1/2, 1, -1/2), which passes 1.5 times the offsets' variance.
        passed = 1 - np.cos(2 * np.pi * np.fft.rfftfreq(self._width))
        found = cv2.blur(np.square(np.abs(spectrum))[None] / self._width, (9, 1))[0] * 1.5 / variance
        inverse = passed / np.maximum(found / _SLACK, passed**2 + _SLOWEST**2)
        return np.fft.irfft(spectrum * inverse, self._width).astype(f32)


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
