"""Where restored frames go: an image, a folder or a video."""

from typing import TYPE_CHECKING

from duolux.errors import UsageError
from duolux.outputs.guard import output_kind

if TYPE_CHECKING:
    from duolux.protocols import Sink
    from duolux.settings import Settings


def open_output(settings: "Settings", *, length: int | None) -> "Sink":
    """The sink for `settings.output`, given the source's length. It touches nothing until its first frame."""
    path = settings.output
    assert path is not None
    kind = output_kind(path)
    if kind == "folder":
        from duolux.outputs.folder import FolderOutput

        return FolderOutput(path, job=settings.job, overwrite=settings.overwrite)
    if kind == "video":
        from duolux.outputs.video import VideoOutput

        return VideoOutput(path)
    if 1 not in (length, settings.frames):
        raise UsageError(
            f"{path} is one image, but the source has many frames. "
            "Name a video (.mp4, .mkv) or a folder (no extension), or add --frames 1."
        )
    from duolux.outputs.images import ImageOutput

    return ImageOutput(path)
