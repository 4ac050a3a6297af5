"""The cost of recording, what a kill loses, and the memory of a long replay."""

import random
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.common import table
from benchmarks.runs import producer_rig, run, start
from capture.frames import ROLES, FramePair
from capture.pixels import unpack
from capture.recording.reader import open_recording

KILLS = 30
CAPTURE = "run", "rig.yaml", "--no-restore", "--no-preview"


def write_cost(folder: Path) -> Iterator[list]:
    for name, flags in (("capture alone", ()), ("recording", ("--record", "a.mcap"))):
        report = run(folder, *CAPTURE, "--duration", 60, *flags)
        share = f"{report['processor_s'] / report['elapsed_s']:.0%}"
        yield [name, report["pairs"], report.get("recorded", ""), sum(report["lost"].values()), share]


def kills(folder: Path) -> list[list]:
    """Every recovered frame must be one that the producer played, and none may be missing between them."""
    played = {
        role: np.fromfile(folder / f"{role}.raw", "<u2").reshape(8, 480, 640) >> (4 if role == "mono" else 8)
        for role in ROLES
    }
    moments, path, ages_ms, faults = random.Random(0), folder / "killed.mcap", [], 0
    for _ in range(KILLS):
        process = start(folder, *CAPTURE, "--record", path)
        while not path.exists():
            time.sleep(0.01)
        time.sleep(moments.uniform(0.3, 2.5))
        process.kill()
        killed_ns = time.monotonic_ns()
        process.wait()
        pairs = [item for item in open_recording(path).items() if isinstance(item, FramePair)]
        ages_ms.append((killed_ns - pairs[-1].time_ns) / 1e6)
        faults += pairs[-1].mono.frame_id - pairs[0].mono.frame_id + 1 - len(pairs)
        for pair in pairs:
            faults += not all((played[role] == unpack(getattr(pair, role))).all(axis=(1, 2)).any() for role in ROLES)
        path.unlink()
    return [["pairs missing or changed", faults], ["age of the last recovered pair, at most", f"{max(ages_ms):.0f} ms"]]


def replay_memory(folder: Path) -> Iterator[list]:
    for pairs in (100, 1000):
        run(folder, *CAPTURE, "--record", "a.mcap", "--frames", pairs)
        yield [pairs, run(folder, "replay", "a.mcap", "--preset", "live", "-o", "a.mp4", "--no-preview")["peak_mb"]]


def main() -> None:
    with producer_rig(1440, 1080, "Mono8") as folder:
        table(["60 s at 1440x1080", "Pairs", "Recorded", "Lost", "Of one core"], write_cost(folder))
    with producer_rig(640, 480) as folder:
        table([f"{KILLS} kills", ""], kills(folder))
        table(["Pairs replayed", "Peak MB"], replay_memory(folder))
