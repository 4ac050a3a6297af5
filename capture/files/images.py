"""Reads one picture."""

import io
import re
import warnings
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from PIL import Image

from capture.errors import SourceError
from capture.files import colorspace, tiff
from capture.files.samples import damaged, spanning, to_counts, with_profile
from capture.frames import Frame
from capture.limits import MOST_PIXELS, refuse_oversize
from capture.pixels import frame_from_array

IMAGE_SUFFIXES = (".png", ".tif", ".tiff", ".jpg", ".jpeg", ".pgm", ".ppm", ".pnm", ".bmp", ".webp")
JPEG = b"\xff\xd8\xff"
_PICTURE = re.compile(rb"\x89PNG|\xff\xd8\xff|BM|P[1-7Ff]\s|RIFF....WEBP", re.S)
_NETPBM_TOP = re.compile(rb"P[2356](?:(?:\s|#[^\n]*\n)+(\d{1,9})){3}")

# Our own message says what failed. OpenCV has moved this function twice.
(cv2.utils.logging if hasattr(cv2.utils, "logging") else cv2).setLogLevel(0)


def is_picture(head: bytes) -> bool:
    return bool(_PICTURE.match(head)) or tiff.is_tiff(head)


def read_bytes(path: Path, count: int = -1) -> bytes:
    try:
        refuse_oversize(path, 0, path.stat().st_size if count < 0 else 0)
        with path.open("rb") as file:
            return file.read(count)
    except OSError as error:
        raise SourceError(f"Cannot read {path}: {error.strerror}. Check the path.") from error


def read_image(data: bytes, path: Path) -> Frame:
    """HxW or HxWx3 (RGB) pixels, upright, without alpha, and in sRGB unless they are linear. `path` is for messages."""
    if tiff.is_tiff(data):
        frames = list(islice(tiff.read_frames(data, path), 2))
        if len(frames) > 1:
            raise SourceError(
                f"{path} is a stack of pages where one frame belongs. Give two stacks, not their folders."
            )
        if not frames:
            raise damaged(path)
        return frames[0]
    tags = _header(data, path)
    pixels, bits = to_counts(pixels := _decoded(data, path), 8 * pixels.itemsize, path)
    if (netpbm := _NETPBM_TOP.match(data[:4096])) and (top := int(netpbm[1])) not in (0, 255, 65535):
        if top + 1 in (2**10, 2**12, 2**14):
            bits = top.bit_length()
        elif data[1:2] in b"56" or top > 255:  # OpenCV scales only text files of 8 bits
            pixels, bits = spanning(pixels, top)
    frame = frame_from_array(pixels, bits=bits, linear=tags.get("gamma") == 1 and "srgb" not in tags)
    if data.startswith(b"\x89PNG") and (at := data.find(b"\0\0\0\4cICP", 0, data.find(b"IDAT"))) > 0:
        primaries, curve = data[at + 8 : at + 10]
        if colorspace.differs(curve, primaries):
            return replace(frame, data=colorspace.to_srgb(pixels, curve, primaries), linear=False)
        return replace(frame, linear=curve == colorspace.LINEAR)
    return frame if frame.linear else with_profile(frame, tags.get("icc_profile"))


def _decoded(data: bytes, path: Path) -> np.ndarray:
    cut_jpeg = data.startswith(JPEG) and b"\xff\xd9" not in data[data.find(b"\xff\xda", _jpeg_body(data)) :]
    try:
        flags = cv2.IMREAD_ANYDEPTH | cv2.IMREAD_ANYCOLOR
        image = None if cut_jpeg else cv2.imdecode(np.frombuffer(data, np.uint8), flags)
    except cv2.error:
        image = None
    if image is None:
        raise damaged(path)
    refuse_oversize(path, image.shape[0] * image.shape[1])
    return image if image.ndim == 2 else cv2.cvtColor(image, cv2.COLOR_BGR2RGB)


def _jpeg_body(data: bytes) -> int:
    """Where the picture starts, past the metadata, which can hold a whole thumbnail."""
    at = 2
    while data[at : at + 1] == b"\xff" and b"\xe0" <= data[at + 1 : at + 2] <= b"\xef":
        at += 2 + int.from_bytes(data[at + 2 : at + 4], "big")
    return min(at, len(data))


def _header(data: bytes, path: Path) -> dict[Any, Any]:
    """Its tags, where Pillow can tell them. Refuses a picture that says it is too large."""
    try:
        with warnings.catch_warnings(action="ignore"), Image.open(io.BytesIO(data)) as image:
            pixels, tags = image.width * image.height, image.info
    except Image.DecompressionBombError:
        pixels, tags = MOST_PIXELS + 1, {}
    except (OSError, ValueError, SyntaxError):
        pixels, tags = 0, {}
    refuse_oversize(path, pixels)
    return tags
