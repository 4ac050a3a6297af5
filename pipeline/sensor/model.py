"""What a frame tells of its sensor: the black level, where it clips, and its noise."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from pipeline.kernels.compiler import f32
from pipeline.kernels.patches import FREQUENCY
from pipeline.kernels.samples import SAMPLES, flattest_by_level, middle, patches_of, spectra_of
from pipeline.options import Noise
from pipeline.sensor.black import Black, estimate_black
from pipeline.sensor.clipping import clipped_noise
from pipeline.sensor.counts import Counts
from pipeline.sensor.curves import decode, encode
from pipeline.sensor.light import Light

EASING = 0.12  # of the way to a new estimate, in each frame
_COARSE, _MIDDLE, _FINE = (np.isin(FREQUENCY.ravel(), range(*band)) for band in ((1, 5), (5, 9), (9, 15)))
DOUBT = 0.04  # of clipped noise: how far black may be off once the clipping is undone
_TEXTURE = 0.7  # how far a falling spectrum is taken for texture
_OTHER_GAIN = 1.5  # a variance that has changed by this factor is no error of measurement
_UNCLIPPED = 0.8  # the share of clipped noise's variance that `unclip` leaves
_SILENCE = Noise(0.0, 0.0)
LIGHTS = np.linspace(0, 1, 512) ** 2  # above black: at which `Sensor.variances` is tabled
_LEAST_VARIANCE = 1e-13  # keeps quotients finite
STRAIGHT = 0.6  # of full scale: some sensors bend or clip from here on


class TemporalNoise(NamedTuple):
    """What consecutive frames show, beside the noise that shows in one."""

    changing: float = 1.0  # the variance from frame to frame
    coarse: float = 1.0  # how many times larger that is for sums of pixels: over 1 where a camera has smoothed it
    fixed: float = 0.0  # the share that a mean keeps: a sensor's pattern, or a frame that is repeated

    @property
    def hidden(self) -> float:
        """How many times the variance that one frame shows is plainly there, as after a camera's own smoothing."""
        return max(self.changing * self.coarse**0.5 / 1.2, 1)


@dataclass(frozen=True)
class Sensor:
    """In 0..1 of full scale."""

    black: np.ndarray  # for each channel
    step: float  # one count
    white: float = 1.0
    noise: Noise = _SILENCE  # of the light above black
    doubt: float = 0.0  # light under this cannot be told from black, however many pixels are averaged
    variances: np.ndarray = field(default_factory=lambda: _variances(_SILENCE))  # of a pixel's light, at LIGHTS
    is_encoded: bool = False
    clipped: np.ndarray = field(default_factory=lambda: np.zeros(3))  # each channel's noise, where zero cuts it off
    estimate: Black | None = None  # of black, where it is not given
    temporal: TemporalNoise = field(default_factory=TemporalNoise)

    def variance_at(self, light: np.ndarray) -> np.ndarray:
        return self.variances[(np.sqrt(light.clip(0, 1)) * f32(len(LIGHTS) - 1) + f32(0.5)).astype(np.intp)]

    def amplified(self, gain: float) -> "Sensor":
        """The same sensor with `gain` times the counts for its light."""
        variances = np.interp(LIGHTS / gain, LIGHTS, self.variances) * gain**2 + _LEAST_VARIANCE
        noise = Noise(self.noise.alpha * gain, self.noise.variance * gain**2)
        return replace(self, noise=noise, variances=variances.astype(f32), clipped=self.clipped * gain)

    @property
    def mean_black(self) -> float:
        return sum(self.black.tolist()) / len(self.black)

    @property
    def read_noise(self) -> float:
        """An encoded frame's is known only if it clips it."""
        return float(np.square(self.clipped).max() * _UNCLIPPED if self.is_encoded else self.noise.variance) ** 0.5

    def towards(self, other: "Sensor", share: float) -> "Sensor":
        """Another noise means another gain, at which black is measured afresh."""
        mine, theirs = (float(own.variance_at(np.array(0.01))) for own in (self, other))
        share = share if mine / _OTHER_GAIN < theirs < mine * _OTHER_GAIN else 1
        if self.estimate and other.estimate and share < 1:
            estimate = self.estimate.towards(other.estimate, share)
            other = replace(other, black=np.full(len(self.black), estimate.level), estimate=estimate)
        noise = Noise(*(mine + (theirs - mine) * share for mine, theirs in zip(self.noise, other.noise, strict=True)))
        variances = self.variances * f32(1 - share) + other.variances * f32(share)
        clipped = (self.clipped + (other.clipped - self.clipped) * share) * (other.clipped > 0)
        return replace(other, noise=noise, variances=variances, clipped=clipped, temporal=self.temporal)


def _variances(noise: Noise) -> np.ndarray:
    return (noise.alpha * LIGHTS + noise.variance + _LEAST_VARIANCE).astype(f32)


def _encoded_variances(counts: Counts, noise: Noise | None) -> np.ndarray:
    """Noise is measured, or given, in the frame's own encoding."""
    encoded = encode(LIGHTS)
    if noise:
        variances = noise.alpha * encoded + noise.variance
    else:
        green = counts.channels()[len(counts.channels()) // 2]
        spectra = spectra_of(patches_of(green, green.shape, SAMPLES) / counts.top)
        variances = np.interp(encoded, *_noise_points(spectra, 0.96))
    return (variances * np.square((decode(encoded + 1e-5) - LIGHTS) / 1e-5) + _LEAST_VARIANCE).astype(f32)


def measure_sensor(
    counts: Counts, black: float | None, noise: Noise | None, *, mean: Light | None = None, like: Sensor | None = None
) -> Sensor:
    """`black` and `noise` are what the caller knows. Black shows better in the `mean` of this camera's frames.

    `like` is the colour sensor, which shows black more surely than a mono frame does.
    """
    channels = counts.channels()
    clipped = np.array([clipped_noise(counts.light(patches_of(own, own.shape, SAMPLES))) for own in channels])
    if not counts.linear:
        variances = np.maximum(_encoded_variances(counts, noise), f32(np.square(clipped).mean() * _UNCLIPPED))
        doubt = 1 / 255 / 12.92 + DOUBT * float(clipped.max())
        return Sensor(np.zeros(len(channels)), 1 / counts.top, 1, _SILENCE, doubt, variances, True, clipped)
    if counts.pixels.ndim == 3:  # demosaicing has mixed the noise of neighbours
        channels = [channel[::2, ::2] for channel in channels]
    samples = SAMPLES * (4 if black is None and mean is None else 1)
    patches = [counts.light(patches_of(channel, channel.shape, samples)) for channel in channels]
    spectra, frames, estimate = np.stack([spectra_of(own) for own in patches]), 1.0, None
    alpha, floor = line = _noise_line(*_noise_points(spectra.reshape(-1, 64), STRAIGHT))
    white, step = _white_level(patches, spectra[..., 0] / 8), _step(np.concatenate(patches))
    if black is None:
        shadows = like.estimate.shadows if like and like.estimate else None
        if mean:
            frames = mean.usual_frames * mean.binned
            estimate = estimate_black(mean.pictures(), line, frames, shadows, mean.usual_frames / mean.frames)
        else:
            estimate = estimate_black(list(map(counts.light, channels)), line, frames, shadows)
        black = estimate.level
    noise = noise or Noise(alpha, max(floor + alpha * black, alpha**2 / 2, step**2 / 12))  # none reads with less
    read_noise = noise.variance**0.5
    doubt = max(step - 2 * read_noise, 0)  # with less noise, nothing dithers the rounding away
    if estimate:  # each channel may also have a black of its own, by a count or so
        doubt = 3 * doubt + min(estimate.deviation, read_noise / frames**0.5) / 4
    return Sensor(np.full(len(channels), black), step, white, noise, doubt, _variances(noise), False, clipped, estimate)


def _step(light: np.ndarray) -> float:
    """Counts may have been stretched over their type."""
    steps = np.diff(np.unique(light.ravel()[:: light.size // 2000 + 1]))
    return min(float(steps.min()), 1 / 255) if steps.size else 1 / 65535


def _noise_points(spectra: np.ndarray, ceiling: float) -> tuple[np.ndarray, np.ndarray]:
    """Values, and the variance at each: the finest detail of the flattest patches, where a scene holds little."""
    levels, energies = spectra[:, 0] / 8, np.square(spectra)
    fine = energies[:, _FINE].mean(axis=1)
    usable = np.flatnonzero((fine > _LEAST_VARIANCE) & (levels < max(ceiling, middle(levels, 0.2))))  # unclipped
    if not usable.size:
        return np.zeros(1), np.full(1, _LEAST_VARIANCE)
    groups = flattest_by_level(levels[usable], energies[usable][:, _COARSE].mean(axis=1), 10)
    bands = levels, fine, energies[:, _MIDDLE].mean(axis=1)
    x, y, coarser = (np.array([middle(values[usable[group]]) for group in groups], float) for values in bands)
    # Noise has a level spectrum, and what falls is texture. The median of its energies lies 3% under their mean.
    return x, y / 0.97 * np.minimum(y / coarser, 1.2) ** _TEXTURE


def _noise_line(x: np.ndarray, y: np.ndarray) -> Noise:
    # A scene of one brightness cannot tell the slope, which then leans towards a line through zero.
    weights = 1 / y**2
    mean_x, mean_y = np.average(x, weights=weights), np.average(y, weights=weights)
    spread, leaning = np.average((x - mean_x) ** 2, weights=weights), (0.01 * mean_x) ** 2 + 1e-12
    covariance = np.average((x - mean_x) * (y - mean_y), weights=weights)
    alpha = max((covariance + leaning * mean_y / max(mean_x, 1e-6)) / (spread + leaning), 0)
    return Noise(float(alpha), float(mean_y - alpha * mean_x))


def _white_level(patches: list[np.ndarray], means: np.ndarray) -> float:
    """Under full scale where values pile up at their greatest, or where all of a colour sensor's channels level off."""
    greatest = max(float(own.max()) for own in patches)
    if greatest < STRAIGHT:
        return 1.0
    if max((own >= greatest * 0.999).mean() for own in patches) > 0.003:
        return greatest
    brightest = means[:, means.max(axis=0) > max(0.85 * means.max(), STRAIGHT)]
    level = brightest.min(axis=0) > 0.93 * brightest.max(axis=0)
    return 0.85 * middle(brightest[:, level], 0.2) if len(patches) == 3 and level.sum() >= 3 else 1.0
