"""What OpenCV does not tell of a Linux camera: what kind of device it is, its formats, its size and its controls."""

import os
import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import NamedTuple

DEVICES = Path("/dev")
EXPOSURE, EXPOSURE_AUTO, GAIN = 0x009A0902, 0x009A0901, 0x00980913  # controls
_QUERYCAP, _ENUM_FMT, _QUERYCTRL, _G_CTRL, _S_CTRL = 0x80685600, 0xC0405602, 0xC0445624, 0xC008561B, 0xC008561C
_UNION = struct.calcsize("P")  # where a format's fields begin
_FORMAT_BYTES = _UNION + 200
_G_FMT, _S_FMT = (0xC0005600 | _FORMAT_BYTES << 16 | number for number in (4, 5))
_CAPTURE, _CONVERTS, _HAS_DEVICE_CAPS = 1, 0xC000, 0x80000000  # capabilities
_NO_CAMERA = re.compile(r"codec|[-_]isp|pispbe|rpivid|hevc", re.IGNORECASE)  # a Raspberry Pi has a dozen of these


class Description(NamedTuple):
    name: str
    formats: list[str]
    size: tuple[int, int] | None  # the present one, before OpenCV changes it to 640x480
    exposure_range_us: tuple[float, float] | None


@contextmanager
def _opened(device: str) -> Iterator[int]:
    file = os.open(DEVICES / f"video{device}" if device.isdigit() else device, os.O_RDWR | os.O_NONBLOCK)
    try:
        yield file
    finally:
        os.close(file)


def _ask(file: int, request: int, *fields: int) -> bytes | None:
    import fcntl

    buffer = bytearray(struct.pack(f"{len(fields)}i", *fields).ljust(request >> 16 & 0x3FFF, b"\0"))
    with suppress(OSError):
        fcntl.ioctl(file, request, buffer)
        return bytes(buffer)
    return None


def describe(device: str) -> Description | None:
    """None for what is no camera, or cannot be opened."""
    with suppress(OSError), _opened(device) as file:
        if not (answer := _ask(file, _QUERYCAP)):
            return None
        driver, card, whole, own = struct.unpack_from("16s32s32x4xII", answer)
        can, name = own if whole & _HAS_DEVICE_CAPS else whole, card.partition(b"\0")[0].decode(errors="replace")
        if not can & _CAPTURE or can & _CONVERTS or _NO_CAMERA.search(f"{driver.decode(errors='replace')} {name}"):
            return None
        formats = []
        for index in count():
            if index > 64 or not (answer := _ask(file, _ENUM_FMT, index, _CAPTURE)):
                break
            formats.append(answer[44:48].decode(errors="replace").strip())
        size = (answer := _ask(file, _G_FMT, _CAPTURE)) and struct.unpack_from("II", answer, _UNION)
        limits = (answer := _ask(file, _QUERYCTRL, EXPOSURE)) and struct.unpack_from("ii", answer, 40)
        return Description(name, formats, size or None, (100.0 * limits[0], 100.0 * limits[1]) if limits else None)
    return None


def list_cameras() -> list[tuple[str, Description]]:
    """By the path that outlasts a reboot, where there is one."""
    stable = {path.resolve(): path for folder in ("by-path", "by-id") for path in (DEVICES / "v4l" / folder).glob("*")}
    nodes = sorted(DEVICES.glob("video*"), key=lambda node: (len(node.name), node.name))
    return [(str(stable.get(node, node)), found) for node in nodes if (found := describe(str(node)))]


class State:
    """A camera's format and exposure controls as they are now, to be put back later."""

    def __init__(self, device: str) -> None:
        self._device, self._writes = device, list[tuple[int, bytes | None]]()
        with suppress(OSError), _opened(device) as file:
            self._writes = [(_S_CTRL, _ask(file, _G_CTRL, control)) for control in (EXPOSURE, GAIN, EXPOSURE_AUTO)]
            self._writes.append((_S_FMT, _ask(file, _G_FMT, _CAPTURE)))

    def restore(self) -> None:
        with suppress(OSError), _opened(self._device) as file:
            for request, data in self._writes:
                if data:
                    _ask(file, request, *struct.unpack(f"{len(data) // 4}i", data))
