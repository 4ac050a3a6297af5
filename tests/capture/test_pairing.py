"""Clocks and pairing, on cameras whose true exposures are known."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from capture.clock import CameraClock, IdCounter
from capture.frames import ROLES, Event, Frame, FramePair
from capture.pairing import Pairer, pair_streams, pair_times
from capture.stamps import Timed, checked_by_arrival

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
    pairer, pairs = Pairer(), []
    clocks, ids = {role: CameraClock() for role in ROLES}, {role: IdCounter() for role in ROLES}
    for time_ns, number, stamp, role in sorted(arrivals):
        frame = Frame(number, "", 0, 0, time_ns=time_ns, device_time_ns=stamp, exposure_us=10_000)
        middle_ns = clocks[role].mid_exposure_ns(frame, ids[role].steps(number % 65_535 + 1))
        timed = Timed(Frame(number, "", 0, 0, time_ns=middle_ns), clocks[role].period_ns or PERIOD_NS)
        pairs += [item for item in pairer.add(role, timed) if isinstance(item, FramePair)]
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
    pairer, items = Pairer(max_skew_ns=2_000_000), []
    for mono, color in zip(frames(range(0, 990, 33)), frames(range(10, 1000, 33)), strict=True):
        items += [*pairer.add("mono", Timed(mono, PERIOD_NS)), *pairer.add("color", Timed(color, PERIOD_NS))]
    (warning,) = (item.message for item in items if item.kind == "warning")
    assert "10.0 ms apart, and 2.0 ms are allowed" in warning


@pytest.mark.parametrize(
    ("last", "then", "steps"),
    [(5, 8, 3), (65_535, 1, 1), (65_535, 0, 1), (65_534, 2, 3), (2**32 - 1, 1, 2), (900, 1, 1)],
)
def test_ids_wrap_and_restart(last, then, steps):
    counter = IdCounter()
    assert (counter.steps(last), counter.steps(then)) == (1, steps)


def paired_moments(*sides):
    """Each side is rows of a frame's true moment and its stamp in ms."""
    rows, _ = pair_times(*(np.rint(np.array(side)[:, 1] * 1e6).astype(int) for side in sides))
    return [(int(sides[0][mono][0]), int(sides[1][color][0])) for mono, color, *_ in rows]


@settings(max_examples=150)
@given(
    st.integers(0, 2**16).map(np.random.default_rng),
    st.lists(st.floats(4, 400), min_size=1, max_size=3),
    st.floats(-0.2, 0.2),
    st.sets(st.sampled_from(["loss", "gap", "burst", "outlier", "set back"])),
)
def test_random_rates_gaps_bursts_and_outliers_cost_only_the_frames_that_they_hit(random, periods_ms, phase, faults):
    steps = np.repeat(periods_ms, 90)
    truth, sides, spoiled = np.cumsum(steps), [], set()
    for side in range(2):
        stamps = truth + min(periods_ms) * (side * phase + random.uniform(-0.03, 0.03, len(truth)))
        kept, first = (
            random.random(len(truth)) > 0.05 * ("loss" in faults),
            90 * random.integers(len(periods_ms)) + 8 * side,
        )
        if "gap" in faults:
            kept[first + 12 : first + 12 + random.integers(1, 8)] = False
        if "burst" in faults:  # held up, then stamped as they are delivered
            burst = np.arange(first + 32, first + 32 + random.integers(2, 6))
            stamps[burst] = stamps[burst[-1]] + (burst - burst[-1]) * steps[first] / 40
            kept[burst], spoiled = True, spoiled | set(burst)  # a lone late frame would look like a true one
        if "outlier" in faults:
            stamps[first + 52] += random.choice([-1, 1]) * steps[first] * random.uniform(5, 1e4)
            spoiled.add(first + 52)
        stamps[-12:] -= 1e5 * ("set back" in faults)
        sides.append([(moment, stamps[moment]) for moment in np.flatnonzero(kept)])
    spoiled |= {89, 179, *range(len(truth) - 13, len(truth) - 9)}  # at the very edge of a new rate, or of the step
    pairs = paired_moments(*sides)
    assert [pair for pair in pairs if pair[0] != pair[1]] == []
    assert {moment for moment, _ in sides[0]} & {moment for moment, _ in sides[1]} - spoiled <= {
        own for own, _ in pairs
    }


@pytest.mark.parametrize("step_s", [-3600, -0.5, 0.5, 37])
@pytest.mark.parametrize("at", [1, 20, 50])
def test_a_bags_arrivals_bridge_one_cameras_clock_being_set(step_s, at):
    truth = 10**18 + np.arange(60) * PERIOD_NS
    mono, color = truth + round(step_s * 1e9) * (np.arange(60) >= at), np.delete(truth, 30)
    times, amiss = checked_by_arrival([mono, color], [truth + 10**7, color + 2 * 10**7])
    rows = pair_times(*times)[0]
    assert ("jump" in amiss, rows[:, 0].tolist()) == (True, [moment for moment in range(60) if moment != 30])
    assert (color[rows[:, 1]] == truth[rows[:, 0]]).all()


@given(st.integers(0, 14), st.integers(4, 12), st.booleans(), st.booleans())
def test_late_frames_do_not_mislead_a_clock_about_its_stamps(late_frames, late_ms, at_end, latched):
    clock, believed = CameraClock(), set()
    for index, exposure in enumerate(np.repeat([25_000_000, 2_000_000, 25_000_000], 20).tolist()):
        start, late = index * PERIOD_NS, late_ms * 10**6 * (index >= 20 and index % 20 < late_frames)
        arrival, stamp = start + exposure + 3_000_000 + late, start + exposure * at_end + 10**12
        frame = Frame(None, "", 0, 0, time_ns=arrival, device_time_ns=stamp, exposure_us=exposure / 1000)
        clock.mid_exposure_ns(frame, 1, offset_ns=-(10**12) if latched else None)
        believed.add(clock.marks)
    assert believed - {None} == {"end" if at_end else "start"}


@given(st.integers(0, 999), st.booleans(), st.booleans())
def test_a_clock_learns_what_its_stamps_mark(seed, at_end, latched):
    random, clock, errors = np.random.default_rng(seed), CameraClock(), []
    for index, exposure in enumerate(np.repeat([25_000_000, 2_000_000, 15_000_000], 20)):
        start = index * PERIOD_NS
        arrival, stamp = start + exposure + 3_000_000 + random.integers(1_500_000), start + exposure * at_end + 10**12
        frame = Frame(None, "", 0, 0, time_ns=int(arrival), device_time_ns=int(stamp), exposure_us=exposure / 1000)
        errors.append(clock.mid_exposure_ns(frame, 1, offset_ns=-(10**12) if latched else None) - start - exposure / 2)
    assert clock.marks == ("end" if at_end else "start")
    assert np.abs(errors).max() < (1e3 if latched else 4.6e6)
