"""Millions of small whole numbers as one word of text."""

import base64
import zlib

import numpy as np


def packed(numbers: np.ndarray) -> str:
    """Numbers that fit int16 become 0, -1, 1, -2, ... -> 0, 1, 2, 3, ...; their low bytes come before their high."""
    signed = numbers.astype(np.int16).ravel()
    folded = ((signed << 1) ^ (signed >> 15)).astype("<u2")
    deflater = zlib.compressobj(strategy=zlib.Z_RLE)  # noise has no repeats to search for
    data = deflater.compress(folded.view(np.uint8).reshape(-1, 2).T.tobytes()) + deflater.flush()
    return base64.b64encode(data).decode()


def unpacked(text: str, count: int) -> np.ndarray:
    """Raises ValueError unless the text holds just `count` numbers and its checksum is right."""
    inflater = zlib.decompressobj()
    try:
        data = inflater.decompress(base64.b64decode(text), 2 * count + 1)
    except zlib.error as error:
        raise ValueError(error) from error
    if len(data) != 2 * count or not inflater.eof:
        raise ValueError(f"expected {count} numbers")
    low, high = np.frombuffer(data, np.uint8).reshape(2, -1)
    folded = high.astype(np.uint16) << 8 | low
    return ((folded >> 1) ^ -(folded & 1)).view(np.int16)
