"""Noise, its removal, and motion, each against a slow twin or a known answer."""

from unittest.mock import patch

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft, ndimage

from pipeline.fusion import grain
from pipeline.fusion.blotches import smooth_blotches
from pipeline.fusion.overlap import WINDOW
from pipeline.fusion.speckle import remove_speckle
from pipeline.kernels.planes import Buffers, pyramid
from pipeline.presets import EFFORTS
from pipeline.sensor.noise import Spectrum, estimate_noise
from pipeline.temporal.history import History, Mean
from pipeline.temporal.motion import Motion, estimate_motion
from tests.pipeline.planes import UNLIKE, levels, seeds, texture


def white(sigma, planes=1):
    return Spectrum.white(np.full(256, sigma**2), 100, planes)


@given(seeds, st.booleans())
def test_mono_denoising_shrinks_each_patchs_spectrum(random, staggered):
    mono, sums, weights = levels(random, 64, 32) / 8 + 100, np.zeros((64, 32)), np.zeros((64, 32))
    for y, x in np.ndindex(15, 7):
        if staggered and (x + y) % 2:
            continue
        place = np.s_[4 * y : 4 * y + 8, 4 * x : 4 * x + 8]
        spectrum = fft.dctn(mono[place] - mono[place].mean(), norm="ortho")
        pooled = ndimage.uniform_filter(spectrum**2, 3, mode="nearest")
        energy = spectrum**2 + (pooled - spectrum**2) * grain.POOLING
        kept = spectrum * energy**2 / (energy**2 + (25 * grain.THRESHOLD) ** 2)
        sums[place] += WINDOW * (fft.idctn(kept, norm="ortho") + mono[place].mean())
        weights[place] += WINDOW
    with patch.object(grain, "FAINT_NOISE", 9 * staggered):
        clean = grain.remove_grain(Mean(mono[None]), white(5), EFFORTS["live"], Buffers())
    np.testing.assert_allclose(clean, sums / weights, atol=0.01)


def test_colour_that_follows_the_mono_frame_survives_denoising():
    mono = texture(64, 64)
    truth = np.stack([0.1 * mono, 0.4 * mono, 50 - 0.2 * mono])
    grainy = Mean(truth + np.random.default_rng(0).normal(0, 8, truth.shape).astype("f4"))
    clean = remove_speckle(mono, grainy, white(8, 3), np.zeros((8, 8), "f4"), UNLIKE, EFFORTS["live"], Buffers())
    assert (clean.planes - truth).std() < 8 / 3


def test_blotches_go_and_edges_stay():
    mono = np.tile(np.where(np.arange(128) < 64, 90, 130).astype("f4"), (128, 1))
    truth = np.stack([np.where(mono < 100, 20, -20).astype("f4")] * 3)
    blotches = ndimage.gaussian_filter(np.random.default_rng(0).normal(0, 20, truth.shape), (0, 2.5, 2.5)).astype("f4")
    error = smooth_blotches(mono, Mean(truth + blotches), white(20, 3), UNLIKE, EFFORTS["live"], Buffers()) - truth
    assert error.std() < blotches.std() / 3
    assert np.abs(error[..., 62:66]).mean() < 1


def test_a_still_scene_becomes_the_plain_mean_of_its_frames():
    frames = texture(64, 64) + np.random.default_rng(0).normal(0, 6, (9, 64, 64)).astype("f4")
    history, still = History("", Buffers()), Motion(np.zeros((8, 8, 2), "f4"), 0, frames[0], frames[0], 0)
    for frame in frames:
        mean = history.add_mono(frame, white(6), still, (64, 64))
    assert (mean.planes[0] - frames.mean(axis=0)).std() < 0.4
    assert mean.usual_frames == pytest.approx(9, abs=0.2)


def test_what_a_slow_pan_brings_into_view_is_known_to_have_few_frames():
    scene, history, random = texture(128, 64), History("", Buffers()), np.random.default_rng(0)
    for index in range(16):
        frame = scene[2 * index :][:64] + random.normal(0, 6, (64, 64)).astype("f4")
        pan = Motion(np.full((8, 8, 2), (2, 0), "f4"), 0, frame, frame, 0)
        mean = history.add_mono(frame, white(6), pan, (64, 64))
    left = np.square(mean.planes[0] - scene[30:94]).reshape(8, -1).mean(axis=1)
    np.testing.assert_allclose(left, 36 / mean.frames.mean(axis=1), rtol=0.5)


@given(st.floats(-14, 14), st.floats(-14, 14), st.sampled_from([0, 15]))
def test_motion_is_found_to_a_fraction_of_a_pixel_even_in_noise(down, right, sigma):
    scene = texture(200, 200) + cv2.resize(texture(25, 25, 1), (200, 200))
    now, before = (plane[30:158, 30:158].copy() for plane in (ndimage.shift(scene, (-down, -right)), scene))
    now += np.random.default_rng(0).normal(0, sigma, now.shape)
    motion = estimate_motion(*(pyramid(frame, 3, Buffers(), "") for frame in (now, before)), 1)
    errors = np.abs(motion[3:-3, 3:-3] - (down, right)).max(axis=2)
    assert np.median(errors) < 0.15
    assert np.quantile(errors, 0.95) < 0.6


@pytest.mark.parametrize("period", [9, 11, 14])
def test_a_striped_cloth_moves_with_the_scene_and_not_by_its_period(period):
    scene, random = texture(200, 200) + cv2.resize(texture(25, 25, 1), (200, 200)), np.random.default_rng(0)
    scene[100:, :120] = scene.mean() + 40 * np.sin(np.arange(120) * 2 * np.pi / period)
    frames = (scene[30 + step : 158 + step, 30 + 3 * step : 158 + 3 * step] for step in (1, 0))
    noisy = ((frame + random.normal(0, 5, frame.shape)).astype("f4") for frame in frames)
    motion = estimate_motion(*(pyramid(frame, 3, Buffers(), "") for frame in noisy), 1)
    assert np.abs(motion[1:-1, 1:-1, 1] - 3).max() < 1


@given(seeds, st.floats(1, 15))
def test_noise_is_measured(random, sigma):
    plane = (np.linspace(60, 200, 256) + random.normal(0, sigma, (256, 256))).astype("f4")
    assert estimate_noise(plane, plane.shape).sigmas[0] == pytest.approx(sigma, rel=0.1)
