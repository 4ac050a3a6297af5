"""Whether the picture holds over thousands of frames in the dark, with the black level given and estimated."""

import logging
from pathlib import Path

import cv2
import numpy as np

import duolux
from benchmarks.cameras import SENSORS, Scene, scenes
from benchmarks.common import table
from benchmarks.judging import toned
from benchmarks.stories import film, tripod
from benchmarks.takes import untold

_WHITE, _JUDGED_EVERY = 2, 50
_MARKS = (100, 250, 500, 1000, 2000)  # frames


def scores(scene: Scene) -> np.ndarray:
    """dB of every judged frame: with black given, and estimated."""
    sensors, restorers, found = SENSORS["usual"], list[duolux.Restorer](), []
    for index, (_, shot) in enumerate(film(tripod, scene, sensors, _WHITE, _MARKS[-1]), start=1):
        restorers = restorers or [duolux.Restorer("live", **own.options) for own in (shot, untold(shot, sensors))]
        results = [restorer.restore(shot.mono, shot.color) for restorer in restorers]
        if index % _JUDGED_EVERY == 0:
            found.append([cv2.PSNR(toned(result, shot.truth), shot.truth) for result in results])
    return np.transpose(found)


def main(middlebury: Path, step: int) -> None:
    logging.disable(logging.WARNING)
    takes = np.stack([scores(scene) for scene in list(scenes(middlebury, np.s_[::2]))[::step]], axis=1)
    marked = takes.mean(axis=1)[:, np.array(_MARKS) // _JUDGED_EVERY - 1]
    falls = (np.maximum.accumulate(takes, axis=2) - takes).max(axis=(1, 2))
    rows = ([name, *own, fall] for name, own, fall in zip(("given", "estimated"), marked, falls, strict=True))
    table(["dB, black level", *(f"Frame {mark}" for mark in _MARKS), "Largest fall in any scene"], rows)
