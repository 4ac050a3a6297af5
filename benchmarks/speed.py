"""Time on a panning stream, beside the baselines and a plain copy of the same frames."""

import cProfile
import os
import pstats
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import cycle, islice
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import psutil

from benchmarks.baselines import flow
from benchmarks.cameras import SENSORS, Shot
from benchmarks.cases import PAPER_NOISE, Case, paper_pair, read, shrink, to_srgb
from benchmarks.common import median_ms, table
from benchmarks.judging import SETTLING_FRAMES, Method, decibels, method
from duolux import Restorer
from pipeline.tuning import TUNINGS

RAW_SIZES = ((720, 540), (1440, 1080), (2448, 2048))
ENCODED = {  # the mono size, how much smaller the colour frame is, and its noise
    "660x555": ((660, 555), 1, PAPER_NOISE),
    "1440x1080, colour halved": ((1440, 1080), 2, PAPER_NOISE),
    "2448x2048, colour halved": ((2448, 2048), 2, PAPER_NOISE),
    "660x555, no noise": ((660, 555), 1, 0),
}
SCENES = {"Still": (0, 0), "Panning": (2, 0), "Something crosses": (0, 4)}  # the speeds in `fresh_clip`
FRAMES, _PAN = 64, 6  # frames that are timed; frames of the pan, which plays forth and back
_SENSORS = SENSORS["usual"]
_TO_SRGB = to_srgb(np.arange(256) / 255)
STAGES = {  # the calls that `Stream.restore` makes for each
    "Linearize": [("stream", "_linearize")],
    "Accumulate": [("stream", "_accumulate")],
    "Meter and denoise": [("rig", "observe"), ("denoise", "denoise")],
    "Match": [("registration", "match")],
    "Scribble": [("scribble", "scribble")],
    "Fuse": [("stream", "_fuse")],
    "Estimate": [("rig", "learn")],
    "Render": [("compose", "render")],
}


def _pan(planes: list[np.ndarray], size: tuple[int, int]) -> Iterator[list[np.ndarray]]:
    wide = [cv2.resize(plane, (size[0] + 2 * _PAN, size[1]), interpolation=cv2.INTER_CUBIC) for plane in planes]
    return ([plane[:, 2 * index : 2 * index + size[0]].copy() for plane in wide] for index in range(_PAN))


def raw_clip(views: list[np.ndarray], size: tuple[int, int]) -> list[Shot]:
    """Two cameras of one size at dusk."""
    planes = [_SENSORS.mono_light(views[0], 0), _SENSORS.camera_rgb(views[1]), views[0]]
    return [
        _SENSORS.shoot(mono, color, truth, 300, index) for index, (mono, color, truth) in enumerate(_pan(planes, size))
    ]


def fresh_clip(views: list[np.ndarray], size: tuple[int, int], pan: int, mover: int) -> list[Shot]:
    """At dusk, with new noise in every frame. The rig and a square in front go so many pixels in each."""
    count, side, shots = SETTLING_FRAMES + FRAMES, size[1] // 5, []
    lights = _SENSORS.mono_light(views[0], 0), _SENSORS.camera_rgb(views[1])
    wide = [cv2.resize(light, (size[0] + pan * count, size[1]), interpolation=cv2.INTER_CUBIC) for light in lights]
    for index in range(count):
        mono, color = (light[:, pan * index : pan * index + size[0]].copy() for light in wide)
        for frame, light, left in zip((mono, color), wide, (side, 3 * side // 4), strict=True) if mover else ():
            frame[2 * side : 3 * side, left + mover * index :][:, :side] = light[:side, :side]
        shots.append(_SENSORS.shoot(mono, color, views[0], 300, index))
    return shots


def encoded_clip(views: list[np.ndarray], size: tuple[int, int], factor: int, noise: float) -> list[Shot]:
    return [
        Shot(*paper_pair(left, shrink(right, factor), np.random.default_rng(index), noise, noise), left)
        for index, (left, right) in enumerate(_pan(views, size))
    ]


def with_flow(shot: Shot) -> np.ndarray:
    """Raw frames first get the plainest development."""
    frames = [shot.mono, shot.color]
    if shot.options:
        black, matrix = _SENSORS.black * 65535 / _SENSORS.top, np.multiply(_SENSORS.matrix, _SENSORS.balance)
        rgb = cv2.transform(
            cv2.cvtColor(shot.color, cv2.COLOR_BayerRGGB2RGB), np.c_[matrix, -black * matrix.sum(axis=1)]
        )
        light = cv2.subtract(shot.mono, round(black)), rgb
        frames = [cv2.LUT(cv2.convertScaleAbs(own, alpha=51 / own[::8, ::8].mean()), _TO_SRGB) for own in light]
    return flow(Case("", frames[0], frames[1], shot.truth, 48))


def _played(shots: list[Shot], frames: int) -> Iterator[Shot]:
    return islice(cycle(shots + shots[-2:0:-1]), SETTLING_FRAMES + frames)


def timed(restore: Method, shots: list[Shot], frames: int = FRAMES) -> tuple[np.ndarray, float]:
    """Each settled frame's ms, and the last one's dB."""
    times = []
    for shot in _played(shots, frames):
        begun, result = time.perf_counter(), restore(shot)
        times.append(1000 * (time.perf_counter() - begun))
    return np.array(times[SETTLING_FRAMES:]), decibels(result, shot)


def race(shots: list[Shot]) -> tuple[list[object], float]:
    """A row, and live's mean ms."""
    runs = (
        timed(with_flow, shots, 12),
        timed(method("live", shots[0]), shots),
        timed(method("best", shots[0]), shots, 32),
    )
    (theirs, live, best), times = (run[0].mean() for run in runs), runs[1][0]
    cells = [f"{times.mean():.0f} ms, {score:.1f} dB" for times, score in runs]
    return [*cells, *(f"{ratio:.1f}" for ratio in (theirs / live, best / live, times.max() / np.median(times)))], live


def live_ms(shots: list[Shot]) -> float:
    return float(timed(method("live", shots[0]), shots)[0].mean())


def processor_ms(shots: list[Shot]) -> float:
    restore = method("live", shots[0])
    for index, shot in enumerate(shots):
        if index == SETTLING_FRAMES:
            begun = time.process_time()
        restore(shot)
    return 1000 * (time.process_time() - begun) / FRAMES


def scene_costs(views: list[np.ndarray], size: tuple[int, int]) -> list[str]:
    """Runs in a process with one thread, since a helper that watches for work counts as busy."""
    return [f"{processor_ms(fresh_clip(views, size, *speeds)):.1f}" for speeds in SCENES.values()]


def beside_a_busy_program(shots: list[Shot]) -> float:
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as rival:
        try:
            return live_ms(shots)
        finally:
            rival.kill()


def with_color_halved(shots: list[Shot]) -> str:
    restorer = Restorer(**shots[0].options)
    restorer.color_scale = 0.5
    times, score = timed(lambda shot: restorer.restore(shot.mono, shot.color), shots)
    return f"{times.mean():.0f} ms, {score:.1f} dB"


def stage_cycles(shots: list[Shot]) -> dict[str, float]:
    """Processor cycles for each mono pixel, at the clock's nominal rate. Runs in a process with one thread."""
    restore, profile = method("live", shots[0]), cProfile.Profile()
    for index, shot in enumerate(_played(shots, FRAMES)):
        rgb = profile.runcall(restore, shot) if index >= SETTLING_FRAMES else restore(shot)
    spent = {(Path(file).stem, name): row[3] for (file, _, name), row in vars(pstats.Stats(profile))["stats"].items()}
    seconds = {stage: sum(spent.get(call, 0) for call in calls) / FRAMES for stage, calls in STAGES.items()}
    sources = shots[0].mono, shots[0].color, rgb
    targets = [source.copy() for source in sources]
    copy_s = median_ms(lambda: list(map(np.copyto, targets, sources))) / 1000
    seconds |= {"All": sum(seconds.values()), "A plain copy of the inputs and the output": copy_s}
    return {stage: spent * psutil.cpu_freq().current * 1e6 / shots[0].mono.size for stage, spent in seconds.items()}


def peak_mb(preset: str, shots: list[Shot]) -> int:
    """On Linux."""
    for _ in map(method(preset, shots[0]), shots * 10):
        pass
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) // 1000


def in_a_fresh_process(work: Callable, *arguments: object, threads: int | None = None) -> Any:
    before = os.environ.copy()
    os.environ |= {"NUMBA_NUM_THREADS": str(threads)} if threads else {}
    try:
        with ProcessPoolExecutor(1, get_context("spawn")) as process:
            return process.submit(work, *arguments).result()
    finally:
        os.environ.clear()
        os.environ |= before


def main(middlebury: Path) -> None:
    views = [read(middlebury / "Art" / f"{view}.png") for view in ("view1", "view2")]
    clips = {f"{size[0]}x{size[1]}": raw_clip(views, size) for size in RAW_SIZES}
    head = ["flow", "live", "best", "flow / live", "best / live", "Slowest / median"]
    rows = []
    for name, shots in clips.items():
        row, idle_ms = race(shots)
        rows.append([name, *row, f"{beside_a_busy_program(shots) / idle_ms:.1f}", with_color_halved(shots)])
    table(["Raw", *head, "Busy / idle", "live, colour halved"], rows)
    costs = (in_a_fresh_process(scene_costs, views, size, threads=1) for size in RAW_SIZES)
    table(["Processor ms", *SCENES], ([name, *own] for name, own in zip(clips, costs, strict=True)))
    columns = list(map(partial(in_a_fresh_process, stage_cycles, threads=1), clips.values()))
    table(["Cycles a pixel", *clips], ([stage, *(f"{own[stage]:.1f}" for own in columns)] for stage in columns[0]))
    table(["Encoded", *head], ([name, *race(encoded_clip(views, *how))[0]] for name, how in ENCODED.items()))
    peaks = ([preset, in_a_fresh_process(peak_mb, preset, clips["2448x2048"][:2])] for preset in TUNINGS)
    table(["2448x2048, raw", "Peak MB"], peaks)
