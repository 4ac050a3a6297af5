"""A low-light rig in software. It films the stereo pair that scikit-image ships, from a swaying tripod."""

import math
from dataclasses import replace
from functools import cache

import cv2
import numpy as np

from capture.camera import Exposure, Trigger
from capture.drivers.paced import Beat
from capture.drivers.settings import CameraSettings
from capture.frames import Frame, Role
from capture.pixels import frame_from_array

SIZE = (640, 448)  # of the mono frame; the colour frame is half as wide and high
ELECTRONS_PER_US = {"mono": 0.02, "color": 0.02 / 3}  # on a white surface
FULL_WELL, READ_NOISE = 4000, 2.5  # electrons


@cache
def _scenes() -> dict[Role, np.ndarray]:
    """Linear light."""
    from skimage.data import stereo_motorcycle

    light = ((np.arange(256, dtype=np.float32) / 255 + 0.055) / 1.055) ** 2.4
    left, right = (cv2.LUT(view, light) for view in stereo_motorcycle()[:2])
    return {"mono": cv2.transform(left, np.full((1, 3), 1 / 3)), "color": right}


class SimulatedCamera:
    def __init__(self, role: Role, settings: CameraSettings) -> None:
        self.name, self._role = "simulated", role
        self.exposure = Exposure(settings.exposure_us or 20_000, settings.gain_db or 0, (100, 1e6), (0, 36))

    def open(self, trigger: Trigger, fps: float | None) -> list[str]:
        _scenes()
        self._random = np.random.default_rng(len(self._role))
        # Drawing noise is slow, so each frame takes a random stretch of this.
        self._noise = self._random.standard_normal(2 * SIZE[0] * SIZE[1], np.float32)
        self._beat, self._count, self._polled = Beat(trigger, fps), 0, False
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
        scene, seconds = _scenes()[self._role], start_ns / 1e9
        left = round((scene.shape[1] - SIZE[0]) * (1 + math.sin(0.9 * seconds)) / 2)
        top = round((scene.shape[0] - SIZE[1]) * (1 + math.sin(0.6 * seconds)) / 2)
        light = scene[top : top + SIZE[1], left : left + SIZE[0]]
        if self._role == "color":
            light = cv2.resize(light, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
        electrons = light * np.float32(ELECTRONS_PER_US[self._role] * exposure_us)
        first = self._random.integers(self._noise.size - light.size)
        electrons += np.sqrt(electrons + READ_NOISE**2) * self._noise[first : first + light.size].reshape(light.shape)
        counts = np.clip(electrons * np.float32(4095 / FULL_WELL * 10 ** (gain_db / 20)) + 0.5, 0, 4095).astype(
            np.uint16
        )
        self._count += 1
        return frame_from_array(
            counts,
            bits=12,
            linear=True,
            frame_id=self._count,
            time_ns=start_ns + round(exposure_us * 1000),
            device_time_ns=start_ns,
            exposure_us=exposure_us,
            gain_db=gain_db,
        )

    def close(self) -> None:
        pass
