"""TIFF in all its forms, through tifffile: single pictures, and stacks of them."""

import io
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from capture.errors import SourceError
from capture.files.orientation import upright
from capture.files.samples import damaged, to_counts, with_profile
from capture.formats import BAYER_ORDERS
from capture.frames import Frame
from capture.limits import refuse_oversize
from capture.pixels import frame_from_array

_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE, _CMYK, _YCBCR, _MOSAIC, _LINEAR = 0, 1, 2, 3, 5, 6, 32803, 34892
_JPEG = (6, 7)
_FROM_YCBCR = np.array([[1, 1, 1], [0, -0.344136, 1.772], [1.402, -0.714136, 0]], np.float32)

logging.getLogger("tifffile").addHandler(logging.NullHandler())  # our own message says what failed


def is_tiff(head: bytes) -> bool:
    return head[:4] in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


@contextmanager
def _opened(source: Path | bytes, path: Path) -> Iterator[Any]:
    import tifffile

    try:
        with tifffile.TiffFile(io.BytesIO(source) if isinstance(source, bytes) else source) as file:
            file.pages.cache = False
            yield file
    except SourceError:
        raise
    except NotImplementedError as error:
        raise SourceError(f"{path} is a kind of TIFF that cannot be read ({error}). Save it uncompressed.") from error
    except Exception as error:  # tifffile and its codecs raise whatever a broken file leads to
        raise damaged(path) from error


def _pages(file: Any) -> Iterator[Any]:
    """Without thumbnails and masks."""
    return (page for page in file.pages if not (page.is_reduced or page.is_mask))


def _grouping(file: Any, path: Path) -> tuple[int, int]:
    """The planes in a file, and those of one frame: ImageJ keeps 16-bit colour as three pages."""
    notes, count = file.imagej_metadata or {}, sum(1 for _ in _pages(file))
    if (channels := int(notes.get("channels", 1))) not in (1, 3):
        raise SourceError(f"{path} interleaves {channels} channels. Save each camera's as a stack of its own.")
    if count == 1 and (file.is_imagej or file.is_shaped):  # a long stack may describe only its first plane
        count = file.series[0].size // file.pages.first.size
    return count, channels


def count_frames(path: Path) -> int:
    with _opened(path, path) as file:
        planes, channels = _grouping(file, path)
        return planes // channels


def read_frames(source: Path | bytes, path: Path) -> Iterator[Frame]:
    with _opened(source, path) as file:
        count, channels = _grouping(file, path)
        planes = _planes(file, count, path)
        while len(group := list(islice(planes, channels))) == channels:
            page, samples = group[0][0], np.dstack([own for _, own in group]) if channels > 1 else group[0][1]
            orientation = page.tags.valueof("Orientation", 1)
            yield upright(with_profile(_frame(page, samples, path), page.tags.valueof(34675)), orientation)


def _planes(file: Any, count: int, path: Path) -> Iterator[tuple[Any, np.ndarray]]:
    """Each page with its samples, as HxW or HxWxS."""
    pages = 0
    for page in _pages(file):
        refuse_oversize(path, page.imagewidth * page.imagelength, page.nbytes)
        if page.imagedepth > 1:
            raise SourceError(f"{path} holds a volume in one page. Save it with a page for each frame.")
        samples, pages = page.asarray(squeeze=False)[:, 0], pages + 1
        yield page, np.moveaxis(samples[..., 0], 0, 2) if len(samples) > 1 else samples[0]
    for index in range(pages, count):  # planes with no page of their own follow the first
        file.filehandle.seek(page.dataoffsets[0] + index * page.nbytes)
        samples = file.filehandle.read_array(file.byteorder + page.dtype.char, page.size)
        yield page, samples.reshape(page.imagelength, page.imagewidth, -1)


def _frame(page: Any, samples: np.ndarray, path: Path) -> Frame:
    kind, bits, layout = page.photometric, page.bitspersample, None
    if kind == _PALETTE:
        colors = page.colormap.T  # some programs write 8-bit entries
        return frame_from_array((colors >> 8 * (colors.max() > 255)).astype(np.uint8)[samples[..., 0].astype(int)])
    counts, bits = to_counts(samples, bits, path)
    top = 2**bits - 1
    if kind == _CMYK:
        counts = np.rint((top - counts[..., :3]) * (1 - counts[..., 3:4] / top)).astype(counts.dtype)
    elif kind == _YCBCR and page.compression not in _JPEG:  # JPEG's decoder has converted it
        centred = counts[..., :3] - np.array([0, 1, 1]) * (top + 1) / 2
        counts = np.rint(centred @ _FROM_YCBCR).clip(0, top).astype(counts.dtype)
    elif kind == _WHITE_IS_ZERO:
        counts = top - counts
    elif kind == _MOSAIC:
        layout = "".join("RGB?"[min(code, 3)] for code in page.tags.valueof("CFAPattern", ()))
    elif kind not in (_BLACK_IS_ZERO, _RGB, _YCBCR, _LINEAR):
        raise SourceError(f"{path} holds colours of TIFF's kind {kind}, such as CIELAB. Save it as RGB or grey.")
    pixels = np.ascontiguousarray(counts[..., :3] if counts.shape[2] > 2 else counts[..., 0])
    return frame_from_array(
        pixels, layout=layout if layout in BAYER_ORDERS else None, bits=bits, linear=kind in (_MOSAIC, _LINEAR)
    )
