"""Two images, or two folders of them, as a source."""

import math
from collections.abc import Generator
from dataclasses import replace
from pathlib import Path
from threading import Event as Flag

import numpy as np

from capture.errors import SourceError
from capture.files.details import as_exported, exported_rows, tagged_clock
from capture.files.dng import without_black
from capture.files.folders import Paired, Still, list_images, pair_folders
from capture.files.layout import Layout
from capture.files.summary import summary
from capture.frames import LABELS, ROLES, Event, Frame, FramePair

_NAMED_IN_WARNING = 10


class Stills:
    live = False

    def __init__(self, mono: Path, color: Path, layout: Layout, *, fps: float = 30) -> None:
        self.layout = layout
        listed = [list_images(path) if path.is_dir() else [path] for path in (mono, color)]
        alone = Paired([(Still(mono, 0), Still(color, 0))], "", [])
        self.pairs, self._rule, self._warnings = pair_folders((mono, color), listed, fps) if mono.is_dir() else alone
        if not self.pairs:
            raise SourceError(
                f"No frames of {mono} and {color} were taken at the same time. Check the times in their lists or names."
            )
        self.length, self._due_ns = len(self.pairs), -math.inf
        self._rows = [exported_rows(path) if path.is_dir() else {} for path in (mono, color)]
        paired = [{pair[side].path for pair in self.pairs} for side in (0, 1)]
        self.alone = {
            role: [path for path in listed[side] if path not in paired[side]] for side, role in enumerate(ROLES)
        }

    def skip_to(self, time_ns: int) -> None:
        self._due_ns = time_ns

    def read(self, stop: Flag) -> Generator[FramePair | Event, None, None]:
        for index, stills in enumerate(self.pairs):
            if stop.is_set():
                return
            if stills[0].time_ns < self._due_ns:
                continue
            mono, color = (replace(self._read(side, own), frame_id=index) for side, own in enumerate(stills))
            is_paired = self.layout.blacks or (mono.black_level and color.black_level)  # they count only as a pair
            if not (is_paired or any(self._rows)):
                mono, color = without_black(mono), without_black(color)
            if index == 0:
                yield from self._news(FramePair(mono, color, 0))
            yield FramePair(mono, color, index, tagged_clock(*stills[0]))

    def _read(self, side: int, still: Still) -> Frame:
        if row := self._rows[side].get(still.path.name):
            frame = as_exported(Layout().read(still.path, ROLES[side]), row, still.path)
            return replace(self.layout.apply(frame, ROLES[side], still.path), time_ns=still.time_ns)
        return replace(self.layout.read(still.path, ROLES[side]), time_ns=still.time_ns)

    def _news(self, first: FramePair) -> Generator[Event, None, None]:
        steps = np.diff([mono.time_ns for mono, _ in self.pairs])
        period_ns = float(np.median(steps)) if steps.size else None
        yield summary(first, self.length, self._rule, period_ns, self.layout.mono_half)
        yield from self._warnings
        for role, paths in self.alone.items():
            if alone := [path.name for path in paths]:
                more = f" and {len(alone) - _NAMED_IN_WARNING} more" if len(alone) > _NAMED_IN_WARNING else ""
                yield Event(
                    "warning",
                    f"These {LABELS[role]} frames have no partner: {', '.join(alone[:_NAMED_IN_WARNING])}{more}.",
                )
                yield Event("unpaired", role=role, count=len(alone))
