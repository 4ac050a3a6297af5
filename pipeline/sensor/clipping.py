"""What a sensor cuts off: highlights, which need a believable hue, and noise at zero.

What is left of such noise brightens and tints the dark, however long the mean.
"""

from statistics import NormalDist
from typing import Any

import numpy as np

from pipeline.kernels.compiler import formula
from pipeline.kernels.lanes import clamp, greater
from pipeline.kernels.samples import LEAST_SAMPLES, middle

TAIL = 0.75  # in standard deviations: how far below zero the noise that was cut off lies, on average
REACH = 1.45  # the same: the mean of many pixels from which none is cut off
_WORTH_UNDOING = (0.1, 0.2)  # of the frame's mean light
_CLUMPED = 0.25  # zeros that are more alike than this, two pixels apart, are black things
_NORMAL = NormalDist()
_DEVIATES = [_NORMAL.inv_cdf(1 - zeros / 64) for zeros in range(1, 64)]
_MEANS = np.array([np.inf, *(_NORMAL.pdf(z) + z * _NORMAL.cdf(z) for z in _DEVIATES), np.inf])  # by the count of zeros
_CLIPPING = 0.04  # of white: over this last stretch a channel comes to count as clipped
_SKY = 0.6  # how far the rise from red to a clipped green is taken to go on to a clipped blue


def clipped_noise(patches: np.ndarray) -> float:
    """Its standard deviation, from 8x8 patches of light: a patch's zeros tell how many of those its mean is."""
    is_zero = patches <= 0
    zeros = is_zero.sum(axis=(1, 2))
    usable = (zeros >= 6) & (zeros <= 48)
    if usable.sum() < LEAST_SAMPLES:
        return 0.0
    marks = is_zero[usable] - zeros[usable, None, None] / 64
    alike = (marks[:, 2:] * marks[:, :-2]).mean() + (marks[..., 2:] * marks[..., :-2]).mean()
    if alike > _CLUMPED * np.square(marks).mean():
        return 0.0
    sigma = middle(patches[usable].mean(axis=(1, 2)) / _MEANS[zeros[usable]])
    return sigma * float(np.interp(sigma / patches.mean(), _WORTH_UNDOING, (0, 1)))


def unclip(planes: np.ndarray, sigmas: np.ndarray, binned: int) -> None:
    """Gives the darkest pixels back what they lost, on average. Each is the mean of `binned` of the sensor's."""
    reach = REACH * (1 - 1 / binned) ** 1.3 + 0.01
    for plane, sigma in zip(planes, sigmas.tolist(), strict=True):
        nearness = (1 - plane * (1 / (sigma * reach + 1e-9))).clip(0, 1)
        plane -= nearness * nearness * (sigma * TAIL)


@formula
def fullness(counts: Any, white: float) -> Any:
    """0 for a channel that is sure, and 1 for one that has clipped."""
    return clamp(counts * (np.float32(1.25 / _CLIPPING) / white) - 1.25 * (1 / _CLIPPING - 1), 0, 1)


@formula
def mend_highlights(r: Any, g: Any, b: Any, full: tuple) -> tuple:
    """For white-balanced light. A clipped channel can only rise, and one alone, as in a tail light, keeps the hue."""
    # A pale cyan that clips is a blue sky. With next to no red it is a green lamp.
    b += greater(g + (g - r) * _SKY - b, 0) * full[1] * full[2] * clamp(r * 10 / greater(g, 1e-6) - 0.5, 0, 1)
    g += greater((r + b) * 0.5 - g, 0) * full[1]  # green lies between its neighbours in the spectrum
    blown, most = full[0] * full[1] * full[2], greater(greater(r, g), b)
    return r + (most - r) * blown, g + (most - g) * blown, b + (most - b) * blown
