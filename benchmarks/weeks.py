"""Three weeks of nights on a fast clock and a small disk, with kills at random moments.

The frames are tiny and ten seconds apart, and an event's picture is a stand-in. All else is the code of `duolux run`.
"""

import os
import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Generator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from threading import Event as Flag

import numpy as np
import psutil

from benchmarks.common import table
from capture.frames import Event, FramePair, WallClock
from capture.pixels import frame_from_array
from capture.recording.reader import notes_of
from duolux.field import pictures
from duolux.field import table as events
from duolux.launch.jobs import rig_job
from duolux.rigs.rigfile import load_rig
from duolux.running.loop import Loop
from duolux.running.protocols import REST

KEEP_BYTES, NIGHT, VISIT_EVERY = 10_000_000, 3000, 100  # the last two in frames
RIG = f"""
name: pond
mono: {{driver: simulated}}
color: {{driver: simulated}}
record: {{when: change, pre_roll_s: 50, post_roll_s: 80, longest_s: 600, keep_gb: {KEEP_BYTES / 1e9}}}
"""
_STEP_NS, _DAY_NS, _DUSK_NS = 10**10, 86_400 * 10**9, 1_800_000_000 * 10**9


class FastNights:
    """It goes on from the frame that its file names, as time does while a rig restarts."""

    live, length = True, None

    def __init__(self, progress: Path, frames: int) -> None:
        self._progress, self._frames = progress, frames

    def read(self, stop: Flag) -> Generator[FramePair | Event, None, None]:
        noise, first = np.random.default_rng(os.getpid()), self._progress.stat().st_size
        with self._progress.open("ab", buffering=0) as progress:
            for index in range(first, self._frames):
                progress.write(b".")
                counts, step = noise.normal(500, 10, (96, 128)).astype(np.uint16), index % VISIT_EVERY - 50
                counts[20:30, 10 * step : 10 * step + 10] += np.uint16(300 * (0 <= step < 5))
                time_ns = index // NIGHT * _DAY_NS + index % NIGHT * _STEP_NS
                frame = frame_from_array(counts, bits=12, linear=True, time_ns=time_ns)
                yield FramePair(frame, frame, index - first, WallClock(_DUSK_NS, 0))
                yield from [Event("notice", topic=REST)] * (index % NIGHT == NIGHT - 1)
                stop.wait(0.0002)


def run_rig(folder: Path, frames: int) -> None:
    def stand_in(recording: Path, index: int, is_late: object) -> str:
        recording.with_suffix(".jpg").touch()
        return ""

    pictures.make_picture = stand_in
    job = rig_job(load_rig(folder / "rig.yaml"), folder / "rig.yaml", restore=False)
    Loop(replace(job, source=FastNights(folder / "progress", frames))).run()


def endure(folder: Path, frames: int, kills: int) -> dict[str, object]:
    """The last third of the frames runs unbroken, which shows whether memory grows."""
    (folder / "rig.yaml").write_text(RIG)
    (progress := folder / "progress").touch()
    others = {folder / name: os.urandom(99) for name in ("pond-20000101-000000.mcap", "pond-1.jpg", "notes.txt")}
    for path, data in others.items():
        path.write_bytes(data)
    most_bytes, recorded, memory = 0, set[str](), list[int]()
    for last in [*sorted(random.Random(0).sample(range(2 * frames // 3), kills)), frames + 1]:
        command, memory = [sys.executable, "-m", "benchmarks.weeks", str(folder), str(frames)], []
        with subprocess.Popen(command, cwd=Path(__file__).parents[1]) as rig:
            begun = progress.stat().st_size
            while rig.poll() is None and (done := progress.stat().st_size) <= max(last, begun):
                with suppress(OSError, psutil.Error):  # a file went while they were counted
                    paths = set(folder.glob("*.mcap")) - others.keys()
                    most_bytes = max(most_bytes, sum(path.stat().st_size for path in paths))
                    recorded |= {path.name for path in paths if path.stat().st_size > 60_000}
                    memory += [psutil.Process(rig.pid).memory_info().rss] * (begun + frames // 20 < done < frames)
                time.sleep(0.002)
            rig.kill()
    rows = events.read(folder / events.NAME)
    listed, visits = Counter(row["file"] for row in rows), Counter(row["start"][:16] for row in rows)
    return {
        "Visits": frames // VISIT_EVERY,
        "Events listed": len(rows),
        "Listed twice": len(rows) - min(len(listed), len(visits)),
        "Recorded but not listed": len(recorded - listed.keys()),
        "Without a picture": sum(not (folder / row["picture"]).exists() for row in rows),
        "Recordings left": sum(bool(notes_of(path)) for path in folder.glob("*.mcap")),
        "Most of the budget used": most_bytes / KEEP_BYTES,
        "Memory's growth in the last run, MB": (memory[-1] - memory[0]) / 1e6,
        "Other files changed": sum(not path.exists() or path.read_bytes() != data for path, data in others.items()),
    }


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        table(["21 nights, 20 kills", ""], endure(Path(folder), 21 * NIGHT, 20).items())


if __name__ == "__main__":
    run_rig(Path(sys.argv[1]), int(sys.argv[2]))
