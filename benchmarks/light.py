"""The least light that gives a colour picture, and how much more one colour camera needs to look as good."""

import logging
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import cv2
import numpy as np

from benchmarks.alone import alone
from benchmarks.cameras import SENSORS, Scene, Shot, scenes
from benchmarks.common import table
from benchmarks.judging import has_color, method, score, toned
from benchmarks.rigs import PRESETS, STILLS
from benchmarks.stories import film, tripod

_STEP = 2.5  # between the amounts of light that are tried
_MOST_STEPS = 5
_FPS, _SECONDS, _PICTURE_DB = 30, (1, 4, 8), 20


def factors(groups: list[list[Shot]], white: float) -> Iterator[str]:
    sensors = SENSORS["usual"]
    wanted = [np.mean([score(method(preset, shots[0]), shots) for shots in groups]) for preset in PRESETS]
    reached: list[float] = []
    while len(reached) <= _MOST_STEPS and max(reached, default=0) < max(wanted):
        more = white * _STEP ** len(reached)
        reached.append(float(np.mean([score(partial(alone, sensors, more), shots) for shots in groups])))
    for decibels in wanted:
        bound = "over " if decibels > reached[-1] else "under " if decibels < reached[0] else ""
        yield f"{bound}{_STEP ** np.interp(decibels, reached, range(len(reached))):.1f}"


def first_picture(scene: Scene, white: float) -> tuple[float, list[float]]:
    """On a tripod: the seconds from which the picture is and stays in colour and over 20 dB; and dB at _SECONDS."""
    restore, since, scores = None, np.inf, []
    for index, (_, shot) in enumerate(film(tripod, scene, SENSORS["usual"], white, _FPS * _SECONDS[-1]), start=1):
        restore = restore or method("live", shot)
        result = restore(shot)
        if index == 1 or index % (_FPS // 5) == 0:
            decibels = cv2.PSNR(shown := toned(result, shot.truth), shot.truth)
            since = min(since, index / _FPS) if decibels > _PICTURE_DB and has_color(shown, shot.truth) else np.inf
            scores += [decibels] * (index / _FPS in _SECONDS)
    return since, scores


def least_light(some: list[Scene]) -> Iterator[list[object]]:
    for white in (6, 2, 1, 0.5):
        seconds, scores = zip(*(first_picture(scene, white) for scene in some), strict=True)
        waits = (f"{wait:.1f}" if wait < np.inf else "never" for wait in (np.median(seconds), max(seconds)))
        yield [f"{white:g}", *waits, *(f"{decibels:.1f}" for decibels in np.mean(scores, axis=0))]


def main(middlebury: Path, step: int) -> None:
    some, sensors = list(scenes(middlebury, np.s_[::2])), SENSORS["usual"]
    logging.disable(logging.WARNING)
    head = ["Electrons", "Seconds to a picture: median", "Slowest", *(f"dB after {seconds} s" for seconds in _SECONDS)]
    table(head, least_light(some[::step]))
    suites = [(f"Stills: {name}", STILLS[name], step) for name in ("dusk", "night")]
    rows = (
        [name, white, *factors([shoot(scene, sensors, white) for scene in some[::every]], white)]
        for name, (white, shoot), every in suites
    )
    table(["Times the light", "Electrons", *PRESETS], rows)
