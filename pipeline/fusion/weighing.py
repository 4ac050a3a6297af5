"""Decides, pixel by pixel, how far the colour camera is believed about brightness and colour."""

import numpy as np

from pipeline.kernels.access import load, store
from pipeline.kernels.compiler import Plane, Stack, Work, f32
from pipeline.kernels.lanes import RUN, clamp, greater, if_above
from pipeline.kernels.planes import Buffers
from pipeline.kernels.pool import shared_kernel
from pipeline.kernels.sharing import share
from pipeline.options import Triple
from pipeline.sensor.curves import channel_levels
from pipeline.sensor.scale import Scale

_SURE_SCATTER = 0.12  # with more, the mono frame is no guide to the brightness of what clips in colour
_NEAR_CEILING = 0.06  # of the level at which a camera clips


def weigh_cameras(colors: np.ndarray, mono: np.ndarray, scale: Scale, sigma: float, buffers: Buffers) -> np.ndarray:
    """Gap, u and v. `sigma` is the noise of the colour camera's luma, in levels.

    The gap counts where the sensors disagree, and where the mono frame clips. Where the colour frame clips it cannot
    darken, except in a lamp, whose hue would else turn pale. Where the colour camera sees nothing, the mono frame
    stands, and is grey.
    """
    black, result = scale.level(0), buffers("weighed", (3, *mono.shape))
    doubt = scale.photometry.scatter**2 / (scale.photometry.scatter**2 + _SURE_SCATTER**2)
    response = tuple(scale.photometry.response.tolist())
    ceilings = scale.mono_ceiling, scale.color_ceiling
    _weigh(
        len(mono),
        colors,
        mono,
        scale.photometry.disagreement,
        doubt,
        *ceilings,
        black,
        scale.blind_light(sigma),
        response,
        result,
    )
    return result


@shared_kernel
def _weigh(
    work: Work,
    colors: Stack,
    mono: Plane,
    disagreement: float,
    doubt: float,
    mono_ceiling: float,
    color_ceiling: float,
    black: float,
    blind: float,
    response: Triple,
    result: Stack,
) -> None:
    steep = f32(1 / _NEAR_CEILING)
    for y in share(work):
        for x in range(0, mono.shape[1], RUN):
            level, gap = load(mono, y, x), load(colors, 0, y, x)
            u, v, luma = load(colors, 1, y, x), load(colors, 2, y, x), level + gap
            mono_clips = clamp(level * (steep / mono_ceiling) - (steep - f32(1.3)), 0, 1)
            color_holds = clamp(steep - luma * (steep / color_ceiling), doubt * (1 - mono_clips), 1)
            r, g, b = channel_levels(luma, u, v, response)
            is_lamp = clamp(greater(greater(r, g), b) * (steep / color_ceiling) - (steep - f32(1.3)), 0, 1) * mono_clips
            say = if_above(gap, 0, greater(mono_clips, disagreement), color_holds * greater(is_lamp, disagreement))
            light = greater(luma * abs(luma) - black * black, 0)
            light *= light
            seen = light / (light + (blind * blind + f32(1e-6)))
            store(gap * say * seen, result, 0, y, x)
            store(u * seen, result, 1, y, x)
            store(v * seen, result, 2, y, x)
