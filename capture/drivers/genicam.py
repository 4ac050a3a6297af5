"""GenICam cameras, through harvesters and any GenTL producer."""

import time
from collections import deque
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from harvesters.core import Callback
from harvesters.util.pfnc import dict_by_ints

from capture.camera import Exposure, Trigger
from capture.drivers import gentl
from capture.drivers.features import EXPOSURE, FRAME_RATE, GAIN, Features
from capture.drivers.gentl import FAULTS, LOCK, brief
from capture.drivers.settings import CameraSettings
from capture.errors import CameraError
from capture.formats import FORMATS, pixel_format
from capture.frames import Event, Frame
from capture.pixels import payload_bytes

_BUFFERS = 12
_NAP_S, _LONG_NAP_S = 0.001, 0.01  # the binding holds the GIL while it waits, so we wait here instead
_PROBE_S = 0.3  # of silence, before asking whether the camera is still there
_FAILED_OPENS_TO_RESCAN = 3
_DAMAGED_TO_EXPLAIN = 5
_USB_MEMORY = Path("/sys/module/usbcore/parameters/usbfs_memory_mb")
_BANDWIDTH = (
    "Frames arrive incomplete, so the link is short of bandwidth. Give each camera its own port or network card, or "
    "lower the rate; for GigE, set GevSCPSPacketSize, GevSCPD or DeviceLinkThroughputLimit under `nodes`."
)


class GenICamCamera:
    def __init__(self, settings: CameraSettings) -> None:
        self.name = f"serial {settings.serial}" if settings.serial else "GenICam"
        self.exposure = Exposure()
        self._settings = settings
        self._acquirer: Any = None
        self._features: Features | None = None
        self._failed_opens = self._damaged = self._count = 0
        self._arrivals = deque([0.0, 0.0], maxlen=2)

    def open(self, trigger: Trigger, fps: float | None) -> list[str]:
        settings = self._settings
        with LOCK:
            self._failed_opens += 1
            rescan = self._failed_opens % (_FAILED_OPENS_TO_RESCAN + 1) == 0
            self._acquirer, device = gentl.acquire(
                gentl.find_producers(settings.producer), settings.serial, self.close, rescan=rescan
            )
            self.name = f"{device.model} {device.serial}".strip()
            try:
                warnings = self._start(trigger, fps, device.transport)
            except BaseException as error:
                self.close()
                if isinstance(error, FAULTS):
                    raise CameraError(
                        f"Camera {self.name} would not start ({brief(error)}). Replug it, or check its settings."
                    ) from None
                raise
            self._failed_opens = 0
            return warnings

    def _start(self, trigger: Trigger, fps: float | None, transport: str) -> list[str]:
        settings, acquirer = self._settings, self._acquirer
        features = self._features = Features(acquirer.remote_device.node_map)
        features.prefer("AcquisitionMode", "Continuous")
        for name, value in (
            ("PixelFormat", settings.pixel_format),
            ("Width", settings.width),
            ("Height", settings.height),
        ):
            if value is not None:
                features.write((name,), value)
        self._set_exposure(features, settings.exposure_us, settings.gain_db)
        self._set_trigger(features, trigger, fps)
        features.prefer("PtpEnable", True) or features.prefer("GevIEEE1588", True)
        for name, value in settings.nodes.items():
            features.write((features.spelled(name),), value)
        self._set_exposure(features, None, None)

        self._format = features.read("PixelFormat") or ""
        if self._format:
            pixel_format(self._format)
        gamma_on = features.read("GammaEnable", "GammaEnabled") is not False
        encoded = gamma_on and (
            abs((features.read("Gamma") or 1) - 1) > 0.2 or features.read("GammaSelector") == "sRGB"
        )
        self._linear = not encoded if settings.linear is None else settings.linear
        self._tick_hz = features.read("GevTimestampTickFrequency")
        if transport == "U3V" and _USB_MEMORY.exists():
            needed_mb, allowed_mb = (
                2 * _BUFFERS * (features.read("PayloadSize") or 0) >> 20,
                int(_USB_MEMORY.read_text()),
            )
            if 0 < allowed_mb < needed_mb:
                features.warnings.append(
                    f"Linux allows USB {allowed_mb} MB and the rig needs {needed_mb}. Write 1000 to {_USB_MEMORY}."
                )
        self._incomplete = _Counter()
        acquirer.add_callback(acquirer.Events.INCOMPLETE_BUFFER, self._incomplete)
        acquirer.num_buffers, acquirer.timeout_period_on_update_event_data_call = _BUFFERS, 0
        acquirer.start()
        self._heard, self._latch = time.monotonic(), (0.0, 0)
        warnings, features.warnings = features.warnings, []
        return warnings

    def _set_trigger(self, features: Features, trigger: Trigger, fps: float | None) -> None:
        """The camera remembers its last trigger, so every part is set at every start."""
        features.prefer("TriggerSelector", "FrameStart") or features.prefer("TriggerSelector", "AcquisitionStart")
        features.prefer("TriggerMode", "Off")
        paced = trigger in ("free", "leader") and fps is not None
        features.prefer("AcquisitionFrameRateEnable", paced) or features.prefer("AcquisitionFrameRateEnabled", paced)
        if paced:
            features.write(FRAME_RATE, fps)
        if trigger == "leader":
            features.write(("LineSelector",), self._settings.output_line)
            features.prefer("LineMode", "Output")
            features.write(("LineSource",), "ExposureActive")
        elif trigger != "free":
            if features.find("TriggerSource"):
                features.write(("TriggerSource",), "Software" if trigger == "software" else self._settings.trigger_line)
            features.prefer("TriggerActivation", "RisingEdge")
            features.write(("TriggerMode",), "On")

    def _set_exposure(self, features: Features, exposure_us: float | None, gain_db: float | None) -> None:
        exposure, gain = features.find(*EXPOSURE), features.find(*GAIN)
        if exposure_us is not None:
            features.prefer("ExposureAuto", "Off")
            features.write(EXPOSURE, exposure_us)
        if gain_db is not None:
            features.prefer("GainAuto", "Off")
            features.write(GAIN, gain_db)
            if gain == "GainRaw":
                features.warnings.append("its gain is in the maker's own units, and gain_db was written as such.")
        in_db = gain if gain != "GainRaw" else None
        self.exposure = Exposure(
            float(features.read(exposure)) if exposure else None,
            float(features.read(in_db)) if in_db else None,
            features.limits(exposure) if exposure else None,
            features.limits(in_db) if in_db else None,
        )

    def _connected(self) -> Features:
        if self._features is None:
            raise CameraError("it is not connected.")
        return self._features

    def expose(self, exposure_us: float | None, gain_db: float | None) -> list[str]:
        changes: dict[str, Any] = {"exposure_us": exposure_us, "gain_db": gain_db}
        with LOCK:  # a reconnection keeps the change
            self._settings = replace(
                self._settings, **{name: value for name, value in changes.items() if value is not None}
            )
            features = self._connected()
            try:
                self._set_exposure(features, exposure_us, gain_db)
            except FAULTS as error:
                raise CameraError(f"{brief(error)}.") from None
            warnings, features.warnings = features.warnings, []
            return warnings

    def trigger(self) -> None:
        with LOCK:
            try:
                self._connected().execute("TriggerSoftware")
            except FAULTS as error:
                raise CameraError(f"{brief(error)}.") from None

    def poll(self) -> Frame | Event | None:
        with LOCK:
            features = self._connected()
            try:
                item = self._fetch(features)
                if item is None and time.monotonic() - self._heard > _PROBE_S:
                    self._heard = time.monotonic()
                    features.probe()
            except FAULTS as error:
                raise CameraError(f"it was unplugged or lost power ({brief(error)}).") from None
        if isinstance(item, Frame):
            self._arrivals.append(time.monotonic())
        elif item is None:  # each poll takes the GIL from restoration, so they are rare until a frame is due
            early_s = 2 * self._arrivals[1] - self._arrivals[0] - time.monotonic()
            time.sleep(min(max(early_s * 0.7, _NAP_S), _LONG_NAP_S))
        return item

    def _fetch(self, features: Features) -> Frame | Event | None:
        if self._damaged == _DAMAGED_TO_EXPLAIN:
            self._damaged += 1
            return Event("warning", f"Camera {self.name}: {_BANDWIDTH}")
        fetched = self._acquirer.try_fetch(timeout=2e-5, is_raw=True)
        buffers = [buffer for buffer in (fetched if isinstance(fetched, list) else [fetched]) if buffer is not None]
        try:
            frame = self._copy(buffers[0], features) if buffers else None
        finally:
            for buffer in buffers:
                buffer.parent.queue_buffer(buffer)
        if frame is None and (buffers or self._incomplete.take()):
            self._damaged += 1
            return Event("lost")
        return frame

    def _copy(self, buffer: Any, features: Features) -> Frame | None:
        """None for a buffer that is too short for its picture."""
        arrival_ns, self._heard, self._count = time.monotonic_ns(), time.monotonic(), self._count + 1
        name = dict_by_ints.get(_info(buffer, "pixel_format"), self._format)
        form = pixel_format(name if name.lower() in FORMATS else self._format or name)
        width, height = (
            _info(buffer, "width") or features.read("Width"),
            _info(buffer, "height") or features.read("Height"),
        )
        padding, offset = _info(buffer, "padding_x") or 0, _info(buffer, "image_offset") or 0
        size = payload_bytes(form, width, height, padding)
        data = np.frombuffer(buffer.raw_buffer, np.uint8)[offset : offset + size].copy()
        if data.size < size:
            return None
        stamp_ns, frame_id = self._stamp_ns(buffer), _info(buffer, "frame_id")
        return Frame(
            data,
            form.name,
            width,
            height,
            linear=self._linear,
            padding_bytes=padding,
            frame_id=self._count if frame_id is None else frame_id,
            time_ns=self._exposure_end_ns(features, stamp_ns, arrival_ns) if stamp_ns else arrival_ns,
            device_time_ns=stamp_ns,
            exposure_us=self.exposure.exposure_us,
            gain_db=self.exposure.gain_db,
        )

    def _stamp_ns(self, buffer: Any) -> int | None:
        if nanoseconds := _info(buffer, "timestamp_ns"):
            return nanoseconds
        self._tick_hz = _info(buffer.parent.parent, "timestamp_frequency") or self._tick_hz
        ticks = _info(buffer, "timestamp")
        return ticks * 10**9 // self._tick_hz if ticks and self._tick_hz else None

    def _exposure_end_ns(self, features: Features, stamp_ns: int, arrival_ns: int) -> int:
        """A camera that can latch its clock tells its offset outright, which takes the transfer time out."""
        if time.monotonic() - self._latch[0] > 1:
            self._latch = (time.monotonic(), 0)
            with suppress(*FAULTS):
                if features.execute("TimestampLatch", "GevTimestampControlLatch"):
                    now_ns, ticks = time.monotonic_ns(), features.read("TimestampLatchValue", "GevTimestampValue") or 0
                    self._latch = (time.monotonic(), now_ns - ticks * 10**9 // (self._tick_hz or 10**9))
        end_ns = stamp_ns + self._latch[1] + round((self.exposure.exposure_us or 0) * 1000)
        return end_ns if self._latch[1] and 0 <= arrival_ns - end_ns < 10**9 else arrival_ns

    def close(self) -> None:
        with LOCK:
            acquirer, self._acquirer, self._features = self._acquirer, None, None
            if acquirer is not None:
                gentl.release(acquirer)


class _Counter(Callback):
    """A harvesters callback. `try_fetch` gives None for an incomplete buffer and for no buffer alike."""

    def __init__(self) -> None:
        self._count = 0

    def emit(self, context: Any = None) -> None:
        self._count += 1

    def take(self) -> bool:
        had, self._count = self._count > 0, max(self._count - 1, 0)
        return had


def _info(module: Any, name: str) -> Any:
    """Producers leave out whichever details they like."""
    try:
        return getattr(module, name)
    except (*FAULTS, AttributeError):
        return None
