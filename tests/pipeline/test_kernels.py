"""Each kernel against a slow, obvious twin."""

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numba import njit
from scipy import fft, ndimage

from pipeline import dct, denoise, lanes, match, planes, propagate, transfer
from pipeline.compose import compose
from pipeline.motion import estimate_motion
from pipeline.noise import Spectrum, estimate_noise
from pipeline.planes import Buffers
from pipeline.raw.mosaic import demosaic_again, red_site
from pipeline.scribble import scribble
from pipeline.seed import seed
from pipeline.upsample import upsample
from tests.scenes import mosaic, motorcycle, psnr, to_bytes, to_light

seeds = st.integers(0, 2**16).map(np.random.default_rng)
sides = st.integers(1, 4).map(lambda count: 16 * count)
AXES = np.array([[1, 0, -1], [1, -2, 1]]) / np.sqrt([[2], [6]])


def levels(random, *shape):
    return random.uniform(0, 255, shape).astype("f4")


def texture(height, width, seed=0):
    plane = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(height, width)), 1.5)
    return (128 + 40 * plane / plane.std()).astype("f4")


@njit
def patch_operations(source, results):
    patch = lanes.load_patch(source, 1, 2)
    lanes.store(results[0], 0, 0, dct.forward(patch))
    lanes.store(results[1], 0, 0, dct.inverse(dct.forward(patch)))
    lanes.store(results[2], 0, 0, lanes.mean_3x3(patch))
    lanes.store(results[3], 0, 0, lanes.lesser(abs(patch - 100), 50) * 2 / (patch + 1))
    return lanes.total(patch), lanes.least(patch)


@given(seeds)
def test_a_patch_computes_like_an_array(random):
    source, results = levels(random, 10, 12), np.empty((4, 8, 8), "f4")
    patch = source[1:9, 2:10]
    assert patch_operations(source, results) == pytest.approx((patch.sum(), patch.min()), rel=1e-5)
    twins = fft.dctn(patch, norm="ortho").T, patch, ndimage.uniform_filter(patch, 3, mode="nearest")
    np.testing.assert_allclose(results, [*twins, np.minimum(abs(patch - 100), 50) * 2 / (patch + 1)], atol=2e-3)


def test_the_fast_curves_follow_srgb():
    for level in np.arange(256, dtype="f4"):
        assert transfer.to_level(np.float32(to_light(level))) == pytest.approx(level, abs=0.1)
        assert transfer.to_light(level) == pytest.approx(to_light(level), rel=5e-3)


@given(seeds, sides, sides)
def test_halving_and_blurring(random, height, width):
    plane = levels(random, 1, 2 * height, 2 * width)
    half, blurred = planes.pyramid(plane, 1, Buffers(), "")[1], np.empty_like(plane[0])
    np.testing.assert_allclose(half[0], plane.reshape(height, 2, width, 2).mean(axis=(1, 3)), atol=1e-3)
    planes.blur(plane[0], 0.25, blurred)
    np.testing.assert_allclose(
        blurred[:, 1:-1],
        ndimage.correlate(plane[0], np.outer(*[[1, 2, 1]] * 2) / 16, mode="nearest")[:, 1:-1],
        atol=1e-3,
    )


@given(seeds)
def test_colour_unpacks_to_what_the_mono_sensor_reads(random):
    image, response = random.integers(1, 180, (5, 9, 3), np.uint8), random.dirichlet([2, 2, 2])
    result, gains = np.empty((3, 5, 9), "f4"), np.tile(np.float32([2, 0, 0]), (5, 1))
    planes.unpack_color(
        image.reshape(5, -1), 1.0, 0, tuple(map(float, response)), gains, (0.0,) * 3, (0.0, 255.0), result
    )
    np.testing.assert_allclose(result[0], to_bytes(2 * to_light(image) @ response), atol=0.7)
    np.testing.assert_allclose(np.moveaxis(result[1:], 0, 2), to_bytes(2 * to_light(image)) @ AXES.T, atol=1.1)


@given(seeds)
def test_composing_recovers_the_colour_from_its_chroma_and_mono_reading(random):
    truth, response = random.integers(20, 235, (16, 16, 3)), random.dirichlet([9, 9, 9])
    mono = (255 * transfer.encode(to_light(truth) @ response)).astype("f4")
    chroma, rgb = np.ascontiguousarray(np.moveaxis(truth @ AXES.T, 2, 0), "f4"), np.empty((16, 48), np.uint8)
    compose(mono, chroma, tuple(map(float, response)), 0.0, 1.0, 0.5, rgb)
    assert np.abs(rgb.reshape(truth.shape) - truth).max() <= 1


@given(seeds)
def test_costs_are_capped_differences_summed_over_cells(random):
    mono, color = random.integers(0, 99, (2, 8, 16), np.int16), random.integers(0, 99, (2, 8, 48), np.int16)
    costs = np.empty((8, 16), np.int16)
    match._costs(mono, color, np.tile([0, 48], (8, 1)), 4, 40, 20, 0, costs)
    for shift in range(16):
        capped = np.minimum(np.abs(color[..., shift : shift + 16] - mono), [[[40]], [[20]]])
        np.testing.assert_array_equal(costs[:, shift], capped.reshape(2, 2, 4, 4, 4).sum(axis=(0, 2, 4)).ravel())


@given(seeds)
def test_paths_follow_the_recurrence(random):
    costs, sums = random.integers(0, 300, (4, 8, 16), np.int16), np.empty((2, 32, 16), np.int16)
    match._paths(costs.reshape(32, 16), np.zeros((16, 32), "f4"), 4, 20, 90.0, 32.0, sums)

    def downwards(volume):
        paths = volume.astype(int)
        for row in range(1, len(paths)):
            before = paths[row - 1] - paths[row - 1].min(axis=1, keepdims=True)
            paths[row] += np.minimum(np.minimum(before, ndimage.minimum_filter1d(before, 3) + 20), 90)
        return paths

    twin = sum(np.rot90(downwards(np.rot90(costs, turn)), -turn) for turn in range(4))
    np.testing.assert_array_equal(sums.sum(axis=0).reshape(twin.shape), twin)


@given(st.integers(2, 12))
def test_matching_and_scribbling_carry_colour_across_a_shift(shift):
    color = np.stack([texture(32, 96, seed) for seed in range(3)])
    truth, seen, buffers = color[..., shift : shift + 64].copy(), np.tile([0, 96], (32, 1)), Buffers()
    matches = match.match(truth[0], color[0], seen, shifts=16, cell=4, noise=0.0, buffers=buffers)
    assert np.abs(matches.shift - shift).max() < 0.3
    u, _, trust, _ = scribble(truth[0], color, seen, matches, noise=0.0, refine=True, buffers=buffers)
    assert np.abs(u - truth[1]).mean() < 0.3
    assert trust.min() > 0.9


@given(seeds)
def test_the_smoother_solves_its_tridiagonal_system(random):
    field = levels(random, 4, 8, 16) / 20
    solved = field.copy()
    propagate._solve_columns(solved, 50.0, 4.0, 0.0, np.zeros((8, 16), "f4"))
    steps = np.diff(np.eye(8), axis=0)
    for x in range(16):
        links = 50 / (np.abs(steps @ field[3, :, x]) / 4 + 1) ** 4
        twin = np.linalg.solve(np.eye(8) + steps.T * links @ steps, field[:3, :, x].T)
        np.testing.assert_allclose(solved[:3, :, x].T, twin, rtol=1e-3)


def test_a_hole_takes_the_colour_of_the_surface_that_looks_like_it():
    mono = np.tile(np.where(np.arange(96) % 32 < 16, 60, 180).astype("f4"), (64, 1))
    truth, scribbles = np.where(mono < 100, 30, -40), np.zeros((4, 64, 96), "f4")
    scribbles[0, :, 32:], scribbles[2, :, 32:] = truth[:, 32:], 1
    field = propagate.propagate(mono, scribbles, Buffers())
    chroma = seed(mono, scribbles, field, shifts=16, donors=256, enough=0.6, buffers=Buffers())
    assert np.abs(chroma[0] - truth).mean() < 3


@given(seeds)
def test_mono_denoising_shrinks_each_patchs_spectrum(random):
    mono, sums, weights = levels(random, 16, 16) / 8 + 100, np.zeros((16, 16)), np.zeros((16, 16))
    window = planes.taper(denoise.TAPER_PX)
    for y, x in np.ndindex(3, 3):
        place = np.s_[4 * y : 4 * y + 8, 4 * x : 4 * x + 8]
        spectrum = fft.dctn(mono[place] - mono[place].mean(), norm="ortho")
        pooled = ndimage.uniform_filter(spectrum**2, 3, mode="nearest")
        energy = spectrum**2 + (pooled - spectrum**2) * denoise.MONO_POOLING
        kept = spectrum * energy**2 / (energy**2 + (25 * denoise.MONO_THRESHOLD) ** 2)
        sums[place] += window * (fft.idctn(kept, norm="ortho") + mono[place].mean())
        weights[place] += window
    noise = Spectrum.white(np.full(256, 25.0), 100)
    clean = denoise.denoise_mono(mono, noise, np.ones((1, 1), "f4"), stride=4, buffers=Buffers())
    np.testing.assert_allclose(clean, sums / weights, atol=0.01)


def test_chroma_that_follows_the_mono_frame_survives_denoising_and_halving():
    mono, buffers = texture(64, 64), Buffers()
    truth = np.stack([0.4 * mono, 50 - 0.2 * mono])
    grainy = truth + np.random.default_rng(0).normal(0, 8, truth.shape).astype("f4")
    noise = Spectrum.white(np.full(256, 64.0), 100)
    clean = denoise.denoise_chroma(mono, grainy, noise, np.ones((1, 1), "f4"), stride=4, buffers=buffers)
    assert (clean - truth).std() < 8 / 2.5
    half = planes.pyramid(np.concatenate([truth, mono[None]]), 1, buffers, "")[1]
    assert (upsample(half[:2], half[2], mono, buffers) - truth).std() < 0.2


@given(st.integers(-14, 14), st.integers(-14, 14))
def test_motion_is_found(down, right):
    scene = texture(200, 200) + cv2.resize(texture(25, 25, 1), (200, 200))
    frames = (scene[None, 30 + y : 158 + y, 30 + x : 158 + x].copy() for y, x in ((down, right), (0, 0)))
    motion = estimate_motion(*(planes.pyramid(frame, 3, Buffers(), "") for frame in frames))
    assert (np.abs(motion[3:-3, 3:-3] - (down, right)).max(axis=2) < 0.1).mean() > 0.9


@given(seeds, st.floats(1, 15))
def test_noise_is_measured(random, sigma):
    plane = (np.linspace(60, 200, 256) + random.normal(0, sigma, (256, 256))).astype("f4")
    assert estimate_noise(plane, plane.shape).sigma == pytest.approx(sigma, rel=0.1)


@pytest.mark.parametrize("order", ["RGGB", "GRBG", "GBRG", "BGGR"])
def test_a_bilinear_mosaic_is_recognised_and_improved(order):
    truth = motorcycle()[0]
    bilinear = cv2.cvtColor(mosaic(truth, order), getattr(cv2, f"COLOR_Bayer{order}2RGB"))
    assert red_site(bilinear) == divmod(order.index("R"), 2)
    assert psnr(demosaic_again(bilinear, red_site(bilinear)), truth) > psnr(bilinear, truth) + 4
    assert red_site(truth) is red_site(cv2.resize(truth, None, fx=2, fy=2)) is None
