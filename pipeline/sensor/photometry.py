"""How the mono sensor reads what the colour sensor sees, and how far it departs from any such rule.

mono light ** gamma = λ (response . linear RGB), about a pivot that keeps the exposure.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from pipeline.kernels.samples import LEAST_SAMPLES, middle

# A scene of few hues cannot tell the weights apart, so the fit starts from the likeliest of these.
KNOWN_RESPONSES = np.array([(0.212671, 0.715160, 0.072169), (1 / 3, 1 / 3, 1 / 3)])  # luminance; a bare sensor
_UNUSUAL = 1.5  # times better than the known ones, a response of its own must explain the samples
AGREEMENT = (0.035, 0.05)  # of log light: from the scatter that two viewpoints leave, to that of unlike sensors
MOST_GAIN = 512.0  # a colour frame that needs this λ counts as black
_SAME_CURVE = 0.06  # a gamma this near to 1 is the scene's doing
_VEILED = (2.2, 0.75)  # the least gamma: this times the darkest light over the median, up to this
_FLOOR = 0.02  # working light that is added before ratios are taken, since the darkest samples are the least sure


class Samples(NamedTuple):
    """The mean working light of small blocks at matched places."""

    mono: np.ndarray  # N
    color: np.ndarray  # Nx3
    noise: np.ndarray  # N: the standard deviation of their difference
    places: np.ndarray  # Nx2, in -1..1


@dataclass(frozen=True)
class Photometry:
    correction: float = 1.0  # λ at matched places, over the ratio of the whole frames' light
    response: np.ndarray = field(default_factory=lambda: KNOWN_RESPONSES[1])  # sums to 1
    gamma: float = 1.0  # undoes the mono camera's own tone curve
    scatter: float = 0.4  # how far a surface's own λ departs from that, as the deviation of its logarithm

    @property
    def disagreement(self) -> float:
        """For the report: 0 where one rule holds for every surface; 1 where each has a λ of its own."""
        return float(np.interp(self.scatter, AGREEMENT, (0, 1)))

    def towards(self, other: "Photometry", share: float) -> "Photometry":
        mixed = Photometry(**{name: mine + (vars(other)[name] - mine) * share for name, mine in vars(self).items()})
        return replace(mixed, gamma=other.gamma) if abs(mixed.gamma - other.gamma) < 0.002 else mixed


def fit_photometry(
    samples: Samples, start: Photometry, pivot: float, *, response: bool, gamma: bool
) -> Photometry | None:
    """From samples that `start` has been applied to, about that `pivot`. The flags say what is free to change."""
    if len(samples.mono) < LEAST_SAMPLES:
        return None
    mono, color = np.maximum(samples.mono, 0), np.maximum(samples.color, 0)
    weights = _fit_response(mono, color, samples.places) if response else start.response
    luma, power = color @ weights, start.gamma
    if gamma:
        power = float(np.clip(1 / _contrast(mono, luma, start.gamma), 0.45, 2.3))
        # Glare or mist leaves nothing dark in the colour frame. That is no reason to flatten the mono frame too.
        power = max(power, min(_VEILED[0] * middle(luma, 0.03) / (middle(luma) + 1e-6), _VEILED[1]))
        power = power if abs(power - 1) > _SAME_CURVE else 1.0
        mono = pivot * (mono / pivot) ** (power / start.gamma)
    ratio = _ratio(mono, luma)
    departure = np.square(np.log((mono + _FLOOR) / (ratio * luma + _FLOOR)))
    # Most of a real scene is near grey, where any two sensors agree. The few surfaces that do not are what counts.
    # Under noise, agreement is not taken on trust.
    noise = middle(np.square(samples.noise / (mono + _FLOOR)), 0.7)
    scatter = max(middle(departure, 0.96) / 4.2 - noise, noise) ** 0.5
    return Photometry(float(np.clip(start.correction * ratio, 1 / 8, 8)), weights, power, scatter)


def _ratio(mono: np.ndarray, luma: np.ndarray) -> float:
    lit = luma + mono >= middle(luma + mono, 0.3)
    return middle((mono[lit] + 1e-4) / (luma[lit] + 1e-4))


def _robust(error: np.ndarray) -> np.ndarray:
    weights = 1 / (1 + (error / (3 * middle(np.abs(error)) + 1e-4)) ** 2)
    return weights / weights.sum()


def _contrast(mono: np.ndarray, luma: np.ndarray, applied: float) -> float:
    """The slope of log mono light over log colour light, before the gamma that is `applied`.

    It leans towards 1 where the scene's range of brightness is small beside the sensors' disagreement.
    """
    x, y = np.log(luma * _ratio(mono, luma) + _FLOOR / 4), np.log(mono + _FLOOR / 4)
    slope, offset = 1.0, 0.0
    for _ in range(3):
        weights = _robust(y - slope * x - offset)
        mean_x, mean_y = weights @ x, weights @ y
        spread = weights @ (x - mean_x) ** 2 + 1e-6
        slope = weights @ ((x - mean_x) * (y - mean_y)) / spread
        offset = mean_y - slope * mean_x
    doubt = 0.01 + 4 * np.mean(np.square((y - slope * x - offset) / applied))
    spread *= min(slope / applied, 1) ** 2  # noise widens the colour frame's range, and explains nothing
    return max(float(1 + (slope / applied - 1) * spread / (spread + doubt)), 0.1)


def _fit_response(mono: np.ndarray, color: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The known response that fits best, unless one of its own explains the samples far better.

    Each may have a shading, since a lens that dims one side would pass for that side's hue.
    """
    shading, sigmas = np.c_[places, places**2 - 1 / 3], np.sqrt(mono + _FLOOR)

    def fitted(channels: np.ndarray) -> tuple[float, np.ndarray]:
        columns, errors = np.c_[channels, shading * channels.mean(axis=1)[:, None]] / sigmas[:, None], 0 * mono
        for _ in range(3):
            weighted = columns.T * _robust(errors)
            found = np.linalg.solve(weighted @ columns + 1e-9 * np.eye(len(weighted)), weighted @ (mono / sigmas))
            errors = mono / sigmas - columns @ found
        return float(np.minimum(np.abs(errors), 0.1).mean()), np.maximum(found[:3], 0.02)

    misfits, (misfit, own) = [fitted(color @ known[:, None])[0] for known in KNOWN_RESPONSES], fitted(color)
    return own / own.sum() if min(misfits) > _UNUSUAL * misfit + 0.002 else KNOWN_RESPONSES[np.argmin(misfits)]
