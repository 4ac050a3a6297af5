"""Real stereo video, filmed again by raw sensors: quality from dark to day, and speed while everything moves."""

import logging
from pathlib import Path

import cv2
import numpy as np

from benchmarks.cameras import SENSORS, Shot, filmed
from benchmarks.cases import read
from benchmarks.common import table
from benchmarks.judging import SETTLING_FRAMES, decibels, method
from benchmarks.speed import RAW_SIZES, timed, with_flow
from benchmarks.takes import replay
from duolux import Restorer

_SENSORS = SENSORS["usual"]


def quality(folder: Path, white: float) -> list[object]:
    shots = filmed(folder, _SENSORS, white)
    live, single = (Restorer("live", temporal=own, **shots[0].options) for own in (True, False))
    runs = [[restorer.restore(shot.mono, shot.color) for shot in shots] for restorer in (live, single)]
    runs.insert(1, [rgb for _, rgb in replay(shots)])
    scores = (np.mean(list(map(decibels, run, shots))[SETTLING_FRAMES:]) for run in runs)
    return [folder.name, white, *(f"{score:.1f}" for score in scores)]


def speed(folder: Path, size: tuple[int, int]) -> list[object]:
    """The middle of each view, enlarged to that size, at 40 electrons."""
    shots: list[Shot] = []
    for index, path in enumerate(sorted(folder.glob("left/*"))):
        views = read(path), read(folder / "right" / path.name)
        margin = max(views[0].shape[1] - len(views[0]) * size[0] // size[1], 0) // 2
        left, right = (
            cv2.resize(view[:, margin : -margin or None], size, interpolation=cv2.INTER_CUBIC) for view in views
        )
        shots.append(_SENSORS.shoot(_SENSORS.mono_light(left, 0), _SENSORS.camera_rgb(right), left, 40, index))
    live, flow = timed(method("live", shots[0]), shots)[0], timed(with_flow, shots, 8)[0]
    ratios = flow.mean() / live.mean(), np.quantile(live, 0.95) / live.mean()
    return ["x".join(map(str, size)), f"{live.mean():.0f}", f"{flow.mean():.0f}", *(f"{ratio:.1f}" for ratio in ratios)]


def main(videos: list[Path]) -> None:
    logging.disable(logging.WARNING)
    rows = (quality(folder, white) for folder in videos for white in (8, 40, 1000))
    table(["dB", "Electrons", "live", "replay", "single"], rows)
    table(
        ["ms", "live", "flow", "flow / live", "95th percentile / mean"], (speed(videos[0], size) for size in RAW_SIZES)
    )
