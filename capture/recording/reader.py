"""Opens a recording of ours, with all its parts, or another program's ROS bag."""

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import accumulate
from pathlib import Path
from typing import Protocol

from capture.errors import SourceError
from capture.files.images import read_bytes
from capture.files.layout import Layout
from capture.files.names import natural
from capture.frames import ROLES, Event, FramePair
from capture.recording.bags import Bag
from capture.recording.container import LIBRARY, MAGIC
from capture.recording.format import PLAIN_VERSION, VERSION, unpack_chunk
from capture.recording.night import Night
from capture.recording.parts import later_parts
from capture.recording.scanner import Scan
from capture.recording.stores import Store, is_store
from capture.recording.writer import clock_of

_SUFFIXES = (".mcap", ".db3", ".bag", ".zstd", ".zst")
_AS_STORED = Layout()


class Footage(Protocol):
    notes: dict[str, str]
    paths: list[Path]  # of its parts
    closed: bool  # properly, by whatever wrote it

    @property
    def indexes(self) -> range:
        """From the first pair to the last. Damage can leave gaps."""

    @property
    def first(self) -> FramePair:
        """It must have a pair."""

    @property
    def last(self) -> FramePair: ...

    def index_at(self, seconds: float, since: int = 0) -> int:
        """Of the first pair that is at least this long after the pair `since`."""

    def items(self, start: int = 0) -> Iterator[FramePair | Event]:
        """From the pair with the index `start`."""


def is_recording(path: Path) -> bool:
    return path.suffix.lower() == ".mcap" or any(map(is_store, _files(path)))


def _files(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    files = [file for file in path.iterdir() if file.suffix.lower() in _SUFFIXES]
    return sorted((file for file in files if file.with_suffix("") not in files), key=natural)  # not both packed and not


def notes_of(path: Path) -> dict[str, str]:
    """Those of one of our files, from its first bytes. Any other file has none."""
    try:
        return Scan(path, most_blocks=1).metadata.get(LIBRARY, {})
    except SourceError:
        return {}


def recordings_in(path: Path) -> list[Path]:
    """The first remaining part of each of our recordings in a folder, in the order of filming. Else `path` alone."""
    firsts: dict[str, Path] = {}
    for file in sorted(_files(path), key=lambda file: int(notes_of(file).get("part") or 1)) if path.is_dir() else []:
        if notes := notes_of(file):
            firsts.setdefault(notes.get("id", file.name), file)
    return sorted(firsts.values(), key=_start_ns) or [path]


def _start_ns(path: Path) -> int:
    pairs = (
        item for item in Recording(Scan(path, most_blocks=64), _AS_STORED, []).items() if isinstance(item, FramePair)
    )
    return next((pair.time_ns + (pair.clock.epoch_ns if pair.clock else 0) for pair in pairs), 0)


def open_recording(path: Path, topics: Sequence[str | None] = (None, None), layout: Layout = _AS_STORED) -> Footage:
    """`path` may be a folder of our recordings, or a bag's. `topics` choose a foreign bag's mono and colour images."""
    if not (files := _files(path)):
        raise SourceError(f"{path} holds no recording or bag. For images or videos, use `duolux restore`.")
    if (ours := recordings_in(path)) != [path]:
        found = [Recording(Scan(own), layout, later_parts(own)) for own in ours]
        filled = [own for own in found if own.indexes]
        return Night(filled) if len(filled) > 1 else (filled or found)[0]
    scan = Scan(files[0]) if not is_store(files[0]) or read_bytes(files[0], len(MAGIC)) == MAGIC else None
    if scan and (scan.library == LIBRARY or LIBRARY in scan.metadata):
        return Recording(scan, layout, later_parts(scan.path))
    if not is_store(files[0]):
        raise SourceError(f"{files[0]} is empty, or cut short in its first bytes. Copy it again.")
    return Bag([Store(files[0], scan), *map(Store, files[1:])], topics, layout)


class Recording:
    def __init__(self, first: Scan, layout: Layout, parts: Sequence[Path]) -> None:
        self._layout, self._mark = layout, lru_cache(4096)(self._mark_from)
        self.notes = first.metadata.get(LIBRARY, {})
        if self.notes.get("version", str(VERSION)) not in (str(PLAIN_VERSION), str(VERSION)):
            raise SourceError(
                f"{first.path} has format version {self.notes['version']}, and this duolux reads up to {VERSION}. "
                "Upgrade it."
            )
        own = self.notes.get("id")
        later = map(Scan, parts)
        self._scans = [
            first,
            *(scan for scan in later if own is None or scan.metadata.get(LIBRARY, {}).get("id", own) == own),
        ]
        self.paths, self.closed = [scan.path for scan in self._scans], all(scan.closed for scan in self._scans)
        self._ends = list(accumulate(len(scan.blocks) for scan in self._scans))
        blocks = range(self._ends[-1])
        first_pair, last = self._pair_from(blocks), self._pair_from(blocks[::-1])
        self.indexes = range(first_pair.index, last.index + 1) if first_pair and last else range(0)

    @property
    def first(self) -> FramePair:
        return next(item for item in self.items() if isinstance(item, FramePair))

    @property
    def last(self) -> FramePair:
        return next(item for item in self.items(self.indexes.stop - 1) if isinstance(item, FramePair))

    def _block(self, number: int) -> list[FramePair | Event] | None:
        part = bisect_left(self._ends, number + 1)
        scan = self._scans[part]
        chunk = scan.read(number - self._ends[part] + len(scan.blocks))
        clock = clock_of(scan.metadata.get(LIBRARY, self.notes))
        return None if chunk is None else list(unpack_chunk(chunk, scan.path, clock))

    def _pair_from(self, blocks: range) -> FramePair | None:
        return next(
            (item for number in blocks for item in self._block(number) or [] if isinstance(item, FramePair)), None
        )

    def _mark_from(self, block: int) -> tuple[float, float]:
        """The index and the time of the first pair from that block on."""
        pair = self._pair_from(range(block, self._ends[-1]))
        return (pair.index, pair.time_ns) if pair else (math.inf, math.inf)

    def _find(self, field: int, value: float) -> int:
        """The first block from which on that field of every mark is at least `value`."""
        end = self._ends[-1]
        if end and value >= self.indexes.stop - 1 and not field:  # the last pair is often asked for
            return next((own for own in reversed(range(end)) if self._mark(own)[0] < value), -1) + 1
        return bisect_left(range(end), value, key=lambda block: self._mark(block)[field])

    def index_at(self, seconds: float, since: int = 0) -> int:
        origin_ns = self._mark(self._find(0, since) if since > self.indexes.start else 0)[1]
        return int(min(self._mark(self._find(1, origin_ns + round(seconds * 1e9)))[0], self.indexes.stop))

    def items(self, start: int = 0) -> Iterator[FramePair | Event]:
        expected, damaged = max(start, self.indexes.start), False
        for number in range(self._find(0, start) if start > self.indexes.start else 0, self._ends[-1]):
            items = self._block(number)
            damaged |= items is None
            for item in items or []:
                if isinstance(item, FramePair):
                    if damaged or item.index > expected:
                        yield from _gap(item.index - expected, f"before pair {item.index}")
                    expected, damaged = item.index + 1, False
                    mono, color = (self._layout.apply(getattr(item, role), role, self.paths[0]) for role in ROLES)
                    item = replace(item, mono=mono, color=color)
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
