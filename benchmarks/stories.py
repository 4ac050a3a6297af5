"""Long takes in the dark: what happens before the two cameras, frame by frame."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import cv2
import numpy as np

from benchmarks.cameras import Scene, Sensors, Shot
from benchmarks.cases import to_linear, to_srgb

WIDTH, HEIGHT, FRAMES = 480, 416, 128
_CORNER = 40  # of the view, in the scene
_NEAR_PX = 34  # the disparity of a visitor


@dataclass(frozen=True)
class Moment:
    """Linear sRGB at the mono camera and at the colour camera, and the light that the mono sensor reads."""

    left: np.ndarray
    right: np.ndarray
    mono: np.ndarray
    light: float = 1.0  # over that of the take's first frame
    pose: np.ndarray = field(default_factory=lambda: np.eye(3))  # from the view's pixels to those of the first
    changing: tuple[slice, slice] | None = None  # judged by itself too


Story = Callable[[Moment, int], Moment]  # from the whole scene and a frame's number


def _viewed(scene: Moment, pose: np.ndarray) -> Moment:
    into_scene, flags = pose[:2] + np.array([0, 0, _CORNER]), cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP
    left, right, mono = (
        cv2.warpAffine(plane, into_scene, (WIDTH, HEIGHT), flags=flags, borderMode=cv2.BORDER_REFLECT)
        for plane in (scene.left, scene.right, scene.mono)
    )
    return Moment(left, right, mono, pose=pose)


def tripod(scene: Moment, index: int) -> Moment:
    return _viewed(scene, np.eye(3))


def hand_held(scene: Moment, index: int) -> Moment:
    """A slow sway and a quick tremor, with half a degree of roll."""
    pose = np.vstack([cv2.getRotationMatrix2D((WIDTH / 2, HEIGHT / 2), 0.5 * np.sin(index / 15), 1), (0, 0, 1)])
    pose[:2, 2] += np.sin(index / np.array([12, 16])) * (14, 10) + np.sin(index / np.array([2.1, 1.7])) * 1.8
    return _viewed(scene, pose)


def nightfall(scene: Moment, index: int) -> Moment:
    """To a twenty-fifth of the light, in 80 frames."""
    return replace(tripod(scene, index), light=0.04 ** min(index / 80, 1))


def visitor(scene: Moment, index: int) -> Moment:
    """A near oval, with the scene's own middle upside down for a coat, crosses at six pixels a frame."""
    now, x = tripod(scene, index), 6 * (index % FRAMES) - 300
    for plane, whole, centre in (
        (now.left, scene.left, x),
        (now.right, scene.left, x - _NEAR_PX),
        (now.mono, scene.mono, x),
    ):
        coat = np.roll(whole[::-1][80 : 80 + HEIGHT, :WIDTH], centre - WIDTH // 2, axis=1)
        is_inside = cv2.ellipse(np.zeros((HEIGHT, WIDTH), np.uint8), (centre, 270), (54, 74), 0, 0, 360, 1, -1) > 0
        plane[is_inside] = coat[is_inside]
    return replace(now, changing=np.s_[190:350, x - 90 : x + 60] if 120 < x < WIDTH - 60 else None)


def signal(scene: Moment, index: int) -> Moment:
    """A lamp turns between green and red, equally bright in mono. It is judged a quarter of a second later."""
    now, glow = tripod(scene, index), ((0.03, 0.5, 0.1), (0.9, 0.05, 0.03))[index // 32 % 2]
    disparity = 40 - int(
        cv2.matchTemplate(now.right[60:140, 240:360], now.left[60:140, 280:360], cv2.TM_SQDIFF).argmin()
    )
    for plane, value, x in ((now.left, glow, 320), (now.right, glow, 320 - disparity), (now.mono, 0.35, 320)):
        cv2.circle(plane, (x, 100), 26, value, -1)
    return replace(now, changing=np.s_[84:116, 304:336] if 6 <= index % 32 < 12 else None)


TAKES: dict[str, tuple[Story, float]] = {  # and the electrons that white gives a green pixel
    "moonless": (tripod, 2),
    "starlight": (tripod, 6),
    "night": (tripod, 30),
    "hand-held": (hand_held, 12),
    "nightfall": (nightfall, 50),
    "visitor": (visitor, 12),
    "signal": (signal, 12),
}


def film(
    story: Story, scene: Scene, sensors: Sensors, white: float, frames: int = FRAMES
) -> Iterator[tuple[Moment, Shot]]:
    left, right, seed = scene
    whole = Moment(to_linear(left), to_linear(right), sensors.mono_light(left, seed).astype(np.float32))
    for index in range(frames):
        now = story(whole, index)
        color = cv2.transform(now.right, np.linalg.inv(sensors.matrix))
        yield now, sensors.shoot(now.mono, color, to_srgb(now.left), white * now.light, [seed, index])
