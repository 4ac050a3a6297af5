"""Decides, pixel by pixel, how far the colour camera is believed about brightness and colour."""

from typing import Any

import cv2
import numpy as np

from pipeline.kernels.access import load, load_tiles, look_up, store, whole
from pipeline.kernels.compiler import Line, Plane, Stack, Work, f32, formula
from pipeline.kernels.lanes import RUN, clamp, greater, if_above
from pipeline.kernels.planes import TILE, Buffers
from pipeline.kernels.pool import shared_kernel
from pipeline.kernels.sharing import share
from pipeline.options import Triple
from pipeline.sensor.curves import channel_levels
from pipeline.sensor.scale import Scale

_MOST_SCATTER = 0.3  # where the colour frame clips, it may darken the mono level by half of λ's scatter
SURE_LIGHT = 8.0  # times the light that the colour camera cannot tell from none: its brightness is half believed
_PLAINLY = 30.0  # a mono frame need be only a little blind for the gap to count
_NEAR_CEILING = 0.06  # of the level at which a camera clips
_OVEREXPOSED = (1.4, 2.4), (0.35, 0.55)  # the mono camera's ceiling over the colour camera's, and the share that clips
_WORDS = np.zeros(0, np.uint16)


def weigh_cameras(
    colors: np.ndarray,
    mono: np.ndarray,
    scale: Scale,
    sigma: float,
    tint: np.ndarray,
    blind: np.ndarray | None,
    clipped: float,
    buffers: Buffers,
) -> np.ndarray:
    """Gap, u and v. `sigma` is the noise of the colour camera's luma, in levels, and `tint` is as in `Gauges`.

    The gap counts where the sensors disagree, and where the mono frame clips. Where the colour frame clips it cannot
    darken, except in a lamp, whose hue would else turn pale. Where the colour camera sees nothing, the mono frame
    stands, and is grey. Where it is exposed far longer, and a large share of it has `clipped`, so has what the mono
    frame shows above its ceiling, though the luma may fall short of that, as yellow's does.
    """
    photometry, result = scale.photometry, buffers("weighed", (3, *mono.shape))
    darkest = min(photometry.scatter, _MOST_SCATTER) / 2
    signs = scale.mono_ceiling / scale.color_ceiling, clipped
    overexposed = float(
        np.prod([np.interp(sign, span, (0, 1)) for sign, span in zip(signs, _OVEREXPOSED, strict=True)])
    )
    limits = scale.mono_ceiling, scale.color_ceiling, scale.level(0), scale.blind_light(sigma), tint
    known = photometry.disagreement, darkest, overexposed, *limits, tuple(photometry.response.tolist())
    tiles = len(mono) // TILE, mono.shape[1] // TILE
    blind = np.zeros(tiles, f32) if blind is None else cv2.resize(blind, tiles[::-1])
    _weigh(len(mono), colors, mono, blind, *known, result)
    return result


@formula
def _beyond(level: Any, black: float, limit: float) -> Any:
    """Wiener's weight for the light of `level`, where `limit` squared levels are in doubt."""
    light = greater(level * abs(level) - black * black, 0)
    return light * light / (light * light + (limit * limit + f32(1e-6)))


@shared_kernel
def _weigh(
    work: Work,
    colors: Stack,
    mono: Plane,
    blindness: Plane,
    disagreement: float,
    darkest: float,
    overexposed: float,
    mono_ceiling: float,
    color_ceiling: float,
    black: float,
    blind: float,
    tint: Line,
    response: Triple,
    result: Stack,
) -> None:
    steep = f32(1 / _NEAR_CEILING)
    for y in share(work):
        for x in range(0, mono.shape[1], RUN):
            level, gap = load(mono, y, x), load(colors, 0, y, x)
            u, v, luma = load(colors, 1, y, x), load(colors, 2, y, x), level + gap
            mono_clips = clamp(level * (steep / mono_ceiling) - (steep - f32(1.3)), 0, 1)
            r, g, b = channel_levels(luma, u, v, response)
            strongest = greater(greater(r, g), b)
            color_clips = clamp(strongest * (steep / color_ceiling) - (steep - f32(1.3)), 0, 1)
            fullest = (luma + strongest) * 0.5 + greater(level - color_ceiling, 0) * overexposed
            color_holds = clamp(steep - fullest * (steep / color_ceiling), 0, 1)
            say = clamp(load_tiles(blindness, y // TILE, x // TILE) * _PLAINLY, disagreement, 1)
            darker = gap * greater(color_clips * mono_clips, say)
            clipped = greater(darker, level * (mono_clips - 1) * darkest)
            gap = if_above(gap, 0, gap * greater(mono_clips, say), clipped + (darker - clipped) * color_holds)
            seen = _beyond(luma, black, blind)
            store(gap * seen * _beyond(greater(level, luma), black, blind * f32(SURE_LIGHT)), result, 0, y, x)
            feigned = look_up(tint, whole(clamp(luma * 0.5, 0, len(tint) - 1), _WORDS))
            seen *= greater(1 - feigned / (u * u + v * v + 1e-6), 0)
            store(u * seen, result, 1, y, x)
            store(v * seen, result, 2, y, x)
