"""How sharp a lens is, and where, in light so low that one frame is mostly noise.

The even and the odd of the latest frames give two means. They share the scene and not the noise, so the product of
their detail is the scene's alone.
"""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from capture.frames import Frame
from capture.pixels import unpack

_SIDE = 640  # pixels of the middle, which the figure is of
_FINEST = 0.8  # a Gaussian's deviation, in pairs of pixels. The first octave above it peaks at waves of 10 pixels
_AREA = 9  # of such pairs, over which that octave's noise is alike
_LONGEST_NS, _STEADY = 1.5e9, 0.04  # figures are averaged for so long, or until their power's error is this share
_MOST_DOUBT = 7.0  # a figure that noise alone would give, beyond which it tells nothing
_SHARP, _SURE = 0.55, 2.0  # a mark needs this share of the next octave's power, and this many times the noise's
_RING = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]], np.uint8)


class _Powers(NamedTuple):
    fine: float
    whole: float
    variance: float  # of `fine`

    @property
    def is_steady(self) -> bool:
        return self.variance**0.5 < _STEADY * self.fine


class Focus:
    """Of one camera. Frames are given in order, and follow each other."""

    def __init__(self) -> None:
        self._recent = deque[tuple[int, _Powers]](maxlen=8)

    def figure(self, frames: Sequence[Frame]) -> tuple[float, bool]:
        """The finest octave's contrast, in percent of all contrast; and whether it is too dark to tell."""
        now_ns = frames[-1].time_ns
        if not self._recent or self._recent[0][0] != now_ns:
            brief = _powers(frames[-2:])  # which a shaking rig blurs less
            self._recent.appendleft((now_ns, brief if brief.is_steady else _powers(frames)))
        sums = np.cumsum([own for time_ns, own in self._recent if 0 <= now_ns - time_ns <= _LONGEST_NS], axis=0)
        fine, whole, variance = next((own for own in sums if _Powers(*own).is_steady), sums[-1])
        if whole * (_MOST_DOUBT / 100) ** 2 <= variance**0.5:
            return 0.0, True
        return round(100 * float(max(fine, 0) / whole) ** 0.5, 1), False


def sharp_places(frames: Sequence[Frame]) -> np.ndarray:
    """255 on edges that are in focus, at half the frame's size. A blurred edge has its contrast in coarser octaves."""
    (first, first_next, _), (second, second_next, _) = map(_octaves, _means(frames, max(frames[0].size)))
    fine, coarse, noise = (
        cv2.GaussianBlur(own, (0, 0), 3 * _FINEST)
        for own in (first * second, first_next * second_next, (first - second) ** 2 / 2)
    )
    least = max(_SURE * float(noise.mean()), float(coarse.mean()) / 4)
    ridge = first * second > np.maximum(fine, least)
    return (ridge & (fine > np.maximum(_SHARP * coarse, least / 2))).astype(np.uint8) * 255


def _powers(frames: Sequence[Frame]) -> _Powers:
    (first, _, first_rest), (second, _, second_rest) = map(_octaves, _means(frames, _SIDE))
    fine, noise = float(np.mean(first * second)), float(np.mean((first - second) ** 2)) / 2
    return _Powers(fine, fine + float(np.mean(first_rest * second_rest)), noise**2 * _AREA / first.size)


def _means(frames: Sequence[Frame], side: int) -> list[np.ndarray]:
    """At half the size, which removes a mosaic; and without hot pixels, which both would share."""
    lengths = [(length, max(min(length, side) // 2 * 2, 1)) for length in frames[0].size[::-1]]
    middle = tuple(slice((length - kept) // 2, (length + kept) // 2) for length, kept in lengths)
    means = []
    for some in (frames[::2], frames[1::2] or frames):
        total = np.array([unpack(frame)[middle] for frame in some]).sum(axis=0, dtype=np.float32)
        size = max(total.shape[1] // 2, 1), max(len(total) // 2, 1)
        half = cv2.resize(total, size, interpolation=cv2.INTER_AREA) / np.float32(len(some))
        grey = half if half.ndim == 2 else half @ np.ones(half.shape[2], np.float32)
        means.append(np.minimum(grey, cv2.dilate(grey, _RING)))
    return means


def _octaves(mean: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The finest, without the stripes of rows and columns; the next; and all but the finest."""
    first, second, third = (cv2.GaussianBlur(mean - mean.mean(), (0, 0), _FINEST * 2**step) for step in range(3))
    finest = first - second
    return finest - finest.mean(axis=0) - finest.mean(axis=1, keepdims=True), second - third, second
