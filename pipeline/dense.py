"""The stages of `live` and `best`, joined."""

from collections.abc import Callable

import numpy as np

from pipeline.compose import compose
from pipeline.denoise import denoise_chroma
from pipeline.feedback import demosaic_with
from pipeline.geometry.tracker import Tracker
from pipeline.guide import Guide, Guides
from pipeline.history import ONE_FRAME, History
from pipeline.matcher import UPKEEP_FRAMES, UPKEEP_SHARE, Matched, Matcher
from pipeline.noise import Spectrum
from pipeline.options import Options
from pipeline.photometry import Photometry
from pipeline.pictures import stage_pictures
from pipeline.planes import Buffers
from pipeline.presets import Effort
from pipeline.propagate import even_out, propagate
from pipeline.resolution import Resolution
from pipeline.scribble import lean_on_mono
from pipeline.seed import seed
from pipeline.sharpen import FINER_LEVELS, sharpen
from pipeline.transfer import full_scale
from pipeline.upsample import upsample


class DenseStages:
    def __init__(self, effort: Effort, options: Options, tracker: Tracker) -> None:
        self.options, self.tracker, self._effort, self._buffers = options, tracker, effort, Buffers()
        self.guides, self.resolution = Guides(self._buffers), Resolution(effort, tracker)
        self.matcher = Matcher(tracker, self._buffers, refine=effort.refine)
        self.trust = ONE_FRAME
        self.red_site: tuple[int, int] | None = None  # where the colour frames still hold a mosaic's own samples
        self.lap: Callable[[str], None] = lambda stage: None  # called as each stage ends, for profiling
        self._history, self._age = History("chroma", self._buffers), 0

    def restart(self, photometry: Photometry) -> None:
        """Treat the next frame as the first of a new scene."""
        self.matcher.photometry, self._age = photometry, 0
        self.guides.forget()

    def estimate(self, mono: np.ndarray, color: np.ndarray) -> None:
        """Renew alignment and photometry alone, for a preset that does its own colouring."""
        self._age = 0
        self._begin(mono, color, 1.0)

    def colorize(self, mono: np.ndarray, color: np.ndarray, color_scale: float, dark_level: float) -> np.ndarray:
        """Colour fades to neutral under `dark_level`."""
        guide = self._begin(mono, color, color_scale)
        self.lap("mono: unpack, motion, denoise")
        found = self.matcher.match(guide.planes[-1], color, len(guide.planes) - 1, self._effort.cell)
        self.lap("align and match")
        scribbles, noise = self._scribble(guide, color, found)
        self.lap("scribble")
        chroma = self._fill(guide.planes[-1], scribbles, found)
        self.lap("propagate and seed")
        chroma = self._denoise(guide, chroma, scribbles[2], noise)
        self.lap("history and denoise")
        chroma = self._enlarge(guide, chroma, color, found, scribbles[2], noise)
        self.lap("upsample")
        rgb = self._compose(guide.planes[0], chroma, np.empty((*mono.shape, 3), mono.dtype), dark_level)
        self.lap("compose")
        self._age += 1
        return rgb

    def _begin(self, mono: np.ndarray, color: np.ndarray, color_scale: float) -> Guide:
        renewal = 1 if self._age == 0 else UPKEEP_SHARE if self._age % UPKEEP_FRAMES == 0 else 0
        if renewal:
            self.resolution.watch_noise(color, self.matcher.photometry.gain, afresh=self._age == 0)
        level = self.resolution.level(color_scale)
        guide = self.guides.prepare(mono, level, self.options, stride=self._effort.stride, renewal=renewal)
        if self._age == 0:
            self.matcher.settle(guide.planes[-1], color, level, self.options)
        return guide

    def _scribble(self, guide: Guide, color: np.ndarray, found: Matched) -> tuple[np.ndarray, Spectrum]:
        matcher, mono, warp = self.matcher, guide.planes[-1], found.warp
        scribbles = matcher.scribble(mono, found)
        matcher.upkeep(self._age, mono, found, scribbles, self.options)
        noise = matcher.chroma_noise(warp.level, self.options)
        if self._effort.refine and self.red_site and warp.level == 0 and 0.8 < warp.alignment.zoom < 1.25:
            chroma = denoise_chroma(mono, scribbles[:2], noise, ONE_FRAME, stride=4, buffers=self._buffers)
            first = self._compose(mono, chroma, np.empty((*warp.size, 3), np.uint8))
            color = demosaic_with(color, self.red_site, first, warp, found.matches, matcher.photometry)
            scribbles = matcher.scribble(mono, found._replace(planes=matcher.unpack(color, warp)[1]))
        lean_on_mono(scribbles, matcher.photometry.response, noise.sigma, guide.sigma)
        self.trust = scribbles[2, : warp.size[0], : warp.size[1]]
        return scribbles, noise

    def _fill(self, mono: np.ndarray, scribbles: np.ndarray, found: Matched) -> np.ndarray:
        effort, buffers, shifts = self._effort, self._buffers, found.warp.shifts
        field = propagate(mono, scribbles, buffers)
        chroma = seed(
            mono, scribbles, field, shifts=shifts, donors=effort.donors, enough=effort.enough_trust, buffers=buffers
        )
        if effort.refine:
            even_out(mono, chroma, scribbles[2], buffers)
        if show := self.options.on_stage:
            holes, shape = self.trust < 0.5, (*self.trust.shape, 3)
            first, filled = (
                self._compose(mono, planes, np.empty(shape, np.uint8)) for planes in (scribbles[:2], chroma)
            )
            for name, rgb in stage_pictures(first, filled, occluded=holes, ambiguous=np.zeros_like(holes), seeds=holes):
                show(name, rgb)
        return chroma

    def _denoise(self, guide: Guide, chroma: np.ndarray, trust: np.ndarray, noise: Spectrum) -> np.ndarray:
        frames = ONE_FRAME
        if self.options.temporal:
            mean = self._history.add_chroma(chroma, trust, guide.raw, noise, guide.raw_sigma, guide.motion)
            chroma, frames = mean[:2], mean[2]
        if not self.options.denoise:
            return chroma
        return denoise_chroma(
            guide.planes[-1], chroma, noise, frames, stride=self._effort.stride, buffers=self._buffers
        )

    def _enlarge(
        self, guide: Guide, chroma: np.ndarray, color: np.ndarray, found: Matched, trust: np.ndarray, noise: Spectrum
    ) -> np.ndarray:
        warp = found.warp
        is_native = warp.alignment.zoom * 2**warp.level < 1.5  # the colour frame was not halved
        for level in reversed(range(warp.level)):
            chroma = upsample(chroma, guide.planes[level + 1], guide.planes[level], self._buffers)
            if self._effort.refine and is_native and level == warp.level - FINER_LEVELS:
                sharpen(chroma, guide.planes[level], color, found, trust, self.matcher.photometry, noise.sigma)
        return chroma

    def _compose(self, mono: np.ndarray, chroma: np.ndarray, rgb: np.ndarray, dark_level: float = 0.0) -> np.ndarray:
        rounding, shares = 0.0 if rgb.dtype.kind == "f" else 0.5, self.matcher.photometry.shares
        compose(mono, chroma, shares, dark_level, full_scale(rgb) / 255, rounding, rgb.reshape(len(rgb), -1))
        return rgb
