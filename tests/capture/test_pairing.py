"""Clocks and pairing, on cameras whose true exposures are known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from capture.clock import CameraClock, IdCounter
from capture.frames import ROLES, Event, Frame, FramePair
from capture.pairing import Pairer, pair_streams

PERIOD_NS = 33_333_333


def run(count, seed, *, drift=200e-6, offset_ns=37 * 10**9, loss=0.05, jump_ns=0):
    """The true numbers of the paired frames, and how many pairs there were to find."""
    random, arrivals, survivors = np.random.default_rng(seed), [], []
    for role, sign in zip(ROLES, (1, -1), strict=True):
        numbers = np.flatnonzero(random.random(count) >= loss)
        starts = 10**12 + numbers * PERIOD_NS
        stamps = starts * (1 + sign * drift) + offset_ns * (sign > 0) + random.normal(0, 20_000, len(numbers))
        stamps += jump_ns * (numbers > count // 2) * (sign > 0)
        delays = 12e6 + random.exponential(3e6, len(numbers)) + 80e6 * (random.random(len(numbers)) < 0.002)
        times = np.maximum.accumulate(starts + delays)
        arrivals += [
            (int(time), int(number), int(stamp), role)
            for time, number, stamp in zip(times, numbers, stamps, strict=True)
        ]
        survivors.append(set(numbers))
    pairer, pairs = Pairer(fps=30), []
    clocks, ids = {role: CameraClock() for role in ROLES}, {role: IdCounter() for role in ROLES}
    for time_ns, number, stamp, role in sorted(arrivals):
        frame = Frame(number, "", 0, 0, time_ns=time_ns, device_time_ns=stamp, exposure_us=10_000)
        middle_ns = clocks[role].mid_exposure_ns(frame, ids[role].steps(number % 65_535 + 1))
        pairer.periods_ns[role] = clocks[role].period_ns
        pairs += [
            item for item in pairer.add(role, Frame(number, "", 0, 0, time_ns=middle_ns)) if isinstance(item, FramePair)
        ]
    return np.array([(pair.mono.data, pair.color.data) for pair in pairs]), len(survivors[0] & survivors[1])


def test_a_hundred_thousand_frames_pair_truly():
    pairs, existing = run(100_000, 0)
    assert (pairs[:, 0] == pairs[:, 1]).all()
    assert len(pairs) >= 0.999 * existing


@given(st.integers(0, 999), st.floats(-5e-4, 5e-4), st.sampled_from([0, 20_000_000, -(10**9), 37 * 10**9, -(10**12)]))
def test_drift_and_clock_jumps_never_make_a_wrong_pair(seed, drift, jump_ns):
    pairs, existing = run(400, seed, drift=drift, jump_ns=jump_ns)
    assert (pairs[:, 0] == pairs[:, 1]).all()
    assert len(pairs) >= 0.98 * existing


def frames(times_ms):
    return [Frame(np.empty(0), "", 0, 0, time_ns=round(time * 1e6)) for time in times_ms]


@given(st.integers(10, 100), st.integers(10, 100), st.floats(0, 100))
def test_unequal_rates_pair_nearest_frames_and_account_for_the_rest(first_ms, second_ms, phase_ms):
    mono, color = np.arange(0, 2000, first_ms), np.arange(0, 2000, second_ms) + phase_ms
    items = list(pair_streams(frames(mono), frames(color)))
    pairs = [item for item in items if isinstance(item, FramePair)]
    for pair in pairs:
        assert abs(pair.skew_ns) / 1e6 == pytest.approx(np.abs(color - pair.time_ns / 1e6).min(), abs=1e-3)
    assert 2 * len(pairs) + sum(isinstance(item, Event) and item.kind == "unpaired" for item in items) == len(
        mono
    ) + len(color)


def test_frames_that_never_pair_are_explained():
    pairer, items = Pairer(fps=30, max_skew_ns=2_000_000), []
    for mono, color in zip(frames(range(0, 990, 33)), frames(range(10, 1000, 33)), strict=True):
        items += [*pairer.add("mono", mono), *pairer.add("color", color)]
    (warning,) = (item.message for item in items if item.kind == "warning")
    assert "10.0 ms apart, and 2.0 ms are allowed" in warning


@pytest.mark.parametrize(
    ("last", "then", "steps"),
    [(5, 8, 3), (65_535, 1, 1), (65_535, 0, 1), (65_534, 2, 3), (2**32 - 1, 1, 2), (900, 1, 1)],
)
def test_ids_wrap_and_restart(last, then, steps):
    counter = IdCounter()
    assert (counter.steps(last), counter.steps(then)) == (1, steps)
