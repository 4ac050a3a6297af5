"""The output: the RGB that has the given chroma, and that the mono sensor would read as the mono frame."""

import numpy as np
from numba import prange

from pipeline.lanes import formula, parallel_kernel
from pipeline.planes import U_AXIS, V_AXIS, clip_level
from pipeline.transfer import WHITE, f32, light_per_level, to_light

_TOE_LEVELS = f32(0.055 * 255)
_FADE_LEVELS = f32(2)  # a clipped mono pixel says nothing about its match, so colour fades out this close to white


@formula
def _newton_step(red: float, green: float, blue: float, grey: float, light: float, response: tuple) -> float:
    r, g, b = clip_level(red + grey), clip_level(green + grey), clip_level(blue + grey)
    reading = response[0] * to_light(r) + response[1] * to_light(g) + response[2] * to_light(b)
    slope = response[0] * light_per_level(r) + response[1] * light_per_level(g) + response[2] * light_per_level(b)
    return grey + (light - reading) / slope


@formula
def _compose_row(
    mono: np.ndarray,
    u: np.ndarray,
    v: np.ndarray,
    response: tuple,
    dark: float,
    reds: np.ndarray,
    greens: np.ndarray,
    blues: np.ndarray,
    greys: np.ndarray,
) -> None:
    for x in range(reds.size):
        level = clip_level(mono[x])
        signal = level + abs(u[x]) + abs(v[x])  # a vivid colour stands out of the dark sooner
        lit = (signal * signal) * (signal * signal) + f32(1e-6)
        strength = min((WHITE - level) / _FADE_LEVELS, f32(1)) * lit / (lit + dark)
        across, along = u[x] * strength * U_AXIS, v[x] * strength * V_AXIS
        red, green, blue = along + across, -along - along, along - across
        # The curve is nearly a power of (level + toe), so the channels' spread tells how much darker they must be.
        mean = response[0] * red + response[1] * green + response[2] * blue
        spread = response[0] * red * red + response[1] * green * green + response[2] * blue * blue - mean * mean
        lifted = level + _TOE_LEVELS
        reds[x], greens[x], blues[x] = red, green, blue
        greys[x] = np.sqrt(max(lifted * lifted - f32(1.4) * spread, f32(0))) - _TOE_LEVELS - mean
    for x in range(reds.size):  # a second loop, because one long chain of steps would stall the processor
        red, green, blue = reds[x], greens[x], blues[x]
        grey = _newton_step(red, green, blue, greys[x], to_light(clip_level(mono[x])), response)
        reds[x], greens[x], blues[x] = clip_level(red + grey), clip_level(green + grey), clip_level(blue + grey)


@parallel_kernel
def compose(
    mono: np.ndarray,
    chroma: np.ndarray,
    response: tuple,
    dark_level: float,
    from_levels: float,
    rounding: float,
    rgb: np.ndarray,
) -> None:
    """`rgb` holds rows of interleaved channels (H x 3W), of any dtype. Colour is halved at `dark_level`."""
    height, width = rgb.shape[0], rgb.shape[1] // 3
    scale, half = f32(from_levels), f32(rounding)
    for band in prange((height + 15) // 16):
        shares = f32(response[0]), f32(response[1]), f32(response[2])
        reds, greens, blues = np.empty(width, f32), np.empty(width, f32), np.empty(width, f32)
        greys = np.empty(width, f32)
        for y in range(band * 16, min(band * 16 + 16, height)):
            _compose_row(mono[y], chroma[0, y], chroma[1, y], shares, f32(dark_level**4), reds, greens, blues, greys)
            row = rgb[y]
            for x in range(width):
                row[3 * x] = reds[x] * scale + half
                row[3 * x + 1] = greens[x] * scale + half
                row[3 * x + 2] = blues[x] * scale + half
