"""`duolux recover`"""

from pathlib import Path
from typing import Annotated

import typer

from duolux.commands.options import Overwrite
from duolux.commands.replay import Recording, Topic


def recover(
    recording: Recording,
    output: Annotated[Path, typer.Option("-o", "--output", metavar="NEW.mcap", help="The copy to write.")],
    mono_topic: Topic = None,
    color_topic: Topic = None,
    overwrite: Overwrite = False,
) -> None:
    """Make a properly indexed copy of a cut or damaged recording. The original stays as it is."""
    from capture.recording.reader import open_recording
    from duolux.exporting import copy_recording
    from duolux.replaying import choose_range

    footage = open_recording(recording, (mono_topic, color_topic))
    copy_recording(footage, choose_range(footage, None, None), output, compress=False, overwrite=overwrite)
