"""Keeps a rig's recordings within `keep_gb`, by deleting the oldest.

Each recording is marked with its rig, its own name and a serial number. So a copy under another name is left alone,
and a clock that is wrong after a boot does not change the order.
"""

import math
import shutil
from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path
from threading import RLock

from capture.frames import Event
from capture.recording.parts import later_parts, part_path
from capture.recording.reader import notes_of
from capture.recording.writer import RecordingWriter

RESERVE_BYTES = 2**24  # left free, for the index and for the rest of the computer
_SPARE_BYTES = 2**26  # left free under a budget, also for pictures and the log


class Budget:
    """`keeper` tells this rig's files from those of any other. With no `keep_gb`, nothing is deleted."""

    def __init__(self, keeper: str, folder: Path, keep_gb: float | None, tell: Callable[[Event], None]) -> None:
        self.most_bytes = keep_gb * 1e9 if keep_gb else math.inf
        self.wanted: Callable[[], Collection[Path]] = tuple  # recordings that are still needed, by their first parts
        self._keeper, self._folders, self._tell = keeper, {folder.resolve(): False}, tell
        self._files: dict[Path, tuple[tuple[int, int], int]] = {}  # closed ones, with their order and size
        self._open: dict[Path, tuple[RecordingWriter | None, int]] = {}  # and how many of its parts are in `_files`
        self._serial, self._closed_bytes, self._is_told, self._lock = 0, 0, False, RLock()

    def own_notes(self, path: Path) -> dict[str, str]:
        """Those of a file that this rig wrote under this name. Otherwise none."""
        notes = notes_of(path) if path.is_file() and not path.is_symlink() else {}
        is_marked = self._keeper and notes.get("keeper") == self._keeper
        return notes if is_marked and part_path(Path(notes["name"]), int(notes["part"])).name == path.name else {}

    def marks(self, path: Path) -> dict[str, str]:
        """The notes that make a new recording this rig's."""
        with self._lock:
            self._survey(path.parent)
            self._serial += 1
            return {"keeper": self._keeper, "name": path.name, "serial": str(self._serial)} if self._keeper else {}

    def make_room(self, path: Path, writer: RecordingWriter | None, size: int) -> None:
        """For `size` more bytes in the recording `path`."""
        if self.most_bytes == math.inf:
            return
        with self._lock:
            self._survey(path.parent)
            closed = writer.paths[:-1] if writer else []
            self._count(closed[self._open.get(path, (None, 0))[1] :])
            self._open[path] = writer, len(closed)
            if self._is_short(path, size):
                self._count(list(self._files))  # some may have been moved away
                self._delete(path, size)

    def settle(self, path: Path) -> None:
        """That recording is closed."""
        with self._lock:
            if (writer := self._open.pop(path, (None, 0))[0]) or self.most_bytes < math.inf:
                self._count(writer.paths if writer else [path])

    def _survey(self, folder: Path) -> None:
        self._folders.setdefault(folder.resolve(), False)
        for own in [own for own, is_known in self._folders.items() if not is_known and self._keeper]:
            self._folders[own] = True
            self._count([file for file in own.glob("*") if file.suffix.lower() == ".mcap"])

    def _count(self, paths: list[Path]) -> None:
        for path in (own.parent.resolve() / own.name for own in paths):
            order, size = self._files.pop(path, (None, 0))
            self._closed_bytes -= size
            with suppress(OSError):
                if not order and (notes := self.own_notes(path)):
                    order = int(notes["serial"]), int(notes["part"])
                if order:
                    self._files[path], self._serial = (order, size := path.stat().st_size), max(self._serial, order[0])
                    self._closed_bytes += size

    def _is_short(self, path: Path, size: int) -> bool:
        used = self._closed_bytes + sum(writer.open_bytes for writer, _ in self._open.values() if writer)
        return (
            used + size * len(self._open) > self.most_bytes or shutil.disk_usage(path.parent).free < _SPARE_BYTES + size
        )

    def _delete(self, path: Path, size: int) -> None:
        spared = {own.resolve() for first in self.wanted() for own in (first, *later_parts(first))}
        for file in sorted(self._files.keys() - spared, key=self._files.__getitem__):
            if not self._is_short(path, size):
                return
            self._closed_bytes -= self._files.pop(file)[1]
            try:
                if self.own_notes(file):  # it may have been replaced since it was counted
                    file.unlink()
                    self._tell(Event("notice", f"Deleted {file.name}, the oldest recording, to make room."))
            except OSError as error:
                self._tell(Event("warning", f"Cannot delete {file} ({error.strerror}), so it no longer counts."))
        if self._is_short(path, size) and not self._is_told:
            self._is_told = True
            self._tell(Event("warning", "No old recording is left to delete. Raise record.keep_gb, or free the disk."))
