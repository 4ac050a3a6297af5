"""One octave of the fusion: predict it from the coarser one and the mono detail, then correct it by what was seen.

Each correction is a local mean or a local regression on the mono level, as in a bilateral or a guided filter. A network
only chooses their shares, from how large each is beside the noise. So it cannot invent a colour.
`fitting/twin.py` has the same formulas on whole arrays.
"""

from typing import Any, NamedTuple

import numpy as np

from pipeline.fusion.network import NO_FLOOR, dense, networks
from pipeline.kernels.access import load, near, store, store_all
from pipeline.kernels.compiler import Line, Plane, Stack, Work, f32, formula
from pipeline.kernels.lanes import RUN, clamp, greater, if_above, rough_log, run_of, stretch_2, total
from pipeline.kernels.planes import LANES, Buffers
from pipeline.kernels.pool import shared_kernel
from pipeline.kernels.sharing import share
from pipeline.options import Triple
from pipeline.sensor.curves import U_AXIS, V_AXIS, to_level

# The pyramid's planes. R, G, B, the mono light and the share that clips in colour are times the weight.
WEIGHT, RED, GREEN, BLUE, SEEN_LIGHT, COLOR_CLIPS, CONFIDENCE, LIGHT, MONO_VARIANCE, MONO_CLIPS, SUMS = range(11)
# A state's planes: three offsets and three slopes, the mono level, the gap as it was seen, and the network's memory.
OFFSET, _, _, SLOPE, _, _, MONO, SEEN_GAP, REMEMBERED = range(9)
MEMORY = 6
# A prediction has the prior in place of the offsets, and after the memory these. It repeats its edge for a run.
RESIDUAL = REMEMBERED + MEMORY
PRECISION, DETAIL, RELATIVE_GAP = range(RESIDUAL + 3, RESIDUAL + 6)
LAST_OCTAVE = 4  # coarser ones are treated like it


class Known(NamedTuple):
    """What is the same all over the frame."""

    toe: float
    response: Triple
    color_ceilings: Triple  # in working light
    mono_ceiling: float  # a level
    scatter: float  # the logarithm of the photometry's
    black: float  # the level of no light
    is_enlarged: float  # 1 if the mono frame is finer than the working resolution


class Acuity(NamedTuple):
    """The regression of each camera's detail on the other's. It is 1 for a camera that lacks none."""

    color: float
    mono: float


def coarsest(sums: np.ndarray, known: Known, buffers: Buffers) -> np.ndarray:
    """The state that has the mean colour of what was seen."""
    state = np.zeros((RESIDUAL, *sums.shape[1:]), f32)
    prediction, _ = _predicted(sums, state, (1, 1), known, buffers)
    prediction = prediction[..., RUN:-RUN]
    state[:SLOPE] = prediction[RESIDUAL:PRECISION] * (sums[WEIGHT] / (sums[WEIGHT] + f32(1e-7)))
    state[MONO:REMEMBERED] = prediction[MONO:REMEMBERED]
    return state


def refine(
    sums: Stack, coarse: Stack, size: tuple[int, int], known: Known, number: int, state: Stack, buffers: Buffers
) -> Acuity:
    """Fills `state`, for the octave of that `number` from the finest."""
    network, number = networks()[f"octave {min(number, 2)}"], min(number, LAST_OCTAVE)
    prediction, acuity = _predicted(sums, coarse, size, known, buffers)
    facts = 4.0**number, known.response, network.edges, *network.given(*known[4:], *acuity, number)
    _correct(sums.shape[1], sums, prediction, *facts, state, scratch=(3, 2 * RUN, RUN))
    return acuity


def _predicted(
    sums: np.ndarray, coarse: np.ndarray, size: tuple[int, int], known: Known, buffers: Buffers
) -> tuple[np.ndarray, Acuity]:
    prediction = buffers("prediction", (RELATIVE_GAP + 1, sums.shape[1], sums.shape[2] + 2 * RUN))
    products = np.empty((sums.shape[1], 3), f32)
    _predict(len(products), sums, coarse, size[1], known.toe, known.response, prediction, products)
    shared, mono, color = (products[: size[0]].sum(axis=0) + 0.05 * size[0] * size[1] + 20).tolist()
    return prediction, Acuity(*(min(max(shared / own, 0), 1.5) for own in (mono, color)))


# Gap, u and v travel as triples of runs.


@formula
def _triple(planes: np.ndarray, first: int, y: int, x: int) -> tuple:
    return load(planes, first, y, x), load(planes, first + 1, y, x), load(planes, first + 2, y, x)


@formula
def _times(a: tuple, factor: Any) -> tuple:
    return a[0] * factor, a[1] * factor, a[2] * factor


@formula
def _plus(a: tuple, b: tuple, factor: Any) -> tuple:
    """a + b factor"""
    return a[0] + b[0] * factor, a[1] + b[1] * factor, a[2] + b[2] * factor


@formula
def _doubled(coarse: np.ndarray, plane: int, y: int, x: int) -> Any:
    own, other, left = y >> 1, (y >> 1) + (y & 1) * 2 - 1, x // 2 - 1
    return stretch_2(near(coarse, plane, own, left) * 0.75 + near(coarse, plane, other, left) * 0.25)


@shared_kernel
def _predict(
    work: Work, sums: Stack, coarse: Stack, width: int, toe: float, response: Triple, out: Stack, products: Plane
) -> None:
    """`products` get each row's sums of the two cameras' detail, multiplied and squared."""
    for y in share(work):
        for plane in range(len(coarse)):
            for x in range(0, sums.shape[2], RUN):
                store(_doubled(coarse, plane, y, x), out, plane, y, x + RUN)
        shared = own = other = run_of(0)
        for x in range(0, sums.shape[2], RUN):
            weight, at = load(sums, WEIGHT, y, x) + 1e-12, x + RUN
            each = 1 / weight
            r, g, b = load(sums, RED, y, x) * each, load(sums, GREEN, y, x) * each, load(sums, BLUE, y, x) * each
            mono, seen = to_level(load(sums, LIGHT, y, x), toe), to_level(load(sums, SEEN_LIGHT, y, x) * each, toe)
            gap = to_level(r * response[0] + g * response[1] + b * response[2], toe) - seen
            r, g, b = to_level(r, toe), to_level(g, toe), to_level(b, toe)
            colors, detail = (gap, (r - b) * U_AXIS, (r + b - g - g) * V_AXIS), mono - load(out, MONO, y, at)
            color_detail = detail + gap - load(out, SEEN_GAP, y, at)
            offset, slope = _triple(out, np.intp(OFFSET), y, at), _triple(out, np.intp(SLOPE), y, at)
            store_all(_plus(offset, slope, mono), out, OFFSET, y, at)
            store_all((mono, gap), out, MONO, y, at)
            store_all(_plus(colors, _plus(offset, slope, seen), run_of(-1)), out, RESIDUAL, y, at)
            store_all((weight, detail, gap / (abs(seen) + 8)), out, PRECISION, y, at)
            each = load(sums, CONFIDENCE, y, x) / (abs(detail) + abs(color_detail) + 8)
            each = if_above(load(LANES, 0), width - x - 1, 0, each)
            shared, own = shared + each * detail * color_detail, own + each * detail * detail
            other += each * color_detail * color_detail
        for plane in range(len(out)):
            store(run_of(out[plane, y, RUN]), out, plane, y, 0)
            store(run_of(out[plane, y, -RUN - 1]), out, plane, y, out.shape[2] - RUN)
        products[y, 0], products[y, 1], products[y, 2] = total(shared), total(own), total(other)


@formula
def _chroma(a: tuple) -> Any:
    return a[1] * a[1] + a[2] * a[2]


@formula
def _softsign(value: Any) -> Any:
    return value / (abs(value) + 1)


@formula
def _neighbour(at: np.ndarray, y: int, x: int, mono: Any, prior: tuple, stops: tuple) -> tuple:
    """Its weight; how unlike it is; its step in mono and in the prior; and its residual."""
    y = clamp(y, 0, at.shape[1] - 1)
    step, change = load(at, MONO, y, x) - mono, _plus(_triple(at, np.intp(OFFSET), y, x), prior, run_of(-1))
    distance = step * step * stops[0] + _chroma(change) * stops[1]
    return load(at, PRECISION, y, x), distance, step, change, _triple(at, np.intp(RESIDUAL), y, x)


@formula
def _mixed(start: tuple, terms: tuple, shares: np.ndarray, first: int) -> tuple:
    """The gap has a share for each term, and u and v have another."""
    gap, u, v = start
    for index in range(len(terms)):
        luma, chroma = load(shares, first + index, 0) * 1.5, load(shares, first + len(terms) + index, 0) * 1.5
        gap, u, v = gap + terms[index][0] * luma, u + terms[index][1] * chroma, v + terms[index][2] * chroma
    return gap, u, v


@shared_kernel
def _correct(
    work: Work,
    neurons: Stack,
    sums: Stack,
    at: Stack,
    area: float,
    response: Triple,
    edges: Line,
    first: Plane,
    second: Plane,
    third: Plane,
    state: Stack,
) -> None:
    """`at` is the prediction, and `area` the working pixels in each of this octave's."""
    inputs, shares, zero, none = neurons[0], neurons[1], np.intp(0), (run_of(0), run_of(0), run_of(0))
    # The colour camera's noise in G, say, shows in both the gap and v. As far as the gap is noise, it tells of v's.
    red, green, blue = response
    lean = f32(-3) / (red * red + green * green + blue * blue)
    lean = run_of(0), run_of((red - blue) * U_AXIS * lean), run_of((red + blue - 2 * green) * V_AXIS * lean)
    for y in share(work):
        for left in range(0, sums.shape[2], RUN):
            x, variance = left + RUN, load(sums, MONO_VARIANCE, y, left) * (f32(1) / area)
            mono, detail, weight = load(at, MONO, y, x), load(at, DETAIL, y, x), load(at, PRECISION, y, x)
            prior, slope = _triple(at, zero + OFFSET, y, x), _triple(at, zero + SLOPE, y, x)
            residual, stops = _triple(at, zero + RESIDUAL, y, x), (1 / (variance * edges[1] + edges[0]), edges[2])

            # The 3x3 pixels around: their mean residual, and the slopes of that and of the prior over the mono level.
            close = steps = spread = gap_scatter = scatter = run_of(0)
            mean = mean_slope = prior_slope = none
            for index in range(9):
                down, right = divmod(index, 3)
                theirs, unlike, step, change, own = _neighbour(at, y + down - 1, x + right - 1, mono, prior, stops)
                theirs /= unlike + 1
                close, steps, spread = close + theirs, steps + theirs * step, spread + theirs * step * step
                gap_scatter, scatter = gap_scatter + theirs * own[0] * own[0], scatter + theirs * _chroma(own)
                mean, mean_slope = _plus(mean, own, theirs), _plus(mean_slope, own, theirs * step)
                prior_slope = _plus(prior_slope, change, theirs * step)
            each, damping = 1 / close, variance * edges[5] + edges[4]
            steps, spread, mean = steps * each, spread * each, _times(mean, each)
            mean_slope = _plus(_times(mean_slope, each), mean, 0 - steps)
            mean_slope = _times(mean_slope, 1 / (greater(spread - steps * steps, 0) + damping))
            prior_slope, shading = _times(prior_slope, each / (spread + damping)), _times(prior, 1 / (abs(mono) + 8))

            # A ring twice as wide: its mean residual, and how its prior differs.
            far, far_mean, far_prior = weight * 0.05 + 1e-12, none, none
            for index in range(8):
                down, right = divmod(index + (index > 3), 3)
                theirs, unlike, _, change, own = _neighbour(at, y + 2 * down - 2, x + 2 * right - 2, mono, prior, stops)
                theirs /= (unlike * edges[3] + 1) * (unlike * edges[3] + 1)
                far, far_mean, far_prior = far + theirs, _plus(far_mean, own, theirs), _plus(far_prior, change, theirs)
            far_mean, far_prior = _times(far_mean, 1 / far), _times(far_prior, 1 / far)

            # The network sees the logarithms of 15 energies and 3 precisions, 8 other values, and its memory.
            store_all((residual[0] * residual[0], _chroma(residual), mean[0] * mean[0], _chroma(mean)), inputs, 0, 0)
            store_all((gap_scatter * each, scatter * each, detail * detail, spread), inputs, 4, 0)
            store_all((_chroma(mean_slope) * spread, _chroma(far_prior), _chroma(far_mean)), inputs, 8, 0)
            store_all((far_mean[0] * far_mean[0], _chroma(prior), _chroma(slope) * detail * detail), inputs, 11, 0)
            store_all((variance * 8, weight * area, close * area, far * area), inputs, 14, 0)
            for row in range(18):
                store(rough_log(load(inputs, row, 0) + f32(0.5 if row < 15 else 1e-4)), inputs, row, 0)
            relative_gap, confidence = load(at, RELATIVE_GAP, y, x), load(sums, CONFIDENCE, y, left)
            store_all((_softsign(mean_slope[0]), _softsign(shading[0]), _softsign(relative_gap), mono), inputs, 18, 0)
            color_clips, mono_clips = load(sums, COLOR_CLIPS, y, left) / weight, load(sums, MONO_CLIPS, y, left)
            store_all((confidence, color_clips, mono_clips, slope[0]), inputs, 22, 0)
            for plane in range(MEMORY):
                store(load(at, REMEMBERED + plane, y, x), inputs, 26 + plane, 0)
            dense(inputs, first, f32(0), shares)
            dense(shares, second, f32(0), neurons[2])
            dense(neurons[2], third, NO_FLOOR, shares)
            for row in range(len(shares)):
                store(_softsign(load(shares, row, 0)), shares, row, 0)

            # What has next to no precision, or no noise to remove, gets no share.
            floor, noisy = f32(0.02) / area, variance / (variance + 4)
            residual, far_mean = _times(residual, weight / (weight + floor)), _times(far_mean, far / (far + floor))
            mean, mean_slope = _times(mean, close / (close + floor)), _times(mean_slope, close / (close + floor))
            lines = _times(mean_slope, steps), _times(slope, detail), _times(shading, detail)
            means = residual, mean, far_mean, far_prior
            value = _mixed(prior, means + lines, shares, zero)
            by_gap = residual[0] * load(shares, 7, 0) + mean[0] * load(shares, 8, 0) + far_mean[0] * load(shares, 9, 0)
            gap, u, v = _plus(value, lean, by_gap * load(shares, len(shares) - 1, 0))
            gap += load(shares, 22, 0) * prior[0] + (load(shares, 23, 0) * detail + load(shares, 24, 0) * steps) * noisy
            smoothing = load(shares, 25, 0) * noisy, none[1], none[2]
            slope = _mixed(smoothing, (slope, mean_slope, prior_slope, shading), shares, zero + 14)
            store_all(_plus((gap, u, v), slope, 0 - mono) + slope + (mono, load(at, SEEN_GAP, y, x)), state, 0, y, left)
            for plane in range(MEMORY):
                store(load(shares, 26 + plane, 0), state, REMEMBERED + plane, y, left)
