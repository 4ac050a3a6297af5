"""The look, the matrix that stands in for a calibration, and distance."""

import logging

import av
import cv2
import numpy as np
import pytest
import yaml

import duolux as api
from benchmarks.cameras import SENSORS
from benchmarks.cases import to_linear
from benchmarks.morning import judged, matched, motorcycle, saturation
from duolux.calibrating import distance
from tests.scenes import load, mosaic, save, shifted

pytestmark = pytest.mark.computing
LEFT, RIGHT = shifted(size=(96, 128))
MONO = cv2.cvtColor(LEFT, cv2.COLOR_RGB2GRAY)
RAW = [np.uint16(to_linear(own) * 30_000) for own in (MONO, mosaic(RIGHT))]
TOLD = {"linear": True, "bayer": "RGGB", "black_level": (0, 0), "white_balance": "off"}


def light(rgb):
    return to_linear(np.uint8(rgb / (257 if rgb.dtype == np.uint16 else 1)))


@pytest.mark.parametrize("preset", ["live", "paper"])
@pytest.mark.parametrize(
    ("frames", "options"), [((MONO, RIGHT), {}), (RAW, TOLD | {"tone": "srgb"})], ids=["encoded", "raw"]
)
def test_the_look_does_what_it_says(preset, frames, options):
    def looked(**look):
        return api.restore(*frames, preset, **options, **look)

    plain, luminance = looked(), np.array([0.2127, 0.7152, 0.0722])
    middle = (light(plain).max(axis=2) < 0.2) & (light(plain).min(axis=2) > 0.02)
    for stops in (-1, 1):
        assert np.median(light(looked(exposure_ev=stops))[middle] / light(plain)[middle]) == pytest.approx(
            2.0**stops, rel=0.04
        )
    np.testing.assert_allclose(
        light(looked(saturation=0))[middle], np.outer(light(plain)[middle] @ luminance, [1] * 3), atol=0.01
    )
    assert np.ptp(light(looked(saturation=1.3))[middle], axis=1).mean() == pytest.approx(
        1.3 * np.ptp(light(plain)[middle], axis=1).mean(), rel=0.08
    )
    sharp = looked(sharpen=1)
    assert cv2.Laplacian(sharp[..., 1], cv2.CV_32F).std() > 1.3 * cv2.Laplacian(plain[..., 1], cv2.CV_32F).std()
    assert sharp.mean() == pytest.approx(plain.mean(), rel=0.02)
    np.testing.assert_array_equal(looked(rotate=90), cv2.rotate(plain, cv2.ROTATE_90_CLOCKWISE))


@pytest.mark.parametrize("look", [{"rotate": 45}, {"saturation": -1}, {"sharpen": "1"}, {"exposure_ev": np.nan}])
def test_a_look_that_cannot_be_is_refused(look):
    with pytest.raises(api.RestoreError, match=next(iter(look))):
        api.Restorer(**look)


@pytest.mark.parametrize("name", SENSORS)
def test_with_no_matrix_the_saturation_is_about_right(name):
    assert 0.8 < saturation(SENSORS[name]) < 1.15


def test_the_typical_matrix_is_told_once_and_leaves_other_tones_alone(caplog):
    caplog.set_level(logging.INFO)
    plain = [api.restore(*RAW, "live", **TOLD, tone="srgb", **more) for more in ({}, {"color_matrix": np.eye(3)})]
    np.testing.assert_array_equal(*plain)
    restorer = api.Restorer(**TOLD)
    for _ in range(3):
        restorer.restore(*RAW)
    assert caplog.text.count("typical sensor") == 1


def test_an_option_that_cannot_apply_is_warned_of(duolux, tmp_path, caplog):
    api.restore(MONO, RIGHT, "live", white_balance=(2, 1, 1), local_gain=True)
    assert ("white_balance has no effect" in caplog.text, "local_gain has no" in caplog.text) == (True, True)
    files = save(tmp_path / "m.png", MONO), save(tmp_path / "c.png", RIGHT), "-o", tmp_path / "a.png", "--overwrite"
    assert "no effect" not in duolux("restore", *files, "--sharpen", 1)[1]
    assert duolux("restore", *files, "--tone", "srgb", "--white-balance", "off")[1].count("has no effect") == 2


def test_disparity_is_near_the_published_truth():
    given, right = judged(matched(list(motorcycle(30, 12)), "live"))
    assert (given > 0.7, right > 0.9) == (True, True), (given, right)


def board(side):
    """A card 12 pixels nearer than its ground, which is 4 apart, with an edge that lies inside the cells."""
    ground, card = (
        cv2.resize(np.random.default_rng(seed).integers(256, size=(60, 90, 3), dtype=np.uint8), (360, 240))
        for seed in (0, 1)
    )
    views = [np.roll(ground // 3, -side * shift, axis=1) for shift in (0, 4)]
    for view, shift in zip(views, (0, 16), strict=True):
        view[61:181, 123 - side * shift :][:, :120] = card[:120, :120] // 2 + 120
    return cv2.cvtColor(views[0], cv2.COLOR_RGB2GRAY), views[1]


def calibration(path, side):
    lens = {"size": [360, 240], "focal_px": [400, 400], "center_px": [180, 120], "distortion": [0] * 5}
    rig = {
        "mono": lens,
        "color": lens,
        "rotation_color_from_mono": np.eye(3).tolist(),
        "translation_mm": [-60 * side, 0, 0],
    }
    path.write_text(yaml.safe_dump({"geometry": rig}))
    return path


@pytest.mark.parametrize(("side", "rotate", "view"), [(1, 0, "mono"), (-1, 0, "mono"), (1, 90, (40, 20, 300, 200))])
def test_depth_is_in_metres_on_the_pictures_grid_with_the_mono_frames_edges(tmp_path, side, rotate, view):
    sides, known = ([(own, 0)] for own in board(side)), calibration(tmp_path / "cal.yaml", side)
    with api.open(*sides, calibration=known, rotate=rotate, view=view) as stream:
        frame = next(stream)
    truth = np.full((240, 360), 6.0)
    truth[61:181, 123:243] = 1.5
    truth = np.rot90(truth if view == "mono" else truth[20:220, 40:340], -rotate // 90)
    is_given = np.isfinite(frame.depth)
    assert (frame.depth.shape, frame.depth.dtype, is_given.mean() > 0.8) == (frame.rgb.shape[:2], np.float32, True)
    assert (np.abs(frame.depth / truth - 1)[is_given] < 0.15).mean() > 0.99
    assert np.nanmedian(frame.disparity[truth < 2]) == pytest.approx(16 * side, abs=0.2)


def test_distance_costs_nothing_unasked_and_is_unknown_where_nothing_tells(monkeypatch):
    mono, color = board(1)
    mono[:, 260:], color[:, 250:] = 90, 90
    with monkeypatch.context() as patched:
        patched.setattr(distance, "_vote", None)
        with api.open([(mono, 0)], [(color, 0)]) as stream:
            frame = next(stream)
    assert (np.isnan(frame.depth).all(), np.isnan(frame.disparity[:, 300:]).all()) == (True, True)
    assert np.nanmedian(frame.disparity[70:170, 130:230]) == pytest.approx(16, abs=0.3)


def test_depth_is_written_as_millimetres(duolux, tmp_path):
    files = [save(tmp_path / f"{index}.png", own) for index, own in enumerate(board(1))]
    flags = "restore", *files, "--calibration", calibration(tmp_path / "cal.yaml", 1), "--preset", "live", "--depth"
    assert [duolux(*flags, tmp_path / name)[0] for name in ("d.png", "d", "d.mkv", "d.mp4")] == [0, 0, 0, 2]
    with av.open(str(tmp_path / "d.mkv")) as video:
        maps = next(video.decode()).to_ndarray(), load(tmp_path / "d" / "000000.png"), load(tmp_path / "d.png")
    assert all((own == maps[0]).all() and own.dtype == np.uint16 for own in maps)
    assert np.median(maps[0][70:170, 130:230]) == pytest.approx(1500, abs=20)
    refusal = duolux("restore", *files, "-o", tmp_path / "a.png", "--depth", tmp_path / "e.png")[1]
    assert ("needs the rig's lenses" in refusal, (tmp_path / "a.png").exists()) == (True, False)
