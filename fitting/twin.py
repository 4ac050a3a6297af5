"""The formulas of `pipeline.fusion` for one pixel, on tapes that can be differentiated. A triple is gap, u and v."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from fitting.tape import Tape, Value
from pipeline.fusion.octave import MEMORY, MONO, RESIDUAL, SUMS
from pipeline.sensor.curves import U_AXIS, V_AXIS, WHITE

RING = [(down, right) for down in (-1, 0, 1) for right in (-1, 0, 1) if down or right]
KNOWN = 11  # numbers in `pipeline.fusion.fuse.Known`
EDGES = 6


class Shape(NamedTuple):
    """Of a network. Its parameters are its layers one after the other, then its edges."""

    widths: tuple[int, ...]
    usual: list[tuple[float, float]]  # each input's rough mean and deviation. The last `facts` are the frame's
    facts: int

    @property
    def cuts(self) -> list[int]:
        return np.cumsum([0, *((rows + 1) * columns for rows, columns in pairwise(self.widths)), EDGES]).tolist()


_PLAIN, _LEVEL, _FACTS = (0, 0.5), (120, 60), [(-3, 1.5), (50, 80)]
OCCLUSION = Shape(
    (10, 12, 4), [(-1, 1.5), (-1.5, 1.5), (4, 4), (-8, 4), (0.9, 0.3), _LEVEL, _PLAIN, _PLAIN, *_FACTS], 2
)
OCTAVE = Shape(
    (38, 24, 16, 32),
    [(2, 3)] * 15
    + [(-3, 4)] * 3
    + [(0, 0.25)] * 3
    + [_LEVEL, (0.9, 0.3)]
    + [_PLAIN] * (3 + MEMORY)
    + _FACTS
    + [(0.5, 0.5), (0.8, 0.3), (0.7, 0.3), (2, 2)],
    6,
)


def applied(tape: Tape, shape: Shape, inputs: list[Value]) -> list[Value]:
    centred = [value - mean for value, (mean, _) in zip(inputs, shape.usual, strict=True)]
    scales = [tape.constant(1 / deviation) for _, deviation in shape.usual]
    values = [value * scale for value, scale in zip(centred, scales, strict=True)]
    for layer, (first, outputs) in enumerate(zip(shape.cuts, shape.widths[1:], strict=False)):
        values = tape.dense([value.at_least(0) for value in values] if layer else values, first, outputs)
    return values


def level(light: Value, toe: Value) -> Value:
    above = light + toe * 0.75
    return ((above.at_least(0) + toe * 0.25).root() - (0 - above).at_least(0) / toe.root()) * WHITE


def softsign(value: Value) -> Value:
    return value / (abs(value) + 1)


def dot(first: Any, second: Any) -> Any:
    return sum(a * b for a, b in zip(first, second, strict=False))


def chroma(triple: list[Value]) -> Value:
    return dot(triple[1:], triple[1:])


def plus(triple: list, other: list[Value], factor: Value) -> list[Value]:
    return [theirs * factor + own for own, theirs in zip(triple, other, strict=True)]


def weigh() -> Tape:
    """From the scribbles, the guide and its variance, to the pyramid's first octave."""
    tape = Tape(OCCLUSION.cuts[-1], KNOWN)
    *rgb, variance, fit, visible, stray, mono, mono_variance = (tape.read(plane, varies=False) for plane in range(9))
    toe, *known = tape.facts
    red, green, blue = (own / ceiling for own, ceiling in zip(rgb, known[3:6], strict=True))
    color_clips = (red.at_least(green).at_least(blue) * 8 - 6.8).clamped(0, 1)
    mono_clips = (mono / known[6] * 16 - 14.8).clamped(0, 1)
    gap = (level(dot(rgb, known), toe) - mono) / (abs(mono) + 8)
    logs = [value.log() for value in (fit + 1e-3, stray + 0.1, variance + 1, gap * gap + 1e-4)]
    scores = applied(tape, OCCLUSION, [*logs, visible, mono, color_clips, mono_clips, *known[7:9]])
    usable, seen = ((own / (own * own + 1).root() + 1) * (fit / (fit + 1e-5) * 0.5) for own in scores[:2])
    weight, light = usable * usable / (variance + 1), mono * mono / WHITE**2 - toe
    return tape.write(
        [weight, *(weight * own for own in (*rgb, light, color_clips)), seen, light, mono_variance, mono_clips]
    )


def predict() -> Tape:
    """From an octave of the pyramid and the doubled state, to the mono level, the prior and the residual; the gap,
    and that over the level; and each camera's detail."""
    tape = Tape(0, KNOWN)
    sums, coarse = [tape.read(plane) for plane in range(SUMS)], [tape.read(SUMS + plane) for plane in range(8)]
    lights = [own / (sums[0] + 1e-12) for own in sums[1:5]]
    lights += [dot(lights[:3], tape.facts[1:]), tape.read(7, varies=False)]
    red, green, blue, seen, luma, mono = (level(own, tape.facts[0]) for own in lights)
    colors = [gap := luma - seen, (red - blue) * U_AXIS, (red + blue - 2 * green) * V_AXIS]
    prior, detail = plus(coarse[:3], coarse[3:6], mono), mono - coarse[MONO]
    residual = [own - line for own, line in zip(colors, plus(coarse[:3], coarse[3:6], seen), strict=True)]
    return tape.write([mono, *prior, *residual, gap, gap / (abs(seen) + 8), detail, detail + gap - coarse[7]])


def correct() -> Tape:
    """From those three stacks to the new state. Its further facts are the acuities, the octave and its area."""
    tape, first = Tape(OCTAVE.cuts[-1], KNOWN + 4), SUMS + RESIDUAL
    edges, area = [tape.parameter(OCTAVE.cuts[-2] + index) for index in range(EDGES)], tape.facts[-1]

    def pixel(*place: int) -> tuple[Value, Value, list[Value], list[Value]]:
        planes = [tape.read(first + plane, *place, varies=plane > 0) for plane in range(7)]
        return tape.read(0, *place), planes[0], planes[1:4], planes[4:]

    (weight, mono, prior, residual), slope = pixel(), [tape.read(SUMS + 3 + plane) for plane in range(3)]
    variance, detail = tape.read(8, varies=False) / area, tape.read(first + 9, varies=False)
    softness, damping = 1 / (edges[0] + edges[1] * variance), edges[4] + edges[5] * variance

    def neighbour(*place: int) -> tuple[Value, Value, Value, list[Value], list[Value]]:
        theirs, their_mono, their_prior, left = pixel(*place)
        step, change = their_mono - mono, [a - b for a, b in zip(their_prior, prior, strict=True)]
        return theirs + 1e-12, step * step * softness + chroma(change) * edges[2], step, change, left

    zero, near = tape.constant(0), weight + 1e-12
    steps, spread, gap_scatter, scatter = zero, zero, near * residual[0] * residual[0], near * chroma(residual)
    mean = [own * near for own in residual]
    near_slope = prior_slope = far_mean = far_prior = [zero] * 3
    for place in RING:
        theirs, distance, step, change, left = neighbour(*place)
        lever = (theirs := theirs / (distance + 1)) * step
        near, steps, spread = near + theirs, steps + lever, spread + lever * step
        gap_scatter, scatter = gap_scatter + theirs * left[0] * left[0], scatter + theirs * chroma(left)
        mean, near_slope, prior_slope = (
            plus(mean, left, theirs),
            plus(near_slope, left, lever),
            plus(prior_slope, change, lever),
        )
    steps, spread, gap_scatter, scatter, *mean = (own / near for own in (steps, spread, gap_scatter, scatter, *mean))
    centred = (spread - steps * steps).at_least(0) + damping
    near_slope = [(own / near - steps * usual) / centred for own, usual in zip(near_slope, mean, strict=True)]
    prior_slope, shading = (
        [own / near / (spread + damping) for own in prior_slope],
        [own / (abs(mono) + 8) for own in prior],
    )
    far = weight * 0.05 + 1e-12
    for down, right in RING:
        theirs, distance, _, change, left = neighbour(2 * down, 2 * right)
        theirs = theirs / ((stop := distance * edges[3] + 1) * stop)
        far, far_mean, far_prior = far + theirs, plus(far_mean, left, theirs), plus(far_prior, change, theirs)
    far_mean, far_prior = ([own / far for own in triple] for triple in (far_mean, far_prior))

    energies = [residual[0] * residual[0], chroma(residual), mean[0] * mean[0], chroma(mean), gap_scatter, scatter]
    energies += [detail * detail, spread, chroma(near_slope) * spread, chroma(far_prior), chroma(far_mean)]
    energies += [far_mean[0] * far_mean[0], chroma(prior), chroma(slope) * detail * detail, variance * 8]
    precisions = [own * area for own in (weight, near, far)]
    inputs = [(own + 0.5).log() for own in energies] + [(own + 1e-4).log() for own in precisions]
    inputs += [softsign(own) for own in (near_slope[0], shading[0], tape.read(first + 8))]
    inputs += [mono, tape.read(6), tape.read(5) / (weight + 1e-12), tape.read(9), slope[0]]
    inputs += [tape.read(first - MEMORY + plane) for plane in range(MEMORY)]
    shares = [softsign(own) for own in applied(tape, OCTAVE, inputs + tape.facts[8:-1])]

    present, nearby, afar = (own / (own + 0.02) for own in precisions)
    values, slopes, noisy = [], [], variance / (variance + 4)
    for c in range(3):
        terms = [
            residual[c] * present,
            mean[c] * nearby,
            far_mean[c] * afar,
            far_prior[c],
            near_slope[c] * steps * nearby,
        ]
        values.append(prior[c] + 1.5 * dot([*terms, slope[c] * detail, shading[c] * detail], shares[7 * (c > 0) :]))
        slopes.append(
            1.5 * dot([slope[c], near_slope[c] * nearby, prior_slope[c], shading[c]], shares[14 + 4 * (c > 0) :])
        )
    (red, green, blue), by_gap = (
        (response := tape.facts[1:4]),
        dot([residual[0] * present, mean[0] * nearby, far_mean[0] * afar], shares[7:]),
    )
    leaning = by_gap * shares[-1] * -3 / dot(response, response)
    values[1:] = plus(values[1:], [(red - blue) * U_AXIS, (red + blue - 2 * green) * V_AXIS], leaning)
    values[0] += shares[22] * prior[0] + (shares[23] * detail + shares[24] * steps) * noisy
    slopes[0] += shares[25] * noisy
    return tape.write([*plus(values, slopes, 0 - mono), *slopes, mono, tape.read(first + 7), *shares[-MEMORY:]])


def judge() -> Tape:
    """From the lines, the mono levels and the true sRGB: the squared error in 8-bit steps; and the error times the
    true chroma, and that squared. Its further facts are the matrix from working light to linear sRGB."""
    tape = Tape(0, KNOWN + 9)
    lines, (mono, *truth) = (
        [tape.read(plane) for plane in range(6)],
        [tape.read(6 + plane, varies=False) for plane in range(4)],
    )
    (gap, u, v), toe, response = plus(lines[:3], lines[3:], mono), tape.facts[0], tape.facts[1:4]
    offsets, luma = [v * V_AXIS + u * U_AXIS, v * (-2 * V_AXIS), v * V_AXIS - u * U_AXIS], (mono + gap).at_least(0)
    mean = dot(offsets, response)
    grey = (luma * luma - dot([own * own for own in offsets], response) + mean * mean).at_least(1).root() - mean
    light = [(channel := own + grey) * abs(channel) / WHITE**2 - toe for own in offsets]

    def shown(light: Value) -> Value:
        return 255 * (light.clamped(0, 1) + 0.002).root() + 20 * light.clamped(-1, 3) + 250 * light.clamped(-1, 0)

    wanted = [shown(own) for own in truth]
    errors = [shown(dot(light, tape.facts[KNOWN + 3 * row :])) - wanted[row] for row in range(3)]
    tints = [own - dot(wanted, [1 / 3] * 3) for own in wanted]
    return tape.write([dot(errors, errors) / 3, dot(errors, tints) / 3, dot(tints, tints) / 3])
