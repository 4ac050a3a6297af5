"""A low-light rig in software. It films `capture.drivers.scenery`.

Its sensors are as unkind as real ones: a black level, photon, read and row noise, hot pixels, a Bayer mosaic that
wants a white balance, and a mono sensor that sees each hue brighter or darker than R, G and B would say.
"""

from dataclasses import replace
from functools import cache

import cv2
import numpy as np

from capture.camera import Camera, Exposure, Traits, Trigger
from capture.drivers.paced import Beat
from capture.drivers.scenery import SIZE, daylight, props, scenes, window
from capture.drivers.settings import CameraSettings
from capture.frames import Frame, Role
from capture.pixels import frame_from_array

ELECTRONS_PER_US = {"mono": 0.012, "color": 0.012 / 3}  # on a white surface; for colour, in a green pixel
FULL_WELL, READ_NOISE, ROW_NOISE, HOT_PIXEL = 4000, 3.0, 0.4, 400  # electrons
TOP, BLACK = 4095, 168  # counts
SENSITIVITY = (0.62, 1.0, 0.55)  # of the red, green and blue pixels, under the scene's lamp
PURE = ((1, 0, 0), (0, 1, 0), (0, 0, 1))  # its matrix: unlike a real sensor's, its colours do not overlap
_HOT_SHARE = 2e-4
_MISMATCH = 0.3  # the most by which the log of the mono sensor's light departs from that of R + G + B


def _mono_response(light: np.ndarray) -> np.ndarray:
    even = cv2.GaussianBlur(light, (0, 0), 1) + np.float32(0.02)
    redness = (even[..., 0] - even[..., 2]) / (even @ np.ones(3, np.float32))
    return light @ np.full(3, 1 / 3, np.float32) * np.exp(_MISMATCH * np.sin(8 * redness))


@cache
def _background(role: Role) -> np.ndarray:
    left, right = scenes()
    return _mono_response(left) if role == "mono" else right * np.array(SENSITIVITY, np.float32)


def _mosaic(light: np.ndarray, top: int = 0, left: int = 0) -> np.ndarray:
    """Of light that falls on the sensor from that pixel on."""
    red, blue = (np.s_[(top + site) % 2 :: 2, (left + site) % 2 :: 2] for site in (0, 1))
    cells = light[..., 1].copy()
    cells[red], cells[blue] = light[red][..., 0], light[blue][..., 2]
    return cells


def _sensed(role: Role, seconds: float, calm: bool) -> np.ndarray:
    """What each pixel takes of `true_light`. Only the props are worked out anew."""
    background = _background(role)[window(seconds, calm)]
    light = (background if role == "mono" else _mosaic(background)) * daylight(seconds)
    for place, rgb, cover in props(role, seconds, calm):
        if role == "mono":
            own = _mono_response(rgb)
        else:
            own = _mosaic(rgb * np.array(SENSITIVITY, np.float32), place[0].start, place[1].start)
        light[place] += cover * (own - light[place])
    return light


class SimulatedCamera(Camera):
    def __init__(self, role: Role, settings: CameraSettings, *, calm: bool = False) -> None:
        self.name, self._role, self._calm = "simulated", role, calm
        self.exposure = Exposure(settings.exposure_us or 20_000, settings.gain_db or 0, (100, 1e6), (0, 36))

    def open(self, trigger: Trigger, fps: float | None) -> list[str]:
        _background(self._role)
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
            color_matrix=PURE if self._role == "color" else None,
        )

    def film(self, seconds: float, exposure_us: float, gain_db: float) -> np.ndarray:
        """The counts of an exposure that begins at that time."""
        electrons = _sensed(self._role, seconds, self._calm)
        electrons *= np.float32(ELECTRONS_PER_US[self._role] * exposure_us)
        electrons.flat[self._hot] += HOT_PIXEL
        first = self._random.integers(self._noise.size - electrons.size)
        noise = self._noise[first : first + electrons.size].reshape(electrons.shape)
        electrons += np.sqrt(electrons + READ_NOISE**2) * noise
        electrons += ROW_NOISE * self._random.standard_normal((len(electrons), 1), np.float32)
        counts = cv2.addWeighted(
            electrons, TOP / FULL_WELL * 10 ** (gain_db / 20), electrons, 0, BLACK, dtype=cv2.CV_16U
        )
        return np.minimum(counts, TOP, out=counts)
