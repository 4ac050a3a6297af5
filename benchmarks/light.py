"""The least light that gives a colour picture."""

import logging
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np

from benchmarks.cameras import SENSORS, Scene, scenes
from benchmarks.common import table
from benchmarks.judging import has_color, method, toned
from benchmarks.stories import film, tripod

_FPS, _SECONDS, _PICTURE_DB = 30, (1, 4, 8), 20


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
    some = list(scenes(middlebury, np.s_[::2]))
    logging.disable(logging.WARNING)
    head = ["Electrons", "Seconds to a picture: median", "Slowest", *(f"dB after {seconds} s" for seconds in _SECONDS)]
    table(head, least_light(some[::step]))
