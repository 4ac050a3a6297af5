"""`duolux restore`"""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from duolux.commands import options as shared
from duolux.commands.groups import Look, Pixels, Watching, Writing
from duolux.commands.options import given, numbers
from duolux.errors import UsageError

if TYPE_CHECKING:
    from collections.abc import Callable

    import numpy as np


def restore(
    mono: Annotated[
        Path, typer.Argument(help="The mono image, folder or video; or one with both cameras in each frame.")
    ],
    color: Annotated[Path | None, typer.Argument(help="The colour image, folder or video.")] = None,
    *,
    writing: Writing,
    preset: shared.Preset = "best",
    calibration: shared.Calibration = None,
    rig: Annotated[Path | None, typer.Option(metavar="RIG.yaml", help="Take its name, `restore` and `look`.")] = None,
    fps: Annotated[float, typer.Option(min=0.001, max=1000, help="Of footage that has no times.")] = 30,
    pixels: Pixels,
    mono_half: Annotated[
        str | None, typer.Option(metavar="left|right|top|bottom", help="Of frames that hold both cameras.")
    ] = None,
    look: Look,
    direction: Annotated[
        str | None, typer.Option(metavar="left|right|above|below", help="Where the colour camera sits.")
    ] = None,
    disparity: Annotated[
        str | None, typer.Option(metavar="LEAST,MOST", help="In mono pixels; negative for left and above.")
    ] = None,
    alignment: Annotated[
        str | None, typer.Option(metavar="H11,...,H33", help="Homography from mono to colour pixels.")
    ] = None,
    gain: Annotated[float | None, typer.Option(help="λ: mono light over colour light.")] = None,
    response: Annotated[str | None, typer.Option(metavar="R,G,B", help="The mono sensor's weights.")] = None,
    mono_noise: Annotated[str | None, typer.Option(metavar="ALPHA,VARIANCE", help="Poisson-Gaussian, on 0..1.")] = None,
    color_noise: Annotated[str | None, typer.Option(metavar="ALPHA,VARIANCE", help="Likewise.")] = None,
    no_denoise: Annotated[bool, typer.Option("--no-denoise", help="Leave the noise in.")] = False,
    no_temporal: Annotated[bool, typer.Option("--no-temporal", help="Do not average with past frames.")] = False,
    undistort: shared.Undistort = False,
    candidates: Annotated[int, typer.Option(help="paper: N; 256 is no sampling.")] = 4,
    valid_matches: Annotated[int | None, typer.Option(help="paper: T. By default N up to 4, else 84% of N.")] = None,
    sampling: Annotated[
        str, typer.Option(metavar="stride|poisson-disk", help="paper: how patches are chosen.")
    ] = "stride",
    local_gain: Annotated[bool, typer.Option("--local-gain", help="paper: λ for each search region.")] = False,
    stages: Annotated[Path | None, typer.Option(metavar="FOLDER", help="Also write each stage's picture here.")] = None,
    no_preview: Annotated[bool, typer.Option("--no-preview", hidden=True)] = False,
) -> None:
    """Restore two images, two folders or two videos, or one that holds both cameras. What is not given is estimated."""
    if not (writing.output or writing.depth):
        raise UsageError("There is no output. Add -o with an image, a video or a folder.")
    from capture.text import read_text
    from duolux.calibrating.store import load_calibration
    from duolux.launch.foreground import run_in_foreground
    from duolux.launch.jobs import files_job
    from duolux.rigs.rigfile import RecordedRig
    from duolux.storage.yamltext import parse

    plan = writing.plan(Watching(no_preview=True), mono, color, calibration, rig)
    matrix = numbers("--alignment", alignment, 9)
    options = (parse(read_text(rig), rig, RecordedRig).options if rig else {}) | look.options()
    options |= given(
        undistort=undistort,
        direction=direction and direction.lower(),
        disparity=numbers("--disparity", disparity, 2),
        alignment=matrix and [matrix[:3], matrix[3:6], matrix[6:]],
        gain=gain,
        response=numbers("--response", response, 3),
        mono_noise=numbers("--mono-noise", mono_noise, 2),
        color_noise=numbers("--color-noise", color_noise, 2),
        denoise=False if no_denoise else None,
        temporal=False if no_temporal else None,
        candidates=candidates,
        valid_matches=valid_matches or (candidates if candidates <= 4 else round(candidates * 214 / 256)),
        sampling=sampling.lower(),
        local_gain=local_gain,
        on_stage=stages and _stage_writer(stages, overwrite=plan.overwrite),
    )
    layout = replace(pixels.layout(), mono_half=mono_half and mono_half.lower())
    run_in_foreground(files_job(mono, color, layout, fps, preset, load_calibration(calibration), options), plan)


def _stage_writer(folder: Path, *, overwrite: bool) -> "Callable[[str, np.ndarray], None]":
    from collections import Counter

    from duolux.outputs.images import write_image
    from duolux.storage.guard import claim

    counts: Counter[str] = Counter()

    def write(name: str, picture: "np.ndarray") -> None:
        path = folder / f"{counts[name]:06d}-{name}.png"
        claim(path, overwrite=overwrite)
        write_image(path, picture)
        counts[name] += 1

    return write
