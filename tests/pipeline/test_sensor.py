"""From counts to levels, and back to a picture."""

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from pipeline.kernels.planes import Buffers
from pipeline.options import BAYER_ORDERS
from pipeline.paper.demosaic import demosaic
from pipeline.rendering.compose import Look, render, render_light
from pipeline.rendering.tone import Tone
from pipeline.sensor.counts import Counts
from pipeline.sensor.formats import hidden_order
from pipeline.sensor.levels import mono_levels
from pipeline.sensor.model import measure_sensor
from pipeline.sensor.readout import Known, Readout
from pipeline.sensor.stripes import Columns, stripes
from tests.pipeline.planes import AXES, light_of, plain_scale, read_plainly, seeds, to_levels
from tests.scenes import mosaic, motorcycle, psnr, to_light

orders = st.sampled_from(BAYER_ORDERS)


@given(seeds, st.integers(1, 40), st.integers(1, 40))
def test_encoded_frames_become_levels(random, height, width):
    image, response = random.integers(0, 240, (height, width, 3), np.uint8), random.dirichlet([2, 2, 2])
    color = light_of(Counts(image, 255, False), scale := plain_scale(response, gain=2), 0)
    np.testing.assert_allclose(color.rgb(), 2 * to_light(image), atol=1e-5)
    np.testing.assert_allclose(color.luma(), to_levels(2 * to_light(image) @ response), atol=0.01)
    mono = mono_levels(read_plainly(Counts(image[..., 0].copy(), 255, False)), scale, Buffers()).values
    np.testing.assert_allclose(mono[:height, :width], to_levels(to_light(image[..., 0])), atol=0.01)


@given(seeds, orders, st.integers(2, 30), st.integers(2, 30))
def test_each_cell_of_a_mosaic_gets_its_colours_through_one_filter(random, order, rows, columns):
    counts, scale = random.integers(20000, 30000, (2 * rows, 2 * columns), np.uint16), plain_scale(black=0.1)
    masks = np.dstack([mosaic(np.tile(channel, (*counts.shape, 1)), order) for channel in np.eye(3)])
    samples = np.pad(masks * (counts / 65535 - 0.1)[..., None] * (4, 2, 4), ((2, 2), (2, 2), (0, 0)))
    samples[:2], samples[-2:] = samples[2:4], samples[-4:-2]
    samples[:, :2], samples[:, -2:] = samples[:, 2:4], samples[:, -4:-2]
    twin = ndimage.correlate(samples, np.outer(*[[1, 3, 3, 1]] * 2)[..., None] / 64, origin=(-1, -1, 0))[2:-2:2, 2:-2:2]
    np.testing.assert_allclose(light_of(Counts(counts, 65535, True, order), scale, 1).rgb(), twin, atol=1e-5)


@given(orders, st.integers(1, 3))
def test_a_mosaic_of_a_ramp_stays_in_place_at_any_size(order, halvings):
    y, x = np.indices((96, 128))
    light, side = np.dstack([0.1 + x / 400, 0.2 + y / 400, 0.5 - (x + y) / 900]), 2**halvings
    counts = Counts(np.rint(mosaic(light, order) * 65535).astype("u2"), 65535, True, order)
    found = light_of(counts, plain_scale(), halvings).rgb()
    twin = light.reshape(96 // side, side, -1, side, 3).mean(axis=(1, 3))
    np.testing.assert_allclose(found[3:-3, 3:-3], twin[3:-3, 3:-3], atol=1e-4)


@pytest.mark.parametrize("order", BAYER_ORDERS)
def test_a_bilinear_mosaic_is_recognised_and_demosaiced_better(order):
    truth = motorcycle()[0]
    bilinear = cv2.cvtColor(mosaic(truth, order), getattr(cv2, f"COLOR_Bayer{order}2RGB"))
    assert hidden_order(bilinear) == order
    assert hidden_order(truth) is hidden_order(cv2.resize(truth, None, fx=2, fy=2)) is None
    sites = read_plainly(Counts(mosaic(truth, order), 255, False, order), 1).planes
    demosaic(sites, order.index("R"), rgb := np.empty((3, 256, 368), "f4"))
    found = render_light(rgb, Look(plain_scale(), np.eye(3), Tone(1, 0.5, 1)), truth.shape[:2], 255)
    assert psnr(found, truth) > psnr(bilinear, truth) + 4


@given(seeds, st.integers(1, 32), st.sampled_from([255, 4095, 65535]))
def test_rendering_recovers_the_colour_from_its_chroma_and_luma(random, width, top):
    truth, response = random.integers(0, 256, (5, 32, 3)), random.dirichlet([9, 9, 9])
    luma, gap = to_levels(to_light(truth) @ response), random.uniform(-9, 9, (5, 32))
    colors = np.array([gap, *np.moveaxis(to_levels(to_light(truth)) @ AXES.T, 2, 0)], "f4")
    look = Look(plain_scale(response), np.eye(3), Tone(1, 0.5, 1))
    rgb = render((luma - gap).astype("f4"), np.concatenate([colors, 0 * colors]), 0, look, (5, width), top)
    assert np.abs(rgb * (255 / top) - truth[:, :width]).max() < 0.2


@given(seeds, st.integers(1, 4))
def test_coarse_lines_are_enlarged_and_take_the_mono_detail(random, level):
    lines, mono = (
        random.uniform(-1, 1, (6, 32, 32)).astype("f4"),
        random.uniform(90, 160, (32 << level,) * 2).astype("f4"),
    )
    lines = ndimage.gaussian_filter(lines, (0, 1, 1))
    lines *= np.float32([9, 9, 9, 0.1, 0.1, 0.1])[:, None, None]
    look, enlarged = (
        Look(plain_scale(), np.eye(3), Tone(1, 0.5, 1)),
        np.stack([cv2.resize(own, mono.shape) for own in lines]),
    )
    found, twin = (render(mono, *own, look, mono.shape, 255).astype(int) for own in ((lines, level), (enlarged, 0)))
    assert np.abs(found - twin).max() <= 1 + 3 * (level > 2)


@given(seeds, st.floats(1, 60))
def test_brightening_keeps_hue_and_saturation(random, exposure):
    light = random.uniform(0.003, 0.4, (4, 32, 3))
    look = Look(plain_scale(), np.eye(3), Tone(exposure, 0.15, 1), encoded=False)
    rgb = render_light(np.moveaxis(light, 2, 0).astype("f4", order="C"), look, (4, 32), 65535) / 65535
    np.testing.assert_allclose(
        rgb / rgb.sum(axis=2, keepdims=True), light / light.sum(axis=2, keepdims=True), atol=2e-3
    )
    assert (rgb.sum(axis=2) > light.sum(axis=2) - 1e-3).all()


def exposed(electrons, read_noise, gain=8, black=240):
    random = np.random.default_rng(0)
    counts = (random.poisson(electrons) + random.normal(0, read_noise, electrons.shape)) * gain + black
    return Counts(np.rint(counts.clip(0, 4095)).astype("u2"), 4095, True)


@pytest.mark.parametrize(("read_noise", "black"), [(1.5, 64), (2.3, 240), (4, 400)])
def test_a_sensor_is_measured_from_one_frame(read_noise, black):
    scene = mosaic(cv2.resize(to_light(motorcycle()[0]), None, fx=3, fy=3) * (50, 100, 60))
    sensor = measure_sensor(exposed(scene, read_noise, black=black)._replace(bayer="RGGB"), None, None)
    assert sensor.noise.alpha * 4095 == pytest.approx(8, rel=0.15)
    assert sensor.black[0] * 4095 == pytest.approx(black, abs=8 * 0.75)
    assert sensor.read_noise * 4095 == pytest.approx(8 * read_noise, rel=0.25)


@pytest.mark.parametrize("read_noise", [1, 2.5, 7])
def test_shading_tells_black_to_a_tenth_of_the_light_though_nothing_is_dark(read_noise):
    random = np.random.default_rng(2)
    paints = cv2.resize(random.uniform(20, 100, (6, 8, 3)), (960, 720), interpolation=cv2.INTER_NEAREST)
    shading = cv2.resize(random.uniform(0.4, 1, (45, 60)), (960, 720))
    counts = exposed(mosaic(paints * shading[..., None]), read_noise)._replace(bayer="RGGB")
    light = np.median(counts.pixels) - 240
    assert measure_sensor(counts, None, None).black[0] * 4095 == pytest.approx(240, abs=light / 10)


def test_a_bright_scene_with_nothing_dark_in_it_keeps_its_light():
    scene = np.tile(np.linspace(1500, 3000, 512), (400, 1))
    assert measure_sensor(exposed(scene, 3, gain=1, black=100), None, None).black[0] * 4095 < 400


@pytest.mark.parametrize("step", [1, 2])
def test_row_noise_is_found_and_a_line_in_the_scene_is_not(step):
    offsets, scene = np.random.default_rng(1).normal(0, 8, 300), np.full((300, 640), 4.0)
    scene[150] = 80
    clean = exposed(scene, 2.5)
    sensor = measure_sensor(clean, 240 / 4095, None)
    found = stripes((clean.pixels + offsets[:, None]).astype("u2"), 4095, sensor, step)
    assert np.median(np.abs(found - offsets)) < 0.6 * np.median(np.abs(offsets))
    assert np.abs(stripes(clean.pixels, 4095, sensor, step)).max() < 0.02 * 80 * 8


@pytest.mark.parametrize("bayer", [None, "RGGB"])
def test_hot_pixels_go_and_stars_stay(bayer):
    points, spots = np.zeros((200, 300)), np.s_[10::21, 10::21]
    points[spots] = 1

    def height(electrons):
        counts = exposed(electrons + 4, 2)._replace(bayer=bayer)
        planes = Readout(counts, Known(240 / 4095, None)).expose(counts, int(bool(bayer)), Buffers()).light.planes
        light = planes[0] if bayer is None else planes.reshape(2, 2, *planes.shape[1:]).transpose(2, 0, 3, 1)
        return ((light.reshape(-1, planes.shape[2] << bool(bayer))[:200, :300][spots] * 4095 - 240) / 8 - 4).mean()

    stars = cv2.GaussianBlur(points, (5, 5), 0.5) * 150
    assert height(stars) > 0.9 * stars.max()
    assert height(points * stars.max()) < 0.1 * stars.max()


@pytest.mark.parametrize("bayer", [None, "GRBG"])
@pytest.mark.parametrize("strength", [0, 1])
def test_column_offsets_are_found_and_upright_things_are_not(bayer, strength):
    offsets = np.random.default_rng(1).normal(0, strength, 736)
    scene = cv2.resize(to_light(motorcycle()[0]), None, fx=2, fy=2) * (15, 30, 18)
    scene[:, 100:160:7] *= 2
    counts = exposed((mosaic(scene, bayer) if bayer else scene[..., 1]), 2)
    columns, sensor = Columns(736, bayer), measure_sensor(counts._replace(bayer=bayer), 240 / 4095, None)
    columns.observe(np.rint(counts.pixels + 8 * offsets).astype("u2"), 4095, sensor)
    assert (columns.offsets[:736] / 8 - offsets).std() <= 0.55 * strength
