"""Mean PSNR over RGB and the whole frame, and SSIM for the paper's four noise settings."""

from pathlib import Path

import cv2
import numpy as np
from skimage.metrics import structural_similarity

from benchmarks.cases import PAPER_SUITES, SUITES, Case, sequence
from benchmarks.common import mean_psnr, still, table


def score(suite: str, method: str, cases: list[Case]) -> str:
    if suite not in PAPER_SUITES:
        return "" if method == "paper" else f"{mean_psnr(still(method), cases):.2f}"
    results = ((still(method)(case), case.truth) for case in cases)
    psnr, ssim = np.mean([(cv2.PSNR(*both), structural_similarity(*both, channel_axis=2)) for both in results], axis=0)
    return f"{psnr:.2f} ({ssim:.4f})"


def main(middlebury: Path, step: int, stereo: Path | None, methods: list[str]) -> None:
    suites = {name: cases(middlebury, step) for name, cases in SUITES.items()}
    if stereo:
        suites[stereo.name] = sequence(stereo, 192)
    listed = ((name, list(cases)) for name, cases in suites.items())
    table(
        ["dB (SSIM)", *methods], ([name, *(score(name, method, cases) for method in methods)] for name, cases in listed)
    )
