"""From a recording to a picture: a still beside the whole replay, a time-lapse's cost, saturation, and disparity."""

import logging
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from skimage.data import stereo_motorcycle

import duolux
from benchmarks.cameras import SENSORS, Sensors, Shot
from benchmarks.common import table
from benchmarks.compression import written
from benchmarks.judging import decibels, toned
from capture.frames import FramePair
from capture.pixels import frame_from_array
from duolux.cli import invoke
from duolux.recordings.replay import Replay

FPS = 30
_USUAL = SENSORS["usual"]


def motorcycle(white: float, count: int, sensors: Sensors = _USUAL, view: tuple = np.s_[:, :740]) -> Iterator[Shot]:
    left, right = (own[view] for own in stereo_motorcycle()[:2])
    lights = sensors.mono_light(left, 0), sensors.camera_rgb(right)
    return (sensors.shoot(*lights, left, white, index) for index in range(count))


def as_pairs(shots: list[Shot]) -> Iterator[FramePair]:
    for index, shot in enumerate(shots):
        time_ns = index * 10**9 // FPS
        mono = frame_from_array(shot.mono, linear=True, time_ns=time_ns)
        yield FramePair(mono, frame_from_array(shot.color, layout="RGGB", linear=True, time_ns=time_ns), index)


def stills(folder: Path, white: float) -> Iterator[list[object]]:
    shots = list(motorcycle(white, 520, view=np.s_[100:340, 200:520]))
    replay = Replay(path=written(folder / "a.mcap", as_pairs(shots), "none"))
    footage = replay.open()
    whole = {own.pair.index: decibels(own.rgb, shots[0]) for own in replay.frames(footage, footage.indexes)}
    for index in (60, 400):
        still = decibels(next(replay.frames(footage, range(index, index + 1))).rgb, shots[0])
        yield [white, index, whole[index], still]


def lapse_seconds(folder: Path, minutes: int) -> float:
    """Of ten frames from a recording of that length."""
    some = list(as_pairs(list(motorcycle(30, 8, view=np.s_[100:196, 200:328]))))
    times = (index * 10**9 // FPS for index in range(minutes * 60 * FPS))
    pairs = (
        FramePair(replace(pair.mono, time_ns=at), replace(pair.color, time_ns=at), 0)
        for at in times
        for pair in [some[at % 7]]
    )
    path, begun_s = written(folder / "a.mcap", pairs, "none"), time.perf_counter()
    invoke(["replay", str(path), "--every", f"{6 * minutes}s", "-o", str(folder / f"{minutes}.mp4"), "--no-preview"])
    return time.perf_counter() - begun_s


def saturation(sensors: Sensors, **options: Any) -> float:
    """Of a still with no matrix, as a share of the true one."""
    shot = next(motorcycle(1000, 1, sensors))
    given: dict[str, Any] = shot.options | {"color_matrix": None} | options
    rgb = toned(duolux.restore(shot.mono, shot.color, **given), shot.truth)
    own, true = (cv2.cvtColor(image.astype("f4") / 255, cv2.COLOR_RGB2Lab)[..., 1:] for image in (rgb, shot.truth))
    return float((own * true).sum() / (true * true).sum())


def matched(shots: list[Shot], preset: str) -> np.ndarray:
    sides = (
        [(getattr(shot, side), index * 10**9 // FPS) for index, shot in enumerate(shots)] for side in ("mono", "color")
    )
    with duolux.open(*sides, preset=preset, **shots[0].options) as stream:  # type: ignore[arg-type]
        return list(stream)[-1].disparity


def semi_global(shots: list[Shot]) -> np.ndarray:
    """OpenCV's, on the mean of those frames."""
    mono, mosaic = (
        np.mean([getattr(shot, side) for shot in shots], axis=0).astype(np.uint16) for side in ("mono", "color")
    )
    greys = mono, cv2.cvtColor(mosaic, cv2.COLOR_BayerRGGB2GRAY)
    left, right = (
        cv2.equalizeHist(cv2.normalize(own.clip(max=np.quantile(own, 0.999)), None, 0, 255, cv2.NORM_MINMAX, cv2.CV_8U))
        for own in greys
    )
    matcher = cv2.StereoSGBM_create(0, 64, 5, 200, 800, 1, uniquenessRatio=10, speckleWindowSize=100, speckleRange=2)
    found = matcher.compute(left, right) / 16
    return np.where(found < 0, np.nan, found)


def judged(disparity: np.ndarray) -> tuple[float, float]:
    """Of the pixels with a published truth: the share that is given, and the share of those within 2 pixels."""
    truth = stereo_motorcycle()[2][:, :740]
    errors = np.abs(disparity - truth)[np.isfinite(truth)]
    return float(np.isfinite(errors).mean()), float((errors[np.isfinite(errors)] <= 2).mean())


def main() -> None:
    logging.disable(logging.WARNING)
    shots = list(motorcycle(30, FPS))
    found = {name: matched(shots, name) for name in ("live", "best")}
    found |= {"OpenCV, one pair": semi_global(shots[-1:]), "OpenCV, the mean": semi_global(shots)}
    rows = ([name, *(f"{share:.1%}" for share in judged(own))] for name, own in found.items())
    table(["Disparity", "Given", "Within 2 pixels"], rows)
    rows = (
        [name, f"{saturation(own):.0%}", f"{saturation(own, color_matrix=np.eye(3)):.0%}"]
        for name, own in SENSORS.items()
    )
    table(["Saturation", "A typical matrix", "None"], rows)
    with tempfile.TemporaryDirectory() as name:
        found_stills = (row for white in (3, 30) for row in stills(Path(name), white))
        table(["Electrons", "Pair", "dB in the whole replay", "As a still"], found_stills)
        table(
            ["Minutes recorded", "Seconds for ten frames"], [[own, lapse_seconds(Path(name), own)] for own in (1, 10)]
        )
