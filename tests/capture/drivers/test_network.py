"""The network driver on a loopback MJPEG stream, and its timing on links whose truth is known."""

import itertools
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import cv2
import httpx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from capture.drivers import frozen
from capture.drivers.network.camera import NetworkCamera
from capture.drivers.network.timing import Timekeeper
from capture.drivers.settings import CameraSettings
from capture.drivers.simulated import SimulatedCamera
from capture.errors import CameraError
from capture.frames import FramePair
from capture.pixels import decode
from capture.rig import Rig, Sync
from duolux.rigs.checking import delay
from tests.processes import running, wait_for
from tests.scenes import noisy

ORANGE = np.full((48, 64, 3), (220, 120, 30), np.uint8)


@pytest.fixture
def stream():
    """An MJPEG camera on loopback. Its path says how it behaves."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            if self.path == "/locked":
                return self.send_error(403)
            self.send_response(200)
            self.send_header("Content-Type", "multipart/x-mixed-replace; boundary=frame")
            self.end_headers()
            with suppress(OSError):
                for index in range(40) if self.path == "/drops" else itertools.count():
                    jpeg = cv2.imencode(".jpg", noisy(ORANGE[..., ::-1], 4, 0 if self.path == "/frozen" else index))[1]
                    head = f"--frame\r\nContent-Type: image/jpeg\r\nContent-Length: {len(jpeg)}\r\n\r\n"
                    self.wfile.write(head.encode() + jpeg.tobytes() + b"\r\n")
                    time.sleep(0.08 * (index % 4 == 0) if self.path == "/bursts" else 0.02)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        yield f"http://user:secret@127.0.0.1:{server.server_port}"
        server.shutdown()


def test_a_stream_pairs_with_another_driver_and_comes_back_after_it_drops(stream):
    color = NetworkCamera(CameraSettings(device=f"{stream}/drops"))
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
    monkeypatch.setattr(frozen, "FROZEN_S", 0.2)
    camera = NetworkCamera(CameraSettings(device=f"{stream}/frozen"))
    camera.open("free", None)
    with pytest.raises(CameraError, match="frozen"):
        wait_for(lambda: camera.poll() and False, 20)
    camera.close()


def test_a_password_reaches_no_file_message_or_page(stream, duolux, tmp_path, monkeypatch):
    monkeypatch.setattr(delay, "MOST_S", 1)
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


@pytest.mark.parametrize(
    ("url", "words"),
    [
        ("{}/locked", "user name and password"),
        ("rtsp://me:secret@127.0.0.1:9/", "refused"),
        ("nope://me:secret@a", "URL"),
    ],
)
def test_a_camera_that_cannot_be_opened_is_explained_without_its_password(stream, url, words):
    with pytest.raises(CameraError, match=words) as caught:
        NetworkCamera(CameraSettings(device=url.format(stream))).open("free", None)
    assert "secret" not in str(caught.value)
    assert caught.value.__suppress_context__


def test_bursts_with_no_times_of_their_own_are_warned_of(stream):
    (camera := NetworkCamera(CameraSettings(device=f"{stream}/bursts", pixel_format="GREY"))).open("free", None)
    assert wait_for(camera.poll, 20).data.shape == (48, 64)
    assert "pairs are false" in wait_for(lambda: getattr(camera.poll(), "message", ""), 20)
    camera.close()


def follow(delays_ms, *, drift=0.0, stamps=None):
    """Frame n is taken at n / 30 s, and comes that much later. Gives rows of a frame's number, the error of its time
    in ms, and whether there has been a warning."""
    taken = np.arange(len(delays_ms)) * 1e9 / 30
    arrivals = np.maximum.accumulate(taken + np.array(delays_ms) * 1e6) + 10**12
    keeper, rows = Timekeeper(has_times=True), []
    for number, stamp in enumerate(((taken if stamps is None else stamps(taken)) * (1 + drift)).astype(int).tolist()):
        keeper.arrived(stamp, int(arrivals[number]))
        if (time_ns := keeper.taken(stamp)[0]) is not None:
            rows.append((number, (time_ns - 10**12 - taken[number]) / 1e6, bool(keeper.warnings)))
    return np.array(rows).T


@given(st.integers(0, 999), st.floats(-1e-3, 1e-3), st.integers(1, 8), st.integers(0, 120))
def test_backlog_bursts_jitter_and_drift_leave_every_time_true(seed, drift, burst, backlog):
    numbers, random = np.arange(900), np.random.default_rng(seed)
    delays = np.maximum(-numbers % burst, backlog - numbers) * 100 / 3 + random.exponential(3, len(numbers))
    delays += 700 * (random.random(len(numbers)) < 0.003) * (numbers > backlog + 60)
    timed, errors, warned = follow(delays, drift=drift)
    assert len(timed) >= 900 - backlog - 95
    assert np.abs(errors).max() < 12
    assert not warned.any()


def test_hours_of_drift_with_spells_of_congestion_leave_every_time_true():
    numbers, random = np.arange(30 * 3600), np.random.default_rng(0)
    delays = random.exponential(4, len(numbers)) + 300 * (numbers % 9000 > 7000)
    _, errors, warned = follow(delays, drift=80e-6)
    assert (np.abs(errors).max() < 8, warned[:6900].any(), warned[-1]) == (True, False, True)


@given(st.sampled_from([-(10**12), -(10**9), -(10**8), 10**8, 10**9, 10**12]), st.integers(100, 200))
def test_a_jump_of_the_stamps_is_bridged_and_told(jump_ns, at):
    timed, errors, warned = follow([2] * 400, stamps=lambda taken: taken + jump_ns * (np.arange(400) >= at))
    assert (np.abs(errors).max() < 5, len(timed) > 330, warned[-1]) == (True, True, True)


def test_a_link_that_was_slow_from_the_start_is_told_of_once_it_clears():
    _, errors, warned = follow([150] * 200 + [2] * 100)
    assert (errors[0] > 100, abs(errors[-1]) < 5, warned[-1]) == (True, True, True)


@pytest.mark.parametrize("rate", [0.5, 0.83, 0.99, 0.996, 1.2])
def test_stamps_at_a_false_rate_are_warned_of_and_give_way_to_arrivals(rate):
    timed, errors, warned = follow([2] * 9000, stamps=lambda taken: taken * rate)
    assert timed[warned > 0][0] < timed[np.abs(errors) > 17].min(initial=0 if rate > 1 else 9000) + 240
    assert np.abs(errors[timed > 2500]).max() < 17


def test_a_camera_that_slows_down_in_the_dark_has_lost_nothing():
    def lost(numbers):
        keeper = Timekeeper(has_times=True)
        return sum(keeper.arrived(n * 10**7, n * 10**7) or keeper.taken(n * 10**7)[1] for n in numbers)

    assert lost([*range(200), *range(200, 400, 2), *range(400, 600)]) == 0
    assert lost([*range(200), *range(203, 300), *range(301, 400)]) == 4
