"""`duolux events`"""

from pathlib import Path
from typing import Annotated

import typer

from duolux.commands.groups import Look, Pixels, Recorded
from duolux.commands.options import Calibration, Overwrite, Preset, given
from duolux.errors import UsageError


def events(
    *,
    recorded: Recorded,
    output: Annotated[Path, typer.Option("-o", "--output", metavar="FOLDER", help="For the list, pictures and clips.")],
    pre_roll: Annotated[float | None, typer.Option(metavar="SECONDS", help="Of each clip, before the change.")] = None,
    post_roll: Annotated[float | None, typer.Option(metavar="SECONDS", help="Of calm, which end an event.")] = None,
    longest: Annotated[float | None, typer.Option(metavar="SECONDS", help="After which a new event begins.")] = None,
    min_size: Annotated[float | None, typer.Option(metavar="PIXELS", help="Smaller things do not count.")] = None,
    ignore: Annotated[Path | None, typer.Option(metavar="MASK.png", help="White where change does not count.")] = None,
    preset: Preset = "best",
    calibration: Calibration = None,
    pixels: Pixels,
    look: Look,
    overwrite: Overwrite = False,
) -> None:
    """Find what happened in a recording, or a folder of them. What is not given is as in the recorded rig file."""
    from pydantic import ValidationError

    from duolux.calibrating.store import calibration_text
    from duolux.field.review import review
    from duolux.recordings.replay import Replay
    from duolux.rigs.rigfile import RecordConfig

    keys = given(pre_roll_s=pre_roll, post_roll_s=post_roll, longest_s=longest, min_size_px=min_size)
    try:
        RecordConfig(**keys)
    except ValidationError as invalid:
        error = invalid.errors()[0]
        flag = str(error["loc"][0]).rpartition("_")[0].replace("_", "-")
        raise UsageError(f"--{flag} is {error['input']:g}, but {error['msg'].replace('Input', 'it')}.") from None
    known = calibration_text(calibration) if calibration else None
    how = {"topics": recorded.topics, "layout": pixels.layout(), "preset": preset, "options": look.options()}
    replay = Replay(path=recorded.recording, calibration=known, **how)  # type: ignore[arg-type]
    review(replay, output, keys, ignore, overwrite=overwrite)
