"""What other programs get: the rate and latency of each live output at a real client, and the rate of `duolux.open`."""

import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import closing, suppress
from itertools import islice
from pathlib import Path

import cv2
import numpy as np

import duolux
from benchmarks.common import table
from benchmarks.runs import finish, producer_rig, run, start

WIDTH, HEIGHT, FPS, MARKS, SECONDS = 640, 480, 30, 16, 12
_PORT = 8792
_QUICK = ("-fflags", "nobuffer", "-flags", "low_delay", "-analyzeduration", "1000000", "-threads", "1")
_AS_GREY = ("-fps_mode", "passthrough", "-threads", "1", "-f", "rawvideo", "-pix_fmt", "gray", "-")
_RECEIVERS = {"udp": ("",), "rtmp": ("/live/a", "-listen", "1"), "rtsp": ("/a", "-rtsp_flags", "listen")}


def mark_frames(folder: Path) -> None:
    """The producer plays frame n at n periods of the clock, so a bright block's place tells when it was exposed."""
    for role in ("mono", "color"):
        frames = np.resize(np.fromfile(folder / f"{role}.raw", "<u2"), (MARKS, HEIGHT, WIDTH))
        for number, frame in enumerate(frames):
            frame[:32] = 0
            frame[:32, number * WIDTH // MARKS : (number + 1) * WIDTH // MARKS] = 30_000
        frames.tofile(folder / f"{role}.raw")


def measured(pictures: Iterator[np.ndarray]) -> list[float]:
    """Frames a second, and the mean and 95th percentile of the ms from mid-exposure. The first seconds are left out."""
    seen = [
        (time.perf_counter(), picture[8:24].reshape(16, MARKS, -1).mean(axis=(0, 2)).argmax()) for picture in pictures
    ]
    times, marks = np.array(seen[3 * FPS :]).T
    latencies_ms = 1000 * ((times - marks / FPS) % (MARKS / FPS)) - 5
    return [(len(times) - 1) / np.ptp(times), latencies_ms.mean(), np.percentile(latencies_ms, 95)]


def from_ffmpeg(*source: str, stdin: object = subprocess.DEVNULL) -> Iterator[np.ndarray]:
    command = ["ffmpeg", "-v", "quiet", *source, *_AS_GREY]
    with subprocess.Popen(command, stdin=stdin, stdout=subprocess.PIPE) as client:  # type: ignore[call-overload]
        try:
            for _ in range((SECONDS - 3) * FPS):
                yield np.frombuffer(client.stdout.read(WIDTH * HEIGHT), np.uint8).reshape(HEIGHT, WIDTH)
        finally:
            client.kill()


def from_opencv(port: int) -> Iterator[np.ndarray]:
    while True:
        with suppress(ConnectionRefusedError), socket.create_connection(("127.0.0.1", port)):
            break
        time.sleep(0.2)
    capture = cv2.VideoCapture(f"http://127.0.0.1:{port}/api/stream.mjpg")
    yield from (capture.read()[1] for _ in range((SECONDS - 3) * FPS))


def outputs(folder: Path) -> Iterator[list[object]]:
    command = [sys.executable, "-m", "duolux", "run", "rig.yaml", "--no-preview", "-o", "-"]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as piping:
        yield ["`-o -`, ffmpeg", *measured(from_ffmpeg("-i", "-", stdin=piping.stdout))]
    for scheme, (path, *listen) in _RECEIVERS.items():
        url = f"{scheme}://127.0.0.1:{_PORT}{path}"
        process = start(folder, "run", "rig.yaml", "--no-preview", "-o", url)
        yield [f"`{scheme}://`, ffmpeg", *measured(from_ffmpeg(*_QUICK, *listen, "-i", url))]
        process.terminate()
        finish(folder, process)
    process = start(folder, "run", "rig.yaml", "--port", _PORT, "--duration", SECONDS + 3)
    yield ["MJPEG, OpenCV", *measured(from_opencv(_PORT))]
    finish(folder, process)
    with duolux.open(folder / "rig.yaml") as stream:
        yield ["`duolux.open`", *measured(frame.rgb for frame in islice(stream, SECONDS * FPS))]


def demo_stream(folder: Path) -> Iterator[list[object]]:
    for is_watched in (False, True):
        process, times = start(folder, "demo", "-o", "demo.mp4", "--port", _PORT, "--duration", SECONDS + 3), []
        if is_watched:
            times = [time.perf_counter() for _ in from_opencv(_PORT)][FPS:]
        report = finish(folder, process)
        rate = (len(times) - 1) / np.ptp(times) if times else ""
        yield ["With OpenCV reading" if is_watched else "Alone", rate, f"{report['skipped']} of {report['pairs']}"]


def api_rates(folder: Path) -> Iterator[list[object]]:
    run(folder, "run", "rig.yaml", "--no-preview", "--no-restore", "--record", "a.mcap", "--duration", SECONDS)
    for verb, name in (("run", "rig.yaml"), ("replay", "a.mcap")):
        rates = []
        for _ in range(7):
            report = run(folder, verb, name, "--no-preview", "--preset", "live", "--frames", 8 * FPS)
            with closing(duolux.open(folder / name, preset="live")) as stream:
                for frame in islice(stream, 8 * FPS):
                    _ = frame.rgb, frame.mono, frame.color, frame.confidence
            rates.append((report["fps"], stream.report["fps"]))
        command, api = np.median(rates, axis=0)
        yield [name, command, api, f"{api / command:.2f}"]


def main() -> None:
    with producer_rig(WIDTH, HEIGHT, fps=FPS) as folder:
        table(["Frames a second", "Command", "`duolux.open`, using every array", "Ratio"], api_rates(folder))
        table(["The demo", "Frames a second at the client", "Skipped"], demo_stream(folder))
        mark_frames(folder)
        table(["Client", "Frames a second", "Latency, ms: mean", "95th percentile"], outputs(folder))
