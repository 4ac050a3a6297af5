"""Skipping and the colour resolution, on a clock of the test's own."""

from collections import deque
from itertools import chain, count, repeat
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest

from duolux.calibrating.restorer import CalibratedRestorer
from duolux.launch import rehearsal
from duolux.running.governor import Governor
from duolux.running.pace import Pace
from pipeline import stream

PERIOD_S = 1 / 30


def latencies(turns, pairs=600, period_s=PERIOD_S):
    """Of each pair that is restored, in frame times, when each restoration takes the next of `turns`."""
    pace, waiting, found, free_at, under_way = Pace(), deque(), {}, 0.0, None
    for index in range(pairs):
        while free_at <= index and (under_way or waiting):
            if under_way:
                pace.handed_on(under_way * period_s, len(waiting))
            if under_way := next(turns) if waiting else None:
                free_at = max(free_at, taken := waiting.popleft()) + under_way
                found[taken] = free_at - taken
        pace.arrived(SimpleNamespace(time_ns=round(index * period_s * 1e9)))
        waiting = deque([*waiting, index], pace.room)
    return found


@pytest.mark.parametrize(
    ("first", "later"),
    [([12], 0.85), ([32, 5, 4], 0.5), ([28, 4, 4, 0.8, 2.6, 0.7, 0.9, 3.5, 1.2, 0.9, 0.7, 2.7], 0.7)],
)
def test_the_first_frames_and_a_hiccup_cost_no_pair(first, later):
    found = latencies(chain(first, repeat(later, 200), [3], repeat(later)))
    assert (list(found), found[199] < 1) == (list(range(599)), True)


def test_slow_cameras_are_not_left_seconds_behind_by_a_long_first_frame():
    found = latencies(chain([25], repeat(0.5)), period_s=1 / 7)
    assert sorted(found.values())[-3] < 7


def test_no_more_than_48_pairs_ever_wait():
    pace = Pace()
    for index in range(3):
        pace.arrived(SimpleNamespace(time_ns=round(index * PERIOD_S * 1e9)))
    for waiting in (40, 48, 48, 48):
        pace.handed_on(PERIOD_S / 2, waiting)
        assert 40 < pace.room <= 48


@pytest.mark.parametrize("load", [0.7, 0.95, 1.1, 3])
def test_on_a_busy_computer_the_picture_stays_within_six_restored_frames(load):
    found = latencies(iter(np.random.default_rng(0).gamma(2, load / 2, 2000)))
    assert np.percentile(list(found.values()), 95) < 6 * 600 / len(found)


def test_after_a_stall_and_under_overload_the_newest_pairs_are_taken():
    stalled = latencies(chain(repeat(0.5, 100), [20], repeat(0.5)))
    assert sorted(stalled.values())[-2] < 4
    assert sorted(latencies(chain([60], repeat(0.9))).values())[-3] < 5
    overloaded = latencies(chain([12], repeat(2.5)))
    assert max(list(overloaded.values())[10:]) <= 2.5 + 1


def governed(governor, full_load, seconds):
    """The governor's news over that time."""
    news = []
    while seconds > 0:
        busy_s = PERIOD_S * full_load * (0.5 + 0.5 * governor.scale**2)
        news += filter(None, [governor.observe(busy_s, PERIOD_S)])
        seconds -= max(busy_s, PERIOD_S)
    return news


def test_the_governor_lowers_colour_for_lasting_slowness_and_raises_it_again():
    governor, news = Governor(), []
    for load, seconds, scale in ((0.6, 5, 1), (3, 1.5, 1), (0.6, 5, 1), (1.3, 20, 0.5), (9, 20, 0.25), (0.3, 110, 1)):
        news += governed(governor, load, seconds)
        assert governor.scale == scale
    assert [event.kind for event in news] == ["notice", "notice", "warning", *["notice"] * 3]


@pytest.mark.parametrize(("calm_s", "most_changes"), [(5, 1), (25, 1), (60, 3)])
def test_a_load_that_comes_and_goes_does_not_make_the_colour_flap(calm_s, most_changes):
    governor = Governor()
    news = [event for _ in range(20) for event in governed(governor, 1.3, 5) + governed(governor, 0.4, calm_s)]
    assert 1 <= len(news) <= most_changes


@pytest.mark.parametrize(("cost_s", "fps"), [(0.01, 30), (0.045, 20), (2, 10)])
def test_the_demo_takes_a_rate_that_the_computer_holds(monkeypatch, cost_s, fps):
    costs_s = []
    monkeypatch.setattr(rehearsal, "time", SimpleNamespace(perf_counter=lambda: sum(costs_s), perf_counter_ns=int))
    monkeypatch.setattr(CalibratedRestorer, "restore", lambda *_: costs_s.append(cost_s if costs_s else 0.4))
    assert (rehearsal.rehearse(CalibratedRestorer("live")), sum(costs_s) < 3) == (fps, True)


@pytest.mark.parametrize("start_s", [4, 35, 38])
def test_the_demo_times_frames_that_reuse_no_earlier_match(monkeypatch, start_s):
    clock_ns = count(start_s * 10**9, 10**9 // 30)
    monkeypatch.setattr(rehearsal, "time", SimpleNamespace(perf_counter=float, perf_counter_ns=clock_ns.__next__))
    monkeypatch.setattr(stream, "match", match := Mock(wraps=stream.match))
    restorer = Mock(wraps=CalibratedRestorer("live"))
    rehearsal.rehearse(restorer)
    assert match.call_count == restorer.restore.call_count > 4
