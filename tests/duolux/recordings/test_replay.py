"""`replay`, `info`, `export` and `recover`."""

import json
import subprocess
import sys
import threading
from contextlib import closing

import numpy as np
import pytest
from mcap.reader import make_reader

from capture.files.footage import open_footage
from capture.files.layout import Layout
from capture.frames import Event, FramePair
from capture.pixels import unpack
from capture.recording.reader import open_recording
from capture.recording.writer import RecordingWriter
from tests.processes import running, wait_for
from tests.scenes import load, panning_pair, psnr, random_pair

COUNT = 120
QUIET = "--preset", "live", "--no-preview"


def record(path, pairs):
    with closing(RecordingWriter(path, {}, {})) as writer:
        for pair in pairs:
            writer.write(pair)
        writer.write(Event("lost", role="mono", count=3))
    return path


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    return record(tmp_path_factory.mktemp("replay") / "a.mcap", (panning_pair(index)[0] for index in range(COUNT)))


def qualities(folder):
    return {int(path.stem): psnr(load(path), panning_pair(int(path.stem))[1]) for path in sorted(folder.glob("*.png"))}


def test_replay_is_repeatable_and_seeks_by_frame_or_time(duolux, recording, tmp_path):
    assert duolux("replay", recording, "-o", tmp_path / "a", "--start", 20, "--end", 30, *QUIET)[0] == 0
    assert duolux("replay", recording, "-o", tmp_path / "b", "--start", "1s", "--duration", 0.5, *QUIET)[0] == 0
    first = qualities(tmp_path / "a")
    assert (list(first), first) == (list(range(20, 30)), qualities(tmp_path / "b"))
    assert min(first.values()) > 33
    assert "numbered 0 to 119" in duolux("replay", recording, "--start", 500, *QUIET)[1]


def test_an_interrupted_replay_resumes(duolux, recording, tmp_path):
    arguments = "replay", recording, "-o", tmp_path / "out", *QUIET
    with running(*arguments, "--paced"):
        wait_for((tmp_path / "out" / "000030.png").exists)
    written = (tmp_path / "out" / "000030.png").stat().st_mtime_ns
    assert "Resuming" in duolux(*arguments)[1]
    assert list(qualities(tmp_path / "out")) == list(range(COUNT))
    assert (tmp_path / "out" / "000030.png").stat().st_mtime_ns == written
    assert "--overwrite" in duolux(*arguments)[1]


def test_info_and_recover_of_a_cut_file(duolux, recording, tmp_path):
    facts = json.loads(duolux("info", recording, "--json")[1])
    assert (facts["pairs"], facts["fps"], facts["duration_s"], facts["lost"]) == (COUNT, 20, 6, {"mono": 3, "color": 0})
    (cut := tmp_path / "cut.mcap").write_bytes(data := recording.read_bytes()[:520_000])
    assert "duolux recover" in duolux("info", cut)[1]
    assert duolux("recover", cut, "-o", cut, "--overwrite")[0] == 2
    assert duolux("recover", cut, "-o", tmp_path / "new.mcap")[0] == 0
    with (tmp_path / "new.mcap").open("rb") as file:
        assert make_reader(file).get_summary().statistics.channel_message_counts[1] == 10
    assert cut.read_bytes() == data


@pytest.mark.parametrize("name", ["folder", "small.mcap"])
def test_an_export_holds_the_same_counts_and_times(duolux, tmp_path, name):
    out = tmp_path / name
    assert duolux("export", record(tmp_path / "a.mcap", map(random_pair, range(4))), "-o", out)[0] == 0
    items = (
        open_recording(out).items()
        if out.suffix
        else open_footage(out / "mono", out / "color", Layout()).read(threading.Event())
    )
    for index, pair in zip(range(4), (item for item in items if isinstance(item, FramePair)), strict=True):
        for role in ("mono", "color"):
            np.testing.assert_array_equal(unpack(getattr(pair, role)), getattr(random_pair(index), role).data)
            assert getattr(pair, role).time_ns == getattr(random_pair(index), role).time_ns


def test_a_cluster_that_loses_a_worker_leaves_no_gap_and_no_seam(duolux, recording, tmp_path):
    distributed = pytest.importorskip("distributed")
    assert duolux("replay", recording, "-o", tmp_path / "alone", *QUIET)[0] == 0
    with distributed.LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address=None, scheduler_kwargs={"dashboard": False}
    ) as cluster:
        command = [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            cluster.scheduler_address,
            "--host",
            "127.0.0.1",
        ]
        command += ["--nthreads", "1", "--no-nanny", "--no-dashboard"]
        workers = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            cluster.wait_for_workers(2, timeout=120)
            with running(
                "replay", recording, "-o", tmp_path / "shared", "--scheduler", cluster.scheduler_address, *QUIET
            ) as process:
                wait_for(lambda: any(tmp_path.glob("shared/*.png")))
                workers[0].kill()
                assert len(list(tmp_path.glob("shared/*.png"))) < COUNT
                assert process.wait(300) == 0, process.stdout.read()
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    alone, shared = qualities(tmp_path / "alone"), qualities(tmp_path / "shared")
    assert list(shared) == list(alone)
    assert max(alone[index] - shared[index] for index in alone) < 0.5
