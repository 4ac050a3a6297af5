"""A frame as its camera gave it, and how its rows are read as light."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pipeline.kernels.access import load, look_up, near, real, store
from pipeline.kernels.compiler import Line, f32, formula
from pipeline.kernels.lanes import RUN
from pipeline.sensor.curves import decode
from pipeline.sensor.hot_pixels import cooled

NO_TABLE = np.zeros(0, f32)


class Counts(NamedTuple):
    pixels: np.ndarray  # uint8 or uint16: HxW, or hxwx3 in RGB order
    top: int  # the count of full scale
    linear: bool
    bayer: str | None = None
    exposure_us: float | None = None  # the camera's settings, where they are known
    gain_db: float | None = None
    time_s: float | None = None

    @property
    def size(self) -> tuple[int, int]:
        return self.pixels.shape[:2]

    @property
    def exposure(self) -> float | None:
        """Time times gain, where either is known."""
        if self.exposure_us is self.gain_db is None:
            return None
        return (self.exposure_us or 1) * 10 ** (min(max(self.gain_db or 0, -100), 100) / 20)

    def channels(self) -> list[np.ndarray]:
        """Views of the mono frame, or of R, G and B. A mosaic gives one of its two greens."""
        if self.bayer:
            height, width = (side // 2 * 2 for side in self.size)
            sites = (divmod(self.bayer.index(letter), 2) for letter in "RGB")
            return [self.pixels[y:height:2, x:width:2] for y, x in sites]
        return [self.pixels] if self.pixels.ndim == 2 else [self.pixels[..., channel] for channel in range(3)]

    def light(self, samples: np.ndarray) -> np.ndarray:
        """Of some of this frame's pixels, in 0..1 of full scale, black included."""
        return samples * f32(1 / self.top) if self.linear else light_table(self.top).take(samples)


class Pair(NamedTuple):
    mono: Counts
    color: Counts


class Reading(NamedTuple):
    """How `read_row` turns counts into light."""

    table: Line  # the light of each count; empty for linear counts
    rows: Line  # the offset of each row,
    columns: Line  # and of each column, in counts
    terms: Line  # the light for each count, or each of the table's; then alpha and variance, as `cooled` takes them


@lru_cache(4)
def light_table(top: int) -> np.ndarray:
    """The light of each count of an sRGB-encoded frame."""
    return decode(np.minimum(np.arange(256 if top == 255 else 65536) / top, 1)).astype(f32)


@formula
def read_row(counts: np.ndarray, y: int, step: int, reading: Reading, line: np.ndarray, at: int) -> None:
    """Fills line[at] with the light of row y, less the stripes' offsets. Pixels of one colour are `step` apart."""
    offset, unit, alpha, variance = reading.rows[y], reading.terms[0], reading.terms[1], reading.terms[2]
    for x in range(0, counts.shape[1], RUN):
        if len(reading.table):
            value = look_up(reading.table, near(counts, y, x))
        else:
            value = cooled(counts, y, x, step, alpha, variance, f32(0)) if alpha else real(near(counts, y, x))
        store((value - offset - load(reading.columns, x)) * unit, line, at, x)
    for x in range(counts.shape[1], line.shape[1]):
        line[at, x] = line[at, x - step]
