"""Records on change: a tap that turns each episode into a recording, a row of events.csv and a picture."""

import json
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from threading import Event as Flag
from typing import Any

import numpy as np

from capture.errors import SourceError
from capture.frames import Event, FramePair, WallClock
from capture.recording.reader import open_recording
from duolux.field import masks, table
from duolux.field.detector import Detector, Sighting, compile_detection
from duolux.field.episodes import Episode, Episodes, Moment
from duolux.field.pictures import Pictures
from duolux.field.table import Row, row_of
from duolux.recordings.recorder import Recorder, wall_clock
from duolux.recordings.take import Take
from duolux.rigs.rigfile import RecordConfig
from duolux.running.protocols import REST
from duolux.storage.guard import claim, stamped

_SPARED = 3  # of the recordings whose pictures are yet to be made, the newest are kept whatever the budget


class Watcher:
    """It comes after its `recorder` among the taps. `announce` gets each event's row, and its picture if it has one."""

    def __init__(
        self,
        recorder: Recorder,
        config: RecordConfig,
        ignore: np.ndarray | None,
        name: str | None,
        stop: Flag,
        announce: Callable[[Row, Path | None], None] | None = None,
    ) -> None:
        self._recorder, self._ignore, self._name, self._announce = recorder, ignore, name, announce
        self._table = recorder.folder / table.NAME
        claim(self._table, overwrite=True)
        self._rows = {row["file"]: row for row in table.read(self._table)}
        self._unlisted: list[Row] = []  # while the list cannot be written
        self._detector = Detector(ignore, config.min_size_px)
        self._episodes = Episodes(config.post_roll_s, config.longest_s)
        self._take: Take | None = None
        self._open: deque[Path] = deque()  # recordings that have no row yet
        self._news: deque[Event] = deque()
        self._origin_ns: int | None = None
        self._clock, self._best, self._count = WallClock(0), 0, 0
        self._pictures = Pictures(self._finish, stop)
        self._clerk = ThreadPoolExecutor(1, "duolux-events")
        recorder.budget.wanted = lambda: [*self._open, *(path for path, _ in list(self._pictures.waiting)[-_SPARED:])]
        if ignore is not None:
            recorder.notes["ignore"] = masks.to_text(ignore)
        compile_detection()
        self._recover()

    @property
    def report(self) -> dict[str, int]:
        return {"events": self._count}

    def pending(self) -> list[Event]:
        return [self._news.popleft() for _ in range(len(self._news))]

    def status(self) -> dict[str, Any]:
        return {"count": self._count, "now": self._take is not None, "pictures_due": len(self._pictures.waiting)}

    def picture(self) -> np.ndarray | None:
        return self._detector.picture()

    def listed(self) -> list[tuple[Row, Path]]:
        """Each event of the folder, from the oldest, with the path of its picture."""
        return [(row, self._table.with_name(Path(row["picture"]).name or "-")) for row in list(self._rows.values())]

    def inspect(self, pair: FramePair) -> None:
        masks.check_shape(self._ignore, pair.mono.size)

    def offer(self, item: FramePair | Event) -> None:
        if isinstance(item, Event):
            if item.topic == REST:
                self._end(self._episodes.end())
                self._detector.reset()
            return
        if self._origin_ns is None:
            self._origin_ns = item.time_ns
            self.inspect(item)
        ended = self._episodes.add(item, self._detector.see(item.mono))
        if episode := ended or self._episodes.current:
            self._take = self._take or self._begin(item, episode)
            if episode.best.pair == item.index:
                self._best = self._take.offered - 1
        self._end(ended)

    def close(self) -> None:
        self._end(self._episodes.end())
        self._clerk.shutdown()
        if self._unlisted:
            self._list()
        self._pictures.close()

    def _begin(self, pair: FramePair, episode: Episode) -> Take:
        def is_taken(path: Path) -> bool:
            return path.exists() or path.with_suffix(".jpg").exists() or path.name in self._rows or path in self._open

        self._clock = wall_clock(pair)
        pattern = self._recorder.folder / f"{self._recorder.stem}-{{time}}.mcap"
        self._open.append(path := stamped(pattern, self._clock.at(pair.time_ns), is_taken))
        beginning = {"time_ns": pair.time_ns, "origin_ns": self._origin_ns, "sighting": episode.sighting}
        return self._recorder.begin(path, {"event": json.dumps(beginning)})

    def _end(self, episode: Episode | None) -> None:
        if episode and (take := self._take):
            take.end()
            self._take, self._count = None, self._count + 1
            row = row_of(episode, self._clock, self._origin_ns or 0, take.path, self._best, self._name)
            self._clerk.submit(self._file, take, row)

    def _file(self, take: Take, row: Row) -> None:
        take.join()
        if take.pairs:
            self._list(row)
            self._pictures.add(take.path, int(row["pair"]))
        self._open.remove(take.path)

    def _list(self, *rows: Row) -> None:
        self._rows |= {row["file"]: row for row in rows}
        self._unlisted += rows
        try:
            table.append(self._table, *self._unlisted)
            self._unlisted = []
        except OSError as error:
            text = f"Cannot add to {self._table}: {error.strerror}. Close it in other programs; no row is lost."
            self._news.append(Event("warning", text, topic="list"))

    def _finish(self, recording: Path, failure: str) -> None:
        if failure:
            text = f"{recording.name} has no picture: {failure.rstrip('.')}. `duolux replay` tells more."
            self._news.append(Event("warning", text, topic="picture"))
        if self._announce:
            self._announce(self._rows[recording.name], None if failure else recording.with_suffix(".jpg"))

    def _recover(self) -> None:
        """Gives a row and a picture to each event that a kill or a power cut left without."""
        found = []
        for path in sorted(self._recorder.folder.glob("*.mcap")):
            if path.name in self._rows and path.with_suffix(".jpg").exists():
                continue
            if (notes := self._recorder.budget.own_notes(path)).get("part") == "1" and "event" in notes:
                found.append((path, self._rows.get(path.name) or self._cut_row(path, json.loads(notes["event"]))))
        self._list(*(row for path, row in found if row and path.name not in self._rows))
        for path, row in found:
            if row and not path.with_suffix(".jpg").exists():
                self._pictures.add(path, int(row["pair"]) if row["pair"].isdecimal() else 0)

    def _cut_row(self, path: Path, beginning: dict[str, Any]) -> Row | None:
        """It lasts to its last pair, and its picture is of soon after it began."""
        try:
            footage = open_recording(path)
            if not footage.indexes:
                return None
        except SourceError:
            return None
        last = footage.last
        first, lead_s = Moment(0, beginning["time_ns"]), (beginning["time_ns"] - footage.first.time_ns) / 1e9
        episode = Episode(first, Moment(0, max(last.time_ns, first.time_ns)), first, Sighting(*beginning["sighting"]))
        best = min(footage.index_at(lead_s), last.index)
        return row_of(episode, last.wall, beginning["origin_ns"], path, best, self._name)
