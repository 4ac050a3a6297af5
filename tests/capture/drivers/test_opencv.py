"""The OpenCV driver through the real VideoCapture, on video files and a loopback stream."""

import itertools
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import av
import cv2
import httpx
import numpy as np
import pytest

from capture.drivers import opencv
from capture.drivers.opencv import OpenCVCamera
from capture.drivers.settings import CameraSettings
from capture.drivers.simulated import SimulatedCamera
from capture.errors import CameraError
from capture.frames import Frame, FramePair
from capture.pixels import decode
from capture.rig import Rig, Sync
from duolux.outputs.video import VideoOutput
from tests.processes import running, wait_for
from tests.scenes import noisy

ORANGE = np.full((48, 64, 3), (220, 120, 30), np.uint8)


@pytest.fixture
def stream():
    """An MJPEG camera on loopback. Its path says how it behaves."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Type", "multipart/x-mixed-replace; boundary=frame")
            self.end_headers()
            with suppress(OSError):
                for index in range(40) if self.path == "/drops" else itertools.count():
                    jpeg = cv2.imencode(".jpg", noisy(ORANGE[..., ::-1], 4, 0 if self.path == "/frozen" else index))[1]
                    head = f"--frame\r\nContent-Type: image/jpeg\r\nContent-Length: {len(jpeg)}\r\n\r\n"
                    self.wfile.write(head.encode() + jpeg.tobytes() + b"\r\n")
                    time.sleep(0.02)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://user:secret@127.0.0.1:{server.server_port}"
        server.shutdown()


def test_a_video_file_plays_whole_and_refused_settings_are_named(tmp_path):
    video = VideoOutput(tmp_path / "clip.mkv")
    for index in range(5):
        video.add(ORANGE + index, index * 20_000_000)
    video.close()
    camera = OpenCVCamera(
        CameraSettings(device=str(tmp_path / "clip.mkv"), width=320, pixel_format="YUYV", exposure_us=900)
    )
    warnings, frames = " ".join(camera.open("software", None)), []
    with pytest.raises(EOFError):
        frames.extend(iter(camera.poll, 0))
    camera.close()
    assert [decode(frame)[0, 0].tolist() for frame in frames] == [[220 + n, 120 + n, 30 + n] for n in range(5)]
    assert np.diff([frame.time_ns for frame in frames]).tolist() == [20_000_000] * 4
    for words in ("no trigger", "chose width = 64", "chose pixel_format", "exposure cannot be set"):
        assert words in warnings


@pytest.mark.parametrize(("name", "dtype"), [("GREY", np.uint8), ("Y16", np.uint16)])
def test_grey_formats_keep_their_depth(tmp_path, name, dtype):
    pixels = np.random.default_rng(0).integers(0, np.iinfo(dtype).max, (48, 64), dtype)
    with av.open(str(tmp_path / "grey.mkv"), "w") as container:
        layout = "gray" if name == "GREY" else "gray16le"
        track = container.add_stream("ffv1", 30, width=64, height=48, pix_fmt=layout)
        container.mux([*track.encode(av.VideoFrame.from_ndarray(pixels, layout)), *track.encode()])
    camera = OpenCVCamera(CameraSettings(device=str(tmp_path / "grey.mkv"), pixel_format=name))
    camera.open("free", None)
    np.testing.assert_array_equal(decode(camera.poll()), pixels)
    camera.close()


def test_a_stream_pairs_with_another_driver_and_comes_back_after_it_drops(stream):
    color = OpenCVCamera(CameraSettings(device=f"{stream}/drops"))
    rig, stop, pairs, news = (
        Rig(SimulatedCamera("mono", CameraSettings()), color, Sync(fps=25)),
        threading.Event(),
        [],
        [],
    )
    deadline = time.monotonic() + 30
    for item in rig.read(stop):
        pairs.append(item) if isinstance(item, FramePair) else news.append(item.message)
        if (pairs and rig.feeds["color"].reconnects) or time.monotonic() > deadline:
            stop.set()
    assert decode(pairs[0].color).mean(axis=(0, 1)) == pytest.approx((220, 120, 30), abs=4)
    assert "is back" in " ".join(news)
    assert "secret" not in " ".join(news)


def test_a_frozen_camera_is_noticed(stream, monkeypatch):
    monkeypatch.setattr(opencv, "_FROZEN_S", 0.2)
    camera = OpenCVCamera(CameraSettings(device=f"{stream}/frozen"))
    camera.open("free", None)
    with pytest.raises(CameraError, match="frozen"):
        all(isinstance(camera.poll(), Frame) for _ in range(500))
    camera.close()


def test_a_missing_device_is_explained(tmp_path):
    with pytest.raises(CameraError, match="duolux devices"):
        OpenCVCamera(CameraSettings(device=str(tmp_path / "video9"))).open("free", 30)


def test_a_password_reaches_no_file_message_or_page(stream, duolux, tmp_path):
    (rig := tmp_path / "rig.yaml").write_text(
        f"mono: {{driver: simulated}}\ncolor: {{driver: opencv, device: '{stream}/drops'}}\n"
    )
    files = "--record", tmp_path / "a.mcap", "--report", tmp_path / "run.json", "--log", tmp_path / "log"
    with running("run", rig, "--no-restore", "--duration", 3, "--port", 0, *files) as process:
        address = next(line.split()[1] for line in process.stdout if line.startswith("Console:"))
        texts = [
            wait_for(
                lambda: "Reconnecting" in (page := httpx.get(f"{address}api/status", trust_env=False).text) and page
            )
        ]
        texts.append(process.stdout.read())
    texts.append(duolux("check", rig, "--report", tmp_path / "check.json")[1])
    texts.append(duolux("export", tmp_path / "a.mcap", "-o", tmp_path / "raw", "--frames", 1)[1])
    rig.write_text(f"mono: {{driver: simulated}}\ncolor: {stream}\n")
    texts.append(duolux("run", rig, "--debug")[1])
    rig.unlink()
    texts += [path.read_bytes().decode(errors="replace") for path in tmp_path.rglob("*") if path.is_file()]
    assert (sum("user:***@" in text for text in texts) >= 7, sum("secret" in text for text in texts)) == (True, 0)
