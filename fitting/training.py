"""Trains the fusion's networks through their twin, by Adam, for the least error in the finished picture."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from fitting import twin
from fitting.examples import Example
from pipeline.fusion.network import Network
from pipeline.fusion.octave import CONFIDENCE, LAST_OCTAVE, MONO, RESIDUAL
from pipeline.kernels.compiler import f32
from pipeline.kernels.lanes import RUN
from pipeline.kernels.planes import Buffers
from pipeline.kernels.pool import THREADS

CROP, BATCH = 96, 8  # working pixels; examples
SHAPES = {"occlusion": twin.OCCLUSION} | {f"octave {number}": twin.OCTAVE for number in range(3)}
WEIGH, PREDICT, CORRECT, JUDGE = twin.weigh(), twin.predict(), twin.correct(), twin.judge()
Parameters = dict[str, np.ndarray]  # of each network, with the logarithms of its edges
# Training starts from a plain pyramid. These are its shares: of the residual, its local mean, and the slopes.
_START = {0: 0.15, 1: 0.4, 7: 0.15, 8: 0.4, 14: 0.4, 18: 0.4, 17: 0.3, 21: 0.3}
_INSIDE = np.s_[..., 2:-2, 2:-2]  # all planes repeat their edge twice


def untrained(random: np.random.Generator) -> Parameters:
    parameters = {}
    for name, shape in SHAPES.items():
        layers = [random.normal(0, rows**-0.5, (rows + 1, columns)) for rows, columns in pairwise(shape.widths)]
        layers[-1] *= 0.1
        layers[-1][-1] = [_START.get(index, 0) if shape is twin.OCTAVE else 1 for index in range(shape.widths[-1])]
        parameters[name] = np.concatenate([*map(np.ravel, layers), np.log([100, 2, 0.01, 0.5, 40, 1])], dtype=f32)
    return parameters


def exported(parameters: Parameters) -> dict[str, Network]:
    """With the inputs' means and deviations taken into the first layer."""
    networks = {}
    for name, shape in SHAPES.items():
        *flat, edges = np.split(parameters[name], shape.cuts[1:-1])
        first, *rest = (layer.reshape(-1, columns) for layer, columns in zip(flat, shape.widths[1:], strict=True))
        means, deviations = np.array(shape.usual, f32).T
        weights = first[:-1] / deviations[:, None]
        first = np.vstack([weights[: -shape.facts], first[-1] - means @ weights])
        networks[name] = Network([first, *rest], weights[-shape.facts :], np.exp(edges))
    return networks


def imported(networks: dict[str, Network]) -> Parameters:
    """The reverse of `exported`."""
    parameters = {}
    for name, ((first, *rest), by_frame, edges) in networks.items():
        (means, deviations), weights = np.array(SHAPES[name].usual).T, np.vstack([first[:-1], by_frame])
        layers = weights * deviations[:, None], first[-1] + means @ weights, *rest, np.log(edges)
        parameters[name] = np.concatenate([*map(np.ravel, layers)], dtype=f32)
    return parameters


@cache
def _resampling(side: int, factor: float) -> np.ndarray:
    """The matrix that halves a row with the taps (1, 3, 3, 1), or doubles or keeps it by linear interpolation."""
    places = (np.arange(-2, side * factor + 2).clip(0, side * factor - 1) + 0.5) / factor - 0.5
    taps = (1 - np.abs(np.arange(-2, side + 2)[:, None] - places) * min(factor, 1)).clip(0)
    taps[2], taps[-3], taps[:2], taps[-2:] = taps[:3].sum(axis=0), taps[-3:].sum(axis=0), 0, 0
    return (taps / taps.sum(axis=0)).astype(f32)


def _resampled(planes: np.ndarray, factor: float) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
    down, across = (_resampling(side - 4, factor) for side in planes.shape[1:])
    return down.T @ (planes @ across), lambda gradient: down @ gradient @ across.T


def fused(planes: np.ndarray, known: np.ndarray, parameters: Parameters) -> tuple[np.ndarray, np.ndarray, Callable]:
    """The lines and the confidence, and a function from their gradients to the parameters'."""
    numbers = {name: np.append(own[: -twin.EDGES], np.exp(own[-twin.EDGES :])) for name, own in parameters.items()}
    first, unweigh = WEIGH.run([planes], np.append(numbers["occlusion"], known))
    pyramid, unhalve, steps = [first], list[Any](), list[Any]()
    while max(pyramid[-1].shape[1:]) > 4 + 4:
        half, back = _resampled(pyramid[-1], 0.5)
        pyramid, unhalve = [*pyramid, half], [*unhalve, back]
    top, state = pyramid[-1], np.zeros((RESIDUAL, *pyramid[-1].shape[1:]), f32)
    at = PREDICT.run([top, state], known)[0]
    state[:3], state[MONO : MONO + 2] = at[4:7] * top[0] / (top[0] + 1e-7), at[[0, 7]]
    for number, sums in reversed(list(enumerate(pyramid[:-1]))):
        name, count, (coarse, undouble) = f"octave {min(number, 2)}", min(number, LAST_OCTAVE), _resampled(state, 2)
        at, unpredict = PREDICT.run([sums, coarse[:8]], known)
        details, floor = at[9:][_INSIDE], 0.05 + 20 / sums[0][_INSIDE].size
        each = details * (sums[CONFIDENCE][_INSIDE] / (np.abs(details).sum(axis=0) + 8))
        shared, both = np.mean(each[0] * details[1]) + floor, np.mean(each * details, axis=(1, 2)) + floor
        facts = np.hstack([numbers[name], known, (shared / both).clip(0, 1.5), count, 4**count])
        state, uncorrect = CORRECT.run([sums, coarse, at[:10]], facts)
        steps.insert(0, (name, undouble, unpredict, uncorrect))

    def backward(of_lines: np.ndarray, of_confidence: np.ndarray) -> Parameters:
        totals, of_pyramid = (
            {name: Buffers()(name, (len(own), RUN)) for name, own in numbers.items()},
            list[np.ndarray](),
        )
        of_state = np.pad(of_lines, ((0, RESIDUAL - len(of_lines)), (0, 0), (0, 0)))
        for name, undouble, unpredict, uncorrect in steps:
            of_sums, of_coarse, of_at = uncorrect(of_state, totals[name])
            more, further = unpredict(np.concatenate([of_at, 0 * of_at[:1]]), totals[name])
            of_coarse[:8] += further
            of_state, of_pyramid = undouble(of_coarse), [*of_pyramid, of_sums + more]
        for number in reversed(range(len(of_pyramid) - 1)):
            of_pyramid[number] += unhalve[number](of_pyramid[number + 1])
        of_pyramid[0][CONFIDENCE] += of_confidence
        unweigh(of_pyramid[0], totals["occlusion"])
        gradients = {name: own.sum(axis=1) for name, own in totals.items()}
        for name, own in gradients.items():
            own[-twin.EDGES :] *= numbers[name][-twin.EDGES :]
        return gradients

    return state[:6], first[CONFIDENCE], backward


def lesson(example: Example, parameters: Parameters, seed: int) -> tuple[float, Parameters]:
    """The dB of a turned crop, and the gradient of its loss. Lost saturation counts twice."""
    random, zoom = np.random.default_rng(seed), example.fine.shape[1] // example.planes.shape[1]
    top, left = (
        int(np.clip(random.integers(-8, side - CROP + 8), 0, side - CROP)) for side in example.planes.shape[1:]
    )
    turns = int(random.integers(4))
    planes, fine = (
        np.pad(
            np.rot90(own[:, top * by :, left * by :][:, : CROP * by, : CROP * by].astype(f32), turns, (1, 2)),
            ((0, 0), (2, 2), (2, 2)),
            "edge",
        )
        for own, by in ((example.planes, 1), (example.fine, zoom))
    )
    lines, confidence, backward = fused(planes[:9], example.known, parameters)
    lines, shrink = _resampled(lines, zoom)
    errors, unjudge = JUDGE.run([lines, fine], np.append(example.known, example.to_srgb))
    squared, along, tint = errors[_INSIDE].mean(axis=(1, 2))
    error, of_errors = squared + along**2 / (tint + 10) + 2, np.zeros_like(errors)
    of_errors[_INSIDE] = np.array([1, 2 * along / (tint + 10), 0])[:, None, None] * 4.34 / error / (CROP * zoom) ** 2
    of_lines = shrink(unjudge(of_errors, np.zeros((1, RUN), f32))[0])
    return float(10 * np.log10(255**2 / squared)), backward(of_lines, 2 * (confidence - planes[9]) / CROP**2)


def train(
    examples: list[Example], parameters: Parameters, minutes: float, rate: float, save: Callable[[str], None]
) -> None:
    """Changes `parameters`, and calls `save` with the progress now and then."""
    random, begun, scores = np.random.default_rng(0), time.monotonic(), list[float]()
    moments = {name: np.zeros((2, len(own)), f32) for name, own in parameters.items()}
    with ThreadPoolExecutor(THREADS) as pool:
        while (done := (time.monotonic() - begun) / 60 / minutes) < 1:
            drawn = [examples[index] for index in random.integers(len(examples), size=BATCH)]
            lessons = list(pool.map(lesson, drawn, [parameters] * BATCH, random.integers(2**32, size=BATCH)))
            # An example with a fault that cannot be mended must not outweigh the others.
            norms = np.array([sum(float(own @ own) for own in gradients.values()) ** 0.5 for _, gradients in lessons])
            shares = np.minimum(2 * np.median(norms) / norms, 1)
            scores.append(float(np.mean([decibels for decibels, _ in lessons])))
            step = rate * min(len(scores) / 100, 1, 1.5 * (1 - done) + 0.01) * (1 - 0.99 ** len(scores)) ** 0.5
            for name, (mean, square) in moments.items():
                gradient = shares @ np.stack([gradients[name] for _, gradients in lessons])
                mean += (gradient - mean) * 0.1
                square += (gradient**2 - square) * 0.01
                parameters[name] -= step * (mean / (np.sqrt(square) + 1e-6) + 0.002 * parameters[name])
            if len(scores) % 500 == 0:
                save(f"{done:4.0%}, {len(scores)} steps: {np.mean(scores[-500:]):.2f} dB")
    save(f"Done, {len(scores)} steps: {np.mean(scores[-500:]):.2f} dB")


def save_weights(parameters: Parameters, path: Path) -> None:
    parts = {name: [*network.layers, *network[1:]] for name, network in exported(parameters).items()}
    arrays: dict[str, Any] = {f"{name}/{at}": part for name, own in parts.items() for at, part in enumerate(own)}
    np.savez(path, **arrays)
