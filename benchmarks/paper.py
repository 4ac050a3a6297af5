"""The paper's two ablations, and its sampling criteria from priors that are measured on the data."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.cases import PAPER_SUITES, SUITES, Case, to_linear
from benchmarks.common import mean_psnr, still, table
from pipeline.options import Options
from pipeline.paper.blocks import AMBIGUITY
from pipeline.paper.method import first_estimate, to_lab
from pipeline.paper.sampling import ALL, criteria
from pipeline.sensor.counts import Counts, Pair
from pipeline.stream import Stream
from pipeline.tuning import TUNINGS

SAMPLINGS: dict[str, dict[str, Any]] = {
    "N = T = 4, constant stride": {},
    "N = T = 4, Poisson disk": {"sampling": "poisson-disk"},
    "N = 16, T = 13": {"candidates": 16, "valid_matches": 13},
    "No sampling, T = 214": {"candidates": ALL, "valid_matches": 214},
}


def samplings(cases: list[Case]) -> Iterator[list]:
    still("paper")(cases[0])  # loads the kernels
    for name, options in SAMPLINGS.items():
        begun = time.perf_counter()
        yield [name, mean_psnr(still("paper", **options), cases), (time.perf_counter() - begun) / len(cases)]


def priors(cases: list[Case]) -> tuple[np.ndarray, np.ndarray]:
    """P(g), where g of a pixel's 256 candidates are within the JND, and P(B | g), that its colour is then right."""
    pixels, right = np.zeros(ALL + 1), np.zeros(ALL + 1)
    for case in cases:
        pair = Pair(Counts(case.mono, 255, False), Counts(case.color, 255, False))
        stream = Stream(pair, TUNINGS["live"], options := Options(direction="right", candidates=ALL))
        stream.restore(pair, options)
        frames = case.mono / np.float32(255), case.color / np.float32(255)
        _, found = first_estimate(*frames, stream.rig.tracker.warp(0, 0), 1.0, options)
        errors = np.abs(found.chroma - to_lab(to_linear(case.truth))[..., 1:]).max(axis=2)
        pixels += np.bincount(found.similar.ravel(), minlength=ALL + 1)
        right += np.bincount(found.similar[errors < AMBIGUITY], minlength=ALL + 1)
    return pixels / pixels.sum(), right / np.maximum(pixels, 1)


def main(middlebury: Path, step: int) -> None:
    clean = list(SUITES["clean"](middlebury, step))
    table(["Sampling, on clean", "dB", "s a frame"], samplings(clean))
    rows = (
        [name, *(mean_psnr(still("paper", denoise=on), SUITES[name](middlebury, step)) for on in (False, True))]
        for name in PAPER_SUITES[1:]
    )
    table(["dB", "Without RRDCT", "With"], rows)
    measured = criteria(*priors(clean), 4, 4)
    table(
        ["N = T = 4", "Probability of a valid match", "Its confidence"],
        [["Measured", *(f"{value:.4f}" for value in measured)], ["Published", "0.7920", "0.9639"]],
    )
