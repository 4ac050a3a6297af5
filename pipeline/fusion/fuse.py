"""The stage `fuse`: dense, clean colour from the scribbles and the mono frame, in one pyramid from coarse to fine.

The pyramid holds weighted means of linear light, so noise brings no bias. A scribble's weight is its precision, times
the chance that it is not occluded or mismatched.
"""

import numpy as np

from pipeline.fusion.network import NO_FLOOR, dense, networks
from pipeline.fusion.octave import CONFIDENCE, SUMS, Acuity, Known, coarsest, refine
from pipeline.fusion.scribble import FIT, STRAY, VARIANCE, VISIBLE
from pipeline.geometry.registration import Registration
from pipeline.kernels.access import load, store_all
from pipeline.kernels.compiler import Plane, Stack, Work, f32
from pipeline.kernels.lanes import RUN, clamp, greater, root, rough_log
from pipeline.kernels.planes import Buffers, at_pixels, canvas_shape, halve, halved_size
from pipeline.kernels.pool import shared_kernel
from pipeline.kernels.sharing import share
from pipeline.options import Triple
from pipeline.sensor.curves import WHITE, to_level
from pipeline.sensor.views import Views


def known_of(views: Views, found: Registration) -> Known:
    scale = views.scale
    response, ceilings = (tuple(own.tolist()) for own in (scale.photometry.response, scale.color_ceilings))
    scatter = float(np.log2(min(scale.photometry.scatter, 0.5) + 0.01))
    return Known(scale.toe, response, ceilings, scale.mono_ceiling, scatter, scale.level(0), min(found.warp.level, 1))


def mono_variance(views: Views, found: Registration) -> np.ndarray:
    """Of each pixel of the guide, before denoising."""
    return at_pixels(views.levels.variance * f32(0.25**found.warp.level), found.warp.level, found.guide.shape)


def fuse(
    scribbles: Stack, guide: Plane, variance: Plane, size: tuple[int, int], known: Known, buffers: Buffers
) -> tuple[np.ndarray, list[Acuity]]:
    """Seven planes, and each octave's acuity from the finest. `variance` is the guide's, and `size` its picture's.

    Near each pixel, gap, u and v are lines over the mono level: three offsets, then three slopes. The last plane is
    the confidence, from 0 to 1, that the colour camera saw the pixel.
    """
    pyramid, layers = [buffers("pyramid 0", (SUMS, *guide.shape))], networks()["occlusion"].given(*known[4:6])
    _weigh(len(guide), scribbles, guide, variance, *known[:4], *layers, pyramid[0], scratch=(2, RUN, RUN))
    while max(halved_size(size, len(pyramid) - 1)) > 4:
        half = buffers(f"pyramid {len(pyramid)}", (SUMS, *canvas_shape(size, len(pyramid))))
        pyramid.append(halve(pyramid[-1], half, soft=True))
    state, acuities = coarsest(pyramid[-1], known, buffers), list[Acuity]()
    for number in reversed(range(len(pyramid) - 1)):
        out = buffers(f"state {number % 2}", (len(state), *pyramid[number].shape[1:]))
        acuities.insert(0, refine(pyramid[number], state, halved_size(size, number), known, number, out, buffers))
        if number >= len(pyramid) - 3:  # far from all that was seen, nothing speaks for any colour
            out[:6] *= np.minimum(pyramid[number][CONFIDENCE] * 4, 1)
        state = out
    state[6] = pyramid[0][CONFIDENCE]
    return state[:7], acuities


@shared_kernel
def _weigh(
    work: Work,
    neurons: Stack,
    scribbles: Stack,
    guide: Plane,
    guide_variance: Plane,
    toe: float,
    response: Triple,
    ceilings: Triple,
    mono_ceiling: float,
    first: Plane,
    second: Plane,
    sums: Stack,
) -> None:
    for y in share(work):
        for x in range(0, guide.shape[1], RUN):
            r, g, b = load(scribbles, 0, y, x), load(scribbles, 1, y, x), load(scribbles, 2, y, x)
            mono, variance, fit = load(guide, y, x), load(scribbles, VARIANCE, y, x), load(scribbles, FIT, y, x)
            fullest = greater(r * (f32(1) / ceilings[0]), g * (f32(1) / ceilings[1]))
            color_clips = clamp(greater(fullest, b * (f32(1) / ceilings[2])) * 8 - 6.8, 0, 1)
            mono_clips = clamp(mono * (f32(16) / mono_ceiling) - 14.8, 0, 1)
            gap = (to_level(r * response[0] + g * response[1] + b * response[2], toe) - mono) / (abs(mono) + 8)
            logs = rough_log(fit + 1e-3), rough_log(load(scribbles, STRAY, y, x) + 0.1), rough_log(variance + 1)
            rest = rough_log(gap * gap + 1e-4), load(scribbles, VISIBLE, y, x), mono, color_clips, mono_clips
            store_all(logs + rest, neurons[0], 0, 0)
            dense(neurons[0], first, f32(0), neurons[1])
            dense(neurons[1], second, NO_FLOOR, neurons[0])
            usable, seen, in_view = load(neurons, 0, 0, 0), load(neurons, 0, 1, 0), fit / (fit + 1e-5) * 0.5
            usable = (usable / root(usable * usable + 1) + 1) * in_view
            seen = (seen / root(seen * seen + 1) + 1) * in_view
            weight, light = usable * usable / (variance + 1), mono * mono * (1 / WHITE**2) - toe
            weighted = weight, weight * r, weight * g, weight * b, weight * light, weight * color_clips
            plain = seen, light, load(guide_variance, y, x), mono_clips
            store_all(weighted + plain, sums, 0, y, x)
