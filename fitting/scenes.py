"""Stereo scenes in motion, made of layers that are cut from photographs. Everything about them is drawn at random."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from pipeline.sensor.counts import light_table

Random = np.random.Generator
_ROOM = 16  # pixels of a layer beyond the frame


@cache
def _photo(path: Path) -> np.ndarray:
    return cv2.cvtColor(cv2.imdecode(np.fromfile(path, np.uint8), cv2.IMREAD_COLOR), cv2.COLOR_BGR2RGB)


def photos_in(folder: Path) -> list[Path]:
    return sorted(path for path in folder.rglob("*") if path.suffix.lower() in (".png", ".jpg", ".jpeg", ".webp"))


def log_uniform(random: Random, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def smooth_noise(random: Random, size: tuple[int, int], knots: int) -> np.ndarray:
    return cv2.resize(random.normal(size=(knots, knots)).astype("f4"), size[::-1], interpolation=cv2.INTER_CUBIC)


def _texture(random: Random, photos: list[Path], size: tuple[int, int]) -> np.ndarray:
    """Linear sRGB: part of a photograph in other colours, or a painted surface with print."""
    photo = np.rot90(_photo(photos[random.integers(len(photos))]), int(random.integers(4)) * (random.random() < 0.3))
    zoom = min(random.uniform(1, 3.2), photo.shape[0] / size[0], photo.shape[1] / size[1])
    height, width = int(size[0] * zoom), int(size[1] * zoom)
    top, left = random.integers(len(photo) - height + 1), random.integers(photo.shape[1] - width + 1)
    part = np.ascontiguousarray(photo[top : top + height, left : left + width])
    part = cv2.resize(part, size[::-1], interpolation=cv2.INTER_AREA if zoom > 1 else cv2.INTER_CUBIC) / np.float32(255)
    grey = part @ np.full((3, 1), 1 / 3, "f4")
    if random.random() < 0.2:
        part = (0.8 + 0.5 * (grey - grey.mean()) * random.random()) * random.uniform(0.1, 1.1, 3).astype("f4")
        for _ in range(random.integers(12)):
            ink, words = np.zeros(size, np.uint8), "".join(map(chr, random.integers(48, 91, 5)))
            place = random.integers(size[::-1]).tolist()
            cv2.putText(ink, words, place, 0, random.uniform(0.4, 2), 255, int(random.integers(1, 7)), cv2.LINE_AA)
            part += (random.random(3).astype("f4") - part) * (ink[..., None] / np.float32(255))
    else:
        part = part[..., random.permutation(3)] if random.random() < 0.3 else part
        part = grey + (part - grey) * np.float32(random.choice([0.2, 0.7, 1, 1, 1, 1.3, 1.7]))
    return light_table(65535)[np.uint16(part.clip(0.02, 1) * 65535)]


def _outline(random: Random, size: tuple[int, int]) -> np.ndarray:
    """A blob, a polygon or some sticks."""
    mask, side, kind = np.zeros(size, np.uint8), min(size), random.random()
    centre, radius = random.uniform(0.15, 0.85, 2) * size[::-1], log_uniform(random, 0.04, 0.4) * side
    if kind < 0.2:
        for ends in random.normal(centre, side / 3, (random.integers(1, 5), 2, 2)).astype(int).tolist():
            cv2.line(mask, *ends, 255, int(random.integers(2, 14)), cv2.LINE_AA)
    else:
        angles = np.sort(random.uniform(0, 2 * np.pi, 5)) if kind < 0.45 else np.linspace(0, 2 * np.pi, 90)
        waves = sum(
            random.normal(0, 0.3 / order) * np.cos(order * angles + random.uniform(0, 7)) for order in range(2, 9)
        )
        points = centre + radius * np.exp(waves)[:, None] * np.c_[np.cos(angles), np.sin(angles)]
        cv2.fillPoly(mask, [np.int32(points * 16)], 255, cv2.LINE_AA, 4)
    return mask / np.float32(255)


class Layer(NamedTuple):
    light: np.ndarray  # linear sRGB, and the factor by which the mono sensor departs from its response
    cover: np.ndarray | None
    disparity: np.ndarray  # over x, y and 1
    motion: np.ndarray  # 2x3: what each frame adds to the identity
    sway: np.ndarray | None  # each pixel's own speed, as of leaves, limbs or the ground under a vehicle
    gloss: float  # how much brighter the colour camera sees it


class View(NamedTuple):
    light: np.ndarray
    disparity: np.ndarray


@dataclass
class Scene:
    size: tuple[int, int]
    layers: list[Layer]
    is_driven: bool  # the rig moves forward

    @classmethod
    def drawn(
        cls, random: Random, photos: list[Path], size: tuple[int, int], mismatch: float, *, is_plain: bool = False
    ) -> "Scene":
        """`mismatch` is the deviation of the log of a surface's own λ. A background that `is_plain` has none."""
        whole, count = (size[0] + 2 * _ROOM, size[1] + 2 * _ROOM), random.integers(1, 8)
        most, centre = log_uniform(random, 0.02, 0.2) * size[1], np.array(size[::-1]) / 2

        def moving(speed: float, zoom: float) -> np.ndarray:
            turn, linear = random.normal(0, 0.002 * speed**0.5), np.eye(2) * zoom
            linear += np.array([[0, turn], [-turn, 0]]) + random.normal(0, 0.3 * zoom, (2, 2))
            return np.c_[linear, random.normal(0, speed, 2) * (1, 0.5) - linear @ centre]

        kind, bustle = random.integers(4), random.choice([0, 0, 0.25, 0.6])  # on a tripod twice, panning, or driven
        rig = moving((0, 0, 0.7, 2.0)[kind], random.uniform(0, 0.03) * (kind == 3))
        layers = []
        for index, depth in enumerate(np.sort(random.uniform(0.15, 0.9, count))):
            light = _texture(random, photos, whole) * np.float32(random.uniform(0.6, 1))
            hues = np.sqrt(light) + np.float32(0.1)
            hues = cv2.bilateralFilter(hues, 5, random.uniform(0.04, 0.3), random.uniform(0.5, 2))
            hues /= hues @ np.ones((3, 1), "f4")
            waves = hues @ random.normal(0, log_uniform(random, 4, 14), (3, 4)).astype("f4")
            own = np.cos(waves + random.uniform(0, 7, 4).astype("f4")) @ np.full(4, 0.7, "f4")
            own = (
                (own + random.normal(0, 0.6))
                * (0.9 + 0.4 * smooth_noise(random, whole, 3))
                * (index > 0 or not is_plain)
            )
            slant = random.normal(0, 0.1 * most, 2) / size[::-1] * (1, 2)
            own_motion = moving(log_uniform(random, 0.5, 8), 0.003) * (index > 0 and random.random() < bustle)
            motion, restless = (rig * (0.5 + depth) if kind == 3 else rig) + own_motion, kind == 3 or own_motion.any()
            cover = _outline(random, whole) if index else None
            disparity = np.append(slant, depth * most - slant @ centre)
            knots, speed = (
                int(log_uniform(random, 4, 40)),
                random.uniform(0.1, 0.6) * np.abs(motion[:, 2]).sum().clip(0, 3),
            )
            sway = np.dstack([smooth_noise(random, whole, knots) for _ in "xy"]) * np.float32(
                speed * (4 / knots) ** 0.5
            )
            sway = sway if restless and random.random() < 0.6 else None
            layers.append(
                Layer(
                    np.dstack([light, np.exp(own * np.float32(mismatch))]),
                    cover,
                    disparity,
                    motion,
                    sway,
                    random.normal(1, 0.012),
                )
            )
        return cls(size, layers, kind == 3)

    def view(self, time: float, *, is_color: bool) -> View:
        """As the mono camera sees it, or the colour camera to its right. `time` is in frames."""
        (y, x), light, depths = np.indices(self.size, "f4"), np.zeros((*self.size, 4), "f4"), np.zeros(self.size, "f4")
        for layer in self.layers:
            aside = np.eye(3) - is_color * np.outer((1, 0, 0), layer.disparity)
            to_frame = np.vstack([np.eye(2, 3) + layer.motion * time, (0, 0, 1)])
            warp = (aside @ to_frame @ [[1, 0, -_ROOM], [0, 1, -_ROOM], [0, 0, 1]])[:2]
            own = layer.light
            if layer.sway is not None and time:
                places = layer.sway * np.float32(time) + np.indices(own.shape[1::-1], "f4").T
                own = cv2.remap(own, places, None, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT)
            own = cv2.warpAffine(own, warp, self.size[::-1], flags=cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT)
            own = np.maximum(own, 0) * np.float32(layer.gloss if is_color else 1)
            cover = np.ones_like(x) if layer.cover is None else cv2.warpAffine(layer.cover, warp, self.size[::-1])
            light += (own - light) * cover[..., None]
            np.copyto(
                depths, layer.disparity[0] * x + layer.disparity[1] * y + layer.disparity[2], "unsafe", cover > 0.5
            )
        return View(light, depths)


def visibility(mono: View, color: View) -> np.ndarray:
    """1 where the colour camera sees what the mono camera does."""
    y, x = np.indices(mono.disparity.shape, "f4")
    there = cv2.remap(color.disparity, x - mono.disparity, y, cv2.INTER_NEAREST, borderValue=1e3)
    return (np.abs(there - mono.disparity) < 1.5).astype("f4")
