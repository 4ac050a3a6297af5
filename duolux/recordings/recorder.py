"""Keeps a live run's raw pairs. It is a tap on the loop, which hands them to each recording that is under way."""

import json
import math
import re
import shutil
import time
from collections import deque
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from threading import RLock
from typing import Any

from calibration.model import Calibration
from capture.frames import Event, FramePair, WallClock
from capture.recording.parts import later_parts
from capture.recording.writer import RecordingWriter
from duolux.calibrating.store import ros_lenses
from duolux.errors import UsageError
from duolux.recordings.budget import RESERVE_BYTES, Budget
from duolux.recordings.take import MOST_WAITING_BYTES, Take, size_of
from duolux.rigs.rigfile import RecordConfig
from duolux.running.protocols import REST
from duolux.storage.guard import claim, make_folder, stamped

LOW_SPACE_S = 300
_RECENT_NS = 100 * 10**9  # more than the longest pre-roll and latency
_LEAST_PARTS = 8  # that a budget holds of one long recording
_CLEAN_PAIRS = 16  # before an event, unless the pre-roll is given: a replay's means have then grown


def claim_recording(path: Path, *, overwrite: bool) -> list[Path]:
    """Refuses to replace a recording without leave. Returns the files of the one that may be replaced."""
    if path.suffix.lower() != ".mcap":
        raise UsageError(f"{path} is no name for a recording. End it in .mcap.")
    parts = [path, *later_parts(path)]
    for part in parts:
        claim(part, overwrite=overwrite)
    return [part for part in parts if part.exists()]


def file_stem(name: str | None) -> str:
    """A rig's name, as any file system, shell and spreadsheet takes it."""
    return re.sub(r"[^\w-]+", "-", name or "").strip("-")[:40] or "duolux"


def wall_clock(pair: FramePair) -> WallClock:
    """A program's own frames may be timed by any clock. One that is unknown is taken to be filming now."""
    now = WallClock.now()
    is_ours = abs(pair.time_ns - time.perf_counter_ns()) < _RECENT_NS
    if pair.wall:
        return pair.clock or now._replace(epoch_ns=0)
    return now if is_ours else now._replace(epoch_ns=time.time_ns() - pair.time_ns)


class Recorder:
    """`keeper` is as in `Budget`."""

    def __init__(
        self,
        config: RecordConfig,
        folder: Path,
        notes: Mapping[str, str],
        calibration: Calibration | None,
        *,
        pre_roll: bool,
        name: str | None = None,
        keeper: str = "",
    ) -> None:
        self.folder, self.stem, self.notes, self._news = folder, file_stem(name), dict(notes), deque[Event]()
        self.budget = Budget(keeper, folder, config.keep_gb, self._news.append)
        self._config, self._calibration, self._lock = config, calibration, RLock()
        self._is_watching, self._is_due = config.when == "change", config.when == "always"
        self._pre_roll_ns = config.pre_roll_s * 1e9 if pre_roll or self._is_watching else 0
        self._least_pairs = _CLEAN_PAIRS * (self._is_watching and "pre_roll_s" not in config.model_fields_set)
        self._past, self._past_bytes = deque[FramePair | Event](), 0
        self._main: Take | None = None  # the one that the operator starts and stops
        self._takes: dict[Take, bool] = {}  # until their files are closed; and whether each is vital
        self._recorded = self._dropped = 0
        self._rate: deque[tuple[int, int]] = deque(maxlen=30)  # times and sizes of the latest pairs
        self._changes: dict[tuple[str, str], Any] = {}
        self._told: set[str] = set()
        self._has_begun, self._ends_at_rest, self._checked_s = False, False, 0.0
        if config.when:
            make_folder(folder)

    @property
    def path(self) -> Path | None:
        """While it records every pair."""
        return self._main.path if self._main and self._main.is_open else None

    @property
    def is_armed(self) -> bool:
        return bool(self.path or self._is_due or self._is_watching)

    @property
    def report(self) -> dict[str, int]:
        return {"recorded": self._pairs, "not_recorded": self._dropped} if self._has_begun or self._config.when else {}

    @property
    def _pairs(self) -> int:
        with self._lock:
            return self._recorded + sum(take.pairs for take in self._takes)

    def progress(self) -> dict[str, int]:
        return {"recorded": self._pairs} if self._takes else {}

    def status(self) -> dict[str, Any]:
        take = self._main if self.path else None
        return {
            "file": take and take.path.name,
            "pairs": take.pairs if take else self._pairs,
            "seconds_left": self._seconds_left(),
            "free_gb": round(self._free_bytes() / 1e9, 2),
        }

    def note_changes(self, changes: Mapping[tuple[str, str], Any]) -> None:
        self._changes |= changes
        self.notes["changes"] = json.dumps([[*place, value] for place, value in self._changes.items()])

    def pending(self) -> list[Event]:
        return [self._news.popleft() for _ in range(len(self._news))]

    def start(self, path: Path | None = None, *, overwrite: bool = False, vital: bool = False) -> None:
        """If a `vital` recording fails, the run ends."""
        with self._lock:
            if self.path is None:
                self._is_due = False
                path = stamped(path or self.folder / f"{self.stem}-{{time}}.mcap")
                self._main = self.begin(path, {}, overwrite=overwrite, vital=vital)

    def stop(self) -> None:
        if take := self._main:
            take.end()
            take.join()
            if not self._takes.get(take):  # a vital one's failure is raised on the loop's thread
                self._collect()

    def begin(self, path: Path, notes: Mapping[str, str], *, overwrite: bool = False, vital: bool = True) -> Take:
        """A recording of the pre-roll and all that follows, until its `end`. One with further `notes` is an event's."""
        stale = claim_recording(path, overwrite=overwrite)
        with self._lock:
            take = Take(path, stale, partial(self._open, path, self.notes | dict(notes), bool(notes)), self.budget)
            take.put(self._past)
            self._takes[take], self._has_begun = vital, True
            return take

    def offer(self, item: FramePair | Event) -> None:
        with self._lock:
            self._collect()
            if isinstance(item, Event) and item.topic == REST:
                self._rest()
                return
            if isinstance(item, FramePair):
                item = self._accept(item)
            for take in self._takes:
                take.put([item])
            self._remember(item)

    def close(self) -> None:
        for take in list(self._takes):
            take.end()
            take.join()
        self._collect()

    def _accept(self, pair: FramePair) -> FramePair | Event:
        if self._is_due:
            self._ends_at_rest = True
            self.start(stamped(self.folder / f"{self.stem}-{{time}}.mcap", pair.time), vital=True)
        self._rate.append((pair.time_ns, size_of(pair)))
        if self._takes and self._config.keep_gb is None and time.perf_counter() > self._checked_s + 1:
            if (left_s := self._seconds_left()) is not None:
                self._checked_s = time.perf_counter()
            if left_s is not None and left_s < LOW_SPACE_S:
                self._warn_once("space", f"Disk space is low: about {left_s:.0f} s of recording are left.")
        if sum(take.waiting_bytes for take in self._takes) <= MOST_WAITING_BYTES:
            return pair
        self._dropped += 1
        self._warn_once("slow", "The disk is too slow, so pairs are missing from the recording. Use a faster one.")
        return Event("lost", "The disk was too slow.", time_ns=pair.time_ns)

    def _remember(self, item: FramePair | Event) -> None:
        past, wanted_ns = self._past, self._pre_roll_ns if self._is_watching or not self.path else 0
        past.append(item)
        self._past_bytes += size_of(item)
        while past:
            span_ns = item.time_ns - past[0].time_ns
            if span_ns < wanted_ns or len(past) <= self._least_pairs:
                if self._past_bytes <= MOST_WAITING_BYTES / 2:
                    return
                if self._is_watching and isinstance(item, FramePair) and isinstance(past[0], FramePair):
                    text = (
                        f"Memory holds only {span_ns / 1e9:.1f} s of pre-roll. For more, lower the frame rate or size."
                    )
                    self._warn_once("pre-roll", text)
            self._past_bytes -= size_of(past.popleft())

    def _rest(self) -> None:
        self._past, self._past_bytes = deque(), 0
        self._rate.clear()
        if self._ends_at_rest and self._main:
            self._main.end()
            self._is_due = True

    def _collect(self) -> None:
        """Accounts for the recordings that are closed."""
        with self._lock:
            for take in [take for take in self._takes if not take.is_open and take.join(0)]:
                is_vital, self._recorded = self._takes.pop(take), self._recorded + take.pairs
                if take.pairs:
                    self._news.append(
                        Event("notice", f"Recorded {take.pairs} pairs in {take.path}.", topic="recording")
                    )
                if error := take.error:
                    text = f"Recording stopped: {getattr(error, 'strerror', None) or error}."
                    self._news.append(Event("warning", text, topic="recording"))
                    if is_vital:
                        raise error

    def _open(self, path: Path, notes: dict[str, str], is_whole: bool, pair: FramePair) -> RecordingWriter:
        part_bytes = (self._config.split_mb or math.inf) * 1e6
        return RecordingWriter(
            path,
            notes | self.budget.marks(path),
            ros_lenses(self._calibration, pair),
            clock=wall_clock(pair),
            part_bytes=part_bytes if is_whole else min(part_bytes, self.budget.most_bytes / _LEAST_PARTS),
            part_s=(self._config.split_minutes or math.inf) * 60,
            compress=self._config.compress,
        )

    def _warn_once(self, topic: str, text: str) -> None:
        if topic not in self._told:
            self._told.add(topic)
            self._news.append(Event("warning", text))

    def _free_bytes(self) -> float:
        folder = (self.path.parent if self.path else self.folder).resolve()
        return shutil.disk_usage(next(own for own in (folder, *folder.parents) if own.is_dir())).free

    def _seconds_left(self) -> float | None:
        """Of recording every pair, at the compression that the present recording gets."""
        if len(rate := list(self._rate)) < 2 or rate[-1][0] <= rate[0][0]:
            return None
        sizes = [take.size / take.pairs for take in list(self._takes) if take.pairs > len(rate)]
        pair_bytes = sizes[0] if sizes else rate[-1][1]
        return (
            max(self._free_bytes() - RESERVE_BYTES, 0) / pair_bytes * (rate[-1][0] - rate[0][0]) / 1e9 / (len(rate) - 1)
        )
