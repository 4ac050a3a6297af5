"""Live pairing of two cameras that stamp their frames by one clock, and of a camera that is very late."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from capture.clock import CameraClock
from capture.frames import ROLES, Frame, FramePair
from capture.limits import MOST_WAITING_BYTES
from capture.pairing import Pairer
from capture.sharedclock import SharedClock
from capture.stamps import Timed, checked_by_arrival

PERIOD_NS = 33_333_333


def run(stamp, count=400, *, seed=0, late_ms=0, loss=0.0, latency_ms=None):
    """`stamp` gives a camera's for a true time. Returns the pairs' true numbers, their errors in time, and warnings."""
    random, arrivals = np.random.default_rng(seed), []
    for role in ROLES:
        numbers = np.flatnonzero(random.random(count) >= loss)
        delays = random.exponential(5e6, len(numbers)) + late_ms * 1e6 * (role == "color")
        times = np.maximum.accumulate(numbers * PERIOD_NS + delays).astype(int)
        arrivals += [(time, number, role) for time, number in zip(times.tolist(), numbers.tolist(), strict=True)]
    shared, clocks, pairer, pairs, news = (
        SharedClock(latency_ms),
        {role: CameraClock() for role in ROLES},
        Pairer(),
        [],
        "",
    )
    pairer.wait_ns = 3e9
    for arrival_ns, number, role in sorted(arrivals):
        time_ns, amiss = shared.to_host(role, round(stamp(role, number * PERIOD_NS)), arrival_ns)
        frame, news = Frame(np.array(number), "", 0, 0, time_ns=time_ns), news + amiss
        if clocks[role].as_stated(frame) is not None:
            found = pairer.add(role, Timed(frame, clocks[role].period_ns or 8e6))
            pairs += [item for item in found if isinstance(item, FramePair)]
    numbers = np.array([(pair.mono.data, pair.color.data) for pair in pairs])
    return numbers, np.array([pair.time_ns for pair in pairs]) - numbers[:, 0] * PERIOD_NS, news


@given(
    st.integers(0, 999),
    st.sampled_from([0, 5e7, -1e8, -2e9, 2e9, 3.01e9, -3.01e9, 4e10, -4e10, -1.6e18]),
    st.sampled_from([0, 40, 1500]),
    st.sampled_from([0, 0.05, 0.5]),
)
def test_late_and_lost_frames_and_a_clock_that_is_set_make_no_false_pair(seed, jump_ns, late_ms, loss):
    assume(jump_ns != -1e8 or loss < 0.5)  # nothing shows a step back that is shorter than the gap in which it falls
    numbers, _, news = run(
        lambda _, ns: 17 * 10**17 + ns + int(jump_ns) * (ns > 5e9), seed=seed, late_ms=late_ms, loss=loss
    )
    assert (numbers[:, 0] == numbers[:, 1]).all()
    assert len(numbers) > 0.6 * 400 * (1 - loss) ** 2
    assert "jump" in news or abs(jump_ns) < 4e9


def test_hours_of_drift_do_not_part_the_times_from_the_hosts():
    _, errors_ns, news = run(lambda _, ns: ns * (1 - 5e-4), 20_000)
    assert (np.abs(errors_ns[300:]).max() < 1e7, news) == (True, "")


@pytest.mark.parametrize(
    ("stamp", "words"), [(lambda role, ns: ns + 37e9 * (role == "mono"), "one clock"), (lambda *_: 0, "do not advance")]
)
def test_stamps_that_cannot_pair_give_way_to_arrivals_with_a_warning(stamp, words):
    numbers, _, news = run(stamp)
    assert (words in news, np.mean(numbers[:, 0] == numbers[:, 1]) > 0.9, len(numbers) > 330) == (True, True, True)


@given(st.integers(0, 999), st.sampled_from([0, 20, -60, 130, -600, 900, 2500]), st.sampled_from([0, 0.05]))
def test_stamps_that_arrivals_contradict_are_warned_of_once_unless_that_was_measured(seed, shift_ms, loss):
    def stamp(role, ns):
        return ns + shift_ms * 1e6 * (role == "color")

    assert run(stamp, seed=seed, loss=loss)[2].count("disagree") == (abs(shift_ms) > 100)
    assert run(stamp, seed=seed, loss=loss, latency_ms={"color": shift_ms})[2] == ""
    times = np.arange(300) * PERIOD_NS + 10**18
    amiss = checked_by_arrival([times, times + shift_ms * 10**6], [times + 10**7] * 2)[1]
    assert bool(amiss) == (abs(shift_ms) > 100)


@pytest.mark.parametrize(("megabytes", "least", "warned"), [(1, 600, False), (6, 120, True)])
def test_a_camera_ten_seconds_late_pairs_within_the_memory(megabytes, least, warned):
    pairer, pixels, items, held = Pairer(), np.broadcast_to(np.uint8(0), megabytes * 10**6), [], []
    pairer.wait_ns = 10**10
    for number in range(900):
        for role, own in zip(ROLES, (number, number - 300), strict=True):
            items += pairer.add(role, Timed(Frame(pixels, "", 0, 0, time_ns=own * PERIOD_NS), PERIOD_NS))
        held.append(number + 1 - sum(getattr(item, "role", "mono") == "mono" for item in items))
    pairs, warnings = (
        [own for own in items if isinstance(own, FramePair)],
        [own.message for own in items if getattr(own, "message", "")],
    )
    assert max(held) * pixels.size <= MOST_WAITING_BYTES
    assert (len(pairs) >= least, {pair.skew_ns for pair in pairs}) == (True, {0})
    assert np.diff([pair.time_ns for pair in pairs]).max() < 10 * PERIOD_NS
    assert ["fewer pairs" in text for text in warnings] == [True] * warned
