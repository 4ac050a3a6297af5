"""Single options that several commands share, and how their values are read."""

import math
import re
from pathlib import Path
from typing import Annotated, Any

import typer

from duolux.errors import UsageError
from pipeline.tuning import PRESETS


def _preset(name: str) -> str:
    if name.lower() not in PRESETS:
        raise typer.BadParameter(f"{name!r} is not one of {', '.join(PRESETS)}.")
    return name.lower()


def _view(name: str) -> str:
    if name.lower() not in ("mono", "shared"):
        raise typer.BadParameter(f"{name!r} is neither mono nor shared.")
    return name.lower()


def _above_zero(seconds: float | None) -> float | None:
    if seconds is not None and not 0 < seconds < math.inf:
        raise typer.BadParameter(f"it is {seconds:g}. Give a number of seconds above 0.")
    return seconds


def seconds(flag: str, text: str | None) -> float | None:
    if text is None:
        return None
    found = re.fullmatch(r"(\d+\.?\d*|\.\d+) ?(s|m|min|h|)", text.strip().lower())
    if not (found and 0 < float(found[1]) < 1e9):
        raise UsageError(f"{flag} is {text!r}. Give a time above 0, such as 60s, 5m or 1h.")
    return float(found[1]) * {"m": 60, "min": 60, "h": 3600}.get(found[2], 1)


RigFile = Annotated[Path, typer.Argument(metavar="RIG.yaml", help="The rig file, as `duolux init` writes it.")]
PRESET_OPTION = typer.Option(
    parser=_preset, metavar="paper|live|best", help="The published method, the fastest, or the best."
)
Preset = Annotated[str, PRESET_OPTION]
Calibration = Annotated[Path | None, typer.Option(metavar="CAL.yaml", help="A file from `duolux calibrate`.")]
Frames = Annotated[int | None, typer.Option(min=1, metavar="N", help="Stop after N frames.")]
Duration = Annotated[float | None, typer.Option(metavar="SECONDS", help="Stop after this much footage.")]
Report = Annotated[Path | None, typer.Option(metavar="FILE.json", help="Write the counts and timings here.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace output that exists.")]
Record = Annotated[
    Path | None,
    typer.Option(metavar="FILE.mcap", help="Keep every raw pair. {time} in the name becomes the date and time."),
]
Compress = Annotated[
    str | None, typer.Option(metavar="none|lossless|noise", help="Of recordings. `noise` rounds to half the noise.")
]
Memory = Annotated[
    float | None,
    typer.Option(
        metavar="SECONDS", callback=_above_zero, help="The longest that the past is kept. By default 256 frames."
    ),
]
View = Annotated[
    str | None,
    typer.Option(parser=_view, metavar="mono|shared", help="The whole mono frame, or only what both cameras see."),
]
Undistort = Annotated[bool, typer.Option("--undistort", help="Remove the mono lens's distortion. Needs a calibration.")]


def numbers(flag: str, text: str | None, count: int, separator: str = ",") -> tuple[float, ...] | None:
    if text is None:
        return None
    try:
        values = tuple(float(part) for part in text.lower().replace("×", "x").split(separator))
    except ValueError:
        values = ()
    if len(values) != count or not all(map(math.isfinite, values)):
        raise UsageError(f"{flag} is {text!r}. Give {count} numbers with {separator!r} between them.")
    return values


def dimensions(flag: str, text: str) -> tuple[int, int]:
    first, second = numbers(flag, text, 2, "x") or (0, 0)
    if min(first, second) < 1 or first % 1 or second % 1:
        raise UsageError(f"{flag} is {text!r}. Give two whole numbers above 0, as in 9x6.")
    return int(first), int(second)


def given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}
