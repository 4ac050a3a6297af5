"""Twenty minutes of restoration to MP4 while each camera is unplugged ten times."""

import time

from benchmarks.common import table
from benchmarks.runs import finish, producer_rig, start
from capture.frames import ROLES

MINUTES, UNPLUGS = 20, 20


def main(steady: bool) -> None:
    with producer_rig(640, 480) as folder:
        process, memory_mb = (
            start(folder, "run", "rig.yaml", "--duration", 60 * MINUTES, "--port", 0, "-o", "a.mp4"),
            [],
        )
        for count in range(UNPLUGS):
            away_s, switch = (1, 2, 5)[count % 3], folder / f"unplug-00{1 + count % 2}"
            time.sleep(60 * MINUTES / (UNPLUGS + 1) - away_s)
            memory_mb.append(process.memory_info().rss / 1e6)
            if not steady:
                switch.touch()
            time.sleep(away_s)
            switch.unlink(missing_ok=True)
        report = finish(folder, process)
    cameras = report["cameras"]
    table(
        ["", ""],
        [
            *([key, report[key]] for key in ("pairs", "restored", "skipped", "lost", "unpaired")),
            ["reconnections", {role: cameras[role]["reconnects"] for role in ROLES}],
            [
                "frames not accounted for",
                {role: cameras[role]["frames"] - report["pairs"] - report["unpaired"][role] for role in ROLES},
            ],
            ["MB at even intervals", " ".join(f"{size:.0f}" for size in memory_mb)],
            ["Peak MB after that", report["peak_mb"]],
        ],
    )
