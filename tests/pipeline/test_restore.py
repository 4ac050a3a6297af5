"""The public API on single pairs."""

import cv2
import numpy as np
import pytest

import duolux
from tests.scenes import LUMINANCE, grey, motorcycle, noisy, psnr, shifted, to_bytes, to_light

PRESETS = ["paper", "live", "best"]


@pytest.mark.parametrize("preset", PRESETS)
def test_a_real_stereo_pair_gets_its_colours(preset):
    truth, right = motorcycle()
    assert psnr(np.dstack([grey(truth)] * 3), truth) < 22
    assert psnr(duolux.restore(grey(truth), right, preset), truth) > (30 if preset == "paper" else 32)


@pytest.mark.parametrize("preset", PRESETS)
def test_denoising_helps_a_noisy_colour_frame(preset):
    truth, right = shifted()
    plain, clean = (duolux.restore(grey(truth), noisy(right, 12), preset, denoise=on) for on in (False, True))
    assert psnr(clean, truth) > psnr(plain, truth) + 0.5


@pytest.mark.parametrize(("turns", "direction"), list(enumerate(["right", "above", "left", "below"])))
def test_the_direction_is_found(turns, direction):
    truth, right = (np.rot90(view, turns) for view in motorcycle())
    restorer = duolux.Restorer()
    assert psnr(restorer.restore(grey(truth), right), truth) > 32
    assert restorer.estimates.direction == direction


@pytest.mark.parametrize("response", [LUMINANCE, (1 / 3, 1 / 3, 1 / 3), (0.45, 0.35, 0.2)])
def test_gain_and_response_are_found(response):
    truth, right = shifted()
    restorer = duolux.Restorer()
    assert psnr(restorer.restore(grey(truth, response), to_bytes(to_light(right) / 3)), truth) > 38
    assert restorer.estimates.gain == pytest.approx(3, rel=0.04)
    assert restorer.estimates.response == pytest.approx(response, abs=0.04)


@pytest.mark.parametrize(("degrees", "zoom", "shrink"), [(2, 1.03, 1), (0, 0.75, 1), (-1, 1, 2)])
def test_a_crooked_wider_or_smaller_colour_camera_is_aligned(degrees, zoom, shrink):
    truth, right = motorcycle()
    moved = cv2.warpAffine(
        right, cv2.getRotationMatrix2D((184, 124), degrees, zoom) + np.array([[0, 0, 0], [0, 0, 7]]), (368, 248)
    )
    moved = cv2.resize(moved, None, fx=1 / shrink, fy=1 / shrink, interpolation=cv2.INTER_AREA)
    assert psnr(duolux.restore(grey(truth), moved, "live"), truth) > 30


def test_what_is_given_is_used():
    truth, right = shifted()
    given = {"direction": "right", "disparity": (2, 9), "gain": 1.0, "response": tuple(LUMINANCE)}
    restorer = duolux.Restorer(alignment=np.eye(3), mono_noise=(0, 0), color_noise=(0, 1e-6), **given)
    assert psnr(restorer.restore(grey(truth), right), truth) > 40
    assert (restorer.estimates.disparity, restorer.estimates.gain) == ((2, 9), 1)


@pytest.mark.parametrize(("dtype", "top"), [("u2", 65535), ("u2", 4095), ("f4", 1), ("f8", 1)])
def test_every_depth_gives_the_same_picture(dtype, top):
    truth, right = shifted()
    mono, color = ((image / 255 * top + 0.5 * (top > 1)).astype(dtype) for image in (grey(truth), right))
    result = duolux.restore(mono, color, "live")
    assert result.dtype == dtype
    assert np.abs(result * (255 / top) - duolux.restore(grey(truth), right, "live")).mean() < 0.5


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize(
    ("size", "color_size"), [((1, 1), (1, 1)), ((3, 70), (2, 9)), ((33, 17), (67, 35)), ((64, 64), (1, 1))]
)
@pytest.mark.parametrize("level", [0, 90, 255])
def test_grey_of_any_size_keeps_its_level(preset, size, color_size, level):
    result = duolux.restore(np.full(size, level, np.uint8), np.full((*color_size, 3), level, np.uint8), preset)
    assert result.shape == (*size, 3)
    assert np.abs(result.astype(int) - level).max() <= 1


def test_a_clean_mono_frame_keeps_its_detail_and_the_inputs_are_untouched():
    mono = grey(shifted()[0])
    color = np.dstack([grey(shifted()[1])] * 3)
    mono.flags.writeable = color.flags.writeable = False
    assert np.quantile(np.abs(duolux.restore(mono, color)[..., 1].astype(int) - mono), 0.99) <= 1


@pytest.mark.parametrize(
    ("mono", "color", "options", "words"),
    [
        (np.zeros((9, 9, 3), "u1"), np.zeros((9, 9), "u1"), {}, "mono image first"),
        (np.full((9, 9), np.nan), np.zeros((9, 9, 3)), {}, "NaN"),
        (np.full((9, 9), 200.0), np.zeros((9, 9, 3)), {}, "from 0 to 1"),
        (np.zeros((9, 9), int), np.zeros((9, 9, 3)), {}, "uint8"),
        (np.broadcast_to(np.uint8(0), (12_000, 12_000)), np.zeros((9, 9, 3)), {}, "120 megapixels"),
        (np.zeros((9, 9)), np.zeros((9, 9, 3)), {"preset": "fast"}, "paper, live, best"),
        (np.zeros((9, 9)), np.zeros((9, 9, 3)), {"directon": "left"}, "nearest is 'direction'"),
        (np.zeros((9, 9)), np.zeros((9, 9, 3)), {"disparity": (9, 1)}, "the least and the most"),
    ],
)
def test_bad_input_is_explained(mono, color, options, words):
    with pytest.raises(ValueError, match=words):
        duolux.restore(mono, color, **options)
