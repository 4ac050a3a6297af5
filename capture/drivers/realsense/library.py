"""Loads the SDK, and finds its cameras and their streams."""

from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from capture.drivers.realsense.facts import FORMATS, unsuited
from capture.drivers.settings import CameraSettings
from capture.errors import CameraError, SourceError
from capture.extras import load_extra
from capture.frames import LABELS, Role

NO_DEVICE = "No RealSense is plugged in. Check its cable, and on Linux the SDK's udev rules."
_SETTINGS = '{"dds": {"enabled": false}}'  # so that it does not search the network
USB_2 = "it is on USB 2, which allows only small or slow streams. Use a USB 3 port and cable."
_USUAL_SIZE, _USUAL_FPS = (1280, 720), 30


class Mode(NamedTuple):
    sensor: Any
    profile: Any

    @property
    def size(self) -> tuple[int, int]:
        return self.profile.width(), self.profile.height()


def sdk() -> Any:
    return load_extra("pyrealsense2", "realsense", "RealSense cameras")


@cache
def context() -> Any:
    """One for the process, since it follows what is plugged in."""
    return sdk().context(_SETTINGS)


def info(device: Any, key: str) -> str:
    name = getattr(sdk().camera_info, key)
    return device.get_info(name) if device.supports(name) else ""


def is_on_usb_2(device: Any) -> bool:
    return info(device, "usb_type_descriptor").startswith("2")


def modes(device: Any, role: Role) -> list[Mode]:
    """Sensors are told apart by their streams. Infrared 1 is the one that the colour camera is calibrated against."""
    stream = sdk().stream.infrared if role == "mono" else sdk().stream.color
    return [
        Mode(sensor, profile.as_video_stream_profile())
        for sensor in device.query_sensors()
        for profile in sensor.get_stream_profiles()
        if profile.stream_type() == stream and profile.stream_index() < 2 and profile.format().name in FORMATS[role]
    ]


def refusal(device: Any, roles: list[Role]) -> str:
    """Why it cannot be these cameras of a rig, or nothing."""
    name = info(device, "name") or "RealSense"
    if "mono" in roles and (reason := unsuited(name)):
        return reason
    for role in roles:
        if not modes(device, role):
            stream = "Infrared 1" if role == "mono" else LABELS[role]
            return (
                f"The {name} offers no {stream} stream. Use a D435 or D435i on USB 3, or a recording of both streams."
            )
    return ""


def list_devices() -> list[Any]:
    """One that another program holds, or that is still starting, cannot be listed. It hides no other."""
    offered, devices, trouble = context().query_devices(), [], None
    for index in range(len(offered)):
        try:
            devices.append(offered[index])
        except RuntimeError as error:
            trouble = error
    if trouble and not devices:
        raise RuntimeError(f"The RealSense does not answer: {str(trouble).strip().rstrip('.')}.")
    return devices


def find_device(serial: str | None, roles: list[Role]) -> Any:
    devices = list_devices()
    listed = ", ".join(sorted(info(device, "serial_number") for device in devices))
    if not (named := [device for device in devices if serial in (None, info(device, "serial_number"))]):
        if devices:
            raise CameraError(f"No RealSense has the serial {serial}. These are plugged in: {listed}.")
        raise CameraError(NO_DEVICE)
    if not (suited := [device for device in named if not refusal(device, roles)]):
        raise SourceError(refusal(named[0], roles))
    if len(suited) > 1:
        raise SourceError(f"Several RealSense cameras are plugged in. Choose a serial: {listed}.")
    return suited[0]


def load_recording(path: Path, roles: list[Role]) -> Any:
    if not path.is_file():
        raise SourceError(f"There is no recording {path}. Check `device`, or remove it to use a camera.")
    try:
        device = sdk().context(_SETTINGS).load_device(str(path))
    except RuntimeError as error:
        raise SourceError(
            f"The RealSense SDK cannot play {path} ({str(error).strip().rstrip('.')}). Try `duolux replay` on it."
        ) from None
    if reason := refusal(device, roles):
        raise SourceError(reason)
    return device


def choose_modes(device: Any, settings: dict[Role, CameraSettings], fps: float | None) -> dict[Role, Mode]:
    """The size and format asked for where they are offered; then one rate for both; then the usual size."""
    offered = {}
    for role, own in settings.items():
        found = modes(device, role)
        found = [mode for mode in found if mode.profile.format().name == (own.pixel_format or "").lower()] or found
        found = [
            mode for mode in found if mode.size == (own.width or mode.size[0], own.height or mode.size[1])
        ] or found
        offered[role] = found
    common = set.intersection(*({mode.profile.fps() for mode in found} for found in offered.values()))

    def misfit(role: Role, mode: Mode) -> tuple:
        rate, form = mode.profile.fps(), mode.profile.format().name
        apart = sum(abs(side - usual) for side, usual in zip(mode.size, _USUAL_SIZE, strict=True))
        return rate not in common, abs(rate - (fps or _USUAL_FPS)), rate, FORMATS[role].index(form), apart

    return {role: min(found, key=lambda mode: misfit(role, mode)) for role, found in offered.items()}
