"""The small networks that choose the fusion's weights, pixel by pixel. `python -m fitting train` writes their file."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pipeline.kernels.access import load, load_one, store
from pipeline.kernels.compiler import f32, formula
from pipeline.kernels.lanes import greater, run_of

WEIGHTS = Path(__file__).with_name("weights.npz")


class Network(NamedTuple):
    """Each layer has a row for each input and then one of biases, and a column for each output."""

    layers: list[np.ndarray]
    by_frame: np.ndarray  # the first layer's further rows, for what is the same in all pixels
    edges: np.ndarray  # how fast a neighbour's weight falls with its difference

    def given(self, *facts: float) -> list[np.ndarray]:
        """The layers, with those inputs taken into the biases."""
        first = self.layers[0].copy()
        first[-1] += np.array(facts, f32) @ self.by_frame
        return [first, *self.layers[1:]]


@cache
def networks() -> dict[str, Network]:
    with np.load(WEIGHTS) as file:
        parts: dict[str, list[np.ndarray]] = {}
        for key in file:
            parts.setdefault(key.partition("/")[0], []).append(file[key])
    return {name: Network(layers, by_frame, edges) for name, (*layers, by_frame, edges) in parts.items()}


@formula
def dense(inputs: np.ndarray, layer: np.ndarray, floor: float, outputs: np.ndarray) -> None:
    """max(inputs . layer + biases, floor), for one run of pixels. Four outputs at once fill the registers."""
    last = len(layer) - 1
    for at in range(0, layer.shape[1], 4):
        a, b = run_of(load_one(layer, last, at)), run_of(load_one(layer, last, at + 1))
        c, d = run_of(load_one(layer, last, at + 2)), run_of(load_one(layer, last, at + 3))
        for row in range(last):
            value = load(inputs, row, 0)
            a, b = a + value * load_one(layer, row, at), b + value * load_one(layer, row, at + 1)
            c, d = c + value * load_one(layer, row, at + 2), d + value * load_one(layer, row, at + 3)
        store(greater(a, floor), outputs, at, 0)
        store(greater(b, floor), outputs, at + 1, 0)
        store(greater(c, floor), outputs, at + 2, 0)
        store(greater(d, floor), outputs, at + 3, 0)


NO_FLOOR = f32(-1e9)
