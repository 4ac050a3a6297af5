"""Reads one picture."""

import io
import warnings
from pathlib import Path

import cv2
import numpy as np
from PIL import Image

from capture.errors import SourceError

IMAGE_SUFFIXES = (".png", ".tif", ".tiff", ".jpg", ".jpeg", ".pgm", ".ppm", ".pnm", ".bmp")
MOST_PIXELS = 120_000_000
_MOST_BYTES = 16 * MOST_PIXELS

cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)  # our own message says what failed


def refuse_oversize(path: Path, pixels: int) -> None:
    if pixels > MOST_PIXELS:
        raise SourceError(f"{path} is over the limit of {MOST_PIXELS // 10**6} megapixels. Crop or shrink it.")


def read_bytes(path: Path) -> bytes:
    try:
        refuse_oversize(path, path.stat().st_size * MOST_PIXELS // _MOST_BYTES)
        return path.read_bytes()
    except OSError as error:
        raise SourceError(f"Cannot read {path}: {error.strerror}. Check the path.") from error


def decode_image(data: bytes, path: Path) -> np.ndarray:
    """HxW or HxWx3 (RGB), uint8 or uint16, upright and without alpha. `path` is for messages."""
    refuse_oversize(path, _declared_pixels(data))
    cut_jpeg = data.startswith(b"\xff\xd8") and b"\xff\xd9" not in data[data.find(b"\xff\xda", _jpeg_body(data)) :]
    try:
        image = (
            None if cut_jpeg else cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_ANYDEPTH | cv2.IMREAD_ANYCOLOR)
        )
    except cv2.error:
        image = None
    if image is None:
        raise SourceError(f"{path} is cut short, damaged or not an image. Copy or export it again.")
    refuse_oversize(path, image.shape[0] * image.shape[1])
    if image.dtype.kind == "f":
        if not np.isfinite(image).all():
            raise SourceError(f"{path} holds NaN or infinite values. Replace them and save it again.")
        if image.max() > 2:
            raise SourceError(f"{path} reaches {image.max():g}, but float images run from 0 to 1. Scale it.")
        image = np.rint(np.clip(image, 0, 1) * 65535).astype(np.uint16)
    elif image.dtype not in (np.uint8, np.uint16):
        raise SourceError(f"{path} holds {image.dtype} pixels. Save it with 8 or 16 unsigned bits.")
    return image if image.ndim == 2 else cv2.cvtColor(image, cv2.COLOR_BGR2RGB)


def _jpeg_body(data: bytes) -> int:
    """Where the picture starts, past the metadata, which can hold a whole thumbnail."""
    at = 2
    while data[at : at + 1] == b"\xff" and b"\xe0" <= data[at + 1 : at + 2] <= b"\xef":
        at += 2 + int.from_bytes(data[at + 2 : at + 4], "big")
    return min(at, len(data))


def _declared_pixels(data: bytes) -> int:
    """From the header alone; 0 where Pillow cannot tell."""
    try:
        with warnings.catch_warnings(action="ignore"), Image.open(io.BytesIO(data)) as image:
            return image.width * image.height
    except Image.DecompressionBombError:
        return MOST_PIXELS + 1
    except (OSError, ValueError, SyntaxError):
        return 0
