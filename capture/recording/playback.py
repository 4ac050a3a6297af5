"""A stretch of a recording as a source, which an operator can pause, step and scrub."""

import time
from collections.abc import Generator, Iterator
from dataclasses import replace
from functools import partial
from itertools import takewhile
from threading import Event as Flag

from capture.frames import Event, FramePair
from capture.recording.reader import Footage

_NAP_S = 0.02
_NEAR = 8  # pairs ahead, which are played through rather than sought
_LONGEST_PAUSE_S = 3.0  # that is waited out beyond the usual step, as between two events


def pairs_of(footage: Footage, indexes: range) -> Iterator[FramePair]:
    pairs = (item for item in footage.items(max(indexes.start, 0)) if isinstance(item, FramePair))
    return takewhile(lambda pair: pair.index < indexes.stop, pairs) if indexes else iter(())


class Playback:
    """With `linger` it pauses at the end instead of ending. `seekable` is off while an output is written.

    The first pair, and that after a seek, bring the way to their `past`.
    """

    live = False

    def __init__(
        self, footage: Footage, indexes: range, *, paced: bool = False, seekable: bool = False, linger: bool = False
    ) -> None:
        self.indexes, self.seekable = indexes, seekable
        self.is_watched = paced or seekable  # so each pair is wanted as it is played
        self.length = None if linger else len(indexes)
        self.paused, self.position = False, indexes.start  # the pair that is shown, or is on its way
        self._footage, self._paced, self._linger = footage, paced, linger
        self._jump: int | None = None
        self._skip_ns: int | None = None

    def pause(self, paused: bool) -> None:
        self.paused = paused

    def step(self, by: int = 1) -> None:
        self.paused = True
        self.seek(self.position + by, afresh=False)

    def seek(self, index: int, *, afresh: bool = True) -> None:
        """`afresh` starts anew even at the present pair, or just after it."""
        index = min(max(index, self.indexes.start), self.indexes.stop - 1)
        is_near = 0 <= index - self.position <= _NEAR and self._jump is None and not afresh
        if not is_near and self.seekable:
            self._jump = index
        self.position = index

    def skip_to(self, time_ns: int) -> None:
        self._skip_ns = time_ns

    def after(self, index: int, count: int) -> Iterator[FramePair]:
        """Beyond its own range too."""
        return pairs_of(self._footage, range(index + 1, index + 1 + count))

    def read(self, stop: Flag) -> Generator[FramePair | Event, None, None]:
        start: int | None = self.indexes.start
        while start is not None and not stop.is_set():
            yield from self._play(start, stop)
            if self._jump is None and self._linger:
                self.paused = True
                while self.paused and self._jump is None and not stop.wait(_NAP_S):
                    pass
                if self._jump is None:
                    self.seek(self.indexes.start)
            start, self._jump = self._jump, None

    def _play(self, start: int, stop: Flag) -> Generator[FramePair | Event, None, None]:
        """To the end, a stop or a seek."""
        due_s, before_ns, step_s, is_first = None, 0, float("inf"), True
        for item in self._footage.items(start):
            if isinstance(item, FramePair):
                if item.index >= self.indexes.stop:
                    return
                while self.paused and item.index > self.position and not is_first and self._jump is None:
                    if stop.wait(_NAP_S):
                        return
                    due_s = None
                if self._paced and not self.paused:
                    if due_s is not None:
                        step_s = min((item.time_ns - before_ns) / 1e9, step_s + _LONGEST_PAUSE_S, 60)
                    due_s, before_ns = time.perf_counter() if due_s is None else due_s + step_s, item.time_ns
                    while (left_s := due_s - time.perf_counter()) > 0 and self._jump is None and not stop.is_set():
                        time.sleep(min(left_s, _NAP_S))
                if stop.is_set() or self._jump is not None:
                    return
                self.position = max(self.position, item.index)
                item, is_first = replace(item, past=partial(self._before, item.index)) if is_first else item, False
            yield item
            if self._skip_ns is not None:
                seconds, self._skip_ns = (self._skip_ns - self._footage.first.time_ns) / 1e9, None
                self._jump = index if (index := self._footage.index_at(seconds)) < self.indexes.stop else None
                return

    def _before(self, index: int, count: int) -> Iterator[FramePair]:
        return pairs_of(self._footage, range(max(index - count, self._footage.indexes.start), index))
