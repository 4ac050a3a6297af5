"""A stretch of a recording as a source, which an operator can pause, step and scrub."""

import time
from collections.abc import Generator
from threading import Event as Flag

from capture.frames import Event, FramePair
from capture.recording.reader import Footage

_NAP_S = 0.02


class Playback:
    """With `linger` it pauses at the end instead of ending. `seekable` is off while an output is written."""

    live = False

    def __init__(
        self, footage: Footage, indexes: range, *, paced: bool = False, seekable: bool = False, linger: bool = False
    ) -> None:
        self.indexes, self.seekable = indexes, seekable
        self.is_watched = paced or seekable  # so each pair is wanted as it is played
        self.length = None if linger else len(indexes)
        self.paused, self.position = False, indexes.start
        self._footage, self._paced, self._linger = footage, paced, linger
        self._target: int | None = None
        self._steps = 0

    def pause(self, paused: bool) -> None:
        self.paused = paused

    def step(self) -> None:
        self.paused, self._steps = True, self._steps + 1

    def seek(self, index: int) -> None:
        self._target = min(max(index, self.indexes.start), self.indexes.stop - 1)

    def read(self, stop: Flag) -> Generator[FramePair | Event, None, None]:
        start = self.indexes.start
        while not stop.is_set():
            yield from self._play(start, stop)
            if self._target is None and self._linger:
                self.paused = True
                while self.paused and self._target is None and not stop.wait(_NAP_S):
                    pass
                if self._target is None:
                    self._target = self.indexes.start
            if self._target is None:
                return
            start, self._target, self._steps = self._target, None, int(self.paused)

    def _play(self, start: int, stop: Flag) -> Generator[FramePair | Event, None, None]:
        """To the end, a stop or a seek."""
        origin_s = None
        for item in self._footage.items(start):
            if isinstance(item, FramePair):
                if item.index >= self.indexes.stop:
                    return
                while self.paused and not self._steps and self._target is None and not stop.wait(_NAP_S):
                    origin_s = None
                self._steps = max(self._steps - 1, 0)
                if self._paced and not self.paused:
                    origin_s = time.perf_counter() - item.time_ns / 1e9 if origin_s is None else origin_s
                    stop.wait(max(0, origin_s + item.time_ns / 1e9 - time.perf_counter()))
                if stop.is_set() or self._target is not None:
                    return
                self.position = item.index
            yield item
