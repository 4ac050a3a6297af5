"""What the second camera has to beat: the colour camera alone, in the mono camera's place, with duolux's denoising.

It is told the sensor's noise. The mosaic's cells are denoised as `best` denoises, in time and in space, with their
sum as the guide and their differences as the colours. That is done for each of the four ways to cut it into cells.
"""

import cv2
import numpy as np

from benchmarks.cameras import Sensors, Shot
from benchmarks.cases import to_srgb
from pipeline.fusion.blotches import smooth_blotches
from pipeline.fusion.grain import remove_grain
from pipeline.fusion.speckle import remove_speckle
from pipeline.kernels.planes import Buffers, canvas_shape, pyramid
from pipeline.presets import EFFORTS
from pipeline.sensor.demosaic import demosaic
from pipeline.sensor.noise import Spectrum
from pipeline.sensor.photometry import Photometry
from pipeline.temporal.history import History
from pipeline.temporal.motion import Motion, estimate_motion

_MIXING = np.array([[1, 1, 1, 1], [1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1]], np.float32) / 2  # its own inverse
_SITES = [np.s_[y::2, x::2] for y in range(2) for x in range(2)]
_ORDINARY_LEVEL = 115


class _Cells:
    def __init__(self) -> None:
        self._buffers = Buffers()
        self._histories = History("sum", self._buffers), History("differences", self._buffers)
        self._past: list[np.ndarray] = []

    def denoise(self, levels: np.ndarray, sigma: float) -> np.ndarray:
        size, buffers, best = (len(levels) // 2, levels.shape[1] // 2), self._buffers, EFFORTS["best"]
        room = [(0, 0), *((0, whole - own) for whole, own in zip(canvas_shape(size), size, strict=True))]
        planes = np.pad(np.tensordot(_MIXING, [levels[site] for site in _SITES], 1), room, "symmetric")
        grain, speckle = (Spectrum.white(np.full(256, sigma**2), 0, count) for count in (1, 3))
        now, past = pyramid(planes[0], 3, Buffers(), ""), self._past
        motion = Motion(estimate_motion(now, past, 1), 0, now[0], past[0], sigma) if past else None
        guide = remove_grain(self._histories[0].add_mono(planes[0], grain, motion, size), grain, best, buffers).copy()
        self._past, motion = pyramid(guide, 3, Buffers(), ""), motion and motion._replace(now=guide)
        mean = self._histories[1].add_colors(planes[1:], np.ones_like(guide), speckle, motion, size)
        mean = remove_speckle(guide, mean, speckle, np.zeros((8, 8), np.float32), Photometry(), best, buffers)
        clean = np.tensordot(_MIXING, [guide, *smooth_blotches(guide, mean, speckle, Photometry(), best, buffers)], 1)
        for site, plane in zip(_SITES, clean, strict=True):
            levels[site] = plane[: size[0], : size[1]]
        return levels


class Alone:
    """It films each shot's truth, where white gives a green pixel `white` electrons."""

    def __init__(self, sensors: Sensors, white: float) -> None:
        self._sensors, self._white, self._random = sensors, white, np.random.default_rng(0)
        self._cuts = {(down, right): _Cells() for down in range(2) for right in range(2)}

    def __call__(self, shot: Shot) -> np.ndarray:
        sensors, white = self._sensors, self._white
        counts = sensors.mosaic(sensors.camera_rgb(shot.truth), white, self._random) * (sensors.top / 65535)
        electrons = ((counts - sensors.black) / sensors.gain(white)).astype(np.float32)
        for site in _SITES:
            own = electrons[site].copy()
            typical = cv2.medianBlur(own, 3)
            brightest = cv2.dilate(own, np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]], np.uint8))
            electrons[site] = np.where(own > brightest + 40 + 6 * np.sqrt(np.abs(typical)), typical, own)
        floor = sensors.read_noise**2 + 3 / 8  # Anscombe's transform makes the noise 1
        stable = 2 * np.sqrt((electrons + floor).clip(0))
        sigma = _ORDINARY_LEVEL / 2 / (2 * (0.2 * white + floor) ** 0.5)
        clean = sum(
            np.roll(cells.denoise(np.roll(stable * sigma, cut, (0, 1)), sigma), np.negative(cut), (0, 1))
            for cut, cells in self._cuts.items()
        )
        light = (np.square(clean / 4 / sigma) / 4 - floor + 1 / 4) / white
        sites = np.stack(
            [light[site] * sensors.balance[channel] for site, channel in zip(_SITES, (0, 1, 1, 2), strict=True)]
        )
        demosaic(sites.astype(np.float32), 0, rgb := np.empty((3, *light.shape), np.float32))
        return to_srgb(cv2.transform(cv2.merge(list(rgb)), np.array(sensors.matrix)))
