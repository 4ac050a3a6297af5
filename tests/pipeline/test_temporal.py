"""Motion, steps of light, change and the running mean, each against a slow twin or a known answer."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from pipeline.kernels.planes import Buffers
from pipeline.options import Noise
from pipeline.sensor.counts import Counts
from pipeline.sensor.readout import Known, Overlap, Readout
from pipeline.temporal.accumulate import Accumulator
from pipeline.temporal.carry import FILTERS, UNKNOWN, carry, carry_tiles
from pipeline.temporal.mean import Future
from pipeline.temporal.motion import block_vectors
from pipeline.temporal.noise import measure_temporal_noise
from pipeline.temporal.thumbnails import thumbnails
from pipeline.temporal.tracking import track_mono
from pipeline.tuning import TUNINGS
from tests.pipeline.planes import seeds, texture

SIZE, BLACK, SIGMA = (160, 192), 0.1, 0.01
SAME_VIEW = Overlap(SIZE, SIZE, (1, 0, 0, 0, 1, 0), (0, 0))
SCENE = ((texture(260, 292) + cv2.resize(texture(26, 29, 1), (292, 260))) / 256 - 0.3).clip(0.05) * 0.1
VIEW = np.s_[50:210, 50:242]


def exposed(light, random, sigma=SIGMA, exposure=None):
    pixels = np.rint((light + BLACK + random.normal(0, sigma, light.shape)) * 65535).astype("u2")
    counts = Counts(pixels, 65535, True, exposure_us=exposure)
    return Readout(counts, Known(BLACK, Noise(0, SIGMA**2))).expose(counts, 0, Buffers())


def averaged(lights, seed=0, most=256, **manner):
    """Both cameras film the same, or else `lights` holds pairs."""
    averager, random = Accumulator(TUNINGS["live"]), np.random.default_rng(seed)
    for light in lights:
        both = light if isinstance(light, tuple) else (light, light)
        averager.add(tuple(exposed(own, random, **manner) for own in both), SAME_VIEW, (most, most))
    return averager


def motion(before, now):
    """Each block's, from a mean of three frames."""
    mean = averaged([before] * 3).means[0].light
    return track_mono(exposed(now, np.random.default_rng(1)), mean, True, TUNINGS["live"], Buffers()).vectors(SIZE, 0)


def error(mean, truth):
    """In one frame's noise."""
    return (mean.light.planes[0] - BLACK - truth) / SIGMA


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def posed(down, right, degrees=0):
    pose = cv2.getRotationMatrix2D((146, 130), degrees, 1) + np.array([[0, 0, right], [0, 0, down]])
    return ndimage.affine_transform(SCENE, pose[::-1, 1::-1], pose[::-1, 2], order=5)[VIEW]


@given(seeds, st.integers(1, 10), st.sampled_from([1, 32]))
def test_each_block_is_carried_by_its_own_vector(random, alike, phases):
    planes, vectors = random.uniform(0, 1, (2, 32, 80)).astype("f4"), random.integers(-400, 400, (4, 10, 2))
    vectors = (vectors // phases * phases / 32).repeat(alike, axis=1)[:, :10]
    moved, padded = (
        carry(planes, vectors.astype("f4"), (30, 77), planes * 0),
        np.pad(planes[:, :30], ((0,), (24,), (24,)), "edge"),
    )
    for row, column in np.ndindex(4, 10):
        (top, down), (left, right) = (divmod(int(32 * value), 32) for value in vectors[row, column])
        source = padded[:, 8 * row + top + 21 :, 8 * column + left + 21 :]
        twin = sum(source[:, i : i + 8, j : j + 8] * FILTERS[down, i] * FILTERS[right, j] for i, j in np.ndindex(8, 8))
        np.testing.assert_allclose(moved[:, 8 * row : 8 * row + 8, 8 * column : 8 * column + 8], twin, atol=1e-4)


@given(seeds, st.integers(0, 2))
def test_a_global_motion_is_a_quadratic_at_each_blocks_centre(random, halvings):
    motion, (y, x) = random.uniform(-9, 9, (6, 2)).astype("f4"), (np.indices((5, 7)) + 0.5) * (8 << halvings)
    v, u = 2 * y / 150 - 1, 2 * x / 210 - 1
    twin = np.dstack([1 + 0 * v, v, u, v * v, v * u, u * u]) @ motion / 2**halvings
    np.testing.assert_allclose(block_vectors(motion, (40, 56), halvings, (150, 210)), twin, atol=1e-3)


@given(seeds, st.integers(32, 140), st.integers(32, 140))
def test_thumbnails_have_a_mean_of_one_and_halve_in_turn(random, height, width):
    light = exposed(random.uniform(0.1, 0.5, (height, width)), random).light
    twin = light.planes[0, :height, :width] - BLACK
    twin /= twin.mean()
    for plane in thumbnails(light, BLACK, 0, Buffers()).planes:
        np.testing.assert_allclose(plane, twin, atol=1e-4)
        rows, columns = (side // 2 for side in twin.shape)
        twin = twin[: 2 * rows, : 2 * columns].reshape(rows, 2, columns, 2).mean(axis=(1, 3))


def test_a_hundred_interpolations_neither_blur_nor_sharpen():
    response = np.abs(np.fft.rfft(FILTERS, 64)) ** 100
    assert response.max() < 1.15
    assert response[:, :17].min() > 0.85  # down to a period of four pixels


@given(st.floats(-9, 9), st.floats(-9, 9))
def test_tiles_follow_and_what_comes_into_view_is_unknown(down, right):
    y, x = np.indices((48, 48), "f4")
    tiles, vectors = np.stack([y + 2 * x] * 2), np.full((24, 24, 2), (down, right), "f4")
    moved = carry_tiles(tiles, vectors, (192, 192), tiles * 0)[0]
    y, x = 4 * y + np.float32(down), 4 * x + np.float32(right)
    beyond = np.maximum(np.maximum(y, x) - 188, -np.minimum(y, x))
    np.testing.assert_allclose(moved[beyond <= 0], ((y + 2 * x) / 4)[beyond <= 0], atol=0.06)
    assert (moved[beyond > 4] == UNKNOWN).all()


def test_a_still_scene_becomes_the_plain_mean_of_its_frames():
    averager = averaged([SCENE[VIEW]] * 64)
    for mean in averager.means:
        assert rms(error(mean, SCENE[VIEW])) == pytest.approx(1 / 8, rel=0.1)
        assert mean.light.usual_frames == pytest.approx(64, rel=0.25)


def test_the_past_is_kept_no_longer_than_asked():
    assert rms(error(averaged([SCENE[VIEW]] * 40, most=9).means[0], SCENE[VIEW])) == pytest.approx(1 / 3, rel=0.1)


@given(st.floats(-14, 14), st.floats(-14, 14), st.floats(-0.7, 0.7))
def test_motion_and_roll_are_found_to_a_fraction_of_a_pixel_in_noise(down, right, degrees):
    found = motion(posed(0, 0), posed(down, right, degrees))
    y, x = np.indices(found.shape[:2]) * 8 + 3.5
    pose = cv2.getRotationMatrix2D((96, 80), degrees, 1)
    true_x, true_y = np.tensordot(pose, [x, y, np.ones_like(x)], 1)
    errors = np.abs(found - np.dstack([true_y + down - y, true_x + right - x]))[3:-3, 3:-3]
    assert np.median(errors) < 0.2
    assert np.quantile(errors, 0.9) < 0.3  # a roll that noise could feign is fitted as a shift


@pytest.mark.parametrize("period", [9, 11, 14])
def test_a_striped_cloth_moves_with_the_scene_and_not_by_its_period(period):
    scene = SCENE.copy()
    scene[130:, :160] = 0.07 + 0.03 * np.sin(np.arange(160) * 2 * np.pi / period)
    found = motion(*(scene[50 + step :, 50 + 3 * step :][:160, :192] for step in range(2)))
    assert np.quantile(np.abs(found[1:-1, 1:-1, 1] - 3), 0.98) < 1


def test_the_mono_cameras_motion_carries_a_colour_camera_that_cannot_see_its_own():
    poses = [(3 * np.sin(index / 3), 5 * np.sin(index / 4), np.sin(index / 9) / 2) for index in range(50)]
    color = averaged((3 * (light := posed(*pose)), light / 10) for pose in poses).means[1]
    found, truth = (
        ndimage.gaussian_filter(own, 1.5)[16:-16, 16:-16] for own in (color.light.planes[0], posed(*poses[-1]) / 10)
    )
    assert np.polyfit(truth.ravel(), found.ravel(), 1)[0] == pytest.approx(1, abs=0.1)
    assert color.light.usual_frames > 35


def test_what_a_slow_pan_brings_into_view_is_known_to_have_few_frames():
    mean = averaged(SCENE[50 + 2 * index :, 50:][:160, :192] for index in range(16)).means[0]
    left = np.square(error(mean, SCENE[80:240, 50:242])).reshape(20, -1).mean(axis=1)
    np.testing.assert_allclose(left, (1 / mean.light.frames[:40, :48]).reshape(20, -1).mean(axis=1), rtol=0.5)


def test_something_that_crosses_the_view_is_averaged_too_and_leaves_no_trail():
    def scene(index):
        light = SCENE[VIEW].copy()
        light[48:112, 10 + 5 * index : 74 + 5 * index] = SCENE[:64, :64] * 1.5
        return light

    for mean in averaged(map(scene, range(20))).means:
        errors = error(mean, scene(19))
        assert rms(errors[60:100, 117:157]) < 0.5
        assert np.abs(ndimage.uniform_filter(errors, 8)).max() < 0.6


@pytest.mark.parametrize(("side", "contrast"), [(3, 8), (12, 1.5), (40, 0.6)])
def test_a_change_is_followed_if_it_is_small_and_strong_or_wide_and_faint(side, contrast):
    changed, spot = SCENE[VIEW].copy(), np.s_[60 : 60 + side, 70 : 70 + side]
    changed[spot] += contrast * SIGMA
    mean = averaged([SCENE[VIEW]] * 40 + [changed] * 3).means[0]
    assert abs(error(mean, changed)[spot].mean()) < contrast / 4
    assert mean.light.usual_frames > 30


def test_a_small_thing_keeps_its_faint_rim_wherever_it_lies_in_the_tiles():
    (y, x), kept = np.indices(SIZE), []
    for offset in range(8):
        thing = 3 * SIGMA * np.exp(-((y - 60 - offset // 2) ** 2 + (x - 70 - offset) ** 2) / 12)
        mean = averaged([SCENE[VIEW]] * 40 + [SCENE[VIEW] + thing], offset).means[0]
        kept.append((error(mean, SCENE[VIEW]) * thing).sum() * SIGMA / np.square(thing).sum())
    assert np.mean(kept) > 0.83


@pytest.mark.parametrize("seed", range(4))
def test_a_change_too_faint_for_one_frame_is_followed_within_half_a_second(seed):
    changed, spot = SCENE[VIEW].copy(), np.s_[56:88, 64:96]
    changed[spot] += 0.2 * SIGMA
    assert abs(error(averaged([SCENE[VIEW]] * 60 + [changed] * 15, seed).means[0], changed)[spot].mean()) < 0.1


@pytest.mark.parametrize("step", [0.93, 1.03])
def test_the_past_keeps_its_worth_while_the_light_changes(step):
    lights = [(SCENE[VIEW] * step**index, SCENE[VIEW]) for index in range(32)]
    mono, color = averaged(lights).means
    worth = sum(step ** (-2 * age) for age in range(32))  # a brighter frame has less noise for its light
    assert rms(error(mono, lights[-1][0])) < 1.5 * worth**-0.5 + 0.02
    assert rms(error(color, SCENE[VIEW])) < 0.22


@pytest.mark.parametrize("wrong", [-0.3, 0.3])
def test_a_wrong_black_does_not_grow_into_the_mean_while_the_light_fades(wrong):
    lights = [SCENE[VIEW] * 0.98**index + wrong * SIGMA for index in range(150)]
    mean = averaged(lights).means[0]
    found = (mean.light.planes[0] - BLACK).ravel()
    assert np.polyfit(lights[-1].ravel(), found, 1)[0] == pytest.approx(1, abs=0.2)
    assert mean.light.usual_frames > 300  # the brighter past is kept


def test_a_known_exposure_is_followed_where_the_picture_is_too_dark_to_tell():
    averager, random, dark = Accumulator(TUNINGS["live"]), np.random.default_rng(0), SCENE[VIEW] / 100
    for exposure in [1] * 20 + [1.3]:
        averager.add(
            (exposed(SCENE[VIEW], random), exposed(dark * exposure, random, exposure=exposure)), SAME_VIEW, (256, 256)
        )
    assert averager.means[1].step == pytest.approx(1.3, abs=0.03)


@pytest.mark.parametrize(("blur", "renewed"), [(0, 1), (0.8, 1), (0, 0)], ids=["white", "smoothed", "repeated"])
def test_noise_that_a_camera_has_smoothed_or_repeated_shows_over_time(blur, renewed):
    grains = [
        ndimage.gaussian_filter(np.random.default_rng(seed).normal(0, SIGMA, SIZE), blur) for seed in (1, 1 + renewed)
    ]
    first, second = (SCENE[VIEW] + grain * SIGMA / grain.std() for grain in grains)
    frame = exposed(second, np.random.default_rng(0), 0)
    past = averaged([first, second], sigma=0).means[0].past
    noise = measure_temporal_noise(frame.light, past, replace(frame.sensor, is_encoded=True))
    assert noise.fixed == pytest.approx(1 - renewed, abs=0.1)
    assert noise.coarse > 4 if blur else noise.coarse < 1.3


def test_past_and_future_merge_into_the_mean_of_all_frames():
    random = np.random.default_rng(1)
    frames = [SCENE[VIEW] + random.normal(0, SIGMA, SIZE) for _ in range(24)]
    past, future = (averaged(part, sigma=0).means[0] for part in (frames[:6], frames[:4:-1]))
    both = past.merged(Future(future.light.planes, 1 / future.variance), *exposed(frames[5], random, 0)[:2])
    assert rms(both.planes[0] - BLACK - np.mean(frames, axis=0)) < 0.05 * SIGMA
    assert both.usual_frames == pytest.approx(24, rel=0.2)
