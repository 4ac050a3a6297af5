"""Past frames, and linear sensor data."""

import threading
from concurrent.futures import ThreadPoolExecutor

import cv2
import numpy as np
import pytest

import duolux
from tests.scenes import grey, motorcycle, noisy, psnr, shifted, to_bytes, to_light


def film(views):
    """The last frame's truth, and its restoration in the stream and alone."""
    restorer = duolux.Restorer()
    for index, (truth, right) in enumerate(views):
        pair = noisy(grey(truth), 6, index), noisy(right, 6, 100 + index)
        streamed = restorer.restore(*pair)
    return truth, streamed, duolux.restore(*pair, "live")


@pytest.mark.parametrize("speed", [0, 5])
def test_past_frames_cut_the_noise(speed):
    truth, streamed, alone = film(shifted(left=speed * index) for index in range(8))
    assert psnr(streamed, truth) > psnr(alone, truth) + 2


@pytest.mark.parametrize(
    "change",
    [np.flipud, lambda view: to_bytes(to_light(view) / 2), lambda view: view[..., ::-1]],
    ids=["cut", "exposure", "colour"],
)
def test_a_sudden_change_leaves_no_ghost(change):
    truth, streamed, alone = film([shifted()] * 6 + [tuple(map(change, shifted()))])
    seen = np.s_[:, 8:]  # by the colour camera
    assert psnr(streamed[seen], truth[seen]) > psnr(alone[seen], truth[seen]) - 0.3


def test_a_moving_object_leaves_no_trail():
    def scene(index):
        views = shifted(0)
        for view in views:
            view[60:100, 20 + 25 * index : 60 + 25 * index] = (30, 60, 220)
        return views

    truth, streamed, _ = film(map(scene, range(7)))
    assert np.abs(streamed.astype(int) - truth)[62:98, 125:165].mean() < 4


def test_a_knock_is_measured_and_corrected():
    truth, right = motorcycle()
    restorer = duolux.Restorer(alignment=np.eye(3), direction="right")
    knocked = cv2.warpAffine(right, np.array([[1.0, 0, 0], [0, 1, 6]]), (368, 248), borderMode=cv2.BORDER_REPLICATE)
    for color in [right] * 3 + [knocked] * 20:
        result = restorer.restore(grey(truth), color)
    assert restorer.estimates.drift_px == pytest.approx(6, abs=0.5)
    assert psnr(result, truth) > 31


def test_the_colour_resolution_can_change_in_mid_stream():
    (truth, right), restorer = motorcycle(), duolux.Restorer()
    for restorer.color_scale in (1, 0.5, 0.25, 1):
        assert psnr(restorer.restore(grey(truth), right), truth) > 30


def counts(light, seed=0):
    return np.rint(np.clip(light + np.random.default_rng(seed).normal(0, 1e-4, light.shape), 0, 1) * 65535).astype("u2")


def linear_pair(brightness=1.0):
    truth, right = (to_light(view) * brightness for view in shifted())
    return truth, truth.mean(axis=2), right / 3


def test_black_level_and_white_balance_are_applied():
    truth, mono, color = linear_pair(0.5)
    options = {"black_level": (0.06, 0.03), "white_balance": (2, 1, 1.25), "tone": "srgb"}
    result = duolux.restore(
        counts(mono * 0.94 + 0.06), counts(color / (2, 1, 1.25) + 0.03), "live", linear=True, **options
    )
    assert psnr(np.uint8(result / 257 + 0.5), to_bytes(truth)) > 37


def test_a_dark_scene_is_brightened_unless_that_is_turned_off():
    _, mono, color = linear_pair(0.02)
    auto, plain = (
        duolux.restore(counts(mono), counts(color), "live", linear=True, tone=tone) for tone in ("auto", "linear")
    )
    assert 80 < np.median(auto) / 257 < 130
    assert plain.mean() / 65535 == pytest.approx(mono.mean(), rel=0.03)


def test_a_cast_goes_and_clipped_highlights_stay_white():
    _, mono, color = linear_pair(0.3)
    color = color.mean(axis=2, keepdims=True) * (0.5, 1, 0.7)
    mono[20:60, 100:200], color[20:60, 94:194] = 0.95, 1
    result = duolux.restore(counts(mono), counts(color), "live", linear=True, color_matrix=np.eye(3)) / 257
    assert np.ptp(result, axis=2).mean() < 1.5
    assert np.ptp(result[25:55, 105:195], axis=2).max() < 4


def test_hot_pixels_and_stripes_go():
    mono = (
        0.01
        + np.random.default_rng(0).normal(0, 0.001, (192, 288))
        + np.random.default_rng(1).normal(0, 0.0007, (192, 1))
    )
    mono[50, 50] = 0.5
    result = duolux.restore(counts(mono), counts(np.full((192, 288, 3), 0.004)), "live", linear=True, tone="linear")
    assert result[50, 50, 1] / 65535 < 0.013
    assert (result[..., 1] / 65535).mean(axis=1).std() < 0.0003


def test_a_colour_frame_of_pure_noise_gives_grey():
    _, mono, _ = linear_pair(0.05)
    noise = np.random.default_rng(0).normal((0.004, 0.002, 0.005), 0.002, (192, 288, 3))
    assert np.ptp(duolux.restore(counts(mono), counts(noise), "live", linear=True) / 257, axis=2).mean() < 3


def test_a_known_noise_model_denoises_as_well_as_a_measured_one():
    truth, mono, color = linear_pair(0.5)
    grainy = np.random.default_rng(0).poisson(mono * 500) / 500
    options = {"preset": "live", "linear": True, "tone": "srgb", "white_balance": "off", "black_level": (0, 0)}
    unknown, known, ignored = (
        psnr(
            np.uint8(duolux.restore(counts(grainy), counts(color), mono_noise=noise, **options) / 257), to_bytes(truth)
        )
        for noise in (None, (1 / 500, 0), (0, 0))
    )
    assert known > max(unknown - 0.2, ignored + 1)


def test_two_restorers_do_not_take_turns():
    (truth, right), both_inside = shifted(), threading.Barrier(2, timeout=60)

    def restore(_):
        return duolux.restore(grey(truth), right, "live", on_stage=lambda name, picture: both_inside.wait())

    with ThreadPoolExecutor(2) as pool:
        np.testing.assert_array_equal(*pool.map(restore, range(2)))


def test_a_turned_camera_is_found_again_while_the_frames_go_on():
    (truth, right), restorer = motorcycle(), duolux.Restorer()
    restorer.is_repeatable = True
    turned = cv2.warpAffine(right, cv2.getRotationMatrix2D((184, 124), 9, 1.1), (368, 248))
    for color in [right] * 3 + [turned] * 40:
        result = restorer.restore(grey(truth), color)
    assert psnr(result[40:-40, 60:-60], truth[40:-40, 60:-60]) > 30
