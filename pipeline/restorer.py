"""The public face of the pipeline: checks a pair, keeps the estimates of the rig current, and runs a preset."""

import logging
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import partial
from typing import Unpack

import cv2
import numpy as np

from pipeline.checks import checked_options, checked_pair, checked_settings, idle_options
from pipeline.diagnosis import ADVICE, diagnose
from pipeline.errors import RestoreError
from pipeline.geometry.coverage import Window, color_places
from pipeline.geometry.registration import Registration
from pipeline.kernels.compiler import load_kernels
from pipeline.options import Direction, Keywords, Options, Settings, Triple
from pipeline.rig import ROUND, State
from pipeline.sensor.counts import Counts, Pair
from pipeline.sensor.formats import as_mosaic, hidden_order, likely_top
from pipeline.stream import Stream
from pipeline.tuning import PRESETS, TUNINGS

UNMATCHED = (
    "The two cameras cannot be matched, so the picture stays grey. "
    "Check that both lenses are open and lit, and that they face the same scene."
)
NO_MATRIX = "No colour matrix is known, so a typical sensor's is used. For true colours, calibrate with a chart."
_RESTARTING = {"direction", "disparity", "alignment", "linear", "bayer", "bits"}
_log = logging.getLogger("duolux.restorer")


@dataclass(frozen=True)
class Estimates:
    """What the restorer believes about the rig after the latest frame."""

    direction: Direction = "right"
    disparity: tuple[float, float] = (0.0, 0.0)
    gain: float = 1.0
    response: Triple = (1 / 3, 1 / 3, 1 / 3)
    white_balance: Triple = (1.0, 1.0, 1.0)
    drift_px: float = 0.0  # how far the rig has moved from the given, or first, alignment
    disagreement: float = 0.0  # 0 where the mono frame is a weighted sum of R, G and B; 1 where it plainly is not
    black_level: tuple[float, float] = (0.0, 0.0)  # mono and colour, in 0..1
    bits: tuple[int, int] = (8, 8)  # that count in the mono and the colour frames
    matched: bool = True  # False while the cameras do not show one scene
    view: tuple[int, int, int, int] = (0, 0, 0, 0)  # left, top, width and height of the result in the mono frame
    faults: tuple[str, ...] = ()  # what a camera now does to the picture: keys of `pipeline.diagnosis.ADVICE`


class Restorer:
    """Restores a stream of pairs. It keeps buffers, estimates and past frames, so use one for each stream.

    `options` are the fields of `pipeline.options.Options`; see docs/api.md.
    """

    def __init__(self, preset: str = "live", **options: Unpack[Keywords]) -> None:
        if preset not in PRESETS:
            raise RestoreError(f"There is no preset {preset!r}. Choose {', '.join(PRESETS)}.")
        self.preset, self.options = preset, checked_options(dict(options))
        self.idle = idle_options(self.options, preset)  # warnings, by the option that has no effect
        self._tuning = TUNINGS.get(preset, TUNINGS["live"])  # `paper` takes its estimates from `live`
        self.color_scale = 1.0  # 0.5 or 0.25 trades colour resolution for speed
        self.is_repeatable = preset != "live"  # it then waits for a search of the geometry that is late
        self._lock = threading.RLock()
        self._shared: dict[tuple[int, int], Window] = {}  # for each size of mono frame. It outlasts a reset
        self._told: set[str] = set()
        self.reset()

    def reset(self) -> None:
        """Forget past frames and estimates, as after a seek."""
        with self._lock:
            self._stream: Stream | None = None
            self._layout: list = []
            self._shapes: list = []
            self._tops, self._count = [0, 0], 0
            self._hidden_order: str | None = None
            self._estimates, self._suspected = Estimates(), set(ADVICE)

    def configure(self, **options: Unpack[Keywords]) -> None:
        """Change options between frames."""
        with self._lock:
            before = {field.name: getattr(self.options, field.name) for field in fields(Options)}
            self.options = checked_options(before | dict(options))
            self.idle = idle_options(self.options, self.preset)
            if options.keys() & _RESTARTING:
                self.reset()

    @property
    def estimates(self) -> Estimates:
        return self._estimates

    @property
    def can_lower_color(self) -> bool:
        """Whether half the present `color_scale` would save any work."""
        if (stream := self._stream) is None or self.preset not in TUNINGS:
            return False
        return stream.rig.level(self.color_scale / 2) > stream.rig.level(self.color_scale)

    def confidence(self) -> np.ndarray:
        """Trust in the latest frame's colours: float32 in 0..1, at the colour working resolution."""
        with self._lock:
            return self._cropped(self._stream.confidence).clip(0, 1) if self._stream else np.ones((1, 1), np.float32)

    def color_places(self) -> np.ndarray:
        """Where the colour frame shows each part of the latest result, as a coarse grid of x and y."""
        with self._lock:
            stream = self._stream
            return self._cropped(color_places(*stream.parallax)) if stream else np.zeros((1, 1, 2), np.float32)

    @property
    def looks_ahead(self) -> bool:
        """Whether `look_ahead` is of use."""
        return self._tuning.is_thorough and self.options.temporal

    def look_ahead(self, loaders: Sequence[Callable[[], tuple[list[np.ndarray], Settings]]], count: int) -> None:
        """Lets the next `count` calls of `restore` use later frames. `loaders` give their pairs, and those after them.

        Each returns two images and their settings. All are of one size and type.
        """

        def load(loader: Callable[[], tuple[list[np.ndarray], Settings]]) -> Pair:
            images, settings = loader()
            both = zip(first, checked_pair(images[0], images[1], self.options), checked_settings(settings), strict=True)
            mono, color = (like._replace(pixels=pixels, **known) for like, pixels, known in both)
            return Pair(mono, as_mosaic(color, color.bayer) if color.bayer and color.pixels.ndim == 3 else color)

        with self._lock:
            first, stream = self._begin(*loaders[0]())
            stream.look_ahead([partial(load, loader) for loader in loaders], count, self.options)

    def recall(self, images: list[np.ndarray] | None, settings: Settings) -> None:
        """Adds a pair to the past, far sooner than `restore` would. None forgets the past, but not the estimates."""
        with self._lock:
            pair, stream = self._begin(images, settings) if images else (None, self._stream)
            if stream and self.preset in TUNINGS:
                stream.recall(pair, self.options)

    @property
    def registration(self) -> Registration | None:
        """The latest, while the frames match. The next one overwrites its planes."""
        return self._stream.found if self._stream and self._stream.rig.state is State.TRACKING else None

    def restore(self, mono: np.ndarray, color: np.ndarray, **settings: Unpack[Settings]) -> np.ndarray:
        """`mono` (HxW) in the colours of `color` (hxwx3 RGB, or a mosaic), as a new HxWx3 array of the mono's dtype."""
        given = [np.asarray(mono), np.asarray(color)]
        with self._lock:
            if self._count == 1:  # a stream, which must not stall later, when something first moves
                load_kernels()
            options, (pair, stream) = self.options, self._begin(given, settings)
            rgb, self._count = stream.restore(pair, options, self.color_scale, self.is_repeatable), self._count + 1
            self._take_stock(stream, pair)
            rgb = self._cropped(rgb)
        if options.on_stage:
            options.on_stage("result", cv2.convertScaleAbs(rgb, alpha=255 / options.result_top(pair.mono.top)))
        dtype = given[0].dtype
        return (rgb / np.float32(65535) if dtype.kind == "f" else rgb).astype(dtype, copy=False)

    def _begin(self, images: list[np.ndarray], settings: Settings) -> tuple[Pair, Stream]:
        """The pair, and a stream that suits it."""
        frames, known = checked_pair(images[0], images[1], self.options), checked_settings(settings)
        if (shapes := [frame.shape for frame in frames]) != self._shapes:  # another camera mode
            self._shapes, self._tops, self._count, self._hidden_order = shapes, [0, 0], 0, None
        mono, color = (self._counts(side, frames[side], images[side].dtype)._replace(**known[side]) for side in (0, 1))
        pair = Pair(mono, self._unmixed(color))
        layout = [(counts.pixels.shape, counts.top, counts.bayer) for counts in pair]
        if self._stream is None or layout != self._layout:
            self._stream, self._layout = self._new_stream(pair), layout
        return pair, self._stream

    def _new_stream(self, pair: Pair) -> Stream:
        if self.preset in TUNINGS:
            return Stream(pair, self._tuning, self.options)
        from pipeline.paper.stream import PaperStream  # SciPy is slow to load

        return PaperStream(pair, self._tuning, self.options)

    def _counts(self, side: int, pixels: np.ndarray, dtype: np.dtype) -> Counts:
        """Counts of 10 to 14 bits in a uint16 array are recognised, unless an option speaks of their full scale."""
        options, top = self.options, 255 if pixels.dtype == np.uint8 else 65535
        if top > 255 and dtype.kind == "u":
            if options.bits:
                top = 2**options.bits - 1
            elif self._tops[side] < top and not options.fixes_full_scale:
                top = self._tops[side] = likely_top(pixels, self._tops[side], linear=options.linears[side])
        return Counts(pixels, top, options.linears[side], options.bayer if side else None)

    def _unmixed(self, color: Counts) -> Counts:
        if color.bayer or self.preset not in TUNINGS:
            return color
        if self._count % ROUND == 0:
            self._hidden_order = hidden_order(color.pixels, bool(self._hidden_order) if self._count else None)
        return as_mosaic(color, self._hidden_order) if self._hidden_order else color

    def _cropped(self, image: np.ndarray) -> np.ndarray:
        part = Window(*self._estimates.view).of(image, self._layout[0][0])
        return np.ascontiguousarray(np.rot90(part, -int(self.options.rotate) // 90))

    def _window(self, stream: Stream, size: tuple[int, int]) -> Window:
        if (view := self.options.view) == "shared":
            if size not in self._shared:
                self._shared[size] = stream.rig.tracker.shared_window(stream.rig.cameras.artefacts.area)
            return self._shared[size]
        left, top, width, height = (0, 0, size[1], size[0]) if isinstance(view, str) else map(int, view)
        return Window(left, top, min(width, size[1] - left), min(height, size[0] - top))

    def _warn(self, text: str, level: int = logging.WARNING) -> None:
        _log.log(level, text)

    def _faults(self, stream: Stream) -> tuple[str, ...]:
        """After the first frame, a fault counts once it is found twice running. Blindness counts at once."""
        faults = self._estimates.faults
        if self._count % (ROUND // 4) != 1 and (stream.rig.state is State.MONO_COVERED) == ("mono_blind" in faults):
            return faults
        before = self._suspected
        self._suspected = diagnose(stream.rig, stream.views, stream.acuities, self.options, self._tuning)
        return tuple(sorted(self._suspected & (before | {"mono_blind"})))

    def _take_stock(self, stream: Stream, pair: Pair) -> None:
        scale, tracker, faults = stream.views.scale, stream.rig.tracker, self._faults(stream)
        matched = tracker.matched and stream.rig.state is not State.MONO_COVERED
        if self._estimates.matched and not matched and "mono_blind" not in faults:
            self._warn(UNMATCHED)
        news = {fault: " ".join(ADVICE[fault]) for fault in faults} | self.idle
        news |= {"matrix": NO_MATRIX} if self.options.lacks_matrix else {}
        for topic in sorted(news.keys() - self._told):
            self._warn(news[topic], logging.INFO if topic == "matrix" else logging.WARNING)
        self._told.update(news)
        photometry = scale.photometry
        response = photometry.response @ np.linalg.pinv(self.options.matrix)
        # Estimates can be given back as options, which refer to the dtype's full scale unless `bits` is given.
        is_guessed = self.options.is_raw and not self.options.bits
        mono, color = (counts.top / 65535 if counts.top > 255 and is_guessed else 1 for counts in pair)
        self._estimates = Estimates(
            tracker.direction,
            tracker.disparity,
            scale.gain * mono / color,
            tuple(response.tolist()),
            tuple(scale.balance.tolist()),
            tracker.drift_px,
            photometry.disagreement,
            (float(scale.mono.black[0]) * mono, scale.color.mean_black * color),
            (pair.mono.top.bit_length(), pair.color.top.bit_length()),
            matched,
            self._window(stream, pair.mono.size)[:],
            faults,
        )


def restore(mono: np.ndarray, color: np.ndarray, preset: str = "best", **options: Unpack[Keywords]) -> np.ndarray:
    """Restore one pair: `mono` (HxW) in the colours of `color` (hxwx3, RGB), as HxWx3 of the mono's dtype."""
    options.setdefault("temporal", False)
    return Restorer(preset, **options).restore(mono, color)
