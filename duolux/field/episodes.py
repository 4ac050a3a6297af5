"""Joins the detector's sightings into episodes, each of which is one event in the list."""

from dataclasses import dataclass
from typing import NamedTuple

from capture.frames import FramePair
from duolux.field.detector import Sighting


class Moment(NamedTuple):
    pair: int
    time_ns: int


@dataclass
class Episode:
    first: Moment
    last: Moment  # at which something changed
    best: Moment
    sighting: Sighting  # of the best moment


class Episodes:
    """One ends when nothing has changed for `post_roll_s`, or when it has lasted `longest_s`."""

    def __init__(self, post_roll_s: float, longest_s: float) -> None:
        self.current: Episode | None = None
        self._quiet_ns, self._longest_ns = post_roll_s * 1e9, longest_s * 1e9

    def add(self, pair: FramePair, sighting: Sighting | None) -> Episode | None:
        """Returns the one that this pair ends."""
        now, episode = Moment(pair.index, pair.time_ns), self.current
        if episode is None:
            self.current = sighting and Episode(now, now, now, sighting)
            return None
        if sighting:
            episode.last = now
            if sighting.worth > episode.sighting.worth:
                episode.best, episode.sighting = now, sighting
        is_over = not sighting and now.time_ns - episode.last.time_ns >= self._quiet_ns
        return self.end() if is_over or now.time_ns - episode.first.time_ns >= self._longest_ns else None

    def end(self) -> Episode | None:
        episode, self.current = self.current, None
        return episode
