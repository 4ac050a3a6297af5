"""What the benchmarks share."""

import time
from collections.abc import Callable, Iterable, Sequence
from statistics import median
from typing import Any

import cv2
import numpy as np

import duolux
from benchmarks.baselines import BASELINES
from benchmarks.cases import Case

Method = Callable[[Case], np.ndarray]


def still(name: str, **options: Any) -> Method:
    return BASELINES.get(name) or (lambda case: duolux.restore(case.mono, case.color, name, **options))


def stream(name: str) -> Method:
    if name in BASELINES:
        return BASELINES[name]
    restorer = duolux.Restorer(name)
    return lambda case: restorer.restore(case.mono, case.color)


def mean_psnr(method: Method, cases: Iterable[Case]) -> float:
    return float(np.mean([cv2.PSNR(method(case), case.truth) for case in cases]))


def median_ms(work: Callable[[], object], repeats: int = 9) -> float:
    times = []
    for _ in range(repeats):
        begun = time.perf_counter()
        work()
        times.append(1000 * (time.perf_counter() - begun))
    return median(times)


def table(head: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print("\n| " + " | ".join(head) + " |\n" + "|---" * len(head) + "|")
    for row in rows:
        print(
            "| " + " | ".join(f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row) + " |",
            flush=True,
        )
