"""The stage `linearize`: from a pair of frames to each camera's light, without what is not in the scene."""

from typing import NamedTuple

import numpy as np

from pipeline.kernels.planes import Buffers
from pipeline.options import Options
from pipeline.sensor.borders import WHOLE, picture_area, without_dead_lines
from pipeline.sensor.counts import Pair
from pipeline.sensor.dots import dot_size, without_dots
from pipeline.sensor.flicker import Bands, find_bands
from pipeline.sensor.light import Light
from pipeline.sensor.model import Sensor
from pipeline.sensor.readout import Exposed, Known, Overlap, Readout


class Artefacts(NamedTuple):
    """What the prefilters have found."""

    dot_size: int = 0  # of a projector's dots in the mono frames
    bands: Bands | None = None  # of a flickering lamp
    area: np.ndarray = WHOLE  # of the colour frames, within their borders


class Cameras:
    """What is known of the two sensors, and of their artefacts."""

    def __init__(self, pair: Pair, options: Options) -> None:
        self.artefacts, self._known, self._buffers = Artefacts(), _known(options), (Buffers(), Buffers())
        color = Readout(without_dead_lines(pair.color), self._known[1])
        self._inspect(pair, like := color.sensor(pair.color))
        self.readouts = Readout(self._cleaned(pair).mono, self._known[0], like), color
        self._seeks_bands = True

    def linearize(self, pair: Pair, halvings: int, overlap: Overlap, options: Options) -> tuple[Exposed, Exposed]:
        """The colour frame is halved `halvings` times."""
        if (known := _known(options)) != self._known:
            self._known = known
            for side in (1, 0):
                self.measure(side, pair, None, 1)
        mono, color = map(Readout.expose, self.readouts, self._cleaned(pair), (0, halvings), self._buffers)
        if self.artefacts.bands or self._seeks_bands:
            self.artefacts = self.artefacts._replace(bands=find_bands((mono, color), overlap, self.artefacts.area))
        if bands := self.artefacts.bands:
            bands.remove((mono, color)[bands.side])
        self._seeks_bands = bool(bands)
        return mono, color

    def sensors(self, pair: Pair) -> tuple[Sensor, Sensor]:
        return self.readouts[0].sensor(pair.mono), self.readouts[1].sensor(pair.color)

    def measure(self, side: int, pair: Pair, mean: Light | None, share: float) -> None:
        """A sensor's noise, black and white. Black shows better in the `mean` of its frames."""
        like = None if side else self.sensors(pair)[1]
        self.readouts[side].renew(self._cleaned(pair)[side], mean, self._known[side], like, share)

    def inspect(self, pair: Pair) -> None:
        """Looks for dots and borders, and in the next pair for bands."""
        self._inspect(pair, self.sensors(pair)[1])
        self._seeks_bands = True

    def _inspect(self, pair: Pair, color: Sensor) -> None:
        dots = dot_size(*pair, self._known[0].black or 0, color.mean_black)
        area = picture_area(pair.color, color, self.artefacts.area)
        self.artefacts = self.artefacts._replace(dot_size=dots, area=area)

    def _cleaned(self, pair: Pair) -> Pair:
        size = self.artefacts.dot_size
        mono = without_dots(pair.mono, size, self._known[0].black or 0) if size else pair.mono
        return Pair(without_dead_lines(mono), without_dead_lines(pair.color))


def _known(options: Options) -> list[Known]:
    return list(map(Known, options.black_level or (None, None), (options.mono_noise, options.color_noise)))
