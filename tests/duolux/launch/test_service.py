"""The systemd unit's own command as a user with no home and no rights, and the watchdog."""

import configparser
import os
import shlex
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import httpx
import pytest

from capture.recording.reader import open_recording
from capture.recording.writer import RecordingWriter
from duolux.calibrating.restorer import CalibratedRestorer
from duolux.launch.watchdog import Watchdog
from duolux.recordings.recorder import Recorder
from duolux.rigs.rigfile import RecordConfig
from duolux.running.job import Job
from duolux.running.loop import Loop
from tests.processes import ROOT, SIMULATED, free_port, wait_for
from tests.scenes import panning_pair

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="systemd is Linux's")
NOBODY = 65534


@pytest.fixture
def root():
    """A folder that any user may enter."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:  # a compiler may still be saving a kernel
        os.chmod(name, 0o755)
        yield Path(name)


@pytest.fixture
def systemd(root, monkeypatch):
    """Its end of the notification socket."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as line:
        line.bind(address := str(root / "notify"))
        os.chmod(address, 0o777)
        monkeypatch.setenv("NOTIFY_SOCKET", address)
        monkeypatch.setenv("WATCHDOG_USEC", "40000")
        line.settimeout(120)
        yield line


def unit_under(root):
    """Its settings, with its paths moved under `root`, and its console to loopback."""
    text = (ROOT / "configs" / "duolux.service").read_text().replace("\\\n", "")
    moves = {"0.0.0.0": "127.0.0.2", "8765": str(free_port()), "/opt/duolux/.venv/bin/": ""}
    for old, new in (moves | {folder: f"{root}{folder}" for folder in ("/data", "/var/", "/opt/")}).items():
        text = text.replace(old, new)
    (unit := configparser.ConfigParser(strict=False, interpolation=None)).read_string(text)
    variables = dict(line.split("=")[1:] for line in text.splitlines() if line.startswith("Environment="))
    return unit["Service"], variables


@pytest.mark.skipif(not shutil.which("setpriv") or os.geteuid(), reason="needs root and setpriv, to be another user")
def test_the_unit_records_before_it_has_compiled_and_keeps_its_address(root, systemd):
    unit, variables = unit_under(root)
    data, state = Path(unit["WorkingDirectory"]), root / "var/lib" / unit["StateDirectory"]
    for folder in (data, state, root / "var/cache" / unit["CacheDirectory"]):
        folder.mkdir(parents=True)
        os.chown(folder, NOBODY, NOBODY)
    (data / "rig.yaml").write_text(SIMULATED.read_text() + "name: night\nrecord: {when: always}\n")
    # It may read this Python wherever that is installed, and write nowhere but in its three folders.
    reading = [f"--{kind}-caps=+dac_read_search" for kind in ("inh", "ambient")]
    user = ["setpriv", f"--reuid={NOBODY}", f"--regid={NOBODY}", "--clear-groups", *reading]
    words = shlex.split(unit["ExecStart"])
    variables |= {name: os.environ.get(name, "") for name in ("PATH", "PYTHONPATH", "NOTIFY_SOCKET", "WATCHDOG_USEC")}
    address, token = f"http://127.0.0.2:{words[words.index('--port') + 1]}/api/status", ""
    for _ in range(2):
        with subprocess.Popen(
            [*user, sys.executable, "-m", *words],
            cwd=data,
            env=variables | {"HOME": "/nonexistent"},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        ) as service:
            try:
                while systemd.recv(99) != b"READY=1":
                    pass
                assert [systemd.recv(99) for _ in range(10)] == [b"WATCHDOG=1"] * 10
                token = token or (state / "token").read_text().strip()
                status = httpx.get(address, params={"token": token}, trust_env=False, timeout=60).json()
                service.terminate()
                journal = service.communicate(timeout=int(unit["TimeoutStopSec"]))[0]
            finally:
                service.kill()
        assert (service.returncode, status["restored"], status["recording"]["pairs"] >= 10) == (0, 0, True), journal
        assert token not in journal + (data / "duolux.log").read_text()
    assert [open_recording(path).closed for path in data.glob("night-*.mcap")] == [True, True]


@pytest.mark.parametrize("stuck", ["cameras", "restoration", "output", "disk"])
def test_the_watchdog_is_not_fed_while_any_part_is_stuck(systemd, tmp_path, monkeypatch, stuck):
    sticks, has_stuck, frees = threading.Event(), threading.Event(), threading.Event()

    def passing(part, inner):
        def call(*arguments, **options):
            if part == stuck and sticks.is_set():
                has_stuck.set()
                frees.wait(60)
            return inner(*arguments, **options)

        return call

    def read(stop):
        for index in range(10**6):
            yield passing("cameras", lambda own: replace(pair, index=own))(index)
            if stop.wait(0.01):
                return

    def beats(ticks):
        """In that many of the loop's ticks."""
        count, end = 0, len(ticked) + ticks
        while len(ticked) < end:
            with suppress(TimeoutError):
                count += systemd.recv(99) == b"WATCHDOG=1"
        return count

    monkeypatch.setattr(RecordingWriter, "write", passing("disk", RecordingWriter.write))
    monkeypatch.setattr(CalibratedRestorer, "restore", passing("restoration", CalibratedRestorer.restore))
    pair, ticked, recorder = panning_pair(0)[0], [], Recorder(RecordConfig(), tmp_path, {}, None, pre_roll=False)
    recorder.start()
    loop = Loop(Job(SimpleNamespace(live=True, length=None, read=read), CalibratedRestorer("live"), recorder=recorder))
    loop.attach(SimpleNamespace(write=passing("output", id), close=list))
    systemd.settimeout(0.01)
    (thread := threading.Thread(target=loop.run, args=[Watchdog(loop.progress).tick, lambda: ticked.append(0)])).start()
    try:
        wait_for(lambda: beats(1))
        sticks.set()
        assert has_stuck.wait(60)
        wait_for(lambda: not beats(10), 20)  # the queues fill first
        frees.set()
        wait_for(lambda: beats(1), 20)
    finally:
        frees.set()
        loop.stop.set()
        thread.join()
