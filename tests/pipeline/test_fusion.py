"""Denoising, the fusion and its training, each against a slow twin or a known answer."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import fft, ndimage
from skimage import data

from fitting import training, tuning
from fitting.examples import example
from fitting.scenes import photos_in
from fitting.tape import Tape
from pipeline.fusion.denoise import WINDOW, denoise
from pipeline.fusion.fuse import Known, fuse
from pipeline.fusion.network import networks
from pipeline.kernels.planes import Buffers, Image
from pipeline.paper.noise import estimate_noise
from pipeline.sensor.curves import LEVELS
from pipeline.tuning import TUNINGS
from tests.pipeline.planes import AXES, TOE, levels, seeds, texture, to_levels
from tests.scenes import save

LIVE = TUNINGS["live"]
KNOWN = Known(TOE, (0.3, 0.5, 0.2), (9.0, 9.0, 9.0), 700.0, -2.0, 14.0, 1)


@given(seeds, st.booleans(), st.floats(9, 200))
def test_mono_denoising_shrinks_each_patchs_spectrum(random, staggered, variance):
    mono, sums, weights = levels(random, 64, 32) / 8 + 100, np.zeros((64, 32)), np.zeros((64, 32))
    for y, x in np.ndindex(15, 7):
        if staggered and (x + y) % 2:
            continue
        place = np.s_[4 * y : 4 * y + 8, 4 * x : 4 * x + 8]
        spectrum = fft.dctn(mono[place] - mono[place].mean(), norm="ortho")
        pooled = ndimage.uniform_filter(spectrum**2, 3, mode="nearest")
        energy = spectrum**2 + (pooled - spectrum**2) * LIVE.shrink_pooling
        kept = spectrum * energy**2 / (energy**2 + (variance * LIVE.shrink_variances) ** 2)
        sums[place] += WINDOW * (fft.idctn(kept, norm="ortho") + mono[place].mean())
        weights[place] += WINDOW
    own = replace(LIVE, viewed_pixels=100 if staggered else 1e6)
    clean = denoise(Image(mono, np.full((32, 32), variance, "f4")), own, Buffers())
    np.testing.assert_allclose(clean, sums / weights, atol=0.01)


@given(seeds, st.floats(1, 15))
def test_noise_is_measured(random, sigma):
    plane = (np.linspace(60, 200, 256) + random.normal(0, sigma, (256, 256))).astype("f4")
    assert np.interp(130, LEVELS, estimate_noise(plane, np.inf)) ** 0.5 == pytest.approx(sigma, rel=0.12)


def scribbled(light, sigma=0.0, seen=1, seed=0):
    """The fusion's nine planes for 3xHxW working light, whose colour has `sigma` levels of noise."""
    mono = to_levels(np.tensordot(KNOWN.response, light, 1))
    noisy = light + np.random.default_rng(seed).normal(size=light.shape) * sigma * 2 * mono / 255**2
    return np.array([*noisy, *np.broadcast_arrays(sigma**2, 0.8 * seen, 1, 0, mono, 0)], "f4")


def fused(planes):
    """Gap, u, v and the confidence."""
    found = fuse(planes[:7], planes[7], planes[8], planes.shape[1:], KNOWN, Buffers())[0]
    return *(found[:3] + found[3:6] * planes[7]), found[6]


def painted(seed):
    """Two shaded paints, in stripes."""
    paints = np.where(np.arange(128) % 64 < 32, *np.array([[[0.1], [0.04], [0.02]], [[0.2], [0.4], [0.6]]]))
    return paints[:, None] * (texture(128, 128, seed) / 256 + 0.5).clip(0.5)


@settings(max_examples=6)
@given(st.integers(0, 99), st.floats(0, 30))
def test_the_kernels_do_what_the_training_assumes(seed, sigma):
    planes = scribbled(painted(seed), sigma, texture(128, 128, seed + 1) < 170)
    planes[8] = sigma**2 / 9
    padded = np.pad(planes, ((0,), (2,), (2,)), "edge")
    lines, confidence, _ = training.fused(padded, np.hstack(KNOWN), training.imported(networks()))
    twin = np.array([*(lines[:3] + lines[3:] * padded[7]), 255 * confidence])[:, 2:-2, 2:-2]
    errors = np.abs(np.array(fused(planes)) * [[[1]], [[1]], [[1]], [[255]]] - twin)
    assert np.median(errors) < 0.02 and errors.mean() < 0.1  # they pad the coarsest octaves differently


@pytest.mark.parametrize("seed", range(3))
def test_noise_goes_and_the_edge_between_two_paints_stays(seed):
    errors = fused(scribbled(light := painted(seed), 20))[1] - np.tensordot(AXES[0], to_levels(light), 1)
    assert errors.std() < 20 / 2
    assert np.abs(errors[:, 62:66]).mean() < 20 / 2


def test_a_hole_takes_the_colour_of_the_surface_that_looks_like_it_and_is_known_for_a_guess():
    light, seen = painted(0), np.ones((128, 128))
    seen[:, 20:44] = 0
    (_, u, _, confidence), truth = fused(scribbled(light, 1, seen)), np.tensordot(AXES[0], to_levels(light), 1)
    assert np.abs(u - truth)[:, 20:44].mean() < np.abs(truth).mean() / 2
    assert confidence[:, 20:44].max() == 0 and confidence[:, 48:].mean() > 0.9


@given(seeds)
def test_no_colour_comes_of_grey(random):
    planes = scribbled(np.stack([levels(random, 32, 48) / 255] * 3), seen=random.random((32, 48)) < 0.7)
    assert np.abs(fused(planes)[1:3]).max() < 1


@given(seeds)
def test_a_tapes_gradient_is_the_slope_of_its_result(random):
    tape, planes, numbers = Tape(7, 1), random.uniform(1, 2, (2, 9, 11)).astype("f4"), random.normal(size=8)
    here, beside = tape.read(0), tape.read(1, 1, -1)
    first, second = tape.dense([here / beside, (here * tape.facts[0] * tape.facts[0] + 1).root()], 0, 2)
    tape.write([abs(first - 9) * tape.parameter(6), (second * second).at_least(-1)])
    seed, sums = random.normal(size=(2, 9, 11)) * np.pad(np.ones((5, 7)), 2), np.zeros((7, 16), "f4")
    (gradient,) = tape.run([planes], numbers)[1](seed, sums)
    step, other = random.normal(0, 1e-3, planes.shape).astype("f4"), np.append(random.normal(0, 1e-3, 7), 0)
    ahead, behind = (np.sum(tape.run([planes + step * sign], numbers + other * sign)[0] * seed) for sign in (1, -1))
    assert np.sum(gradient * step) + sums.sum(axis=1) @ other[:7] == pytest.approx(
        (ahead - behind) / 2, abs=2e-3, rel=0.01
    )


@pytest.fixture(scope="module")
def photos(tmp_path_factory):
    folder = tmp_path_factory.mktemp("photos")
    for name in ("astronaut", "coffee", "chelsea"):
        save(folder / f"{name}.png", getattr(data, name)())
    return photos_in(folder)


def test_training_follows_its_gradient_and_its_weights_can_be_read_back(photos):
    examples = [own for own in (example(photos, seed) for seed in range(4)) if own]
    parameters, lessons = training.untrained(np.random.default_rng(0)), []
    for _ in range(5):
        lessons.append([training.lesson(own, parameters, 0) for own in examples])
        for name in parameters:
            parameters[name] -= 0.002 * np.sign(sum(gradients[name] for _, gradients in lessons[-1]))
    first, last = (np.mean([decibels for decibels, _ in lessons[index]]) for index in (0, -1))
    assert last > first + 0.2
    for name, own in training.imported(training.exported(parameters)).items():
        np.testing.assert_allclose(own, parameters[name], atol=1e-4)


def test_fitting_mends_a_number_that_is_far_off(photos):
    takes, wrong = (
        [tuning.take(photos, seed, is_still=True) for seed in range(3)],
        replace(LIVE, shrink_variances=300.0),
    )
    assert tuning.fit(wrong, ["shrink_variances"], takes, 3, print).shrink_variances < 30
