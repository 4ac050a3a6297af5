"""How many times the light one colour camera, with the same denoising, needs to look as good as duolux."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.alone import Alone
from benchmarks.cameras import SENSORS, Shot, scenes
from benchmarks.common import table
from benchmarks.judging import method, score
from benchmarks.rigs import CLIPS, HELD_OUT, PRESETS, STILLS

_STEP = 2.5  # between the amounts of light that are tried
_MOST_STEPS = 5


def factors(groups: list[list[Shot]], white: float) -> Iterator[str]:
    sensors = SENSORS["usual"]
    wanted = [np.mean([score(method(preset, shots[0]), shots) for shots in groups]) for preset in PRESETS]
    reached: list[float] = []
    while len(reached) <= _MOST_STEPS and max(reached, default=0) < max(wanted):
        more = white * _STEP ** len(reached)
        reached.append(float(np.mean([score(Alone(sensors, more), shots) for shots in groups])))
    for decibels in wanted:
        bound = "over " if decibels > reached[-1] else "under " if decibels < reached[0] else ""
        yield f"{bound}{_STEP ** np.interp(decibels, reached, range(len(reached))):.1f}"


def main(middlebury: Path, step: int) -> None:
    held_out, sensors = list(scenes(middlebury, HELD_OUT)), SENSORS["usual"]
    suites = [(f"Stills: {name}", STILLS[name], step) for name in ("dusk", "night")]
    suites += [(f"Video: {name}", CLIPS[name], 5 * step) for name in ("night, panning", "starlight")]
    rows = (
        [name, white, *factors([film(scene, sensors, white) for scene in held_out[::every]], white)]
        for name, (white, film), every in suites
    )
    table(["Times the light", "Electrons", *PRESETS], rows)
