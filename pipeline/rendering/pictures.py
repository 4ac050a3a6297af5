"""Pictures of the stages between the input and the result."""

from collections.abc import Iterator

import cv2
import numpy as np

from pipeline.geometry.registration import Registration
from pipeline.rendering.compose import Look, render, render_light

_OCCLUDED, _AMBIGUOUS = np.array([255, 0, 0], np.uint8), np.array([0, 128, 255], np.uint8)


def stage_pictures(
    first: np.ndarray, seeded: np.ndarray, *, occluded: np.ndarray, ambiguous: np.ndarray, seeds: np.ndarray
) -> Iterator[tuple[str, np.ndarray]]:
    """Named uint8 RGB pictures, from the frame before and after seeding and the masks of what each stage found."""
    scribbles = first * ~(occluded | ambiguous)[..., None]
    yield "first-estimate", first
    yield "outliers", np.where(occluded[..., None], _OCCLUDED, np.where(ambiguous[..., None], _AMBIGUOUS, first // 2))
    yield "scribbles", scribbles
    dots = cv2.dilate(seeded * seeds[..., None], np.ones((3, 3), np.uint8))  # one pixel would be too small to see
    yield "seeds", np.where(seeds[..., None], seeded, np.where(dots.any(axis=2, keepdims=True), dots, scribbles // 3))


def fusion_pictures(
    found: Registration, scribbles: np.ndarray, lines: np.ndarray, confidence: np.ndarray, look: Look
) -> Iterator[tuple[str, np.ndarray]]:
    """At the working resolution. Every pixel that the colour camera did not see counts as a seed."""
    first, holes = render_light(scribbles[:3], look, found.size, 255), confidence < 0.5
    dense = render(found.guide, lines, 0, look, found.size, 255)
    return stage_pictures(first, dense, occluded=holes, ambiguous=holes & False, seeds=holes)
