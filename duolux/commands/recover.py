"""`duolux recover`"""

from pathlib import Path
from typing import Annotated

import typer

from duolux.commands.groups import Recorded
from duolux.commands.options import Overwrite


def recover(
    recorded: Recorded,
    output: Annotated[Path, typer.Option("-o", "--output", metavar="NEW.mcap", help="The copy to write.")],
    overwrite: Overwrite = False,
) -> None:
    """Make a properly indexed copy of a cut or damaged recording. The original stays as it is."""
    from capture.recording.reader import open_recording
    from duolux.recordings.export import copy_recording
    from duolux.recordings.replay import choose_range

    footage = open_recording(recorded.recording, recorded.topics)
    copy_recording(footage, choose_range(footage, None, None), output, compress=False, overwrite=overwrite)
