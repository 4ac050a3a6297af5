"""White balance. The light has the colour of the scene's palest things, so the area that a colour covers has no say."""

import numpy as np

from pipeline.kernels.samples import LEAST_SAMPLES, middle
from pipeline.options import Options
from pipeline.sensor.light import Light
from pipeline.sensor.model import Sensor

# Hues are the logarithms of green over each channel.
SAME_HUE = 0.2
FAR_FROM_WHITE = 0.5  # a dominant hue this far from what the rest of the scene suggests is a surface, not the light
DOMINANT = (0.3, 0.97)  # shares of the scene: from which a hue is dominant, and up to which there is a rest to judge by
PALENESS = 6  # the power of its weakest channel by which a block counts
DAYLIGHT, MOST_CAST = np.log([1.7, 1, 1.6]), np.log(4)  # a usual sensor's hue for it, and a lamp's from there


def white_balance(color: Light, sensor: Sensor, options: Options) -> np.ndarray:
    """Gains for R, G and B."""
    if not options.is_raw or options.white_balance == "off":
        return np.ones(3)
    if options.white_balance != "auto":
        return np.array(options.white_balance, float)
    blocks = color.blocks(48, 0.98 * sensor.white).reshape(-1, 3)
    unclipped = blocks[blocks.max(axis=1) <= 1] - sensor.black.astype("f4")
    noise = max(sensor.read_noise / (color.usual_frames * color.binned) ** 0.5, sensor.doubt, 1e-6)
    light = unclipped[unclipped.min(axis=1, initial=1) > noise]
    if len(light) < LEAST_SAMPLES:  # too dark for any block on its own
        means = np.maximum(unclipped.sum(axis=0), 1e-5)
        return _gains(np.log(means[1] / means))
    hues = np.log(light[:, 1:2] / light)
    tried = hues[:: len(hues) // 40 + 1]
    alike = np.square(hues[:, 0] - tried[:, :1]) + np.square(hues[:, 2] - tried[:, 2:]) < SAME_HUE**2
    commonest = alike.sum(axis=1).argmax()
    if DOMINANT[0] < alike[commonest].mean() < DOMINANT[1]:
        white = _white(light[~alike[commonest]], hues[~alike[commonest]])
        if np.linalg.norm(white - tried[commonest]) > FAR_FROM_WHITE:
            return _gains(white)
    return _gains(_white(light, hues))


def _gains(white: np.ndarray) -> np.ndarray:
    """A lamp that lacks a colour cannot be made white. To balance its other two alone would turn sodium light green."""
    cast = white - DAYLIGHT
    return np.exp(DAYLIGHT + cast * min(MOST_CAST / (np.abs(cast).max() + 1e-9), 1) ** 2)


def _white(light: np.ndarray, hues: np.ndarray) -> np.ndarray:
    """Halfway between the hue of each channel's brightest, and the usual hue of the blocks that are bright in all."""
    tops = np.array([middle(channel, 0.998) for channel in light.T])
    weights = np.minimum((light / tops).min(axis=1), 1) ** PALENESS + 1e-30
    usual = weights @ hues / weights.sum()
    for _ in range(2):
        near = weights / (1 + np.square(hues - usual).sum(axis=1) / SAME_HUE**2) ** 2
        usual = near @ hues / near.sum()
    return (usual + np.log(tops[1] / tops)) / 2
