"""Matches a colour frame to the guide, and learns alignment, photometry and noise from the matches."""

from typing import NamedTuple

import cv2
import numpy as np

from pipeline.geometry.refine import cross_errors
from pipeline.geometry.tracker import Tracker
from pipeline.geometry.warp import Warp
from pipeline.match import Matches, match
from pipeline.noise import SILENCE, Spectrum, estimate_noise, level_variances, residual_spectrum
from pipeline.options import Options
from pipeline.photometry import Photometry, fit_photometry
from pipeline.planes import Buffers
from pipeline.samples import matched_light
from pipeline.scribble import scribble
from pipeline.transfer import f32

UPKEEP_FRAMES = 16  # each estimate is renewed this often, on a frame of its own
UPKEEP_SHARE = 0.45
LEAST_NOISE = 0.7  # of the variance in the colour frame's own luma


class Matched(NamedTuple):
    warp: Warp
    warped: np.ndarray  # the colour frame on the canvas
    planes: np.ndarray  # its luma, u and v
    matches: Matches


class Matcher:
    def __init__(self, tracker: Tracker, buffers: Buffers, *, refine: bool) -> None:
        self.tracker, self.photometry, self.luma_noise = tracker, Photometry(), SILENCE
        self._buffers, self._refine = buffers, refine

    def match(self, guide: np.ndarray, color: np.ndarray, level: int, cell: int) -> Matched:
        warp, sigma = self.tracker.warp(color.shape[:2], level), self.luma_noise.sigma
        warped, planes = self.unpack(color, warp)
        matches = match(guide, planes[0], warp.seen, shifts=warp.shifts, cell=cell, noise=sigma, buffers=self._buffers)
        return Matched(warp, warped, planes, matches)

    def unpack(self, color: np.ndarray, warp: Warp) -> tuple[np.ndarray, np.ndarray]:
        warped = warp.apply(color, cv2.INTER_LANCZOS4 if self._refine else cv2.INTER_CUBIC)
        return warped, warp.planes(warped, self.photometry, self._buffers, self.luma_noise)

    def scribble(self, guide: np.ndarray, found: Matched) -> np.ndarray:
        seen, sigma = found.warp.seen, self.luma_noise.sigma
        return scribble(
            guide, found.planes, seen, found.matches, noise=sigma, refine=self._refine, buffers=self._buffers
        )

    def chroma_noise(self, level: int, options: Options) -> Spectrum:
        if options.color_noise:
            white = Spectrum.white(level_variances(options.color_noise), 128)
            averaged = max(self.tracker.alignment.zoom * 2**level, 1) ** 2
            return white._replace(variance=white.variance * f32(self.photometry.gain ** (2 / 2.4) / averaged))
        return self.luma_noise._replace(
            variance=self.luma_noise.variance / f32(np.square(self.photometry.response).sum())
        )

    def settle(self, guide: np.ndarray, color: np.ndarray, level: int, options: Options) -> None:
        """Match a new scene a few times over, until the estimates agree with it."""
        warp = self.tracker.warp(color.shape[:2], level)
        luma = warp.planes(warp.apply(color), self.photometry, self._buffers)[0]
        self.luma_noise = estimate_noise(luma[:, warp.left :], warp.size)
        for attempt in range(5):
            found = self.match(guide, color, level, cell=4)
            self._fit_photometry(guide, found, options, 1)
            if not self._realign(guide, found, 1) and attempt:
                break
        self.tracker.settle()
        self._measure_noise(guide, found, self.scribble(guide, found), 1)

    def upkeep(self, age: int, guide: np.ndarray, found: Matched, scribbles: np.ndarray, options: Options) -> None:
        job = age % UPKEEP_FRAMES
        if job == 3:
            self._fit_photometry(guide, found, options, UPKEEP_SHARE)
        elif job == 7:
            self._realign(guide, found, 2 * UPKEEP_SHARE)
        elif job == 11:
            self._measure_noise(guide, found, scribbles, UPKEEP_SHARE)

    def _fit_photometry(self, guide: np.ndarray, found: Matched, options: Options, share: float) -> None:
        samples = matched_light(guide, found.warped, found.warp, found.matches)
        self.photometry = self.photometry.towards(fit_photometry(samples, self.photometry, options), share)

    def _realign(self, guide: np.ndarray, found: Matched, share: float) -> bool:
        errors = cross_errors(guide, found.planes[0], found.matches, found.warp)
        return self.tracker.correct(errors, found.warp.level, share=share)

    def _measure_noise(self, guide: np.ndarray, found: Matched, scribbles: np.ndarray, share: float) -> None:
        if measured := residual_spectrum(guide, scribbles[3], scribbles[2], found.warp.size):
            # In a scene with no even patch, the error's noise is mistaken for texture. The frame's own bounds it.
            least = LEAST_NOISE * estimate_noise(found.planes[0, :, found.warp.left :], found.warp.size).sigma ** 2
            measured = measured._replace(variance=measured.variance * f32(max(least / measured.sigma**2, 1)))
            self.luma_noise = self.luma_noise.towards(measured, share)
