"""Two images, or two folders of them, as a source."""

from collections.abc import Generator, Sequence
from dataclasses import replace
from pathlib import Path
from threading import Event as Flag
from typing import NamedTuple

import numpy as np

from capture.errors import SourceError
from capture.files.folders import list_images, pair_by_number
from capture.files.raw import RawLayout
from capture.files.timestamps import read_times
from capture.frames import LABELS, ROLES, Event, Frame, FramePair
from capture.pairing import pair_streams

_NAMED_IN_WARNING = 10
_LONGEST_GAP = 1000  # frames; numbers further apart are stamps or labels, not a count


class Still(NamedTuple):
    path: Path
    time_ns: int


class Stills:
    live = False

    def __init__(self, mono: Path, color: Path, layout: RawLayout, *, fps: float = 30) -> None:
        self.layout = layout
        listed = [list_images(path) if path.is_dir() else [path] for path in (mono, color)]
        times = [read_times(path, listed[side]) if path.is_dir() else None for side, path in enumerate((mono, color))]
        if times[0] and times[1]:
            self.pairs = _by_time(times[0], times[1])
        else:
            self.pairs = _by_number(listed[0], listed[1], times[0] or {}, fps)
        if not self.pairs:
            raise SourceError(
                f"No frames of {mono} and {color} were taken at the same time. "
                "Check their timestamp files, or remove them."
            )
        self.length = len(self.pairs)
        paired = [{pair[side].path for pair in self.pairs} for side in (0, 1)]
        self.alone = {
            role: [path for path in listed[side] if path not in paired[side]] for side, role in enumerate(ROLES)
        }

    def read(self, stop: Flag) -> Generator[FramePair | Event, None, None]:
        for role, paths in self.alone.items():
            if alone := [path.name for path in paths]:
                more = f" and {len(alone) - _NAMED_IN_WARNING} more" if len(alone) > _NAMED_IN_WARNING else ""
                yield Event(
                    "warning",
                    f"These {LABELS[role]} frames have no partner: {', '.join(alone[:_NAMED_IN_WARNING])}{more}.",
                )
                yield Event("unpaired", role=role, count=len(alone))
        for index, stills in enumerate(self.pairs):
            if stop.is_set():
                return
            mono, color = (
                replace(self.layout.read(still.path, role), frame_id=index, time_ns=still.time_ns)
                for role, still in zip(ROLES, stills, strict=True)
            )
            yield FramePair(mono, color, index)


def _by_number(
    mono: Sequence[Path], color: Sequence[Path], times: dict[Path, int], fps: float
) -> list[tuple[Still, Still]]:
    pairs = pair_by_number(mono, color)
    steps = np.diff([number for number, *_ in pairs], prepend=pairs[0][0])
    counted = steps.max() <= _LONGEST_GAP
    ticks = np.cumsum(steps) / max(np.gcd.reduce(steps), 1) if counted else np.arange(len(pairs))
    if not all(path in times for _, path, _ in pairs):
        times = {path: round(tick * 1e9 / fps) for (_, path, _), tick in zip(pairs, ticks, strict=True)}
    return [(Still(first, times[first]), Still(second, times[first])) for _, first, second in pairs]


def _by_time(*times: dict[Path, int]) -> list[tuple[Still, Still]]:
    mono, color = (sorted(map(Still._make, side.items()), key=lambda still: still.time_ns) for side in times)
    blanks = (
        [Frame(np.empty(0), "", 0, 0, frame_id=index, time_ns=still.time_ns) for index, still in enumerate(side)]
        for side in (mono, color)
    )
    return [
        (mono[pair.mono.frame_id], color[pair.color.frame_id])
        for pair in pair_streams(*blanks)
        if isinstance(pair, FramePair)
    ]
