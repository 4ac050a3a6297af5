"""Sends software triggers, and tells which of them a frame answers."""

import time
from collections import deque
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import replace
from threading import Event as Flag

from capture.errors import CameraError
from capture.feed import Feed
from capture.frames import Frame, Role

_SLACK_NS = 2_000_000
_LONE_TRIGGERS = 3  # the first are sent one at a time, which shows how late each camera's frames seem to begin
_PATIENCE_S = 0.3  # for the answer to one of those, beyond its exposure
_NAP_S = 0.02
_SOONEST = 0.96  # periods after a late trigger; exposure and readout may fill 0.95


class Pulser:
    def __init__(self, feeds: Mapping[Role, Feed], fps: float) -> None:
        self._feeds, self._period_s = feeds, 1 / fps
        self._sent_ns: dict[Role, deque[int]] = {role: deque(maxlen=256) for role in feeds}
        self._delays_ns: dict[Role, list[int]] = {role: [] for role in feeds}
        self._awaited: set[Role] = set()

    def run(self, halt: Flag) -> None:
        due, count = time.perf_counter(), 0
        while not halt.is_set():
            if (wait_s := due - time.perf_counter()) > 0:
                time.sleep(min(wait_s, _NAP_S))  # on Windows it is far finer than waiting for a flag
                continue
            feeds = [feed for feed in self._feeds.values() if feed.connected and feed.camera.traits.takes_triggers]
            self._awaited, count = {feed.role for feed in feeds if count < _LONE_TRIGGERS}, count + 1
            due = max(due + self._period_s, self._send(feeds) + _SOONEST * self._period_s)
            longest_s = max(((feed.camera.exposure.exposure_us or 0) / 1e6 for feed in feeds), default=0)
            deadline = time.perf_counter() + longest_s + _PATIENCE_S
            while self._awaited and time.perf_counter() < deadline and not halt.is_set():
                time.sleep(0.001)

    def _send(self, feeds: list[Feed]) -> float:
        """Returns when it began, which is once the drivers are free for both commands in a row."""
        with ExitStack() as drivers:
            for feed in feeds:
                drivers.enter_context(feed.camera.reserved())
            begun_s = time.perf_counter()
            for feed in feeds:
                self._sent_ns[feed.role].append(time.perf_counter_ns())
                with suppress(CameraError):  # the feed finds out for itself
                    feed.camera.trigger()
        return begun_s

    def timed(self, role: Role, frame: Frame) -> Frame | None:
        """By its trigger, whose time has no transfer delay in it. None for a frame of a trigger that was not ours."""
        half_ns, delays = round((frame.exposure_us or 0) * 500), self._delays_ns[role]
        # A frame seems to begin after its trigger by at least the delay, of which half a period is left as a margin.
        begun_ns = (
            frame.time_ns
            - half_ns
            - max(min(delays, default=0) - self._period_s * 5e8, 0) * (role not in self._awaited)
        )
        earlier = [sent for sent in self._sent_ns[role].copy() if sent <= begun_ns + _SLACK_NS]
        if not earlier:
            return None
        if role in self._awaited:
            delays.append(frame.time_ns - half_ns - earlier[-1])
            self._awaited = self._awaited - {role}
        return replace(frame, time_ns=earlier[-1] + half_ns)
