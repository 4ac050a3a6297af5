"""Both frames as levels on one scale. Nothing is clipped or mixed on the way, so their noise can still be removed."""

from functools import lru_cache
from typing import NamedTuple

import cv2
import numpy as np

from pipeline.kernels.access import load, load_tiles, look_up, near, store, whole
from pipeline.kernels.compiler import Line, Plane, Stack, Work, f32
from pipeline.kernels.lanes import RUN, clamp, greater, lesser, root, run_of, weave
from pipeline.kernels.planes import TILE, Buffers, canvas_shape, round_up
from pipeline.kernels.pool import shared_kernel
from pipeline.kernels.sharing import share
from pipeline.options import Triple
from pipeline.sensor.aliasing import remove_aliasing
from pipeline.sensor.borders import WHOLE
from pipeline.sensor.counts import NO_TABLE
from pipeline.sensor.curves import U_AXIS, V_AXIS, to_level
from pipeline.sensor.highlights import fullness, mend_highlights
from pipeline.sensor.hot_pixels import cooled, cross_mean
from pipeline.sensor.light import Light
from pipeline.sensor.model import Sensor
from pipeline.sensor.mosaic import centre_sites
from pipeline.sensor.scale import Scale

MARGIN = RUN  # pixels that repeat the edge on either side of `ColorLevels`. It has one such row above, and two below


_LONG_MEAN = 8  # frames. It shows hot pixels that the noise of one frame hides
_BENT_VARIANCE = 6.0  # times the usual. More reaches where the curve is straight, so the lift grows only as its root
_WORDS = np.zeros(0, np.uint16)


class ColorLevels(NamedTuple):
    pixels: np.ndarray  # rows of (luma, u, v, variance over the usual), within MARGIN
    size: tuple[int, int]
    halvings: int
    area: np.ndarray = WHOLE  # a coarse mask of the picture within its borders

    def picture(self, shape: tuple[int, int] | None = None) -> np.ndarray:
        """A view without the margins: of `size`, or of a `shape` that is less than a run wider."""
        height, width = shape or self.size
        return self.pixels.reshape(len(self.pixels), -1, 4)[1 : 1 + height, MARGIN : MARGIN + width]

    def planes(self, shape: tuple[int, int] | None = None) -> list[np.ndarray]:
        """Luma, u and v of that."""
        return list(cv2.split(self.picture(shape))[:3])


def mono_levels(light: Light, scale: Scale, levels: np.ndarray) -> np.ndarray:
    """Fills `levels`, which has the shape of the light's plane."""
    sensor, gain = scale.mono, scale.mono_gain
    lift = float(scale.lift(sensor.noise.alpha * gain, sensor.dark_variances[0] * gain**2))
    curve = _power_table(scale.photometry.gamma)
    noise = _noise_line(sensor, 1) if light.usual_frames > _LONG_MEAN else (0.0, 0.0)
    _mono_levels(
        len(levels), light.planes[0], light.frames, noise, float(sensor.black[0]), curve, gain, lift, scale.toe, levels
    )
    return levels


def color_levels(light: Light, halvings: int, scale: Scale, buffers: Buffers) -> ColorLevels:
    """`halvings` are those of `light`, or none for a mosaic at its full size."""
    sensor, kept = scale.color, np.ones(3)
    if light.bayer and light.usual_frames > _LONG_MEAN:
        sites = buffers(f"cool sites {light.halvings}", light.planes.shape)
        _cool(sites.shape[1], light.planes, light.frames, _noise_line(sensor, light.binned), sites)
        light = light._replace(planes=sites)
    if light.halvings > halvings:
        light, kept = light.demosaiced(buffers), np.array([0.8, 0.75, 0.8])
    rgb, size = light.planes, light.size
    if light.bayer:
        rgb = buffers(f"colour light {halvings}", (3, *canvas_shape(size)))
        kept = centre_sites(light.planes, light.bayer, halvings, rgb)
        if halvings == 1:
            light = light._replace(frames=remove_aliasing(light, scale, rgb, buffers))
    gains, response, kept = scale.color_gains, scale.photometry.response, kept / light.binned
    alphas, variances = kept * sensor.noise.alpha * gains, kept * sensor.dark_variances * gains**2
    lifts = *scale.lift(alphas, variances), scale.lift(alphas @ response**2, variances @ response**2)
    pixels = buffers(f"colour levels {halvings}", (size[0] + 3, 4 * round_up(size[1] + 2 * MARGIN, RUN)))
    triples = (tuple(values.tolist()) for values in (sensor.black, gains, response))
    _color_levels(
        len(pixels),
        rgb,
        light.frames,
        light.usual_frames,
        *triples,
        sensor.white,
        tuple(map(float, lifts)),
        scale.toe,
        pixels,
    )
    return ColorLevels(pixels, size, halvings)


def _noise_line(sensor: Sensor, binned: int) -> tuple[float, float]:
    """For `cooled`."""
    variance, bright = map(float, sensor.variance_at(np.array([0, 0.25])))
    alpha = max(bright - variance, 1e-12) / 0.25
    return alpha / binned, (variance - alpha * sensor.mean_black) / binned


@lru_cache(4)
def _power_table(gamma: float) -> np.ndarray:
    """light ** gamma, over the root of light."""
    return NO_TABLE if gamma == 1 else np.linspace(0, 1, 4096, dtype=f32) ** f32(2 * gamma)


@shared_kernel
def _mono_levels(
    work: Work,
    light: Plane,
    frames: Plane,
    noise: tuple[float, float],
    black: float,
    curve: Line,
    gain: float,
    lift: float,
    toe: float,
    levels: Plane,
) -> None:
    for y in share(work):
        for x in range(0, levels.shape[1], RUN):
            each = 1 / load_tiles(frames, y // TILE, x // TILE)
            value = (
                cooled(light, y, x, np.intp(1), each * noise[0], each * noise[1], f32(0))
                if noise[0]
                else load(light, y, x)
            )
            value -= black
            if len(curve):
                value = look_up(curve, whole(root(clamp(value, 0, 1)) * (len(curve) - 1) + 0.5, _WORDS))
            store(to_level(value * gain + each * lift, toe), levels, y, x)


@shared_kernel
def _cool(work: Work, sites: Stack, frames: Plane, noise: tuple[float, float], cool: Stack) -> None:
    for y in share(work):
        for x in range(0, sites.shape[2], RUN):
            each, heights = 1 / load_tiles(frames, y // TILE, x // TILE), run_of(f32(0))
            for site in range(len(sites)):
                store(load(sites, site, y, x) - cross_mean(sites[site], y, x, np.intp(1)), cool, site, y, x)
                heights += load(cool, site, y, x)
            for site in range(len(sites)):
                spill = (heights - load(cool, site, y, x)) * 0.5
                store(cooled(sites[site], y, x, np.intp(1), each * noise[0], each * noise[1], spill), cool, site, y, x)


@shared_kernel
def _color_levels(
    work: Work,
    light: Stack,
    frames: Plane,
    usual: float,
    black: Triple,
    gains: Triple,
    response: Triple,
    white: float,
    lifts: tuple[float, float, float, float],
    toe: float,
    pixels: Plane,
) -> None:
    for y in share(work):
        for x in range(0, pixels.shape[1] // 4, RUN):
            top, left = y - 1, x - MARGIN
            r, g, b = near(light, 0, top, left), near(light, 1, top, left), near(light, 2, top, left)
            row, column = lesser(greater(top, 0), light.shape[1] - 1), clamp(left, 0, light.shape[2] - RUN)
            by_place = usual / load_tiles(frames, row // TILE, column // TILE)
            noisy = lesser(by_place, root(by_place * _BENT_VARIANCE)) * (1 / usual)
            full = fullness(r, white), fullness(g, white), fullness(b, white)
            r, g, b = (r - black[0]) * gains[0], (g - black[1]) * gains[1], (b - black[2]) * gains[2]
            r, g, b = mend_highlights(r, g, b, full)
            luma = to_level(r * response[0] + g * response[1] + b * response[2] + noisy * lifts[3], toe)
            r, g = to_level(r + noisy * lifts[0], toe), to_level(g + noisy * lifts[1], toe)
            b = to_level(b + noisy * lifts[2], toe)
            store(weave((luma, (r - b) * U_AXIS, (r + b - g - g) * V_AXIS, by_place)), pixels, y, 4 * x)
