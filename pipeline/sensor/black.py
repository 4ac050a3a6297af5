"""The black level of a linear frame that does not come with one.

Three things tell of it. The darkest patches lie above it, usually by little. The noise line reaches zero below it, by
the square of the read noise in electrons. And shading moves a surface's colour along a line through it. The estimate is
the median of all levels, weighed by the three.
"""

import numpy as np

from pipeline.kernels.patches import FREQUENCY
from pipeline.kernels.samples import middle

_DARKEST = 0.004  # the share of a scene that counts as its darkest
DARK_LIGHT = (0.1, 0.8)  # their light over the median's: a usual value, and the deviation of its logarithm
READ_ELECTRONS = (2.5, 0.45)  # likewise, for CMOS sensors
_LIT = 10.0  # in standard deviations of the darkest patches' noise
_SAME_MAKE = 0.1
_LEAST_PEDESTAL = 0.0025  # a camera that has one sets it higher, unless it is to count in very little light
_MOST_BLACK = 0.15
_OFFSET_COUNTS = 2.0  # how far a channel's black may lie from the others'
_SCENE_TINT = 0.1  # of the light: the offset that a scene's colours can feign
_RANKS = np.linspace(0.1, 0.7, 12)
_SHADING = np.isin(FREQUENCY.ravel(), (1, 2))  # the broadest changes across a patch
_TELLING = 0.06  # the share of those that is asked
_TRIALS = 48
_STRAY = 0.2  # the likelihood of a change that is no shading, beside one right on its line
_OFF_LINE = 0.2  # of a change: what gloss and the next surface add to it
_BENT = 0.05  # of the light: how far they move the point where the lines meet
_OVERSURE = 2.5  # the changes of one surface err alike


def _bell(deviations: np.ndarray) -> np.ndarray:
    """With long tails, so that one sign can be outvoted."""
    return (1 + deviations**2 / 3) ** -2


def _likelihood(values: np.ndarray, usual: float, deviation: float) -> np.ndarray:
    return _bell(np.log(values / usual) / deviation) / values


def _meeting_point(spectra: np.ndarray, alpha: float, floor: float, trials: np.ndarray) -> tuple[float, float]:
    """Where among `trials` the patches' colour lines meet, and the deviation of that.

    With the right black taken out, a change of R, G and B across a patch is a multiple of its mean colour. Plain
    changes in dark patches tell most. They are picked by size alone, since a pick by direction would bias the point.
    """
    changes = spectra[..., _SHADING].reshape(3, -1)
    means = (spectra[..., 0] / 8).repeat(_SHADING.sum(), axis=1)
    sigmas = np.sqrt(np.maximum(alpha * means + floor, 1e-12) + (_OFF_LINE * changes.mean(axis=0)) ** 2)
    worth = np.square(changes / sigmas).sum(axis=0) / ((means - trials[-1]).mean(axis=0) ** 2 + sigmas[1] ** 2)
    best = np.argsort(-worth)[: int(_TELLING * len(worth)) + 1]
    changes, colors = (changes / sigmas)[:, best], (means[:, best] - trials[:, None, None]) / sigmas[:, best]
    along = (colors * changes).sum(axis=1) ** 2 / (np.square(colors).sum(axis=1) + 1e-12)
    fits = np.log(np.exp((along - np.square(changes).sum(axis=0)).clip(max=0) / 2) + _STRAY).sum(axis=1)
    weights = np.exp(fits - fits.max())
    point = float(np.average(trials, weights=weights))
    spread = float(np.average((trials - point) ** 2, weights=weights)) ** 0.5
    return point, float(np.hypot(_OVERSURE * spread, _BENT * (middle(means[:, best].min(axis=0)) - point))) + 1e-9


def black_level(spectra: np.ndarray, alpha: float, floor: float, electrons_like: float | None, frames: float) -> float:
    """From channels x patches of spectra. The variance at a value v is alpha v + floor in one frame, and they
    are of a mean of `frames`. `electrons_like` is the read noise of the rig's other sensor, which is usually of the
    same make.
    """
    means = spectra[..., 0] / 8
    darkest, median = (np.array([middle(own, share) for own in means]) for share in (_DARKEST, 0.5))
    low, usual = float(darkest.min()), float(median[darkest.argmin()])
    blur = (
        max(alpha * low + floor, 0) / frames
    ) ** 0.5 / 4 + 1e-6  # noise in the patches' means pulls the darkest down
    span, variance = float(median.max()) - low, max(alpha * low + floor, 0)
    if span**2 >= _LIT**2 * variance and alpha * span <= variance / 4:  # light with no photon noise is no sensor's
        return 0.0
    levels = np.linspace(0, min(max(low, 0) + blur, _MOST_BLACK), 200)
    darkness = (low + 1.5 * blur - levels) / (usual + 2 * blur - levels)
    electrons = np.sqrt(np.maximum(alpha * levels + floor, 0) / (alpha + 1e-9) ** 2 + 0.5)
    weights = _likelihood(np.maximum(darkness, 1e-3), *DARK_LIGHT) / (usual + 2 * blur - levels)
    weights *= _likelihood(electrons, *((electrons_like, _SAME_MAKE) if electrons_like else READ_ELECTRONS)) / electrons
    if len(spectra) == 3:
        trials = np.linspace(max(2 * low - usual - 8 * blur, 0), low + blur, _TRIALS)
        point, deviation = _meeting_point(spectra, alpha / frames, floor / frames, trials)
        weights *= _bell((levels - point) / deviation)
    black = float(levels[np.searchsorted(np.cumsum(weights), weights.sum() / 2)])
    return black if black > min(_LEAST_PEDESTAL, 0.1 * usual) else 0.0


def black_offsets(mono: np.ndarray, color: np.ndarray, step: float, sigma: float) -> np.ndarray:
    """What is left of each channel's black, from blocks of light (N, and Nx3) with the estimated black taken out.

    Both cameras see one scene, so rank by rank each channel is a line over the mono frame, and should pass through
    zero. The scene's colours bend those lines, so this tells only in a frame of a few counts, each worth `step`,
    whose noise `sigma` does not dither them.
    """
    ranks = (_RANKS * len(mono)).astype(int)
    grey, channels = np.sort(mono)[ranks].astype(float), np.sort(color, axis=0)[ranks].astype(float)
    if not grey[-1] > 1.5 * grey[0] > 0:
        return np.zeros(3)
    offsets, by_scene = np.polyfit(grey, channels, 1)[1], _SCENE_TINT * channels[-1].mean()
    likely = _OFFSET_COUNTS * min(max(1.5 * step - sigma, 0), step)
    return offsets * likely**2 / (likely**2 + by_scene**2 + 1e-14)
