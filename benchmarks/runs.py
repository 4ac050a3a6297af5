"""Runs duolux as users do, on the GenTL producer of the tests."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path

import cv2
import numpy as np
import psutil
from skimage.data import stereo_motorcycle

from benchmarks.cases import to_linear

_RIG = """\
mono: {{driver: genicam, producer: test.cti, serial: "001", pixel_format: {mono}, width: {width}, height: {height}}}
color: {{driver: genicam, producer: test.cti, serial: "002", pixel_format: {color}, width: {width}, height: {height}}}
sync: {{trigger: hardware, leader: mono, fps: {fps}}}
"""


@contextmanager
def producer_rig(
    width: int, height: int, mono: str = "Mono12p", color: str = "BayerRG8", fps: int = 30
) -> Iterator[Path]:
    """A folder with rig.yaml, whose cameras play a dim, noisy scene."""
    nodes, random = import_module("tests.gentl.nodes"), np.random.default_rng(0)
    left, right = (to_linear(cv2.resize(view, (width, height))) for view in stereo_motorcycle()[:2])
    mosaic = right[..., 1].copy()
    mosaic[::2, ::2], mosaic[1::2, 1::2] = right[::2, ::2, 0], right[1::2, 1::2, 2]
    with tempfile.TemporaryDirectory() as name:
        os.environ["DUOLUX_TEST_FOOTAGE"], folder = name, Path(name)
        nodes.build(folder)
        nodes.describe(folder)
        for role, electrons in (("mono", 1500 * left.mean(axis=2)), ("color", 500 * mosaic)):
            (20 * random.poisson(electrons, (8, height, width))).astype("<u2").tofile(folder / f"{role}.raw")
        (folder / "rig.yaml").write_text(_RIG.format(mono=mono, color=color, fps=fps, width=width, height=height))
        yield folder


def start(folder: Path, *arguments: object, variables: dict[str, str] | None = None) -> psutil.Popen:
    command = [sys.executable, "-u", "-m", "duolux", *map(str, arguments), "--report", "report.json", "--overwrite"]
    return psutil.Popen(
        command, cwd=folder, env=os.environ | (variables or {}), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )


def finish(folder: Path, process: psutil.Popen) -> dict:
    """The run's report, with its peak memory and its processor time."""
    peak = 0
    while process.status() != psutil.STATUS_ZOMBIE:
        peak = max(peak, process.memory_info().rss)
        time.sleep(0.05)
    seconds = sum(process.cpu_times()[:2])
    if process.wait():
        raise SystemExit(f"This failed: {process.args}")
    return json.loads((folder / "report.json").read_text()) | {"peak_mb": peak / 1e6, "processor_s": seconds}


def run(folder: Path, *arguments: object) -> dict:
    return finish(folder, start(folder, *arguments))
