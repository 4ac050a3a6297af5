"""The stages of `live` and `best`, joined, with the estimates and the history that they keep between frames."""

import math
from collections.abc import Callable

import cv2
import numpy as np

from pipeline.compose import compose
from pipeline.denoise import denoise_chroma, denoise_mono
from pipeline.geometry.refine import cross_errors
from pipeline.geometry.tracker import Tracker
from pipeline.geometry.warp import Warp
from pipeline.history import History
from pipeline.match import Matches, match
from pipeline.motion import estimate_motion
from pipeline.noise import SILENCE, Spectrum, estimate_noise, level_variances, residual_spectrum
from pipeline.options import Options
from pipeline.photometry import Photometry, fit_photometry
from pipeline.pictures import stage_pictures
from pipeline.planes import Buffers, canvas_shape, pyramid, unpack_mono
from pipeline.presets import Effort
from pipeline.propagate import even_out, propagate
from pipeline.samples import matched_light
from pipeline.scribble import lean_on_mono, scribble
from pipeline.seed import seed
from pipeline.sharpen import FINER_LEVELS, sharpen
from pipeline.transfer import f32, full_scale
from pipeline.upsample import upsample

CLEAN_SIGMA = 1.4  # levels; a mono frame with less noise is left alone
CHROMA_NOISE = 1.0  # in each chroma plane, for a unit in each of R, G and B
_MOST_COSTS = 6e7  # cells times shifts; bounds the memory of matching
_LEAST_PIXELS = 15_000  # a coarser working resolution saves no time
_UPKEEP_FRAMES = 16  # each estimate is renewed this often, on a frame of its own
_UPKEEP_SHARE = 0.45
_MOTION_LEVELS = 3
_ONE_FRAME = np.ones((1, 1), f32)


class DenseStages:
    def __init__(self, effort: Effort, options: Options, tracker: Tracker, photometry: Photometry) -> None:
        self.effort, self.options, self.tracker, self.photometry = effort, options, tracker, photometry
        self.trust = _ONE_FRAME
        self.mono_variances: np.ndarray | None = None  # at each level, where the noise is known
        self.has_coarser_level = False
        self.bilinear = False  # the colour frames are bilinear mosaics, whose finest detail is false
        self.lap: Callable[[str], None] = lambda stage: None  # called as each stage ends, for profiling
        self._buffers = Buffers()
        self._mono_noise = self._luma_noise = SILENCE
        self._mono_history, self._chroma_history = History("mono", self._buffers), History("chroma", self._buffers)
        self._past_guides: list[np.ndarray] = []
        self._age, self._color_sigma = 0, 0.0

    def restart(self, photometry: Photometry) -> None:
        """Treat the next frame as the first of a new scene."""
        self.photometry, self._age, self._past_guides = photometry, 0, []

    def colorize(self, mono: np.ndarray, color: np.ndarray, color_scale: float, dark_level: float = 0.0) -> np.ndarray:
        """Colour fades to neutral under `dark_level`."""
        buffers, effort = self._buffers, self.effort
        if self._age % _UPKEEP_FRAMES == 0:
            self._color_sigma = self._follow_color_noise(color)
        level = self._working_level(mono.shape, color_scale)
        self.has_coarser_level = self._working_level(mono.shape, color_scale / 2) > level
        planes, motion, past_guide = self._prepare_mono(mono, level)
        guide = planes[level][0]
        if self._age == 0:
            self._settle(guide, color, level)
        warp, warped, color_planes, matches = self._match(guide, color, level, effort.cell)
        scribbles = self._scribble(guide, color_planes, warp, matches)
        self.trust = scribbles[2, : warp.size[0], : warp.size[1]]
        self._upkeep(guide, warp, warped, color_planes, matches, scribbles)
        noise = self._chroma_noise(level)
        lean_on_mono(scribbles, self.photometry.response, noise.sigma, self._guide_sigma(level))
        self.lap("estimates")
        field = propagate(guide, scribbles, buffers)
        self.lap("propagate")
        chroma = seeded = seed(
            guide,
            scribbles,
            field,
            shifts=warp.shifts,
            donors=effort.donors,
            enough=effort.enough_trust,
            buffers=buffers,
        )
        if effort.refine:
            even_out(guide, chroma, scribbles[2], buffers)
        self.lap("seed")
        frames = _ONE_FRAME
        if self.options.temporal:
            raw_guides = self._past_guides[0][0], past_guide
            mean = self._chroma_history.add_chroma(
                chroma, scribbles[2], raw_guides, noise, self._mono_noise.sigma / 2**level, motion
            )
            chroma, frames = mean[:2], mean[2]
        self.lap("history")
        if self.options.denoise:
            chroma = denoise_chroma(guide, chroma, noise, frames, stride=effort.stride, buffers=buffers)
        self.lap("denoise chroma")
        for coarse in range(level, 0, -1):
            chroma = upsample(chroma, planes[coarse][0], planes[coarse - 1][0], buffers)
            if effort.refine and coarse - 1 == level - FINER_LEVELS and self.tracker.alignment.zoom * 2**level < 1.5:
                matched = {"warp": warp, "matches": matches, "trust": scribbles[2], "photometry": self.photometry}
                sharpen(chroma, planes[coarse - 1][0], color, noise=noise.sigma, **matched)
        self.lap("upsample")
        rgb = np.empty((*mono.shape, 3), mono.dtype)
        rounding = 0.0 if mono.dtype.kind == "f" else 0.5
        compose(
            planes[0][0],
            chroma,
            self.photometry.shares,
            dark_level,
            full_scale(mono) / 255,
            rounding,
            rgb.reshape(len(rgb), -1),
        )
        self.lap("compose")
        if self.options.on_stage:
            self._show_stages(guide, scribbles, seeded, warp.size)
        self._age += 1
        return rgb

    def estimate(self, mono: np.ndarray, color: np.ndarray) -> None:
        """Renew alignment and photometry alone, for a preset that does its own colouring."""
        level = self._working_level(mono.shape, 1.0)
        self._settle(self._prepare_mono(mono, level)[0][level][0], color, level)

    def _working_level(self, size: tuple[int, ...], color_scale: float) -> int:
        """How often the mono frame is halved for the work on colour: to the colour frame's resolution, or lower."""
        pixels, span = size[0] * size[1], self.tracker.disparity[1] - self.tracker.disparity[0]
        sparse = self.bilinear or self._color_sigma > self.effort.most_noise
        by_color = math.floor(0.4 - math.log2(min(self.tracker.alignment.zoom / (2 if sparse else 1), 1)))
        by_pixels = math.log(pixels / self.effort.most_pixels, 4)
        by_costs = math.log(pixels / self.effort.cell**2 * (span + 16) / _MOST_COSTS, 8)
        level = max(by_color, math.ceil(by_pixels), math.ceil(by_costs))
        return max(level, min(level - round(math.log2(color_scale)), math.floor(math.log(pixels / _LEAST_PIXELS, 4))))

    def _follow_color_noise(self, color: np.ndarray) -> float:
        """In levels, after λ. Small changes are ignored, so that the working resolution does not flutter."""
        green = color[..., 1]
        sigma = estimate_noise(green, green.shape, 255 / full_scale(color)).sigma * self.photometry.gain ** (1 / 2.4)
        return self._color_sigma if self._age and 0.8 * sigma < self._color_sigma < 1.25 * sigma else sigma

    def _prepare_mono(self, mono: np.ndarray, level: int) -> tuple[list[np.ndarray], np.ndarray | None, np.ndarray]:
        """The denoised mono pyramid; the motion since the last frame, if any; and that frame at working resolution."""
        buffers, turn = self._buffers, self._age % 2
        plane = buffers(f"mono {turn}", (1, *canvas_shape(mono.shape)))
        unpack_mono(mono, 255 / full_scale(mono), plane[0])
        if self._age % _UPKEEP_FRAMES == 0:
            if self.mono_variances is None:
                spectrum = estimate_noise(plane[0], mono.shape)
            else:
                spectrum = Spectrum.white(self.mono_variances, plane[0, ::16, ::16].mean())
            self._mono_noise = self._mono_noise.towards(spectrum, _UPKEEP_SHARE if self._age else 1)
        planes = pyramid(plane, level + _MOTION_LEVELS, buffers, f"mono {turn} half")
        self.lap("unpack mono")
        past, self._past_guides = self._past_guides, planes[level:]
        follows = self.options.temporal and past and past[0].shape == planes[level].shape
        motion = estimate_motion(planes[level:], past) if follows else None
        self.lap("motion")
        if self.options.denoise and self._mono_noise.sigma > CLEAN_SIGMA:
            noisy, frames = plane[0], _ONE_FRAME
            if self.options.temporal:
                noisy, frames = self._mono_history.add_mono(noisy, self._mono_noise, motion, 2**level)
            clean = denoise_mono(noisy, self._mono_noise, frames, stride=self.effort.stride, buffers=buffers)
            planes = pyramid(clean[None], level, buffers, "clean mono")
        else:
            self._mono_history.forget()
        self.lap("denoise mono")
        return planes, motion, (past or self._past_guides)[0][0]

    def _match(
        self, guide: np.ndarray, color: np.ndarray, level: int, cell: int
    ) -> tuple[Warp, np.ndarray, np.ndarray, Matches]:
        warp = self.tracker.warp(color.shape[:2], level)
        warped = warp.apply(color, cv2.INTER_LANCZOS4 if self.effort.refine else cv2.INTER_CUBIC)
        planes = warp.planes(warped, self.photometry, self._buffers, self._luma_noise)
        self.lap("align and unpack colour")
        sigma = self._luma_noise.sigma
        matches = match(guide, planes[0], warp.seen, shifts=warp.shifts, cell=cell, noise=sigma, buffers=self._buffers)
        self.lap("match")
        return warp, warped, planes, matches

    def _scribble(self, guide: np.ndarray, color: np.ndarray, warp: Warp, matches: Matches) -> np.ndarray:
        sigma, refine = self._luma_noise.sigma, self.effort.refine
        scribbles = scribble(guide, color, warp.seen, matches, noise=sigma, refine=refine, buffers=self._buffers)
        self.lap("scribble")
        return scribbles

    def _settle(self, guide: np.ndarray, color: np.ndarray, level: int) -> None:
        """Match a new scene a few times over, until alignment, photometry and noise agree with it."""
        warp = self.tracker.warp(color.shape[:2], level)
        luma = warp.planes(warp.apply(color), self.photometry, self._buffers)[0]
        self._luma_noise = estimate_noise(luma[:, warp.left :], warp.size)
        for attempt in range(5):
            warp, warped, planes, matches = self._match(guide, color, level, cell=4)
            self._fit_photometry(guide, warp, warped, matches, share=1)
            moved = self.tracker.correct(cross_errors(guide, planes[0], matches, warp), level, share=1)
            if attempt and not moved:
                break
        self.tracker.settle()
        scribbles = self._scribble(guide, planes, warp, matches)
        self._luma_noise = residual_spectrum(guide, scribbles[3], scribbles[2], warp.size) or self._luma_noise

    def _upkeep(
        self,
        guide: np.ndarray,
        warp: Warp,
        warped: np.ndarray,
        planes: np.ndarray,
        matches: Matches,
        scribbles: np.ndarray,
    ) -> None:
        job = self._age % _UPKEEP_FRAMES
        if job == 3:
            self._fit_photometry(guide, warp, warped, matches, share=_UPKEEP_SHARE)
        elif job == 7:
            self.tracker.correct(cross_errors(guide, planes[0], matches, warp), warp.level, share=2 * _UPKEEP_SHARE)
        elif job == 11 and (measured := residual_spectrum(guide, scribbles[3], scribbles[2], warp.size)):
            self._luma_noise = self._luma_noise.towards(measured, _UPKEEP_SHARE)

    def _fit_photometry(
        self, guide: np.ndarray, warp: Warp, warped: np.ndarray, matches: Matches, *, share: float
    ) -> None:
        fitted = fit_photometry(matched_light(guide, warped, warp, matches), self.photometry, self.options)
        self.photometry = self.photometry.towards(fitted, share)

    def _guide_sigma(self, level: int) -> float:
        """What is left of the mono frame's noise at working resolution."""
        return min(self._mono_noise.sigma, CLEAN_SIGMA) / 2**level

    def _chroma_noise(self, level: int) -> Spectrum:
        if given := self.options.color_noise:
            white = Spectrum.white(level_variances(given), 128)
            averaged = max(self.tracker.alignment.zoom * 2**level, 1) ** 2
            return white._replace(variance=white.variance * f32(self.photometry.gain ** (2 / 2.4) / averaged))
        per_channel = CHROMA_NOISE / float(np.square(self.photometry.response).sum())
        return self._luma_noise._replace(variance=self._luma_noise.variance * f32(per_channel))

    def _show_stages(self, guide: np.ndarray, scribbles: np.ndarray, seeded: np.ndarray, size: tuple[int, int]) -> None:
        assert self.options.on_stage

        def picture(chroma: np.ndarray) -> np.ndarray:
            rgb = np.empty((*size, 3), np.uint8)
            compose(
                guide, np.ascontiguousarray(chroma), self.photometry.shares, 0.0, 1.0, 0.5, rgb.reshape(size[0], -1)
            )
            return rgb

        holes = self.trust < 0.5
        first, filled = picture(scribbles[:2]), picture(seeded)
        for name, rgb in stage_pictures(first, filled, occluded=holes, ambiguous=np.zeros_like(holes), seeds=holes):
            self.options.on_stage(name, rgb)
