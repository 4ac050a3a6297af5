"""Measures a sensor from still frames: its noise, and its lens's shading."""

from collections.abc import Sequence

import cv2
import numpy as np

from calibration.errors import CalibrationError
from calibration.model import DarkSensor, NoiseAtGain, Shading

_MOTION = 0.3  # correlation between the changes of pixels two apart
_BINS = 24
_CLIPPED = 0.9
_GRID = (16, 12)


class Stack:
    """The mean and the noise of each pixel over frames of counts, in constant memory."""

    def __init__(self, bits: int, gain_db: float | None) -> None:
        self.bits, self.gain_db, self.count = bits, gain_db, 0
        self._alike = 0.0

    def add(self, counts: np.ndarray) -> None:
        frame = counts.astype(np.float32)
        if self.count == 0:
            self._halves, self._squares = [frame.copy(), np.zeros_like(frame)], np.zeros_like(frame)
        elif frame.shape != self._squares.shape:
            raise CalibrationError("The frames differ in size. Use frames of one camera setting.")
        else:
            self._halves[self.count % 2] += frame
            change = frame - self._last - (frame.mean() - self._last.mean())  # without flicker
            self._squares += np.square(change)
            change -= change.mean(axis=1, keepdims=True)  # row noise is alike along a row too
            self._alike += max((change[2:] * change[:-2]).mean(), (change[:, 2:] * change[:, :-2]).mean())
        self._last: np.ndarray = frame
        self.count += 1

    @property
    def top(self) -> int:
        return 2**self.bits - 1

    @property
    def moves(self) -> bool:
        """Noise changes each pixel on its own. Motion changes its neighbours alike."""
        return bool(self._alike > _MOTION * self._squares.mean())

    @property
    def mean(self) -> np.ndarray:
        return (self._halves[0] + self._halves[1]) / self.count

    @property
    def error(self) -> np.ndarray:
        """A picture of noise alone, like that left in `mean`: the even frames against the odd. One frame gives 0."""
        even, odd = (self.count + 1) // 2, self.count // 2
        return (self._halves[0] * odd - self._halves[1] * even) / (self.count * max(even * odd, 1) ** 0.5)

    @property
    def variance(self) -> np.ndarray:
        return self._squares / (2 * max(self.count - 1, 1))


def measure_noise(stacks: Sequence[Stack], dark: DarkSensor | None, camera: str) -> NoiseAtGain:
    """The line of variance over light, through stacks of one gain. Dark frames at that gain give its foot."""
    black, gain_db, points = dark.black_level / dark.top if dark else 0, stacks[0].gain_db or 0, []
    for stack in stacks:
        light, variance = stack.mean.ravel() / stack.top, stack.variance.ravel() / stack.top**2
        usable = np.flatnonzero((light < _CLIPPED) & (light > 2 * np.sqrt(np.median(variance))))[
            :: light.size // 10**6 + 1
        ]
        if stack.count < 2 or len(usable) < 20 * _BINS:
            continue
        for group in np.array_split(usable[np.argsort(light[usable])], _BINS):
            still = variance[group] <= 30 * np.median(variance[group]) + stack.top**-2  # or something moved there
            points.append((light[group].mean() - black, variance[group][still].mean()))
    if not points or not any(variance for _, variance in points):
        raise CalibrationError(
            f"The {camera} frames show no noise to measure. Take two or more of a still, unclipped scene at each gain."
        )
    light, variance = np.array(points, float).T
    if dark and abs((dark.gain_db or 0) - gain_db) < 0.5:
        foot = (dark.read_noise / dark.top) ** 2
    elif light.max() > 3 * max(light.min(), 1e-6):
        foot = max(np.polyfit(light, variance, 1, w=1 / (variance + 1e-12))[1], 0)
    else:  # one level cannot tell the two apart, and in good light it is nearly all shot noise
        foot = (dark.read_noise / dark.top) ** 2 * 10 ** ((gain_db - (dark.gain_db or 0)) / 10) if dark else 0
    alpha = max(float((variance - foot).sum() / max(light.sum(), 1e-9)), 0)
    return NoiseAtGain.of(gain_db=gain_db, alpha=float(f"{alpha:.4g}"), variance=float(f"{foot:.4g}"))


def noise_at(measured: Sequence[NoiseAtGain], gain_db: float | None) -> tuple[float, float]:
    """Alpha and variance from the nearest measured gain: amplifying by g multiplies them by g and by g²."""
    nearest = min(measured, key=lambda entry: abs(entry.gain_db - (gain_db or 0)))
    gain = 10 ** ((gain_db - nearest.gain_db) / 20) if gain_db is not None else 1
    return nearest.alpha * gain, nearest.variance * gain**2


def measure_shading(mono: np.ndarray, color: np.ndarray) -> Shading | None:
    """From the light (0..1, above black) of an evenly lit surface. None for frames that show a scene or clip."""
    falloffs = []
    for light in (mono, color):
        fine = cv2.resize(cv2.medianBlur(light, 5), (4 * _GRID[0], 4 * _GRID[1]), interpolation=cv2.INTER_AREA)
        if (
            fine.min() <= 0
            or fine.max() > _CLIPPED
            or np.abs(cv2.blur(fine, (5, 5)) / fine - 1)[2:-2, 2:-2].max() > 0.1
        ):
            return None
        cells = cv2.resize(fine, _GRID, interpolation=cv2.INTER_AREA).reshape(*_GRID[::-1], -1)
        falloffs.append(cells / cells[5:7, 7:9].mean(axis=(0, 1)))
    red, green, blue = np.round((falloffs[0] / falloffs[1]).astype(float), 3).reshape(-1, 3).T
    return Shading.of(size=color.shape[1::-1], grid=_GRID, red=red, green=green, blue=blue)
