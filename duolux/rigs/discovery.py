"""Finds the cameras that are plugged in, and tells mono from colour by the pixel formats that they offer."""

from pathlib import Path
from typing import NamedTuple

from capture.drivers import opencv
from capture.errors import SourceError
from capture.formats import FORMATS
from duolux.rigs.assembly import NO_GENICAM

_DEPTHS = ("12p", "12Packed", "10p", "10Packed", "12", "10", "8")  # the most light for the least bandwidth first
_GREY = ("GREY", "Y16", "Y10", "Y12", "Y10P", "Y10B")


class Found(NamedTuple):
    description: str
    keys: dict[str, str]  # for its section of a rig file
    is_mono: bool | None = None  # None where it does not tell
    is_simulated: bool = False


def discover(producer: Path | None) -> tuple[list[Found], list[str]]:
    """The cameras, real ones first; and the reasons why there are not more."""
    found, reasons = _genicam_cameras(producer)
    for device, name, formats in (local := opencv.list_devices()):
        is_mono = True if any(form in _GREY for form in formats) else None  # mono ones may offer only MJPG and YUYV
        choices: list[str] = [form for form in (("Y16", "GREY") if is_mono else ("MJPG",)) if form in formats]
        keys = {"driver": "opencv", "device": device} | _format_key(choices)
        found.append(Found(name, keys, is_mono))
    if not local:
        reasons.append("OpenCV finds no USB camera. Check its cable, and on Linux that you are in the group `video`.")
    return sorted(found, key=lambda camera: camera.is_simulated), reasons


def _genicam_cameras(given: Path | None) -> tuple[list[Found], list[str]]:
    try:
        from capture.drivers.genicam import producers
    except ImportError:
        return [], [NO_GENICAM]
    found, reasons, paths = dict[str, Found](), list[str](), producers.find_producers(given)
    for path in paths:
        try:
            devices = producers.list_devices(path)
        except SourceError as error:
            reasons.append(str(error))
            continue
        for device, formats in devices:
            # A colour camera offers Mono8 too, and may well start in it.
            is_mono = not any(form.startswith(("Bayer", "RGB", "BGR", "YUV", "YCbCr")) for form in formats)
            keys = {"driver": "genicam", "producer": str(path), "serial": device.serial}
            keys |= _format_key(_best_formats(formats, is_mono))
            name, is_simulated = f"{device.vendor} {device.model}".strip(), device.is_simulated
            if device.serial not in found or (formats and found[device.serial].is_mono is None):
                found[device.serial] = Found(name, keys, is_mono if formats else None, is_simulated)
    if not found:
        reasons.append(producers.NO_DEVICE if paths else producers.NO_PRODUCER)
    return list(found.values()), reasons


def _format_key(choices: list[str]) -> dict[str, str]:
    return {"pixel_format": choices[0]} if choices else {}


def _best_formats(offered: list[str], is_mono: bool) -> list[str]:
    raw = [form for depth in _DEPTHS for form in offered if form[4 if is_mono else 7 :] == depth]
    raw = [form for form in raw if form.startswith("Mono" if is_mono else "Bayer")]
    return raw + [form for form in offered if form.lower() in FORMATS and form.startswith("Mono") == is_mono]


def choose_pair(found: list[Found]) -> tuple[Found, Found]:
    """Mono and colour, of at least two."""
    real = [camera for camera in found if not camera.is_simulated]
    pool = real if len(real) > 1 else found

    def monochrome(camera: Found) -> float:
        return 0.5 + 0.1 * ("mono" in camera.description.lower()) if camera.is_mono is None else camera.is_mono

    mono = max(pool, key=monochrome)
    return mono, min((camera for camera in pool if camera is not mono), key=monochrome)
