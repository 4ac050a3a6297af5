"""Noise and its removal, each against a slow twin or a known answer."""

from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft, ndimage

from pipeline.fusion import grain
from pipeline.fusion.blotches import smooth_blotches
from pipeline.fusion.overlap import WINDOW
from pipeline.fusion.speckle import remove_speckle
from pipeline.kernels.planes import Buffers
from pipeline.presets import EFFORTS
from pipeline.sensor.noise import Spectrum, estimate_noise
from tests.pipeline.planes import UNLIKE, levels, seeds, texture


def white(sigma, planes=1):
    return Spectrum.white(np.full(256, sigma**2), 100, planes)


@given(seeds, st.booleans(), st.floats(1, 9))
def test_mono_denoising_shrinks_each_patchs_spectrum(random, staggered, noisier):
    mono, sums, weights = levels(random, 64, 32) / 8 + 100, np.zeros((64, 32)), np.zeros((64, 32))
    for y, x in np.ndindex(15, 7):
        if staggered and (x + y) % 2:
            continue
        place = np.s_[4 * y : 4 * y + 8, 4 * x : 4 * x + 8]
        spectrum = fft.dctn(mono[place] - mono[place].mean(), norm="ortho")
        pooled = ndimage.uniform_filter(spectrum**2, 3, mode="nearest")
        energy = spectrum**2 + (pooled - spectrum**2) * grain.POOLING
        skew = grain.SKEW * 25 * (noisier - 1) / (mono[place][2::3, 2::3].mean() ** 2 + 1)
        noise = 25 * noisier * (1 + skew**2)
        kept = spectrum * energy**2 / (energy**2 + (noise * grain.THRESHOLD) ** 2)
        sums[place] += WINDOW * (fft.idctn(kept, norm="ortho") + mono[place].mean())
        weights[place] += WINDOW
    with patch.object(grain, "FAINT_NOISE", 9 * staggered):
        noise = white(5)._replace(by_place=np.full((1, 1), noisier, "f4"))
        clean = grain.remove_grain(mono, noise, EFFORTS["live"], Buffers())
    np.testing.assert_allclose(clean, sums / weights, atol=0.01)


def test_colour_that_follows_the_mono_frame_survives_denoising():
    mono = texture(64, 64)
    truth = np.stack([0.1 * mono, 0.4 * mono, 50 - 0.2 * mono])
    grainy = truth + np.random.default_rng(0).normal(0, 8, truth.shape).astype("f4")
    clean = remove_speckle(mono, grainy, white(8, 3), np.zeros((8, 8), "f4"), UNLIKE, EFFORTS["live"], Buffers())
    assert (clean - truth).std() < 8 / 3


def test_blotches_go_and_edges_stay():
    mono = np.tile(np.where(np.arange(128) < 64, 90, 130).astype("f4"), (128, 1))
    truth = np.stack([np.where(mono < 100, 20, -20).astype("f4")] * 3)
    blotches = ndimage.gaussian_filter(np.random.default_rng(0).normal(0, 20, truth.shape), (0, 2.5, 2.5)).astype("f4")
    error = smooth_blotches(mono, truth + blotches, white(20, 3), UNLIKE, EFFORTS["live"], Buffers()) - truth
    assert error.std() < blotches.std() / 3
    assert np.abs(error[..., 62:66]).mean() < 1


@given(seeds, st.floats(1, 15))
def test_noise_is_measured(random, sigma):
    plane = (np.linspace(60, 200, 256) + random.normal(0, sigma, (256, 256))).astype("f4")
    assert estimate_noise(plane, plane.shape).sigmas[0] == pytest.approx(sigma, rel=0.1)
