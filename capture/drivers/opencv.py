"""USB cameras, network streams and video files, through OpenCV's VideoCapture."""

import math
import re
import sys
import time
from dataclasses import replace
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

import cv2
import numpy as np

from capture.camera import Exposure, Trigger
from capture.drivers.settings import CameraSettings
from capture.errors import CameraError, SourceError
from capture.frames import Event, Frame
from capture.pixels import frame_from_array

FOURCCS = {"MJPG": "MJPG", "YUYV": "YUYV", "GREY": "GREY", "Y16": "Y16 "}
_TIMEOUT_MS = 2000
_FROZEN_S = 2.0
_BANDWIDTH = (
    "If it works alone, USB bandwidth is short: use pixel_format MJPG, a smaller size, or another USB controller."
)


def list_devices() -> list[tuple[str, str]]:
    """Local cameras, as (what to put in `device`, description)."""
    if sys.platform == "linux":
        stable = {
            path.resolve(): path for folder in ("by-path", "by-id") for path in Path("/dev/v4l", folder).glob("*")
        }
        nodes = [
            node
            for node in sorted(Path("/sys/class/video4linux").glob("video*"))
            if (node / "index").read_text().strip() == "0"
        ]
        return [
            (str(stable.get(Path("/dev", node.name), Path("/dev", node.name))), (node / "name").read_text().strip())
            for node in nodes
        ]
    captures = ((index, cv2.VideoCapture(index)) for index in range(6))
    return [(str(index), f"camera {index}") for index, capture in captures if capture.isOpened()]


class OpenCVCamera:
    """A video file plays at its own rate, as a camera would."""

    def __init__(self, settings: CameraSettings) -> None:
        self._settings, self._device = settings, settings.device or "0"
        self.name = re.sub(r"//[^/]*@", "//", self._device)  # a URL's password stays out of logs
        self.exposure = Exposure()
        self._is_file = Path(self._device).is_file()
        self._capture: Any = None
        self._changes: SimpleQueue[tuple[float | None, float | None]] = SimpleQueue()

    def open(self, trigger: Trigger, fps: float | None) -> list[str]:
        settings, device = self._settings, self._device
        if self._is_file or "://" in device:
            timeouts = [cv2.CAP_PROP_OPEN_TIMEOUT_MSEC, _TIMEOUT_MS, cv2.CAP_PROP_READ_TIMEOUT_MSEC, _TIMEOUT_MS]
            self._capture = cv2.VideoCapture(device, cv2.CAP_FFMPEG, timeouts)
        else:
            backend = cv2.CAP_V4L2 if sys.platform == "linux" else cv2.CAP_ANY
            self._capture = cv2.VideoCapture(int(device) if device.isdigit() else device, backend)
        if not self._capture.isOpened():
            raise CameraError(
                f"Cannot open {self.name}. Check it with `duolux devices`, and close programs that use it."
            )
        self._warnings = [] if trigger == "free" else ["it takes no trigger through OpenCV, and runs free."]
        fourcc = FOURCCS[settings.pixel_format.upper()] if settings.pixel_format else None
        wanted = {
            "pixel_format": (cv2.CAP_PROP_FOURCC, cv2.VideoWriter.fourcc(*fourcc) if fourcc else None),
            "width": (cv2.CAP_PROP_FRAME_WIDTH, settings.width),
            "height": (cv2.CAP_PROP_FRAME_HEIGHT, settings.height),
            "fps": (cv2.CAP_PROP_FPS, fps),
        }
        given = [(name, key, value) for name, (key, value) in wanted.items() if value is not None]
        for order in (given, given[::-1]):  # some back ends forget the format when the size changes, others the reverse
            for _, key, value in order:
                self._capture.set(key, value)
            if not (
                refused := [(name, key) for name, key, value in given if abs(self._capture.get(key) - value) > 0.5]
            ):
                break
        for name, key in refused:
            chosen = self._capture.get(key)
            shown = (
                (int(chosen) % 2**32).to_bytes(4, "little").decode("ascii", "replace")
                if name == "pixel_format"
                else f"{chosen:g}"
            )
            self._warnings.append(f"it chose {name} = {shown}.")
        if fourcc in ("GREY", "Y16 "):
            self._capture.set(cv2.CAP_PROP_CONVERT_RGB, 0)
        self._capture.set(cv2.CAP_PROP_BUFFERSIZE, 2)  # only a hint
        self._apply(settings.exposure_us, settings.gain_db)
        self._count, self._began_ns = 0, 0
        self._last, self._changed = np.empty(0), time.monotonic()
        warnings, self._warnings = self._warnings, []
        return warnings

    def _apply(self, exposure_us: float | None, gain_db: float | None) -> None:
        """V4L2 counts exposure in 100 µs, and Windows in powers of two of a second."""
        capture, linux = self._capture, sys.platform == "linux"
        if exposure_us is not None:
            capture.set(cv2.CAP_PROP_AUTO_EXPOSURE, 1 if linux else 0.25)
            if capture.set(cv2.CAP_PROP_EXPOSURE, exposure_us / 100 if linux else round(math.log2(exposure_us / 1e6))):
                chosen = (
                    capture.get(cv2.CAP_PROP_EXPOSURE) * 100 if linux else 2 ** capture.get(cv2.CAP_PROP_EXPOSURE) * 1e6
                )
                self.exposure = Exposure(chosen)
                if abs(chosen / exposure_us - 1) > 0.05:
                    self._warnings.append(f"it chose exposure_us = {chosen:g} in place of {exposure_us:g}.")
            else:
                self._warnings.append("its exposure cannot be set.")
        if gain_db is not None:
            if capture.set(cv2.CAP_PROP_GAIN, gain_db):
                self._warnings.append(
                    f"its gain is in the maker's own units, and is now {capture.get(cv2.CAP_PROP_GAIN):g}."
                )
            else:
                self._warnings.append("its gain cannot be set.")

    def expose(self, exposure_us: float | None, gain_db: float | None) -> list[str]:
        """VideoCapture is not thread-safe, so the next `poll` makes the change, and reports on it."""
        changes: dict[str, Any] = {"exposure_us": exposure_us, "gain_db": gain_db}
        self._settings = replace(
            self._settings, **{name: value for name, value in changes.items() if value is not None}
        )
        self._changes.put((exposure_us, gain_db))
        return []

    def trigger(self) -> None:
        pass

    def poll(self) -> Frame | Event | None:
        try:
            self._apply(*self._changes.get_nowait())
        except Empty:
            if self._warnings:
                return Event("warning", f"Camera {self.name}: {self._warnings.pop(0)}")
        grabbed, arrival_ns = self._capture.grab(), time.monotonic_ns()
        pixels = self._capture.retrieve()[1] if grabbed else None
        if pixels is None and self._is_file:
            raise EOFError
        if pixels is None:
            raise CameraError(
                "it was unplugged, or its stream ended."
                if self._count
                else f"it opens but sends no picture. {_BANDWIDTH}"
            )
        self._count += 1
        if self._is_file:
            position_ns = round(self._capture.get(cv2.CAP_PROP_POS_MSEC) * 1e6)
            self._began_ns = self._began_ns or arrival_ns - position_ns
            arrival_ns = self._began_ns + position_ns
            time.sleep(min(max(0, arrival_ns - time.monotonic_ns()) / 1e9, 1))
        else:
            self._refuse_frozen(pixels)
        linear, exposure_us = bool(self._settings.linear), self.exposure.exposure_us
        frame = frame_from_array(
            self._as_image(pixels), linear=linear, frame_id=self._count, time_ns=arrival_ns, exposure_us=exposure_us
        )
        return replace(frame, pixel_format="BGR8") if frame.pixel_format == "RGB8" else frame

    def _refuse_frozen(self, pixels: np.ndarray) -> None:
        """A live sensor's noise changes every frame, unless it sees only black or white."""
        sample = pixels.reshape(-1)[::17]
        if not np.array_equal(sample, self._last) or sample.min() == sample.max():
            self._last, self._changed = sample.copy(), time.monotonic()
        elif time.monotonic() - self._changed > _FROZEN_S:
            raise CameraError("it is frozen on one frame, as an unplugged webcam can be.")

    def _as_image(self, pixels: np.ndarray) -> np.ndarray:
        if (self._settings.pixel_format or "").upper() == "Y16" and pixels.dtype != np.uint16:
            height, width = (
                int(self._capture.get(key)) for key in (cv2.CAP_PROP_FRAME_HEIGHT, cv2.CAP_PROP_FRAME_WIDTH)
            )
            if pixels.size != 2 * height * width:
                raise SourceError(f"Camera {self.name} does not deliver Y16. Choose another pixel_format.")
            return pixels.reshape(height, 2 * width).view("<u2")  # some back ends hand over the bare bytes
        return pixels[..., 0] if pixels.ndim == 3 and pixels.shape[2] == 1 else pixels

    def close(self) -> None:
        if self._capture is not None:
            self._capture.release()
