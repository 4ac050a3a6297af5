"""Sensor data in files: mosaics saved as pictures, headerless dumps, and DNG."""

import io
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from capture.errors import SourceError
from capture.files.images import decode_image, read_bytes, refuse_oversize
from capture.formats import BAYER_ORDERS
from capture.frames import Frame, Role
from capture.pixels import frame_from_array

RAW_SUFFIXES = (".raw", ".bin", ".dng")


@dataclass(frozen=True, kw_only=True)
class RawLayout:
    """What a file does not say about itself."""

    bayer: str | None = None  # the colour files are mosaics of this order
    size: tuple[int, int] | None = None  # width and height of headerless files
    color_size: tuple[int, int] | None = None  # where the colour files' differs
    bits: int | None = None  # that count, in 16-bit files
    linear: bool = False

    def read(self, path: Path, role: Role) -> Frame:
        suffix, data = path.suffix.lower(), read_bytes(path)
        if suffix == ".dng":
            return _read_dng(data, path)
        size = (self.color_size if role == "color" else None) or self.size
        pixels = _read_headerless(data, path, size) if suffix in RAW_SUFFIXES else decode_image(data, path)
        bayer = self.bayer if role == "color" else None
        if bayer and pixels.ndim == 3:
            if (pixels[..., 0] != pixels[..., 1]).any():
                raise SourceError(f"{path} is a colour picture, not a mosaic. Drop --bayer.")
            pixels = np.ascontiguousarray(pixels[..., 0])
        bits = self.bits if pixels.dtype == np.uint16 else None
        if bits and pixels.max() >> bits:
            raise SourceError(f"{path} reaches {pixels.max()}, more than {bits} bits hold. Correct or drop --bits.")
        return frame_from_array(
            pixels, layout=bayer, bits=bits, linear=self.linear or bool(self.bayer) or suffix in RAW_SUFFIXES
        )


def _read_headerless(data: bytes, path: Path, size: tuple[int, int] | None) -> np.ndarray:
    if size is None:
        raise SourceError(f"{path} has no header. Give its size, as in --size 1280x1024.")
    width, height = size
    if len(data) not in (width * height, 2 * width * height):
        raise SourceError(
            f"{path} has {len(data)} bytes, but {width}x{height} pixels take {width * height} at 8 bits and "
            f"{2 * width * height} at 16. Check --size."
        )
    return np.frombuffer(data, np.uint8 if len(data) == width * height else "<u2").reshape(height, width).copy()


def _read_dng(data: bytes, path: Path) -> Frame:
    try:
        import rawpy
    except ImportError as error:
        raise SourceError(f'Reading {path} needs rawpy. Install the extra with: pip install ".[dng]"') from error
    try:
        with rawpy.imread(io.BytesIO(data)) as raw:
            refuse_oversize(path, raw.sizes.width * raw.sizes.height)
            counts, blacks = raw.raw_image_visible.astype(np.float32), np.array(raw.black_level_per_channel, np.float32)
            if raw.raw_pattern is None or raw.num_colors == 1:
                counts, order, black = counts[..., :3] if counts.ndim == 3 else counts, None, blacks[0]
            else:
                colors = raw.raw_colors_visible
                order, black = "".join(chr(raw.color_desc[index]) for index in colors[:2, :2].flat), blacks[colors]
                if order not in BAYER_ORDERS or raw.raw_pattern.shape != (2, 2):
                    raise SourceError(f"{path} has a filter pattern that is not Bayer's. Convert it to TIFF.")
            light = np.clip((counts - black) / (raw.white_level - black), 0, 1)
    except rawpy.LibRawError as error:
        raise SourceError(f"{path} is damaged or not a DNG file. Copy or export it again.") from error
    return frame_from_array(np.rint(light * 65535).astype(np.uint16), layout=order, linear=True)
