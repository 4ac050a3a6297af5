"""The one pass at full size that ends a frame: colour at each mono pixel, white balance, matrix, tone and encoding."""

from typing import Annotated, Any, NamedTuple

import numpy as np
from numba import types

from pipeline.fusion.upsample import blend, widen
from pipeline.kernels.access import load, load_one, store, whole
from pipeline.kernels.compiler import Bytes, Plane, Stack, Work, f32, formula
from pipeline.kernels.lanes import RUN, greater, lesser, root, weave
from pipeline.kernels.planes import round_up
from pipeline.kernels.pool import shared_kernel
from pipeline.kernels.sharing import share
from pipeline.options import Triple
from pipeline.rendering.tone import Tone
from pipeline.sensor.curves import WHITE, channel_levels, to_srgb
from pipeline.sensor.photometry import KNOWN_RESPONSES
from pipeline.sensor.scale import Scale

_RED, _GREEN, _BLUE = map(float, KNOWN_RESPONSES[0])
_NO_BYTES, _NO_WORDS = np.zeros((0, 0), np.uint8), np.zeros((0, 0), np.uint16)


class Look(NamedTuple):
    scale: Scale
    matrix: np.ndarray  # from working light to linear sRGB
    tone: Tone
    encoded: bool = True  # as sRGB, or else linear


def compose(
    mono: np.ndarray, colors: np.ndarray, level: int, look: Look, *, size: tuple[int, int], top: int
) -> np.ndarray:
    """RGB of `size`, with white at `top`. `colors` is (gap, u, v), or at a `level` over 0 their `fit_lines`."""
    dtype, (height, width) = np.uint8 if top == 255 else np.uint16, size
    # A narrow frame is composed at the width of a run, and then cut.
    rgb = np.empty((height, max(width, RUN), 3), dtype)
    rows = rgb.reshape(height, -1)
    scale, matrix, tone, encoded = look
    matrix = matrix * (tone.exposure / scale.exposure)
    affine = np.hstack([matrix / WHITE**2, -scale.toe * matrix.sum(axis=1, keepdims=True)]).astype(f32)
    _compose(
        (height + (1 << level >> 1) - 1 >> level) + 1,
        mono,
        colors,
        level,
        tuple(scale.photometry.response.tolist()),
        affine,
        tone.shoulders(),
        encoded,
        top,
        *((rows, _NO_WORDS) if top == 255 else (_NO_BYTES, rows)),
        scratch=(3, 6, round_up(mono.shape[1], RUN << level)),
    )
    return rgb if width >= RUN else rgb[:, :width].copy()


@formula
def _tone_gain(luminance: Any, strongest: Any, shoulders: tuple) -> Any:
    """The factor that keeps a pixel under both shoulders of `Tone`, and under white."""
    knee, bend, late_knee, late_bend = shoulders
    luminance, strongest = greater(luminance, knee), greater(strongest, late_knee)
    bent, late = (luminance - knee) * bend + 1, root((strongest - late_knee) * late_bend + 1) + 1
    shown = lesser(late * late_knee + (strongest - late_knee) * 2, late)
    return lesser((bent * knee + luminance - knee) / (luminance * bent), shown / (strongest * late))


@shared_kernel
def _compose(
    work: Work,
    lines: Stack,
    mono: Plane,
    colors: Stack,
    level: int,
    response: Triple,
    affine: Plane,
    shoulders: tuple[float, float, float, float],
    encoded: bool,
    top: float,
    eight: Bytes,
    sixteen: Annotated[np.ndarray, types.uint16[:, ::1]],
) -> None:
    """Each turn makes the rows between two rows of `colors`. Of `eight` and `sixteen`, one is empty."""
    height, width = len(eight) + len(sixteen), (eight.shape[1] + sixteen.shape[1]) // 3
    factor, ready = 1 << level, -2
    for turn in share(work):
        if level:
            for row in range(turn - (ready != turn - 1), turn + 1):
                widen(colors, row, level, lines)
            ready = turn
        first = turn * factor - factor // 2
        for y in range(greater(first, 0), lesser(first + factor, height)):
            lower = (f32(y - first) + f32(0.5)) / f32(factor)
            # Two loops, because one long chain of steps would stall the processor.
            for x in range(0, width, RUN):
                grey = load(mono, y, x)
                if level:
                    gap, u, v = blend(lines, turn, lower, x, grey)
                else:
                    gap, u, v = load(colors, 0, y, x), load(colors, 1, y, x), load(colors, 2, y, x)
                r, g, b = channel_levels(greater(grey + gap, 0), u, v, response)
                r, g, b = r * abs(r), g * abs(g), b * abs(b)
                for channel in range(3):
                    mixed = (
                        r * load_one(affine, channel, 0)
                        + g * load_one(affine, channel, 1)
                        + b * load_one(affine, channel, 2)
                    )
                    store(greater(mixed + load_one(affine, channel, 3), 0), lines, 2, channel, x)
            for x in range(0, width, RUN):
                r, g, b = load(lines, 2, 0, x), load(lines, 2, 1, x), load(lines, 2, 2, x)
                store(
                    _tone_gain(r * _RED + g * _GREEN + b * _BLUE, greater(greater(r, g), b), shoulders), lines, 2, 3, x
                )
            for start in range(0, width, RUN):
                x = lesser(start, width - RUN)
                gain = load(lines, 2, 3, x)
                r, g, b = load(lines, 2, 0, x) * gain, load(lines, 2, 1, x) * gain, load(lines, 2, 2, x) * gain
                if encoded:
                    r, g, b = to_srgb(r, top), to_srgb(g, top), to_srgb(b, top)
                else:
                    r, g, b = r * top + 0.5, g * top + 0.5, b * top + 0.5
                if len(eight):
                    store(weave((whole(r, eight), whole(g, eight), whole(b, eight))), eight, y, 3 * x)
                else:
                    store(weave((whole(r, sixteen), whole(g, sixteen), whole(b, sixteen))), sixteen, y, 3 * x)
