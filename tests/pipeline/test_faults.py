"""A fault in one camera does not spoil what the other saw."""

import logging
from functools import cache
from itertools import product

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from skimage import data

import duolux
from benchmarks.cameras import Sensors
from benchmarks.faults import fidelity
from benchmarks.spoiling import lights_of, spoilt
from pipeline.sensor.borders import WHOLE, picture_area
from pipeline.sensor.clipping import clipped_noise, unclip
from pipeline.sensor.counts import Counts
from pipeline.sensor.dots import dot_size
from pipeline.sensor.model import measure_sensor
from tests.pipeline.planes import seeds
from tests.scenes import grey, motorcycle, noisy, psnr, shifted, to_bytes, to_light

SENSORS = Sensors()
LEFT, RIGHT = motorcycle()
EVERY_WAY = pytest.mark.parametrize(("preset", "raw"), [("live", False), ("best", True)])
OTHER_WAYS = pytest.mark.parametrize(("preset", "raw"), [("live", True), ("best", False)])


@cache
def lights():
    return lights_of((LEFT, RIGHT, 0), SENSORS)


def restored(faults, preset, raw):
    """The result's fidelity, the mono frame's own, and the faults that were named."""
    shot = spoilt(lights(), faults, SENSORS, raw=raw)
    restorer, black = duolux.Restorer(preset, **shot.options), SENSORS.black * 16 * raw
    result = restorer.restore(shot.mono, shot.color)
    mono = to_bytes((shot.mono - float(black)) / 40000) if raw else shot.mono
    return fidelity(result, shot.truth), fidelity(np.dstack([mono] * 3), shot.truth), restorer.estimates.faults


@EVERY_WAY
@pytest.mark.parametrize(
    ("faults", "named"),
    [
        ({}, ()),
        ({"color dark": 0.65}, ("color_dark",)),
        ({"color overexposed": 0.8}, ("color_clipped",)),
        ({"color defocused": 0.85}, ("color_soft",)),
        ({"color smeared": 0.75}, ("color_soft",)),
        ({"color veiled": 0.5}, ("color_soft",)),
        ({"color banded": 0.5}, ("color_bands",)),
        ({"color bordered": 0.8}, ("unseen",)),
    ],
)
def test_a_poor_colour_camera_is_named_and_leaves_the_mono_detail(faults, named, preset, raw):
    result, mono, found = restored(faults, preset, raw)
    assert result.detail > mono.detail - 4
    assert found == named


@EVERY_WAY
@pytest.mark.parametrize(
    ("fault", "strength", "named"),
    [
        ("mono overexposed", 0.65, "mono_clipped"),
        ("mono dotted", 0.7, "projector"),
        ("mono banded", 0.7, "mono_bands"),
    ],
)
def test_a_poor_mono_camera_is_named_and_the_colour_camera_makes_up_for_it(fault, strength, named, preset, raw):
    result, mono, found = restored({fault: strength}, preset, raw)
    assert result.detail > mono.detail + (100 - mono.detail) / 4 and result.color > 85
    assert found == (named,)


@OTHER_WAYS
def test_a_mono_frame_that_is_nearly_all_white_gives_way_to_the_colour_cameras_picture(preset, raw):
    shot = spoilt(lights()._replace(mono=lights().mono ** 0.7 * 22), {}, SENSORS, raw=raw)
    restorer = duolux.Restorer(preset, disparity=(0, 0), **shot.options)
    result = restorer.restore(shot.mono * 1 if not raw else np.minimum(shot.mono * 6.0, 65535).astype("u2"), shot.color)
    assert restorer.estimates.faults == ("mono_blind",)
    assert 0.2 < np.median(result) / np.iinfo(result.dtype).max < 0.7


@EVERY_WAY
def test_a_blurred_mono_lens_is_named_and_the_picture_is_in_colour_and_no_softer_than_its_frame(preset, raw):
    result, mono, found = restored({"mono defocused": 0.75}, preset, raw)
    assert result.detail > mono.detail - 4 and result.color > (mono.color + 100) / 2
    assert found == ("mono_soft",)


def test_yellow_that_clips_in_the_colour_frame_keeps_the_mono_frames_shading():
    truth, right = (to_light(view) for view in shifted())
    truth[40:150, 80:220] = right[40:150, 74:214] = np.linspace(0.4, 0.8, 140)[:, None] * (1, 0.9, 0.03)
    mono = to_bytes(truth.mean(axis=2) * (1 + 0.5 * np.sin(np.arange(288) / 20)))  # the sensors disagree
    result = duolux.restore(noisy(mono, 1), noisy(to_bytes(right * 14), 1), "live")
    assert (to_light(result).mean(axis=2) / to_light(mono).clip(1e-3))[50:140, 90:210].min() > 0.6


@OTHER_WAYS
@pytest.mark.parametrize(
    "faults",
    [
        {"mono dotted": 0.6, "color banded": 0.5},
        {"color smeared": 0.5, "color dark": 0.2},
        {"mono inkless": 1, "color bordered": 0.3},
        {"mono grainy": 0.4, "color grainy": 0.4},
    ],
)
def test_two_faults_at_once_leave_the_mono_detail_and_half_the_colour_that_it_lacks(faults, preset, raw):
    result, mono, _ = restored(faults, preset, raw)
    assert result.detail > max(mono.detail - 4, 70) and result.color > (mono.color + 100) / 2


def test_where_only_a_moving_thing_is_smeared_in_colour_it_keeps_its_detail():
    mono, color = lights().mono, lights().color.copy()
    color[60:190, 90:260] = cv2.blur(color, (19, 1))[60:190, 90:260]
    part, mono = np.s_[80:170, 130:260], to_bytes(mono)
    own = fidelity(np.dstack([mono] * 3)[part], LEFT[part])
    assert fidelity(duolux.restore(mono, to_bytes(color), "live")[part], LEFT[part]).detail > own.detail - 5


@pytest.mark.parametrize("preset", ["live", "best"])
def test_guesses_far_beyond_the_colour_cameras_view_fade(preset):
    mono = to_bytes(0.2 * (lights().mono / lights().mono.mean()) ** 0.4)
    restorer = duolux.Restorer(preset, alignment=[[1, 0, -40], [0, 1, 0], [0, 0, 1]])
    result = restorer.restore(mono, RIGHT[:, 40:170].copy()).astype("f4")
    near, far = (np.ptp(result[:, start : start + 30], axis=2).mean() for start in (200, 335))
    assert far < near / 3 and near > 8
    assert restorer.estimates.faults == ("unseen",)


def test_a_capped_mono_lens_gives_the_colour_cameras_picture_for_as_long_as_it_lasts(caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("duolux"), "propagate", True)
    (truth, right), restorer, scores = shifted(), duolux.Restorer(), []
    for index, share in enumerate([1] * 3 + [0] * 4 + [1] * 3 + [0] * 2):
        result = restorer.restore(noisy(grey(truth) * share, 2, index), noisy(right, 2, index))
        scores.append(psnr(result[:, 10:-10], truth[:, 10:-10]))
        assert restorer.estimates.matched == share
    assert min(scores) > 30 and caplog.text.count("sees almost nothing") == 1


@pytest.mark.parametrize("way", [np.s_[:, ::-1], np.s_[::-1]])
def test_a_mirrored_colour_camera_is_matched(way):
    smaller = cv2.resize(RIGHT, (276, 186), interpolation=cv2.INTER_AREA)
    mirrored, plain = (psnr(duolux.restore(grey(LEFT), color, "live"), LEFT) for color in (smaller[way], smaller))
    assert mirrored > plain - 1


def test_a_clock_and_a_logo_in_both_pictures_do_not_decide_the_alignment():
    soft = [cv2.GaussianBlur(view, (0, 0), 1.5) for view in (LEFT, RIGHT)]
    frames = grey(soft[0]), cv2.warpAffine(soft[1], cv2.getRotationMatrix2D((184, 90), 4, 1.15), (368, 248))
    middle, lines = (
        np.s_[50:180, 60:320],
        {18: "2031-04-17 23:59:48 #8613", 222: "GATE-4 (c) Acme", 242: "X7/Q2 ISO 6400"},
    )
    plain, printed = duolux.Restorer("live"), duolux.Restorer("live")
    plain.restore(*frames)
    for frame, (row, words) in product(frames, lines.items()):
        cv2.putText(frame, words, (4, row), cv2.FONT_HERSHEY_SIMPLEX, 0.7, (255, 255, 255), 2)
    assert psnr(printed.restore(*frames)[middle], soft[0][middle]) > 30
    assert np.quantile(np.abs(printed.color_places() - plain.color_places())[..., 1], 0.9) < 0.5


def test_a_near_thing_has_its_colours_within_three_frames():
    thing, restorer = data.astronaut()[200:300, 100:180], duolux.Restorer()
    for index in range(8):
        truth, right = shifted()
        if index > 4:
            truth[60:160, 150:230] = right[60:160, 100:180] = thing
        result = restorer.restore(noisy(grey(truth), 2, index), noisy(right, 2, index))
    assert psnr(result[64:156, 154:226], thing[4:-4, 4:-4]) > 32


def test_stars_and_glints_are_no_projector():
    dark = Counts(np.zeros((64, 64, 3), np.uint8), 255, False)
    for scene in (data.hubble_deep_field(), LEFT):
        assert dot_size(Counts(grey(scene), 255, False), dark, 0, 0) == 0


def test_a_silhouette_is_no_border_and_a_border_outlasts_the_dark():
    def area(image, before=WHOLE):
        counts = Counts(image, 255, False)
        return picture_area(counts, measure_sensor(counts, None, None), before)

    y, x = np.indices(LEFT.shape[:2])
    assert area(LEFT * (y < 170 + 20 * np.sin(x / 50))[..., None]) is WHOLE
    found = area(LEFT * (np.abs(x - 184) < 150)[..., None])
    assert found.mean() == pytest.approx(300 / 368, abs=0.03)
    assert area(LEFT * 0, found) is found and area(LEFT, found) is WHOLE


@given(seeds, st.floats(0, 1.2), st.sampled_from([1, 2, 8]))
def test_noise_that_is_cut_off_at_zero_leaves_the_mean_alone(random, light, side):
    pixels = random.normal(light, 1, (256, 256)).clip(0).astype("f4")
    sigma = clipped_noise(pixels.reshape(32, 8, 32, 8).swapaxes(1, 2).reshape(-1, 8, 8))
    planes = cv2.resize(pixels, (256 // side,) * 2, interpolation=cv2.INTER_AREA)[None]
    unclip(planes, np.array([sigma]), side**2)
    assert sigma == pytest.approx(1, abs=0.1) and planes.mean() == pytest.approx(light, abs=0.08)


def test_a_dark_frames_faint_tint_stays_faint():
    truth, right = (np.dstack([grey(view)] * 3) for view in shifted())
    tinted = to_bytes(to_light(right) / 80) + np.uint8([1, 0, 0])
    assert np.ptp(duolux.restore(truth[..., 0], tinted), axis=2).mean() < 6  # brightened as it is, 12


def test_a_misted_mono_camera_that_cannot_be_matched_gives_way_to_the_colour_one():
    elsewhere = to_light(cv2.resize(data.camera(), LEFT.shape[1::-1]))
    shot = spoilt(lights()._replace(mono=elsewhere), {"mono veiled": 0.5}, SENSORS, raw=False)
    restorer = duolux.Restorer("live")
    result = restorer.restore(shot.mono, shot.color)
    assert restorer.estimates.faults == ("mono_blind",)
    assert np.ptp(result, axis=2).mean() > 0.8 * np.ptp(RIGHT, axis=2).mean()
