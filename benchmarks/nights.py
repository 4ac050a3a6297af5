"""Nights as a mono camera on a mast films them: visitors, and all that is no event. The scene is the demo's."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import cv2
import numpy as np

from capture.drivers.scenery import scenes
from capture.frames import Frame
from capture.pixels import frame_from_array

FPS, ADVANTAGE, READ_NOISE, BLACK = 15, 2.8, 2.0, 200  # the mono camera gets ADVANTAGE times a green pixel's light


class Visit(NamedTuple):
    first: int
    frames: int
    size_px: float
    deviations: float  # of the noise, by which it stands out in one frame for someone who knows its place and shape


@dataclass
class Night:
    """`white` is the electrons that white gives a green pixel. `troubles` are keys of TROUBLES."""

    white: float
    troubles: tuple[str, ...] = ()
    size: tuple[int, int] = (320, 240)
    seed: int = 0
    visit_every: int = 0  # frames
    visits: list[Visit] = field(default_factory=list)
    gain: float = 4  # counts for an electron

    def __post_init__(self) -> None:
        self.random = np.random.default_rng(self.seed)
        self.ground = cv2.resize(scenes()[0].mean(axis=2), self.size, interpolation=cv2.INTER_AREA)
        self.y, self.x = np.indices(self.ground.shape, np.float32)
        self.texture = cv2.GaussianBlur(self.random.standard_normal(self.ground.shape, np.float32), (0, 0), 2) * 7
        self.hot = self.random.integers(self.ground.size, size=self.ground.size // 3000)

    def frames(self, count: int) -> Iterator[Frame]:
        visitor: Iterator[tuple[np.ndarray, float]] = iter(())
        for index in range(count):
            if self.visit_every and index % self.visit_every == self.visit_every // 2:
                visitor = self._visitor(index)
            cover, fur = next(visitor, (None, 0))
            light = self.ground if cover is None else self.ground + cover * (fur - self.ground)
            light = light * np.float32(self.white * ADVANTAGE)
            for name in sorted(self.troubles, key=list(TROUBLES).index):
                light = TROUBLES[name](self, light, index / FPS)
            electrons = self.random.poisson(light.clip(0)) + READ_NOISE * self.random.standard_normal(light.shape, "f")
            counts = (electrons + self.random.normal(0, 0.3, (len(light), 1))) * self.gain + BLACK
            yield frame_from_array(counts.clip(0, 4095).round().astype(np.uint16), bits=12, linear=True)

    def _visitor(self, first: int) -> Iterator[tuple[np.ndarray, float]]:
        """A disc of dark or pale fur, whichever differs more from its ground. Half are as small or brief as can be."""
        random, (width, height) = self.random, self.size
        size, frames = 6 * 6 ** max(random.uniform(-1, 1), 0), round(3 * 10 ** max(random.uniform(-1, 1), 0))
        start, end = random.uniform((0.35 * width, 20), (width - 20, height - 20), (2, 2))  # the leaves are on the left
        step = (end - start) * min(random.uniform(0.5, 8) / math.dist(start, end), 1 / frames)
        places = [start + step * index for index in range(frames)]
        covers = [(size / 2 + 0.5 - np.hypot(self.x - x, self.y - y)).clip(0, 1).astype("f") for x, y in places]
        fur = 0.03 if np.average(self.ground, weights=covers[0]) > 0.3 else 0.6
        electrons = self.white * ADVANTAGE
        variance = self.ground * electrons + READ_NOISE**2
        energies = [(np.square(cover * (fur - self.ground) * electrons) / variance).sum() for cover in covers]
        self.visits.append(Visit(first, frames, size, float(np.median(energies)) ** 0.5))
        return ((cover, fur) for cover in covers)


def leaves(night: Night, light: np.ndarray, seconds: float) -> np.ndarray:
    """A bush fills the left quarter, and sways in gusts."""
    gust = 1.5 + 1.2 * math.sin(seconds / 3) * math.sin(seconds / 7 + 1)
    sway = gust * np.sin(5 * seconds + night.y / 20) + gust / 2 * np.sin(8.3 * seconds + night.x / 13)
    bush = cv2.remap(night.texture, night.x + sway, night.y + sway / 2, cv2.INTER_LINEAR)
    return np.where(night.x < night.size[0] / 4, (0.25 + 0.2 * np.tanh(bush)) * night.white * ADVANTAGE, light)


def dusk(night: Night, light: np.ndarray, seconds: float) -> np.ndarray:
    return light * 4 ** ((1 + math.cos(seconds / 20)) / 2)


def clouds(night: Night, light: np.ndarray, seconds: float) -> np.ndarray:
    """Shadows of half the light, whose edges cross the view in some seconds."""
    wave = np.sin((night.x + 0.6 * night.y) * (3 / night.size[0]) - seconds / 2)
    return light * (1.5 + 0.5 * np.tanh(2 * wave))


def lightning(night: Night, light: np.ndarray, seconds: float) -> np.ndarray:
    """Strokes of one to three frames, from either side."""
    stroke, frame = divmod(round(seconds * FPS) + 20, 127)
    side = night.x / night.size[0] if stroke % 2 else 1 - night.x / night.size[0]
    return light * (1 + (0.5, 4, 40, 300)[stroke % 4] * (0.3 + side) / (1 + frame)) if frame <= stroke % 3 else light


def exposure(night: Night, light: np.ndarray, seconds: float) -> np.ndarray:
    """Steps of gain, and of exposure time, which the frames do not tell of."""
    night.gain = (4, 5, 8, 4, 2)[int(seconds / 11) % 5]
    return light * (1, 1.15, 2, 1.4)[int(seconds / 7) % 4]


def mast(night: Night, light: np.ndarray, seconds: float) -> np.ndarray:
    """It trembles by up to two pixels, in gusts."""
    gust = 2 * max(math.sin(seconds / 2 - 1), 0)
    shift = np.array([[1, 0, gust * math.sin(17 * seconds)], [0, 1, gust / 2 * math.sin(23 * seconds)]])
    return cv2.warpAffine(light.astype("f"), shift, night.size, borderMode=cv2.BORDER_REFLECT)


def hot_pixels(night: Night, light: np.ndarray, seconds: float) -> np.ndarray:
    """Half of them blink, and a particle leaves a track in a frame now and then."""
    light = light.copy()
    light.flat[night.hot] += 300 * (night.random.random(len(night.hot)) < np.arange(len(night.hot)) % 2 + 0.3)
    if round(seconds * FPS) % 50 == 49:
        y, x = night.random.integers(min(night.size), size=2)
        light[y : y + 2, x : x + 7] += 500
    return light


TROUBLES: dict[str, Callable[[Night, np.ndarray, float], np.ndarray]] = {
    own.__name__: own for own in (leaves, dusk, clouds, lightning, exposure, mast, hot_pixels)
}
