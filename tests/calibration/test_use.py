"""Calibration files: other programs' formats, alignment from footage, and what restoration makes of them."""

import json
from pathlib import Path

import cv2
import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation

from calibration.errors import CalibrationError
from calibration.mapping import map_rig
from capture.frames import FramePair
from capture.pixels import frame_from_array
from duolux.calibrating.applied import CalibratedRig
from duolux.calibrating.restorer import CalibratedRestorer
from duolux.calibrating.store import load_calibration
from tests.scenes import grey, load, motorcycle, psnr, save

SAMPLE = Path(__file__).parents[1] / "data" / "calibration-v1.yaml"
K1, K2 = np.array([[400.0, 0, 184], [0, 400, 124], [0, 0, 1]]), np.array([[380.0, 0, 180], [0, 382, 130], [0, 0, 1]])
D1, D2 = np.array([-0.1, 0.02, 0, 0, 0]), np.array([-0.15, 0.03, 0.001, 0, 0])
TURN, SHIFT_MM = Rotation.from_rotvec([0.01, -0.02, 0.015]).as_matrix(), np.array([-60, 0.5, 0.2])


def pair_of(mono, color, **details):
    return FramePair(frame_from_array(mono, **details), frame_from_array(color, **details), 0)


def blank_pair(width=368, height=248, **details):
    return pair_of(np.zeros((height, width), "u1"), np.zeros((height, width, 3), "u1"), **details)


def cross_errors(mapping, mono_points, color_points):
    """How far each colour point lies from the image of its mono point's row."""
    rows = cv2.remap(
        mapping.alignment,
        *np.float32(np.broadcast_arrays(np.arange(0, mapping.alignment.shape[1] - 1, 0.1), mono_points[:, 1:])),
        cv2.INTER_LINEAR,
    )
    return np.linalg.norm(rows - color_points[:, None], axis=2).min(axis=1)


@pytest.fixture
def imported(duolux, tmp_path):
    storage = cv2.FileStorage(str(tmp_path / "stereo.yml"), cv2.FILE_STORAGE_WRITE)
    for name, value in {"M1": K1, "D1": D1, "M2": K2, "D2": D2, "R": TURN, "T": SHIFT_MM / 1000}.items():
        storage.write(name, value)
    storage.release()
    assert "--size" in duolux("calibrate", "import", tmp_path / "stereo.yml", "-o", tmp_path / "cal.yaml")[1]
    assert (
        duolux("calibrate", "import", tmp_path / "stereo.yml", "--size", "368x248", "-o", tmp_path / "cal.yaml")[0] == 0
    )
    return tmp_path / "cal.yaml"


def test_the_map_sends_points_where_the_colour_camera_sees_them(imported):
    random = np.random.default_rng(0)
    points = np.column_stack([random.uniform(-0.3, 0.3, (200, 2)), np.ones(200)]) * random.uniform(1000, 9000, (200, 1))
    mono = cv2.projectPoints(points, np.zeros(3), np.zeros(3), K1, D1)[0].reshape(-1, 2)
    color = cv2.projectPoints(points, cv2.Rodrigues(TURN)[0], SHIFT_MM, K2, D2)[0].reshape(-1, 2)
    calibration = load_calibration(imported)
    mapping = map_rig(calibration.geometry)
    assert (mapping.direction, mapping.disparity[1]) == ("right", pytest.approx(400 * 60 / 1000 + 2, abs=0.1))
    assert cross_errors(mapping, mono, color).max() < 0.5
    assert (
        cross_errors(CalibratedRig(calibration, blank_pair(736, 496)).mapping, 2 * mono + 0.5, 2 * color + 0.5).max()
        < 1
    )
    with pytest.raises(CalibrationError, match="cropped, not scaled"):
        CalibratedRig(calibration, blank_pair(368, 200))


def test_ros_files_rectify_truly_and_come_back(duolux, imported, tmp_path):
    assert duolux("calibrate", "export", imported, "-o", tmp_path / "ros")[0] == 0
    files = tmp_path / "ros" / "mono.yaml", tmp_path / "ros" / "color.yaml"
    projection = yaml.safe_load(files[1].read_text())["projection_matrix"]["data"]
    assert projection[3] / projection[0] == pytest.approx(-0.06, rel=1e-3)
    assert duolux("calibrate", "import", *files, "-o", tmp_path / "back.yaml")[0] == 0
    geometry = load_calibration(tmp_path / "back.yaml").geometry
    np.testing.assert_allclose(geometry.rotation_color_from_mono, TURN, atol=1e-6)
    np.testing.assert_allclose([*geometry.translation_mm, *geometry.color.distortion], [*SHIFT_MM, *D2], atol=1e-4)


def test_undistortion_agrees_with_opencv(imported):
    picture = cv2.GaussianBlur(motorcycle()[0], (0, 0), 1)
    rig = CalibratedRig(load_calibration(imported), blank_pair(), undistort=True)
    assert psnr(rig.finish(picture, (0, 0), 0), cv2.undistort(picture, K1, D1)) > 42


def test_a_part_is_not_replaced_without_leave_and_a_foreign_file_never(duolux, imported, tmp_path):
    before = imported.read_text()
    code, text = duolux("calibrate", "import", tmp_path / "stereo.yml", "--size", "736x496", "-o", imported)
    assert (code, "--overwrite" in text, imported.read_text()) == (2, True, before)
    (rig := tmp_path / "rig.yaml").write_text("mono: {driver: simulated}")
    assert duolux("calibrate", "chart", "--matrix", "1,0,0,0,1,0,0,0,1", "-o", rig, "--overwrite")[0] == 2
    assert rig.read_text() == "mono: {driver: simulated}"


def test_the_committed_file_of_version_1_opens_whole_and_reaches_the_restorer():
    calibration = load_calibration(SAMPLE)
    assert all(vars(calibration).values())
    restorer = CalibratedRestorer("live", calibration)
    restorer.restore(
        pair_of(np.full((6, 8), 99, "u1"), np.full((6, 8, 3), 50, "u1"), linear=True, gain_db=20, exposure_us=10)
    )
    options = restorer.engine.options
    assert options.black_level == pytest.approx((64 / 4095, 4 / 255))
    assert options.mono_noise == pytest.approx((1e-3, 1e-4))
    assert (options.gain, options.white_balance, options.direction) == (1.5, (1.8, 1, 1.4), "below")
    assert options.color_matrix[0] == (1.2, -0.2, 0)


@pytest.mark.parametrize("stacked", [False, True])
def test_scene_finds_the_alignment_and_a_knock_is_then_reported(duolux, tmp_path, stacked):
    def turned(image):
        return np.ascontiguousarray(image.swapaxes(0, 1)) if stacked else image

    def crooked(down):
        move = cv2.getRotationMatrix2D((184, 124), 1.5, 0.95) + np.array([[0, 0, 0], [0, 0, down]])
        return turned(cv2.warpAffine(motorcycle()[1], move, (368, 248), borderMode=cv2.BORDER_REFLECT))

    truth = turned(motorcycle()[0])
    files = save(tmp_path / "m.png", grey(truth)), save(tmp_path / "c.png", crooked(5))
    assert duolux("calibrate", "scene", *files, "-o", tmp_path / "cal.yaml")[0] == 0
    restorer = CalibratedRestorer("live", load_calibration(tmp_path / "cal.yaml"))
    assert psnr(restorer.restore(pair_of(grey(truth), crooked(5))).rgb, truth) > 31
    assert (restorer.engine.estimates.direction, restorer.pending()) == ("below" if stacked else "right", [])
    for _ in range(20):
        result = restorer.restore(pair_of(grey(truth), crooked(-1))).rgb
    assert psnr(result, truth) > 31
    assert "out of its alignment" in restorer.pending()[0].message


@pytest.mark.parametrize("step", ["import", "scene"])
def test_kitti_is_aligned_within_a_pixel(duolux, shared_data, tmp_path, step):
    folder, report = shared_data / "kitti-unrectified", tmp_path / "report.json"
    sources = (
        [folder / "calib_cam_to_cam.txt"]
        if step == "import"
        else [folder / "image_00", folder / "image_02", "--report", report]
    )
    assert duolux("calibrate", step, *sources, "-o", tmp_path / "cal.yaml")[0] == 0
    mapping, errors = CalibratedRig(load_calibration(tmp_path / "cal.yaml"), blank_pair(1392, 512)).mapping, []
    for path in sorted(folder.glob("image_00/data/*.png")):  # tracked corners, which neither step used
        mono, color = load(path), grey(load(folder / "image_02" / "data" / path.name))
        corners = cv2.goodFeaturesToTrack(mono[30:-30, 30:-30], 150, 0.02, 15).reshape(-1, 2) + 30
        tracked, found, _ = cv2.calcOpticalFlowPyrLK(mono, color, corners, None)
        errors += cross_errors(mapping, corners, tracked.reshape(-1, 2))[found.ravel() == 1].tolist()
    print(f"{step}: median {np.median(errors):.2f} px")
    assert np.median(errors) < 1
    assert step == "import" or json.loads(report.read_text())["held_out_epipolar_px"] < 1
