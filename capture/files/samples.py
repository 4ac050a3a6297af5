"""From a picture's samples, whatever their type and colour profile, to counts in sRGB."""

import io
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from capture.errors import SourceError
from capture.files.colorspace import SRGB_FROM_XYZ, encoded
from capture.formats import pixel_format
from capture.frames import Frame


def damaged(path: Path) -> SourceError:
    return SourceError(f"{path} is cut short, damaged or not an image. Copy or export it again.")


def to_counts(samples: np.ndarray, bits: int, path: Path) -> tuple[np.ndarray, int]:
    """uint8 or uint16, and the bits that count in it."""
    if samples.dtype.kind == "f":
        if not np.isfinite(samples).all():
            raise SourceError(f"{path} holds NaN or infinite values. Replace them and save it again.")
        if samples.max() > 2:
            raise SourceError(f"{path} reaches {samples.max():g}, but float images run from 0 to 1. Scale it.")
        return np.rint(np.clip(samples, 0, 1, dtype=np.float32) * 65535).astype(np.uint16), 16
    if bits > 16 or samples.dtype.kind not in "ub":
        if samples.dtype.kind != "c" and samples.min() >= 0 and samples.max() <= 65535:
            return samples.astype(np.uint16), 16
        raise SourceError(f"{path} holds {samples.dtype} pixels beyond 0 to 65535. Save it with 8 or 16 unsigned bits.")
    if bits in (8, 10, 12, 14, 16):
        return samples.astype(np.uint8 if bits == 8 else np.uint16, copy=False), bits
    return spanning(samples, 2**bits - 1)


def spanning(samples: np.ndarray, top: int) -> tuple[np.ndarray, int]:
    """Samples whose white is `top`, stretched over 8 or 16 bits."""
    dtype = np.uint8 if top < 256 else np.uint16
    return np.rint(np.minimum(samples / top, 1) * np.iinfo(dtype).max).astype(dtype), np.iinfo(dtype).bits


def with_profile(frame: Frame, profile: bytes | None) -> Frame:
    """Converted from an ICC profile of primaries and curves, as Display P3, Adobe RGB and ProPhoto are."""
    if not profile or frame.data.ndim < 3:
        return frame
    from PIL import Image, ImageCms

    with suppress(OSError, TypeError, ImageCms.PyCMSError):
        own = ImageCms.ImageCmsProfile(io.BytesIO(profile))
        columns = own.profile.red_colorant, own.profile.green_colorant, own.profile.blue_colorant
        matrix = SRGB_FROM_XYZ @ np.array([column[0] for column in columns]).T  # type: ignore[index]
        greys = Image.fromarray(np.arange(256, dtype=np.uint8).repeat(3).reshape(1, 256, 3))
        shown = np.asarray(ImageCms.profileToProfile(greys, own, ImageCms.createProfile("sRGB")))[0, :, 1] / 255
        if np.abs(matrix - np.eye(3)).max() > 0.01 or np.abs(shown * 255 - np.arange(256)).max() > 1:
            top = 2 ** pixel_format(frame.pixel_format).bits - 1
            curve = np.interp(np.linspace(0, 255, top + 1), np.arange(256), shown)
            return replace(frame, data=encoded(frame.data, curve, matrix), pixel_format=f"RGB{8 * frame.data.itemsize}")
    return frame
