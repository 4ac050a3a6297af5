"""Time on a panning stream, beside the baselines and a plain copy of the same frames."""

import os
import re
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import cv2
import numba
import numpy as np

import duolux
from benchmarks.cases import PAPER_NOISE, Case, paper_pair, read, shrink
from benchmarks.common import median_ms, stream, table
from benchmarks.runs import run

SIZES = {(660, 555): (1, 32), (1440, 1080): (2, 64), (2448, 2048): (2, 112)}  # colour is this much smaller; disparity
FRAMES, SETTLING_FRAMES = 16, 4


def footage(middlebury: Path, size: tuple[int, int], noise: float = PAPER_NOISE) -> Iterator[Case]:
    (width, height), (factor, reach) = size, SIZES[size]
    views = [read(middlebury / "Art" / f"{view}.png") for view in ("view1", "view2")]
    views = [cv2.resize(view, (width + 2 * FRAMES, height), interpolation=cv2.INTER_CUBIC) for view in views]
    for index in range(FRAMES):
        left, right = (view[:, 2 * index : 2 * index + width].copy() for view in views)
        yield Case(
            "", *paper_pair(left, shrink(right, factor), np.random.default_rng(index), noise, noise), left, reach
        )


def race(cases: list[Case]) -> list[str]:
    """The methods take turns on each frame."""
    methods, runs = {name: stream(name) for name in ("flow", "live", "sgbm", "best")}, defaultdict(list)
    for case in cases:
        for name, method in methods.items():
            time.sleep(0.02)  # lets the last method's threads go idle
            begun, result = time.perf_counter(), method(case)
            runs[name].append((1000 * (time.perf_counter() - begun), cv2.PSNR(result, case.truth)))
    ms = {name: np.median([ms for ms, _ in own[SETTLING_FRAMES:]]) for name, own in runs.items()}
    cells = [
        f"{ms[name]:.0f} ms, {np.mean([db for _, db in own[SETTLING_FRAMES:]]):.1f} dB" for name, own in runs.items()
    ]
    return [*cells, f"{ms['flow'] / ms['live']:.1f}", f"{ms['best'] / ms['sgbm']:.1f}"]


def stage_times(cases: list[Case], threads: int) -> dict[str, float]:
    numba.set_num_threads(threads)
    restorer, laps, last = duolux.Restorer(), defaultdict(list), 0.0

    def lap(stage: str) -> None:
        nonlocal last
        laps[stage].append(1000 * (time.perf_counter() - last))
        last = time.perf_counter()

    for index, case in enumerate(cases):
        if index == SETTLING_FRAMES and restorer.stages:
            restorer.stages.lap = lap
        last = time.perf_counter()
        restorer.restore(case.mono, case.color)
    return {stage: float(np.median(times)) for stage, times in laps.items()}


def peak_mb(preset: str, cases: list[Case]) -> int:
    """Runs in a fresh process, on Linux."""
    for _ in map(stream(preset), cases * 3):
        pass
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) // 1000


def vector_counts(cases: list[Case]) -> list[list[object]]:
    """Runs in a fresh process with an empty cache, since Numba shows no code that it loaded."""
    list(map(stream("live"), cases))
    kernels = {
        f"{value.__module__}.{name}": value.inspect_asm(value.signatures[0])
        for module in list(sys.modules.values())
        for name, value in vars(module).items()
        if module.__name__.startswith("pipeline")
        and getattr(value, "targetoptions", {}).get("parallel")
        and value.signatures
    }
    return [[name, len(re.findall(r"%[yz]mm.*|\.4s.*|\.8h.*", code))] for name, code in sorted(kernels.items())]


def first_frame_s(folder: Path) -> float:
    begun = time.time()
    run(folder, "demo", "--frames", 1, "-o", "a.png", "--port", 0)
    return (folder / "a.png").stat().st_mtime - begun


def main(middlebury: Path) -> None:
    streams = {f"{width}x{height}": list(footage(middlebury, (width, height))) for width, height in SIZES}
    streams["660x555, no noise"] = list(footage(middlebury, (660, 555), 0))
    table(
        ["", "flow", "live", "sgbm", "best", "flow / live", "best / sgbm"],
        ([name, *race(cases)] for name, cases in streams.items()),
    )
    columns = []
    for cases in streams.values():
        alone, times = sum(stage_times(cases, 1).values()), stage_times(cases, 2)
        copy = median_ms(partial(lambda case: (case.mono.copy(), case.color.copy(), case.truth.copy()), cases[0]))
        total = sum(times.values())
        columns.append(times | {"all": total, "a copy of inputs and output": copy, "one thread / two": alone / total})
    table(["live, ms", *streams], ([stage, *(column[stage] for column in columns)] for stage in columns[0]))
    fresh = partial(ProcessPoolExecutor, 1, get_context("spawn"))
    for preset in ("live", "best"):
        with fresh() as process:
            peak = process.submit(peak_mb, preset, streams["2448x2048"][:2]).result()
            print(f"\nPeak memory of {preset} at 2448x2048: {peak} MB")
    with tempfile.TemporaryDirectory() as folder:
        print(f"The demo's first frame: {np.median([first_frame_s(Path(folder)) for _ in range(5)]):.2f} s")
        help_ms = median_ms(partial(subprocess.check_output, [sys.executable, "-m", "duolux", "--help"]))
        print(f"--help: {help_ms:.0f} ms")
        os.environ["NUMBA_CACHE_DIR"] = folder
        with fresh() as process:
            table(
                ["Kernel", "Wide vector instructions"], process.submit(vector_counts, streams["660x555"][:2]).result()
            )
