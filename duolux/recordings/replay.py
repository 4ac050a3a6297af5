"""What a replay restores, and how. Plain values, so that it can travel to another machine."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime, time, timedelta
from itertools import islice, takewhile
from pathlib import Path
from typing import Any

from capture.files.layout import Layout
from capture.recording.playback import Playback, pairs_of
from capture.recording.reader import Footage, open_recording
from duolux.calibrating.restorer import CalibratedRestorer
from duolux.calibrating.store import parse_calibration
from duolux.errors import UsageError
from duolux.rigs.rigfile import RecordedRig
from duolux.running.job import Job
from duolux.running.lookahead import WHOLE_PAST, looking_ahead
from duolux.running.protocols import RestoredFrame
from duolux.storage.yamltext import parse, with_values

_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(:\d\d([.,]\d+)?)?")


@dataclass(frozen=True, kw_only=True)
class Replay:
    path: Path
    topics: tuple[str | None, str | None] = (None, None)
    layout: Layout = field(default_factory=Layout)
    preset: str = "best"
    calibration: str | None = None  # the text of one that replaces the recorded one
    options: dict[str, Any] = field(default_factory=dict)  # win over the recorded rig file's

    def open(self) -> Footage:
        return open_recording(self.path, self.topics, self.layout)

    def job(self, footage: Footage, indexes: range, **manner: bool) -> Job:
        """`manner` is that of `Playback`."""
        playback = Playback(footage, indexes, **manner)
        return Job(playback, self.restorer(footage), playback=playback, name=recorded_rig(footage).name)

    def frames(self, footage: Footage, indexes: range, reach: int = WHOLE_PAST) -> Iterator[RestoredFrame]:
        """Up to `reach` pairs to each side lend their light."""
        restorer = self.restorer(footage)
        before, pairs = range(max(indexes.start - reach, 0), indexes.start), range(indexes.start, indexes.stop + reach)
        led = (replace(pair, past=lambda _: pairs_of(footage, before)) for pair in pairs_of(footage, pairs))
        items = looking_ahead(((pair, None) for pair in led), restorer)
        wanted = takewhile(lambda item: item[0].index < indexes.stop, items)
        return (restorer.finished(restorer.restore(pair)) for pair, _ in wanted)

    def restorer(self, footage: Footage) -> CalibratedRestorer:
        recorded, calibration = recorded_rig(footage).options, self.calibration or footage.notes.get("calibration")
        known = parse_calibration(calibration, "The calibration") if calibration else None
        options = recorded | self.layout.options | self.options
        if options.get("view") == "shared":
            options |= _first_view(footage, CalibratedRestorer(self.preset, known, **options))
        return CalibratedRestorer(self.preset, known, **options)


def recorded_rig(footage: Footage) -> RecordedRig:
    return parse(recorded_text(footage) or "version: 1", f"The rig file in {footage.paths[0]}", RecordedRig)


def recorded_text(footage: Footage) -> str:
    """The rig file, with what the operator had changed when the recording began."""
    text, changes = footage.notes.get("rig", ""), json.loads(footage.notes.get("changes", "[]"))
    return with_values(text, {(section, key): value for section, key, value in changes}) if changes else text


def _first_view(footage: Footage, restorer: CalibratedRestorer) -> dict[str, Any]:
    """Every range of a recording is cropped as its first pair is, so that resumed and shared-out work fits together."""
    for pair, _ in islice(looking_ahead(((own, 0) for own in pairs_of(footage, footage.indexes)), restorer), 1):
        restorer.restore(pair)
    return restorer.fixed_view()


def _index_at_time(footage: Footage, text: str, since: datetime | None) -> tuple[int, datetime]:
    """A time of day is the first from `since` on, or else the one nearest to the recording, in its own zone."""
    first, last = footage.first, footage.last
    if not (first.time and last.time and last.wall):
        raise UsageError(f"{footage.paths[0]} does not tell when it was filmed. Give a pair's number, or seconds.")
    began, ended, times = last.wall.at(first.time_ns), last.time, list[datetime]()
    for zone in dict.fromkeys((first.time.tzinfo, ended.tzinfo)):  # summer time may have begun or ended
        if _TIME_OF_DAY.fullmatch(text):
            clock, day = time.fromisoformat(text if text[1] != ":" else f"0{text}"), (since or began).date()
            times += [datetime.combine(day + timedelta(days), clock, zone) for days in (-1, 0, 1)]
        else:
            times.append((given := datetime.fromisoformat(text)).replace(tzinfo=given.tzinfo or zone))

    def place(own: datetime) -> tuple[timedelta, bool, int]:
        index = footage.index_at((own - began).total_seconds())
        there = next(pairs_of(footage, range(index, footage.indexes.stop)), last).time
        return max(began - own, own - ended, timedelta()), not there or there.utcoffset() != own.utcoffset(), index

    chosen = min([own for own in times if not since or own > since] or times, key=place)
    return place(chosen)[2], chosen


def choose_range(footage: Footage, start: str | None, end: str | None) -> range:
    """`start` and `end` are pair numbers, seconds with an s, or times. The end is not included."""
    since = None

    def index(flag: str, text: str) -> int:
        nonlocal since
        try:
            if ":" in text:
                found, since = _index_at_time(footage, text.strip(), since)
                return found
            return footage.index_at(float(text[:-1])) if text.lower().endswith("s") else int(text)
        except UsageError:
            raise
        except (ValueError, OverflowError):
            raise UsageError(
                f"{flag} is {text!r}. Give a pair's number such as 120, seconds such as 4.5s, or a time such as "
                "23:58:30 or 2027-03-12T23:58."
            ) from None

    whole = footage.indexes
    if not whole:
        raise UsageError(f"{footage.paths[0]} holds no whole pair. `duolux info` tells what it does hold.")
    chosen = range(
        max(index("--start", start or "0"), whole.start), min(index("--end", end or str(whole.stop)), whole.stop)
    )
    if not chosen:
        first, last = footage.first.time, footage.last.time
        hours = (
            f", and were filmed from {first:%Y-%m-%d %H:%M:%S} to {last:%Y-%m-%d %H:%M:%S}" if first and last else ""
        )
        raise UsageError(
            f"That range holds no pair: they are numbered {whole.start} to {whole.stop - 1}{hours}. "
            "Change --start or --end."
        )
    return chosen
