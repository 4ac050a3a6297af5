"""How much of each other's detail the two cameras see, in each octave and at each place.

Blur, smear, clipping and glare all take detail from a frame. The two frames are compared at matched places, at equal
brightness, and in the direction in which the weaker one is weakest.
"""

from typing import Any, NamedTuple

import cv2
import numpy as np

from pipeline.kernels.access import load, load_patch, store
from pipeline.kernels.compiler import Indices, Plane, Stack, Work, f32, formula, kernel
from pipeline.kernels.lanes import PATCH, RUN, clamp, greater, lesser, root, run_of, total
from pipeline.kernels.planes import Buffers, pyramid
from pipeline.kernels.pool import shared_kernel
from pipeline.kernels.sharing import share
from pipeline.matching.disparity import Matches

USUAL_ACUITY = 0.85  # the least that a sound camera has over a whole frame, beside its coarsest octave
MISTED = 0.7  # and in that octave, where a λ that grows with the surfaces' brightness adds contrast to the other camera
DARK_LEVELS = 16.0  # added before ratios are taken
FAINT = (0.15, 0.004)  # energy that tells nothing: by itself, and as a share of that in all directions
MONO, COLOR, NOISE, SHARED = 0, 4, 8, 9  # among a patch's energies. The first two have one for each direction
_DIRECTIONS = ((0, 1), (1, 0), (1, 1), (1, -1))
_NOISE = (1.5, 0.6)  # the most energy that noise of one level has: in the finest octave, and beyond it
_NOISE_DOUBT = 0.4
_FREQUENCY = 1.1  # radians a pixel, in the middle of an octave
_LEAST_CONTRAST = 0.35  # of the other camera's, that a sound one has
_MOST_GAIN = 2.5  # patches that differ more in brightness are not compared
_LEAST_PATCHES = 6
_POOL = 5  # patches


class Acuity(NamedTuple):
    """One camera's detail over the other's, for each octave from the finest. It is 1 where none is lacking."""

    whole: list[float]
    by_place: list[np.ndarray]  # for each 8x8 pixels of the octave

    @property
    def sharpness(self) -> np.ndarray:
        """What blur leaves of each octave."""
        return np.minimum(np.divide(self.whole, self.whole[-1:]) / USUAL_ACUITY, 1)

    @property
    def clarity(self) -> float:
        """What mist leaves of them all. It falls by the square, to make up for what a sound camera is allowed."""
        return min(min(self.whole[-1:], default=1) / MISTED, 1) ** 2

    @property
    def blur_px(self) -> float:
        """The deviation of a Gaussian blur that would take as much. Noise hides it in the finest octaves."""
        kept = self.sharpness
        return float((np.sqrt(-2 * np.log(kept)) * 2 ** np.arange(len(kept))).max(initial=0)) / _FREQUENCY


def compare_detail(
    mono: np.ndarray,
    color: np.ndarray,
    seen: np.ndarray,
    matches: Matches,
    noise: float,
    size: tuple[int, int],
    buffers: Buffers,
) -> list[np.ndarray]:
    """For each octave, patches x energies. `color` is the canvas's luma, with `noise` levels of noise."""
    octaves, shift = list[np.ndarray](), cv2.medianBlur(matches.shift, 5)
    while min(grid := [side >> len(octaves) >> 3 for side in size]) > 1:
        if octave := len(octaves):
            mono, color = (
                pyramid(plane, 1, buffers, f"{name} octave {octave}", soft=1)[1]
                for name, plane in (("mono", mono), ("colour", color))
            )
        energies, hiss = np.zeros((*grid, RUN), f32), noise**2 * _NOISE[octave > 0] / 4**octave + 1e-6
        _energies(grid[0], mono, color, seen, shift, matches.cell, octave, hiss, energies)
        if np.count_nonzero(energies[..., NOISE]) < _LEAST_PATCHES:
            break
        octaves.append(energies)
    return octaves


def acuities(octaves: list[np.ndarray]) -> tuple[Acuity, Acuity]:
    """Of the mono and the colour camera, each beside what it has in coarser octaves. Only the second has places.

    Surfaces' own λ add contrast to one frame, alike in all octaves. That leaves the other about as much as they share.
    """
    if not octaves:
        return Acuity([], []), Acuity([], [])
    means = np.stack([energies.mean(axis=(0, 1)) for energies in reversed(octaves)])[None]
    mono, color = (means[0, :, first : first + 4].mean(axis=1) for first in (MONO, COLOR))
    least = max(float((np.square(means[0, :, SHARED]) / (mono * color + 1e-12)).max()), _LEAST_CONTRAST)
    wholes = []
    for first in (MONO, COLOR):
        ratios = _ratios(means, first, 1)[0]
        kept = ratios / np.maximum.accumulate(np.maximum(ratios, least))
        wholes.append(np.minimum.accumulate(kept)[::-1].tolist())  # noise passes for the finest detail
    by_place, coarser = list[np.ndarray](), np.full((1, 1), least / 1.5, f32)
    for energies in reversed(octaves):
        ratios = _ratios(energies, COLOR, _POOL)
        coarser = np.maximum(cv2.resize(coarser, ratios.shape[::-1]), ratios)
        by_place.insert(0, ratios / coarser)
    return Acuity(wholes[0], []), Acuity(wholes[1], by_place)


def _ratios(energies: np.ndarray, first: int, pool: int) -> np.ndarray:
    ratios = np.empty(energies.shape[:2], f32)
    _pooled_ratios(energies, first, pool // 2, np.empty((2, RUN), f32), ratios)
    return ratios


@kernel
def _pooled_ratios(energies: Stack, first: int, reach: int, spare: Plane, ratios: Plane) -> None:
    """Of one camera's amplitude to the other's. The colour frame's noise is not held against the mono frame."""
    rows, columns = ratios.shape
    for row in range(rows):
        for column in range(columns):
            sums, count = run_of(f32(0)), 0
            for y in range(greater(row - reach, 0), lesser(row + reach + 1, rows)):
                for x in range(greater(column - reach, 0), lesser(column + reach + 1, columns)):
                    sums, count = sums + load(energies, y, x, 0), count + 1
            store(sums * (f32(1) / f32(count)), spare, 0, 0)
            other, faint, least = COLOR - first, f32(FAINT[0]), f32(1)
            for index in range(4):
                faint += spare[0, other + index] * f32(FAINT[1])
            faint += spare[0, NOISE] * f32(_NOISE_DOUBT)
            allowed = faint - spare[0, NOISE] * f32(0.7) if first else faint + spare[0, NOISE] * f32(0.7)
            for index in range(4):
                least = lesser(least, (spare[0, first + index] + allowed) / (spare[0, other + index] + faint))
            ratios[row, column] = root(greater(least, 1e-3))


@formula
def _bend(plane: np.ndarray, y: int, x: int, down: int, right: int) -> Any:
    outer = load_patch(plane, y - down, x - right) + load_patch(plane, y + down, x + right)
    return load_patch(plane, y, x) - outer * 0.5


@shared_kernel
def _energies(
    work: Work,
    mono: Plane,
    color: Plane,
    seen: Indices,
    shift: Plane,
    cell: int,
    octave: int,
    noise: float,
    energies: Stack,
) -> None:
    """Of the patches that both cameras see; over the root of their mean, so that a few strong edges do not decide."""
    each = f32(1 / PATCH**2)
    for row in share(work):
        y = clamp(row * PATCH, 1, len(mono) - PATCH - 1)
        above, below = y << octave, lesser(y + PATCH << octave, len(seen)) - 1
        first = greater(seen[above, 0], seen[below, 0]) >> octave
        stop = lesser(seen[above, 1], seen[below, 1]) >> octave
        for column in range(energies.shape[1]):
            x = clamp(column * PATCH, 1, mono.shape[1] - PATCH - 1)
            at = x + round(shift[(above + below) // 2 // cell, (x + PATCH // 2 << octave) // cell] / f32(1 << octave))
            if not greater(first, 1) <= at < lesser(stop, color.shape[1]) - PATCH:
                continue
            gain = greater(total(load_patch(mono, y, x)) * each, 0) + f32(DARK_LEVELS)
            gain /= greater(total(load_patch(color, y, at)) * each, 0) + f32(DARK_LEVELS)
            if not 1 / _MOST_GAIN < gain < _MOST_GAIN:
                continue
            mean = f32(1)
            for index in range(4):
                down, right = _DIRECTIONS[index]
                own, other = _bend(mono, y, x, down, right), _bend(color, y, at, down, right) * gain
                energies[row, column, MONO + index] = total(own * own) * each
                energies[row, column, COLOR + index] = total(other * other) * each
                energies[row, column, SHARED] += total(own * other) * (each * f32(0.25))
                mean += (energies[row, column, MONO + index] + energies[row, column, COLOR + index]) * f32(1 / 8)
            energies[row, column, NOISE] = noise * gain * gain
            store(load(energies, row, column, 0) * (f32(1) / root(mean)), energies, row, column, 0)
