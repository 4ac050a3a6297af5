"""Single pictures."""

import io
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from PIL.ExifTags import Base

from capture.frames import Event
from duolux.errors import UsageError
from duolux.outputs.png import encode_png
from duolux.outputs.tags import Tags
from duolux.running.protocols import RestoredFrame
from duolux.storage.guard import whole_file

EIGHT_BIT_SUFFIXES = (".jpg", ".jpeg", ".bmp")
JPEG_QUALITY = 95
_NO_TAGS = Tags()


def to_eight_bits(image: np.ndarray) -> np.ndarray:
    return image if image.dtype == np.uint8 else cv2.convertScaleAbs(image, alpha=255 / 65535)


def encode_image(image: np.ndarray, suffix: str, tags: Tags = _NO_TAGS) -> bytes:
    """HxW or RGB pixels of uint8 or uint16, at their own depth where the format has it. PPM and BMP take no tags."""
    if suffix == ".png":
        return encode_png(image, tags.exif()[6:])
    if suffix in (".tif", ".tiff"):
        return _encode_tiff(image, tags)
    if suffix in EIGHT_BIT_SUFFIXES:
        image = to_eight_bits(image)
    if image.ndim == 3:
        image = cv2.cvtColor(image, cv2.COLOR_RGB2BGR)
    # Encoded in memory, because OpenCV cannot open non-ASCII paths on Windows and does not report a full disk.
    encoded, data = cv2.imencode(suffix, image, [cv2.IMWRITE_JPEG_QUALITY, JPEG_QUALITY] if "jp" in suffix else [])
    if not encoded:
        raise UsageError(f"A {image.shape[1]}x{image.shape[0]} picture does not fit a {suffix} file. Use .tif.")
    jpeg, exif = data.tobytes(), tags.exif() * ("jp" in suffix)
    return jpeg[:2] + b"\xff\xe1" + (len(exif) + 2).to_bytes(2) + exif + jpeg[2:] if exif else jpeg


def _encode_tiff(image: np.ndarray, tags: Tags) -> bytes:
    """The fields of EXIF stand beside the others, as TIFF/EP has them."""
    import tifffile

    general, own = tags.fields()
    texts = {tag: text for tag, text in (general | own).items() if tag not in (Base.ImageDescription, Base.Software)}
    extra: list[Any] = [(tag, "s", 0, text, True) for tag, text in texts.items()]
    extra += [(Base.ExposureTime, "2I", 1, (round(tags.exposure_us), 10**6), True)] if tags.exposure_us else []
    how: dict[str, Any] = {"photometric": "rgb" if image.ndim == 3 else "minisblack", "compression": "lzw"}
    tifffile.imwrite(
        data := io.BytesIO(), image, predictor=True, software="duolux", metadata=None, extratags=extra, **how
    )
    return data.getvalue()


def write_image(path: Path, image: np.ndarray, tags: Tags = _NO_TAGS) -> None:
    data = encode_image(image, path.suffix.lower(), tags)
    with whole_file(path) as partial:
        partial.write_bytes(data)


class ImageOutput:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._news: list[Event] = []

    def write(self, restored: RestoredFrame) -> None:
        is_shallow = self.path.suffix.lower() in EIGHT_BIT_SUFFIXES
        write_image(self.path, restored.picture if is_shallow else restored.rgb, Tags.of(restored.pair, restored.name))
        if is_shallow and restored.rgb.dtype != np.uint8:
            self._news.append(Event("notice", f"{self.path.name} holds 8 bits. PNG and TIFF keep all 16."))

    def pending(self) -> list[Event]:
        return [self._news.pop() for _ in range(len(self._news))]

    def close(self) -> None:
        pass


def to_jpeg(picture: np.ndarray, quality: int) -> bytes:
    picture = to_eight_bits(picture)
    picture = cv2.cvtColor(picture, cv2.COLOR_RGB2BGR) if picture.ndim == 3 else picture
    return cv2.imencode(".jpg", picture, [cv2.IMWRITE_JPEG_QUALITY, quality])[1].tobytes()
