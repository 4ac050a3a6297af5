"""A coarse match over a wide range: how well an alignment explains a pair, and which disparities the scene holds."""

import math
from collections.abc import Callable
from typing import NamedTuple

import cv2
import numpy as np

from pipeline.geometry.alignment import Alignment
from pipeline.geometry.warp import Warp
from pipeline.match import match
from pipeline.photometry import Photometry
from pipeline.planes import Buffers, canvas_shape, pyramid, unpack_mono
from pipeline.transfer import full_scale

_LONG_SIDE = 400
_REACH = 0.25  # of the frame's long side, to either side
_CELL = 4
_OUTLIER_LEVELS = 12
_DISTINCT = 0.5  # a sure match costs less than this share of its cell's mean over all shifts
_TEXTURE = 1.0  # levels a pixel; an even area matches anywhere
_LEAST_SHARE = 0.01  # of all sure cells, for a group of disparities
_NEAR_MARGIN = 0.15  # of the range: near things are often thin, plain or half out of view, and so are missed
_LEAST_REGION = 6  # cells; smaller islands of like disparity are taken for chance

Guess = Callable[[np.ndarray, np.ndarray], list[Photometry]]  # from a mono and a colour frame


class Survey(NamedTuple):
    fit: float  # 0..1: how distinct the matches are. It compares one alignment from frame to frame
    error: float  # levels left after matching. It compares alignments, whatever their axis
    disparity: tuple[float, float] | None  # in mono pixels; None where nothing matched
    median: float
    photometry: Photometry


class Surveyor:
    def __init__(self) -> None:
        self._buffers = Buffers()
        self._warp: Warp | None = None

    def survey(self, mono: np.ndarray, color: np.ndarray, alignment: Alignment, guess: Guess) -> Survey:
        """The survey under the guess that fits best."""
        warp = self._warp
        if warp is None or warp.alignment is not alignment:
            level = max(
                0, math.ceil(math.log2(max(mono.shape) / _LONG_SIDE)), math.floor(-math.log2(alignment.zoom)) - 1
            )
            reach = _REACH * max(mono.shape)
            warp = self._warp = Warp(alignment, color.shape[:2], level, (-reach, reach))
        plane = self._buffers("mono", (1, *canvas_shape(mono.shape)))
        unpack_mono(mono, 255 / full_scale(mono), plane[0])
        small = pyramid(plane, warp.level, self._buffers, "mono")[-1][0]
        warped = warp.apply(color, cv2.INTER_LINEAR)
        left = warp.origin - warp.left
        guesses = guess(
            mono, warped[: warp.size[0], left : left + warp.size[1]]
        )  # from the field of view that they share
        return min((self._match(small, warped, warp, each) for each in guesses), key=lambda survey: survey.error)

    def _match(self, small: np.ndarray, warped: np.ndarray, warp: Warp, photometry: Photometry) -> Survey:
        luma = warp.planes(warped, photometry, self._buffers)[0]
        matches = match(small, luma, warp.seen, shifts=warp.shifts, cell=_CELL, noise=2.0, buffers=self._buffers)

        whole = np.clip(np.rint(matches.shift), 0, warp.shifts - 1).astype(np.int16)
        best = matches.costs[np.arange(whole.size), whole.ravel()]
        typical = matches.costs[:, ::5].mean(axis=1)
        relative = ((best + 16) / (typical + 16)).reshape(whole.shape)
        inside = np.s_[: max(1, warp.size[0] // _CELL), : max(1, warp.size[1] // _CELL)]
        fit = float(np.maximum(1 - relative[inside], 0).mean())
        error = _matched_error(small, luma, matches.shift, warp.size)
        texture = cv2.resize(np.abs(np.diff(small, axis=1)), whole.shape[::-1], interpolation=cv2.INTER_AREA)
        is_sure = (relative < _DISTINCT) & (matches.visible > 0.5) & (texture > _TEXTURE)
        sure = np.where(is_sure, whole, -9).astype(np.int16)[inside].copy()
        cv2.filterSpeckles(sure, -9, _LEAST_REGION, 1)
        found = (warp.origin - sure[sure >= 0].astype(float)) * 2**warp.level
        if not found.size:
            return Survey(fit, error, None, 0.0, photometry)
        # Repeated patterns also match far from the rest of the scene, but only in small patches.
        values, counts = np.unique(found, return_counts=True)
        cluster = np.concatenate([[0], np.cumsum(np.diff(values) > (0.03 * max(warp.size) + 1) * 2**warp.level)])
        values = values[np.bincount(cluster, counts)[cluster] >= _LEAST_SHARE * found.size]
        median, near = float(np.median(found)), _NEAR_MARGIN * np.ptp(values)
        least, most = values[0] - 2**warp.level - near * (median < 0), values[-1] + 2**warp.level + near * (median >= 0)
        return Survey(fit, error, (float(least), float(most)), median, photometry)


def _matched_error(mono: np.ndarray, luma: np.ndarray, shift: np.ndarray, size: tuple[int, int]) -> float:
    y, x = np.indices(mono.shape, np.float32)
    matched = cv2.remap(luma, x + cv2.resize(shift, mono.shape[::-1]), y, cv2.INTER_LINEAR)
    error = cv2.blur(mono - matched, (2, 2))[: size[0], : size[1]]
    error -= cv2.blur(error, (15, 15))  # λ and the response are still guesses
    return float(np.sqrt(np.minimum(error * error, _OUTLIER_LEVELS**2).mean()))
