"""DNG files, through rawpy."""

import io
from contextlib import suppress
from pathlib import Path

import numpy as np

from capture.errors import SourceError
from capture.files.orientation import upright
from capture.files.tiff import is_tiff
from capture.formats import BAYER_ORDERS
from capture.frames import Frame
from capture.limits import refuse_oversize
from capture.pixels import frame_from_array

_ORIENTATIONS = (1, 2, 4, 3, 5, 8, 6, 7)  # TIFF's, for each of LibRaw's flips


def is_dng(data: bytes) -> bool:
    if is_tiff(data):
        import tifffile

        with suppress(Exception), tifffile.TiffFile(io.BytesIO(data)) as file:
            return "DNGVersion" in file.pages.first.tags
    return False


def read_dng(data: bytes, path: Path) -> Frame:
    """Linear and upright, with the black level taken out."""
    try:
        import rawpy
    except ImportError as error:
        raise SourceError(f'Reading {path} needs rawpy. Install the extra with: pip install ".[dng]"') from error
    try:
        with rawpy.imread(io.BytesIO(data)) as raw:
            refuse_oversize(path, raw.sizes.width * raw.sizes.height)
            counts, blacks = raw.raw_image_visible.astype(np.float32), np.array(raw.black_level_per_channel, np.float32)
            if raw.raw_pattern is None or raw.num_colors == 1:
                counts = counts if counts.ndim == 2 else counts[..., 0] if raw.num_colors == 1 else counts[..., :3]
                order, black = None, blacks[0]
            else:
                colors = raw.raw_colors_visible
                order, black = "".join(chr(raw.color_desc[index]) for index in colors[:2, :2].flat), blacks[colors]
                if order not in BAYER_ORDERS or raw.raw_pattern.shape != (2, 2):
                    raise SourceError(f"{path} has a filter pattern that is not Bayer's. Convert it to TIFF.")
            light, flip = np.clip((counts - black) / (raw.white_level - black), 0, 1), raw.sizes.flip
    except rawpy.LibRawError as error:
        raise SourceError(
            f"LibRaw cannot read {path}: it is cut short, or of a rare kind. Convert it to TIFF."
        ) from error
    frame = frame_from_array(np.rint(light * 65535).astype(np.uint16), layout=order, linear=True)
    return upright(frame, _ORIENTATIONS[flip & 7])
