"""In a dim take a lamp goes out, or one camera is covered or dazzled for a while."""

import cv2
import numpy as np
import pytest

from tests.pipeline.test_takes import LEFT, RIGHT, score, shot, still, stream


def interrupted(white, mono=1, color=1, glare=0):
    """The pairs from 40 to 59 get those factors of light."""
    other = LEFT * mono, RIGHT * color + glare
    return [shot(white, index, *(other if 40 <= index < 60 else (LEFT, RIGHT))) for index in range(66)]


@pytest.mark.parametrize("white", [2, 8])
def test_when_a_lamp_goes_out_the_past_stays_where_it_is(white):
    left, right = (cv2.resize(view, (480, 416)) for view in (LEFT, RIGHT))
    shots = [shot(white * (0.03 if index >= 40 else 1), index, left, right) for index in range(44)]
    assert min(score(result, left) for result in stream(shots)[40:]) > score(still(shots[0]), left)


@pytest.mark.parametrize("white", [8, 300])
def test_a_covered_colour_camera_gives_a_grey_picture_at_once(white):
    shots = interrupted(white, color=0)
    for result in (*stream(shots)[40:60], still(shots[40])):
        assert np.ptp(result, axis=2).max() < 4 * 257


@pytest.mark.parametrize("white", [2, 8])
def test_beside_a_covered_mono_camera_the_colour_camera_gathers_its_own_light(white):
    def as_its_own(result):
        return max(score(result, np.roll(RIGHT, shift, 1), np.s_[:, 40:]) for shift in range(30))

    results, with_both = stream(interrupted(white, mono=0)), still(shot(white, 0, left=RIGHT))
    assert as_its_own(results[59]) > max(as_its_own(results[44]), as_its_own(with_both))


@pytest.mark.parametrize("white", [8, 300])
@pytest.mark.parametrize("fault", [{"mono": 0}, {"color": 0}, {"glare": 5}], ids=str)
def test_two_frames_after_a_camera_sees_again_the_picture_is_no_worse_than_a_still(fault, white):
    shots = interrupted(white, **fault)
    results = stream(shots)
    assert all(score(results[index]) > score(still(shots[index])) - 0.3 for index in range(62, 66))
