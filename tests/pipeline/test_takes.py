"""Long takes in the dark, through the public API."""

import gc
import weakref
from dataclasses import replace
from functools import cache
from unittest.mock import Mock

import cv2
import numpy as np
import pytest

import duolux
from benchmarks.cameras import SENSORS, scenes
from benchmarks.judging import toned
from benchmarks.stories import film, signal
from pipeline.geometry.registration import match
from pipeline.kernels.pool import SharedKernel
from pipeline.kernels.sharing import plan
from pipeline.tuning import TUNINGS
from tests.scenes import LUMINANCE, mosaic, motorcycle, psnr, save, to_bytes, to_light

BLACK, BALANCE, PER_ELECTRON = 0.1, (2.0, 1.0, 1.5), 1 / 1000
TOLD = {"linear": True, "bayer": "RGGB", "black_level": (BLACK, BLACK), "white_balance": BALANCE}
TOLD |= {"color_matrix": np.eye(3)}  # these sensors' colours do not overlap
LEFT, RIGHT = (to_light(view) for view in motorcycle())


def shot(white, seed, left=LEFT, right=RIGHT, patterns=(0, 0)):
    """Raw frames, where white gives a green pixel `white` electrons."""
    random, lights = np.random.default_rng(seed), (3 * left.mean(axis=2), mosaic(right / BALANCE))
    electrons = (random.poisson(light * white) + random.normal(0, 2, light.shape) for light in lights)
    return [
        np.rint(((own + fixed) * PER_ELECTRON + BLACK).clip(0, 1) * 65535).astype("u2")
        for own, fixed in zip(electrons, patterns, strict=True)
    ]


def shown(result, truth=LEFT):
    light = to_light(result / 257)
    return to_bytes(light * np.median(truth @ LUMINANCE) / np.median(light @ LUMINANCE))


def score(result, truth=LEFT, part=np.s_[:, :]):
    return psnr(shown(result, truth)[part], to_bytes(truth)[part])


def stream(shots, preset="live", **options):
    restorer = duolux.Restorer(preset, **TOLD | options)
    restorer.is_repeatable = True
    return [restorer.restore(*pair) for pair in shots]


def still(pair):
    return duolux.restore(*pair, "live", **TOLD)


def test_at_two_electrons_a_still_scene_keeps_improving_and_equals_the_plain_mean():
    shots = [shot(2, index) for index in range(100)]
    results = stream(shots)
    scores = [score(results[index]) for index in (5, 24, 99)]
    assert scores[0] + 1 < scores[1] < scores[2] - 1
    assert scores[2] > score(still(np.mean(shots, axis=0).round().astype("u2"))) - 0.5


def test_at_half_an_electron_chance_motion_costs_a_still_scene_none_of_its_past():
    restorer = duolux.Restorer("live", **TOLD)
    rows = np.random.default_rng(0).normal(0, 0.3, (40, 2, len(LEFT), 1))
    for index, patterns in enumerate(rows):
        restorer.restore(*shot(0.5, index, patterns=patterns))
    assert min(light.usual_frames for light in restorer._stream.views.lights) > 30


def test_in_the_dark_the_ground_that_a_thing_has_left_is_not_speckled_with_colour():
    def crossed(index):
        left, right = np.full((2, *LEFT.shape), 0.5)
        left[:, :60], right[:, :52] = LEFT[:, :60], RIGHT[:, :52]
        for view, x in ((left, 6 * index - 280), (right, 6 * index - 304)):
            if x > 0:
                view[60:160, x : x + 60] = 0.05
        return left, right

    results = np.array(stream([shot(3, index, *crossed(index)) for index in range(85)])[70:]) / 257
    red_less_blue = results[..., 0] - results[..., 2]
    ground = np.hstack([own[:, 70 : 6 * index - 280] for index, own in enumerate(red_less_blue, 70)])
    assert np.mean(np.abs(np.diff(ground, axis=0)) > 40) < 1e-4


def test_behind_a_faint_thing_that_is_followed_well_the_ground_is_cleaner_than_in_one_frame():
    def crossed(index):
        left, right = LEFT.copy(), RIGHT.copy()
        for view, x in ((left, 5 * index - 60), (right, 5 * index - 76)):
            view[60:190] = 0.15
            if x > 0:
                view[75:175, x : x + 90] = LEFT[75:175, 130:220] * 0.6 + 0.06
        return left, right

    def behind(results):
        return np.mean([score(results[t], crossed(t)[0], np.s_[75:175, 5 * t - 110 : 5 * t - 64]) for t in judged])

    shots, judged = [shot(12, index, *crossed(index)) for index in range(60)], range(40, 60, 2)
    assert behind(stream(shots)) > behind(stream(shots, temporal=False)) + 2.3


@pytest.mark.parametrize("wall", [0.05, 0.5])
def test_at_three_electrons_a_lamp_that_turns_red_is_red_within_a_fifth_of_a_second(wall):
    def lit(glow):
        views = LEFT.copy(), RIGHT.copy()
        for view, x in zip(views, (180, 164), strict=True):
            view[50:150, x - 50 : x + 50] = wall
            cv2.circle(view, (x, 100), 26, glow, -1)
        return views

    green, red = lit((0.05, 0.8, 0.1)), lit((0.85, 0.05, 0.05))
    results = stream(shot(3, index, *(red if index // 32 % 2 else green)) for index in range(168))
    lamps = np.array([results[turn + 6][88:112, 168:192].mean(axis=(0, 1)) for turn in (32, 96, 160)])
    assert (lamps[:, 0] > 1.5 * lamps[:, 1]).all()


@pytest.mark.parametrize(("starts", "front"), [(range(80), np.s_[-12:]), (range(80, 0, -1), np.s_[:12])])
def test_in_the_dark_what_a_pan_brings_into_view_is_neither_tinted_nor_speckled(starts, front):
    views = [np.repeat(view.mean(axis=2, keepdims=True), 3, axis=2) for view in (LEFT, RIGHT)]
    shots = [shot(2, x, *(view[:, x : x + 288] for view in views)) for x in starts]
    edge = np.array(stream(shots))[60:, :, front] / 257
    assert abs((edge @ (0.5, -1, 0.5)).mean()) < 10
    assert np.mean(np.abs(np.diff(edge.mean(axis=3), axis=1)) > 60) < 0.01


@pytest.mark.parametrize("step", [0, 1, 3])
def test_in_a_steady_scene_colours_and_their_confidence_serve_again_at_no_visible_cost(monkeypatch, step):
    views = [[cv2.blur(view, (2, 2))[step * index :][:128] for view in (LEFT, RIGHT)] for index in range(40)]
    shots, runs = [shot(30, index, *both) for index, both in enumerate(views)], []
    for share in (TUNINGS["live"].reuse_share, 0):
        monkeypatch.setitem(TUNINGS, "live", replace(TUNINGS["live"], reuse_share=share))
        monkeypatch.setattr("pipeline.stream.match", matching := Mock(wraps=match))
        restorer = duolux.Restorer(**TOLD)
        result = [restorer.restore(*pair) for pair in shots][-1]
        runs.append((score(result, views[-1][0]), restorer.confidence(), matching.call_count))
    (reused, confidence, matches), (fresh, wanted, _) = runs
    assert matches < 36 and reused > fresh - 0.5
    assert np.abs(confidence - wanted).mean() < 0.05


def test_memory_limits_the_past_by_the_frames_own_times():
    def last(memory_s, interval_s):
        restorer = duolux.Restorer(**TOLD, memory_s=memory_s)
        return [restorer.restore(*shot(4, index), time_s=index * interval_s) for index in range(40)][-1]

    whole, fast, slow = (score(last(*how)) for how in ((None, 1), (4, 0.01), (4, 1)))
    assert whole == pytest.approx(fast, abs=0.05)
    assert score(still(shot(4, 39))) + 1 < slow < whole - 1


def test_at_nightfall_the_picture_keeps_its_brightness_and_its_quality():
    results = stream(shot(40 * 0.95**index, index) for index in range(60))
    levels = np.array([np.median(result) for result in results[8:]])
    assert np.ptp(levels) < 0.06 * levels.mean()
    assert np.abs(np.diff(levels)).max() < 0.015 * levels.mean()
    assert score(results[-1]) > score(results[8]) - 0.3


@pytest.mark.parametrize("side", [0, 1])
def test_either_cameras_automatic_exposure_leaves_the_picture_alone(side):
    steady = stream(shot(30, index) for index in range(30))
    dimmed = (shot(30 * 0.94 ** np.clip(index - 8, 0, 15), index) for index in range(30))
    shots = (
        [own[0], shot(30, index)[1]] if side == 0 else [shot(30, index)[0], own[1]] for index, own in enumerate(dimmed)
    )
    for wanted, found in list(zip(steady, stream(shots), strict=True))[8:]:
        assert found.mean() == pytest.approx(wanted.mean(), rel=0.03)
    assert score(found) > score(wanted) - 1


def lit(glow, side=40):
    """The mono camera sees the lamp as bright in either of its colours."""
    left, right = LEFT.copy(), RIGHT.copy()
    left[10 : 10 + side, 150 : 150 + side] = right[10 : 10 + side, 142 : 142 + side] = glow
    return left, right


GREEN, RED = (0.05, 0.7, 0.15), (0.8, 0.06, 0.04)


def test_a_lamp_that_changes_only_its_colour_is_at_once_nearly_as_good_as_in_one_frame():
    green, red, lamp = lit(GREEN), lit(RED), np.s_[18:42, 158:182]
    shots = [shot(12, index, *(green if index < 41 else red)) for index in range(43)]
    assert score(stream(shots)[-1], red[0], lamp) > score(still(shots[-1]), red[0], lamp) - 1.5


def test_a_lamp_that_has_changed_its_colour_sheds_its_noise_within_a_quarter_of_a_second():
    green, red = lit(GREEN), lit(RED)
    lamp = np.array(stream([shot(6, index, *(green if index < 70 else red)) for index in range(110)]))[
        :, 18:42, 158:182
    ]
    first, later = (np.linalg.norm(lamp[index] / 257 - lamp[-1] / 257) for index in (70, 77))
    assert later < first / 2


def test_a_small_lamp_in_a_still_scene_changes_its_colour_at_once():
    shots = [shot(100, index, *lit(GREEN if index < 50 else RED, 10)) for index in range(51)]
    before, after = (result[13:17, 153:157].mean(axis=(0, 1)).argmax() for result in stream(shots)[-2:])
    assert (before, after) == (1, 0)


@pytest.mark.parametrize("gloom", ["darkness", "fog"])
def test_a_matched_rig_stays_matched(gloom):
    turn = cv2.getRotationMatrix2D((184, 124), 2, 1.05) + np.array([[0, 0, 0], [0, 0, 5]])
    right, restorer = cv2.warpAffine(RIGHT, turn, (368, 248), borderMode=cv2.BORDER_REFLECT), duolux.Restorer(**TOLD)
    before, *_ = (restorer.restore(*shot(100, index, LEFT, right)) for index in range(4))
    hidden = (LEFT * 0, right * 0) if gloom == "darkness" else (LEFT * 0 + 0.3, right * 0 + 0.3)
    for index in range(80):
        restorer.restore(*shot(100, index, *hidden))
        assert restorer.estimates.matched
    assert restorer.estimates.drift_px < 1
    assert score(restorer.restore(*shot(100, 0, LEFT, right))) > score(before) - 1


@cache
def clean_take():
    return stream(shot(4, index) for index in range(64))[-1]


@pytest.mark.parametrize("side", [0, 1])
@pytest.mark.parametrize("fault", ["columns", "warm pixels"])
def test_a_fixed_pattern_in_either_sensor_goes_without_a_calibration(fault, side, monkeypatch):
    random, patterns = np.random.default_rng(0), [0, 0]
    is_warm = random.random(LEFT.shape[:2]) < 0.004
    patterns[side] = (
        random.normal(0, 0.7, 368) if fault == "columns" else is_warm * random.uniform(6, 15, is_warm.shape)
    )
    shots = [shot(4, index, patterns=patterns) for index in range(64)]
    clean, faulty = clean_take(), stream(shots)[-1]
    monkeypatch.setattr("pipeline.sensor.stripes.Columns.observe", lambda *_: None)
    monkeypatch.setattr("pipeline.sensor.levels._LONG_MEAN", np.inf)
    untreated = stream(shots)[-1]
    left, whole = (np.square(shown(result).astype(float) - shown(clean)).mean() for result in (faulty, untreated))
    assert left < whole / 2


@pytest.mark.parametrize("held", [160, 4], ids=["small frames", "frames too large to hold"])
def test_from_files_the_first_frame_is_as_good_as_the_rest_every_time(tmp_path, monkeypatch, held):
    monkeypatch.setattr("duolux.running.lookahead.window_length", lambda pair: held)
    for index in range(40):
        for role, frame in zip(("mono", "color"), shot(4, index), strict=True):
            save(tmp_path / role / f"{index}.png", frame)

    def replayed():
        with duolux.open(tmp_path / "mono", tmp_path / "color", bits=16, **TOLD) as frames:
            return [frame.rgb for frame in frames]

    results = replayed()
    scores = list(map(score, results))
    assert len(scores) == 40
    assert np.ptp(scores) < 0.6
    assert scores[0] > score(still(shot(4, 0))) + 4
    np.testing.assert_array_equal(results, replayed())


@pytest.mark.parametrize(("preset", "white"), [("live", 300), ("best", 4)])
def test_it_does_not_matter_which_thread_takes_a_row_or_what_it_did_before(monkeypatch, preset, white):
    def from_the_bottom(kernel, count, *arguments, scratch=None):
        dirt = [(random.random(scratch) * 200).astype(kernel.signature[1].dtype.name)] if scratch else []
        kernel.load()(plan(count, 1, shared=False)[1], *dirt, *arguments)

    random = np.random.default_rng(0)
    shots = [shot(white, index, *(np.roll(view, index // 3, 0) for view in (LEFT, RIGHT))) for index in range(12)]
    usual = stream(shots, preset)
    monkeypatch.setattr(SharedKernel, "__call__", from_the_bottom)
    np.testing.assert_array_equal(stream(shots, preset), usual)


@pytest.mark.parametrize(
    ("settings", "words"), [({"exposure": 3}, "exposure_us"), ({"gain_db": (1, 2, 3)}, "each camera")]
)
def test_settings_that_cannot_be_used_are_explained(settings, words):
    with pytest.raises(duolux.RestoreError, match=words):
        duolux.Restorer(**TOLD).restore(*shot(4, 0), **settings)


def test_fog_does_not_raise_an_estimated_black_level():
    restorer, foggy = (
        duolux.Restorer("live", **TOLD | {"black_level": None}),
        [0.1 * view + 0.2 for view in (LEFT, RIGHT)],
    )
    for seed in range(300):
        restorer.restore(*shot(12, seed, *foggy * (seed >= 70)))
    assert restorer.estimates.black_level[1] == pytest.approx(BLACK, abs=12 * 0.2 * PER_ELECTRON / 20)


def test_a_reset_frees_the_streams_memory_at_once():
    restorer = duolux.Restorer("live", **TOLD)
    for index in range(3):
        restorer.restore(*shot(30, index))
    parts = [weakref.ref(part) for part in (restorer._stream, restorer._stream.rig)]
    gc.disable()
    try:
        restorer.reset()
        assert [part() for part in parts] == [None, None]
    finally:
        gc.enable()


def test_in_the_very_frame_of_its_change_a_lamp_is_no_worse_than_with_no_past(shared_data):
    leads, place = [], np.s_[60:140, 280:360]
    for views in scenes(shared_data / "middlebury", np.s_[13:22:4]):
        shots = [own for _, own in film(signal, views, SENSORS["usual"], 12, 97)]
        stream = duolux.Restorer("live", **shots[0].options)
        for index, own in enumerate(shots):
            result = stream.restore(own.mono, own.color)
            if index in (64, 96):
                both = result, duolux.restore(own.mono, own.color, "live", **own.options)
                leads.append(np.subtract(*(psnr(toned(rgb, own.truth)[place], own.truth[place]) for rgb in both)))
    assert np.mean(leads) > 0
