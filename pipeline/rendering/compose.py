"""The stage `render`: gives the fusion's colours the mono frame's detail, then matrix, tone and encoding."""

from typing import Annotated, Any, NamedTuple

import cv2
import numpy as np
from numba import types

from pipeline.kernels.access import load, load_one, near, store, store_all, whole
from pipeline.kernels.compiler import Bytes, Plane, Stack, Work, f32, formula
from pipeline.kernels.lanes import RUN, greater, lesser, root, stretch_2, stretch_4, weave
from pipeline.kernels.pool import shared_kernel
from pipeline.kernels.sharing import share
from pipeline.options import Triple
from pipeline.rendering.tone import Tone
from pipeline.sensor.curves import U_AXIS, V_AXIS, WHITE, channel_levels, to_srgb
from pipeline.sensor.photometry import KNOWN_RESPONSES
from pipeline.sensor.scale import Scale

WordRows = Annotated[np.ndarray, types.uint16[:, ::1]]

_RED, _GREEN, _BLUE = map(float, KNOWN_RESPONSES[0])
_NO_BYTES, _NO_WORDS = np.zeros((0, 0), np.uint8), np.zeros((0, 0), np.uint16)


class Look(NamedTuple):
    scale: Scale
    matrix: np.ndarray  # from working light to linear sRGB
    tone: Tone
    encoded: bool = True  # as sRGB, or else linear


def render(mono: np.ndarray, lines: np.ndarray, level: int, look: Look, size: tuple[int, int], top: int) -> np.ndarray:
    """RGB of `size`, with white at `top`. `lines` are six planes of `fuse`, on the mono frame halved `level` times."""
    if level > 2:
        lines, level = np.stack([cv2.resize(own, None, fx=2**level / 4, fy=2**level / 4) for own in lines]), 2
    rgb = np.empty((size[0], max(size[1], RUN), 3), np.uint8 if top == 255 else np.uint16)
    rows = (rgb.reshape(size[0], -1), _NO_WORDS) if top == 255 else (_NO_BYTES, rgb.reshape(size[0], -1))
    matrix = look.matrix * (look.tone.exposure / look.scale.exposure)
    affine = np.c_[matrix / WHITE**2, matrix.sum(axis=1) * -look.scale.toe].astype(f32)
    known = tuple(look.scale.photometry.response.tolist()), affine, look.tone.shoulders(), look.encoded, top
    turns = (size[0] + (1 << level >> 1) - 1 >> level) + 1
    _render(turns, mono, lines, level, *known, *rows, scratch=(3, 6, mono.shape[1]))
    return np.ascontiguousarray(rgb[:, : size[1]])


def render_light(rgb: np.ndarray, look: Look, size: tuple[int, int], top: int) -> np.ndarray:
    """As `render`, from three planes of working light on a canvas."""
    (red, green, blue), lines = look.scale.levels(rgb), np.zeros((6, *rgb.shape[1:]), f32)
    lines[1], lines[2] = (red - blue) * U_AXIS, (red + blue - 2 * green) * V_AXIS
    mono = look.scale.levels(np.tensordot(look.scale.photometry.response.astype(f32), rgb, 1))
    return render(mono, lines, 0, look, size, top)


@formula
def _tone_gain(luminance: Any, strongest: Any, shoulders: tuple) -> Any:
    """The factor that keeps a pixel under both shoulders of `Tone`, and under white."""
    knee, bend, late_knee, late_bend = shoulders
    luminance, strongest = greater(luminance, knee), greater(strongest, late_knee)
    bent, late = (luminance - knee) * bend + 1, root((strongest - late_knee) * late_bend + 1) + 1
    kept = lesser(late * late_knee + (strongest - late_knee) * 2, late)
    return lesser((bent * knee + luminance - knee) / (luminance * bent), kept / (strongest * late))


@formula
def _color(wide: np.ndarray, turn: int, lower: float, plane: int, x: int, mono: Any) -> Any:
    """At the share `lower` of the way from the widened row before `turn` to that row."""
    above = load(wide, ~turn & 1, plane, x) + load(wide, ~turn & 1, plane + 3, x) * mono
    return above + (load(wide, turn & 1, plane, x) + load(wide, turn & 1, plane + 3, x) * mono - above) * lower


@shared_kernel
def _render(
    work: Work,
    wide: Stack,
    mono: Plane,
    lines: Stack,
    level: int,
    response: Triple,
    affine: Plane,
    shoulders: tuple[float, float, float, float],
    encoded: bool,
    top: float,
    eight: Bytes,
    sixteen: WordRows,
) -> None:
    """Each turn makes the rows between two rows of `lines`. Of `eight` and `sixteen`, one is empty.

    A row takes three loops, with its light in wide[2], since one long chain of steps would stall the processor.
    """
    height, width = len(eight) + len(sixteen), (eight.shape[1] + sixteen.shape[1]) // 3
    factor, ready, zero = 1 << level, -2, np.intp(0)  # a literal would compile `_color` once for each plane
    for turn in share(work):
        for row in range(turn - (ready != turn - 1), turn + 1):
            for plane in range(len(lines)):
                for x in range(0, wide.shape[2], RUN):
                    run = near(lines, plane, row, (x >> level) - (level > 0))
                    store(stretch_4(run) if level == 2 else stretch_2(run) if level else run, wide, row & 1, plane, x)
        ready, first = turn, turn * factor - factor // 2
        for y in range(greater(first, 0), lesser(first + factor, height)):
            lower = (f32(y - first) + f32(0.5)) / f32(factor) if level else f32(1)
            for x in range(0, width, RUN):
                grey = load(mono, y, x)
                gap, u = _color(wide, turn, lower, zero, x, grey), _color(wide, turn, lower, zero + 1, x, grey)
                v = _color(wide, turn, lower, zero + 2, x, grey)
                r, g, b = channel_levels(greater(grey + gap, 0), u, v, response)
                r, g, b = r * abs(r), g * abs(g), b * abs(b)
                for row in range(3):
                    mixed = r * load_one(affine, row, 0) + g * load_one(affine, row, 1) + b * load_one(affine, row, 2)
                    store(greater(mixed + load_one(affine, row, 3), 0), wide, 2, row, x)
            for x in range(0, width, RUN):
                r, g, b = load(wide, 2, 0, x), load(wide, 2, 1, x), load(wide, 2, 2, x)
                gain = _tone_gain(r * _RED + g * _GREEN + b * _BLUE, greater(greater(r, g), b), shoulders)
                store_all((r * gain, g * gain, b * gain), wide[2], 0, x)
            for start in range(0, width, RUN):
                x = lesser(start, width - RUN)
                r, g, b = load(wide, 2, 0, x), load(wide, 2, 1, x), load(wide, 2, 2, x)
                if encoded:
                    r, g, b = to_srgb(r, top), to_srgb(g, top), to_srgb(b, top)
                else:
                    r, g, b = r * top + 0.5, g * top + 0.5, b * top + 0.5
                if len(eight):
                    store(weave((whole(r, eight), whole(g, eight), whole(b, eight))), eight, y, 3 * x)
                else:
                    store(weave((whole(r, sixteen), whole(g, sixteen), whole(b, sixteen))), sixteen, y, 3 * x)
