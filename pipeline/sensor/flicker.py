"""Bands from a flickering lamp, which a rolling shutter lays across one camera's frames.

They show in the ratio of the two frames, as a wave down the rows that is the same from left to right.
"""

from typing import NamedTuple

import cv2
import numpy as np

from pipeline.kernels.compiler import f32
from pipeline.kernels.lanes import PATCH
from pipeline.sensor.readout import Exposed, Overlap

CHANCE = 20.0  # the wave's power over the scene's
FAINTEST = 0.02  # of the light
UNEXPLAINED = 0.5  # of the wave's energy: the most that it leaves of the ratio. A horizon or a bar leaves more
OWNED = 0.25  # of the wave's slope: the least that one frame's even places show. Layers of a scene show none
_MOST_CLIPPED = 0.15  # of the samples of both frames
_ROWS, _STRIPS = 128, 6  # of samples. A strip is as wide as a patch
_CYCLES = np.arange(2.5, _ROWS / 5, 1 / 8)  # in the shared view. What does not repeat may be a horizon
_HARMONICS = np.arange(1, 6)
_PLACES = (np.arange(_ROWS) + 0.5) / _ROWS
_TREND = np.polynomial.legendre.legvander(2 * _PLACES - 1, 2)
_WAVES = np.exp(2j * np.pi * _CYCLES[:, None] * _PLACES) * (2 / _ROWS)
_WAVES -= _WAVES @ _TREND @ np.linalg.pinv(_TREND)


class Bands(NamedTuple):
    side: int  # the camera that has them: 0 for mono, 1 for colour
    cycles: tuple[float, float]  # of the wave: at that camera's first row, and for each further one
    weights: np.ndarray  # of `_terms`, for the log of its light

    def remove(self, frame: Exposed) -> None:
        """From the planes of that camera's frame."""
        planes, black = frame.light.planes, frame.sensor.black[frame.light.channels].astype(f32)[:, None, None]
        rows = (np.arange(planes.shape[1]) + 0.5) * 2**frame.light.halvings
        logs = _terms(self.cycles[0] + self.cycles[1] * rows) @ self.weights
        planes -= black
        planes *= np.exp(np.square(self.weights).sum() / 4 - logs).astype(f32)[:, None]  # the mean light stays
        planes += black


def find_bands(frames: tuple[Exposed, Exposed], overlap: Overlap, area: np.ndarray) -> Bands | None:
    """`area` masks the colour frame's borders."""
    places = _shared_places(overlap, area)
    if min(abs(own[-1, 0, 0] - own[0, 0, 0]) for own in places) < _ROWS // 2:
        return None
    logs = np.stack(list(map(_log_light, frames, places)))
    if np.mean(logs > np.log(0.9)) > _MOST_CLIPPED:
        return None
    strips = (logs[1] - logs[0]).reshape(_ROWS, _STRIPS, PATCH).mean(axis=2)
    spectra = _WAVES @ strips
    power, dissent = np.abs(spectra.mean(axis=1)) ** 2, cv2.blur(spectra.var(axis=1)[None], (17, 1))[0] / _STRIPS
    best = int((power := power * (power > CHANCE * dissent)).argmax())
    if power[best] < FAINTEST**2:
        return None

    def fitted(cycles: float) -> tuple[float, float, np.ndarray]:
        terms = np.hstack([_terms(cycles * _PLACES) * np.tile(cycles * _HARMONICS < _ROWS / 3, 2), _TREND])
        weights = np.linalg.solve(terms.T @ terms + 1e-3 * np.eye(terms.shape[1]), terms.T @ ratio)
        return float(np.square(terms @ weights - ratio).mean()), cycles, weights[: 2 * len(_HARMONICS)]

    ratio = np.median(strips, axis=1)
    left, cycles, weights = min((fitted(_CYCLES[best] + step / 20) for step in range(-4, 5)), key=lambda own: own[0])
    if left > UNEXPLAINED * power[best] / 2:
        return None
    # Most of a scene is even, so the median slope of a frame's rows is that of its own bands.
    slopes = np.diff(_terms(cycles * _PLACES) @ weights)
    owned = np.median(np.diff(logs, axis=1), axis=2) @ slopes * (-1, 1)
    if owned[side := int(owned.argmax())] < OWNED * (slopes @ slopes):
        return None
    first, last = places[side][[0, -1], places[side].shape[1] // 2, 0]
    per_row = cycles * (_PLACES[-1] - _PLACES[0]) / (last - first)
    return Bands(side, (cycles * _PLACES[0] - per_row * first, per_row), weights if side else -weights)


def _shared_places(overlap: Overlap, area: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A lattice of y and x over what both cameras see: in the mono frame, and in the colour frame."""
    to_mono, (left, top, width, height) = np.reshape(overlap.to_mono, (2, 3)), cv2.boundingRect(area)
    corners = np.array([[0, 0, 1], [*overlap.mono_size, 1]]) @ cv2.invertAffineTransform(to_mono).T
    box = np.array([[top, left], [top + height, left + width]]) / area.shape * overlap.color_size
    first, last = np.sort(corners, axis=0).clip(*box)
    shares = np.meshgrid(_PLACES, (np.arange(_STRIPS * PATCH) + 0.5) / (_STRIPS * PATCH), indexing="ij")
    places = first + np.dstack(shares) * (last - first)
    return cv2.transform(places, to_mono), places


def _terms(cycles: np.ndarray) -> np.ndarray:
    phases = 2 * np.pi * cycles[:, None] * _HARMONICS
    return np.hstack([np.cos(phases), np.sin(phases)])


def _log_light(frame: Exposed, places: np.ndarray) -> np.ndarray:
    light, sensor = frame.light, frame.sensor
    at = (places / 2**light.halvings - 0.5).clip(0, np.subtract(light.size, 1))[..., ::-1].astype(f32)
    samples = np.mean([cv2.remap(plane, at, None, cv2.INTER_LINEAR) for plane in light.planes], axis=0)
    samples -= sensor.mean_black
    floor = 2 * float(sensor.variances[0]) ** 0.5 + 0.01 * abs(float(samples.mean())) + 1e-9
    return np.log(samples.clip(0) + floor)
