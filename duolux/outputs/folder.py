"""A folder of PNGs or JPEGs, each named by its pair's index, with a list of their times beside it."""

import os
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import TextIO

from capture.frames import Event
from duolux.errors import RunError
from duolux.outputs.images import encode_image
from duolux.outputs.tags import Tags
from duolux.running.protocols import RestoredFrame
from duolux.storage.guard import job_marker, stamped, whole_file, written_frames

_ENCODERS = min(os.cpu_count() or 1, 4)
_HEADING = "file,time"


def frame_path(folder: Path, index: int, suffix: str = ".png") -> Path:
    return folder / f"{index:06d}{suffix}"


def resume_index(folder: Path | None, job: str, suffix: str) -> int | None:
    """The first frame that an interrupted `job` has yet to write in `folder`, or None if there is none to resume."""
    if folder is None or not job_marker(folder, job).exists():
        return None
    written = {int(path.stem) for path in written_frames(folder, suffix)}
    return min((index + 1 for index in written if index + 1 not in written), default=None)


class FolderOutput:
    """With a `job`, the folder is marked as unfinished until `finish`, and the frames of an earlier try are kept."""

    def __init__(self, path: Path, *, job: str | None = None, overwrite: bool = False, suffix: str = ".png") -> None:
        self.path, self._suffix = path, suffix
        self._list: TextIO | None = None
        self._listed: set[str] | None = None  # by an earlier try
        self._news: list[Event] = []
        self._marker = job_marker(path, job) if job else None
        self._overwrite = overwrite
        self._begun = False
        self._encoders = ThreadPoolExecutor(_ENCODERS, "duolux-png")
        self._waiting: deque[tuple[int, Tags, Future[bytes]]] = deque()

    def begin(self) -> None:
        self.path.mkdir(parents=True, exist_ok=True)
        if self._overwrite:
            # Frames of a longer, earlier run would pass for the end of this one.
            for stale in [*self.path.glob(".unfinished-*"), *written_frames(self.path, self._suffix)]:
                stale.unlink()
        if self._marker:
            self._marker.touch()
        self._begun = True

    def write(self, restored: RestoredFrame) -> None:
        if not self._begun:
            self.begin()
        index, tags = restored.pair.index, Tags.of(restored.pair, restored.name)
        if not frame_path(self.path, index, self._suffix).exists():
            image = restored.rgb if self._suffix == ".png" else restored.picture
            self._waiting.append((index, tags, self._encoders.submit(encode_image, image, self._suffix, tags)))
        self._save(_ENCODERS - 1)

    def _save(self, leave: int) -> None:
        """In order, so that an interruption leaves no gap. Up to `leave` frames may still be being encoded."""
        while self._waiting and (len(self._waiting) > leave or self._waiting[0][2].done()):
            index, tags, data = self._waiting.popleft()
            try:
                self.note(index, tags)
                with whole_file(frame_path(self.path, index, self._suffix)) as partial:
                    partial.write_bytes(data.result())
            except (OSError, RunError):
                self._waiting.clear()
                raise

    def note(self, index: int, tags: Tags) -> None:
        """Lists a frame's time, if it has one."""
        if tags.time and self._listed is None:
            self._open_list()
        name = frame_path(self.path, index, self._suffix).name
        if tags.time and self._list and name not in (self._listed or ()):
            print(name, tags.time.isoformat(timespec="microseconds"), sep=",", file=self._list, flush=True)

    def _open_list(self) -> None:
        """An earlier list keeps the rows of the frames that are still there. Another file of its name is left alone."""
        path, self._listed = Path(f"{self.path.resolve()}-times.csv"), set()
        try:
            lines = path.read_text(errors="replace").splitlines() if path.exists() else []
            if lines[:1] not in ([], [_HEADING]):
                path, lines = stamped(path.with_stem(f"{path.stem}-{{time}}")), []
            names = {own.name for own in written_frames(self.path, self._suffix)}
            kept = {name: line for line in lines[1:] if (name := line.partition(",")[0]) in names}
            self._list, self._listed = path.open("w"), set(kept)
            print(_HEADING, *kept.values(), sep="\n", file=self._list)
        except OSError as error:
            text = f"Cannot write {path}: {error.strerror}. Each frame still has its time in its tags."
            self._news.append(Event("warning", text))

    def pending(self) -> list[Event]:
        return [self._news.pop() for _ in range(len(self._news))]

    def finish(self) -> None:
        if self._marker:
            self._marker.unlink(missing_ok=True)

    def close(self) -> None:
        with self._encoders, ExitStack() as files:
            files.callback(lambda: self._list.close() if self._list else None)
            self._save(0)
