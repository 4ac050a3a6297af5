"""One RealSense, whose two sensors start, fail and stop together."""

import ctypes
import time
from contextlib import suppress
from pathlib import Path
from threading import Lock, Thread
from typing import Any

from capture.drivers.realsense import library
from capture.drivers.realsense.controls import Controls
from capture.drivers.realsense.facts import Shots
from capture.drivers.settings import CameraSettings
from capture.errors import CameraError, SourceError
from capture.frames import LABELS, Role
from capture.sharedclock import SharedClock

FIRST_FRAME_S, STALL_S, STOP_S, REBOOT_S, RETRY_S = 3.0, 1.5, 1.5, 10.0, 0.5
_QUEUED = 30  # frames that wait out a busy computer
_TRIES = 4  # the first often ends with "failed to set power state"


class Streams:
    """The sensors from one start to its stop."""

    def __init__(self, device: Any, settings: dict[Role, CameraSettings], fps: float | None) -> None:
        self.device, self.is_recording, self.is_over = device, device.is_playback(), False
        self.modes = library.choose_modes(device, settings, fps)
        self.queues = {role: library.sdk().frame_queue(_QUEUED, True) for role in settings}
        self.clock, self.shots, self.controls = SharedClock(), Shots(), dict[Role, Controls]()
        self.roles, self.heard_s = set(settings), dict.fromkeys(settings, time.perf_counter())
        self.warnings: dict[Role, list[str]] = {role: [] for role in settings}
        self._opened: list[Any] = []

    def start(self, settings: dict[Role, CameraSettings], before: dict[Role, dict[str, float]]) -> None:
        """Colour starts first, or the infrared frames can be corrupt."""
        if self.is_recording:  # or it would begin with the first sensor, and drop what is slow to be read
            self.device.as_playback().set_real_time(False)
            self.device.as_playback().pause()
        for role in sorted(settings):
            sensor, profile = self.modes[role]
            if not self.is_recording:
                self.controls[role] = controls = Controls(sensor, role, before[role])
                self.warnings[role] += controls.prepare()
                self.warnings[role] += controls.expose(settings[role].exposure_us, settings[role].gain_db)
            sensor.open(profile)
            self._opened.append(sensor)
            sensor.start(queue=self.queues[role])  # unnamed, it would be taken for a callback, which holds the GIL
        if self.is_recording:
            self.device.as_playback().resume()

    def await_frames(self) -> bool:
        deadline = time.perf_counter() + FIRST_FRAME_S
        while not (is_streaming := all(queue.size() for queue in self.queues.values())):
            if time.perf_counter() > deadline:
                break
            time.sleep(0.005)
        self.heard_s = dict.fromkeys(self.queues, time.perf_counter())
        return is_streaming

    def stop(self) -> bool:
        """Returns whether the SDK let go. It can hang after a stall, and crash on a camera that has been unplugged."""
        self.is_over = True
        stopping = Thread(target=self._stop, name="duolux-camera", daemon=True)
        if is_there := self.is_recording or self.device.is_connected():
            stopping.start()
            deadline = time.perf_counter() + STOP_S
            while stopping.is_alive() and time.perf_counter() < deadline:
                self._drain()  # a recording waits for room in them
                stopping.join(0.01)
        self._drain()
        if is_there and not stopping.is_alive():
            return True
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(self))  # so that nothing releases it, not even Python's exit
        return False

    def _drain(self) -> None:
        for queue in self.queues.values():
            while queue.poll_for_frame():
                pass

    def _stop(self) -> None:
        for sensor in reversed(self._opened):
            for step in (sensor.stop, sensor.close):
                with suppress(RuntimeError):
                    step()
        for controls in self.controls.values():
            controls.restore()


class Body:
    """What the one or two cameras of a rig that name one RealSense share."""

    def __init__(self) -> None:
        self.settings: dict[Role, CameraSettings] = {}
        self._before: dict[Role, dict[str, float]] = {role: {} for role in LABELS}
        self._streams: Streams | None = None
        self._serial: str | None = None  # once found, no other camera takes its place
        self._lock, self._is_stuck = Lock(), False

    def join(self, fps: float | None) -> Streams:
        with self._lock:
            if self._streams is None:
                streams = self._start(fps)
                if not streams.is_recording and not streams.await_frames():  # as after an unclean exit
                    streams.stop()
                    self._is_stuck = True
                    (streams := self._start(fps)).await_frames()
                self._streams = streams
            return self._streams

    def leave(self, streams: Streams, role: Role) -> None:
        """Stops both sensors, so that the other camera joins anew. A recording plays on until both have left."""
        with self._lock:
            streams.roles.discard(role)
            if streams is self._streams and not (streams.is_recording and streams.roles):
                self._streams, has_stalled = None, time.perf_counter() - min(streams.heard_s.values()) > STALL_S
                is_free = streams.stop()
                self._is_stuck = (
                    not streams.is_recording and streams.device.is_connected() and (has_stalled or not is_free)
                )

    def _start(self, fps: float | None) -> Streams:
        tries, deadline, trouble = 0, 0.0, ""
        while tries < _TRIES or time.perf_counter() < deadline:
            time.sleep(RETRY_S * bool(tries))
            tries, streams = tries + 1, None
            try:
                device = self._find()
                if self._is_stuck and self._reset(device):
                    deadline = time.perf_counter() + REBOOT_S
                    time.sleep(2 * RETRY_S)  # until it has left the bus
                    continue
                streams = Streams(device, self.settings, fps)
                streams.start(self.settings, self._before)
                return streams
            except SourceError:  # one that is starting up is listed before its colour sensor is there
                if tries >= _TRIES and time.perf_counter() > deadline:
                    raise
            except RuntimeError as error:
                if streams:
                    streams.stop()
                elif isinstance(error, CameraError) and time.perf_counter() > deadline:
                    raise
                trouble = str(error).strip().rstrip(".")
        raise CameraError(
            f"The RealSense would not start ({trouble}). Close programs that use it, replug it into a USB 3 port, "
            "and on Linux install the SDK's udev rules."
        )

    def _find(self) -> Any:
        roles, own = list(self.settings), self.settings.values()
        if path := next((settings.device for settings in own if settings.device), None):
            return library.load_recording(Path(path), roles)
        device = library.find_device(
            next((settings.serial for settings in own if settings.serial), self._serial), roles
        )
        self._serial = library.info(device, "serial_number") or None
        return device

    def _reset(self, device: Any) -> bool:
        self._is_stuck = False
        try:
            device.hardware_reset()
        except RuntimeError:
            return False
        return True
