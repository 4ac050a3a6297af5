"""Row noise: the offset that each row of a frame has of its own."""

import numpy as np

from pipeline.kernels.access import near, real
from pipeline.kernels.compiler import Plane, Words, Work, f32
from pipeline.kernels.lanes import RUN, clamp, greater, run_of, total
from pipeline.kernels.pool import shared_kernel
from pipeline.kernels.samples import PLAIN_SIGMAS, middle
from pipeline.kernels.sharing import share
from pipeline.sensor.model import Sensor

_RUNS = 20  # sampled in each row
_SLOWEST = 0.12  # stripes broader than some ten rows cannot be told from the scene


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
