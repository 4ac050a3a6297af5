"""Another program's ROS bag: two image topics, paired by the time in their headers."""

from array import array
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np

from capture.errors import SourceError
from capture.files.layout import Layout
from capture.files.summary import summary
from capture.formats import pixel_format
from capture.frames import LABELS, ROLES, Event, Frame, FramePair, Role
from capture.pairing import pair_times
from capture.recording import realsense
from capture.recording.encodings import is_depth, shows_full_range, stamp_ns, to_frame
from capture.recording.stores import Store, Stored
from capture.stamps import checked_by_arrival


@dataclass
class _Topic:
    name: str
    pixel_format: str | None  # None where it cannot be read, for the reason in `trouble`
    is_depth: bool
    trouble: SourceError | None
    is_full_range: bool = False
    stamps_ns: array = field(default_factory=lambda: array("q"))
    arrivals_ns: array = field(default_factory=lambda: array("q"))

    def __str__(self) -> str:
        return f"{self.name} ({'depth' if self.is_depth else self.pixel_format or 'not readable'})"

    def suits(self, role: Role) -> bool:
        if self.is_depth or not self.pixel_format:
            return False
        return (pixel_format(self.pixel_format).layout == "mono") == (role == "mono")


class Bag:
    """It is read once for its times, and again for the frames that are wanted."""

    def __init__(self, stores: list[Store], topics: Sequence[str | None], layout: Layout) -> None:
        self._stores, self._layout, self.notes = stores, layout, dict[str, str]()
        self.paths, self.closed = [store.path for store in stores], all(store.closed for store in stores)
        self._topics = _choose(self._survey(), topics, self.paths[0])
        stamps = [np.array(topic.stamps_ns) for topic in self._topics]
        names, arrivals = (
            [topic.name for topic in self._topics],
            [np.array(topic.arrivals_ns) for topic in self._topics],
        )
        is_realsense = all(map(realsense.IMAGE.fullmatch, names))
        self._sidecar = realsense.Sidecar(stores, names, arrivals, stamps) if is_realsense else None
        stamps = [stream.stamps_ns for stream in self._sidecar.streams] if self._sidecar else stamps
        times, amiss = checked_by_arrival(stamps, arrivals)
        self._rows, self._news = pair_times(*times)
        self._rule = "by the camera's own times" if is_realsense else "by the stamps in their headers"
        self._rule = "by when they were recorded" if "do not advance" in amiss else self._rule
        self._news += self._sidecar.warnings if self._sidecar else []
        self._news += [Event("warning", amiss)] * bool(amiss)
        for role, topic in zip(ROLES, self._topics, strict=True):
            if topic.is_depth:
                self._news.append(Event("warning", f"{topic.name} seems to hold depth, not a {LABELS[role]} picture."))
        self.indexes = range(len(self._rows))

    def _survey(self) -> list[_Topic]:
        found: dict[str, _Topic] = {}
        for store in self._stores:
            for stored in store.images():
                message = stored.message(store.path)
                if stored.topic not in found:
                    try:
                        name, trouble = to_frame(message, store.path).pixel_format, None
                    except SourceError as error:
                        name, trouble = None, error
                    found[stored.topic] = _Topic(stored.topic, name, is_depth(stored.topic, message), trouble)
                topic = found[stored.topic]
                with suppress(SourceError):
                    topic.is_full_range = topic.is_full_range or shows_full_range(message, store.path)
                topic.stamps_ns.append(stamp_ns(message))
                topic.arrivals_ns.append(min(stored.arrival_ns, 2**62))
        return sorted(found.values(), key=lambda topic: topic.name)

    @cached_property
    def first(self) -> FramePair:
        return next(item for item in self.items() if isinstance(item, FramePair))

    @property
    def last(self) -> FramePair:
        return next(item for item in self.items(len(self._rows) - 1) if isinstance(item, FramePair))

    def index_at(self, seconds: float, since: int = 0) -> int:
        return int(np.sum(self._rows[:, 2] - self._rows[since : since + 1, 2] < round(seconds * 1e9)))

    def items(self, start: int = 0) -> Iterator[FramePair | Event]:
        streams = [self._stored(topic.name) for topic in self._topics]
        taken = [0, 0]
        for index in range(start, len(self._rows)):
            frames: list[Frame] = []
            for side, role in enumerate(ROLES):
                position, time_ns = self._rows[index, side::2].tolist()
                if position > taken[side] and (index > start or not start):
                    yield Event("unpaired", role=role, count=position - taken[side])
                path, stored = next(islice(streams[side], position - taken[side], None))
                frame = to_frame(stored.message(path), path, full_range=self._topics[side].is_full_range)
                frame, taken[side] = self._layout.apply(frame, role, path), position + 1
                frame = self._sidecar.streams[side].completed(frame, position) if self._sidecar else frame
                frames.append(replace(frame, frame_id=position, time_ns=time_ns))
            if index == 0:
                yield from self._opening(FramePair(frames[0], frames[1], 0))
            yield FramePair(frames[0], frames[1], index)
        for role, topic, count in zip(ROLES, self._topics, taken, strict=True):
            if count < len(topic.stamps_ns):
                yield Event("unpaired", role=role, count=len(topic.stamps_ns) - count)

    def _stored(self, topic: str) -> Iterator[tuple[Path, Stored]]:
        return ((store.path, stored) for store in self._stores for stored in store.images(topic))

    def _opening(self, first: FramePair) -> Iterator[Event]:
        steps, names = np.diff(self._rows[:, 2]), " and ".join(topic.name for topic in self._topics)
        yield summary(
            first, len(self._rows), f"{self._rule} on {names}", float(np.median(steps)) if steps.size else None
        )
        yield from self._news
        if damaged := sum(len(store.damaged) for store in self._stores):
            yield Event("warning", f"The bag has {damaged} damaged chunks, whose frames are missing.")


def _choose(found: list[_Topic], wanted: Sequence[str | None], path: Path) -> list[_Topic]:
    listed, chosen = ", ".join(map(str, found)) or "none", []
    if len(found) < 2:
        raise SourceError(f"A pair needs two image topics, and {path} has {listed}. Check that it is the right file.")
    named = [[topic for topic in found if name and topic.name.strip("/") == name.strip("/")] for name in wanted]
    for role, name, fitting, other in zip(ROLES, wanted, named, named[::-1], strict=True):
        if not name:
            rest = [topic for topic in found if topic not in other and not topic.is_depth]
            fitting = rest if other and len(rest) == 1 else [topic for topic in rest if topic.suits(role)]
            # A compressed copy of a topic is no other camera.
            fitting = [own for own in fitting if all(own.name != f"{raw.name}/compressed" for raw in fitting)]
            fitting = [own for own in fitting if not realsense.is_second_infrared(own.name)] or fitting
        if not fitting and not name and all(realsense.IMAGE.fullmatch(topic.name) for topic in found):
            raise SourceError(
                f"{path} has only {listed}. Record Infrared 1 as Y8 and Color as RGB8, with the emitter off."
            )
        if len(fitting) != 1:
            troubles = "".join(f" {topic.trouble}" for topic in found if topic.trouble and not topic.is_depth)
            raise SourceError(
                f"Choose --mono-topic and --color-topic from the image topics of {path}: {listed}.{troubles}"
            )
        if fitting[0].trouble:
            raise fitting[0].trouble
        chosen.append(fitting[0])
    if chosen[0] is chosen[1]:
        raise SourceError(f"--mono-topic and --color-topic are the same. Choose two of {listed}.")
    return chosen
