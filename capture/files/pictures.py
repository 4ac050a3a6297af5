"""From a frame that FFmpeg decoded to one of ours, by every tag that says what its numbers mean."""

import struct
from typing import Any

import numpy as np
from av.video.reformatter import VideoReformatter

from capture.files import colorspace
from capture.frames import Frame
from capture.pixels import frame_from_array

_LIMITED, _FULL = 1, 2  # FFmpeg's codes for the range
_MATRICES = {1: 1, 4: 4, 7: 7, 9: 9, 10: 9}  # from H.273's codes to swscale's; the rest, and no tag, are BT.601
_ORIENTATIONS = {  # TIFF's, for the signs of a display matrix's a, b, c and d
    (-1, 0, 0, 1): 2,
    (-1, 0, 0, -1): 3,
    (1, 0, 0, -1): 4,
    (0, 1, 1, 0): 5,
    (0, 1, -1, 0): 6,
    (0, -1, -1, 0): 7,
    (0, -1, 1, 0): 8,
}


def from_video(picture: Any, codec: Any, converter: VideoReformatter) -> Frame:
    """`picture` is a PyAV frame, and `codec` its decoder's context."""
    name, curve, primaries = picture.format.name, codec.color_trc, codec.color_primaries
    bits, layout = max(component.bits for component in picture.format.components), None
    if name.startswith("bayer_"):
        layout, bits = name[6:10].upper(), 8 if name.endswith("8") else 16
        pixels = _plane(picture, bits)
    elif name.startswith("gray") and bits in (8, 10, 12, 14, 16) and not name.startswith("grayf"):
        pixels = _plane(picture, bits)
        if picture.color_range == _LIMITED:
            stretched = (pixels - np.float32(16 << bits - 8)) * np.float32((2**bits - 1) / (219 << bits - 8))
            pixels = np.rint(stretched).clip(0, 2**bits - 1).astype(pixels.dtype)
    else:
        is_full = picture.color_range == _FULL or name.startswith(("yuvj", "gray")) or picture.format.is_rgb
        tags = {
            "src_colorspace": _MATRICES.get(picture.colorspace, 5),
            "src_color_range": _FULL if is_full else _LIMITED,
        }
        bits = 16 if bits > 8 or curve in colorspace.HDR_NAMES else 8
        rgb = converter.reformat(picture, format="rgb48le" if bits > 8 else "rgb24", dst_color_range=_FULL, **tags)
        pixels = np.ascontiguousarray(rgb.to_ndarray())
    linear = curve == colorspace.LINEAR or layout is not None
    if not layout and colorspace.differs(curve, primaries):
        pixels, bits = pixels << 8 * pixels.itemsize - bits, 8 * pixels.itemsize
        pixels, linear = colorspace.to_srgb(pixels, curve, primaries), False
    return frame_from_array(pixels, layout=layout, bits=bits, linear=linear)


def _plane(picture: Any, bits: int) -> np.ndarray:
    plane, dtype = picture.planes[0], "u1" if bits == 8 else ">u2" if picture.format.name.endswith("be") else "<u2"
    if plane.line_size < 0:  # stored from the bottom up, as in some AVI
        return np.array(picture.to_ndarray(), dtype[-2:], order="C")
    rows = np.frombuffer(plane, dtype, picture.height * plane.line_size // (1 + (bits > 8))).reshape(picture.height, -1)
    return rows[:, : picture.width].astype(dtype[-2:])


def orientation(picture: Any) -> int:
    """TIFF's, from a frame's display matrix."""
    if (matrix := picture.side_data.get("DISPLAYMATRIX")) is None:
        return 1
    a, b, _, c, d = struct.unpack_from("=5i", bytes(matrix))
    a, b, c, d = (round(value / max(abs(a), abs(b), 1)) for value in (a, b, c, d))
    return _ORIENTATIONS.get((a, b, c, d), 1)
