"""Measures a sensor from dark frames: its black level, its hot pixels, and the offset of every other pixel."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import cv2
import numpy as np

from calibration.errors import CalibrationError
from calibration.limits import MOST_OFFSET_LETTERS
from calibration.model import DarkSensor, Offsets
from calibration.packing import packed
from calibration.sensors import Stack

LONG_MEAN = 256  # frames that restoration averages; a calibration is as good as it need be beside their noise
_HOT = 8.0  # standard deviations of one frame. A pixel so warm follows the temperature too closely to be subtracted
_MOST_HOT = 5000
_WARM = 5.0  # standard deviations of the mean frame, which chance reaches in one pixel of two million
_SURE = 4.0  # standard errors by which a band must stand over its noise
_GLOW_CELLS = (64, 16, 4)  # pixels a side
_LEAST_SIGMA = 0.3  # counts: the noise of rounding
_MAD_TO_SIGMA = 1.48


class DarkMeasurement(NamedTuple):
    sensor: DarkSensor
    pattern: float  # counts RMS that the correction removes
    wants_more_frames: bool


class _Band(NamedTuple):
    """What the mean frame holds at one scale, after the Wiener filter."""

    offsets: np.ndarray
    error_variance: float  # of those


def measure_dark(stack: Stack, camera: str) -> DarkMeasurement:
    mean, error = np.atleast_3d(stack.mean), np.atleast_3d(stack.error)
    grey = mean.mean(axis=2)
    rest = _without_lines(grey)
    sigma = _MAD_TO_SIGMA * float(np.median(np.abs(rest)))
    rest -= cv2.medianBlur(rest, 5)  # glow is no defect
    single_sigma = math.sqrt(np.median(stack.variance))
    hot = rest > max(_HOT * max(sigma, single_sigma, _LEAST_SIGMA), np.sort(rest, axis=None)[-_MOST_HOT:][0])
    mean = mean - np.where(hot, rest, 0)[..., None]
    read_noise = math.sqrt(stack.variance[~hot].mean()) if stack.count > 1 else max(sigma, _LEAST_SIGMA)
    if _shows_light(mean.mean(axis=2), error.mean(axis=2), read_noise, stack.top):
        raise CalibrationError(f"The {camera} frames are not dark. Cap both lenses, and take them again.")

    black = float(mean.mean(dtype=float))
    signal = mean - np.float32(black)
    error = error - error.mean() if stack.count > 1 else signal  # one frame cannot tell pattern from noise
    bands = list(_bands(signal, error, np.atleast_3d(stack.variance).clip(_LEAST_SIGMA**2) / stack.count))
    pattern = sum((band.offsets for band in bands), np.zeros_like(signal))
    # Lines cost less room apart from the pixels, but the file's have one channel.
    lines = {"rows": bands[0].offsets, "columns": bands[1].offsets} if mean.shape[2] == 1 else {}
    offsets = None
    if any(band.offsets.any() for band in bands[len(lines) :]):
        # Glow grows with the gain, and the black level under it does not.
        floor = float(np.median(cv2.resize(pattern, (16, 16), interpolation=cv2.INTER_AREA)))
        step = max(math.sqrt(bands[-1].error_variance), read_noise / 64)
        black, offsets = black + floor, _stored(pattern - sum(lines.values()) - floor, step)
    sensor = DarkSensor.of(
        size=grey.shape[::-1],
        bits=stack.bits,
        gain_db=stack.gain_db,
        black_level=round(max(black, 0), 2),
        read_noise=round(read_noise, 3),
        hot_pixels=np.argwhere(hot)[:, ::-1].ravel(),
        offsets=offsets,
        **{name: line.ravel().astype(float).round(2) + 0 for name, line in lines.items() if line.any()},
    )
    is_rough = sum(band.error_variance for band in bands) > 0.5 * read_noise**2 / LONG_MEAN
    return DarkMeasurement(sensor, float(pattern.std()), is_rough or stack.count == 1)


def _without_lines(plane: np.ndarray) -> np.ndarray:
    rest = plane - np.median(plane, axis=1, keepdims=True)
    return rest - np.median(rest, axis=0)


def _shows_light(mean: np.ndarray, error: np.ndarray, read_noise: float, top: int) -> bool:
    """Glow is smooth, and comes in from the border. Light through a lens reaches the middle, or has detail."""
    blocks = cv2.resize(mean, (8, 8), interpolation=cv2.INTER_AREA)
    if blocks.mean() > 0.25 * top or blocks[2:6, 2:6].max() - blocks.min() > 0.03 * top:
        return True
    grain = _without_lines(mean - cv2.blur(mean, (5, 5)))
    scrambled = np.random.default_rng(0).permutation(grain.ravel()).reshape(mean.shape)
    fine = 2 * max(max(mean.shape) // 128, 2)  # whole cells of a mosaic
    for side in (fine, 5 * fine):
        if min(mean.shape) < 8 * side:
            break
        seen, by_chance = _detail(mean, side), max(np.median(_detail(plane, side)) for plane in (scrambled, error))
        if np.median(seen) > 2 * by_chance + 0.03 * max(read_noise, _LEAST_SIGMA):  # a dim scene
            return True
        if side == fine and seen.max() > 10 * by_chance + 0.005 * top:  # a lamp
            return True
    return False


def _detail(plane: np.ndarray, side: int) -> np.ndarray:
    """Of square cells: the curvature along both axes at once, which lines and glow lack. White noise keeps its size."""
    height, width = (length // side for length in plane.shape)
    cells = plane[: height * side, : width * side].reshape(height, side, width, side).mean(axis=(1, 3))
    return np.abs(np.diff(np.diff(cells, 2, axis=0), 2, axis=1)) / 6


def _bands(signal: np.ndarray, error: np.ndarray, pixel_noise: np.ndarray) -> Iterator[_Band]:
    """Rows, columns, glow from coarse to fine, and pixels. `error` is split alike, and gives each band's noise."""
    height, width, channels = signal.shape

    def smooth(image: np.ndarray, grid: tuple[int, int]) -> np.ndarray:
        cells = cv2.resize(image, grid, interpolation=cv2.INTER_AREA)
        return np.atleast_3d(cv2.resize(cells, (width, height), interpolation=cv2.INTER_CUBIC))

    def wiener(own: np.ndarray, noise: np.ndarray, freedom: int) -> _Band:
        gain = _wiener_gain(_power(own), _power(noise), freedom)
        return _Band(own * np.float32(gain), gain * _power(noise))

    for axis, length in ((1, height), (0, width)):
        own, noise = (image.mean(axis=axis, keepdims=True) for image in (signal, error))
        yield wiener(own, noise, length)
        signal, error = signal - own, error - noise
    for side in _GLOW_CELLS:
        grid = -(-width // side), -(-height // side)
        own, noise = smooth(signal, grid), smooth(error, grid)
        yield wiener(own, noise, grid[0] * grid[1] // 2)  # interpolation makes neighbours alike
        signal, error = signal - own, error - noise
    # Warm pixels are few and far out, so one gain for all would leave most of each, and let the others' noise in.
    squares, noise_variance = np.square(signal), np.maximum(pixel_noise, _power(error))
    spread = (_MAD_TO_SIGMA**2) * float(np.median(squares))
    is_warm = squares > _WARM**2 * np.maximum(noise_variance, spread)
    gain = _wiener_gain(_power(signal[~is_warm]), _power(error[~is_warm]), signal.size // channels**2)
    gains = np.where(is_warm, 1 - noise_variance / np.maximum(squares, 1e-12), np.float32(gain))
    yield _Band(signal * gains, gain * _power(error))


def _power(values: np.ndarray) -> float:
    return float(np.square(values).mean(dtype=float)) if values.size else 0.0


def _wiener_gain(power: float, noise_power: float, freedom: int) -> float:
    """The share of a band that is pattern; 0 where two powers, of that many values each, could differ so by chance."""
    chance = math.exp(_SURE * 2 / math.sqrt(max(freedom, 1)))
    return 1 - noise_power / power if power > chance * noise_power + 1e-6 else 0.0


def _stored(offsets: np.ndarray, step: float) -> Offsets:
    """Steps as large as the offsets' own error add a twelfth to its variance. They grow until the text fits."""
    step = max(step, float(np.abs(offsets).max()) / 32_000, 1e-3)
    while True:
        step = float(f"{step:.3g}")
        if len(data := packed(np.rint(offsets / step))) <= MOST_OFFSET_LETTERS:
            return Offsets.of(step=step, channels=offsets.shape[2], data=data)
        step *= 1.2
