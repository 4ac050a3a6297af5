"""How the mono sensor reads what the colour sensor sees: mono light = λ(x, y) * (response . linear RGB)."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from pipeline.options import Options, Triple
from pipeline.transfer import decode, encode, full_scale

# A scene of few hues cannot tell the weights apart, so the fit leans on the likeliest of these.
KNOWN_RESPONSES = np.array([(0.212671, 0.715160, 0.072169), (1 / 3, 1 / 3, 1 / 3)])  # luminance; a bare sensor
LEANING = 30.0  # levels of misfit that a departure of 1 from the known response is worth
_UNUSUAL = 2.0  # a response of its own must explain the samples this many times better than the known ones
_SLACK = 0.3  # squared levels that differences in viewpoint leave anyway
_LEAST_SAMPLES = 40
_MOST_SHADING = 0.4  # of λ, for each term


class Samples(NamedTuple):
    """The mean light of small blocks at matched places."""

    mono: np.ndarray  # N
    color: np.ndarray  # Nx3
    color_noise: np.ndarray  # Nx3: a draw of the noise in `color`
    places: np.ndarray  # Nx2: x and y in -1..1


@dataclass(frozen=True)
class Photometry:
    gain: float = 1.0  # λ at the centre
    response: np.ndarray = field(default_factory=lambda: KNOWN_RESPONSES[1])  # sums to 1
    shading: np.ndarray = field(default_factory=lambda: np.zeros(4))  # λ's relative terms in x, y, x², y² (-1..1)
    tone: np.ndarray = field(default_factory=lambda: np.zeros(3))  # levels added to luma: terms in 1, level, level²

    @property
    def shares(self) -> Triple:
        red, green, blue = map(float, self.response)
        return red, green, blue

    def towards(self, other: "Photometry", share: float) -> "Photometry":
        return Photometry(**{name: mine + (vars(other)[name] - mine) * share for name, mine in vars(self).items()})

    def row_gains(self, rows: int, size: tuple[int, int], origin: int) -> np.ndarray:
        """λ on each row of a colour canvas as a quadratic in the column. The mono frame starts at column `origin`."""
        y = np.arange(rows) * 2 / size[0] - 1
        scale, offset = 2 / size[1], -2 * origin / size[1] - 1
        in_x, in_y, in_xx, in_yy = self.shading
        constant = 1 + in_y * y + in_yy * y * y + in_x * offset + in_xx * offset**2
        terms = np.broadcast_arrays(constant, (in_x + 2 * in_xx * offset) * scale, in_xx * scale**2)
        return (np.stack(terms, axis=1) * self.gain).astype("f4")


def light_ratio(mono: np.ndarray, color: np.ndarray, response: np.ndarray) -> float:
    """λ without matching: the ratio of the frames' light over the ranks of brightness that neither clips."""

    def ranked(image: np.ndarray) -> np.ndarray:
        step = max(1, int((image.shape[0] * image.shape[1] / 1200) ** 0.5))
        light = decode(image[::step, ::step] / np.float32(full_scale(image)))
        ordered = np.sort((light if image.ndim == 2 else light @ response).ravel())
        return ordered[(np.linspace(0.05, 0.95, 64) * ordered.size).astype(int)]

    mono_light, color_light = ranked(mono), ranked(color)
    usable = (mono_light < 0.9) & (color_light < 0.9)
    return float(np.clip((mono_light[usable].sum() + 1e-3) / (color_light[usable].sum() + 1e-3), 1 / 64, 64))


def luminance_gain(mono: np.ndarray, color: np.ndarray, photometry: Photometry) -> float:
    """λ for a method that takes the mono frame as luminance."""
    return (
        photometry.gain * light_ratio(mono, color, KNOWN_RESPONSES[0]) / light_ratio(mono, color, photometry.response)
    )


def first_guesses(mono: np.ndarray, color: np.ndarray, options: Options) -> list[Photometry]:
    """One for each known response, before anything is matched."""
    responses = KNOWN_RESPONSES if options.response is None else [with_given(Photometry(), options).response]
    return [with_given(Photometry(light_ratio(mono, color, response), response), options) for response in responses]


def with_given(photometry: Photometry, options: Options) -> Photometry:
    if options.response is not None:
        photometry = replace(photometry, response=np.array(options.response) / sum(options.response))
    return photometry if options.gain is None else replace(photometry, gain=options.gain)


def fit_photometry(samples: Samples, start: Photometry, options: Options) -> Photometry:
    mono, color, _, places = samples
    if len(mono) < _LEAST_SAMPLES:
        return start
    per_light = 112 * np.maximum(mono, 0.003) ** (-7 / 12)  # levels for each unit of light
    terms = np.hstack([places, places**2])
    if options.response is None:
        judged = [(_misfit_beyond_noise(samples, known, terms, per_light), known) for known in KNOWN_RESPONSES]
        misfit, known = min(judged, key=lambda entry: entry[0])
        own = _fit_response(samples, _fit_response(samples, start.response, terms, per_light, 1), terms, per_light, 1)
        is_unusual = misfit > _UNUSUAL * (max(_misfit_beyond_noise(samples, own, terms, per_light), 0) + _SLACK)
        response = own if is_unusual else _fit_response(samples, known, terms, per_light, LEANING)
    else:
        response = with_given(start, options).response
    _, gains, weights = _fit_gain(mono, color @ response, terms, per_light)
    gain = float(np.clip(gains[0], 1 / 64, 64)) if options.gain is None else options.gain
    shading = np.clip(gains[1:] / max(gains[0], 1e-6), -_MOST_SHADING, _MOST_SHADING)
    luma = encode(gain * (1 + terms @ shading) * (color @ response))
    powers = np.vander(luma, 3, increasing=True)
    tone = np.linalg.solve(powers.T * weights @ powers + 1e-4 * np.eye(3), powers.T * weights @ (encode(mono) - luma))
    return Photometry(gain, response, shading, tone * (255, 1, 1 / 255))


def _fit_response(
    samples: Samples, start: np.ndarray, terms: np.ndarray, per_light: np.ndarray, leaning: float
) -> np.ndarray:
    mono, color = samples.mono, samples.color
    misfit, gains, weights = _fit_gain(mono, color @ start, terms, per_light)
    scale = gains[0] + terms @ gains[1:]
    columns = np.hstack([color * scale[:, None], terms * mono[:, None]]) * per_light[:, None]
    damping = np.diag([(leaning * misfit) ** 2] * 3 + [1.0] * 4)
    damping[:3, :3] -= damping[0, 0] / 3 * 0.999  # λ itself stays free
    error = (mono - scale * (color @ start)) * per_light
    step = np.linalg.solve(columns.T * weights @ columns + damping + 1e-6 * np.eye(7), columns.T * weights @ error)
    response = np.maximum(start + step[:3], 0.02)
    return response / response.sum()


def _misfit_beyond_noise(samples: Samples, response: np.ndarray, terms: np.ndarray, per_light: np.ndarray) -> float:
    """With the noise left in, the response that averages most of it away would win."""
    luma = samples.color @ response
    gains = _fit_gain(samples.mono, luma, terms, per_light)[1]
    scale = gains[0] + terms @ gains[1:]
    misfit, noise = (
        np.minimum(np.abs(error * per_light), 12).mean()
        for error in (samples.mono - scale * luma, scale * (samples.color_noise @ response))
    )
    return float(misfit**2 - noise**2)


def _fit_gain(mono: np.ndarray, luma: np.ndarray, terms: np.ndarray, per_light: np.ndarray) -> tuple:
    """Robust λ and its shading terms. Returns the typical misfit in levels, those five, and the samples' weights."""
    columns = np.hstack([np.ones((len(mono), 1)), terms]) * (luma * per_light)[:, None]
    target = mono * per_light
    gains = np.array([np.median(mono / np.maximum(luma, 1e-6)), 0, 0, 0, 0])
    for _ in range(3):
        error = target - columns @ gains
        weights = 1 / (1 + (error / (3 * np.median(np.abs(error)) + 0.1)) ** 2)
        weights /= weights.sum()
        normal = columns.T * weights @ columns
        damping = np.diag([1e-9] + [0.003 * normal[0, 0] + 1e-9] * 4)
        gains = np.linalg.solve(normal + damping, columns.T * weights @ target)
    return float(weights @ np.abs(target - columns @ gains)), gains, weights
