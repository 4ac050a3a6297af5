"""Both frames as levels on one scale. Nothing is clipped or mixed on the way, so their noise can still be removed."""

from typing import NamedTuple

import cv2
import numpy as np

from pipeline.kernels.access import load, load_3, near, store
from pipeline.kernels.compiler import Line, Plane, Stack, Words, Work, f32
from pipeline.kernels.lanes import RUN, deal_3, lesser, weave
from pipeline.kernels.planes import Buffers, canvas_shape, halved_size, round_up
from pipeline.kernels.pool import shared_kernel
from pipeline.kernels.sharing import share
from pipeline.options import Triple
from pipeline.sensor.counts import NEVER_HOT, NO_TABLE, Counts, light_table, read_row
from pipeline.sensor.curves import U_AXIS, V_AXIS, to_level
from pipeline.sensor.defects import Flaws, hot_limit, stripes
from pipeline.sensor.highlights import fullness, mend_highlights
from pipeline.sensor.mosaic import mosaic_light
from pipeline.sensor.scale import Scale

MARGIN = RUN  # pixels that repeat the edge on either side of `ColorLevels`. It has one such row above, and two below


class ColorLevels(NamedTuple):
    pixels: np.ndarray  # rows of (luma, u, v, 0), within MARGIN
    size: tuple[int, int]
    halvings: int

    def picture(self, shape: tuple[int, int] | None = None) -> np.ndarray:
        """A view without the margins: of `size`, or of a `shape` that is less than a run wider."""
        height, width = shape or self.size
        return self.pixels.reshape(len(self.pixels), -1, 4)[1 : 1 + height, MARGIN : MARGIN + width]

    def planes(self, shape: tuple[int, int] | None = None) -> list[np.ndarray]:
        """Luma, u and v of that."""
        return list(cv2.split(self.picture(shape))[:3])


def as_words(pixels: np.ndarray, buffers: Buffers, name: str) -> np.ndarray:
    """Rows of uint16, at least a run long. A shorter one repeats its last two pixels."""
    if pixels.shape[1] < RUN:
        last = pixels[:, -2:]
        pixels = np.concatenate([pixels, *[last] * RUN], axis=1)[:, :RUN]
    if pixels.dtype != np.uint16:
        words = buffers(name, pixels.shape, np.uint16)
        np.copyto(words, pixels)
        pixels = words
    return np.ascontiguousarray(pixels).reshape(len(pixels), -1)


def mono_levels(counts: Counts, scale: Scale, flaws: Flaws, buffers: Buffers) -> np.ndarray:
    sensor, levels = scale.mono, buffers("mono levels", canvas_shape(counts.size))
    rows, gain = as_words(counts.pixels, buffers, "mono words"), scale.mono_gain
    lift = float(scale.lift(sensor.noise.alpha * gain, sensor.noise.variance * gain**2))
    table = NO_TABLE if counts.linear else light_table(counts.top, scale.photometry.gamma)
    offsets = stripes(rows, counts.top, sensor, 1 * flaws.mono_rows) + f32(sensor.black[0] * counts.top)
    factor, hot = gain / counts.top if counts.linear else gain, hot_limit(counts, sensor)
    _mono_levels(
        len(levels),
        rows,
        table,
        offsets,
        flaws.columns,
        hot,
        factor,
        lift,
        scale.toe,
        levels,
        scratch=(1, levels.shape[1]),
    )
    return levels


def color_levels(
    counts: Counts, scale: Scale, halvings: int, buffers: Buffers, *, striped: bool = False
) -> ColorLevels:
    """Halved `halvings` times."""
    sensor, size = scale.color, halved_size(counts.size, halvings)
    table = NO_TABLE if counts.linear else light_table(counts.top, 1.0)
    light, top = buffers(f"colour light {halvings}", (3, *canvas_shape(size))), counts.top
    if counts.bayer:
        rows = as_words(counts.pixels, buffers, "colour words")
        offsets, hot = stripes(rows, top, sensor, 2 * striped), hot_limit(counts, sensor)
        kept = mosaic_light(rows, counts.bayer, table, offsets, hot, halvings, light, buffers)
    else:
        pixels, kept = counts.pixels, np.full(3, 0.25**halvings)
        if counts.linear and halvings and top == 255:  # in the dark, rounding the means would show
            pixels, top = pixels * np.uint16(257), 65535
        rows = as_words(halved(pixels, halvings), buffers, f"colour words {halvings}")
        _rgb_light(
            light.shape[1], rows, table, stripes(rows, top, sensor, 1 * striped), light, scratch=(1, 3 * light.shape[2])
        )

    unit, gains, response = top if counts.linear else 1, scale.color_gains, scale.photometry.response
    alphas, variances = kept * sensor.noise.alpha * gains, kept * sensor.noise.variance * gains**2
    lifts = *scale.lift(alphas, variances), scale.lift(alphas @ response**2, variances @ response**2)
    shape = size[0] + 3, 4 * round_up(size[1] + 2 * MARGIN, RUN)
    pixels = buffers(f"colour levels {halvings}", shape)
    triples = (tuple(values.tolist()) for values in (sensor.black * unit, gains / unit, response))
    _color_levels(len(pixels), light, *triples, sensor.white * unit, tuple(map(float, lifts)), scale.toe, pixels)
    return ColorLevels(pixels, size, halvings)


def halved(pixels: np.ndarray, times: int) -> np.ndarray:
    for _ in range(times):
        if len(pixels) % 2 or pixels.shape[1] % 2:
            pixels = cv2.copyMakeBorder(pixels, 0, len(pixels) % 2, 0, pixels.shape[1] % 2, cv2.BORDER_REPLICATE)
        pixels = cv2.resize(pixels, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    return pixels


@shared_kernel
def _mono_levels(
    work: Work,
    line: Plane,
    counts: Words,
    table: Line,
    rows: Line,
    columns: Line,
    hot: float,
    gain: float,
    lift: float,
    toe: float,
    levels: Plane,
) -> None:
    for y in share(work):
        row = lesser(y, len(counts) - 1)
        read_row(counts, row, 1, table, rows[row], hot, line)
        for x in range(0, levels.shape[1], RUN):
            store(to_level((load(line, 0, x) - load(columns, x)) * gain + lift, toe), levels, y, x)


@shared_kernel
def _rgb_light(work: Work, line: Plane, counts: Words, table: Line, rows: Line, light: Stack) -> None:
    for y in share(work):
        row = lesser(y, len(counts) - 1)
        read_row(counts, row, 3, table, rows[row], f32(NEVER_HOT), line)
        for x in range(0, light.shape[2], RUN):
            red, green, blue = deal_3(load_3(line, 0, 3 * x))
            store(red, light, 0, y, x)
            store(green, light, 1, y, x)
            store(blue, light, 2, y, x)


@shared_kernel
def _color_levels(
    work: Work,
    light: Stack,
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
            full = fullness(r, white), fullness(g, white), fullness(b, white)
            r, g, b = (r - black[0]) * gains[0], (g - black[1]) * gains[1], (b - black[2]) * gains[2]
            r, g, b = mend_highlights(r, g, b, full)
            luma = to_level(r * response[0] + g * response[1] + b * response[2] + lifts[3], toe)
            r, g, b = to_level(r + lifts[0], toe), to_level(g + lifts[1], toe), to_level(b + lifts[2], toe)
            store(weave((luma, (r - b) * U_AXIS, (r + b - g - g) * V_AXIS, luma * 0)), pixels, y, 4 * x)
