"""The hours in which a rig films. Outside them its cameras are released."""

import time
from bisect import bisect_left
from collections.abc import Callable, Generator
from contextlib import closing
from datetime import UTC, date, datetime, timedelta
from datetime import time as Time
from functools import lru_cache
from threading import Event as Flag
from threading import Thread
from typing import Any

from astral import Observer, sun

from capture.errors import CameraError, SourceError
from capture.frames import Event, FramePair
from capture.rig import Rig
from duolux.rigs.hours import SunTime, parse_time
from duolux.rigs.rigfile import ScheduleConfig
from duolux.running.protocols import REST

_HORIZON_DEGREES = -0.833  # of the sun's middle, when refraction lets its upper edge touch the horizon
_HALF_DAY_S = 12 * 3600
_GLANCE_S, _RETRY_S, _TRIAL_S = 0.5, 10.0, 10.0


@lru_cache(16)
def _sun_times(place: tuple[float, float], day: date) -> dict[str, float]:
    """In a polar night the sun rises and sets at noon, and in a polar day at midnight."""
    observer = Observer(*place)
    noon = sun.noon(observer, day).timestamp()

    def half_day(side: int) -> float:
        def is_down(seconds: int) -> bool:
            moment = datetime.fromtimestamp(noon + side * seconds, UTC)
            return sun.elevation(observer, moment, with_refraction=False) < _HORIZON_DEGREES

        seconds = bisect_left(range(_HALF_DAY_S), True, key=is_down)
        return side * seconds

    return {"noon": noon, "sunrise": noon + half_day(-1), "sunset": noon + half_day(1)}


def _next(clock: Time, since: float) -> float:
    """When this computer's clock first shows that time."""
    today = datetime.fromtimestamp(since).date()
    times = (datetime.combine(today + timedelta(days), clock).timestamp() for days in range(3))
    return next(own for own in times if own >= since)


def is_due(config: ScheduleConfig, now: float) -> bool:
    """`now` is in seconds since 1970. A night from sunset to a time that comes before sunset is empty."""
    start, end = parse_time(config.from_), parse_time(config.to)
    if isinstance(start, Time) and isinstance(end, Time):
        clock = datetime.fromtimestamp(now).time()
        return start <= clock < end if start < end else not end <= clock < start
    assert config.place
    today = datetime.fromtimestamp(now, UTC).date()
    days = [_sun_times(config.place, today + timedelta(shift)) for shift in range(-2, 4)]
    return any(first <= now < last for first, last in map(lambda at: _window(start, end, *days[at : at + 2]), range(5)))


def _window(start: Time | SunTime, end: Time | SunTime, day: dict, morrow: dict) -> tuple[float, float]:
    """One that belongs to a night lies between two noons, and one of a day between two midnights."""
    if isinstance(start, SunTime) and isinstance(end, SunTime):
        is_overnight = (start.event == "sunset", start.offset_s) >= (end.event == "sunset", end.offset_s)
        first, last = day[start.event], (morrow if is_overnight else day)[end.event]
        if is_overnight and last - first < 60:  # the two midnights of a polar day differ by seconds
            last = first
        return first + start.offset_s, last + end.offset_s
    if isinstance(start, SunTime):
        assert isinstance(end, Time)
        return day[start.event] + start.offset_s, _next(end, day["noon"] - _HALF_DAY_S * (start.event == "sunrise"))
    assert isinstance(end, SunTime)
    return _next(start, day["noon"] - _HALF_DAY_S * (1 + (end.event == "sunrise"))), day[end.event] + end.offset_s


class Scheduled:
    """A rig as a source. It goes by the clock anew at every glance, so that may be set at any time.

    A start outside its hours first tries the cameras, and shows one pair to `inspect`.
    """

    live, length = True, None

    def __init__(self, rig: Rig, config: ScheduleConfig, inspect: Callable[[FramePair], None] | None = None) -> None:
        self._rig, self._config, self._inspect = rig, config, inspect
        self.is_resting = False

    @property
    def report(self) -> dict[str, Any]:
        return self._rig.report

    def read(self, stop: Flag) -> Generator[FramePair | Event, None, None]:
        is_first = True
        while not stop.is_set():
            if not self._is_due():
                self.is_resting = True
                yield from self._try_cameras(stop) if is_first else ()
                hours = f"from {self._config.from_} to {self._config.to}"
                yield Event("notice", f"The cameras rest. They film {hours}.", topic=REST)
                while not self._is_due():
                    if stop.wait(_GLANCE_S):
                        return
                self.is_resting = is_first = False
                yield Event("notice", "The cameras start.", topic="waking")
            try:
                yield from self._film(lambda: not stop.is_set() and self._is_due())
            except (CameraError, SourceError) as error:
                if is_first:
                    raise
                yield Event("warning", f"{error} It is tried again.", topic="waking")
                stop.wait(_RETRY_S)
            else:
                if self._is_due():  # its footage has ended
                    return
            is_first = False

    def _is_due(self) -> bool:
        return is_due(self._config, time.time())

    def _try_cameras(self, stop: Flag) -> Generator[Event, None, None]:
        """They may be on a timer of their own, so only a wrong setting is an error."""
        deadline = time.perf_counter() + _TRIAL_S + self._rig.latency_s
        try:
            with closing(self._film(lambda: not stop.is_set() and time.perf_counter() < deadline)) as items:
                for item in items:
                    if isinstance(item, FramePair):
                        deadline = 0
                        if self._inspect:
                            self._inspect(item)
                    elif item.kind == "warning":
                        yield item
        except CameraError as error:
            yield Event("warning", f"{error} It is tried again when its hours begin.", topic="waking")

    def _film(self, goes_on: Callable[[], bool]) -> Generator[FramePair | Event, None, None]:
        over = Flag()

        def watch() -> None:
            while goes_on() and not over.wait(_GLANCE_S / 10):
                pass
            over.set()

        Thread(target=watch, name="duolux-schedule", daemon=True).start()
        try:
            yield from self._rig.read(over)
        finally:
            over.set()
