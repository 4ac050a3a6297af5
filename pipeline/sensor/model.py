"""What a frame tells of its sensor: the black level, where it clips, and its noise."""

from dataclasses import dataclass

import numpy as np

from pipeline.kernels.patches import FREQUENCY
from pipeline.kernels.samples import flattest_by_level, middle, patches_of, spectra_of
from pipeline.options import Noise
from pipeline.sensor.black import black_level
from pipeline.sensor.counts import Counts

_SAMPLES = 600
_COARSE, _MIDDLE, _FINE = (np.isin(FREQUENCY.ravel(), range(*band)) for band in ((1, 5), (5, 9), (9, 15)))
_TEXTURE = 0.7  # texture's energy in the fine band, for each unit by which the middle band exceeds that
DOUBT = (0.02, 0.15)  # in read noise: how far a given black may be off, and an estimated one
_ROUNDING = 1.5  # counts that are in doubt where nothing dithers them
_SILENCE = Noise(0.0, 0.0)
STRAIGHT = 0.6  # of full scale: some sensors bend or clip from here on


@dataclass(frozen=True)
class Sensor:
    """In 0..1 of full scale."""

    black: np.ndarray  # for each channel
    step: float  # one count
    white: float = 1.0
    noise: Noise = _SILENCE  # of the light above black
    doubt: float = 0.0  # light under this cannot be told from black, however many pixels are averaged

    @property
    def read_noise(self) -> float:
        return float(np.sqrt(self.noise.variance))

    @property
    def read_electrons(self) -> float | None:
        return self.read_noise / self.noise.alpha if self.noise.alpha else None

    def towards(self, other: "Sensor", share: float) -> "Sensor":
        """A scene can only raise the estimate of black, so a lower one is believed sooner."""
        black = self.black + (other.black - self.black) * np.where(other.black < self.black, share, share / 4)
        noise = Noise(*(mine + (theirs - mine) * share for mine, theirs in zip(self.noise, other.noise, strict=True)))
        return Sensor(black, other.step, other.white, noise, other.doubt)


def measure_sensor(
    counts: Counts, black: float | None, noise: Noise | None, *, thorough: bool, like: Sensor | None = None
) -> Sensor:
    """`black` and `noise` are what the caller knows. `thorough` looks harder for the darkest patches.

    `like` is the colour sensor, whose weakest channel shows black more surely than a mono frame does.
    """
    channels = counts.channels()
    if not counts.linear:
        return Sensor(np.zeros(len(channels)), 1 / counts.top, doubt=1 / 255 / 12.92)
    if counts.pixels.ndim == 3:  # demosaicing has mixed the noise of neighbours
        channels = [channel[::2, ::2] for channel in channels]
    patches = [
        counts.light(patches_of(channel, channel.shape, _SAMPLES * (4 if thorough and black is None else 1)))
        for channel in channels
    ]
    spectra = np.stack([spectra_of(own) for own in patches])
    means = spectra[..., 0] / 8
    alpha, floor = _noise_line(spectra.reshape(-1, 64))
    step, own = (
        _step(np.concatenate(patches)),
        black_level(spectra, alpha, floor, like.read_electrons if like else None) if black is None else black,
    )
    noise = noise or Noise(alpha, max(floor + alpha * own, alpha**2 / 2, step**2 / 12))  # none reads with less
    # Noise of less than a count does not dither the rounding away.
    doubt = noise.variance**0.5 * DOUBT[black is None] + max(step - 2 * noise.variance**0.5, 0) * _ROUNDING
    return Sensor(np.full(len(channels), own), step, _white_level(patches, means), noise, doubt)


def _step(light: np.ndarray) -> float:
    """Counts may have been stretched over their type."""
    steps = np.diff(np.unique(light.ravel()[:: light.size // 2000 + 1]))
    return min(float(steps.min()), 1 / 255) if steps.size else 1 / 65535


def _noise_line(spectra: np.ndarray) -> tuple[float, float]:
    """The variance at a value v is alpha v + floor."""
    levels, energies = spectra[:, 0] / 8, np.square(spectra)
    fine = energies[:, _FINE].mean(axis=1)
    usable = np.flatnonzero((fine > 1e-13) & (levels < max(STRAIGHT, middle(levels, 0.2))))  # clipping has no noise
    if not usable.size:
        return 0.0, 0.0
    groups = flattest_by_level(levels[usable], energies[usable][:, _COARSE].mean(axis=1), 10)
    bands = levels, fine, energies[:, _MIDDLE].mean(axis=1)
    x, y, coarser = (np.array([values[usable[group]].mean() for group in groups], float) for values in bands)
    y -= np.clip(_TEXTURE * (coarser - y), 0, 0.7 * y)  # noise has a level spectrum, and what falls is texture
    # A scene of one brightness cannot tell the slope, which then leans towards a line through zero.
    weights = 1 / y**2
    mean_x, mean_y = np.average(x, weights=weights), np.average(y, weights=weights)
    spread, leaning = np.average((x - mean_x) ** 2, weights=weights), (0.01 * mean_x) ** 2 + 1e-12
    covariance = np.average((x - mean_x) * (y - mean_y), weights=weights)
    alpha = max((covariance + leaning * mean_y / max(mean_x, 1e-6)) / (spread + leaning), 0)
    return float(alpha), float(mean_y - alpha * mean_x)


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
