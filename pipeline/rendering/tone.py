"""The tone curve: an exposure, then a shoulder. It scales a pixel's three channels alike, which keeps their hue."""

from typing import NamedTuple

import numpy as np

from pipeline.kernels.samples import middle
from pipeline.options import Options
from pipeline.sensor.model import EASING
from pipeline.sensor.scale import Scale
from pipeline.tuning import Tuning

_JUMP = 2.0  # a change by this factor is followed at once


class Tone(NamedTuple):
    """In units of the mono sensor's light. Past `knee` the curve bends, so that `peak` comes out as white."""

    exposure: float
    knee: float
    peak: float

    def shoulders(self) -> tuple[float, float, float, float]:
        """A knee and a bend for luminance, then a later one for the strongest channel, which keeps vivid detail.

        With t the exposed light beyond the knee, the first adds t / (1 + bend t) to it, and the second, which flattens
        less, 2 t / (1 + sqrt(1 + bend t)).
        """
        first, second = self.knee, (1 + self.knee) / 2
        peak = max(self.peak * self.exposure, 1)
        root = 2 * (peak - second) / (1 - second) - 1
        return first, 1 / (1 - first) - 1 / (peak - first), second, (root**2 - 1) / (peak - second)

    def dimmed(self, step: float) -> "Tone":
        """The same picture from `step` times the light."""
        return Tone(self.exposure / step, self.knee, self.peak * step)

    def towards(self, other: "Tone") -> "Tone":
        is_steady = self.knee == other.knee and 1 / _JUMP < other.exposure / self.exposure < _JUMP
        mixed = (mine + (theirs - mine) * EASING for mine, theirs in zip(self[::2], other[::2], strict=True))
        return Tone(next(mixed), self.knee, next(mixed)) if is_steady else other


def choose_tone(
    mono: np.ndarray, colors: np.ndarray, scale: Scale, options: Options, tuning: Tuning, frames: float = 1
) -> Tone:
    """From a sample of the mono levels, which are a mean of `frames` frames, and of gap, u and v."""
    luma = mono + colors[0]
    median, bright, brightest = (scale.mono_light(middle(luma, share)) for share in (0.5, 0.8, 0.997))
    peak = scale.mono_light(middle(luma + np.hypot(colors[1], colors[2]) * 0.7, 0.997))  # of the strongest channel
    white = 1 - float(scale.mono.black[0])
    if options.is_raw and options.tone == "auto":
        # Brightening stops where it would show nothing but noise, and only an overexposed mono frame is darkened.
        exposure = tuning.mid_grey / max(median, scale.mono.read_noise / 2 / frames**0.5, 1e-5)
        least = 1 / white if peak < tuning.overexposed * white else 1 / peak
        return Tone(float(np.clip(exposure, least, tuning.most_exposure)), tuning.auto_knee, max(peak, white))
    is_linear = options.is_raw and options.tone == "linear"
    if not options.is_raw:  # a mono frame that is far too bright or too dark leans towards the colour camera's exposure
        white *= min(max(bright / white, 1), max(scale.gain, 1))
        white *= min(max(median / tuning.mid_grey, scale.gain * tuning.darkest_ratio), 1)
    share = 0 if is_linear else min(max(brightest / white - tuning.overexposed, 0) * 4, 1)
    return Tone(1 / white, tuning.plain_knee, white + max(peak - white, 0) * share)
