"""Software triggers on a computer that is busy with other things."""

import time
from contextlib import contextmanager
from itertools import pairwise
from threading import Event as Flag

import pytest

from capture.camera import Camera, Traits
from capture.feed import Feed
from capture.frames import ROLES
from capture.triggers import Pulser

FPS, TRIGGERS = 30, 40


@pytest.fixture
def send(monkeypatch):
    """Runs a pulser on a clock that only sleeping moves. Gives the times of each camera's triggers."""
    now_s, halt = [0.0], Flag()
    monkeypatch.setattr(time, "perf_counter", lambda: now_s[0])
    monkeypatch.setattr(time, "sleep", lambda seconds: now_s.__setitem__(0, now_s[0] + max(seconds, 1e-6)))

    class SharedDriver(Camera):
        """Another thread takes it for `busy_s` whenever it is free, at every fifth trigger."""

        traits, holders = Traits(takes_triggers=True), 0

        def __init__(self, busy_s, command_s):
            self.times, self._busy_s, self._command_s = [], busy_s, command_s

        @contextmanager
        def reserved(self):
            time.sleep(self._busy_s * (not SharedDriver.holders and len(self.times) % 5 == 0))
            SharedDriver.holders += 1
            yield
            SharedDriver.holders -= 1

        def trigger(self):
            with self.reserved():
                self.times.append(now_s[0])
                time.sleep(self._command_s)
            if len(self.times) == TRIGGERS:
                halt.set()

    def send(busy_s=0, command_s=0):
        feeds = {role: Feed(role, SharedDriver(busy_s, command_s), None, trigger="software", fps=FPS) for role in ROLES}
        for feed in feeds.values():
            feed.connected = True
        Pulser(feeds, FPS).run(halt)
        return [feed.camera.times for feed in feeds.values()]

    return send


def test_no_other_thread_comes_between_the_two_commands(send):
    mono, color = send(busy_s=0.005)
    assert color == pytest.approx(mono, abs=1e-4)


def test_the_trigger_after_a_late_one_leaves_time_for_exposure_and_readout(send):
    assert min(b - a for a, b in pairwise(send(busy_s=0.005)[0])) >= 0.95 / FPS


def test_slow_commands_cost_no_rate(send):
    mono = send(command_s=0.002)[0]
    assert mono[-1] - mono[-21] == pytest.approx(20 / FPS, rel=0.002)
