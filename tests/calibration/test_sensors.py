"""Simulated sensors are recovered, and what was measured is applied."""

import shutil

import cv2
import numpy as np
import pytest

from calibration.chart import PATCHES
from capture.pixels import demosaic, frame_from_array
from duolux.calibrating.corrections import Corrections
from duolux.calibrating.store import load_calibration
from tests.scenes import mosaic, save, shifted, to_light

SHAPE, BLACK, READ_NOISE, HOT = (192, 288), {"mono": 240, "color": 168}, 4.0, [(20, 30), (287, 100)]
ROWS, COLUMNS = (np.random.default_rng(length).normal(0, 3, length) for length in SHAPE)
RAW = "--bayer", "RGGB", "--bits", 12


def expose(light, role, seed, gain=2):
    """12-bit counts, at `gain` counts an electron."""
    random = np.random.default_rng([seed, len(role)])
    light = mosaic(light) if light.ndim == 3 else light
    counts = gain * random.poisson(light * 4095 / gain) + random.normal(0, READ_NOISE * gain / 2, SHAPE)
    counts += BLACK[role] + (ROWS - ROWS.mean())[:, None] + COLUMNS - COLUMNS.mean()
    for x, y in HOT:
        counts[y, x] += 900
    return np.rint(counts.clip(0, 4095)).astype("u2")


@pytest.fixture
def step(duolux, tmp_path):
    def run(name, mono, color, *flags, frames=8, gain=2):
        shutil.rmtree(tmp_path / name, ignore_errors=True)
        for role, light in (("mono", mono), ("color", color)):
            for index in range(frames):
                save(tmp_path / name / role / f"{index}.png", expose(light, role, index, gain))
        code, text = duolux(
            "calibrate",
            name,
            tmp_path / name / "mono",
            tmp_path / name / "color",
            *RAW,
            "-o",
            tmp_path / "cal.yaml",
            *flags,
        )
        return load_calibration(tmp_path / "cal.yaml") if code == 0 else text

    return run


def test_dark_frames_give_black_hot_pixels_and_pattern(step):
    calibration = step("dark", np.zeros(SHAPE), np.zeros(SHAPE))
    for role, layout in (("mono", None), ("color", "RGGB")):
        dark = getattr(calibration.dark, role)
        assert dark.black_level == pytest.approx(BLACK[role], abs=1)
        assert dark.hot.tolist() == [list(pixel) for pixel in HOT]
        frame = frame_from_array(expose(np.zeros(SHAPE), role, 99), layout=layout, bits=12, linear=True)
        corrected = Corrections(calibration, role, frame).decode(frame) / 16.0037
        assert corrected.std() < 1.03 * READ_NOISE
        assert corrected.max() < BLACK[role] + 6 * READ_NOISE


def test_lit_frames_are_not_taken_for_dark(step):
    assert "not dark" in step("dark", np.full(SHAPE, 0.4), np.zeros(SHAPE))


def test_noise_is_recovered_at_each_gain_and_other_parts_stay(step, tmp_path):
    step("dark", np.zeros(SHAPE), np.zeros(SHAPE))
    path, scene = tmp_path / "cal.yaml", to_light(shifted()[0]) ** 2 * 0.3
    path.write_text(before := path.read_text() + "# mine\n")
    step("flat", scene.mean(axis=2), scene)
    calibration = step("flat", scene.mean(axis=2), scene, "--gain-db", 12, gain=8)
    for role in BLACK:
        for entry, gain in zip(getattr(calibration.noise, role), (2, 8), strict=True):
            assert (entry.alpha, entry.variance) == pytest.approx(
                (gain / 4095, (READ_NOISE * gain / 2 / 4095) ** 2), rel=0.1
            )
    assert calibration.shading is None
    assert path.read_text().startswith(before)
    assert "--overwrite" in step("flat", scene.mean(axis=2), scene)


def test_shading_gives_the_colour_frame_the_mono_lens_falloff(step):
    step("dark", np.zeros(SHAPE), np.zeros(SHAPE))
    radius = np.hypot(*np.meshgrid(np.linspace(-1, 1, SHAPE[1]), np.linspace(-0.7, 0.7, SHAPE[0])))
    mono, color = 0.5 * (1 - 0.05 * radius**2), 0.5 * (1 - radius[..., None] ** 2 * (0.3, 0.2, 0.25))
    frame = frame_from_array(expose(color, "color", 99), layout="RGGB", bits=12, linear=True)
    corrected = demosaic(Corrections(step("flat", mono, color), "color", frame).decode(frame), frame)
    corrected = corrected / 65535 - BLACK["color"] / 4095
    assert np.abs(cv2.resize(corrected / mono[..., None], (6, 4), interpolation=cv2.INTER_AREA) - 1).max() < 0.02


def test_balance_from_a_grey_card_and_from_footage(step):
    step("dark", np.zeros(SHAPE), np.zeros(SHAPE))
    card = step("balance", np.full(SHAPE, 0.6), np.full((*SHAPE, 3), (0.1, 0.2, 0.16)), "--grey-card").balance
    assert (card.gain, *card.white_balance) == pytest.approx((3, 2, 1, 1.25), rel=0.01)
    left, right = (to_light(view) * 0.4 for view in shifted())
    left[10:40, 100:140] = right[10:40, 94:134] = 0.4  # a sheet of paper
    scene = step(
        "balance", left @ (0.45, 0.35, 0.2), right / 3 / (2, 1, 1.25), "--overwrite", frames=2, gain=0.2
    ).balance
    assert (scene.gain, *scene.white_balance) == pytest.approx((3, 2, 1, 1.25), rel=0.12)
    assert scene.response == pytest.approx((0.45, 0.35, 0.2), abs=0.08)


@pytest.mark.parametrize("degrees", [5, 100, 190])
def test_a_colour_matrix_is_recovered_from_a_chart(duolux, tmp_path, degrees):
    truth = np.array([[1.6, -0.5, -0.1], [-0.3, 1.5, -0.2], [0, -0.6, 1.6]])
    patches = to_light(PATCHES * 255).reshape(4, 6, 3) @ np.linalg.inv(truth).T * (0.4, 0.8, 0.5)
    chart = np.pad(
        patches[:, None, :, None].repeat(40, 1).repeat(40, 3), [(0, 0), (4, 4), (0, 0), (4, 4), (0, 0)]
    ).reshape(192, 288, 3)
    picture = cv2.warpAffine(
        np.pad(chart, [(154, 154), (106, 106), (0, 0)]), cv2.getRotationMatrix2D((250, 250), degrees, 1), (500, 500)
    )
    path = save(tmp_path / "chart.png", np.uint16(picture * 65535))
    assert duolux("calibrate", "chart", path, "--linear", "-o", tmp_path / "cal.yaml")[0] == 0
    np.testing.assert_allclose(load_calibration(tmp_path / "cal.yaml").color_matrix, truth, atol=0.02)


def test_a_moving_scene_is_warned_of(duolux, tmp_path):
    for index in range(4):
        light = to_light(shifted(left=3 * index)[0]) * 0.5
        save(tmp_path / "mono" / f"{index}.png", expose(light.mean(axis=2), "mono", index))
        save(tmp_path / "color" / f"{index}.png", expose(np.full(SHAPE, 0.2), "color", index))
    _, text = duolux("calibrate", "flat", tmp_path / "mono", tmp_path / "color", *RAW, "-o", tmp_path / "cal.yaml")
    assert ("mono frames move" in text, "colour frames move" in text) == (True, False)
