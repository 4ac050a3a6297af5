"""Quality on what real rigs deliver, beside one colour camera alone."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import cv2
import numpy as np

import duolux
from benchmarks.alone import alone
from benchmarks.cameras import SENSORS, Scene, Sensors, Shot, clip, processed, raw, scenes
from benchmarks.cases import read
from benchmarks.common import table
from benchmarks.judging import colors_kept, method, score

PRESETS = ("live", "best")

# The electrons that white gives a green pixel, where the frames are raw; and the frames.
Suite = tuple[float, Callable[[Scene, Sensors, float], list[Shot]]]
STILLS: dict[str, Suite] = {
    "processed": (0, lambda scene, sensors, _: [processed(scene, sensors)]),
    "infrared": (0, lambda scene, sensors, _: [processed(scene, replace(sensors, mismatch=0.5))]),
    "unlike-lenses": (0, lambda scene, sensors, _: [processed(scene, sensors, zoom=1.5)]),
    "day": (3000, lambda *given: [raw(*given)]),
    "mono-clipped": (1000, lambda *given: [raw(*given, overexposure=5)]),
    "dusk": (300, lambda *given: [raw(*given)]),
    "black-untold": (100, lambda *given: [raw(*given, tells_black=False)]),
    "night": (30, lambda *given: [raw(*given)]),
}
CLIPS: dict[str, Suite] = {
    "unsynchronized": (300, lambda *given: clip(*given, pan=4, shake=6)),
    "night, panning": (30, lambda *given: clip(*given, pan=4)),
    "starlight": (6, clip),
}


def cell(groups: list[list[Shot]], sensors: Sensors, white: float) -> str:
    """live / best / alone"""
    scores = [np.mean([score(method(preset, shots[0]), shots) for shots in groups]) for preset in PRESETS]
    if white and len(groups[0]) == 1:
        scores.append(np.mean([score(partial(alone, sensors, white), shots) for shots in groups]))
    return " / ".join(f"{decibels:.1f}" for decibels in scores)


def rows(suites: dict[str, Suite], middlebury: Path, step: int) -> Iterator[list[object]]:
    some = list(scenes(middlebury, np.s_[::step]))
    for name, (white, film) in suites.items():
        cells = (cell([film(scene, sensors, white) for scene in some], sensors, white) for sensors in SENSORS.values())
        yield [name, white or "", *cells]


def real_row(folder: Path) -> list[object]:
    mono, color = cv2.imread(str(folder / "mono.png"), cv2.IMREAD_GRAYSCALE), read(folder / "color.png")
    return [
        folder.name,
        *(colors_kept(duolux.restore(mono, color, preset), folder / "spots.csv") for preset in PRESETS),
    ]


def main(middlebury: Path, step: int, pairs: Path | None) -> None:
    head = ["dB: live / best / alone", "Electrons", *SENSORS]
    table(head, rows(STILLS, middlebury, step))
    table(head, rows(CLIPS, middlebury, 5 * step))
    if pairs:
        table(["% of colours kept", *PRESETS], map(real_row, sorted(pairs.iterdir())))
