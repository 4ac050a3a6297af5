"""Automatic exposure on cameras whose settings come late, rounded or clamped, frame by frame and with no clock."""

import math
from dataclasses import replace
from threading import Event

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from capture.autoexposure import AutoExposure, ExposureLimits, mean_light
from capture.camera import Exposure
from capture.frames import ROLES, FramePair
from capture.pixels import frame_from_array

RAMP = np.linspace(0.1, 1.9, 48 * 64).reshape(48, 64)
HABITS = {
    "exact": lambda us, db: (us, db),
    "powers of two": lambda us, db: (1e6 * 2 ** round(math.log2(us / 1e6)), db),
    "whole decibels": lambda us, db: (round(us, -1), round(db)),
    "clamped unannounced": lambda us, db: (min(us, 9000), min(db, 22)),
}


class Rig:
    """Its colour camera has the habit. Time and gain each arrive after their own number of frames."""

    longest_exposure_us = 40_000

    def __init__(self, habit="exact", delays=(0, 0), *, has_metadata=False, has_gain=True):
        self.opened, self.writes, self.random = Event(), [], np.random.default_rng(0)
        self.states = dict.fromkeys(ROLES, Exposure(5000, 0 if has_gain else None, (20, 1e5), (0, 24)))
        self.habit, self.delays, self.has_metadata, self.past = HABITS[habit], delays, has_metadata, []

    def exposure(self, role):
        return self.states[role]

    def expose(self, role, exposure_us, gain_db):
        state = self.states[role]
        values = exposure_us or state.exposure_us, (state.gain_db or 0) if gain_db is None else gain_db
        us, db = self.habit(*values) if role == "color" else values
        self.states[role] = replace(state, exposure_us=us, gain_db=None if state.gain_db is None else db)
        self.writes.append(len(self.past))

    def film(self, lights):
        """A light of 1 is right for the mono camera at 1 ms. Gives the mean light of each pair's frames."""
        control, found = AutoExposure(self, ExposureLimits()), []
        for index, light in enumerate(lights):
            self.past.append(dict(self.states))
            control.adjust(pair := FramePair(*(self.frame(role, light) for role in ROLES), index))
            found.append([mean_light(pair.mono), mean_light(pair.color)])
        control.close()
        return np.array(found)

    def frame(self, role, light):
        timed, gained = (self.past[max(len(self.past) - 1 - delay, 0)][role] for delay in self.delays)
        amount = timed.exposure_us / 1000 * 10 ** ((gained.gain_db or 0) / 20) / (3 if role == "color" else 1)
        pixels = (0.02 + 0.16 * RAMP * light * amount * self.random.normal(1, 0.005)).clip(0, 1)
        told = (timed, gained) if self.has_metadata else [self.states[role]] * 2
        facts = {"exposure_us": told[0].exposure_us, "gain_db": told[1].gain_db}
        return frame_from_array((pixels * 65535).astype(np.uint16), linear=True, **facts)


@settings(max_examples=60)
@given(
    st.sampled_from(list(HABITS)),
    st.tuples(st.integers(0, 10), st.integers(0, 10)),
    st.booleans(),
    st.lists(st.floats(0.035, 1), min_size=2, max_size=2),
)
def test_it_settles_and_then_rests_whatever_the_delay_and_the_rounding(habit, delays, has_metadata, lights):
    rig = Rig(habit, delays, has_metadata=has_metadata)
    found = rig.film(np.repeat(lights, 130))
    for end in (130, 260):
        assert found[end - 30 : end] == pytest.approx(0.18, rel=0.14)
        assert len({write for write in rig.writes if end - 40 < write <= end}) <= 1  # at the edge of the dead band


@pytest.mark.parametrize("delay", range(11))
def test_a_step_of_light_is_not_overshot(delay):
    found = Rig(delays=(delay, delay)).film([0.2] * 70 + [0.03] * 70 + [0.4] * 70)
    assert (found[70:140].max() < 0.21, found[140:].min() > 0.15) == (True, True)


@pytest.mark.parametrize("light", np.geomspace(0.1, 0.2, 7))
def test_a_camera_that_rounds_and_has_no_gain_is_not_asked_again_and_again(light):
    rig = Rig("powers of two", (3, 3), has_gain=False)
    found = rig.film([light] * 150)
    assert (max(rig.writes, default=0) < 70, np.ptp(found[80:], axis=0).max() < 0.02) == (True, True)
