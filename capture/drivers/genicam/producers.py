"""The GenTL producers and their devices. A process can load a producer only once, so all cameras share this."""

import os
import re
import signal
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from harvesters.core import Harvester

from capture.drivers.genicam.binding import FAULTS, GARBLED, brief
from capture.drivers.genicam.features import Features
from capture.errors import CameraError, SourceError

LOCK = threading.RLock()  # harvesters has none of its own, and a node used after its camera closed crashes
NO_PRODUCER = (
    "No GenTL producer (.cti) was found. Install your camera maker's SDK, which sets GENICAM_GENTL64_PATH, "
    "or give the file as `producer` and leave it in its own folder."
)
NO_DEVICE = (
    "The GenTL producer sees no camera. Check power and cable, close other camera programs, use the camera maker's "
    "own producer, and for GigE put the camera in the computer's subnet."
)
_SIMULATOR = re.compile("simulat|emulat", re.IGNORECASE)  # Vimba X and pylon bring one


class Device(NamedTuple):
    serial: str
    vendor: str
    model: str
    transport: str

    @property
    def is_simulated(self) -> bool:
        return bool(_SIMULATOR.search(f"{self.vendor} {self.model}"))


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
            self.harvester.update()
            trouble = None if self.harvester._systems else "it is no producer, or another program holds it"
        except (OSError, *FAULTS) as error:
            trouble = brief(error)
        if trouble:
            raise SourceError(f"The GenTL producer {producer} does not load ({trouble}). Reinstall its SDK.")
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
    if not _sessions:
        GARBLED.clear()


def list_devices(producer: Path) -> list[tuple[Device, list[str]]]:
    """Each with the pixel formats that it offers. One that is in use tells none."""
    with LOCK:
        try:
            session = _session(producer)
            return [(device, _formats(session, index, device)) for index, device in enumerate(session.devices())]
        finally:
            _drop_idle_sessions()


def _formats(session: _Session, index: int, device: Device) -> list[str]:
    with suppress(CameraError, *FAULTS):
        acquirer = _create(session.harvester, index, device)
        try:
            return Features(acquirer.remote_device.node_map).entries("PixelFormat")
        finally:
            _destroy(acquirer)
    return []


def acquire(
    given: Path | None, serial: str | None, let_go: Callable[[], None], *, rescan: bool
) -> tuple[Any, Device, list[str]]:
    """Open a device, and tell of producers that were passed over.

    A `rescan` finds a replugged camera on any producer, but closes the other camera for a moment.
    """
    if not (producers := find_producers(given)):
        raise CameraError(NO_PRODUCER)
    with LOCK:
        sessions = [_sessions[producer] for producer in producers if rescan and producer in _sessions]
        for close in [close for session in sessions for close in session.users.values()]:
            close()
        try:
            found, failures = list[tuple[_Session, int, Device]](), dict[Path, SourceError]()
            for producer in producers:
                try:
                    found += [(_session(producer), *own) for own in enumerate(_session(producer).devices())]
                except SourceError as error:
                    failures[producer] = error
            if len(failures) == len(producers):
                raise failures[producers[0]]
            *others, (session, index, device) = _choose(found, serial)[::-1]
            habits = [f"the producer {path.name} does not load, and is passed over" for path in failures]
            while True:  # several producers may offer one camera, and only one be able to open it
                try:
                    acquirer = _create(session.harvester, index, device)
                    session.users[acquirer] = let_go
                    return acquirer, device, habits
                except CameraError:
                    if not others:
                        raise
                    session, index, device = others.pop()
        finally:
            _drop_idle_sessions()


def _choose(found: list[tuple[_Session, int, Device]], serial: str | None) -> list[tuple[_Session, int, Device]]:
    if not found:
        raise CameraError(NO_DEVICE)
    real = [entry for entry in found if not entry[2].is_simulated] or found
    wanted = [entry for entry in found if entry[2].serial == serial] if serial else real
    if len({device.serial for *_, device in wanted}) != 1:
        problem = f"There is no camera with the serial {serial}" if serial else "There are several cameras"
        raise SourceError(
            f"{problem}. Set `serial` to one of: {', '.join(dict.fromkeys(own[2].serial for own in found))}."
        )
    return wanted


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


def _destroy(acquirer: Any) -> None:
    for _ in range(3):  # after an unplug the first try fails, and a later one frees the device
        with suppress(*FAULTS, AttributeError):
            acquirer.destroy()
            break
    for session in _sessions.values():
        session.users.pop(acquirer, None)
        with suppress(ValueError):
            session.harvester._ias.remove(acquirer)  # or every reconnection would leave one behind


def release(acquirer: Any) -> None:
    with LOCK:
        _destroy(acquirer)
        _drop_idle_sessions()
