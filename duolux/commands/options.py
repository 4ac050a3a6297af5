"""The options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

PRESETS = ("paper", "live", "best")  # as in pipeline.restorer, which takes too long to import for --help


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
Preset = Annotated[
    str, typer.Option(parser=_preset, metavar="paper|live|best", help="The published method, the fastest, or the best.")
]
Calibration = Annotated[Path | None, typer.Option(metavar="CAL.yaml", help="A file from `duolux calibrate`.")]
Frames = Annotated[int | None, typer.Option(min=1, metavar="N", help="Stop after N frames.")]
Duration = Annotated[float | None, typer.Option(metavar="SECONDS", help="Stop after this much footage.")]
Report = Annotated[Path | None, typer.Option(metavar="FILE.json", help="Write the counts and timings here.")]
Log = Annotated[Path | None, typer.Option(metavar="FILE", help="Append messages, and the status each minute, here.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace output that exists.")]
NoPreview = Annotated[bool, typer.Option("--no-preview", help="Do not serve the web console.")]
Host = Annotated[str, typer.Option(metavar="ADDRESS", help="The console's address. Beyond loopback it needs a token.")]
Port = Annotated[int | None, typer.Option(min=0, max=65535, metavar="N", help="The console's port; 0 takes any.")]
