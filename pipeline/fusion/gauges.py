"""Keeps the noise of a stream's mono frames, of its colour frames, and of the colours that matching finds."""

import numpy as np

from pipeline.geometry.readings import Patches
from pipeline.geometry.warp import Warp
from pipeline.kernels.compiler import f32
from pipeline.kernels.lanes import PATCH
from pipeline.kernels.samples import middle
from pipeline.options import Noise, Options
from pipeline.sensor.counts import Counts
from pipeline.sensor.curves import U_AXIS, V_AXIS, WHITE, encode
from pipeline.sensor.noise import LEAKED_DETAIL, LEVELS, Spectrum, color_noise, estimate_noise, lost_detail
from pipeline.sensor.photometry import Samples
from pipeline.sensor.scale import Scale
from pipeline.sensor.views import Views

_ORDINARY_LEVEL = 115.0
_FINE_STEP = 1.5  # levels for one count; finer steps do not show
BLOTCH_STEPS = 8.0  # the noise, in counts, whose broad part matches that of rounding
_LEAST_SHARES, _MOST_SHARE = np.array([0.4, 0.7, 0.7]), 1.0  # of a colour pixel's noise, in gap, u and v
GAP_LEAK = 0.2  # LEAKED_DETAIL of the gap, where the sensors agree
CHROMA_PER_GAP = (0.7, 1.6)  # where the sensors agree, the gap is all noise, and bounds that of u and v instead
_UNSEEN_LEVELS = 2.5  # noise that a camera's processing has left broader than a pixel
_FLUTTER = 1.25  # a smaller change of a colour pixel's noise is ignored, so that the working resolution stays
_CHANNELS = np.array([[U_AXIS, 0, -U_AXIS], [V_AXIS, -2 * V_AXIS, V_AXIS]])  # their levels' departure, from u and v


def _in_levels(noise: Noise, counts: Counts, gain: float, toe: float, gamma: float = 1.0) -> np.ndarray:
    """A noise model in the frame's own encoding, as variances at each of LEVELS."""
    light = np.maximum((LEVELS / WHITE) ** 2 - toe, 0) / gain
    if counts.linear:
        value, slope = light, 1.0
    else:
        value = encode(light ** (1 / gamma))
        slope = 1e-5 / (encode((light + 1e-5) ** (1 / gamma)) - value)
    return (noise.alpha * value + noise.variance) * (
        slope * gain * WHITE**2 / (2 * np.maximum(LEVELS, WHITE * toe**0.5))
    ) ** 2


class Gauges:
    def __init__(self) -> None:
        self.mono = Spectrum.white(LEVELS * 0, 0)
        self.colors = Spectrum.white(LEVELS * 0, 0, 3)  # of gap, u and v, at the working resolution
        self.pixel = 0.0  # levels: of one channel of one colour pixel, or of one cell of a mosaic
        self.lost_detail = np.zeros((PATCH, PATCH), f32)
        self._rounding = 0.0
        self._level: int | None = None

    @property
    def blotches(self) -> Spectrum:
        """`colors`, with the broad steps that rounding leaves in a dark frame once its fine noise is gone."""
        return self.colors._replace(variance=self.colors.variance + f32(self._rounding * BLOTCH_STEPS**2))

    def fits(self, warp: Warp) -> bool:
        return self._level == warp.level

    def luma(self, warp: Warp) -> float:
        """Levels of noise in the difference between the cameras."""
        return float(self.colors.sigmas[0]) if self.fits(warp) else 0.6 * self.pixel / 2**warp.halvings

    def rescale(self, factor: float) -> None:
        self.mono, self.colors = (
            own._replace(variance=own.variance * f32(factor**2)) for own in (self.mono, self.colors)
        )

    def renew_frames(self, views: Views, options: Options, share: float) -> None:
        (mono, color), scale = views.pair, views.scale
        if options.mono_noise:
            variances = _in_levels(options.mono_noise, mono, scale.mono_gain, scale.toe, scale.photometry.gamma)
            self.mono = Spectrum.white(variances, middle(views.mono(0)[::16, ::16]))
        else:
            self.mono = self.mono.towards(estimate_noise(views.mono(0), mono.size, scale.mono_ceiling), share)
        gain, noise = float(scale.color_gains.mean()), options.color_noise or scale.color.noise
        if not (color.linear or options.color_noise):
            green = color.channels()[1]
            noise = Noise(0, float(estimate_noise(green, green.shape, 255, 255 / color.top).variance.mean()) / 255**2)
        sigma = float(np.interp(_ORDINARY_LEVEL, LEVELS, _in_levels(noise, color, gain, scale.toe))) ** 0.5
        step = _in_levels(Noise(0, scale.color.step**2), color, gain, scale.toe)
        self._rounding = max(float(np.interp(middle(views.mono(0)[::16, ::16]), LEVELS, step)) - _FINE_STEP**2, 0)
        if share == 1 or not sigma / _FLUTTER < self.pixel < sigma * _FLUTTER:
            self.pixel = sigma

    def renew_colors(self, views: Views, patches: Patches, warp: Warp, options: Options, share: float) -> None:
        scale, levels = views.scale, patches.mono[:, 0] / PATCH
        usable = (patches.trust >= min(0.8, middle(patches.trust))) & (levels < 0.96 * scale.ceiling)
        mono, colors, share = patches.mono[usable], patches.colors[:, usable], share if self.fits(warp) else 1
        if options.color_noise and not views.pair.color.linear:
            variances = _in_levels(options.color_noise, views.pair.color, float(scale.color_gains.mean()), scale.toe)
            white = Spectrum.white(variances / 4**warp.halvings, middle(levels), 3)
            self.colors = white._replace(variance=white.variance * f32([[[0.5]], [[1]], [[1]]]))
        elif found := color_noise(mono, colors, scale.photometry.between(GAP_LEAK, LEAKED_DETAIL)):
            # In a scene with no even patch, texture and noise are hard to tell apart. A pixel's own noise bounds both.
            pixel = self.pixel / 2**warp.halvings
            sigmas = np.clip(found.sigmas, _LEAST_SHARES * pixel, np.hypot(_MOST_SHARE * pixel, _UNSEEN_LEVELS))
            by_gap = np.append(gap := found.sigmas[0], np.clip(found.sigmas[1:], *(gap * np.array(CHROMA_PER_GAP))))
            sigmas += (by_gap - sigmas) * (1 - scale.photometry.disagreement)
            variance = found.variance * np.square(sigmas / found.sigmas).astype(f32)[:, None, None]
            self.colors = self.colors.towards(found._replace(variance=variance), share)
        if len(mono):
            self.lost_detail = self.lost_detail + (
                lost_detail(mono, colors[0], self.colors.variance[0]) - self.lost_detail
            ) * f32(share)
        self._level = warp.level

    def samples(self, patches: Patches, scale: Scale) -> Samples:
        """Of the plainer patches, where neither camera clips."""
        mono, (gap, u, v) = patches.mono[:, 0] / PATCH, patches.colors[..., 0] / PATCH
        detail, ceiling = np.square(patches.mono[:, 1:]).mean(axis=1) ** 0.5, scale.ceiling
        usable = (np.maximum(mono, mono + gap) + 2 * detail < 0.97 * ceiling) & (
            patches.visible >= min(0.7, middle(patches.visible, 0.7))
        )
        usable &= (patches.trust > 0.02) & (detail <= max(middle(detail, 0.85), 2))
        # A wrong match also differs in its detail.
        mismatch = np.square(patches.colors[0, :, 1:]).mean(axis=1) / (
            0.15 * detail**2 + 3 * self.colors.sigmas[0] ** 2
        )
        usable &= mismatch <= max(middle(mismatch), 1)
        mono, luma, offsets = mono[usable], (mono + gap)[usable], np.stack([u[usable], v[usable]], axis=1) @ _CHANNELS
        mean = offsets @ scale.photometry.response
        grey = np.sqrt(np.maximum(luma**2 - offsets**2 @ scale.photometry.response + mean**2, 0)) - mean
        noise = np.sqrt(self.colors.coarse[0] * np.interp(mono, LEVELS, self.colors.by_level)) / PATCH
        grey_light, light = ((levels / WHITE) ** 2 - scale.toe for levels in (mono, offsets + grey[:, None]))
        return Samples(grey_light, light, 2 * mono * noise / WHITE**2, patches.places[usable])
