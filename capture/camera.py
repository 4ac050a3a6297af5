"""What a rig needs from a driver."""

from dataclasses import dataclass
from typing import Literal, Protocol

from capture.frames import Event, Frame

# `hardware` waits for a pulse on an input line; `leader` runs free and sends that pulse.
Trigger = Literal["free", "software", "hardware", "leader"]


@dataclass(frozen=True)
class Exposure:
    """A camera's present settings and their limits. None marks a setting that it lacks."""

    exposure_us: float | None = None
    gain_db: float | None = None
    exposure_range_us: tuple[float, float] | None = None
    gain_range_db: tuple[float, float] | None = None


class Camera(Protocol):
    """One camera. Its methods raise `CameraError` when the device fails, and it can be opened again after `close`.

    A camera that plays footage raises `EOFError` from `poll` at its end.
    """

    @property
    def name(self) -> str: ...

    @property
    def exposure(self) -> Exposure: ...

    def open(self, trigger: Trigger, fps: float | None) -> list[str]:
        """Connect, apply the settings and start streaming. Returns warnings about settings that did not take."""

    def poll(self) -> Frame | Event | None:
        """The next frame, or None within a few milliseconds. `time_ns` is its arrival on `time.monotonic_ns`."""

    def trigger(self) -> None:
        """Start one exposure, under a software trigger."""

    def expose(self, exposure_us: float | None, gain_db: float | None) -> list[str]:
        """Change the settings that are not None while streaming. Returns warnings like `open`."""

    def close(self) -> None:
        """Release the device. Never raises."""
