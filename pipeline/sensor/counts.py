"""A frame as its camera gave it, and how its rows are read as light."""

from functools import lru_cache
from typing import NamedTuple

import cv2
import numpy as np

from pipeline.kernels.access import look_up, near, real, store
from pipeline.kernels.compiler import f32, formula
from pipeline.kernels.lanes import RUN, greater, if_above, lesser
from pipeline.sensor.curves import decode

NO_TABLE = np.zeros(0, f32)
NEVER_HOT = 1e9


class Counts(NamedTuple):
    pixels: np.ndarray  # uint8 or uint16: HxW, or hxwx3 in RGB order
    top: int  # the count of full scale
    linear: bool
    bayer: str | None = None

    @property
    def size(self) -> tuple[int, int]:
        return self.pixels.shape[:2]

    def channels(self) -> list[np.ndarray]:
        """Views of the mono frame, or of R, G and B. A mosaic gives one of its two greens."""
        if self.bayer:
            height, width = (side // 2 * 2 for side in self.size)
            sites = (divmod(self.bayer.index(letter), 2) for letter in "RGB")
            return [self.pixels[y:height:2, x:width:2] for y, x in sites]
        return [self.pixels] if self.pixels.ndim == 2 else [self.pixels[..., channel] for channel in range(3)]

    def blocks(self, count: int, white: float = 0.0) -> np.ndarray:
        """The light of count x count blocks, black included: each the mean of 16 pixels of each channel.

        Given `white`, a block in which any pixel reaches it comes out as more than 1.
        """
        size = 4 * count, 4 * count
        if self.bayer:
            cells = self.pixels[: self.size[0] // 2 * 2, : self.size[1] // 2 * 2].reshape(self.size[0] // 2, 2, -1, 2)
            sites = [cv2.resize(cells[:, y], size, interpolation=cv2.INTER_NEAREST) for y in range(2)]
            samples = cv2.merge([sites[site // 2][..., site % 2] for site in map(self.bayer.index, "RGB")])
        else:
            samples = cv2.resize(self.pixels, size, interpolation=cv2.INTER_NEAREST)
        light = self.light(samples)
        return cv2.resize(
            light + f32(32) * (light >= white) if white else light, (count, count), interpolation=cv2.INTER_AREA
        )

    def light(self, samples: np.ndarray) -> np.ndarray:
        """Of some of this frame's pixels, in 0..1 of full scale, black included."""
        return samples * f32(1 / self.top) if self.linear else light_table(self.top, 1.0).take(samples)


class Pair(NamedTuple):
    mono: Counts
    color: Counts


@lru_cache(4)
def light_table(top: int, gamma: float) -> np.ndarray:
    """The light of each count of an sRGB-encoded frame, raised to `gamma`."""
    return (decode(np.minimum(np.arange(256 if top == 255 else 65536) / top, 1)) ** gamma).astype(f32)


@formula
def read_row(
    counts: np.ndarray, y: int, step: int, table: np.ndarray, offset: float, hot: float, line: np.ndarray
) -> None:
    """Fills line[0] with row y, less `offset`. Pixels of one colour are `step` apart.

    A pixel is hot if it stands `hot` above twice its neighbours: a star or a glint spills into them, and it does not.
    """
    for x in range(0, counts.shape[1], RUN):
        found = near(counts, y, x)
        value = look_up(table, found) if len(table) else real(found)
        if hot < NEVER_HOT:
            a, b = real(near(counts, y, x - step)), real(near(counts, y, x + step))
            c, d = real(near(counts, y - step, x)), real(near(counts, y + step, x))
            high, low = greater(greater(a, b), greater(c, d)), lesser(lesser(a, b), lesser(c, d))
            value = if_above(value - high * 4 + low * 2, hot, (a + b + c + d) * 0.25, value)
        store(value - offset, line, 0, x)
    for x in range(counts.shape[1], line.shape[1]):
        line[0, x] = line[0, x - step]
