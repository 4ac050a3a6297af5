"""A folder of PNGs, each named by its pair's index."""

from pathlib import Path

from duolux.outputs.guard import job_marker, written_frames
from duolux.outputs.images import write_image
from duolux.protocols import Restored


def frame_path(folder: Path, index: int) -> Path:
    return folder / f"{index:06d}.png"


def resume_index(folder: Path | None, job: str) -> int | None:
    """The first frame that an interrupted `job` has yet to write in `folder`, or None if there is none to resume."""
    if folder is None or not job_marker(folder, job).exists():
        return None
    written = {int(path.stem) for path in written_frames(folder)}
    return min((index + 1 for index in written if index + 1 not in written), default=None)


class FolderOutput:
    """With a `job`, the folder is marked as unfinished until `finish`, and the frames of an earlier try are kept."""

    def __init__(self, path: Path, *, job: str | None = None, overwrite: bool = False) -> None:
        self.path = path
        self._marker = job_marker(path, job) if job else None
        self._overwrite = overwrite
        self._begun = False

    def begin(self) -> None:
        self.path.mkdir(parents=True, exist_ok=True)
        if self._overwrite:
            # Frames of a longer, earlier run would pass for the end of this one.
            for stale in [*self.path.glob(".unfinished-*"), *written_frames(self.path)]:
                stale.unlink()
        if self._marker:
            self._marker.touch()
        self._begun = True

    def write(self, restored: Restored) -> None:
        if not self._begun:
            self.begin()
        path = frame_path(self.path, restored.pair.index)
        if not path.exists():
            write_image(path, restored.rgb)

    def finish(self) -> None:
        if self._marker:
            self._marker.unlink(missing_ok=True)

    def close(self) -> None:
        pass
