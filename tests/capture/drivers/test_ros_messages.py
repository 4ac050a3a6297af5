"""What ROS's messages mean, as the makers' drivers fill them in."""

from pathlib import Path
from types import SimpleNamespace as Message

import cv2
import numpy as np
import pytest
from rosbags.rosbag2 import StoragePlugin, Writer

from calibration.exchange.told import told_geometry
from capture.drivers.ros2.lens import Lens
from capture.frames import FramePair, Optics
from capture.pixels import frame_from_array, unpack
from capture.recording.encodings import is_depth, shows_full_range, to_frame
from capture.recording.reader import open_recording
from capture.recording.stores import ros_types
from duolux.calibrating.restorer import CalibratedRestorer
from tests.scenes import grey, motorcycle, shifted

IMAGE, PATH = "sensor_msgs/msg/Image", Path("topic")


def image(encoding, samples, height, width, stamp_ns=0):
    types = ros_types().types
    header = types["std_msgs/msg/Header"](types["builtin_interfaces/msg/Time"](*divmod(stamp_ns, 10**9)), "camera")
    return types[IMAGE](header, height, width, encoding, 0, samples[0].nbytes, samples.ravel())


def yuv(rgb, encoding, is_full, stamp_ns=0):
    """By BT.601's formulas."""
    luma = rgb @ [0.299, 0.587, 0.114]
    chroma = np.dstack([(rgb[..., 2] - luma) / 1.772, (rgb[..., 0] - luma) / 1.402])
    luma, chroma = (luma, 128 + chroma) if is_full else (16 + luma * 219 / 255, 128 + chroma * 224 / 255)
    if encoding.startswith("nv"):
        samples = np.vstack([luma, chroma[::2, ::2, :: 1 if encoding == "nv12" else -1].reshape(len(luma) // 2, -1)])
    else:
        samples = np.dstack([luma, chroma[:, ::2].reshape(luma.shape)][:: 1 if encoding == "yuv422_yuy2" else -1])
    return image(encoding, np.rint(samples).astype(np.uint8), *luma.shape, stamp_ns)


def scene(brightness):
    return (
        (cv2.resize(motorcycle()[0], (96, 64), interpolation=cv2.INTER_AREA) * float(brightness))
        .repeat(2, 0)
        .repeat(2, 1)
    )


@pytest.mark.parametrize("encoding", ["yuv422_yuy2", "yuv422", "nv12", "nv21"])
@pytest.mark.parametrize(("is_full", "brightness"), [(True, 0.1), (False, 0.1), (False, 0), (False, 1)])
def test_yuv_of_either_range_keeps_its_shadows(encoding, is_full, brightness):
    message = yuv(truth := scene(brightness), encoding, is_full)
    assert shows_full_range(message, PATH) == is_full
    assert np.abs(unpack(to_frame(message, PATH, full_range=is_full)) - truth).max() < 2.5


def test_one_dark_frame_tells_the_range_of_a_whole_bag(tmp_path):
    scenes = [scene(0.5) + 30, scene(0.1)]
    with Writer(tmp_path / "bag", version=9, storage_plugin=StoragePlugin.MCAP) as bag:
        topics = [bag.add_connection(name, IMAGE, typestore=ros_types()) for name in ("/mono", "/color")]
        for number, truth in enumerate(scenes, 1):
            mono = image("mono8", truth[..., 1].astype(np.uint8), *truth.shape[:2], number * 10**8)
            for topic, message in zip(topics, (mono, yuv(truth, "nv21", True, number * 10**8)), strict=True):
                bag.write(topic, number * 10**8, ros_types().serialize_cdr(message, IMAGE))
    pairs = [item for item in open_recording(tmp_path / "bag").items() if isinstance(item, FramePair)]
    assert [np.abs(unpack(pair.color) - truth).max() < 2.5 for pair, truth in zip(pairs, scenes, strict=True)] == [
        True,
        True,
    ]


@pytest.mark.parametrize(
    ("topic", "encoding", "by_name", "by_type"),
    [
        ("/oak/stereo/image_raw", "16UC1", True, True),
        ("/camera/camera/depth/image_rect_raw", "16UC1", True, True),
        ("/tof/image_raw", "32FC1", False, True),
        ("/stereo/left/image_raw", "16UC1", False, False),
        ("/depth_camera/ir/image", "16UC1", False, False),
        ("/mono/image_raw", "16UC1", False, False),
        ("/stereo/image_raw", "mono8", False, False),
        ("/cam0/image_raw", "mono16", False, False),
    ],
)
def test_depth_is_told_from_a_mono_camera(topic, encoding, by_name, by_type):
    message = image(encoding, np.zeros((2, 8), np.uint8), 2, 2)
    assert (is_depth(topic, message), is_depth(topic, message, by_type=True)) == (by_name, by_type)


def test_a_rectified_topics_pose_includes_its_rectification():
    matrix, turn = np.array([[400, 0, 160], [0, 400, 90], [0, 0, 1.0]]), cv2.Rodrigues(np.array([0.01, 0.03, 0]))[0]
    optics = {}
    for name, rotation, right_m in (("mono", turn, 0), ("color", np.eye(3), 0.04)):
        tables = {"k": matrix.ravel(), "r": rotation.ravel(), "p": (matrix @ np.eye(3, 4)).ravel(), "d": np.zeros(5)}
        sizes = {"width": 320, "height": 180, "roi": Message(width=0, height=0)}
        lens = Lens(None, f"/{name}/image_rect")
        lens._links[name] = "body", np.eye(4) + np.eye(4, k=3) * right_m
        optics[name] = lens._optics(Message(header=Message(frame_id=name), distortion_model="", **tables, **sizes))
    geometry, point = told_geometry(*(own._asdict() for own in optics.values())), np.array([100.0, -50, 900])
    found = np.array(geometry.rotation_color_from_mono) @ turn @ point + geometry.translation_mm
    assert found == pytest.approx(point - [40, 0, 0], abs=1e-3)


def test_a_factory_calibration_that_is_off_is_not_blamed_on_the_mount():
    left, right = shifted()
    lens = left.shape[1::-1], [300, 0, 144, 0, 300, 96, 0, 0, 1], "plumb_bob", [0] * 5
    places = [Optics(*lens, (np.eye(3, 4) + np.eye(3, 4, k=3) * own).ravel().tolist(), "body") for own in (0, -0.05)]
    frames = [
        frame_from_array(*own, optics=place)
        for *own, place in zip((grey(left), np.roll(right, 5, 0)), places, strict=True)
    ]
    restorer = CalibratedRestorer("best")
    for index in range(12):
        restorer.restore(FramePair(*frames, index))
    text = " ".join(event.message for event in restorer.pending())
    assert ("own calibration is" in text, "mount" in text) == (True, False), text
