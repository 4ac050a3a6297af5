"""Black levels, λ, white balance and exposure of a linear pair, from the ranks of its brightness."""

from dataclasses import dataclass

import cv2
import numpy as np

from pipeline.options import Noise, Options
from pipeline.raw.defects import read_noise
from pipeline.transfer import full_scale

_RANKS = np.linspace(0.03, 0.97, 48)
_CLIPPED = 0.75  # sensors bend or clip well before their last count
_TINT_LIMIT = 6.0  # in read noise: how far the channels' black levels may differ
_NEAR_NOISE = 10.0  # in read noise
_SHADOW = 0.005  # the light at which a given noise model is read
_MID_GREY = 0.15  # where automatic exposure puts the median
_MOST_EXPOSURE = 128.0


@dataclass(frozen=True)
class Balance:
    """Light is in 0..1 of each sensor's range."""

    mono_black: float
    color_black: np.ndarray  # for R, G and B
    gain: float  # λ, after white balance
    white_balance: np.ndarray
    exposure: float
    mono_noise: float
    color_noise: float
    color_doubt: float  # how far the colour frame's black may be off, in any channel

    def towards(self, other: "Balance", share: float) -> "Balance":
        return Balance(**{name: mine + (vars(other)[name] - mine) * share for name, mine in vars(self).items()})


def _ranked(image: np.ndarray) -> np.ndarray:
    """Ranks x channels, of a small copy whose noise has averaged out."""
    step = max(1, max(image.shape) // 256) | 1
    thinned = image[::step, ::step].astype(np.float32) / full_scale(image)
    small = cv2.resize(thinned, (64, 48), interpolation=cv2.INTER_AREA).reshape(64 * 48, -1)
    return np.sort(small, axis=0)[(_RANKS * len(small)).astype(int)].astype(float)


def _noise(image: np.ndarray, given: Noise | None) -> float:
    return float(np.sqrt(given.alpha * _SHADOW + given.variance)) if given else read_noise(image)


def measure_balance(mono: np.ndarray, color: np.ndarray, options: Options) -> Balance:
    """Both cameras see one scene, so rank by rank each colour channel is a line over the mono frame."""
    mono_noise, color_noise = _noise(mono, options.mono_noise), _noise(color, options.color_noise)
    mono_black, black = options.black_level or (0.0, 0.0)
    grey, channels = _ranked(mono)[:, 0] - mono_black, _ranked(color) - black
    usable = (grey < _CLIPPED) & (channels.max(axis=1) < _CLIPPED)
    usable[:4] = True
    median, grey, channels = float(np.median(grey)), grey[usable], channels[usable]
    tint = np.zeros(3)
    if options.black_level is None and grey[-1] > 1.5 * grey[0] + 1e-4:
        offsets = np.polyfit(grey, channels, 1, w=1 / (np.abs(grey) + 0.02 * grey[-1]))[1]
        # Offsets count where the shadows sink towards the noise. In a lit scene, its colours would fake them.
        common, limit = offsets.mean(), _TINT_LIMIT * color_noise
        tint = min(common, 0.9 * channels[0].mean()) + np.clip(offsets - common, -limit, limit)
        tint *= np.clip(2 - (channels[0].mean() - max(common, 0)) / (_NEAR_NOISE * color_noise + 1e-9), 0, 1)
    means = np.maximum((channels - tint).mean(axis=0), 1e-5)
    if isinstance(options.white_balance, str):
        balance = np.clip(means[1] / means, 0.25, 4) if options.white_balance == "auto" else np.ones(3)
    else:
        balance = np.array(options.white_balance, float)
    gain = options.gain or float(np.clip(max(grey.mean(), 1e-5) / (means * balance).mean(), 1 / 64, 64))
    # Brightening stops where it would show nothing but noise.
    exposure = (
        np.clip(_MID_GREY / max(median, 2 * mono_noise, 1e-5), 1, _MOST_EXPOSURE) if options.tone == "auto" else 1
    )
    doubt = float(np.abs(tint).max()) + color_noise / 2
    return Balance(mono_black, black + tint, gain, balance, float(exposure), mono_noise, color_noise, doubt)
