"""Other programs' files, each written in its own conventions from one known rig."""

import json

import cv2
import numpy as np
import pytest
import yaml

from calibration.errors import CalibrationError
from calibration.exchange.formats import Hints, import_geometry

MATRICES = [np.array([[500.0 + side, 0, 322], [0, 501, 236 + side], [0, 0, 1]]) for side in (0, 9)]
BEND = [-0.2, 0.05, 0.001, -0.0005]
POSE = np.eye(4)  # from the mono to the colour camera, in metres
POSE[:3, :3], POSE[:3, 3] = cv2.Rodrigues(np.array([0.02, -0.05, 0.01]))[0], (-0.06, 0.002, 0.001)


def opencv(ending, **changes):
    file = cv2.FileStorage(ending, cv2.FILE_STORAGE_WRITE | cv2.FILE_STORAGE_MEMORY)
    values = {"image_width": 640, "image_height": 480, "M1": MATRICES[0], "M2": MATRICES[1], "R": POSE[:3, :3]}
    for name, value in (values | {"D1": [*BEND, 0], "D2": [*BEND, 0], "T": POSE[:3, 3:]} | changes).items():
        file.write(name, value if isinstance(value, int | str) else np.atleast_2d(np.array(value, float)))
    return [file.releaseAndGetString()]


def camera(side, **more):
    values = MATRICES[side].ravel()[[0, 4, 2, 5]].tolist()
    return {
        "camera_model": "pinhole",
        "intrinsics": values,
        "resolution": [640, 480],
        "distortion_model": "radtan",
    } | more


def kalibr(*cameras):
    return [
        yaml.safe_dump({f"cam{number}": own | {"distortion_coeffs": list(BEND)} for number, own in enumerate(cameras)})
    ]


def euroc():
    body = np.array([[0, -1, 0, 0.02], [1, 0, 0, -0.06], [0, 0, 1, 0.01], [0, 0, 0, 1]])
    poses = [{"rows": 4, "cols": 4, "data": pose.ravel().tolist()} for pose in (body, body @ np.linalg.inv(POSE))]
    more = {"distortion_model": "radial-tangential", "distortion_coefficients": BEND}
    return ["%YAML:1.0\n" + yaml.safe_dump(camera(side, T_BS=poses[side], **more)) for side in (0, 1)]


def from_one(side):
    return MATRICES[side] + [[0, 0, 1], [0, 0, 1], [0, 0, 0]]


def matlab(*, rows):
    lens = {"ImageSize": [480, 640], "RadialDistortion": BEND[:2], "TangentialDistortion": BEND[2:]}
    matrices = [
        {"IntrinsicMatrix": from_one(side).T.tolist()} if rows else {"K": from_one(side).tolist()} for side in (0, 1)
    ]
    shift = (1000 * POSE[:3, 3]).tolist()
    old = {"RotationOfCamera2": POSE[:3, :3].T.tolist(), "TranslationOfCamera2": shift}
    pose = old if rows else {"PoseCamera2": {"R": POSE[:3, :3].tolist(), "Translation": shift}}
    return [json.dumps({f"CameraParameters{side + 1}": lens | matrices[side] for side in (0, 1)} | pose)]


FILES = {
    "XML": (opencv(".xml"), ""),
    "JSON": (opencv(".json"), ""),
    "MATLAB's layout": (opencv(".yml", M1=from_one(0).T, M2=from_one(1).T, R=POSE[:3, :3].T), "MATLAB"),
    "MATLAB's struct": (matlab(rows=True), ""),
    "MATLAB's struct since 2022": (matlab(rows=False), ""),
    "Kalibr": (kalibr(camera(0), camera(1, T_cn_cnm1=POSE.tolist())), ""),
    "Kalibr, colour first": (
        kalibr(camera(1, rostopic="/rgb/image"), camera(0, T_cn_cnm1=np.linalg.inv(POSE).tolist())),
        "cam0",
    ),
    "EuRoC": (euroc(), ""),
    "four coefficients": (opencv(".yml", D1=BEND, D2=BEND), "fisheye"),
}


@pytest.mark.parametrize(("texts", "word"), FILES.values(), ids=FILES)
def test_each_gives_the_true_rig(texts, word):
    geometry, warnings = import_geometry(texts, Hints())
    for lens, matrix in zip((geometry.mono, geometry.color), MATRICES, strict=True):
        assert (lens.size, lens.model, lens.distortion[:4]) == ((640, 480), "pinhole", tuple(BEND))
        np.testing.assert_allclose(lens.matrix, matrix)
    np.testing.assert_allclose(geometry.rotation_color_from_mono, POSE[:3, :3], atol=1e-8)
    np.testing.assert_allclose(geometry.translation_mm, 1000 * POSE[:3, 3], atol=1e-6)
    assert [word in warning for warning in warnings] == [True] * bool(word)


@pytest.mark.parametrize(
    ("said", "hint"), [({"fisheye_model": 1}, None), ({"distortion_model": "equidistant"}, None), ({}, "fisheye")]
)
def test_a_fisheye_is_known_by_its_file_or_a_flag(said, hint):
    geometry, warnings = import_geometry(opencv(".xml", D1=BEND, D2=BEND, **said), Hints(model=hint))
    assert (geometry.color.model, warnings) == ("fisheye", [])


def test_a_longer_chain_needs_a_choice():
    step = np.eye(4) + np.eye(4, k=3) * 0.1
    texts = kalibr(
        camera(0), camera(0, T_cn_cnm1=step.tolist()), camera(1, T_cn_cnm1=(POSE @ np.linalg.inv(step)).tolist())
    )
    assert import_geometry(texts, Hints(cameras=(0, 2)))[0].translation_mm == pytest.approx((-60, 2, 1))
    with pytest.raises(CalibrationError, match="3 cameras"):
        import_geometry(texts, Hints())


@pytest.mark.parametrize(
    ("texts", "words"),
    [
        (opencv(".yml", image_width=320, image_height=240), "not inside a 320x240"),
        (opencv(".yml", R=np.diag([-1, 1, -1])), "180° apart"),
        (opencv(".yml", R=np.diag([1, 1, -1])), "rotation"),
        (kalibr(camera(0, camera_model="omni"), camera(1, T_cn_cnm1=POSE.tolist())), "omni"),
        (euroc()[:1], "a file for each camera"),
        (['{"M1": [1, 2],\n"M2": [1, 2,]}'], "Line 2 is not YAML, JSON"),
        (["camera_matrix: [1, 2]"], "one camera"),
        (["a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12))], "too large"),
        (["<a>" * 5000 + "</a>" * 5000], "not a calibration"),
        (['<!DOCTYPE a [<!ENTITY b "c">]><a><M1>&b;</M1></a>'], "not a calibration"),
    ],
)
def test_what_cannot_be_one_rig_is_refused(texts, words):
    with pytest.raises(CalibrationError, match=words):
        import_geometry(texts, Hints())


@pytest.mark.parametrize(
    ("changes", "words"), [({"T": [0, 0, 0]}, "baseline of 0"), ({"image_width": 1280}, "far from the middle")]
)
def test_what_is_unlikely_is_warned_of(changes, words):
    assert words in " ".join(import_geometry(opencv(".yml", **changes), Hints())[1])
