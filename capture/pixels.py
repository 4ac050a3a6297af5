"""From a frame's bytes to sensor counts, and from counts to an image."""

from typing import Any

import cv2
import numpy as np
from numba import njit

from capture.cache import cached
from capture.errors import SourceError
from capture.formats import PixelFormat, format_name, pixel_format
from capture.frames import Frame

_COLORFUL = 0.02  # mean difference between channels, over the mean level
_CHEQUERED = 0.03  # likewise, of R + B - 2G
_MOST_BRIGHTENING = 500


def frame_from_array(
    pixels: np.ndarray, *, layout: str | None = None, bits: int | None = None, **details: Any
) -> Frame:
    """A frame of HxW or HxWx3 (RGB) uint8 or uint16 pixels. `details` are further fields of `Frame`."""
    name = format_name(layout or ("mono" if pixels.ndim == 2 else "RGB"), bits or 8 * pixels.itemsize)
    return Frame(pixels, name, pixels.shape[1], pixels.shape[0], **details)


def unpack(frame: Frame) -> np.ndarray:
    """Sensor counts, as HxW (a mosaic stays one) or HxWx3 in RGB order."""
    form = pixel_format(frame.pixel_format)
    samples = frame.data if frame.data.ndim > 1 else _samples(frame, form)
    if form.samples == 1:
        return samples.reshape(frame.height, frame.width)
    if form.samples == 2:  # GenICam's YUV spans the full range, unlike video's
        luma_at = form.layout.index("Y")
        chroma = np.pad(samples[..., 1 - luma_at], ((0, 0), (0, frame.width % 2)), "edge")
        blue, red = (np.repeat(chroma[:, first::2], 2, axis=1)[:, : frame.width] for first in (0, 1))
        return cv2.cvtColor(np.dstack([samples[..., luma_at], red, blue]), cv2.COLOR_YCrCb2RGB)
    return samples if form.layout == "RGB" else cv2.cvtColor(samples, getattr(cv2, f"COLOR_{form.layout}2RGB"))


def compile_unpacking() -> None:
    for name in ("Mono12p", "Mono12Packed"):
        decode(Frame(np.zeros(6, np.uint8), name, 4, 1))
    for dtype in (np.uint8, np.uint16):
        look_up(np.zeros(1, np.uint16), np.zeros(1, dtype))


def to_full_range(counts: np.ndarray, bits: int) -> np.ndarray:
    """Counts of 10 to 14 bits, stretched over uint16."""
    if bits in (8, 16):
        return counts
    stretched = np.empty(counts.shape, np.uint16)
    _stretch(np.require(counts, np.uint16, ["C", "W"]).ravel(), np.float32(65535 / (2**bits - 1)), stretched.ravel())
    return stretched


def look_up(table: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """`table[counts]`, of the type of `counts`. One beyond the table stays as it is. NumPy is five times as slow."""
    found = np.empty(counts.shape, counts.dtype)
    _look_up(table, np.require(counts, requirements=["C", "W"]).ravel(), found.ravel())
    return found


def demosaic(counts: np.ndarray, frame: Frame) -> np.ndarray:
    """RGB from a mosaic that spans its dtype. Other frames pass through."""
    form = pixel_format(frame.pixel_format)
    if not form.is_bayer:
        return counts
    if frame.linear and counts.dtype == np.uint8:  # in the dark, rounding the interpolation would show
        counts = counts * np.uint16(257)
    return cv2.cvtColor(counts, getattr(cv2, f"COLOR_Bayer{form.layout}2RGB"))


def decode(frame: Frame) -> np.ndarray:
    """An HxW or HxWx3 (RGB) image that spans uint8 or uint16."""
    return demosaic(to_full_range(unpack(frame), pixel_format(frame.pixel_format).bits), frame)


def to_mono(image: np.ndarray) -> np.ndarray:
    return image if image.ndim == 2 else cv2.cvtColor(image, cv2.COLOR_RGB2GRAY)


def for_aiming(image: np.ndarray, linear: bool) -> np.ndarray:
    """A decoded frame as uint8. A linear one is stretched from its shadows to its highlights."""
    top = np.iinfo(image.dtype).max
    if not linear:
        return cv2.convertScaleAbs(image, alpha=255 / top)
    black, white = np.percentile(cv2.blur(image, (5, 5))[::9, ::9], (0.5, 99))
    span = max(float(white - black), top / _MOST_BRIGHTENING)
    return cv2.convertScaleAbs(cv2.sqrt(((image - np.float32(black)) * np.float32(1 / span) + 0.03).clip(0)), alpha=235)


def is_colorful(image: np.ndarray) -> bool:
    if image.ndim == 2:
        return False
    sample = image[:: len(image) // 64 + 1, :: image.shape[1] // 64 + 1].astype(np.float32)
    step = 1 if image.dtype == np.uint8 else min(257, sample.max() / 255)
    return bool(np.ptp(sample, axis=2).mean() > _COLORFUL * sample.mean() + step / 2)


def looks_like_mosaic(plane: np.ndarray) -> bool:
    """Whether its pixels alternate like a chessboard's squares, the same way across whole blocks."""
    if min(plane.shape) < 16:
        return False
    height, width = (min(side, 1024) // 16 * 16 for side in plane.shape)
    top, left = (len(plane) - height) // 2, (plane.shape[1] - width) // 2
    cells = plane[top : top + height, left : left + width].astype(np.float32)
    chequer = cells[::2, ::2] + cells[1::2, 1::2] - cells[::2, 1::2] - cells[1::2, ::2]
    steady = np.abs(cv2.resize(chequer, None, fx=1 / 8, fy=1 / 8, interpolation=cv2.INTER_AREA)).mean()
    return bool(steady > _CHEQUERED * cells.mean() and steady > 0.3 * np.abs(chequer).mean())


def payload_bytes(form: PixelFormat, width: int, height: int, padding_bytes: int) -> int:
    """What a buffer must hold. The last row may lack its padding."""
    if not padding_bytes:
        return -(-width * height * form.bits_per_pixel // 8)
    return height * (-(-width * form.bits_per_pixel // 8) + padding_bytes) - padding_bytes


def _samples(frame: Frame, form: PixelFormat) -> np.ndarray:
    needed = payload_bytes(form, frame.width, frame.height, frame.padding_bytes)
    if frame.data.size < needed or min(frame.width, frame.height) < 1 or frame.padding_bytes < 0:
        raise SourceError(
            f"A {frame.width}x{frame.height} {form.name} frame needs {needed} bytes but has {frame.data.size}. "
            "Check the size and the pixel format."
        )
    # Without padding, packed pixels run on from one row into the next.
    rows, length = (frame.height, frame.width) if frame.padding_bytes else (1, frame.width * frame.height)
    row_bytes = -(-length * form.bits_per_pixel // 8)
    lines = np.lib.stride_tricks.as_strided(frame.data, (rows, row_bytes), (row_bytes + frame.padding_bytes, 1))
    if form.packing:
        group_bytes, groups = form.bits_per_pixel // 2, -(-length // 4)  # a group is four pixels
        if row_bytes < groups * group_bytes:
            lines = np.pad(lines, ((0, 0), (0, group_bytes)))[:, : groups * group_bytes]
        words = np.empty(rows * groups, np.uint64)
        data = np.require(lines, requirements=["C", "W"]).ravel()
        (_unpack_stream if form.packing == "p" else _unpack_pairs)(data, form.bits, words)
        samples = words.view(np.uint16).reshape(rows, -1)[:, :length]
    else:
        samples = np.ascontiguousarray(lines).view(np.uint8 if form.bits == 8 else "<u2")
    return np.ascontiguousarray(samples).reshape(frame.height, frame.width, form.samples)


@cached
@njit(nogil=True)
def _stretch(counts: np.ndarray, factor: np.float32, stretched: np.ndarray) -> None:
    for index in range(counts.size):
        stretched[index] = min(np.int32(np.float32(counts[index]) * factor + np.float32(0.5)), 65535)


@cached
@njit(nogil=True)
def _look_up(table: np.ndarray, counts: np.ndarray, found: np.ndarray) -> None:
    for index in range(counts.size):
        found[index] = table[counts[index]] if counts[index] < table.size else counts[index]


@njit(inline="always")
def _group(data: np.ndarray, group: int, size: int) -> Any:
    word = np.int64(0)
    for byte in range(size):
        word |= np.int64(data[np.uint64(size * group + byte)]) << (8 * byte)
    return word


@njit(inline="always")
def _spread_groups(data: np.ndarray, bits: int, words: np.ndarray) -> None:
    halves, quarters = (1 << 2 * bits) - 1, ((1 << bits) - 1) * (1 + (1 << 32))
    for group in range(words.size):
        word = _group(data, group, bits // 2)
        word = (word & halves) | (word >> 2 * bits << 32)
        words[group] = (word & quarters) | (word >> bits & quarters) << 16


@cached
@njit(nogil=True)
def _unpack_stream(data: np.ndarray, bits: int, words: np.ndarray) -> None:
    """Four pixels fill 5, 6 or 7 bytes, and become one word. A loop for each size lets the compiler unroll it."""
    if bits == 10:
        _spread_groups(data, 10, words)
    elif bits == 12:
        _spread_groups(data, 12, words)
    else:
        _spread_groups(data, 14, words)


@cached
@njit(nogil=True)
def _unpack_pairs(data: np.ndarray, bits: int, words: np.ndarray) -> None:
    """Of three bytes, the outer ones hold two pixels' high bits, and the middle one's halves their low bits."""
    low, pairs = bits - 8, words.view(np.uint32)
    mask = (1 << low) - 1
    for pair in range(pairs.size):
        first, middle, last = data[3 * pair], data[3 * pair + 1], data[3 * pair + 2]
        pairs[pair] = (first | last << 16) << low | middle & mask | (middle >> 4 & mask) << 16
