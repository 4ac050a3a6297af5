"""What the simulated rig films, as a function of time alone.

The background is the stereo pair that scikit-image ships. The tripod sways and rests, a ball bounces past, a lamp
changes colour, and a cloud dims the rest. Their periods differ, so they meet in ever new ways. At time 0 there is only
the background.

In the `calm` scene, which is for recording on change, there is only the cloud, and now and then a visitor.
"""

import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import cv2
import numpy as np

from capture.frames import Role

SIZE = (640, 448)
BALL_DISPARITY, LAMP_DISPARITY = 64, 13  # pixels; the background's run from 7 to 60, and are 12 behind the lamp
_BALL_RADIUS, _LAMP_RADIUS = 44, 9
_LAMP_CORNER = (221, 66)  # on the door
_LAMP_COLORS = ((1.0, 0.06, 0.03), (0.05, 0.9, 0.12), (0.06, 0.2, 1.0))
_STRIPES = ((0.03, 0.2, 0.75), (0.8, 0.62, 0.03), (0.04, 0.5, 0.12), (0.75, 0.75, 0.72))
_CLOUD_SHADE = 0.45  # the most of the light that it takes


class Recurring(NamedTuple):
    start_s: float
    length_s: float
    period_s: float

    def progress(self, seconds: float) -> float:
        """From 0 to 1 while it lasts, and 1 until it begins again."""
        return min((seconds - self.start_s) % self.period_s / self.length_s, 1)


SWAY, BALL, LAMP, CLOUD = Recurring(0, 3, 10), Recurring(5, 4, 13), Recurring(2, 15, 17), Recurring(9, 20, 37)
VISIT = Recurring(0, 2, 12)
_VISITORS = (
    (30, 400, (0.5, 0.2, 0.06)),
    (9, 120, (0.7, 0.7, 0.6)),
    (18, 440, (0.1, 0.09, 0.08)),
)  # radius, row and fur


class Prop(NamedTuple):
    """A round thing before the background."""

    light: np.ndarray  # linear RGB
    left: int  # in the mono camera's scene
    top: int
    disparity: int


@cache
def scenes() -> tuple[np.ndarray, np.ndarray]:
    """The background's linear RGB light, as it reaches the mono camera and the colour camera."""
    from skimage.data import stereo_motorcycle

    light = ((np.arange(256, dtype=np.float32) / 255 + 0.055) / 1.055) ** 2.4
    left, right = (cv2.LUT(view, light) for view in stereo_motorcycle()[:2])
    return left, right


def window(seconds: float, calm: bool = False) -> tuple[slice, slice]:
    """The part of the scenes that is in view."""
    height, width = scenes()[0].shape[:2]
    sways = (seconds - SWAY.start_s) // SWAY.period_s + (1 - math.cos(math.pi * SWAY.progress(seconds))) / 2
    sways *= not calm
    left = round((width - SIZE[0]) * (1 + math.sin(1.8 * sways)) / 2)
    top = round((height - SIZE[1]) * (1 + math.sin(1.2 * sways)) / 2)
    return np.s_[top : top + SIZE[1], left : left + SIZE[0]]


def daylight(seconds: float) -> np.float32:
    """The share of it that the cloud lets through."""
    return np.float32(1 - _CLOUD_SHADE * math.sin(math.pi * CLOUD.progress(seconds)) ** 2)


def props(
    role: Role, seconds: float, calm: bool = False
) -> Iterator[tuple[tuple[slice, slice], np.ndarray, np.ndarray]]:
    """For each in a camera's view, from far to near: its place there, its linear RGB, and the share that it covers."""
    rows, columns = window(seconds, calm)
    for prop in (_visiting if calm else _present)(seconds):
        top, left = prop.top - rows.start, prop.left - columns.start - prop.disparity * (role == "color")
        side = len(prop.light)
        own = np.s_[max(-top, 0) : max(SIZE[1] - top, 0), max(-left, 0) : max(SIZE[0] - left, 0)]
        if (cover := _disc(side)[own]).size:
            yield np.s_[max(top, 0) : top + side, max(left, 0) : left + side], prop.light[own], cover


def true_light(seconds: float, role: Role = "mono") -> np.ndarray:
    """The linear RGB of a camera's view, which a perfect restoration would give for the mono camera's."""
    light = scenes()[role == "color"][window(seconds)] * daylight(seconds)
    for place, own, cover in props(role, seconds):
        light[place] += cover[..., None] * (own - light[place])
    return light


def _present(seconds: float) -> Iterator[Prop]:
    if (shone := LAMP.progress(seconds)) < 1:
        color = np.array(_LAMP_COLORS[int(shone * len(_LAMP_COLORS))], np.float32)
        yield Prop(np.tile(color, (2 * _LAMP_RADIUS, 2 * _LAMP_RADIUS, 1)), *_LAMP_CORNER, LAMP_DISPARITY)
    if (crossed := BALL.progress(seconds)) < 1:
        left = np.interp(crossed, (0, 1), (-2 * _BALL_RADIUS, scenes()[0].shape[1] + BALL_DISPARITY))
        top = 350 - 170 * abs(math.sin(2.5 * math.pi * crossed))
        yield Prop(_ball() * daylight(seconds), round(left), round(top), BALL_DISPARITY)


def _visiting(seconds: float) -> Iterator[Prop]:
    if (crossed := VISIT.progress(seconds)) < 1:
        radius, row, fur = _VISITORS[int(seconds // VISIT.period_s) % len(_VISITORS)]
        left = np.interp(crossed, (0, 1), (-2 * radius, scenes()[0].shape[1] + BALL_DISPARITY))
        top = row - radius - 25 * abs(math.sin(5 * math.pi * crossed))
        shade = cv2.resize(_ball().mean(axis=2), (2 * radius,) * 2, interpolation=cv2.INTER_AREA)[..., None] + 0.7
        yield Prop(shade * np.array(fur, np.float32) * daylight(seconds), round(left), round(top), BALL_DISPARITY)


@cache
def _disc(side: int) -> np.ndarray:
    y, x = np.indices((side, side), np.float32) - (side - 1) / 2
    return (side / 2 - np.hypot(x, y)).clip(0, 1)


@cache
def _ball() -> np.ndarray:
    """Striped, speckled, and lit from the upper left."""
    y, x = (np.indices((2 * _BALL_RADIUS,) * 2) + 0.5) / _BALL_RADIUS - 1
    z = np.sqrt((1 - x**2 - y**2).clip(0))
    stripe = np.floor(np.arctan2(y + 0.3 * z, x - 0.3 * z) * len(_STRIPES) / np.pi).astype(int) % len(_STRIPES)
    speckle = 1 + 0.6 * cv2.GaussianBlur(np.random.default_rng(0).standard_normal(x.shape), (0, 0), 1)
    shade = 0.25 + 0.75 * (0.75 * z - 0.4 * x - 0.5 * y).clip(0)
    return (np.array(_STRIPES)[stripe] * (shade * speckle)[..., None]).clip(0, 1).astype(np.float32)
