"""What real cameras would make of a stereo pair. The left view is the truth, and the mono camera stands there.

At matched places of real pairs, log mono light departs from the best weighted sum of R, G and B by 0.1 to 0.3, and by
up to 0.6 where the mono sensor sees infrared. `mismatch` is that deviation.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from benchmarks.cases import read, to_bytes, to_linear

_STRETCH = 65535


@dataclass(frozen=True)
class Shot:
    mono: np.ndarray
    color: np.ndarray
    truth: np.ndarray
    options: dict[str, Any] = field(default_factory=dict)  # what duolux is told
    judged: tuple[slice, slice] = np.s_[:, :]


@dataclass(frozen=True)
class Sensors:
    """Noise is in electrons."""

    matrix: tuple = ((1.6, -0.45, -0.15), (-0.3, 1.55, -0.25), (0.0, -0.55, 1.55))  # balanced camera RGB to sRGB
    balance: tuple[float, float, float] = (1.8, 1.0, 1.6)
    response: tuple[float, float, float] = (0.35, 0.42, 0.23)
    advantage: float = 2.5  # a mono pixel's electrons for each of a green pixel's
    mismatch: float = 0.2
    read_noise: float = 2.5
    row_noise: float = 0.3
    top: int = 4095
    black: int = 200
    most_gain: float = 16.0  # counts for an electron

    def camera_rgb(self, image: np.ndarray) -> np.ndarray:
        return cv2.transform(to_linear(image), np.linalg.inv(self.matrix))

    def mono_light(self, image: np.ndarray, seed: int) -> np.ndarray:
        """A surface's own λ is a sum of waves over its hue, whose heights drift across the frame."""
        random, roots = np.random.default_rng([seed, 1]), np.sqrt(to_linear(image)) + np.float32(0.1)
        roots = cv2.bilateralFilter(roots, 7, 0.08, 2)
        hues, waves = roots / roots.sum(axis=2, keepdims=True), np.zeros(image.shape[:2])
        for _ in range(8):
            height = cv2.resize(random.normal(size=(3, 4)), waves.shape[::-1], interpolation=cv2.INTER_CUBIC)
            waves += height * np.cos(hues @ random.normal(0, 12, 3) + random.uniform(0, 7))
        return self.camera_rgb(image) @ self.response * np.exp((waves - waves.mean()) / waves.std() * self.mismatch)

    def gain(self, white: float) -> float:
        """A white surface, of `white` electrons, fills 60% of the range if the gain allows."""
        return min(0.6 * (self.top - self.black) / white, self.most_gain)

    def counts(self, electrons: np.ndarray, gain: float, random: np.random.Generator) -> np.ndarray:
        is_hot = np.random.default_rng(electrons.size + round(gain)).random(electrons.shape) < 1e-4
        read_out = random.poisson(electrons.clip(0) + 150 * is_hot) + random.normal(0, self.read_noise, electrons.shape)
        read_out += random.normal(0, self.row_noise, (len(electrons), 1))
        return np.rint(np.rint(read_out * gain + self.black).clip(0, self.top) * _STRETCH / self.top).astype(np.uint16)

    def mosaic(self, light: np.ndarray, white: float, random: np.random.Generator) -> np.ndarray:
        y, x = np.arange(light.shape[0])[:, None], np.arange(light.shape[1])
        return self.counts((light * white / self.balance)[y, x, y % 2 + x % 2], self.gain(white), random)

    def shoot(
        self, mono: np.ndarray, color: np.ndarray, truth: np.ndarray, white: float, seed: Any, overexposure: float = 1
    ) -> Shot:
        """From `mono_light` and `camera_rgb`. No picture tells the lamp's colour or the matrix, so duolux is told."""
        random, bright = np.random.default_rng(seed), white * self.advantage
        frames = self.counts(mono * bright, self.gain(bright) * overexposure, random), self.mosaic(color, white, random)
        told = {"white_balance": self.balance, "color_matrix": self.matrix, "black_level": (self.black / self.top,) * 2}
        return Shot(frames[0], frames[1], truth, {"linear": True, "bayer": "RGGB"} | told)


SENSORS = {
    "usual": Sensors(),
    "noisy, warm lamp": Sensors(
        balance=(1.2, 1, 2.8), advantage=2, mismatch=0.3, read_noise=5, row_noise=1, top=1023, black=64, most_gain=2
    ),
    "quiet, cool lamp": Sensors(
        matrix=((1.9, -0.7, -0.2), (-0.2, 1.7, -0.5), (0.1, -0.7, 1.6)),
        balance=(2.4, 1, 1.3),
        response=(0.45, 0.35, 0.2),
        advantage=3.5,
        mismatch=0.12,
        read_noise=1.3,
        top=16383,
        black=512,
        most_gain=40,
    ),
}
Scene = tuple[np.ndarray, np.ndarray, int]  # the two views, and a seed


def even(image: np.ndarray) -> np.ndarray:
    return image[: image.shape[0] & ~1, : image.shape[1] & ~1].copy()


def scenes(middlebury: Path, which: slice) -> Iterator[Scene]:
    for seed, folder in list(enumerate(sorted(middlebury.iterdir())))[which]:
        yield even(read(folder / "view1.png")), even(read(folder / "view2.png")), seed


def raw(scene: Scene, sensors: Sensors, white: float, *, overexposure: float = 1, tells_black: bool = True) -> Shot:
    left, right, seed = scene
    shot = sensors.shoot(sensors.mono_light(left, seed), sensors.camera_rgb(right), left, white, seed, overexposure)
    return shot if tells_black else Shot(shot.mono, shot.color, left, shot.options | {"black_level": None})


def processed(scene: Scene, sensors: Sensors, zoom: float = 1) -> Shot:
    """8 bits from each camera's own processor and curve. With `zoom`, a longer colour lens with barrel distortion."""
    left, right, seed = scene
    random, size, judged = np.random.default_rng(seed), np.array(left.shape[:2]), np.s_[:, :]
    mono = to_bytes((0.8 * sensors.mono_light(left, seed)).clip(0) ** 0.55 + random.normal(0, 0.004, size))
    if zoom != 1:
        y, x = np.indices(left.shape[:2]) - size[:, None, None] / 2
        scale = (1 + 0.3 * (x**2 + y**2) / size[1] ** 2) / zoom
        places = np.dstack([x * scale + size[1] / 2, y * scale + size[0] / 2 + 7]).astype(np.float32)
        right, (top, side) = (
            cv2.remap(right, places, None, cv2.INTER_CUBIC),
            np.rint(size * (1 - 1 / zoom) / 2).astype(int) + 24,
        )
        judged = np.s_[top:-top, side:-side]
    return Shot(mono, to_bytes(right / 255 + random.normal(0, 0.008, right.shape)), left, judged=judged)


def clip(scene: Scene, sensors: Sensors, white: float, *, pan: int = 0, shake: int = 0) -> list[Shot]:
    """16 frames of a 480x416 window that moves `pan` pixels a frame. The colour camera's is up to `shake` off."""
    left, right, seed = scene
    mono, color, shots = sensors.mono_light(left, seed), sensors.camera_rgb(right), []
    for index, (down, across) in enumerate(np.random.default_rng(seed).integers(-shake, shake + 1, (16, 2))):
        top, start = 8 + index * pan // 2, 8 + index * pan
        own, other = (np.s_[y : y + 416, x : x + 480] for y, x in ((top, start), (top + down, start + across)))
        shots.append(sensors.shoot(mono[own], color[other], left[own], white, [seed, index]))
    return shots


def filmed(folder: Path, sensors: Sensors, white: float) -> list[Shot]:
    """From real stereo video in left/ and right/."""
    views = ((even(read(path)), even(read(folder / "right" / path.name))) for path in sorted(folder.glob("left/*")))
    return [
        sensors.shoot(sensors.mono_light(left, 0), sensors.camera_rgb(right), left, white, index)
        for index, (left, right) in enumerate(views)
    ]
