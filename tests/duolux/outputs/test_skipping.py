"""Each output keeps real time, its colours and its bit rate when frames are skipped, as other programs read it."""

import select
import shutil
import socket
import ssl
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from threading import Event as Flag
from threading import Thread
from types import SimpleNamespace

import av
import numpy as np
import pytest

from duolux.outputs.network import NetworkOutput
from duolux.outputs.pipe import PipeOutput
from duolux.outputs.targets import parse_target
from duolux.outputs.video import VideoOutput
from tests.processes import free_port, wait_for
from tests.scenes import load

KEPT = [0, 7, 8, 9, 20, 21, 45, 46, 47, 59]  # of 60 pairs at 20 a second
COLOR = (200, 40, 90)


def restored(index, rgb, fps=20):
    pair = SimpleNamespace(index=index, time_ns=5 * 10**9 + round(index * 1e9 / fps), wall=None)
    pair.mono = SimpleNamespace(exposure_us=None)
    return SimpleNamespace(pair=pair, rgb=rgb, picture=rgb, name=None)


def numbered(index):
    return restored(index, np.full((32, 48, 3), 4 * index, np.uint8))


def shown(path):
    """The stated rate, and the time and number of each picture."""
    with av.open(str(path)) as video:
        frames = [(frame.time, round(frame.to_ndarray(format="rgb24").mean() / 4)) for frame in video.decode()]
        return video.streams.video[0].guessed_rate, frames


@pytest.fixture
def piped(tmp_path, monkeypatch):
    monkeypatch.setattr("duolux.outputs.outlet._LIVE_ROOM", 100)  # the frames come all at once
    monkeypatch.setattr("duolux.outputs.outlet._GRACE_S", 60)

    def pipe(frames, *, is_y4m, fps=None):
        with monkeypatch.context() as patch, (path := tmp_path / "piped").open("wb") as file:
            patch.setattr(sys, "stdout", file)
            with closing(PipeOutput(is_y4m=is_y4m, fps=fps, live=True, stop=Flag())) as output:
                for frame in frames:
                    output.write(frame)
        return path, output.pending()

    return pipe


@pytest.mark.parametrize("fps", [None, 20])
def test_y4m_repeats_a_picture_until_the_next_is_due(piped, fps):
    rate, frames = shown(piped(map(numbered, KEPT), is_y4m=True, fps=fps)[0])
    wanted = [max(kept for kept in KEPT if kept <= index) for index in range(60)]
    assert (rate, [number for _, number in frames]) == (20, wanted)


@pytest.mark.parametrize("asked", [13, 30])
def test_y4m_keeps_real_time_with_cameras_that_ignore_their_rate(piped, asked):
    _, frames = shown(piped(map(numbered, range(60)), is_y4m=True, fps=asked)[0])
    assert [time for time, _ in frames] == pytest.approx([number / 20 for _, number in frames], abs=1 / 13)
    assert frames[-1][1] >= 58


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv", "mkv:-"])
def test_videos_and_piped_matroska_carry_each_frames_time(piped, tmp_path, name):
    if name == "mkv:-":
        path = piped(map(numbered, KEPT), is_y4m=False)[0]
    else:
        with closing(VideoOutput(path := tmp_path / name, live=True)) as video:
            for index in KEPT:
                video.write(numbered(index))
    assert shown(path) == (20, [(pytest.approx(index / 20, abs=0.001), index) for index in KEPT])


@pytest.mark.parametrize("size", [(480, 640), (720, 1280)])
@pytest.mark.parametrize(
    "command",
    [
        "ffmpeg -v error -i - -frames:v 1 00000001.png",
        "mpv --no-config --really-quiet --sws-allow-zimg=no --frames=1 --vo=image --vo-image-format=png -",
        "gst-launch-1.0 -q fdsrc ! matroskademux ! videoconvert ! video/x-raw,format=RGB "
        "! pngenc snapshot=true ! filesink location=00000001.png",
    ],
    ids=lambda command: command.split()[0],
)
def test_players_show_piped_matroska_in_its_true_colours(piped, tmp_path, command, size):
    if not shutil.which(program := command.split()[0]):
        pytest.skip(f"needs the {program} program")
    frames = [restored(index, np.full((*size, 3), COLOR, np.uint8)) for index in range(2)]
    assert len(piped(frames, is_y4m=True)[1]) == (size[0] > 576)  # the notice that Y4M will be guessed wrongly
    data = piped(frames, is_y4m=False)[0].read_bytes()
    subprocess.run(command.split(), input=data, cwd=tmp_path, check=True, timeout=60)
    picture = load(tmp_path / "00000001.png")
    assert picture[100, 100] * (255 / np.iinfo(picture.dtype).max) == pytest.approx(COLOR, abs=3)


def send(url, frames, fps=None):
    with closing(NetworkOutput(parse_target(url), fps=fps, live=False, stop=Flag())) as output:
        for frame in frames:
            output.write(frame)


@pytest.mark.parametrize("fps", [10, 60])
def test_noise_fills_the_networks_cap_at_any_rate_in_datagrams_that_fit_ethernet(fps):
    random, sizes = np.random.default_rng(0), []
    frames = (restored(index, random.integers(0, 256, (240, 320, 3), np.uint8), fps) for index in range(3 * fps))
    with socket.socket(type=socket.SOCK_DGRAM) as receiver, ThreadPoolExecutor() as pool:
        receiver.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**22)
        receiver.bind(("127.0.0.1", 0))
        receiver.settimeout(0.1)
        sending = pool.submit(send, f"udp://127.0.0.1:{receiver.getsockname()[1]}", frames)
        while not sending.done():
            with suppress(TimeoutError):
                while True:
                    sizes.append(len(receiver.recv(2**16)))
    assert (8 * sum(sizes) / 3, max(sizes)) == (pytest.approx(2e6, rel=0.25), 1316)


def end_tls(front, port, folder):
    """Passes one connection on to that port, as a proxy before an RTMP server does."""
    (context := ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)).load_cert_chain(folder / "cert", folder / "key")
    with (
        suppress(OSError),
        context.wrap_socket(front.accept()[0], server_side=True) as outer,
        wait_for(lambda: connection(port), 60) as inner,
    ):
        while ready := select.select([outer, inner], [], [], 60)[0]:
            if not (data := ready[0].recv(2**16)):
                return
            (inner if ready[0] is outer else outer).sendall(data)


def connection(port):
    with suppress(ConnectionRefusedError):
        return socket.create_connection(("127.0.0.1", port))


@pytest.mark.skipif(not (shutil.which("ffmpeg") and shutil.which("openssl")), reason="needs ffmpeg and openssl")
def test_rtmps_carries_real_time_and_a_silent_sound_track(tmp_path, monkeypatch):
    certify = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key -out cert"
    certify += " -subj /CN=127.0.0.1 -addext subjectAltName=IP:127.0.0.1"
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "cert"))
    subprocess.run(certify.split(), cwd=tmp_path, check=True, capture_output=True)
    command = f"ffmpeg -v quiet -nostdin -listen 1 -i rtmp://127.0.0.1:{(port := free_port())}/live/key -c copy a.flv"
    with socket.create_server(("127.0.0.1", 0)) as front, subprocess.Popen(command.split(), cwd=tmp_path) as server:
        try:
            Thread(target=end_tls, args=[front, port, tmp_path], daemon=True).start()
            send(f"rtmps://127.0.0.1:{front.getsockname()[1]}/live/key", map(numbered, KEPT), 20)
            server.wait(20)
        finally:
            server.kill()
    with av.open(str(tmp_path / "a.flv")) as video:
        sound = np.hstack([frame.to_ndarray() for frame in video.decode(audio=0)])
    with av.open(str(tmp_path / "a.flv")) as video:
        times = np.array([frame.time for frame in video.decode(video=0)])
    assert (sound.shape[1] / 44_100, sound.any()) == (pytest.approx(3, abs=0.15), False)
    assert times - times[0] == pytest.approx(np.array(KEPT) / 20, abs=0.002)
