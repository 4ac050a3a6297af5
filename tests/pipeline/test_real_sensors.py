"""The public API on what real rigs deliver: mosaics in the dark, sensors that disagree, clipping and unlike lenses."""

import logging

import cv2
import numpy as np
import pytest
from skimage.data import astronaut

import duolux
from capture.drivers import simulated
from capture.drivers.settings import CameraSettings
from pipeline.options import BAYER_ORDERS
from tests.scenes import LUMINANCE, grey, load, mosaic, motorcycle, psnr, shifted, to_bytes, to_light

BLACK, BALANCE = 0.05, (2.0, 1.0, 1.5)
TOLD = {"linear": True, "bayer": "RGGB", "black_level": (BLACK, BLACK), "white_balance": BALANCE, "tone": "srgb"}
PURE = {"color_matrix": np.eye(3)}  # these sensors' colours do not overlap


def exposed(light, electrons, seed):
    """Counts, where `electrons` is white."""
    random = np.random.default_rng(seed)
    found = random.poisson(light * electrons) + random.normal(0, 2, light.shape)
    return np.rint(np.clip(found / electrons * (1 - BLACK) + BLACK, 0, 1) * 65535).astype("u2")


def seen_in_mono(light):
    """A sensor that sees some hues 40% too bright and others too dark, as no weights for R, G and B would."""
    even = cv2.blur(light, (3, 3)) + 0.02
    return light.mean(axis=2) * np.exp(0.35 * np.sin(7 * (even[..., 0] - even[..., 2]) / even.sum(axis=2)))


def raw_pair(left, right, electrons=4000, seed=0, order="RGGB", overexposure=1):
    mono = exposed(seen_in_mono(left) * overexposure, 3 * electrons, seed)
    return mono, exposed(mosaic(right / BALANCE, order), electrons, seed + 1000)


def linear(result):
    return to_light(result / 257 if result.dtype == np.uint16 else result)


def chromaticity(light):
    mean = light.reshape(-1, 3).mean(axis=0)
    return mean / mean.sum()


def score(result, truth):
    """dB, once the overall exposure is that of `truth`, which is light."""
    light = linear(result)
    return psnr(to_bytes(light * np.median(truth @ LUMINANCE) / np.median(light @ LUMINANCE)), to_bytes(truth))


def views(brightness=0.6, **window):
    return [to_light(view) * brightness for view in shifted(**window)]


def painted(color, background=0.5):
    """Both views, with a patch of that light; and the patch's inside in the left one."""
    left, right = views(background)
    left[70:130, 100:180] = right[70:130, 94:174] = color
    return left, right, np.s_[78:122, 108:172]


@pytest.mark.parametrize("order", BAYER_ORDERS)
@pytest.mark.parametrize("preset", ["live", "best"])
def test_a_mosaic_of_any_order_is_restored_with_the_colour_cameras_brightness(preset, order):
    left, right = (cv2.resize(view, None, fx=2, fy=2) for view in views())
    restorer = duolux.Restorer(preset, **TOLD | {"bayer": order.lower()})
    result = restorer.restore(*raw_pair(left, right, order=order))
    with_mono_brightness = to_bytes(left * (seen_in_mono(left) / (left.mean(axis=2) + 1e-9))[..., None])
    assert score(result, left) > max(32, score(with_mono_brightness, left) + 1)
    assert restorer.estimates.disagreement == 1


@pytest.mark.parametrize("preset", ["paper", "live", "best"])
@pytest.mark.parametrize("size", [(2, 2), (3, 5), (37, 71), (70, 17)])
def test_a_mosaic_of_any_size_keeps_its_colour(preset, size):
    color = mosaic(np.full((*size, 3), (180, 120, 60), np.uint8), "GBRG")
    result = duolux.restore(grey(np.full((40, 50, 3), (180, 120, 60))), color, preset, bayer="GBRG")
    assert chromaticity(linear(result)) == pytest.approx(chromaticity(to_light(np.array([180, 120, 60]))), abs=0.03)


@pytest.mark.parametrize(
    ("color", "options", "words"),
    [((9, 9), {}, "give bayer"), ((9, 9, 3), {"bayer": "RGGB"}, "Drop bayer"), ((9, 9), {"bayer": "RGB"}, "GRBG")],
)
def test_a_mosaic_that_is_not_declared_or_not_one_is_explained(color, options, words):
    with pytest.raises(ValueError, match=words):
        duolux.restore(np.zeros((9, 9), "u1"), np.zeros(color, "u1"), **options)


def test_sensors_that_agree_are_found_to():
    (truth, right), restorer = motorcycle(), duolux.Restorer()
    restorer.restore(grey(truth), right)
    assert restorer.estimates.disagreement < 0.2


def test_a_lens_that_dims_one_side_is_not_taken_for_the_mono_sensors_response():
    left, right = (0.3 * view + 0.7 * view.mean(axis=2, keepdims=True) for view in views())
    across = np.linspace(-1, 1, left.shape[1] + 6)[:, None]
    tint = 1 + 0.35 * across * (-1, 0, 1)
    restorer = duolux.Restorer()
    restorer.restore(to_bytes(left * tint[:-6] @ LUMINANCE), to_bytes(right * tint[6:] * np.exp(-0.2 * across[6:])))
    assert restorer.estimates.response == pytest.approx(LUMINANCE, abs=0.05)


@pytest.mark.parametrize(("order", "turns"), list(zip(BAYER_ORDERS, range(4), strict=True)))
def test_a_still_of_fine_grey_detail_loses_most_of_the_mosaics_fringes(order, turns):
    mono, color = (exposed(np.rot90(to_light(grey(view)) * 0.8, turns), 20000, 0) for view in shifted())
    rig = {"bayer": order, "white_balance": (1, 1, 1), "direction": ("right", "above", "left", "below")[turns]}
    result = duolux.restore(mono, color, **TOLD | rig)
    plain = cv2.cvtColor(to_bytes((color / 65535 - BLACK) / (1 - BLACK)), cv2.COLOR_BayerRGGB2RGB)
    assert np.ptp(result / 257, axis=2).mean() < 0.3 * np.ptp(plain, axis=2).mean()


def test_a_mono_camera_with_its_own_tone_curve_gets_the_colour_cameras():
    truth, right = shifted()
    mono = np.uint8(255 * (0.8 * seen_in_mono(to_light(truth))).clip(0, 1) ** 0.75)
    assert score(duolux.restore(mono, right), to_light(truth)) > 33


def test_a_sharper_mono_frame_keeps_its_detail():
    truth, right = shifted()
    mono, soft = to_bytes(seen_in_mono(to_light(truth)) * 0.7), cv2.GaussianBlur(right, (0, 0), 1.2)
    assert score(duolux.restore(mono, soft), to_light(truth)) > psnr(soft, right) + 3


def test_an_untold_black_level_is_estimated():
    left, right = views()
    restorer = duolux.Restorer(**TOLD | {"black_level": None})
    result, told = (
        restorer.restore(*raw_pair(left, right, 400)),
        duolux.restore(*raw_pair(left, right, 400), "live", **TOLD),
    )
    assert restorer.estimates.black_level[1] == pytest.approx(BLACK, abs=0.004)
    assert score(result, left) > score(told, left) - 1


@pytest.mark.parametrize("preset", ["live", "best"])
def test_averaging_converges_on_the_right_colour_at_a_few_electrons(preset):
    left, right, patch = painted((0.45, 0.25, 0.08), 1)
    restorer = duolux.Restorer(preset, **TOLD | PURE | {"black_level": (0.25, 0.25), "tone": "auto"})
    for index in range(30):  # white is 8 electrons, on a pedestal that clips none of the noise
        pair = (
            exposed(seen_in_mono(left) * 0.15 + 4 / 19, 160, index),
            exposed(mosaic(right / BALANCE) * 0.05 + 4 / 19, 160, ~index % 999),
        )
        result = restorer.restore(*pair)
    assert chromaticity(linear(result)[patch]) == pytest.approx(chromaticity(left[patch]), abs=0.04)


def test_under_an_infrared_lamp_the_mono_frame_stands_and_is_grey():
    left, right = views()
    right[40:150, 74:214] = 0
    result, lit = linear(duolux.restore(*raw_pair(left, right, 1000), **TOLD))[52:138, 92:208], np.s_[52:138, 92:208]
    assert np.median(np.ptp(to_bytes(result), axis=2)) <= 2
    assert np.median(result.mean(axis=2) / seen_in_mono(left)[lit]) == pytest.approx(1, abs=0.08)


def test_where_the_mono_frame_clips_the_colour_camera_gives_detail_and_colour():
    left, right, patch = painted((0.7, 0.45, 0.15), 0.1)
    left[96:104, 100:180] *= 0.6
    right[96:104, 94:174] *= 0.6
    mono, color = raw_pair(left, right, overexposure=6)
    assert mono[patch].min() == 65535
    result = linear(duolux.restore(mono, color, **TOLD | PURE | {"tone": "auto"}))
    assert chromaticity(result[patch]) == pytest.approx(chromaticity(left[patch]), abs=0.02)
    assert result[99:101, 110:170].mean() < 0.93 * result[80:90, 110:170].mean()


@pytest.mark.parametrize("raw", [True, False])
@pytest.mark.parametrize("thing", ["sky", "tail light", "white lamp"])
def test_what_clips_in_colour_keeps_a_believable_hue(thing, raw):
    left, right, patch = painted({"sky": (0.6, 1.3, 2.4), "tail light": (5, 0.1, 0.06), "white lamp": (6, 6, 6)}[thing])
    pair = raw_pair(left, right) if raw else (to_bytes(seen_in_mono(left) / 2), to_bytes(right))
    red, green, blue = to_bytes(linear(duolux.restore(*pair, **TOLD if raw else {})))[patch].mean(axis=(0, 1))
    if thing == "sky":
        assert red + 20 < green < blue - 15
    elif thing == "tail light":
        assert red > 2 * max(green, blue)
    else:
        assert max(red, green, blue) - min(red, green, blue) < 4


@pytest.mark.parametrize(("zoom", "barrel"), [(2, 0.25), (0.5, 0.1), (1.4, -0.2)])
def test_a_longer_or_wider_lens_with_distortion_needs_no_calibration(zoom, barrel):
    truth, right = (cv2.resize(view, None, fx=2, fy=2, interpolation=cv2.INTER_CUBIC) for view in motorcycle())
    y, x = np.indices(truth.shape[:2], "f4") - np.float32([248, 368])[:, None, None]
    scale = (1 + barrel * (x * x + y * y) / 736**2) / zoom
    color = cv2.remap(right, x * scale + 368, y * scale + 253, cv2.INTER_CUBIC)
    mono, shared = to_bytes(seen_in_mono(to_light(truth)) * 0.7), np.s_[150:350, 260:520]
    unlike, alike = (score(duolux.restore(mono, view)[shared], to_light(truth)[shared]) for view in (color, right))
    assert unlike > alike - 1.5


def test_a_mosaic_of_a_quarter_the_size_is_enough():
    left, right = (cv2.resize(view, None, fx=2, fy=2) for view in views())
    small = cv2.resize(right, None, fx=0.25, fy=0.25, interpolation=cv2.INTER_AREA)
    alone = to_bytes(
        cv2.resize(cv2.resize(left, None, fx=0.25, fy=0.25, interpolation=cv2.INTER_AREA), None, fx=4, fy=4)
    )
    assert score(duolux.restore(*raw_pair(left, small), **TOLD), left) > score(alone, left)


def test_free_running_cameras_on_a_hand_held_rig_are_aligned_in_every_pair():
    scene, random = to_light(motorcycle()[0]) * 0.6, np.random.default_rng(0)
    scores = {}
    for shake in (0, 6):
        restorer, scores[shake] = duolux.Restorer(**TOLD, direction="right"), []
        for index in range(20):
            down, right = random.integers(-shake, shake + 1, 2)
            left, other = scene[20:228, 20:340], scene[20 + down : 228 + down, 28 + right : 348 + right]
            result = restorer.restore(*raw_pair(left, other, 1000, index))
            scores[shake].append(score(result[8:-8, 16:], left[8:-8, 16:]))
        assert restorer.estimates.drift_px < 1.5  # shake is no knock
    assert min(scores[6][4:]) > min(scores[0][4:]) - 1


@pytest.mark.parametrize("direction", ["right", "below"])
@pytest.mark.parametrize("scales", [(1, 0.5), (0.5, 1)])
def test_a_late_camera_is_aligned_in_the_pair_where_the_colour_resolution_changes(scales, direction):
    scene, scores = to_light(astronaut()) * 0.6, {}
    turn = np.asarray if direction == "right" else lambda view: view.swapaxes(0, 1)
    for late in (0, 6):
        restorer = duolux.Restorer(**TOLD, direction=direction)
        for index in range(6):
            restorer.color_scale, down = scales[index == 5], late * (index == 5)
            left, other = turn(scene[10:490, :504]), turn(scene[10 + down : 490 + down, 8:])
            result = restorer.restore(*raw_pair(left, other, 4000, index))
        scores[late] = score(result[16:-16, 16:-16], left[16:-16, 16:-16])
    assert scores[6] > scores[0] - 1


@pytest.mark.parametrize("wall", [(0.5, 0.06, 0.05), (0.08, 0.3, 0.05), (0.05, 0.12, 0.5)])
def test_white_balance_is_not_fooled_by_a_wall_of_one_colour(wall):
    balances = []
    for width in (0, 200):
        left, right = views()
        for view, edge in ((left, width), (right, max(width - 6, 0))):
            view[:, :edge] = view[:, :edge].mean(axis=2, keepdims=True) ** 0.3 * wall
        restorer = duolux.Restorer(**TOLD | {"white_balance": "auto"})
        restorer.restore(*raw_pair(left, right))
        balances.append(restorer.estimates.white_balance)
    assert balances[1] == pytest.approx(BALANCE, rel=0.2)
    assert balances[0] == pytest.approx(BALANCE, rel=0.2)


@pytest.mark.parametrize("fault", ["unrelated", "no overlap", "colour capped"])
def test_cameras_that_cannot_be_matched_are_named_and_the_picture_stays_grey(fault, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("duolux"), "propagate", True)
    (truth, right), dark = motorcycle(), np.random.default_rng(0).integers(0, 4, (248, 368, 3), np.uint8)
    mono, color = {
        "unrelated": (grey(truth), astronaut()[:248, :368]),
        "no overlap": (grey(truth)[:, :170], right[:, 190:360]),
        "colour capped": (grey(truth), dark),
    }[fault]
    restorer = duolux.Restorer()
    result = restorer.restore(mono, color)
    assert "cannot be matched" in caplog.text
    assert not restorer.estimates.matched
    assert np.abs(result.astype(int) - mono[..., None]).mean() < 2


def test_a_lens_that_is_capped_for_a_while_gets_its_colour_back():
    (truth, right), restorer, matched = shifted(), duolux.Restorer(), []
    for color in [right] * 3 + [right * 0] * 40 + [right] * 40:
        result = restorer.restore(grey(truth), color)
        matched.append(restorer.estimates.matched)
    assert matched[0] and not matched[42] and matched[-1]
    assert psnr(result, truth) > 36


def test_the_demos_rig_comes_out_as_saturated_as_its_scene_with_only_its_matrix_told():
    cameras = [simulated.SimulatedCamera(role, CameraSettings()) for role in ("mono", "color")]
    restorer = duolux.Restorer(linear=True, bayer="RGGB", color_matrix=simulated.PURE)
    for camera in cameras:
        camera.open("free", 30)
    for index in range(20):
        result = restorer.restore(*(camera.film(index / 30, 20_000, 0) * 16 for camera in cameras))
    truth = simulated.scenes()[0][simulated.window(index / 30)]
    found, wanted = (cv2.blur(light, (9, 9)) for light in (linear(result), truth))
    found, wanted = (
        (np.ptp(light, axis=2) / light.max(axis=2).clip(1e-3))[wanted.mean(axis=2) > 0.05] for light in (found, wanted)
    )
    assert np.quantile(found, 0.9) == pytest.approx(np.quantile(wanted, 0.9), rel=0.1)
    assert restorer.estimates.white_balance == pytest.approx(1 / np.array(simulated.SENSITIVITY), rel=0.2)
    assert restorer.estimates.black_level == pytest.approx([simulated.BLACK / 4096] * 2, abs=3 / 4096)


@pytest.mark.parametrize("name", ["table-026", "table-207", "street-083", "oak-d"])
def test_real_pairs_keep_the_colour_cameras_colours(shared_data, name):
    folder = shared_data / "real-pairs" / name
    result, spots = (
        duolux.restore(load(folder / "mono.png"), load(folder / "color.png")),
        np.loadtxt(folder / "spots.csv", int, delimiter=",", skiprows=1),
    )
    found, wanted = to_light(cv2.blur(result, (3, 3))[spots[:, 1], spots[:, 0]]), to_light(spots[:, 2:])
    errors = np.abs(found / found.sum(axis=1, keepdims=True) - wanted / wanted.sum(axis=1, keepdims=True)).max(axis=1)
    assert (errors < 0.1).mean() > 0.9


def test_what_a_near_hand_and_box_hide_from_the_colour_camera_takes_no_strange_colour(shared_data):
    restorer, folder, wrong = duolux.Restorer("live", **TOLD), shared_data / "conveyor", []
    for index, path in enumerate(sorted((folder / "left").iterdir())):
        left, right = (to_light(load(folder / side / path.name)) * 0.6 for side in ("left", "right"))
        result = linear(restorer.restore(*raw_pair(left, right, 150, index)))
        shown = to_bytes(result * np.median(left) / np.median(result)).astype("f4")
        wrong.append(np.abs(cv2.blur(shown - to_bytes(left), (7, 7))).max(axis=2)[170:, :240] > 30)
    assert np.mean(wrong[4:]) < 0.025
