"""Long takes in the dark: `live` as a stream, and `best` from files, where it looks ahead."""

import logging
import tempfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import Any

import cv2
import numpy as np

import duolux
from benchmarks.cameras import SENSORS, Sensors, Shot, scenes
from benchmarks.cases import to_srgb
from benchmarks.common import table
from benchmarks.judging import has_color, toned
from benchmarks.stories import FRAMES, TAKES, Moment, film

Take = list[tuple[Moment, Shot]]
Results = Iterator[tuple[int, np.ndarray]]
_JUDGED_EVERY = 8


def live(shots: list[Shot], **options: Any) -> Results:
    """The take's second half."""
    restorer = duolux.Restorer("live", **shots[0].options, **options)
    results = ((index, restorer.restore(shot.mono, shot.color)) for index, shot in enumerate(shots))
    return (both for both in results if both[0] >= FRAMES // 2)


def replay(shots: list[Shot]) -> Results:
    with tempfile.TemporaryDirectory() as folder:
        mono, color = (Path(folder, role) for role in ("mono", "color"))
        for path in (mono, color):
            path.mkdir()
            for index, shot in enumerate(shots):
                image = getattr(shot, path.name)
                cv2.imwrite(str(path / f"{index}.png"), image[..., ::-1] if image.ndim == 3 else image)
        depth: dict[str, Any] = {"bits": 16} if shots[0].mono.dtype == np.uint16 else {}
        with duolux.open(mono, color, **shots[0].options | depth) as stream:
            yield from ((frame.index, frame.rgb) for frame in stream)


METHODS: dict[str, Callable[[list[Shot]], Results]] = {
    "live": live,
    "replay": replay,
    "single": lambda shots: live(shots, temporal=False),
}


def untold(shot: Shot, sensors: Sensors) -> Shot:
    return replace(shot, options=shot.options | {"black_level": None})


def eight_bits(shot: Shot, sensors: Sensors) -> Shot:
    mono, color = (np.rint(frame / 257).astype(np.uint8) for frame in (shot.mono, shot.color))
    return replace(shot, mono=mono, color=color)


def developed(shot: Shot, sensors: Sensors) -> Shot:
    """8-bit sRGB from each camera's own processor, with automatic exposure. It clips the noise below black."""
    black = sensors.black / sensors.top * 65535
    rgb = (cv2.cvtColor(shot.color, cv2.COLOR_BayerRGGB2RGB) - np.float32(black)) * np.array(sensors.balance, "f4")
    lights = shot.mono - np.float32(black), cv2.transform(rgb, np.array(sensors.matrix))
    mono, color = (to_srgb(light * np.float32(0.15 / light.mean())) for light in lights)
    return replace(shot, mono=mono, color=color, options={})


VARIANTS: dict[str, tuple[str, Callable[[Shot, Sensors], Shot]]] = {  # the sensors, and what becomes of their frames
    "usual": ("usual", lambda shot, _: shot),
    "noisy": ("noisy, warm lamp", lambda shot, _: shot),
    "quiet": ("quiet, cool lamp", lambda shot, _: shot),
    "black-untold": ("usual", untold),
    "8-bit-raw": ("usual", eight_bits),
    "8-bit-srgb": ("usual", developed),
}


def judged(results: Results, take: Take) -> tuple[float, float, float]:
    """dB; dB where something changes, or nan; and the percentage of frames that have lost their colour."""
    whole, part, grey = [], [], []
    for index, result in results:
        (moment, shot), is_due = take[index], index % _JUDGED_EVERY == 0
        shown = toned(result, shot.truth) if is_due or moment.changing else result
        if moment.changing:
            part.append(cv2.PSNR(shown[moment.changing].copy(), shot.truth[moment.changing].copy()))
        if is_due:
            whole.append(cv2.PSNR(shown, shot.truth))
            grey.append(not has_color(shown, shot.truth))
    return float(np.mean(whole)), float(np.mean(part or [np.nan])), 100 * float(np.mean(grey))


def _cell(scores: Iterable[tuple[float, float, float]]) -> str:
    whole, part, grey = (fmean(column) for column in zip(*scores, strict=True))
    return f"{whole:.1f}" + f" / {part:.1f}" * bool(part > 0) + f", {grey:.0f}% grey" * bool(grey)


def main(middlebury: Path, step: int, takes: list[str], methods: list[str], variants: list[str]) -> None:
    logging.disable(logging.WARNING)
    for variant in variants:
        name, spoil = VARIANTS[variant]

        def row(take: str, sensors: Sensors = SENSORS[name], spoil: Callable = spoil) -> list[object]:
            (story, white), scores = TAKES[take], []
            for scene in scenes(middlebury, np.s_[::step]):
                frames = list(film(story, scene, sensors, white))
                shots = [spoil(shot, sensors) for _, shot in frames]
                scores.append([judged(METHODS[method](shots), frames) for method in methods])
            return [take, white, *map(_cell, zip(*scores, strict=True))]

        table([f"dB, {variant}", "Electrons", *methods], map(row, takes or TAKES))
