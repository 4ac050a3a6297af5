"""`duolux export`"""

from pathlib import Path
from typing import Annotated

import typer

from duolux.commands.groups import Recorded, Stretch
from duolux.commands.options import Frames, Overwrite
from duolux.errors import UsageError


def export(
    *,
    recorded: Recorded,
    output: Annotated[
        Path, typer.Option("-o", "--output", help="A folder for images, or a .mcap for a compressed copy.")
    ],
    stretch: Stretch,
    frames: Frames = None,
    overwrite: Overwrite = False,
) -> None:
    """Unpack a recording into raw images with their timestamps, or make a compressed copy."""
    from capture.recording.reader import open_recording
    from duolux.recordings.export import copy_recording, export_images
    from duolux.recordings.replay import choose_range

    footage = open_recording(recorded.recording, recorded.topics)
    indexes = choose_range(footage, stretch.start, stretch.end)[:frames]
    if output.suffix.lower() == ".mcap":
        copy_recording(footage, indexes, output, compress=True, overwrite=overwrite)
    elif output.suffix and not output.is_dir():
        raise UsageError(f"{output} is neither a folder nor a .mcap file. For a video, use `duolux replay`.")
    else:
        export_images(footage, indexes, output, overwrite=overwrite)
