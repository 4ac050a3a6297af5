"""Calibrations that come with the cameras: an OAK's file, and what frames carry."""

import json
from dataclasses import replace

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from calibration.errors import CalibrationError
from calibration.exchange.formats import Hints, import_geometry
from calibration.lens import project
from capture.frames import FramePair, Optics
from capture.pixels import frame_from_array
from duolux.calibrating.store import completed, load_calibration

TURNS = {1: cv2.Rodrigues(np.array([0.01, -0.02, 0.03]))[0], 2: cv2.Rodrigues(np.array([-0.02, 0.01, 0.005]))[0]}
SHIFTS_CM = {1: [-7.5, 0.1, 0.0], 2: [3.75, -0.05, 0.02]}
MATRIX, BENDS = np.array([[800, 0, 640], [0, 801, 410], [0, 0, 1.0]]), [0.1, -0.2, 0.001, 0.002, 0.05, 0.01, 0.02, 0.03]


def oak():
    """Left leads to right, and right to colour."""
    cameras = []
    for socket, onward in ((0, -1), (1, 2), (2, 0)):
        shift = dict(zip("xyz", SHIFTS_CM.get(socket, [0, 0, 0]), strict=True))
        link = {
            "rotationMatrix": TURNS.get(socket, np.zeros((3, 3))).tolist(),
            "toCameraSocket": onward,
            "translation": shift,
        }
        lens = {"cameraType": 0, "distortionCoeff": BENDS + [0] * 6, "intrinsicMatrix": MATRIX.tolist()}
        cameras.append([socket, lens | {"width": 1280, "height": 800, "extrinsics": link}])
    return {"boardName": "OAK-D", "cameraData": cameras, "version": 6}


@pytest.mark.parametrize(("cameras", "path"), [(None, [2]), ((1, 0), [1, 2])])
def test_an_oaks_chain_takes_a_point_to_its_colour_pixel(cameras, path):
    geometry, warnings = import_geometry([json.dumps(oak())], Hints(cameras=cameras))
    point = moved = np.array([100.0, -50, 900])
    for socket in path:
        moved = TURNS[socket] @ moved + 10 * np.array(SHIFTS_CM[socket])
    truth = cv2.projectPoints(moved[None], np.zeros(3), np.zeros(3), MATRIX, np.array(BENDS))[0].ravel()
    found = project(geometry.color, np.array(geometry.rotation_color_from_mono) @ point + geometry.translation_mm)
    assert (found, len(warnings)) == (pytest.approx(truth, abs=1e-3), cameras is None)


def test_an_oaks_720p_is_the_middle_of_its_800p():
    geometry = import_geometry([json.dumps(oak())], Hints(sizes=((1280, 720), (640, 400))))[0]
    assert (geometry.mono.focal_px, geometry.mono.center_px) == ((800, 801), (640, 370))
    assert (geometry.color.focal_px, geometry.color.center_px) == ((400, 400.5), (319.75, 204.75))


@pytest.mark.parametrize(
    ("stated", "size", "factor"),
    [
        ((3840, 2160), (4056, 3040), 1),
        ((1920, 1080), (2028, 1520), 1),
        ((3840, 2160), (1352, 1012), 1 / 3),
        ((4056, 3040), (1920, 1080), 1 / 2),
        ((1280, 720), (1280, 800), 1),
        ((3840, 2160), (640, 480), 480 / 2160),  # a preview, which is cut from the video
    ],
)
def test_an_oaks_4k_is_the_middle_of_its_12_megapixels(stated, size, factor):
    file = oak()
    matrix = [[800, 0, (stated[0] - 1) / 2 + 12], [0, 801, stated[1] / 2], [0, 0, 1]]
    file["cameraData"][0][1].update(width=stated[0], height=stated[1], intrinsicMatrix=matrix)
    lens = import_geometry([json.dumps(file)], Hints(sizes=(None, size)))[0].color
    assert lens.focal_px == pytest.approx((800 * factor, 801 * factor))
    assert lens.center_px[0] - (size[0] - 1) / 2 == pytest.approx(12 * factor)


@given(
    st.integers(0, 2),
    st.sampled_from(list(oak()["cameraData"][0][1])),
    st.sampled_from([None, 0, 7, "a", [], {}, [[1]]]),
)
def test_a_damaged_oak_file_is_read_or_refused(socket, key, value):
    (values := oak())["cameraData"][socket][1][key] = value
    try:
        assert import_geometry([json.dumps(values)], Hints())[0].baseline_mm == pytest.approx(37.5, abs=0.1)
    except CalibrationError as error:
        assert ". " in str(error)


def test_a_real_oaks_file(duolux, shared_data, tmp_path):
    assert duolux("calibrate", "import", shared_data / "oak-d-calibration.json", "-o", tmp_path / "a.yaml")[0] == 0
    geometry = load_calibration(tmp_path / "a.yaml").geometry
    assert (geometry.mono.size, geometry.color.size) == ((1280, 800), (1920, 1080))
    assert geometry.color_position_mm == pytest.approx([-37.5, 0, 0], abs=1.5)


def test_frames_bring_a_geometry_only_where_it_relates_them_and_fits_them():
    def told(size=(640, 400), **changes):
        projections = [(MATRIX @ np.eye(3, 4) + [[0, 0, 0, shift], [0] * 4, [0] * 4]).ravel() for shift in (0, -48)]
        optics = Optics((1280, 800), MATRIX.ravel(), "plumb_bob", [0] * 5, None, "", np.eye(3).ravel(), projections[0])
        frame = frame_from_array(np.zeros(size[::-1], np.uint8), optics=optics)
        other = optics._replace(**{"projection": projections[1]} | changes)
        calibration, warnings = completed(None, FramePair(frame, replace(frame, optics=other), 0))
        return calibration.geometry, "".join(warnings)

    geometry, warnings = told()
    assert (geometry.color_position_mm, geometry.mono.focal_px[0], warnings) == (pytest.approx([60, 0, 0]), 400, "")
    assert told(projection=(MATRIX @ np.eye(3, 4)).ravel()) == (None, "")
    for changes, words in (({"size": (640, 480)}, "now gives 640x480"), ({"model": "ftheta"}, "ftheta")):
        geometry, warnings = told(**changes)
        assert (geometry, words in warnings, "not used" in warnings) == (None, True, True)
