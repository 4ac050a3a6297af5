"""One recording while it is being written, with the pairs that wait for it and a thread of its own."""

import errno
import os
import shutil
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from queue import SimpleQueue
from threading import Thread

from capture.frames import Event, FramePair
from capture.recording.writer import RecordingWriter
from duolux.recordings.budget import RESERVE_BYTES, Budget
from duolux.storage.guard import is_out_of_room

MOST_WAITING_BYTES = 2**29  # of pairs that a slow disk has yet to take. Pre-roll may fill half of it
_HURRY = 0.6  # of those, from which compression gives way


def size_of(item: FramePair | Event) -> int:
    return item.mono.data.nbytes + item.color.data.nbytes if isinstance(item, FramePair) else 200


class Take:
    """The file is made when the first pair comes, and then replaces the `stale` ones."""

    def __init__(
        self, path: Path, stale: list[Path], opener: Callable[[FramePair], RecordingWriter], budget: Budget
    ) -> None:
        self.path, self.offered = path, 0  # pairs, so the number of the next one in the recording
        self.error: Exception | None = None
        self.is_open = True  # to further pairs
        self._stale, self._opener, self._budget = stale, opener, budget
        self._writer: RecordingWriter | None = None
        self._waiting: SimpleQueue[FramePair | Event | None] = SimpleQueue()
        self._put_bytes = self._taken_bytes = 0
        self._thread = Thread(target=self._record, name="duolux-recorder", daemon=True)
        self._thread.start()

    @property
    def pairs(self) -> int:
        return self._writer.pairs if self._writer else 0

    @property
    def size(self) -> int:
        return self._writer.size if self._writer else 0

    @property
    def waiting_bytes(self) -> int:
        return self._put_bytes - self._taken_bytes

    def put(self, items: Iterable[FramePair | Event]) -> None:
        for item in items if self.is_open else ():
            self._put_bytes, self.offered = self._put_bytes + size_of(item), self.offered + isinstance(item, FramePair)
            self._waiting.put(item)

    def end(self) -> None:
        """What waits is still written."""
        self.is_open = False
        self._waiting.put(None)

    def join(self, seconds: float | None = None) -> bool:
        """Whether its file is closed."""
        self._thread.join(seconds)
        return not self._thread.is_alive()

    def _record(self) -> None:
        early, is_begun = deque[Event](maxlen=1000), False
        try:
            try:
                while item := self._waiting.get():
                    self._taken_bytes += size_of(item)
                    if self._writer is None and isinstance(item, Event):
                        early.append(item)
                        continue
                    self._need_room(size_of(item))
                    if self._writer is None and isinstance(item, FramePair):
                        for part in self._stale:
                            part.unlink()
                        is_begun = True
                        self._writer = self._opener(item)
                    while early:
                        self._write(early.popleft())
                    self._write(replace(item, index=self.pairs) if isinstance(item, FramePair) else item)
            finally:
                if self._writer:
                    self._writer.close()
        except Exception as error:
            if is_begun and is_out_of_room(error) and not self.pairs:
                with suppress(OSError):
                    self.path.unlink()  # a service that is started again and again would leave a heap of them
            self.error = error
        finally:
            self.is_open = False
            self._budget.settle(self.path)

    def _write(self, item: FramePair | Event) -> None:
        assert self._writer
        self._writer.write(item, hurry=self.waiting_bytes > _HURRY * MOST_WAITING_BYTES)

    def _need_room(self, size: int) -> None:
        self._budget.make_room(self.path, self._writer, size)
        freed = 0 if self._writer else sum(map(os.path.getsize, self._stale))
        if shutil.disk_usage(self.path.parent).free + freed < RESERVE_BYTES + size:
            raise OSError(errno.ENOSPC, "the disk is full")
