"""The options that several commands share."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from duolux.errors import UsageError
from pipeline.presets import PRESETS

if TYPE_CHECKING:
    from capture.files.raw import RawLayout


def _preset(name: str) -> str:
    if name.lower() not in PRESETS:
        raise typer.BadParameter(f"{name!r} is not one of {', '.join(PRESETS)}.")
    return name.lower()


Output = Annotated[
    Path | None,
    typer.Option(
        "-o", "--output", help="An image, a video (.mp4, or lossless .mkv), or with no extension a folder of PNGs."
    ),
]
PRESET_OPTION = typer.Option(
    parser=_preset, metavar="paper|live|best", help="The published method, the fastest, or the best."
)
Preset = Annotated[str, PRESET_OPTION]
Calibration = Annotated[Path | None, typer.Option(metavar="CAL.yaml", help="A file from `duolux calibrate`.")]
Frames = Annotated[int | None, typer.Option(min=1, metavar="N", help="Stop after N frames.")]
Duration = Annotated[float | None, typer.Option(metavar="SECONDS", help="Stop after this much footage.")]
Report = Annotated[Path | None, typer.Option(metavar="FILE.json", help="Write the counts and timings here.")]
Log = Annotated[Path | None, typer.Option(metavar="FILE", help="Append messages, and the status each minute, here.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace output that exists.")]
NoPreview = Annotated[bool, typer.Option("--no-preview", help="Do not serve the web console.")]
Host = Annotated[str, typer.Option(metavar="ADDRESS", help="The console's address. Beyond loopback it needs a token.")]
Port = Annotated[int | None, typer.Option(min=0, max=65535, metavar="N", help="The console's port; 0 takes any.")]
Record = Annotated[
    Path | None,
    typer.Option(metavar="FILE.mcap", help="Keep every raw pair. {time} in the name becomes the date and time."),
]
Undistort = Annotated[bool, typer.Option("--undistort", help="Remove the mono lens's distortion. Needs a calibration.")]
Bayer = Annotated[
    str | None, typer.Option(metavar="RGGB|GRBG|GBRG|BGGR", help="The colour files are mosaics of this order.")
]
Size = Annotated[
    str | None, typer.Option(metavar="WxH[,WxH]", help="Of headerless raw files; a second is the colour files'.")
]
Bits = Annotated[int | None, typer.Option(metavar="10|12|14", help="The bits that count in 16-bit files.")]
Linear = Annotated[bool, typer.Option("--linear", help="The frames are proportional to light, not sRGB-encoded.")]
WhiteBalance = Annotated[str | None, typer.Option(metavar="auto|off|R,G,B", help="For linear frames.")]
Tone = Annotated[
    str | None,
    typer.Option(metavar="auto|srgb|linear", help="For linear frames: automatic exposure, sRGB alone, or neither."),
]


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


def look(white_balance: str | None, tone: str | None) -> dict[str, Any]:
    """The restorer's options for the flags that were given."""
    word = (white_balance or "").lower()
    balance = word if word in ("auto", "off") else numbers("--white-balance", white_balance, 3)
    return given(white_balance=balance, tone=tone and tone.lower())


def given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def raw_layout(bayer: str | None, size: str | None, bits: int | None, linear: bool) -> "RawLayout":
    from capture.files.raw import RawLayout
    from capture.formats import BAYER_ORDERS

    if bayer and bayer.upper() not in BAYER_ORDERS:
        raise UsageError(f"--bayer is {bayer!r}. Choose {', '.join(BAYER_ORDERS)}.")
    if bits not in (None, 10, 12, 14, 16):
        raise UsageError(f"--bits is {bits}. Choose 10, 12, 14 or 16.")
    sizes = [dimensions("--size", part) for part in size.split(",", 1)] if size else [None]
    return RawLayout(bayer=bayer and bayer.upper(), size=sizes[0], color_size=sizes[-1], bits=bits, linear=linear)
