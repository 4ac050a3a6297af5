"""What averaging meets in a camera's noise: how much of it changes from frame to frame, and how much stays."""

import numpy as np

from pipeline.kernels.patches import FREQUENCY
from pipeline.kernels.samples import SAMPLES, flattest_by_level, middle, patches_of, spectra_of
from pipeline.sensor.light import Light
from pipeline.sensor.model import Sensor, TemporalNoise
from pipeline.temporal.change import Past

_COARSE, _MIDDLE = (np.isin(FREQUENCY.ravel(), range(*band)) for band in ((1, 3), (3, 9)))
_MOST_COARSE = 12.0


def measure_temporal_noise(frame: Light, past: Past, sensor: Sensor) -> TemporalNoise | None:
    """In the flattest patches, where an error of motion does not show. None at a cut."""
    is_processed = sensor.is_encoded or len(past.planes) == 3
    planes = range(len(past.planes)) if is_processed else [len(past.planes) // 4]  # white balance parts them
    found = max(filter(None, (_in_plane(frame, past, sensor, plane) for plane in planes)), default=None)
    # A raw frame is not smoothed, so its sums of pixels have no more than their share.
    return found if is_processed or not found else found._replace(coarse=1)


def _in_plane(frame: Light, past: Past, sensor: Sensor, plane: int) -> TemporalNoise | None:
    (gain, _, black, white), variance = past.prediction[plane], min(frame.usual(past.tiles[0]), 1)
    now, before = (spectra_of(patches_of(own.planes[plane], frame.size, SAMPLES) - black) for own in (frame, past))
    errors = now - before * gain
    means = now - errors / (1 + variance)
    usable = np.flatnonzero((light := means[:, 0] / 8) + black < 0.9 * white)
    if len(usable) < 8:
        return None
    flat = usable[np.concatenate(flattest_by_level(light[usable], np.square(means[usable][:, _MIDDLE]).mean(axis=1)))]
    errors = np.square(errors[flat]) / (sensor.variance_at(light[flat])[:, None] / frame.binned * (1 + variance))
    whole = errors[:, 1:].mean(axis=1)
    if middle(errors[:, 0] / (whole + 1e-6)) > _MOST_COARSE:
        return None
    changing = max(middle(whole), 0.25)
    coarse = float(errors[whole <= 2 * changing][:, _COARSE].mean()) / changing
    return TemporalNoise(changing, min(max(coarse, 1), _MOST_COARSE), max(1 - middle(whole) / 0.8, 0))
