"""The black level of a linear frame that does not come with one.

Three things tell of it. The darkest patches lie above it, usually by little. The noise line reaches zero below it, by
the square of the read noise in electrons. And shading moves a surface's colour along a line through it. A mono frame
has no colours, but its shadows are about as deep as the colour frame's. The estimate is the median of all levels,
weighed by these signs.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import cv2
import numpy as np

from pipeline.kernels.patches import FREQUENCY
from pipeline.kernels.planes import TILE
from pipeline.kernels.samples import SAMPLES, middle, patch_centres, patches_of, spectra_of
from pipeline.options import Noise

_LEAST_SIZE = 40  # pixels each way, in the last octave
_NOISIER = 2.0  # times the usual variance: such patches, at the edge of a moving view, would pass for the darkest
_DARKEST, _SHADOWS = 0.004, 0.01  # the shares of a scene that count as its darkest patches, and as its broad shadows
_DARK_LIGHT = 0.25  # their light over the median's is seldom much more
_READ_ELECTRONS, _READ_DEVIATION = 2.5, 0.45  # of CMOS sensors: the usual noise, and the deviation of its logarithm
_LIT = 10.0  # in standard deviations of the darkest patches' noise
_SAME_SHADOWS = 0.15  # how far their light over the median's differs between the cameras, of itself and a fifth more
_LEAST_PEDESTAL = 0.0025  # a camera that has one sets it higher, unless it is to count in very little light
MOST_BLACK = 0.125  # of full scale
_QUANTILES = np.array([0.16, 0.5, 0.84])
_SHADING = np.isin(FREQUENCY.ravel(), (1, 2))  # the broadest changes across a patch
_TELLING = 0.04  # the share of those that is asked
_TRIALS = 48
_STRAY = 0.2  # the likelihood of a change that is no shading, beside one right on its line
_OFF_LINE = 0.15  # of a change: what gloss and the next surface add to it
_BENT = (0.02, 0.05)  # of the light: how far they and reflected light lower the meeting point, and the deviation
_CLEAR = 0.1  # of the contrast: with less noise, coarser patches add only their errors, as they span several surfaces
_SLOW, _SLOWEST = 0.1, 0.005  # of the way to a measurement that is as good as the last, and to any
_EVEN = np.ones((1, 1), np.float32)


class Black(NamedTuple):
    level: float
    deviation: float
    frames: float  # in the mean that it was measured in
    shadows: float | None = None  # their light over the median's

    def towards(self, measured: "Black", share: float) -> "Black":
        """A longer mean holds all that a shorter one did. Otherwise a measurement counts by its precision.

        A scene can only raise the estimate, as fog does. So a far higher one hardly counts, and a lower one at once,
        unless it comes from a mean that an odd frame has just cut short.
        """
        rise = (measured.level - self.level) / math.hypot(self.deviation, measured.deviation)
        by_precision = min(_SLOW * (self.deviation / measured.deviation) ** 2, share)
        by_length = 1 - (self.frames / measured.frames) ** 2  # a short mean's estimate is often some deviations low
        worth = max(by_length * _bell(max(rise - 3, 0)), by_precision * _bell(max(rise - 1, 0)))
        gain = max(worth, share if rise < -2 and measured.frames > self.frames / 2 else _SLOWEST)
        level, deviation, frames = np.add(self[:3], np.subtract(measured[:3], self[:3]) * gain).tolist()
        return Black(level, deviation, frames, measured.shadows)


class _Octave(NamedTuple):
    """The variance at a value v is alpha v + floor."""

    spectra: np.ndarray  # channels x patches x 64
    alpha: float
    floor: float

    def darkest(self) -> tuple[float, float, float]:
        """In the weakest channel: the darkest patches, the median, and how far noise may have pulled the first down."""
        means = self.spectra[..., 0] / 8
        low, weakest = min((middle(own, _DARKEST), index) for index, own in enumerate(means))
        return low, middle(means[weakest]), max(self.alpha * low + self.floor, 0) ** 0.5 / 4 + 1e-6


def _octaves(planes: Sequence[np.ndarray], alpha: float, floor: float, by_place: np.ndarray) -> Iterator[_Octave]:
    """In the dark, shading and shadows show only in the means of many pixels."""
    while True:
        rows, columns = patch_centres(planes[0].shape, 4 * SAMPLES) // TILE
        noisier = cv2.blur(by_place, (3, 3))[rows.clip(max=len(by_place) - 1), columns.clip(max=by_place.shape[1] - 1)]
        usable = noisier <= max(_NOISIER, middle(noisier))
        spectra = [spectra_of(patches_of(own, own.shape, 4 * SAMPLES)[usable]) for own in planes]
        yield _Octave(np.stack(spectra), alpha, floor)
        if min(planes[0].shape) < 2 * _LEAST_SIZE:
            return
        planes = [cv2.resize(own, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA) for own in planes]
        alpha, floor, by_place = alpha / 4, floor / 4, cv2.blur(by_place, (2, 2), anchor=(0, 0))[::2, ::2]


def _bell(deviations: Any) -> Any:
    """With long tails, so that one sign can be outvoted."""
    return (1 + deviations**2 / 3) ** -2


def _line_fits(octave: _Octave, trials: np.ndarray) -> tuple[np.ndarray, float]:
    """The log likelihood that the patches' colour lines meet at each of `trials`, and the level of those patches.

    With the right black taken out, a change of R, G and B across a patch is a multiple of its mean colour. Plain
    changes in dark patches tell most. They are picked by size alone, since a pick by direction would bias the point.
    """
    spectra, alpha, floor = octave
    changes = spectra[..., _SHADING].reshape(3, -1)
    means = (spectra[..., 0] / 8).repeat(_SHADING.sum(), axis=1)
    sigmas = np.sqrt(np.maximum(alpha * means + floor, 1e-14) + (_OFF_LINE * changes.mean(axis=0)) ** 2)
    worth = np.square(changes / sigmas).sum(axis=0) / ((means - trials[-1]).mean(axis=0) ** 2 + sigmas[1] ** 2)
    best = np.argsort(-worth)[: int(_TELLING * len(worth)) + 1]
    changes, colors = (changes / sigmas)[:, best], (means[:, best] - trials[:, None, None]) / sigmas[:, best]
    along = (colors * changes).sum(axis=1) ** 2 / (np.square(colors).sum(axis=1) + 1e-12)
    fits = np.log(np.exp((along - np.square(changes).sum(axis=0)).clip(max=0) / 2) + _STRAY).sum(axis=1)
    return fits, middle(means[:, best].min(axis=0))


def _meeting_point(octaves: list[_Octave], trials: np.ndarray) -> tuple[float, float]:
    """Where among `trials` the colour lines meet, and the deviation of that."""
    each, levels = zip(*(_line_fits(octave, trials) for octave in octaves), strict=True)
    weights = np.exp((fits := sum(each)) - np.max(fits))
    point = float(np.average(trials, weights=weights))
    spread = float(np.average((trials - point) ** 2, weights=weights)) ** 0.5
    light = float(np.mean(levels)) - point
    return point + _BENT[0] * light, math.hypot(spread, _BENT[1] * light) + 1e-9


def estimate_black(
    planes: Sequence[np.ndarray], noise: Noise, frames: float, shadows: float | None, by_place: np.ndarray = _EVEN
) -> Black:
    """From a plane of light for each channel. `noise` is one frame's, with black included, and they are
    a mean of `frames`, with `by_place` times that variance in each tile. `shadows` are the colour frame's, for a mono.
    """
    alpha, floor = noise
    octaves = list(_octaves(planes, alpha / frames, floor / frames, by_place))
    low, usual, blur = min((octave.darkest() for octave in octaves), key=lambda own: own[0] + 3 * own[2])
    span, variance = max(map(middle, octaves[0].spectra[..., 0])) / 8 - low, max(alpha * low + floor, 0)
    if span**2 >= _LIT**2 * variance and alpha * span <= variance / 4:  # light with no photon noise is no sensor's
        return Black(0.0, blur, frames)
    highest = min(max(low, 0) + blur, MOST_BLACK)
    depths = np.geomspace(highest + blur, blur, 400)  # levels lie closer where it takes less to matter
    levels = highest + blur - depths
    grey = octaves[-2:][0].spectra[..., 0].mean(axis=0) / 8
    shade, median = ((middle(grey, share) - levels).clip(0) + blur for share in (_SHADOWS, 0.5))
    light = usual + 2 * blur - levels
    weights = depths / light**2 * _bell((low + 1.5 * blur - levels) / light / _DARK_LIGHT)
    if shadows is not None:
        weights *= _bell((shade / median - shadows) / (_SAME_SHADOWS * (shadows + 0.2)))
    else:  # the slope of the noise line shows only where the scene stands out of the noise
        electrons = np.sqrt(np.maximum(alpha * levels + floor, 0) / (alpha + 1e-9) ** 2 + 0.5)
        likelihood = _bell(np.log(electrons / _READ_ELECTRONS) / _READ_DEVIATION) / electrons**2
        weights *= likelihood ** (span**2 / (span**2 + variance + 1e-18))
    if len(planes) == 3:
        trials = np.linspace(max(2 * low - usual - 8 * blur, 0), low + blur, _TRIALS)
        noisy = sum(octave.darkest()[2] > _CLEAR * (usual - low) for octave in octaves)
        point, deviation = _meeting_point(octaves[: noisy + 1], trials)
        weights *= _bell((levels - point) / deviation)
    under, black, over = np.searchsorted(np.cumsum(weights), weights.sum() * _QUANTILES)
    level = float(levels[black]) if levels[black] > min(_LEAST_PEDESTAL, 0.1 * usual) else 0.0
    return Black(level, float(levels[over] - levels[under]) / 2 + 1e-9, frames, float(shade[black] / median[black]))
