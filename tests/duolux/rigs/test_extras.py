"""What RealSense's and ROS's drivers do before they need their libraries."""

import re
import subprocess
import sys
import tomllib
from unittest.mock import Mock

import pytest

from capture.drivers.ros2.environment import Environment
from capture.errors import CameraError, SourceError
from capture.extras import load_extra
from tests.processes import ROOT, SIMULATED


@pytest.fixture
def bare(monkeypatch, tmp_path):
    for name in ("pyrealsense2", "cyclonedds"):
        monkeypatch.setitem(sys.modules, name, None)
    monkeypatch.chdir(tmp_path)


def test_the_default_installation_has_neither_library():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert not re.search(
        "realsense|cyclone|ros2", str([project["dependencies"], project["optional-dependencies"]["dev"]])
    )


@pytest.mark.parametrize("name", ["pyrealsense2", "cyclonedds"])
def test_no_process_of_the_tests_loads_one_where_there_is_a_network(name):
    program = f"import socket; assert len(socket.if_nameindex()) > 1, 'only loopback'; import {name}"
    assert "loopback" in subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stderr


@pytest.mark.parametrize(
    ("extra", "arguments"),
    [
        ("realsense", ["run", ROOT / "configs" / "realsense.yaml"]),
        ("ros2", ["check", ROOT / "configs" / "ros2.yaml"]),
        ("ros2", ["run", SIMULATED, "-o", "ros2:/duolux/image"]),
    ],
)
def test_a_missing_extra_says_how_to_install_it(bare, duolux, extra, arguments):
    code, text = duolux(*arguments)
    assert (code, f'pip install ".[{extra}]"' in text) == (1, True)


@pytest.mark.parametrize(
    ("cause", "remedy"),
    [
        ("libusb-1.0.so.0: cannot open", "Install libusb"),
        ("version `GLIBC_2.38' not found", "build it as docs/install.md"),
    ],
)
def test_a_library_that_does_not_load_gets_the_remedy_for_its_cause(monkeypatch, cause, remedy):
    monkeypatch.setattr("capture.extras.import_module", Mock(side_effect=ImportError(cause)))
    with pytest.raises(CameraError, match=remedy):
        load_extra("pyrealsense2", "realsense", "RealSense cameras")


def test_init_does_not_take_a_realsense_for_webcams(bare, duolux, monkeypatch):
    nodes = [(f"/dev/video{n}", "Intel(R) RealSense(TM) Depth Ca", ["GREY"]) for n in range(3)]
    monkeypatch.setattr("capture.drivers.opencv.list_devices", lambda: nodes)
    code, text = duolux("init")
    assert (code, "A RealSense is plugged in" in text, ".[realsense]" in text) == (1, True, True)


@pytest.mark.parametrize(
    ("mono", "output", "words"),
    [
        ("{driver: ros2}", "a.mp4", "needs a topic"),
        ("{driver: ros2, topic: color/image/}", "a.mp4", "the same camera"),
        ("{driver: ros2, topic: /my camera}", "a.mp4", "should be a ROS topic"),
        ("{driver: ros2, topic: /a, exposure_us: 5}", "a.mp4", "has no exposure_us"),
        ("{driver: realsense, pixel_format: RGB8}", "a.mp4", "one of Y8, Y16"),
        ("{driver: ros2, topic: /a}", "ros2:", "no ROS topic"),
        ("{driver: ros2, topic: /a}", "ROS2://duolux/camera_info", "where the lens goes"),
    ],
)
def test_bad_keys_and_topics_are_refused(bare, duolux, tmp_path, mono, output, words):
    (tmp_path / "rig.yaml").write_text(f"mono: {mono}\ncolor: {{driver: ros2, topic: /color/image}}\n")
    code, text = duolux("run", "rig.yaml", "-o", output)
    assert (code, words in " ".join(text.split())) == (2, True), text


@pytest.mark.parametrize(
    ("variables", "stays_home"),
    [
        ({}, False),
        ({"ROS_AUTOMATIC_DISCOVERY_RANGE": "localhost"}, True),
        ({"ROS_LOCALHOST_ONLY": "1", "ROS_STATIC_PEERS": "robot"}, True),
        ({"ROS_DOMAIN_ID": "233"}, None),
        ({"ROS_DOMAIN_ID": "seven"}, None),
        ({"ROS_AUTOMATIC_DISCOVERY_RANGE": "LAN"}, None),
    ],
)
def test_the_range_keeps_discovery_on_loopback_and_bad_values_are_named(monkeypatch, variables, stays_home):
    monkeypatch.setattr("os.environ", variables)
    if stays_home is None:
        with pytest.raises(SourceError, match=next(iter(variables))):
            Environment.read()
    else:
        config = Environment.read().config
        assert ('Interface address="127.0.0.1"' in config, "Multicast>false" in config) == (stays_home, stays_home)
        assert "robot" not in config
