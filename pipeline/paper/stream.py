"""Runs the paper's method on a stream, with the estimates of the other presets."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pipeline.geometry.warp import Warp
from pipeline.kernels.compiler import f32
from pipeline.kernels.planes import Buffers, canvas_shape
from pipeline.options import Options
from pipeline.paper.demosaic import demosaic
from pipeline.paper.method import colorize
from pipeline.rendering.compose import Look, render, render_light
from pipeline.rendering.look import saturation_matrix, sensor_matrix, sharpened
from pipeline.rendering.tone import choose_tone
from pipeline.rig import ROUND
from pipeline.sensor.counts import Pair
from pipeline.sensor.curves import decode, encode
from pipeline.sensor.levels import color_light
from pipeline.sensor.light import one_frame
from pipeline.sensor.photometry import KNOWN_RESPONSES
from pipeline.sensor.scale import Scale
from pipeline.sensor.views import Views
from pipeline.stream import Stream
from pipeline.tuning import Tuning


class PaperStream(Stream):
    """The method knows single, encoded frames. Raw ones are developed first, each on its own."""

    _count = 0

    def restore(self, pair: Pair, options: Options, color_scale: float = 1.0, waits: bool = True) -> np.ndarray:
        rig, self._count = self.rig, self._count + 1
        first, second = rig.cameras.linearize(pair, int(bool(pair.color.bayer)), rig.tracker.overlap(), options)
        rig.observe(pair, (first.light, second.light), 1.0, options, waits=waits)
        views = self.views = rig.views
        if self._count % ROUND == 0:
            rig.tracker.watch(views, afresh=False)
        if options.is_raw or pair.color.bayer:
            (mono, color), gain = _developed(views, options, self._tuning), 1.0
            options = replace(options, color_noise=None)
        else:
            mono, color = (counts.pixels / f32(counts.top) for counts in pair)
            gain = options.gain or _luminance_gain(color, views.scale)
        geometry, self.parallax = rig.tracker.geometry, (rig.warp(views, 1.0), None)
        turn = geometry.turn
        if show := options.on_stage:
            options = replace(options, on_stage=_turning(show, turn))
        rgb, scribbled = colorize(turn(mono), turn(color), Warp(geometry._replace(stacked=False), 0), gain, options)
        self.confidence, rgb = turn(scribbled), turn(rgb) if rig.tracker.matched else np.dstack([mono] * 3)
        if (options.exposure_ev, options.saturation, options.sharpen) != (0, 1, 0):
            light = decode(rgb) @ saturation_matrix(options.saturation).T * 2.0**options.exposure_ev
            rgb = sharpened(encode(light.clip(0, 1)), options.sharpen).clip(0, 1)
        rgb = decode(rgb) if options.is_raw and options.tone == "linear" else rgb
        return np.rint(rgb * options.result_top(pair.mono.top)).astype(pair.mono.pixels.dtype)


def _developed(views: Views, options: Options, tuning: Tuning) -> tuple[np.ndarray, np.ndarray]:
    scale, mono, color = views.scale, views.mono(0), views.lights[1]
    tone = choose_tone(mono[::8, ::8], np.zeros((3, 1, 1)), scale, options, tuning)
    grey = render(mono, np.zeros((6, *mono.shape), f32), 0, Look(scale, np.eye(3), tone), views.lights[0].size, 65535)
    if color.bayer:
        size = 2 * color.size[0], 2 * color.size[1]
        demosaic(color.planes, color.bayer.index("R"), planes := np.empty((3, *canvas_shape(size)), f32))
        color = color._replace(planes=planes, size=size, halvings=0, bayer=None, frames=one_frame(planes.shape))
    light = np.moveaxis(color_light(color, scale, Buffers()).rgb(), 2, 0)[
        :, : views.color_size[0], : views.color_size[1]
    ]
    room = [
        (0, 0),
        *((0, whole - own) for whole, own in zip(canvas_shape(light.shape[1:]), light.shape[1:], strict=True)),
    ]
    rgb = render_light(np.pad(light, room), Look(scale, sensor_matrix(options), tone), light.shape[1:], 65535)
    return grey[..., 1] / f32(65535), rgb / f32(65535)


def _turning(show: Callable[[str, np.ndarray], None], turn: Callable) -> Callable[[str, np.ndarray], None]:
    return lambda name, picture: show(name, turn(picture))


def _luminance_gain(color: np.ndarray, scale: Scale) -> float:
    """λ for a method that takes the mono frame as luminance."""
    light = decode(color[:: len(color) // 64 + 1, :: color.shape[1] // 64 + 1]).mean(axis=(0, 1)) + 1e-6
    return scale.gain * float(light @ scale.photometry.response / (light @ KNOWN_RESPONSES[0]))
