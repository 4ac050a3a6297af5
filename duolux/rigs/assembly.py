"""Builds the cameras that a rig file describes."""

from dataclasses import dataclass, field
from pathlib import Path

from capture.camera import Camera
from capture.drivers.genicam.library import require as require_genicam
from capture.drivers.realsense.body import Body
from capture.drivers.settings import CameraSettings
from capture.frames import Role
from capture.rig import Rig, Sync
from capture.sharedclock import SharedClock
from duolux.rigs.rigfile import CameraConfig, RigConfig, beside

_UNMEASURED = (
    "The cameras are taken to be equally late. If they are not, pairs are false: run `duolux check --fix` once."
)


@dataclass
class _Common:
    """What a rig's two cameras share, if they are of one driver."""

    body: Body | None  # unless they name two RealSense cameras
    calm: bool  # the simulated scene, where only visitors move
    clock: SharedClock | None  # unless each topic is to have its own
    start: list[int] = field(default_factory=list)


def build_rig(config: RigConfig, path: Path, *, tidy: bool = False) -> Rig:
    """`path` is the rig file's. The cameras open when the rig is read; `tidy` ones get their settings back after."""
    names = {(own.serial, own.device) for own in (config.mono, config.color)} - {(None, None)}
    latency_ms: dict[Role, float] = {"mono": config.mono.latency_ms, "color": config.color.latency_ms}
    clock = SharedClock(latency_ms) if config.sync.clocks == "shared" else None
    common = _Common(body=Body() if len(names) < 2 else None, calm=config.record.when == "change", clock=clock)
    mono, color = _camera("mono", config.mono, path, common, tidy), _camera("color", config.color, path, common, tidy)
    notices = [_UNMEASURED] * config.lacks_latency
    return Rig(mono, color, Sync(**config.sync.model_dump(exclude={"clocks"})), latency_ms=latency_ms, notices=notices)


def _camera(role: Role, config: CameraConfig, path: Path, common: _Common, tidy: bool) -> Camera:
    values = config.model_dump(exclude={"driver", "latency_ms"})
    if config.producer:
        values["producer"] = beside(path, config.producer)
    if config.device and not config.device.isdigit() and "://" not in config.device:
        values["device"] = str(beside(path, config.device))
    settings = CameraSettings(**values, tidy=tidy)
    if config.driver == "genicam":
        require_genicam()
        from capture.drivers.genicam.camera import GenICamCamera

        return GenICamCamera(settings)
    if config.driver == "realsense":
        from capture.drivers.realsense.camera import RealSenseCamera

        return RealSenseCamera(role, settings, common.body or Body())
    if config.driver == "ros2":
        from capture.drivers.ros2.camera import TopicCamera

        return TopicCamera(role, settings, common.clock or SharedClock())
    if config.is_remote:
        from capture.drivers.network.camera import NetworkCamera

        return NetworkCamera(settings)
    if config.driver == "opencv":
        from capture.drivers.opencv import OpenCVCamera

        return OpenCVCamera(settings)
    if config.driver == "files":
        from capture.drivers.files import FolderCamera

        return FolderCamera(role, settings, common.start)
    from capture.drivers.simulated import SimulatedCamera

    return SimulatedCamera(role, settings, calm=common.calm)
