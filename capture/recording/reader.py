"""Opens a recording of ours, with all its parts, or another program's ROS 2 bag."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from itertools import accumulate
from pathlib import Path
from typing import Protocol

from capture.errors import SourceError
from capture.frames import Event, FramePair
from capture.recording.bags import Bag
from capture.recording.container import LIBRARY
from capture.recording.format import VERSION, later_parts, unpack_chunk
from capture.recording.scanner import Scan


class Footage(Protocol):
    notes: dict[str, str]
    scans: list[Scan]

    @property
    def indexes(self) -> range:
        """From the first pair to the last. Damage can leave gaps."""

    def index_at(self, seconds: float, since: int = 0) -> int:
        """Of the first pair that is at least this long after the pair `since`."""

    def items(self, start: int = 0) -> Iterator[FramePair | Event]:
        """From the pair with the index `start`."""


def open_recording(path: Path, topics: Sequence[str | None] = (None, None)) -> Footage:
    """`path` may be a bag's folder. `topics` choose a foreign bag's mono and colour images."""
    files = sorted(path.glob("*.mcap"), key=lambda file: (len(file.name), file.name)) if path.is_dir() else [path]
    if not files:
        raise SourceError(f"{path} holds no .mcap file. For images or videos, use `duolux restore`.")
    first = Scan(files[0])
    if first.library == LIBRARY or LIBRARY in first.metadata:
        return Recording(first)
    return Bag([first, *map(Scan, files[1:])], topics)


class Recording:
    def __init__(self, first: Scan) -> None:
        self.notes = first.metadata.get(LIBRARY, {})
        if self.notes.get("version", str(VERSION)) != str(VERSION):
            raise SourceError(
                f"{first.path} has format version {self.notes['version']}, and this duolux reads {VERSION}. Upgrade it."
            )
        own = self.notes.get("id")
        later = map(Scan, later_parts(first.path))
        self.scans = [
            first,
            *(scan for scan in later if own is None or scan.metadata.get(LIBRARY, {}).get("id", own) == own),
        ]
        self._ends = list(accumulate(len(scan.blocks) for scan in self.scans))
        blocks = range(self._ends[-1])
        first_pair, last = self._pair_from(blocks), self._pair_from(blocks[::-1])
        self.indexes = range(first_pair.index, last.index + 1) if first_pair and last else range(0)

    def _block(self, number: int) -> list[FramePair | Event] | None:
        part = bisect_left(self._ends, number + 1)
        scan = self.scans[part]
        chunk = scan.read(number - self._ends[part] + len(scan.blocks))
        return None if chunk is None else list(unpack_chunk(chunk, scan.path))

    def _pair_from(self, blocks: range) -> FramePair | None:
        return next(
            (item for number in blocks for item in self._block(number) or [] if isinstance(item, FramePair)), None
        )

    def _find(self, field: str, value: float) -> int:
        """The first block from which on every pair's `field` is at least `value`."""
        end = self._ends[-1]
        return bisect_left(
            range(end), value, key=lambda number: getattr(self._pair_from(range(number, end)), field, value)
        )

    def index_at(self, seconds: float, since: int = 0) -> int:
        origin = self._pair_from(range(self._find("index", since), self._ends[-1]))
        block = self._find("time_ns", (origin.time_ns if origin else 0) + round(seconds * 1e9))
        pair = self._pair_from(range(block, self._ends[-1]))
        return pair.index if pair else self.indexes.stop

    def items(self, start: int = 0) -> Iterator[FramePair | Event]:
        expected, damaged = max(start, self.indexes.start), False
        for number in range(self._find("index", start) if start > self.indexes.start else 0, self._ends[-1]):
            items = self._block(number)
            damaged |= items is None
            for item in items or []:
                if isinstance(item, FramePair):
                    if damaged or item.index > expected:
                        yield from _gap(item.index - expected, f"before pair {item.index}")
                    expected, damaged = item.index + 1, False
                yield item
        if damaged:
            yield from _gap(0, "at its end")


def _gap(count: int, where: str) -> Iterator[Event]:
    yield Event(
        "warning",
        f"The recording is damaged or incomplete {where}" + (f"; {count} pairs are missing." if count else "."),
    )
    if count:
        yield Event("lost", count=count)
