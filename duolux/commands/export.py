"""`duolux export`"""

from pathlib import Path
from typing import Annotated

import typer

from duolux.commands.options import Frames, Overwrite
from duolux.commands.replay import End, Recording, Start, Topic
from duolux.errors import UsageError


def export(
    recording: Recording,
    output: Annotated[
        Path, typer.Option("-o", "--output", help="A folder for images, or a .mcap for a compressed copy.")
    ],
    start: Start = None,
    end: End = None,
    frames: Frames = None,
    mono_topic: Topic = None,
    color_topic: Topic = None,
    overwrite: Overwrite = False,
) -> None:
    """Unpack a recording into raw images with their timestamps, or make a compressed copy."""
    from capture.recording.reader import open_recording
    from duolux.exporting import copy_recording, export_images
    from duolux.replaying import choose_range

    footage = open_recording(recording, (mono_topic, color_topic))
    indexes = choose_range(footage, start, end)[:frames]
    if output.suffix.lower() == ".mcap":
        copy_recording(footage, indexes, output, compress=True, overwrite=overwrite)
    elif output.suffix and not output.is_dir():
        raise UsageError(f"{output} is neither a folder nor a .mcap file. For a video, use `duolux replay`.")
    else:
        export_images(footage, indexes, output, overwrite=overwrite)
