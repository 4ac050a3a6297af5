"""What the second camera has to beat: the colour camera alone, in the mono camera's place, with duolux's denoising.

It is told the sensor's noise. Its frames are averaged as duolux averages, along the true motion, which is found in
pictures that have no noise. The mean's cells are then denoised as `best` denoises, with their sum as the guide and
their differences as the colours. That is done for each of the four ways to cut the mosaic into cells.
"""

import cv2
import numpy as np

from benchmarks.cameras import Sensors, Shot
from benchmarks.cases import LUMINANCE, to_linear, to_srgb
from pipeline.fusion.blotches import smooth_blotches
from pipeline.fusion.grain import remove_grain
from pipeline.fusion.speckle import remove_speckle
from pipeline.geometry.tracker import Tracker
from pipeline.integration import MOST_FRAMES
from pipeline.kernels.planes import Buffers, canvas_shape
from pipeline.options import Noise, Options
from pipeline.presets import EFFORTS
from pipeline.sensor.counts import Counts
from pipeline.sensor.demosaic import demosaic
from pipeline.sensor.light import Light
from pipeline.sensor.noise import Spectrum
from pipeline.sensor.photometry import Photometry
from pipeline.sensor.readout import Known, Readout
from pipeline.temporal.averager import Averager, Exposed

_MIXING = np.array([[1, 1, 1, 1], [1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1]], np.float32) / 2  # its own inverse
_SITES = [np.s_[y::2, x::2] for y in range(2) for x in range(2)]
_ORDINARY_LEVEL = 115


def _denoised(levels: np.ndarray, sigma: float, by_place: np.ndarray) -> np.ndarray:
    size, buffers, best = (len(levels) // 2, levels.shape[1] // 2), Buffers(), EFFORTS["best"]
    room = [(0, 0), *((0, whole - own) for whole, own in zip(canvas_shape(size), size, strict=True))]
    planes = np.pad(np.tensordot(_MIXING, [levels[site] for site in _SITES], 1), room, "symmetric")
    grain, speckle = (Spectrum.white(np.full(256, sigma**2), 0, count)._replace(by_place=by_place) for count in (1, 3))
    guide = remove_grain(planes[0], grain, best, buffers)
    colors = remove_speckle(guide, planes[1:], speckle, np.zeros((8, 8), np.float32), Photometry(), best, buffers)
    clean = np.tensordot(_MIXING, [guide, *smooth_blotches(guide, colors, speckle, Photometry(), best, buffers)], 1)
    for site, plane in zip(_SITES, clean, strict=True):
        levels[site] = plane[: size[0], : size[1]]
    return levels


class Alone:
    """It films each shot's truth, where white gives a green pixel `white` electrons."""

    def __init__(self, sensors: Sensors, white: float) -> None:
        self._sensors, self._white, self._random = sensors, white, np.random.default_rng(0)
        self._averager, self._unit = Averager(), sensors.gain(white) / sensors.top  # the light of an electron

    def gather(self, shot: Shot) -> Light:
        sensors, size, unit = self._sensors, shot.truth.shape[:2], self._unit
        mosaic = sensors.mosaic(sensors.camera_rgb(shot.truth), self._white, self._random)
        clean = (to_linear(shot.truth) @ LUMINANCE * 50_000).astype(np.uint16)
        noise = Noise(unit, (sensors.read_noise * unit) ** 2)
        frames = []
        for counts, known, most in (
            (Counts(clean, 65535, True), Known(0, Noise(0, 1e-6)), 1.0),
            (Counts(mosaic, 65535, True, "RGGB"), Known(sensors.black / sensors.top, noise), MOST_FRAMES),
        ):
            readout = Readout(counts, known)
            frames.append(Exposed(readout.read(counts, bool(counts.bayer), Buffers()), readout.sensor(counts), 1, most))
        self._averager.add((frames[0], frames[1]), Tracker(Options(disparity=(0, 0)), size, size).overlap())
        return self._averager.means[1].light

    def __call__(self, shot: Shot) -> np.ndarray:
        sensors, white, mean = self._sensors, self._white, self.gather(shot)
        electrons, frames = np.empty(shot.truth.shape[:2], np.float32), mean.usual_frames
        for site, plane in zip(_SITES, mean.planes, strict=True):
            electrons[site] = (plane[: mean.size[0], : mean.size[1]] - sensors.black / sensors.top) / self._unit
        floor = sensors.read_noise**2 + 3 / 8  # Anscombe's transform makes one frame's noise 1
        stable = 2 * np.sqrt((electrons + floor).clip(0))
        scale = _ORDINARY_LEVEL / 2 / (2 * (0.2 * white + floor / frames) ** 0.5)
        noise = scale / frames**0.5, np.float32(frames) / mean.frames
        clean = sum(
            np.roll(_denoised(np.roll(stable * scale, cut, (0, 1)), *noise), np.negative(cut), (0, 1))
            for cut in np.ndindex(2, 2)
        )
        light = (np.square(clean / 4 / scale) / 4 - floor + 1 / 4 / frames) / white
        sites = np.stack(
            [light[site] * sensors.balance[channel] for site, channel in zip(_SITES, (0, 1, 1, 2), strict=True)]
        )
        demosaic(sites.astype(np.float32), 0, rgb := np.empty((3, *light.shape), np.float32))
        return to_srgb(cv2.transform(cv2.merge(list(rgb)), np.array(sensors.matrix)))
