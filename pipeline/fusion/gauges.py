"""Keeps the noise of a stream's mono frames, of its colour frames, and of the colours that matching finds."""

import cv2
import numpy as np

from pipeline.fusion.coarse_grain import even_patches, grain_share, grain_spectrum
from pipeline.fusion.color_noise import LEAKED_DETAIL, color_noise, lost_detail, most_noise
from pipeline.geometry.readings import Patches, luma_spectra, spectra_at
from pipeline.geometry.registration import Registration
from pipeline.geometry.warp import Warp
from pipeline.kernels.compiler import f32
from pipeline.kernels.lanes import PATCH
from pipeline.kernels.samples import middle
from pipeline.options import Options
from pipeline.sensor.curves import U_AXIS, V_AXIS, WHITE
from pipeline.sensor.model import LIGHTS, Sensor
from pipeline.sensor.noise import LEAST_VARIANCE, LEVELS, Spectrum
from pipeline.sensor.photometry import Samples
from pipeline.sensor.scale import Scale
from pipeline.sensor.views import Views

_ORDINARY_LIGHT = 0.2
_FINE_STEP = 1.5  # levels for one count; finer steps do not show
LEFT_NOISE = 0.08  # of the chroma noise, after denoising
UNGUIDED = 10.0  # where the mono frame is blind, detail passes for noise, so this many times less is taken out
TINT_STEPS = 1.2  # counts
BLOTCH_STEPS = 8.0  # the noise, in counts, whose broad part matches that of rounding
_CHROMA_GRAIN = 2.0  # the most of u and v, for each level of grain in the luma
_LEAST_SHARES = np.array([0.4, 0.7, 0.7])  # of a colour pixel's noise, in gap, u and v
GAP_LEAK = 0.2  # LEAKED_DETAIL of the gap, where the sensors agree
CHROMA_PER_GAP = (0.7, 1.6)  # where the sensors agree, the gap is all noise, and bounds that of u and v instead
_UNSEEN_LEVELS = 2.5  # noise that a camera's processing has left broader than a pixel
_CHANNELS = np.array([[U_AXIS, 0, -U_AXIS], [V_AXIS, -2 * V_AXIS, V_AXIS]])  # their levels' departure, from u and v


def _in_levels(sensor: Sensor, gain: float, toe: float, gamma: float = 1.0) -> np.ndarray:
    """One frame's noise variance at each of LEVELS."""
    working = np.maximum((LEVELS / WHITE) ** 2 - toe, 0)
    light = (working / gain) ** (1 / gamma)
    slope = gain * gamma * np.maximum(light, 1e-3) ** (gamma - 1) * WHITE / (2 * np.sqrt(working + toe))
    return np.interp(light, LIGHTS, sensor.variances) * slope**2


class Gauges:
    """The noise of frames follows from their sensors. That of matched colours is measured, and scaled with it."""

    def __init__(self) -> None:
        self.mono = Spectrum.white(LEVELS * 0, 0)
        self.mono_single = 0.0  # levels, in one mono frame
        self.single = self.pixel = 0.0  # levels, in one channel of a colour pixel or cell: of one frame, and the mean
        self.lost_detail = np.zeros((PATCH, PATCH), f32)
        self._colors = Spectrum.white(LEVELS * 0, 0, 3)  # of gap, u and v, when `_variance` was 1
        self._floor = 0.0  # what matching adds, as a share of one frame's variance
        self._rounding = np.zeros(len(LEVELS), f32)  # what a count is worth at each of LEVELS, squared, if it shows
        self._typical, self._frames = 0.0, 1.0
        self._grain = np.zeros((PATCH, PATCH), f32)  # of one mono frame, in levels at a gain of 1
        self._color_grain = 0.0  # levels, of the colour frame's luma
        self._level: int | None = None

    @property
    def _variance(self) -> float:
        return (self.single**2 + LEAST_VARIANCE) * (1 / self._frames + self._floor)

    def colors(self, by_place: np.ndarray, blind: np.ndarray | None = None) -> Spectrum:
        """Of gap, u and v at the working resolution, where the colour camera's mean has that relative variance."""
        floor = f32(self._floor * self._frames)
        by_place = (by_place + floor) / (1 + floor)
        if blind is not None:
            by_place /= 1 + cv2.resize(blind, by_place.shape[::-1]) * f32(UNGUIDED)
        return Spectrum(self._colors.variance * f32(self._variance), self._colors.by_level, by_place)

    def blotches(self, colors: Spectrum) -> Spectrum:
        """With the broad steps that rounding leaves in a dark frame once its fine noise is gone."""
        rounding = np.interp(self._typical, LEVELS, self._rounding)
        return colors._replace(variance=colors.variance + f32(rounding * BLOTCH_STEPS**2))

    @property
    def tint(self) -> np.ndarray:
        """At each of LEVELS, the squared chroma that rounding, compression or what is left of the noise can feign."""
        noise = LEFT_NOISE**2 * self._colors.coarse[1:].mean() * self._variance
        return self._rounding * f32(TINT_STEPS**2) + f32(noise)

    def fits(self, warp: Warp) -> bool:
        return self._level == warp.level

    def luma(self, warp: Warp) -> float:
        """Levels of noise in the difference between the cameras."""
        if not self.fits(warp):
            return 0.6 * self.pixel / 2**warp.halvings
        return float(self._colors.sigmas[0]) * self._variance**0.5

    def lumas(self, warp: Warp) -> tuple[float, float]:
        """That, and the levels of white noise that is as strong at the low frequencies."""
        fine = self.luma(warp)
        return fine, float(self._colors.coarse[0] * self._variance) ** 0.5 if self.fits(warp) else fine

    def follow(self, views: Views, typical: float) -> None:
        """`typical` is the level of the middle of the mono frame."""
        scale, mono, gain = views.scale, views.mono_light, float(views.scale.color_gains.mean())
        usual, self._frames = mono.usual_frames, views.color_light.usual_frames
        variances = _in_levels(scale.mono, scale.mono_gain, scale.toe, scale.photometry.gamma)
        white = Spectrum.white(variances / usual, typical)
        grain = self._grain * f32(scale.mono_gain / usual)
        variance = np.maximum(white.variance, grain)
        self.mono = Spectrum(
            variance, 1 + (white.by_level - 1) * (white.coarse[0] / variance[0, 1, 1]), f32(usual) / mono.frames
        )
        self.mono_single = (float(self.mono.coarse[0]) * usual) ** 0.5
        ordinary = scale.level(_ORDINARY_LIGHT)
        self.single = float(np.interp(ordinary, LEVELS, _in_levels(scale.color, gain, scale.toe))) ** 0.5
        self.pixel = self.single / self._frames**0.5
        levels, self._typical = np.maximum(LEVELS, typical), typical
        counts = (
            scale.color.step_at(((levels / WHITE) ** 2 - scale.toe).clip(0) / gain) * gain * WHITE**2 / (2 * levels)
        )
        self._rounding = (counts**2 - _FINE_STEP**2 - self.single**2).clip(0).astype(f32)  # noise dithers it away

    def follow_counts(self, views: Views) -> None:
        """In place of `follow`, where only the frames in each mean have changed."""
        self.mono = self.mono._replace(
            by_place=f32(self.mono_single**2 / self.mono.coarse[0]) / views.mono_light.frames
        )
        self._frames = views.color_light.usual_frames
        self.pixel = self.single / self._frames**0.5

    def renew_grain(self, views: Views, patches: Patches, found: Registration, options: Options, share: float) -> None:
        """Of the cameras that encode their frames, unless their noise is given."""
        scale, which = views.scale, np.flatnonzero(patches.trust > 0.5)
        which = which[patches.mono[which, 0] < 0.96 * PATCH * scale.ceiling]
        mono, luma = (
            spectra_at(views.mono(found.warp.level), found, found.warp.level, which),
            luma_spectra(found, which),
        )
        even, sought = even_patches(mono, luma), (patches.mono + patches.colors[0])[which]
        part = min(grain_share(mono, luma, even, is_sought=False), grain_share(mono, sought, even, is_sought=True))
        grain, self._color_grain = np.zeros_like(self._grain), 0.0
        if part and scale.mono.is_encoded and not options.mono_noise:
            spectrum = grain_spectrum(spectra_at(views.mono(0), found, 0, which[even]))
            grain = spectrum * f32(part * views.mono_light.usual_frames / scale.mono_gain)
        self._grain = self._grain + (grain - self._grain) * f32(share)
        if scale.color.is_encoded and (part := grain_share(luma, mono, even, is_sought=False)):
            self._color_grain = float(grain_spectrum(sought[even]).mean() * part) ** 0.5

    def renew_colors(self, views: Views, patches: Patches, warp: Warp, is_told: bool, share: float) -> None:
        """`is_told`: the colour frames are encoded, and their noise is given."""
        scale, levels = views.scale, patches.mono[:, 0] / PATCH
        usable = (patches.trust >= min(0.8, middle(patches.trust))) & (levels < 0.96 * scale.ceiling)
        mono, colors, share = patches.mono[usable], patches.colors[:, usable], share if self.fits(warp) else 1
        now, pixel = self.colors(np.ones((1, 1), f32)), self.pixel / 2**warp.halvings
        if is_told:
            variances = _in_levels(scale.color, float(scale.color_gains.mean()), scale.toe) / self._frames
            white = Spectrum.white(variances / 4**warp.halvings, middle(levels), 3)
            now = white._replace(variance=white.variance * f32([[[0.5]], [[1]], [[1]]]))
        elif found := color_noise(mono, colors, scale.photometry.between(GAP_LEAK, LEAKED_DETAIL)):
            # In a scene with no even patch, texture and noise are hard to tell apart. A pixel's own noise bounds both.
            least = _LEAST_SHARES * pixel
            if scale.color.is_encoded:  # in a small frame, that may be texture too
                least = np.minimum(least, most_noise(colors))
            sigmas = np.clip(
                found.sigmas,
                least,
                np.hypot(max(pixel, _CHROMA_GRAIN * self._color_grain), _UNSEEN_LEVELS),
            )
            by_gap = np.append(gap := found.sigmas[0], np.clip(found.sigmas[1:], *(gap * np.array(CHROMA_PER_GAP))))
            sigmas += (by_gap - sigmas) * (1 - scale.photometry.disagreement)
            variance = found.variance * np.square(sigmas / found.sigmas).astype(f32)[:, None, None]
            now = now.towards(found._replace(variance=variance), share)
        excess = float(np.square(now.sigmas[1:]).mean()) / (pixel**2 + LEAST_VARIANCE) - 1
        self._floor = max(excess, 0) / self._frames
        self._colors, self._level = now._replace(variance=now.variance / f32(self._variance)), warp.level
        if len(mono):
            self.lost_detail = self.lost_detail + (
                lost_detail(mono, colors[0], now.variance[0]) - self.lost_detail
            ) * f32(share)

    def samples(self, patches: Patches, scale: Scale) -> Samples:
        """Of the plainer patches, where neither camera clips."""
        colors = self.colors(np.ones((1, 1), f32))
        mono, (gap, u, v) = patches.mono[:, 0] / PATCH, patches.colors[..., 0] / PATCH
        detail, ceiling = np.square(patches.mono[:, 1:]).mean(axis=1) ** 0.5, scale.ceiling
        usable = (np.maximum(mono, mono + gap) + 2 * detail < 0.97 * ceiling) & (
            patches.visible >= min(0.7, middle(patches.visible, 0.7))
        )
        usable &= (patches.trust > 0.02) & (detail <= max(middle(detail, 0.85), 2))
        # A wrong match also differs in its detail.
        mismatch = np.square(patches.colors[0, :, 1:]).mean(axis=1) / (0.15 * detail**2 + 3 * colors.sigmas[0] ** 2)
        usable &= mismatch <= max(middle(mismatch), 1)
        mono, luma, offsets = mono[usable], (mono + gap)[usable], np.stack([u[usable], v[usable]], axis=1) @ _CHANNELS
        mean = offsets @ scale.photometry.response
        grey = np.sqrt(np.maximum(luma**2 - offsets**2 @ scale.photometry.response + mean**2, 0)) - mean
        noise = np.sqrt(colors.coarse[0] * np.interp(mono, LEVELS, colors.by_level)) / PATCH
        grey_light, light = ((levels / WHITE) ** 2 - scale.toe for levels in (mono, offsets + grey[:, None]))
        return Samples(grey_light, light, 2 * mono * noise / WHITE**2, patches.places[usable])
