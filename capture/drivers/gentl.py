"""The GenTL producers and their devices. A process can load a producer only once, so all cameras share this."""

import logging
import os
import signal
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from genicam import genapi, gentl
from harvesters.core import Harvester

from capture.errors import CameraError, SourceError

FAULTS = (gentl.GenericException, genapi.GenericException)  # unrelated classes, and a node can raise either
LOCK = threading.RLock()  # harvesters has none of its own, and a node used after its camera closed crashes
NO_PRODUCER = (
    "No GenTL producer (.cti) was found. Install your camera maker's SDK, which sets GENICAM_GENTL64_PATH, "
    "or give the file as `producer` and leave it in its own folder."
)
NO_DEVICE = (
    "The GenTL producer sees no camera. Check power and cable, close other camera programs, use the camera maker's "
    "own producer, and for GigE put the camera in the computer's subnet."
)

logging.getLogger("harvesters").addHandler(logging.NullHandler())


class Device(NamedTuple):
    serial: str
    vendor: str
    model: str
    transport: str


def find_producers(given: Path | None = None) -> list[Path]:
    if given is None:
        folders = os.environ.get("GENICAM_GENTL64_PATH", "").split(os.pathsep)
        files = (path for folder in folders if os.path.isdir(folder) for path in Path(folder).iterdir())
        return sorted({path.resolve() for path in files if path.suffix.lower() == ".cti"})
    if not given.is_file():
        raise SourceError(f"The GenTL producer {given} does not exist. Give the .cti file of your camera maker's SDK.")
    return [given.resolve()]


class _Session:
    def __init__(self, producer: Path) -> None:
        self.harvester = Harvester()
        try:
            self.harvester.add_file(str(producer), check_existence=True, check_validity=True)
        except OSError as error:
            raise SourceError(f"The GenTL producer {producer} does not load ({error}). Reinstall its SDK.") from error
        self.harvester.update()
        self.users: dict[Any, Callable[[], None]] = {}  # each open acquirer, and how to make its owner let go

    def devices(self) -> list[Device]:
        keys = ("serial_number", "vendor", "model", "tl_type")
        return [
            Device(*(str(info.property_dict.get(key) or "") for key in keys))
            for info in self.harvester.device_info_list
        ]


_sessions: dict[Path, _Session] = {}


def _session(producer: Path) -> _Session:
    if producer not in _sessions:
        _sessions[producer] = _Session(producer)
    return _sessions[producer]


def _drop_idle_sessions() -> None:
    for producer in [producer for producer, session in _sessions.items() if not session.users]:
        with suppress(*FAULTS):
            _sessions.pop(producer).harvester.reset()


def list_devices(producer: Path) -> list[Device]:
    with LOCK:
        try:
            return _session(producer).devices()
        finally:
            _drop_idle_sessions()


def acquire(
    producers: Sequence[Path], serial: str | None, let_go: Callable[[], None], *, rescan: bool
) -> tuple[Any, Device]:
    """Open a device. A `rescan` finds a replugged camera on any producer, but closes the other camera for a moment."""
    if not producers:
        raise CameraError(NO_PRODUCER)
    with LOCK:
        if rescan:
            for close in [
                close for producer in producers if producer in _sessions for close in _sessions[producer].users.values()
            ]:
                close()
        try:
            found = [
                (session, index, device)
                for session in map(_session, producers)
                for index, device in enumerate(session.devices())
            ]
            wanted = [entry for entry in found if serial in (None, entry[2].serial)]
            serials = ", ".join(device.serial for *_, device in found)
            if not found:
                raise CameraError(NO_DEVICE)
            if not wanted or len({device.serial for *_, device in wanted}) > 1:
                problem = f"There is no camera with the serial {serial}" if serial else "There are several cameras"
                raise SourceError(f"{problem}. Set `serial` to one of: {serials}.")
            session, index, device = wanted[0]
            acquirer = _create(session.harvester, index, device)
            session.users[acquirer] = let_go
            return acquirer, device
        finally:
            _drop_idle_sessions()


def _create(harvester: Harvester, index: int, device: Device) -> Any:
    handler = signal.getsignal(signal.SIGINT)  # harvesters puts its own in, which swallows Ctrl-C
    try:
        return harvester.create(index)
    except FAULTS as error:
        raise CameraError(
            f"Cannot open camera {device.serial} ({brief(error)}). Close other programs that use it, or replug it."
        ) from None
    finally:
        if threading.current_thread() is threading.main_thread() and handler is not None:
            signal.signal(signal.SIGINT, handler)


def release(acquirer: Any) -> None:
    with LOCK:
        for _ in range(3):  # after an unplug the first try fails, and a later one frees the device
            with suppress(*FAULTS, AttributeError):
                acquirer.destroy()
                break
        for session in _sessions.values():
            session.users.pop(acquirer, None)
            with suppress(ValueError):
                session.harvester._ias.remove(acquirer)  # or every reconnection would leave one behind
        _drop_idle_sessions()


def brief(error: Exception) -> str:
    return " ".join(str(error).split())[:160].split(" : ")[0].rstrip(".") or type(error).__name__
