"""Finds the cameras that are plugged in."""

from pathlib import Path
from typing import NamedTuple

from capture.drivers import opencv
from capture.errors import SourceError
from duolux.rigs import NO_GENICAM


class Found(NamedTuple):
    description: str
    keys: dict[str, str]  # for its section of a rig file


def discover(producer: Path | None) -> tuple[list[Found], list[str]]:
    """The cameras, and the reasons why there are not more."""
    found, reasons = list[Found](), list[str]()
    try:
        from capture.drivers import gentl
    except ImportError:
        reasons.append(NO_GENICAM)
    else:
        producers = gentl.find_producers(producer)
        for path in producers:
            try:
                devices = gentl.list_devices(path)
            except SourceError as error:
                reasons.append(str(error))
                continue
            for device in devices:
                keys = {"driver": "genicam", "producer": str(path), "serial": device.serial}
                if all(other.keys["serial"] != device.serial for other in found):
                    found.append(Found(f"{device.vendor} {device.model}".strip(), keys))
        if not found:
            reasons.append(gentl.NO_DEVICE if producers else gentl.NO_PRODUCER)
    local = [Found(name, {"driver": "opencv", "device": device}) for device, name in opencv.list_devices()]
    if not local:
        reasons.append("OpenCV finds no USB camera. Check its cable, and on Linux that you are in the group `video`.")
    return found + local, reasons
