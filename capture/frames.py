"""What every source delivers: pairs of frames, and events that account for the frames it could not pair."""

import time
from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta, timezone
from threading import Event as Flag
from typing import Literal, NamedTuple, Protocol, runtime_checkable

import numpy as np

Role = Literal["mono", "color"]
ROLES: tuple[Role, Role] = ("mono", "color")
LABELS: dict[Role, str] = {"mono": "mono", "color": "colour"}  # for messages
_THIS_CENTURY_NS = range(946_684_800 * 10**9, 4_102_444_800 * 10**9)


class Optics(NamedTuple):
    """A camera's own calibration, as ROS's CameraInfo gives one. Matrices are flat, row by row."""

    size: Sequence[int]  # at which it was calibrated
    matrix: Sequence[float]
    model: str
    distortion: Sequence[float]
    pose: Sequence[float] | None = None  # 3x4, in metres: takes points of the frame `origin` to the camera's
    origin: str = ""
    rectification: Sequence[float] | None = None
    projection: Sequence[float] | None = None


@dataclass(frozen=True)
class Frame:
    """One exposure, as its camera or file delivered it. `capture.pixels` turns it into an image."""

    data: np.ndarray  # a camera's buffer as flat uint8, or pixels as HxW or HxWxC
    pixel_format: str  # PFNC name: Mono12p, BayerRG8, RGB8, RGB16
    width: int
    height: int
    linear: bool = False  # proportional to light, rather than sRGB-encoded
    padding_bytes: int = 0  # after each row of a flat buffer
    frame_id: int = 0
    time_ns: int = 0  # mid-exposure, on the clock that both cameras share
    device_time_ns: int | None = None  # the camera's own stamp
    exposure_us: float | None = None
    gain_db: float | None = None
    black_level: float | None = None  # in 0..1, as far as the camera tells
    color_matrix: Sequence[Sequence[float]] | None = None  # the camera's own, where it has not applied it
    optics: Optics | None = None
    ros_frame: str | None = None  # its header's frame_id, if it came from ROS; `device_time_ns` is then the stamp

    @property
    def size(self) -> tuple[int, int]:
        return self.width, self.height


class WallClock(NamedTuple):
    """What makes a date and time of a frame's `time_ns`."""

    epoch_ns: int  # added to it, gives the time since 1970 in UTC
    offset_s: int | None = None  # of the zone where it was filmed. Where that is not known, this computer's serves

    @classmethod
    def now(cls) -> "WallClock":
        """For times on `time.perf_counter_ns`. It changes when the clock is set, and with summer time."""
        return cls(time.time_ns() - time.perf_counter_ns(), time.localtime().tm_gmtoff)

    def at(self, time_ns: int) -> datetime:
        moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=(time_ns + self.epoch_ns) // 1000)
        return moment.astimezone(None if self.offset_s is None else timezone(timedelta(seconds=self.offset_s)))


@dataclass(frozen=True)
class FramePair:
    mono: Frame
    color: Frame
    index: int  # position in the source, from 0
    clock: WallClock | None = field(default=None, compare=False)  # where the source knows when it filmed
    # After a jump: gives up to so many pairs that lead up to this one, in place of those that came before.
    past: "Callable[[int], Iterable[FramePair]] | None" = field(default=None, compare=False, repr=False)

    @property
    def time_ns(self) -> int:
        return self.mono.time_ns

    @property
    def wall(self) -> WallClock | None:
        """Its `clock`. Without one, a time that lies in this century is taken to count from 1970."""
        return self.clock or (WallClock(0) if int(self.time_ns) in _THIS_CENTURY_NS else None)

    @property
    def time(self) -> datetime | None:
        return self.wall.at(self.time_ns) if self.wall else None

    @property
    def skew_ns(self) -> int:
        return self.color.time_ns - self.mono.time_ns

    def as_linear(self) -> "FramePair":
        """For frames that are proportional to light though their file does not say so."""
        return replace(self, mono=replace(self.mono, linear=True), color=replace(self.color, linear=True))


@dataclass(frozen=True)
class Event:
    """Frames that never arrived whole (`lost`), frames with no partner (`unpaired`), or news for the user."""

    kind: Literal["lost", "unpaired", "warning", "notice"]
    message: str = ""
    role: Role | None = None
    count: int = 1
    time_ns: int = 0
    topic: str = ""  # later news of the same topic outdates this


class Source(Protocol):
    """Cameras, files or a recording."""

    @property
    def live(self) -> bool:
        """True when pairs come at their own pace, so that a slow reader has to skip some."""

    @property
    def length(self) -> int | None:
        """The number of pairs, where it is known beforehand."""

    def read(self, stop: Flag) -> Generator[FramePair | Event, None, None]:
        """Yield until the end or until `stop` is set. Leaving the generator releases every device and file."""


@runtime_checkable
class Skipping(Protocol):
    """A source that need not decode what is not wanted."""

    def skip_to(self, time_ns: int) -> None:
        """Called between two pairs: the next is to be the first from that time on."""
