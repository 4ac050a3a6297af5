"""What averaging meets in a camera's noise: how much of it changes from frame to frame, and how much stays."""

import numpy as np

from pipeline.kernels.patches import FREQUENCY
from pipeline.kernels.samples import SAMPLES, flattest_by_level, middle, patches_of, spectra_of
from pipeline.sensor.light import Light
from pipeline.sensor.model import Sensor, TemporalNoise
from pipeline.sensor.noise import TEXTURE_POWER

_COARSE, _MIDDLE, _FINE = (np.isin(FREQUENCY.ravel(), range(*band)) for band in ((1, 3), (3, 9), (9, 15)))
_MOST_COARSE = 12.0
_FIFTH = 0.74  # of its mean: the energy of a band that a fifth of the patches of pure noise stay under


def measure_temporal_noise(
    frame: Light, past: np.ndarray, prediction: np.ndarray, frames: float, sensor: Sensor
) -> TemporalNoise | None:
    """In the flattest patches, where an error of motion does not show. `past` is a mean of `frames` frames.

    None where they have changed by more than noise does, as at a cut.
    """
    planes = range(len(past)) if sensor.is_encoded or len(past) == 3 else [len(past) // 4]  # white balance parts them
    found = [_in_plane(frame, past, prediction, frames, sensor, plane) for plane in planes]
    return max(filter(None, found), default=None)


def _in_plane(
    frame: Light, past: np.ndarray, prediction: np.ndarray, frames: float, sensor: Sensor, plane: int
) -> TemporalNoise | None:
    gain, black, white = prediction[plane]
    now, before = (spectra_of(patches_of(own[plane], frame.size, SAMPLES // 2) - black) for own in (frame.planes, past))
    errors = now - before * gain
    means = now - errors * (frames / (frames + 1))
    light, energies = means[:, 0] / 8, np.square(means)
    usable = np.flatnonzero(light + black < 0.9 * white)
    if len(usable) < 8:
        return None
    flat = usable[np.concatenate(flattest_by_level(light[usable], energies[usable][:, _MIDDLE].mean(axis=1)))]
    variances = sensor.variance_at(light[flat])[:, None] / frame.binned
    errors, energies = np.square(errors[flat]) / (variances * (1 + 1 / frames)), energies[flat] / variances
    whole = errors[:, 1:].mean(axis=1)
    if middle(errors[:, 0] / (whole + 1e-6)) > _MOST_COARSE:
        return None
    changing = max(middle(whole), 0.25)
    coarse = float(errors[whole <= 2 * changing][:, _COARSE].mean()) / changing
    # Noise has a level spectrum, and is everywhere. What falls towards the finest detail, or has places, is texture.
    fine, coarser = (middle(energies[:, band].mean(axis=1), 0.2) / _FIFTH for band in (_FINE, _MIDDLE))
    left = fine * min(fine / (coarser + 1e-9), 1) ** TEXTURE_POWER - middle(errors[:, _FINE].mean(axis=1)) / (
        frames + 1
    )
    noise = TemporalNoise(changing, min(max(coarse, 1), _MOST_COARSE))
    return noise._replace(fixed=min(max(left / noise.hidden, 0), 1))
