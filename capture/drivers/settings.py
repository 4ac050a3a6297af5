"""What a rig file says about one camera."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path


@dataclass(frozen=True, kw_only=True)
class CameraSettings:
    pixel_format: str | None = None
    width: int | None = None
    height: int | None = None
    exposure_us: float | None = None
    gain_db: float | None = None
    linear: bool | None = None  # None asks the camera

    # GenICam
    producer: Path | None = None
    serial: str | None = None
    trigger_line: str = "Line0"
    output_line: str = "Line1"
    nodes: Mapping[str, str] = field(default_factory=dict)

    # OpenCV and files
    device: str | None = None
