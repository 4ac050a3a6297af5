"""Two cameras that are drawn at random, with their lenses, noise, processing and faults."""

from typing import Any

import cv2
import numpy as np

from fitting.scenes import Random, log_uniform, smooth_noise
from pipeline.sensor.counts import Counts, Pair
from pipeline.sensor.curves import encode
from pipeline.sensor.photometry import KNOWN_RESPONSES

FAULTS = ["color blurred", "color smeared", "color veiled", "color dark", "color bright", "color narrow", "color late"]
FAULTS += ["mono bright", "mono bright", "mono blurred", "mono blank", "infrared lamp"]


def _blurred(light: np.ndarray, sigma: float) -> np.ndarray:
    return cv2.GaussianBlur(light, (0, 0), sigma) if sigma > 0.3 else light


class Cameras:
    """Raw ones give 12-bit counts and a mosaic, and the others 8-bit sRGB. `shrink` is for the colour frame."""

    def __init__(
        self, random: Random, size: tuple[int, int], *, is_raw: bool, shrink: int = 1, fault: str = "", white: float = 0
    ) -> None:
        self._random, self.is_raw, self.fault, self._shrink, self._size = random, is_raw, fault, shrink, size
        self.is_ideal = random.random() < (0.15 if is_raw else 0.5)
        self.mismatch = (
            0 if self.is_ideal else random.uniform(0.06, 0.3 if random.random() < (0.7 if is_raw else 0.3) else 0.7)
        )
        crosstalk = random.uniform(0.3, 1.4, (3, 3)) * [[0, 0.5, 0.15], [0.25, 0, 0.3], [0.03, 0.55, 0]] * is_raw
        self.matrix = np.diag(1 + crosstalk.sum(axis=1)) - crosstalk
        self.balance = np.array([random.uniform(1.2, 2.3), 1, random.uniform(1.3, 2.4)]) if is_raw else np.ones(3)
        self._response = KNOWN_RESPONSES[random.integers(2)] if self.is_ideal else random.dirichlet((10, 13, 7))
        self._white = white or (
            log_uniform(random, 4, 5000) if is_raw else log_uniform(random, 100, 3e3 if random.random() < 0.25 else 3e5)
        )
        self._advantage = (
            random.uniform(2, 3.5) if is_raw else log_uniform(random, 0.8, 6 if random.random() < 0.6 else 500)
        )
        self._read_noise, self._is_even = log_uniform(random, 1, 4), random.random() < 0.5
        self._grain_px = random.uniform(0.5, 1.2) * (not is_raw and not self.is_ideal and random.random() < 0.3)
        self._gamma = 1 if is_raw or self.is_ideal else random.uniform(0.5, 1.15)
        self._softness = random.uniform(0, 0.4 if self.is_ideal else 0.8)
        y, x = np.meshgrid(*(np.linspace(-1, 1, side, dtype="f4") ** 2 for side in size), indexing="ij")
        self._vignette = 1 - (x + y) * np.float32(random.uniform(0, 0.15) * (random.random() < 0.4))
        self._vignette = self._vignette if not self.is_ideal or random.random() < 0.2 else np.ones_like(x)
        self._shading = (
            1
            + np.float32(random.uniform(0, 0.06 if self.is_ideal else 0.03)) * smooth_noise(random, size, 3)[..., None]
        )
        self._strength, self._spot = random.uniform(0.2, 1), (smooth_noise(random, size, 4) * 30 - 15).clip(0, 1)
        self.delay = random.uniform(-1, 1) * (fault == "color late")
        self.margin = int(self._strength * size[1] / 48) * 8 * (fault == "color narrow")  # pixels, on either side

    @property
    def options(self) -> dict[str, Any]:
        each = 1 / self._shrink
        alignment = [[each, 0, (each - 1) / 2 - self.margin * each], [0, each, (each - 1) / 2], [0, 0, 1]]
        raw = {"linear": True, "bayer": "RGGB", "bits": 12, "black_level": (0.06, 0.06)}
        raw |= {"white_balance": tuple(self.balance), "color_matrix": self.matrix}
        return {"direction": "right", "alignment": alignment} | (raw if self.is_raw else {})

    def truth(self, light: np.ndarray) -> np.ndarray:
        """The linear sRGB that the result should have, from the mono camera's view."""
        if self.fault == "infrared lamp":
            return light[..., :3] + (self._mono_light(light)[..., None] - light[..., :3]) * self._spot[..., None]
        return light[..., :3]

    def pair(self, mono: np.ndarray, color: np.ndarray) -> Pair:
        """From the light of each camera's view."""
        top, bayer = (4095, "RGGB") if self.is_raw else (255, None)
        return Pair(Counts(self._mono(mono), top, self.is_raw), Counts(self._color(color), top, self.is_raw, bayer))

    def _mono(self, light: np.ndarray) -> np.ndarray:
        light, fault, strength = self._mono_light(light), self.fault, self._strength
        if fault == "mono blank":
            light = light + (_blurred(light, 12) - light) * self._spot
        light = _blurred(light, 4 * strength * (fault == "mono blurred")) * (
            1 + 7 * strength * (fault == "mono bright")
        )
        return self._read_out(light**self._gamma, self._white * self._advantage, 1 if self._is_even else 0.6)

    def _color(self, light: np.ndarray) -> np.ndarray:
        fault, strength = self.fault, self._strength
        light = _blurred(
            self._camera_rgb(light) * self._shading, self._softness + 5 * strength * (fault == "color blurred")
        )
        light = cv2.blur(light, (2 * int(9 * strength) + 1, 1)) if fault == "color smeared" else light
        light = light + (light.mean() - light) * ((0.55 + 0.3 * strength) * (fault == "color veiled"))
        light = light * (1 - self._spot[..., None] * (fault == "infrared lamp"))
        light = light * {"color dark": 0.003**strength, "color bright": 1 + 7 * strength}.get(fault, 1) / self.balance
        light = light[:, self.margin : self._size[1] - self.margin].astype("f4")
        light = cv2.resize(light, None, fx=1 / self._shrink, fy=1 / self._shrink, interpolation=cv2.INTER_AREA)
        if self.is_raw:
            y, x = np.ogrid[: len(light), : light.shape[1]]
            light = light[y, x, y % 2 + x % 2]
        return self._read_out(light, self._white, 1)

    def _camera_rgb(self, light: np.ndarray) -> np.ndarray:
        return light[..., :3] @ np.linalg.inv(self.matrix).T.astype("f4")

    def _mono_light(self, light: np.ndarray) -> np.ndarray:
        return self._camera_rgb(light) @ self._response.astype("f4") * light[..., 3] * self._vignette

    def _read_out(self, light: np.ndarray, white: float, exposure: float) -> np.ndarray:
        """`white` is the electrons that a light of 1 gives."""
        random, light = self._random, light.clip(0)
        if self.is_raw:
            electrons = random.poisson(light * white) + random.standard_normal(light.shape, "f4") * self._read_noise
            counts = electrons * min(2400 / white, 18) * (1 if self._is_even else 1.3) + 0.06 * 4095
            return np.rint(counts).clip(0, 4095).astype(np.uint16)
        noise = _blurred(random.standard_normal(light.shape, "f4"), self._grain_px)
        encoded = encode((light * (1 if self.is_ideal else exposure)).clip(0, 1))
        noise *= 0.6 * white**-0.5 / noise.std() * (1 if self._is_even else np.sqrt(2 * encoded))
        return np.rint((encoded + noise).clip(0, 1) * 255).astype(np.uint8)
