"""A frame's counts as planes of light, with nothing clipped or mixed, so that frames can be averaged."""

from functools import lru_cache
from typing import NamedTuple

import cv2
import numpy as np

from pipeline.kernels.access import load_3, store_all
from pipeline.kernels.compiler import Plane, Stack, Words, Work, f32
from pipeline.kernels.lanes import RUN, deal_3, lesser
from pipeline.kernels.planes import TILE, Buffers, canvas_shape, halve, halved_size, tile_shape
from pipeline.kernels.pool import shared_kernel
from pipeline.kernels.samples import middle
from pipeline.kernels.sharing import share
from pipeline.sensor.counts import Counts, Reading, read_row
from pipeline.sensor.mosaic import bin_sites


class Light(NamedTuple):
    """A frame, or a mean of frames, in 0..1 of full scale with black included."""

    planes: np.ndarray  # the mono frame; R, G and B; or the four sites of a mosaic
    size: tuple[int, int]  # of the picture in each plane
    halvings: int  # from the frame's pixels to the planes'
    bayer: str | None
    frames: np.ndarray  # for each tile, one frame's noise variance over its own
    usual_frames: float = 1.0  # their median

    @property
    def channels(self) -> list[int]:
        """The sensor's channel in each plane."""
        return ["RGB".index(letter) for letter in self.bayer] if self.bayer else list(range(len(self.planes)))

    @property
    def binned(self) -> int:
        """Sensor pixels in each of a plane's."""
        return 4 ** (self.halvings - bool(self.bayer))

    def averaged(self, planes: np.ndarray, frames: np.ndarray) -> "Light":
        """A mean of frames like this one."""
        return self._replace(planes=planes, frames=frames, usual_frames=self.usual(frames))

    def usual(self, tiles: np.ndarray, share: float = 0.5) -> float:
        """The median, or another quantile, over the picture."""
        step = max(self.size) // (24 * TILE) + 1
        return middle(tiles[: self.size[0] // TILE + 1 : step, : self.size[1] // TILE + 1 : step], share)

    def pictures(self) -> list[np.ndarray]:
        """One plane for each channel, without its margins."""
        first = [self.channels.index(channel) for channel in range(min(len(self.planes), 3))]
        return [self.planes[at, : self.size[0], : self.size[1]] for at in first]

    def blocks(self, count: int, white: float = 0.0) -> np.ndarray:
        """count x count x channels, each a mean of samples. Given `white`, more than 1 if any pixel reaches it."""
        size = (max(96 // count, 4) * count,) * 2
        light = cv2.merge([cv2.resize(own, size, interpolation=cv2.INTER_NEAREST) for own in self.pictures()])
        light = light + f32(32) * (light >= white) if white else light
        return cv2.resize(light, (count, count), interpolation=cv2.INTER_AREA)

    def halved(self, buffers: Buffers, name: str) -> "Light":
        planes = buffers(f"{name} {self.halvings + 1}", (len(self.planes), *canvas_shape(self.size, 1)))
        halve(self.planes, planes)
        frames = 1 / halve(1 / self.frames, np.empty(tile_shape(planes.shape), f32))
        return Light(planes, halved_size(self.size, 1), self.halvings + 1, self.bayer, frames, self.usual_frames)


@lru_cache(8)
def one_frame(shape: tuple[int, ...]) -> np.ndarray:
    """`Light.frames` of a single frame with planes of that shape."""
    return np.ones(tile_shape(shape), f32)


def as_words(pixels: np.ndarray, buffers: Buffers, name: str) -> np.ndarray:
    """Rows of uint16, at least a run long. A shorter one repeats its last two pixels."""
    if pixels.shape[1] < RUN:
        last = pixels[:, -2:]
        pixels = np.concatenate([pixels, *[last] * RUN], axis=1)[:, :RUN]
    if pixels.dtype != np.uint16:
        words = buffers(name, pixels.shape, np.uint16)
        np.copyto(words, pixels)
        pixels = words
    return np.ascontiguousarray(pixels).reshape(len(pixels), -1)


def halved(pixels: np.ndarray, times: int) -> np.ndarray:
    for _ in range(times):
        if len(pixels) % 2 or pixels.shape[1] % 2:
            pixels = cv2.copyMakeBorder(pixels, 0, len(pixels) % 2, 0, pixels.shape[1] % 2, cv2.BORDER_REPLICATE)
        pixels = cv2.resize(pixels, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    return pixels


def read_light(counts: Counts, words: np.ndarray, reading: Reading, halvings: int, buffers: Buffers) -> Light:
    """From the rows of a frame `as_words`. Those of an RGB frame have been halved already."""
    size, count = halved_size(counts.size, halvings), 4 if counts.bayer else 3 if counts.pixels.ndim == 3 else 1
    planes = buffers("light", (count, *canvas_shape(size)))
    if counts.bayer:
        bin_sites(words, reading, halvings - 1, planes)
    else:
        _read(planes.shape[1], words, reading, planes, scratch=(1, count * planes.shape[2]))
    return Light(planes, size, halvings, counts.bayer, one_frame(planes.shape))


@shared_kernel
def _read(work: Work, line: Plane, words: Words, reading: Reading, light: Stack) -> None:
    for y in share(work):
        row = lesser(y, len(words) - 1)
        is_grey = len(light) == 1
        target, at = (light[0], y) if is_grey else (line, 0)
        read_row(words, row, len(light), reading, target, at)
        for x in range(0, 0 if is_grey else light.shape[2], RUN):
            store_all(deal_3(load_3(line, 0, 3 * x)), light, 0, y, x)
