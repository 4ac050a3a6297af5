"""Finds the cameras that are plugged in, and tells mono from colour by the pixel formats that they offer."""

from pathlib import Path
from typing import NamedTuple

from capture.drivers import opencv
from capture.drivers.genicam.library import require as require_genicam
from capture.drivers.realsense import library
from capture.drivers.ros2 import bus
from capture.drivers.ros2.camera import survey
from capture.drivers.ros2.topics import is_rectified
from capture.errors import CameraError, SourceError
from capture.formats import FORMATS, pixel_format
from capture.frames import ROLES

_DEPTHS = ("12p", "12Packed", "10p", "10Packed", "12", "10", "8")  # the most light for the least bandwidth first
_GREY = ("GREY", "Y16", "Y10", "Y12", "Y10P", "Y10B")
_SURVEY_S = 1.5  # to find ROS's topics, and again to see a frame of each
_NO_MONO_TOPIC = (
    "No ROS 2 topic holds a mono picture; those of 16UC1 or 32FC1 are taken for depth. Most drivers publish one only "
    "when asked: docs/ros2.md has their launch lines."
)


class Found(NamedTuple):
    description: str
    keys: dict[str, str]  # for its section of a rig file
    is_mono: bool | None = None  # None where it does not tell
    is_simulated: bool = False
    family: str = ""  # the same for cameras that are built into one device


class Trouble(str):
    """A reason that concerns a camera that is there. It is told even when enough others are found."""


def discover(producer: Path | None) -> tuple[list[Found], list[str]]:
    """The cameras, real ones first; and the reasons why there are not more."""
    local = opencv.list_devices()
    searches = _genicam_cameras(producer), _realsense_cameras(local), _usb_cameras(local), _ros_cameras()
    found = [camera for cameras, _ in searches for camera in cameras]
    return sorted(found, key=lambda camera: camera.is_simulated), [reason for _, own in searches for reason in own]


def _usb_cameras(local: list[tuple[str, str, list[str]]]) -> tuple[list[Found], list[str]]:
    """A RealSense's nodes are left to its SDK, since OpenCV would film its depth and its projector's dots."""
    found = []
    for device, name, formats in (own for own in local if "realsense" not in own[1].lower()):
        is_mono = True if any(form in _GREY for form in formats) else None  # mono ones may offer only MJPG and YUYV
        choices: list[str] = [form for form in (("Y16", "GREY") if is_mono else ("MJPG",)) if form in formats]
        found.append(Found(name, {"driver": "opencv", "device": device} | _format_key(choices), is_mono))
    reason = f"OpenCV finds no USB camera. Check its cable, and {opencv.permission()}."
    return found, [reason] * (not local)


def _realsense_cameras(local: list[tuple[str, str, list[str]]]) -> tuple[list[Found], list[str]]:
    found, reasons = list[Found](), list[str]()
    try:
        for device in library.list_devices():
            if reason := library.refusal(device, list(ROLES)):
                reasons.append(Trouble(reason))
                continue
            name, serial = library.info(device, "name") or "RealSense", library.info(device, "serial_number")
            keys = {"driver": "realsense"} | ({"serial": serial} if serial else {})
            found += [Found(name, keys, is_mono, family=f"realsense {serial}") for is_mono in (True, False)]
            reasons += [Trouble(f"The {name}: {library.USB_2}")] * library.is_on_usb_2(device)
    except RuntimeError as error:
        is_there = any("realsense" in name.lower() for _, name, _ in local)
        reasons.append(Trouble(f"A RealSense is plugged in. {error}") if is_there else str(error))
    return found, reasons or [library.NO_DEVICE] * (not found)


def _ros_cameras() -> tuple[list[Found], list[str]]:
    try:
        frames, place = survey(_SURVEY_S), bus.join().environment
    except (CameraError, SourceError) as error:
        return [], [str(error)]
    found = []
    for topic, frame in sorted(frames.items(), key=lambda item: (not is_rectified(item[0]), item[0])):
        is_mono = pixel_format(frame.pixel_format).layout == "mono" if frame else None
        name = f"ROS 2 topic {topic}" + (f", {frame.width}x{frame.height} {frame.pixel_format}" if frame else "")
        found.append(Found(name, {"driver": "ros2", "topic": topic}, is_mono, family=f"ros2 {topic.split('/')[1]}"))
    if found and all(camera.is_mono is False for camera in found):
        return found, [Trouble(_NO_MONO_TOPIC)]
    return found, [f"No ROS 2 node publishes pictures in {place}."] * (not found)


def _genicam_cameras(given: Path | None) -> tuple[list[Found], list[str]]:
    try:
        require_genicam()
    except CameraError as error:
        return [], [str(error)]
    from capture.drivers.genicam import producers

    found, reasons, paths = dict[str, Found](), list[str](), producers.find_producers(given)
    for path in paths:
        try:
            devices, troubles = producers.list_devices(path)
            reasons += troubles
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
    others = (camera for camera in pool if camera is not mono)
    return mono, min(
        others, key=lambda camera: (bool(camera.is_mono), camera.family != mono.family, monochrome(camera))
    )
