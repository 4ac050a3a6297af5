"""Both cameras on one scale: the mono frame as levels, and the colour frame as working light.

Nothing is clipped or mixed on the way, so their noise can still be removed.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pipeline.kernels.access import load, load_4, load_tiles, look_up, near, store, whole
from pipeline.kernels.compiler import Line, Plane, Stack, Work, f32
from pipeline.kernels.lanes import RUN, clamp, deal_4, greater, lesser, root, run_of, weave
from pipeline.kernels.planes import TILE, WORDS, Buffers, Image, canvas_shape, round_up
from pipeline.kernels.pool import shared_kernel
from pipeline.kernels.sharing import share
from pipeline.options import Triple
from pipeline.sensor.borders import WHOLE
from pipeline.sensor.clipping import fullness, mend_highlights
from pipeline.sensor.counts import NO_TABLE
from pipeline.sensor.curves import ORDINARY_LIGHT, at_level, to_level
from pipeline.sensor.hot_pixels import cooled, cross_mean
from pipeline.sensor.light import Light
from pipeline.sensor.model import Sensor
from pipeline.sensor.mosaic import centre_sites
from pipeline.sensor.scale import Scale

MARGIN = RUN  # pixels that repeat the edge on either side of `ColorLight`. It has one such row above, and two below
_LONG_MEAN = 8  # frames. It shows hot pixels that the noise of one frame hides


class ColorLight(NamedTuple):
    pixels: np.ndarray  # rows of (R, G, B, variance over that of one frame's pixel), within MARGIN
    size: tuple[int, int]
    halvings: int
    scale: Scale
    area: np.ndarray = WHOLE  # a coarse mask of the picture within its borders

    def rgb(self) -> np.ndarray:
        """A view without the margins."""
        return self.pixels.reshape(len(self.pixels), -1, 4)[1 : 1 + self.size[0], MARGIN : MARGIN + self.size[1], :3]

    def luma(self) -> np.ndarray:
        """The levels that the mono sensor would read."""
        return self.scale.levels(self.rgb() @ self.scale.photometry.response.astype(f32))


def mono_levels(light: Light, scale: Scale, buffers: Buffers) -> Image:
    sensor, gain = scale.mono, scale.mono_gain
    levels = Image(buffers("mono levels", light.planes.shape[1:]), buffers("mono variance", light.frames.shape))
    # The root takes this much light from the mean of noisy pixels, so it is added beforehand.
    lift = float(sensor.variance_at(np.array(ORDINARY_LIGHT / gain))) * gain**2 / (4 * (ORDINARY_LIGHT + scale.toe))
    noise = _noise_line(sensor, 1) if light.usual_frames > _LONG_MEAN else (0.0, 0.0)
    known = noise, float(sensor.black[0]), _power_table(scale.photometry.gamma), gain, lift, scale.toe
    count, width = light.frames.shape
    _mono_levels(count, light.planes[0], light.frames, *known, scale.variances[0], *levels, scratch=(1, TILE * width))
    return levels


def color_light(light: Light, scale: Scale, buffers: Buffers) -> ColorLight:
    """A mosaic has a pixel for each cell."""
    sensor, rgb, size = scale.color, light.planes, light.size
    if light.bayer:
        sites, rgb = rgb, buffers(f"colour planes {light.halvings}", (3, *canvas_shape(size)))
        if light.usual_frames > _LONG_MEAN:
            sites = buffers(f"cool sites {light.halvings}", sites.shape)
            _cool(sites.shape[1], light.planes, light.frames, _noise_line(sensor, light.binned), sites)
        centre_sites(sites, light.bayer, light.halvings, rgb)
    pixels = buffers(f"colour light {light.halvings}", (size[0] + 3, 4 * round_up(size[1] + 2 * MARGIN, RUN)))
    black, gains = tuple(sensor.black.tolist()), tuple(scale.color_gains.tolist())
    _color_light(len(pixels), rgb, light.frames, 1 / light.binned, black, gains, sensor.white, pixels)
    return ColorLight(pixels, size, light.halvings, scale)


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
    sums: Plane,
    light: Plane,
    frames: Plane,
    noise: tuple[float, float],
    black: float,
    curve: Line,
    gain: float,
    lift: float,
    toe: float,
    variances: Line,
    levels: Plane,
    variance: Plane,
) -> None:
    for row in share(work):
        for x in range(0, sums.shape[1], RUN):
            store(run_of(0), sums, 0, x)
        for y in range(TILE * row, lesser(TILE * row + TILE, len(levels))):
            for x in range(0, levels.shape[1], RUN):
                each = 1 / load_tiles(frames, row, x // TILE)
                if noise[0]:
                    value = cooled(light, y, x, np.intp(1), each * noise[0], each * noise[1], f32(0)) - black
                else:
                    value = load(light, y, x) - black
                if len(curve):
                    value = look_up(curve, whole(root(clamp(value, 0, 1)) * (len(curve) - 1) + 0.5, WORDS))
                value = to_level(value * gain + each * lift, toe)
                store(value, levels, y, x)
                store(load(sums, 0, x) + value, sums, 0, x)
        for x in range(0, variance.shape[1], RUN):
            a, b, c, d = deal_4(load_4(sums, 0, TILE * x))
            store(at_level(variances, (a + b + c + d) * (1 / TILE**2)) / load(frames, row, x), variance, row, x)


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
def _color_light(
    work: Work, light: Stack, frames: Plane, variance: float, black: Triple, gains: Triple, white: float, pixels: Plane
) -> None:
    for y in share(work):
        for x in range(0, pixels.shape[1] // 4, RUN):
            top, left = y - 1, x - MARGIN
            r, g, b = near(light, 0, top, left), near(light, 1, top, left), near(light, 2, top, left)
            row, column = lesser(greater(top, 0), light.shape[1] - 1), clamp(left, 0, light.shape[2] - RUN)
            full = fullness(r, white), fullness(g, white), fullness(b, white)
            r, g, b = (r - black[0]) * gains[0], (g - black[1]) * gains[1], (b - black[2]) * gains[2]
            r, g, b = mend_highlights(r, g, b, full)
            store(weave((r, g, b, variance / load_tiles(frames, row // TILE, column // TILE))), pixels, y, 4 * x)
