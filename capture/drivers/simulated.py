"""A low-light rig in software. It films the stereo pair that scikit-image ships, from a swaying tripod.

Its sensors are as unkind as real ones: a black level, photon, read and row noise, hot pixels, a Bayer mosaic that
wants a white balance, and a mono sensor that sees each hue brighter or darker than R, G and B would say.
"""

import math
from dataclasses import replace
from functools import cache

import cv2
import numpy as np

from capture.camera import Camera, Exposure, Traits, Trigger
from capture.drivers.paced import Beat
from capture.drivers.settings import CameraSettings
from capture.frames import Frame, Role
from capture.pixels import frame_from_array

SIZE = (640, 448)
ELECTRONS_PER_US = {"mono": 0.012, "color": 0.012 / 3}  # on a white surface; for colour, in a green pixel
FULL_WELL, READ_NOISE, ROW_NOISE, HOT_PIXEL = 4000, 3.0, 0.4, 400  # electrons
TOP, BLACK = 4095, 168  # counts
SENSITIVITY = (0.62, 1.0, 0.55)  # of the red, green and blue pixels, under the scene's lamp
_HOT_SHARE = 2e-4
_MISMATCH = 0.3  # the most by which the log of the mono sensor's light departs from that of R + G + B


@cache
def scenes() -> tuple[np.ndarray, np.ndarray]:
    """The linear RGB light that reaches the mono camera, and the colour camera."""
    from skimage.data import stereo_motorcycle

    light = ((np.arange(256, dtype=np.float32) / 255 + 0.055) / 1.055) ** 2.4
    left, right = (cv2.LUT(view, light) for view in stereo_motorcycle()[:2])
    return left, right


@cache
def _sensed(role: Role) -> np.ndarray:
    left, right = scenes()
    if role == "color":
        return right * np.array(SENSITIVITY, np.float32)
    even = cv2.GaussianBlur(left, (0, 0), 1) + np.float32(0.02)
    redness = (even[..., 0] - even[..., 2]) / even.sum(axis=2)
    return left.mean(axis=2) * np.exp(_MISMATCH * np.sin(8 * redness))


def _mosaic(light: np.ndarray) -> np.ndarray:
    cells = light[..., 1].copy()
    cells[::2, ::2], cells[1::2, 1::2] = light[::2, ::2, 0], light[1::2, 1::2, 2]
    return cells


class SimulatedCamera(Camera):
    def __init__(self, role: Role, settings: CameraSettings) -> None:
        self.name, self._role = "simulated", role
        self.exposure = Exposure(settings.exposure_us or 20_000, settings.gain_db or 0, (100, 1e6), (0, 36))

    def open(self, trigger: Trigger, fps: float | None) -> list[str]:
        _sensed(self._role)
        self._random, pixels = np.random.default_rng(len(self._role)), SIZE[0] * SIZE[1]
        # Drawing noise is slow, so each frame takes a random stretch of this.
        self._noise = self._random.standard_normal(2 * pixels, np.float32)
        self._hot = self._random.integers(pixels, size=round(_HOT_SHARE * pixels))
        self._beat, self._count, self._polled = Beat(trigger, fps), 0, False
        self.traits = Traits(takes_triggers=True, clock_offset_ns=0)
        return []

    def trigger(self) -> None:
        self._beat.trigger()

    def expose(self, exposure_us: float | None, gain_db: float | None) -> list[str]:
        if exposure_us is not None:
            self.exposure = replace(self.exposure, exposure_us=min(max(exposure_us, 100), 1e6))
        if gain_db is not None:
            self.exposure = replace(self.exposure, gain_db=min(max(gain_db, 0), 36))
        return []

    def poll(self) -> Frame | None:
        exposure_us, gain_db = self.exposure.exposure_us or 0, self.exposure.gain_db or 0
        if not self._polled:
            self._polled = True
            self._beat.skip_missed()  # while the other camera was opening
        if (start_ns := self._beat.wait(round(exposure_us * 1000))) is None:
            return None
        self._count += 1
        return frame_from_array(
            self.film(start_ns / 1e9, exposure_us, gain_db),
            layout="RGGB" if self._role == "color" else None,
            bits=12,
            linear=True,
            frame_id=self._count,
            time_ns=start_ns + round(exposure_us * 1000),
            device_time_ns=start_ns,
            exposure_us=exposure_us,
            gain_db=gain_db,
        )

    def film(self, seconds: float, exposure_us: float, gain_db: float) -> np.ndarray:
        """The counts of an exposure that begins at that time."""
        light = _sensed(self._role)[window(seconds)]
        light = _mosaic(light) if self._role == "color" else light
        electrons = light * np.float32(ELECTRONS_PER_US[self._role] * exposure_us)
        electrons.flat[self._hot] += HOT_PIXEL
        first = self._random.integers(self._noise.size - light.size)
        electrons += np.sqrt(electrons + READ_NOISE**2) * self._noise[first : first + light.size].reshape(light.shape)
        electrons += ROW_NOISE * self._random.standard_normal((len(light), 1), np.float32)
        counts = cv2.addWeighted(
            electrons, TOP / FULL_WELL * 10 ** (gain_db / 20), electrons, 0, BLACK, dtype=cv2.CV_16U
        )
        return np.minimum(counts, TOP, out=counts)


def window(seconds: float) -> tuple[slice, slice]:
    """The part of the scenes that is in view."""
    height, width = scenes()[0].shape[:2]
    left = round((width - SIZE[0]) * (1 + math.sin(0.9 * seconds)) / 2)
    top = round((height - SIZE[1]) * (1 + math.sin(0.6 * seconds)) / 2)
    return np.s_[top : top + SIZE[1], left : left + SIZE[0]]
