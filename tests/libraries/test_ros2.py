"""Whole runs between the real rclpy's publishers and subscribers, on Fast DDS."""

import json
import os
import signal
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from itertools import count

import cv2
import numpy as np
import pytest

from capture.drivers.ros2 import bus
from capture.frames import FramePair
from capture.pixels import unpack
from capture.recording.reader import open_recording
from capture.recording.stores import ros_types
from duolux.calibrating.store import load_calibration
from duolux.rigs.rigfile import load_rig
from tests.marks import marked, number_of
from tests.processes import ROOT, SIMULATED, running, wait_for
from tests.scenes import grey, load, psnr, shifted

FIRST_NS, PERIOD_NS = 1_700_000_000_123_456_789, 33_333_333
RIG = "mono: {driver: ros2, topic: /mono/image_raw%s}\ncolor: {driver: ros2, topic: color/image_raw%s}\n"
_DOMAINS = count(10)
USUAL_BUFFER = """<profiles xmlns="http://www.eprosima.com">
<transport_descriptors><transport_descriptor>
  <transport_id>udp</transport_id><type>UDPv4</type><receiveBufferSize>106496</receiveBufferSize>
</transport_descriptor></transport_descriptors>
<participant profile_name="viewer" is_default_profile="true"><rtps>
  <userTransports><transport_id>udp</transport_id></userTransports><useBuiltinTransports>false</useBuiltinTransports>
</rtps></participant></profiles>"""  # Linux doubles the size, to its usual 208 KB


def scenes(size):
    left, right = (cv2.resize(view, size) for view in shifted(3, size=(180, 320)))
    return {"mono": grey(left), "color": right}


@pytest.fixture(autouse=True)
def domain(monkeypatch, tmp_path):
    monkeypatch.setenv("ROS_DOMAIN_ID", str(next(_DOMAINS)))
    monkeypatch.setenv("ROS_LOG_DIR", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rig.yaml").write_text(RIG % ("", ""))


@contextmanager
def camera(size=(320, 180), variables=(), **manner):
    """Once it has ended, the list that it gives holds what it heard."""
    np.savez("scenes.npz", **scenes(size))
    python, heard = f"{os.environ['DUOLUX_TEST_TOOLS']}/ros/bin/python", []
    command = [python, "-m", "tests.libraries.rosnode", json.dumps({"scenes": "scenes.npz"} | manner)]
    variables = os.environ | {"PYTHONPATH": str(ROOT)} | dict(variables)
    with open("heard.txt", "w") as lines, subprocess.Popen(command, stdin=-1, stdout=lines, env=variables) as node:
        try:
            while not os.path.getsize("heard.txt"):
                with pytest.raises(subprocess.TimeoutExpired):
                    node.wait(0.05)
            yield heard
            node.communicate(timeout=20)
        finally:
            node.kill()
    with open("heard.txt") as lines:
        heard += [json.loads(line) for line in lines if line.startswith('{"stamp_ns')]


def publish_tree():
    """As drivers have it: x forward and y left on the body, with the colour camera 40 mm to the right.

    No wheel has tf2's messages for rclpy, so this comes from Cyclone DDS. It lasts as long as what it returns.
    """
    types, links, dds = ros_types().types, [], bus.dds()
    for role, left_m in (("mono", 0.01), ("color", -0.03)):
        for parent, child, shift, turn in (
            ("body", role, (0, left_m, 0), (0, 0, 0, 1)),
            (role, f"{role}_optical", (0, 0, 0), (-0.5, 0.5, -0.5, 0.5)),
        ):
            header = types["std_msgs/msg/Header"](types["builtin_interfaces/msg/Time"](0, 0), parent)
            parts = types["geometry_msgs/msg/Vector3"](*shift), types["geometry_msgs/msg/Quaternion"](*turn)
            transform = types["geometry_msgs/msg/Transform"](*parts)
            links.append(types["geometry_msgs/msg/TransformStamped"](header, child, transform))
    kind, participant = "tf2_msgs/msg/TFMessage", dds.domain.DomainParticipant(bus.join().environment.domain)
    topic = dds.topic.Topic(participant, "rt/tf_static", bus._carrier(kind))
    writer = dds.pub.DataWriter(participant, topic, dds.qos.Qos(*bus._policies(1, True, True)))
    assert bus.Publication(writer).send(bytes(ros_types().serialize_cdr(types[kind](links), kind)))
    return writer


def recorded():
    return [item for item in open_recording(ROOT / os.path.abspath("a.mcap")).items() if isinstance(item, FramePair)]


def true_numbers(pairs):
    numbers = [number_of(unpack(pair.mono)) for pair in pairs]
    assert numbers == [number_of(unpack(pair.color)) for pair in pairs]
    return numbers


@pytest.mark.parametrize("reliable", [True, False], ids=["reliable", "best effort"])
def test_pairs_of_720p_arrive_whole_and_true(duolux, reliable):
    with camera((1280, 720), count=150, reliable=reliable):
        code, text = duolux("run", "rig.yaml", "--no-restore", "--no-preview", "--record", "a.mcap", "--duration", 6)
    pairs, truth = recorded(), scenes((1280, 720))
    os.unlink("a.mcap")
    print(f"{len(pairs)} of 150 pairs")
    assert (code, len(pairs) >= 0.97 * 150) == (0, True), text
    for number, pair in zip(true_numbers(pairs), pairs, strict=True):
        assert all(np.array_equal(unpack(getattr(pair, role)), marked(own, number)) for role, own in truth.items())
        assert pair.mono.device_time_ns == FIRST_NS + number * PERIOD_NS


def test_results_of_720p_come_back_with_their_stamps(duolux):
    with camera((1280, 720), count=150) as heard:
        files = "--report", "r.json", "-o", "ros2:/duolux/image"
        code, text = duolux("run", "rig.yaml", "--no-preview", "--duration", 6, *files)
    with open("r.json") as file:
        report = json.load(file)
    images, infos = ([own for own in heard if ("number" in own) == wanted] for wanted in (True, False))
    print(f"{report['pairs']} of 150 pairs, {report['restored']} restored, {len(images)} heard")
    assert (code, report["pairs"] >= 0.97 * 150) == (0, True), text
    assert len(images) >= 0.97 * (report["restored"] - report["not_published"]) > 5
    assert [own["stamp_ns"] for own in images] == [FIRST_NS + own["number"] * PERIOD_NS for own in images]
    assert {(own["frame_id"], *own["size"]) for own in heard} == {("mono_optical", 1280, 720)}
    assert images[-1]["mean"] == pytest.approx(marked(scenes((1280, 720))["color"], 149).mean((0, 1)), abs=8)
    assert {own["stamp_ns"] for own in images} <= {own["stamp_ns"] for own in infos}
    assert infos[-1]["k"] == [1280, 0, 639.5, 0, 1280, 359.5, 0, 0, 1]


def test_init_finds_compressed_topics_and_a_replay_publishes_every_frame(duolux, monkeypatch):
    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
    monkeypatch.setattr("capture.drivers.opencv.list_devices", list)
    _tree = publish_tree()
    with camera(compressed=True) as heard:
        code, text = duolux("init", "--overwrite")
        config = load_rig(ROOT / os.path.abspath("rig.yaml"))
        assert [config.mono.topic, config.color.topic] == [f"/{own}/image_raw/compressed" for own in ("mono", "color")]
        code, text = duolux("run", "rig.yaml", "--no-restore", "--no-preview", "--record", "a.mcap", "--frames", 40)
        assert (code, "arning" in text) == (0, False), text
        more = "--preset", "live", "--view", "shared", "--start", 20, "--report", "r.json"
        assert duolux("replay", "a.mcap", "--no-preview", "-o", "ros2:duolux/image", *more)[0] == 0
    stamps = [FIRST_NS + number * PERIOD_NS for number in true_numbers(recorded())[20:]]
    assert [own["stamp_ns"] for own in heard if "number" in own] == stamps
    with open("r.json") as file:
        left, top, *size = json.load(file)["estimates"]["view"]
    info = next(own for own in heard if own["k"])
    assert (info["size"], info["k"][2], info["k"][5], left > 0) == (size, 159.5 - left, 89.5 - top, True)
    assert duolux("export", "a.mcap", "-o", "raw", "--start", 39)[0] == 0
    geometry = load_calibration(ROOT / os.path.abspath("raw/calibration.yaml")).geometry
    assert geometry.color_position_mm == pytest.approx([40, 0, 0], abs=1e-6)


def test_a_node_that_restarts_with_another_clock_and_reliability_is_taken_up_again():
    with ExitStack() as first:
        first.enter_context(camera())
        with running("run", "rig.yaml", "--no-restore", "--no-preview", "--record", "a.mcap", "--frames", 90) as run:
            wait_for(lambda: os.path.exists("a.mcap") or run.poll() is not None)
            assert run.poll() is None, run.stdout.read()
            first.close()
            with camera(reliable=False, first_ns=10**9):
                text = run.communicate(timeout=60)[0]
    pairs = recorded()
    assert (len(true_numbers(pairs)), text.count("is back"), "stamps jump" in text) == (90, 2, True), text
    assert np.diff([pair.time_ns for pair in pairs]).min() > 0


def test_a_wrong_topic_domain_or_range_is_explained(duolux, monkeypatch):
    def refusal(topic, *more):
        with open("rig.yaml", "w") as file:
            file.write((RIG % ("", "")).replace("/mono/image_raw", topic))
        return " ".join(map(str, duolux("run", "rig.yaml", "--no-preview", "--duration", 4, *more))).replace("\n", " ")

    monkeypatch.setattr("duolux.running.loop.FIRST_PAIR_PATIENCE_S", 0)
    monkeypatch.setattr("capture.drivers.ros2.camera.SILENCE_S", 0.5)
    with camera(silent=True):
        assert "2 Error: /mono/camera_info carries sensor_msgs/msg/CameraInfo" in refusal("/mono/camera_info")
        assert (
            "no whole image arrives" in (text := refusal("/mono/image_raw", "--duration", 0.1)) and "rmem_max" in text
        )
        monkeypatch.setattr("capture.drivers.ros2.bus.DISCOVERY_S", 1)
        assert "The image topics are /mono/image_raw, /color/image_raw" in refusal("/mono/image")
        assert "namespace of its own" in refusal("/mono/image_raw", "-o", "ros2:/mono/colored")
        monkeypatch.setenv("ROS_DOMAIN_ID", "9")
        assert "Nothing publishes /mono/image_raw in ROS_DOMAIN_ID 9" in refusal("/mono/image_raw")
        monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "OFF")
        assert "2 Error: ROS_AUTOMATIC_DISCOVERY_RANGE is OFF" in refusal("/mono/image_raw")


def test_a_small_socket_buffer_is_named(monkeypatch):
    """Whether it overflows is else up to chance, so the run is held up, as on a busy computer."""
    monkeypatch.setenv("CYCLONEDDS_URI", '<Internal><SocketReceiveBufferSize max="300kB"/></Internal>')
    options = "--no-restore", "--no-preview", "--record", "a.mcap", "--duration", 4
    with camera(reliable=False), running("run", "rig.yaml", *options) as run:
        wait_for(lambda: os.path.exists("a.mcap") or run.poll() is not None)
        for sign in (signal.SIGSTOP, signal.SIGCONT):
            time.sleep(0.7)
            run.send_signal(sign)
        text = " ".join(run.communicate(timeout=60)[0].split())
    assert ("go missing" in text, "net.core.rmem_max" in text) == (True, True), text


def test_both_cameras_can_be_first_to_use_a_message_type():
    joined = bus.join()

    def advertise(number):
        time.sleep(number * 0.0005)
        joined.advertise(f"/camera_{number}", "sensor_msgs/msg/CameraInfo", 1).close()

    for _ in range(10):
        bus._carrier.cache_clear()
        with ThreadPoolExecutor(32) as pool:
            assert len(list(pool.map(advertise, range(32)))) == 32


def test_another_rigs_results_are_stamped_by_the_wall_clock(duolux):
    with camera(silent=True) as heard:
        began_ns = time.time_ns()
        assert duolux("run", SIMULATED, "--no-preview", "--duration", 2, "-o", "ros2:/duolux/image")[0] == 0
    assert {(own["frame_id"], own.get("encoding")) for own in heard} == {("mono", "rgb16"), ("mono", None)}
    assert all(began_ns < own["stamp_ns"] < time.time_ns() for own in heard)


def test_a_viewer_with_the_usual_profile_and_buffer_gets_the_compressed_results_of_720p(duolux, tmp_path):
    (tmp_path / "usual.xml").write_text(USUAL_BUFFER)
    random, truth = np.random.default_rng(0), scenes((1280, 720))
    truth = {role: cv2.add(own, random.integers(0, 9, own.shape, np.uint8)) for role, own in truth.items()}
    for role, own in truth.items():
        (tmp_path / role).mkdir()
        cv2.imwrite(f"{role}/0.bmp", own[..., ::-1] if role == "color" else own)
        for number in range(1, 200):
            os.link(f"{role}/0.bmp", f"{role}/{number}.bmp")
    (tmp_path / "rig.yaml").write_text("".join(f"{role}: {{driver: files, device: {role}}}\n" for role in truth))
    usual = {"FASTDDS_DEFAULT_PROFILES_FILE": "usual.xml"}
    with camera(variables=usual, silent=True, viewer="/duolux/image/compressed") as heard:
        sockets = subprocess.run(["ss", "-uam"], capture_output=True, text=True).stdout
        code, text = duolux("run", "rig.yaml", "--no-preview", "--report", "r.json", "-o", "ros2:/duolux/image")
    report = json.loads((tmp_path / "r.json").read_text())
    print(f"{len(heard)} of {report['restored']} results, of {os.path.getsize('last.jpg')} bytes")
    assert (code, "rb212992" in sockets) == (0, True), text
    assert len(heard) >= 0.95 * report["restored"] > 20
    assert {own["format"] for own in heard} == {"rgb8; jpeg compressed bgr8"}
    assert psnr(load(tmp_path / "last.jpg")[:, 40:], np.roll(truth["color"], 12, axis=1)[:, 40:]) > 27


def test_a_deep_rig_is_published_in_8_bits_when_asked(duolux):
    with camera(silent=True) as heard:
        command = "run", SIMULATED, "--no-preview", "--duration", 1.5, "-o", "ros2:/duolux/image"
        assert "RViz" not in duolux(*command, "--ros-encoding", "rgb8")[1]
    assert {own.get("encoding") for own in heard} == {"rgb8", None}
    assert all(40 < np.mean(own["mean"]) < 200 for own in heard if "mean" in own)


def test_init_does_not_take_an_oaks_depth_for_its_mono_camera(duolux, monkeypatch):
    monkeypatch.setattr("capture.drivers.opencv.list_devices", list)
    with camera(depth=True):
        code, text = duolux("init", "-o", "oak.yaml")
    assert (code, os.path.exists("oak.yaml"), "launch lines" in " ".join(text.split())) == (1, False, True), text


@pytest.mark.parametrize("clocks", ["shared", "separate"])
def test_stamps_that_are_shifted_like_usb_cams_are_warned_of_and_the_remedy_works(duolux, tmp_path, clocks):
    (tmp_path / "rig.yaml").write_text(RIG % ("", "") + f"sync: {{clocks: {clocks}}}")
    with camera(skew_ns=18 * PERIOD_NS):
        code, text = duolux("run", "rig.yaml", "--no-restore", "--no-preview", "--record", "a.mcap", "--frames", 45)
    assert (code, "`clocks: separate`" in " ".join(text.split())) == (0, clocks == "shared"), text
    assert clocks == "shared" or len(true_numbers(recorded()[15:])) == 30


@pytest.mark.parametrize("is_in_file", [False, True])
def test_localhost_joins_beside_settings_that_name_the_interface(monkeypatch, tmp_path, is_in_file):
    general = '<General><Interfaces><NetworkInterface name="lo"/></Interfaces></General>'
    settings = f"<CycloneDDS><Domain>{general}</Domain></CycloneDDS>"
    (tmp_path / "dds.xml").write_text(settings)
    monkeypatch.setenv("CYCLONEDDS_URI", f"file://{tmp_path}/dds.xml" if is_in_file else settings)
    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
    with camera(silent=True):
        assert wait_for(lambda: "/mono/image_raw" in [own.topic for own in bus.join().publishers()], 10)


def test_a_discovery_server_is_named_as_the_cause(duolux, monkeypatch):
    monkeypatch.setenv("ROS_DISCOVERY_SERVER", "127.0.0.1:11811")
    monkeypatch.setattr("capture.drivers.ros2.bus.DISCOVERY_S", 0.1)
    text = " ".join(duolux("run", "rig.yaml", "--no-preview", "--no-restore")[1].split())
    assert ("cannot use ROS_DISCOVERY_SERVER" in text, "Zenoh" in text) == (True, False), text
