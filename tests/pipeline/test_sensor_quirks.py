"""What real raw sensors add to a scene: a soft knee, dead lines, and a dark room of a few counts beside a window."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import duolux
from pipeline.sensor.borders import without_dead_lines
from pipeline.sensor.counts import Counts
from tests.pipeline.planes import seeds
from tests.scenes import load, mosaic, shifted, to_light

RAW = {"linear": True, "bayer": "RGGB"}


@pytest.mark.parametrize("preset", ["live", "best"])
@pytest.mark.parametrize("exposure", [16, 64, 256])
def test_a_real_daylit_room_has_stacked_cameras_no_flicker_and_no_colour_at_its_dead_column(
    shared_data, exposure, preset
):
    paths = (shared_data / "raw-low-light" / f"{role}_1-{exposure}s.raw" for role in ("mono", "color"))
    restorer = duolux.Restorer(preset, color_matrix=np.eye(3), **RAW)
    result = restorer.restore(*(np.fromfile(path, np.uint8).reshape(1024, 1280) for path in paths))
    assert restorer.estimates.direction == "above"
    assert not {"mono_bands", "color_bands"} & {*restorer.estimates.faults}
    assert np.ptp(result[:, -16:], axis=2).max() < 64  # the sky is the most colourful thing there


@pytest.mark.parametrize("name", ["street-001", "street-083"])
def test_the_few_near_things_in_a_street_tell_that_the_cameras_are_stacked(shared_data, name):
    restorer = duolux.Restorer("live")
    restorer.restore(
        *(load(shared_data / "real-pairs" / name / own).swapaxes(0, 1) for own in ("mono.png", "color.png"))
    )
    assert restorer.estimates.direction in ("above", "below")


def test_a_window_keeps_its_pale_colour_though_the_room_has_only_a_few_counts():
    left, right = (to_light(view) * 12 for view in shifted())
    left[60:130, 100:180] = right[60:130, 94:174] = pale = np.array([70, 60, 45])
    random, told = np.random.default_rng(0), {"black_level": (0, 0), "white_balance": "off", "tone": "srgb"}
    frames = (np.rint(own + random.normal(0, 0.2, own.shape)) for own in (3 * left.mean(axis=2), mosaic(right)))
    result = duolux.restore(*(own.clip(0).astype("u1") for own in frames), **RAW, **told)
    found = to_light(result[75:115, 115:165]).mean(axis=(0, 1))
    assert found / found[1] == pytest.approx(pale / pale[1], abs=0.02)


@given(seeds, st.tuples(*[st.integers(0, 4)] * 4))
def test_dead_lines_are_filled_with_their_own_colours(random, dead):
    whole, (top, bottom, left, right) = mosaic(np.full((40, 50, 3), random.integers(1, 4096, 3), "u2")), dead
    frame = np.pad(whole[top : 40 - bottom, left : 50 - right], ((top, bottom), (left, right)))
    assert np.array_equal(without_dead_lines(Counts(frame, 4095, True, "RGGB")).pixels, whole)
