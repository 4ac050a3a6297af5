"""The rig file: its keys, and how it is read and changed."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from capture.drivers.realsense.facts import FORMATS as REALSENSE_FORMATS
from capture.drivers.ros2.topics import SPELLING, full_name
from capture.errors import SourceError
from capture.formats import FORMATS
from capture.recording.format import Compression
from capture.text import read_text
from duolux.rigs.hours import SunTime, parse_time
from duolux.storage.guard import whole_file
from duolux.storage.yamltext import compose, key_name, parse, swap_sections, with_values
from pipeline.limits import MOST_SIDE
from pipeline.options import Direction, Preset, View

RIG_VERSION = 1
MOST_LATENCY_MS = 10_000
MOST_NAME = 100
_JOINERS = dict.fromkeys((0x200C, 0x200D))  # unseen, but part of Persian and Indic words
OPENCV_FORMATS = ("MJPG", "YUYV", "GREY", "Y16")

Word = BeforeValidator(lambda value: key_name(value) if isinstance(value, str) else value)
Positive = Annotated[float, Field(gt=0)]
Triple = tuple[Positive, Positive, Positive]
Row = tuple[float, float, float]
Share = Annotated[float, Field(ge=0, lt=1)]

_DRIVER_KEYS = {
    "genicam": {
        "producer",
        "serial",
        "trigger_line",
        "output_line",
        "trigger_edge",
        "nodes",
        "pixel_format",
        "width",
        "height",
        "exposure_us",
        "gain_db",
        "linear",
    },
    "opencv": {"device", "pixel_format", "width", "height", "exposure_us", "gain_db", "linear"},
    "realsense": {"serial", "device", "pixel_format", "width", "height", "exposure_us", "gain_db", "linear"},
    "ros2": {"topic", "linear"},
    "files": {"device", "linear"},
    "simulated": {"exposure_us", "gain_db"},
}


def _topic(text: str) -> str:
    try:
        return full_name(text)
    except SourceError:
        raise ValueError(f"it should be a ROS topic: {SPELLING}") from None


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class CameraConfig(Section):
    driver: Annotated[Literal["genicam", "opencv", "realsense", "ros2", "files", "simulated"], Word]
    producer: str | None = None
    serial: str | None = None
    device: str | None = None
    topic: Annotated[str, AfterValidator(_topic)] | None = None
    pixel_format: str | None = None
    width: Annotated[int, Field(gt=0, le=MOST_SIDE)] | None = None
    height: Annotated[int, Field(gt=0, le=MOST_SIDE)] | None = None
    exposure_us: Annotated[float, Field(gt=0, le=1e9)] | None = None
    gain_db: Annotated[float, Field(ge=-100, le=10_000)] | None = None
    linear: bool | None = None
    latency_ms: Annotated[float, Field(ge=0, le=MOST_LATENCY_MS)] = 0
    trigger_line: str | None = None
    output_line: str | None = None
    trigger_edge: Annotated[Literal["rising", "falling"], Word] | None = None
    nodes: dict[str, str] = {}

    @property
    def is_remote(self) -> bool:
        return self.driver == "opencv" and "://" in (self.device or "")

    @model_validator(mode="after")
    def _suits_driver(self) -> Self:
        if foreign := sorted(self.model_fields_set - _DRIVER_KEYS[self.driver] - {"driver", "latency_ms"}):
            raise ValueError(f"the {self.driver} driver has no {foreign[0]}; remove it")
        if self.driver in ("opencv", "files") and self.device is None:
            raise ValueError(f"the {self.driver} driver needs a device; add it")
        if self.driver == "ros2" and self.topic is None:
            raise ValueError("the ros2 driver needs a topic; add it")
        if self.driver == "realsense":
            return self
        known = OPENCV_FORMATS if self.driver == "opencv" else [form.name for form in FORMATS.values()]
        if self.pixel_format and self.pixel_format.lower() not in map(str.lower, known):
            examples = ", ".join(OPENCV_FORMATS) if self.driver == "opencv" else "a name like Mono12p, BayerRG8 or RGB8"
            raise ValueError(f"the pixel_format {self.pixel_format} is not supported; use {examples}")
        return self


class SyncConfig(Section):
    trigger: Annotated[Literal["free", "software", "hardware"], Word] = "free"
    fps: Annotated[float, Field(ge=0.001, le=2000)] | None = None
    leader: Annotated[Literal["mono", "color"], Word] | None = None
    max_skew_ms: Annotated[float, Field(gt=0, le=1e6)] | None = None
    clocks: Annotated[Literal["shared", "separate"], Word] = "shared"

    @model_validator(mode="after")
    def _leader_needs_wire(self) -> Self:
        if self.leader and self.trigger != "hardware":
            raise ValueError("a leader needs `trigger: hardware`")
        return self


class AutoExposureConfig(Section):
    enabled: bool = True
    target: Annotated[float, Field(gt=0, lt=1)] = 0.18
    max_exposure_us: Positive = 33_000
    max_gain_db: float = 24


class RestoreConfig(Section):
    enabled: bool = True
    preset: Annotated[Preset, Word] = "live"
    direction: Annotated[Direction, Word] | None = None
    disparity: tuple[float, float] | None = None
    view: Annotated[View, Word] | None = None
    gain: Positive | None = None
    response: Triple | None = None
    black_level: tuple[Share, Share] | None = None
    white_balance: Annotated[Literal["auto", "off"], Word] | Triple | None = None
    color_matrix: tuple[Row, Row, Row] | None = None
    tone: Annotated[Literal["auto", "srgb", "linear"], Word] | None = None
    temporal: bool | None = None
    memory_s: Positive | None = None
    denoise: bool | None = None

    @property
    def options(self) -> dict[str, Any]:
        """For the restorer."""
        return self.model_dump(exclude={"enabled", "preset"}, exclude_none=True)


class LookConfig(Section):
    exposure_ev: Annotated[float, Field(ge=-8, le=8)] | None = None
    saturation: Annotated[float, Field(ge=0, le=4)] | None = None
    sharpen: Annotated[float, Field(ge=0, le=4)] | None = None
    rotate: Annotated[int, Field(ge=-270, le=360, multiple_of=90)] | None = None


class RecordConfig(Section):
    when: Annotated[Literal["always", "change"], Word] | None = None
    folder: str = "."
    split_mb: Positive | None = 4000
    split_minutes: Positive | None = None
    pre_roll_s: Annotated[float, Field(ge=0, le=60)] = 3
    post_roll_s: Annotated[float, Field(ge=0, le=3600)] = 5
    longest_s: Positive = 60
    ignore: str | None = None
    min_size_px: Annotated[float, Field(ge=0, le=MOST_SIDE)] = 0
    compress: Annotated[Compression, Word] = "none"
    keep_gb: Positive | None = None


def _hour(text: str) -> str:
    parse_time(text)
    return text


def _name(text: str) -> str:
    if not (0 < len(text) <= MOST_NAME and text.translate(_JOINERS).isprintable()):
        raise ValueError(f"it should be one line of up to {MOST_NAME} letters")
    return text


class ScheduleConfig(Section):
    from_: Annotated[str, AfterValidator(_hour), Field(alias="from")]
    to: Annotated[str, AfterValidator(_hour)]
    place: tuple[Annotated[float, Field(ge=-90, le=90)], Annotated[float, Field(ge=-180, le=180)]] | None = None

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        times = parse_time(self.from_), parse_time(self.to)
        if times[0] == times[1]:
            raise ValueError("from and to are the same; to film all day, remove the schedule")
        if self.place is None and any(isinstance(own, SunTime) for own in times):
            raise ValueError("sunset and sunrise need a place; add `place: [latitude, longitude]`, in degrees")
        return self


class NotifyConfig(Section):
    command: Annotated[
        list[Annotated[str, Field(pattern="^[^\0]*$")]],
        BeforeValidator(lambda value: [value] if isinstance(value, str) else value),
        Field(min_length=1),
    ]
    every_minutes: Annotated[float, Field(ge=0)] = 60
    timeout_s: Positive = 60


class RecordedRig(BaseModel):
    """What a replay needs of the rig file in a recording."""

    version: int = RIG_VERSION
    name: Annotated[str, AfterValidator(_name)] | None = None
    restore: RestoreConfig = RestoreConfig()
    look: LookConfig = LookConfig()
    record: RecordConfig = RecordConfig()

    @property
    def options(self) -> dict[str, Any]:
        """For the restorer."""
        return self.restore.options | self.look.model_dump(exclude_none=True) | {"name": self.name}


class RigConfig(Section, RecordedRig):
    mono: CameraConfig
    color: CameraConfig
    sync: SyncConfig = SyncConfig()
    auto_exposure: AutoExposureConfig = AutoExposureConfig(enabled=False)
    schedule: ScheduleConfig | None = None
    notify: NotifyConfig | None = None
    calibration: str | None = None

    @property
    def lacks_latency(self) -> bool:
        """Whether it has a network camera, whose delay nobody has measured."""
        cameras = self.mono, self.color
        return any(own.is_remote for own in cameras) and all(
            "latency_ms" not in own.model_fields_set for own in cameras
        )

    @model_validator(mode="after")
    def _two_cameras(self) -> Self:
        first, second = (
            (own.driver, own.producer, own.serial, own.device, own.topic) for own in (self.mono, self.color)
        )
        if first == second and self.mono.driver not in ("simulated", "realsense"):
            raise ValueError("mono and color name the same camera; give each its own serial, device or topic")
        for role, known in REALSENSE_FORMATS.items():
            camera = getattr(self, role)
            if camera.driver == "realsense" and (camera.pixel_format or known[0]).lower() not in known:
                raise ValueError(f"a RealSense's {role} pixel_format is one of {', '.join(known).upper()}")
        return self


def load_rig(path: Path) -> RigConfig:
    return parse(read_text(path), path, RigConfig)


def beside(rig_path: Path, text: str) -> Path:
    """A path from a rig file, which is relative to that file and may use either slash."""
    return rig_path.parent / os.path.expanduser(text.replace("\\", "/"))


def save_changes(path: Path, changes: Mapping[tuple[str, str], Any], *, swap: bool = False) -> None:
    """Set values by (section, key), then `swap` the two cameras, keeping the comments.

    A result that would not load is not written.
    """
    text = read_text(path)
    if swap and (leader := parse(text, path, RigConfig).sync.leader):  # the wire stays where it is
        changes = {**changes, ("sync", "leader"): "color" if leader == "mono" else "mono"}
    compose(text, path)  # for a plain error, if it has been spoiled since the start
    text = with_values(text, changes) if changes else text
    if swap:
        text = swap_sections(text, "mono", "color")
    parse(text, path, RigConfig)
    with whole_file(path.resolve()) as partial:
        partial.write_text(text, encoding="utf-8")
        partial.chmod(path.stat().st_mode)
