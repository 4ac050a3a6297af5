"""Several recordings as one, in the order in which they were filmed."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from capture.frames import ROLES, Event, FramePair, WallClock

if TYPE_CHECKING:
    from capture.recording.reader import Recording


class _Member(NamedTuple):
    recording: "Recording"
    indexes: range  # its own, without those that the one before holds too
    renumbering: int
    shift_ns: int  # from its clock to the first one's


class Night:
    """Its pairs are numbered on from the first recording's, and timed on its clock. So are its `notes` that one's."""

    def __init__(self, recordings: Sequence["Recording"]) -> None:
        self.notes, self.first = recordings[0].notes, recordings[0].first
        self.paths = [path for own in recordings for path in own.paths]
        self.closed = all(own.closed for own in recordings)
        self._members = [_Member(recordings[0], recordings[0].indexes, 0, 0)]
        for own in recordings[1:]:
            self._members += self._after(self._members[-1], own)
        last = self._members[-1]
        self.indexes = range(self.first.index, last.indexes.stop + last.renumbering)
        self.last = _moved(last.recording.last, last)

    def _after(self, before: _Member, own: "Recording") -> list[_Member]:
        """An event's pre-roll may repeat the end of the event before it."""
        last, start = _moved(before.recording.last, before), own.indexes.start
        shift_ns = _epoch_ns(own.first) - _epoch_ns(last)
        if "event" in own.notes and abs(shift_ns - before.shift_ns) < 10**9:  # of one run
            shift_ns = before.shift_ns
            start = own.index_at((last.time_ns + 1000 - shift_ns - own.first.time_ns) / 1e9)
        else:
            shift_ns = max(shift_ns, last.time_ns + 10**6 - own.first.time_ns)
        return [_Member(own, range(start, own.indexes.stop), last.index + 1 - start, shift_ns)] * (start in own.indexes)

    def index_at(self, seconds: float, since: int = 0) -> int:
        origin = next((item for item in self.items(since) if isinstance(item, FramePair)), self.last)
        time_ns = origin.time_ns + round(seconds * 1e9)
        for own, indexes, renumbering, shift_ns in self._members:
            if own.last.time_ns + shift_ns >= time_ns:
                return max(own.index_at((time_ns - shift_ns - own.first.time_ns) / 1e9), indexes.start) + renumbering
        return self.indexes.stop

    def items(self, start: int = 0) -> Iterator[FramePair | Event]:
        for member in (own for own in self._members if start < own.indexes.stop + own.renumbering):
            recording = member.recording
            if start < member.indexes.start + member.renumbering and _differs(recording.notes, self.notes):
                text = "has another rig file or calibration than the first recording, whose settings are used"
                yield Event("warning", f"{recording.paths[0].name} {text}. To use its own, replay it alone.")
            for item in recording.items(max(start - member.renumbering, member.indexes.start)):
                yield _moved(item, member) if isinstance(item, FramePair) else item


def _differs(own: dict[str, str], other: dict[str, str]) -> bool:
    return any(own.get(name) != other.get(name) for name in ("rig", "calibration", "changes"))


def _epoch_ns(pair: FramePair) -> int:
    return pair.wall.epoch_ns if pair.wall else 0


def _moved(pair: FramePair, member: _Member) -> FramePair:
    frames = {role: replace(own := getattr(pair, role), time_ns=own.time_ns + member.shift_ns) for role in ROLES}
    clock = pair.wall and WallClock(pair.wall.epoch_ns - member.shift_ns, pair.wall.offset_s)
    return replace(pair, index=pair.index + member.renumbering, clock=clock, **frames)
