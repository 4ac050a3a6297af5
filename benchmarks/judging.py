"""Scores that forgive one global curve of brightness, and no change of hue or saturation."""

from collections.abc import Callable
from pathlib import Path

import cv2
import numpy as np

import duolux
from benchmarks.cameras import Shot
from benchmarks.cases import LUMINANCE, to_linear, to_srgb
from pipeline.sensor.curves import decode, full_scale

Method = Callable[[Shot], np.ndarray]
SETTLING_FRAMES = 8
_KNOTS = 24


def method(preset: str, example: Shot) -> Method:
    restorer = duolux.Restorer(preset, **example.options)
    return lambda shot: restorer.restore(shot.mono, shot.color)


def toned(result: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """As uint8, through the rising curve of luminance that brings it nearest to `truth`."""
    light = decode(result / np.float32(full_scale(result))).astype(np.float32)
    luminance = light @ LUMINANCE + 1e-5
    both = np.stack(
        [cv2.blur(plane, (5, 5))[::3, ::3].ravel() for plane in (luminance, to_linear(truth) @ LUMINANCE + 1e-5)]
    )
    groups = np.array_split(both[:, both[0].argsort()], _KNOTS, axis=1)
    found, wanted = np.log(np.maximum.accumulate([np.median(group, axis=1) for group in groups])).T
    return to_srgb(light * np.exp(np.interp(np.log(luminance), found, wanted - found))[..., None])


def decibels(result: np.ndarray, shot: Shot) -> float:
    truth = shot.truth[shot.judged].copy()
    return cv2.PSNR(toned(result[shot.judged], truth), truth)


def has_color(shown: np.ndarray, truth: np.ndarray) -> bool:
    """Whether its broad areas have at least half the true chroma."""
    found, wanted = (np.ptp(cv2.blur(image, (10, 10))[::5, ::5], axis=2).mean() for image in (shown, truth))
    return bool(found >= wanted / 2)


def score(restore: Method, shots: list[Shot]) -> float:
    """Of a still, or of a clip's frames once it has settled."""
    results = [(restore(shot), shot) for shot in shots]
    return float(np.mean([decibels(*both) for both in results[SETTLING_FRAMES:] or results]))


def colors_kept(result: np.ndarray, spots: Path) -> float:
    """The percentage of spots (rows of x, y, R, G, B) that have their colour, whatever their brightness."""
    x, y, *channels = np.loadtxt(spots, int, delimiter=",", skiprows=1).T
    found, wanted = (
        to_linear(cv2.GaussianBlur(result, (0, 0), max(result.shape[1] / 640, 1))[y, x]),
        to_linear(np.stack(channels, axis=1)),
    )
    found = (found * (wanted @ LUMINANCE / (found @ LUMINANCE + 1e-6))[:, None]).clip(0, 1)
    ours, theirs = (
        cv2.cvtColor(light[None].astype(np.float32), cv2.COLOR_LRGB2Lab)[0, :, 1:] for light in (found, wanted)
    )
    return 100 * float(np.mean(np.hypot(*(ours - theirs).T) < 5 + np.hypot(*theirs.T) / 4))
