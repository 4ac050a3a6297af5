"""Two files of many frames each as a source: videos, or TIFF stacks."""

from collections.abc import Generator, Iterator
from dataclasses import replace
from pathlib import Path
from threading import Event as Flag
from typing import Protocol

from capture.errors import SourceError
from capture.files import tiff
from capture.files.layout import Layout
from capture.files.summary import summary
from capture.frames import LABELS, ROLES, Event, Frame, FramePair, Role, WallClock
from capture.pairing import pair_streams


class Reel(Protocol):
    path: Path
    count: int | None
    period_ns: float | None  # None where its frames have no times
    clock: WallClock | None
    news: list[Event]

    def frames(self) -> Iterator[Frame]: ...


class Stack:
    def __init__(self, path: Path, count: int) -> None:
        self.path, self.news = path, list[Event]()
        self.count: int | None = count
        self.period_ns: float | None = None
        self.clock: WallClock | None = None

    def frames(self) -> Iterator[Frame]:
        return tiff.read_frames(self.path, self.path)


class Reels:
    """Frames pair by their time since the first, or in order where a file has no times."""

    live = False

    def __init__(self, mono: Reel, color: Reel, layout: Layout, *, fps: float) -> None:
        self._reels, self._layout = dict(zip(ROLES, (mono, color), strict=True)), layout
        self._in_order = not (mono.period_ns and color.period_ns)
        self._period_ns = mono.period_ns or color.period_ns or 1e9 / fps
        self.length = min(mono.count or 0, color.count or 0) or None

    def read(self, stop: Flag) -> Generator[FramePair | Event, None, None]:
        alone, pairs = dict.fromkeys(ROLES, 0), 0
        for item in pair_streams(*map(self._frames, ROLES)):
            if stop.is_set():
                return
            if isinstance(item, FramePair) and (pairs := pairs + 1) == 1:
                rule = "in order" if self._in_order else "by their time since the first"
                yield summary(item, self.length, rule, self._period_ns, self._layout.mono_half)
                yield from self._news()
            elif isinstance(item, Event) and item.kind == "unpaired" and item.role:
                alone[item.role] += 1
            yield replace(item, clock=self._reels["mono"].clock) if isinstance(item, FramePair) else item
        yield from self._news()
        if not pairs:
            raise SourceError(
                "No frames of the two files were taken at the same time. Check that they belong together."
            )
        doubt = " Without times, frames after a lost one pair wrongly." * self._in_order
        for role in filter(alone.get, ROLES):
            yield Event("warning", f"{alone[role]} frames of the {LABELS[role]} video have no partner.{doubt}")

    def _news(self) -> Iterator[Event]:
        for reel in self._reels.values():
            while reel.news:
                yield reel.news.pop(0)

    def _frames(self, role: Role) -> Iterator[Frame]:
        reel = self._reels[role]
        for index, frame in enumerate(reel.frames()):
            frame = replace(frame, frame_id=index, time_ns=round(index * self._period_ns)) if self._in_order else frame
            yield self._layout.apply(frame, role, reel.path)
