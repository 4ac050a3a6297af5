"""The simulated rig films what its scenery says is there."""

import cv2
import numpy as np
import pytest

from capture.drivers import scenery, simulated
from capture.drivers.scenery import BALL, CLOUD, LAMP, SWAY, true_light
from capture.drivers.settings import CameraSettings
from capture.frames import FramePair
from capture.pixels import frame_from_array
from duolux.rigs.checking.filming import Take
from duolux.rigs.checking.response import FRAMES, Series, measure
from tests.scenes import mosaic

EXPOSURE_US = 200_000


def filmed(role, seconds):
    """The light of each pixel, with little noise."""
    camera = simulated.SimulatedCamera(role, CameraSettings())
    camera.open("free", 30)
    counts = np.mean([camera.film(seconds, EXPOSURE_US, 0) for _ in range(8)], axis=0) - simulated.BLACK
    return counts * simulated.FULL_WELL / simulated.TOP / (simulated.ELECTRONS_PER_US[role] * EXPOSURE_US)


@pytest.mark.parametrize("seconds", [0, 5.3, 6, 6.51, 7.13, 8.7, 19.2, 1e6 + 5])
def test_both_cameras_film_the_truth(seconds):
    color = filmed("color", seconds) - mosaic(true_light(seconds, "color") * simulated.SENSITIVITY)
    mono = np.log((filmed("mono", seconds) + 0.02) / (true_light(seconds).mean(axis=2) + 0.02))
    assert (np.abs(color) > 0.06).mean() < 3e-4  # the hot pixels
    assert (np.abs(mono) > 0.4).mean() < 3e-4


def test_at_first_there_is_only_the_background():
    for seconds in (0, 0.7):
        assert (true_light(seconds) == scenery.scenes()[0][scenery.window(seconds)]).all()


def test_the_ball_crosses_the_view_nearer_than_the_background():
    lefts = []
    for seconds in BALL.start_s + BALL.length_s * np.array([0.3, 0.5, 0.7]):
        *_, (place, _, _) = scenery.props("mono", seconds)
        middle = true_light(seconds)[place][20:-20, 20:-20]
        x, y = cv2.minMaxLoc(cv2.matchTemplate(true_light(seconds, "color"), middle, cv2.TM_SQDIFF))[2]
        assert (place[1].start + 20 - x, place[0].start + 20 - y) == (scenery.BALL_DISPARITY, 0)
        lefts.append(place[1].start)
    assert (np.diff(lefts) > 100).all()
    for seconds in (BALL.start_s, BALL.start_s + BALL.length_s - 1e-3):  # it neither appears nor vanishes in view
        assert [len(list(scenery.props(role, seconds))) for role in ("mono", "color")] == [1, 1]


def test_the_tripod_rests_between_smooth_sways():
    corners = [[part.start for part in scenery.window(index / 30)] for index in range(round(90 * SWAY.period_s))]
    steps = np.abs(np.diff(corners, axis=0)).max(axis=1)
    assert 0 < steps.max() <= 2
    assert not steps[round(30 * SWAY.length_s) : round(30 * SWAY.period_s)].any()


def test_the_light_dims_slowly_and_the_lamp_changes_colour():
    shares = [scenery.daylight(index / 30) for index in range(round(30 * CLOUD.period_s) + 1)]
    assert (shares[0], min(shares), shares[-1]) == pytest.approx((1, 0.55, 1))
    assert np.abs(np.diff(shares)).max() < 0.003
    lamps = [next(scenery.props("mono", LAMP.start_s + share * LAMP.length_s))[1] for share in (0.1, 0.5, 0.9)]
    assert [lamp[0, 0].argmax() for lamp in lamps] == [0, 1, 2]


@pytest.mark.parametrize("seconds", [19, 58, 95])
def test_the_check_measures_its_gain_under_the_cloud(seconds):
    camera = simulated.SimulatedCamera("color", CameraSettings())
    camera.open("free", 30)

    def take(number, exposure_us, gain_db):
        counts = (camera.film(seconds + 0.3 * number + index / 30, exposure_us, gain_db) for index in range(FRAMES))
        frames = [frame_from_array(pixels, bits=12) for pixels in counts]
        pairs = [FramePair(frame, frame, 0) for frame in frames]
        return Take(pairs=pairs, exposure_us={"color": exposure_us}, gain_db={"color": gain_db})

    series = Series(take(0, 18_000, 30), take(1, 9000, 30), take(2, 4500, 30), take(3, 4500, 36))
    assert measure(series, "color").stepped_db == pytest.approx(6, abs=1.2)
