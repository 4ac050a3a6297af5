"""Everything a caller can tell the pipeline. What is left as None is estimated from the images."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, TypedDict

import numpy as np
from numpy.typing import ArrayLike

Direction = Literal["left", "right", "above", "below"]
Preset = Literal["paper", "live", "best"]
View = Literal["mono", "shared"]
Triple = tuple[float, float, float]
BAYER_ORDERS = ("RGGB", "GRBG", "GBRG", "BGGR")


class Noise(NamedTuple):
    """Poisson-Gaussian noise: a value in 0..1 has the variance `alpha * value + variance`."""

    alpha: float
    variance: float


class Settings(TypedDict, total=False):
    """What is known of how one pair was taken. Pairs of values are (mono, colour)."""

    time_s: float | None  # on any clock
    exposure_us: tuple[float | None, float | None]
    gain_db: tuple[float | None, float | None]


class Keywords(TypedDict, total=False):
    """The fields of `Options`, for an editor to complete."""

    direction: Direction | None
    disparity: tuple[float, float] | None
    alignment: ArrayLike | None
    view: View | tuple[int, int, int, int]
    gain: float | None
    response: Triple | None
    mono_noise: tuple[float, float] | None
    color_noise: tuple[float, float] | None
    linear: bool | tuple[bool, bool]
    bayer: str | None
    bits: int | None
    black_level: tuple[float, float] | None
    white_balance: Literal["auto", "off"] | Triple
    color_matrix: ArrayLike | None
    tone: Literal["auto", "srgb", "linear"]
    exposure_ev: float
    saturation: float
    sharpen: float
    rotate: int
    temporal: bool
    memory_s: float | None
    candidates: int
    valid_matches: int
    sampling: Literal["stride", "poisson-disk"]
    local_gain: bool
    denoise: bool
    on_stage: Callable[[str, np.ndarray], None] | None


@dataclass(frozen=True, kw_only=True, eq=False)
class Options:
    # Geometry
    direction: Direction | None = None  # where the colour camera sits, seen from behind the mono camera
    disparity: tuple[float, float] | None = None  # least and most parallax after alignment, in mono pixels
    alignment: np.ndarray | None = None  # mono pixel -> colour pixel at zero disparity: 3x3, or an HxWx2 map of x, y
    view: View | tuple[int, int, int, int] = "mono"  # all of it, what both cameras see, or left, top, width, height

    # Sensors
    gain: float | None = None  # λ: mono light over colour light
    response: Triple | None = None  # the mono sensor's weights for linear R, G and B
    mono_noise: Noise | None = None  # in the input's own encoding
    color_noise: Noise | None = None
    bits: int | None = None  # that count in uint16 frames

    # Linear input
    linear: bool | tuple[bool, bool] = False  # for both frames, or as (mono, colour)
    bayer: str | None = None  # the colour frame is a mosaic, whose first 2x2 pixels are RGGB, GRBG, GBRG or BGGR
    black_level: tuple[float, float] | None = None  # (mono, colour), in 0..1
    white_balance: Literal["auto", "off"] | Triple = "auto"
    color_matrix: np.ndarray | None = None  # 3x3, white-balanced camera RGB -> linear sRGB
    tone: Literal["auto", "srgb", "linear"] = "auto"  # automatic exposure and tone curve; sRGB encoding alone; neither

    # The look
    exposure_ev: float = 0.0
    saturation: float = 1.0
    sharpen: float = 0.0
    rotate: int = 0  # degrees, clockwise

    # Streams
    temporal: bool = True  # use past frames against noise and flicker
    memory_s: float | None = None  # the longest that the past is kept, in seconds

    # The `paper` preset
    candidates: int = 4  # N; 256 is every patch
    valid_matches: int = 4  # T
    sampling: Literal["stride", "poisson-disk"] = "stride"
    local_gain: bool = False  # λ for each search region

    denoise: bool = True
    on_stage: Callable[[str, np.ndarray], None] | None = None  # gets each stage's name and picture (uint8 RGB)

    @cached_property
    def linears(self) -> list[bool]:
        return [bool(flag) for flag in np.broadcast_to(self.linear, 2)]

    @property
    def is_raw(self) -> bool:
        """Whether white balance, matrix and tone apply."""
        return any(self.linears)

    @property
    def lacks_matrix(self) -> bool:
        return self.color_matrix is None and self.linears[1] and self.tone == "auto"

    @property
    def fixes_full_scale(self) -> bool:
        """Whether raw frames must be taken to span their dtype, as a value or the result is measured against that."""
        given = self.black_level, self.mono_noise, self.color_noise, self.gain
        return self.is_raw and (self.tone != "auto" or any(value is not None for value in given))

    def result_top(self, mono_top: int) -> int:
        """Encoded counts come back on their own scale. Raw ones are developed, and span their dtype."""
        return 65535 if self.is_raw and mono_top > 255 else mono_top

    @cached_property
    def matrix(self) -> np.ndarray:
        return np.reshape(self.color_matrix, (3, 3)) if self.color_matrix is not None and self.is_raw else np.eye(3)
