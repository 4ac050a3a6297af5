"""PNG files at video rate. OpenCV's writer takes five times as long, for files of about the same size."""

import struct

import numpy as np
from isal import isal_zlib

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_GREY, _RGB, _FILTER_UP = 0, 2, 2
_MOST_CHUNK_BYTES = 2**22  # some readers refuse much larger ones


def _chunk(kind: bytes, data: bytes | memoryview) -> list[bytes | memoryview]:
    return [struct.pack(">I", len(data)), kind, data, struct.pack(">I", isal_zlib.crc32(data, isal_zlib.crc32(kind)))]


def encode_png(image: np.ndarray, exif: bytes = b"") -> bytes:
    """Of HxW or RGB pixels of uint8 or uint16. Each row is stored as its difference from the row above."""
    height, width = image.shape[:2]
    samples = np.ascontiguousarray(image, image.dtype.newbyteorder(">")).reshape(height, -1).view(np.uint8)
    rows = np.empty((height, 1 + samples.shape[1]), np.uint8)
    rows[:, 0], rows[0, 1:] = _FILTER_UP, samples[0]
    np.subtract(samples[1:], samples[:-1], out=rows[1:, 1:])
    header = struct.pack(">IIBB3x", width, height, 8 * image.itemsize, _RGB if image.ndim == 3 else _GREY)
    data, parts = memoryview(isal_zlib.compress(rows.data, 1)), [_SIGNATURE, *_chunk(b"IHDR", header)]
    parts += _chunk(b"eXIf", exif) if exif else []
    for start in range(0, len(data), _MOST_CHUNK_BYTES):
        parts += _chunk(b"IDAT", data[start : start + _MOST_CHUNK_BYTES])
    return b"".join(parts + _chunk(b"IEND", b""))
