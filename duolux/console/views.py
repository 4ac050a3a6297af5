"""The pictures and meters that the console shows of the newest frame."""

import time
from typing import Annotated, Any, Literal, NamedTuple

import cv2
import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from capture.formats import pixel_format
from capture.frames import ROLES, Frame, FramePair
from capture.pixels import decode, for_aiming, unpack
from duolux.console.focus import Focus, sharp_places
from duolux.outputs.comparison import brightened, lined_up
from duolux.outputs.images import to_eight_bits
from duolux.running.job import Job
from duolux.running.protocols import RestoredFrame

Share = Annotated[float, Field(ge=0, le=1)]
_BINS = 64
_RAW = (*ROLES, "change")  # views that need no restoration
_MOST_KEPT, _KEPT_BYTES, _KEPT_S = 8, 64e6, 3.0  # of the latest pairs, for the focus, while someone looks
_MARK = (0, 255, 60)


class Framing(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    view: Literal["restored", "mono", "color", "wipe", "confidence", "depth", "change"] = "restored"
    width: Annotated[int, Field(ge=16, le=2048)] = 960  # the most that the viewer can show
    height: Annotated[int, Field(ge=16, le=2048)] = 960
    zoom: bool = False  # a part around x and y
    scale: Annotated[float, Field(ge=0.001, le=64)] = 1  # the viewer's pixels for one of that part's. It enlarges them
    x: Share = 0.5
    y: Share = 0.5
    wipe: Share = 0.5
    peaking: bool = False  # mark what is in focus
    after: int | None = None  # wait a moment for another frame than the one of this index


class Shown(NamedTuple):
    picture: np.ndarray
    pair: FramePair
    size: tuple[int, ...]  # of the whole, before it was framed


class Views:
    def __init__(self, job: Job) -> None:
        self._newest, self._restorer, self._watcher = job.newest, job.restorer, job.watcher
        self._focus, self._kept, self._asked_s = {role: Focus() for role in ROLES}, list[FramePair](), -_KEPT_S
        job.newest.listen(self._keep)

    def index(self, framing: Framing) -> int | None:
        """Of the pair that this view would show now."""
        pair = self._newest.pair if framing.view in _RAW else (shown := self._newest.restored) and shown.pair
        return pair.index if pair else None

    def meters(self) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for role in ROLES:
            if frames := self._latest(role):
                focus, is_too_dark = self._focus[role].figure(frames)
                found[role] = measure(frames[-1]) | {"focus": focus, "too_dark": is_too_dark}
        return found

    def whole(self, framing: Framing) -> Shown | None:
        """That view at its full size, and with no marks."""
        return self.shown(framing.model_copy(update={"width": 10**6, "height": 10**6, "zoom": False, "peaking": False}))

    def shown(self, framing: Framing) -> Shown | None:
        pair, restored, is_raw = self._newest.pair, self._newest.restored, framing.view in _RAW
        if is_raw:
            shown = self._raw(pair, framing) if pair else None
        else:
            shown = (
                Shown(self._finished(restored, framing), restored.pair, restored.rgb.shape[1::-1]) if restored else None
            )
        if not (shown and framing.peaking and (frames := self._latest("color" if framing.view == "color" else "mono"))):
            return shown
        places = sharp_places(frames)
        if restored and not is_raw:
            left, top, width, height = (own // 2 for own in restored.estimates.view)
            places = places[top : top + max(height, 1), left : left + max(width, 1)]
        marks = _fitted(self._turned(places), shown, framing)
        picture = np.atleast_3d(to_eight_bits(shown.picture))
        return shown._replace(picture=np.where(marks[..., None] > 100, np.array(_MARK, np.uint8), picture))

    def _keep(self) -> None:
        pair, kept = self._newest.pair, self._kept
        if pair is None or time.perf_counter() > self._asked_s + _KEPT_S:
            self._kept = []
        elif not kept or pair is not kept[-1]:
            count = min(max(int(_KEPT_BYTES / (pair.mono.data.nbytes + pair.color.data.nbytes)), 2), _MOST_KEPT)
            follows = kept and (pair.index - 1, *_form(pair)) == (kept[-1].index, *_form(kept[-1]))
            self._kept = [*kept, pair][-count:] if follows else [pair]

    def _latest(self, role: str) -> list[Frame]:
        self._asked_s = time.perf_counter()
        return [getattr(pair, role) for pair in self._kept or filter(None, [self._newest.pair])]

    def _turned(self, image: np.ndarray) -> np.ndarray:
        return np.rot90(image, -int(self._restorer.engine.options.rotate) // 90 if self._restorer else 0)

    def _raw(self, pair: FramePair, framing: Framing) -> Shown | None:
        if framing.view in ROLES:
            image = self._turned(decode(frame := getattr(pair, framing.view)))
            return Shown(for_aiming(_framed(image, framing), frame.linear), pair, image.shape[1::-1])
        if not self._watcher or (cells := self._watcher.picture()) is None:
            return None
        image = self._turned(cv2.resize(cells, pair.mono.size, interpolation=cv2.INTER_NEAREST))
        return Shown(_framed(image, framing), pair, image.shape[1::-1])

    def _finished(self, restored: RestoredFrame, framing: Framing) -> np.ndarray:
        if framing.view == "restored" or not self._restorer:
            return _framed(restored.picture, framing)
        after = to_eight_bits(_framed(restored.picture, framing))
        shown = Shown(after, restored.pair, restored.rgb.shape[1::-1])
        if framing.view == "confidence":
            return _tinted(after, _fitted(restored.confidence, shown, framing), cv2.COLORMAP_VIRIDIS)
        if framing.view == "depth":
            known = (some := np.abs(restored.disparity[::7, ::7]))[np.isfinite(some)]
            far, near = np.quantile(known, [0.01, 0.99]) if known.size else (0, 1)
            nearness = (np.abs(_framed(restored.disparity, framing)) - far) / max(near - far, 4)
            tinted = _tinted(after, np.nan_to_num(0.1 + 0.85 * nearness).clip(0.1, 1), cv2.COLORMAP_TURBO)
            return np.where(np.isnan(nearness)[..., None], after // 4, tinted)
        size = shown.size if framing.zoom else after.shape[1::-1]
        columns = _window(size, framing)[1] if framing.zoom else slice(0, size[0])
        seam = (columns.start + framing.wipe * (min(columns.stop, size[0]) - columns.start)) / size[0]
        before = lined_up(restored, self._restorer.engine.color_places(), size, seam)
        wiped, edge = brightened(_fitted(before, shown, framing), restored, after), round(framing.wipe * after.shape[1])
        wiped[:, edge:], wiped[:, max(edge - 1, 0) : edge + 1] = after[:, edge:], 255
        return wiped


def _form(pair: FramePair) -> list[tuple]:
    return [(frame.size, frame.pixel_format) for frame in (pair.mono, pair.color)]


def _tinted(picture: np.ndarray, shares: np.ndarray, colors: int) -> np.ndarray:
    tints = cv2.applyColorMap(cv2.convertScaleAbs(shares, alpha=255), colors)
    return cv2.addWeighted(cv2.cvtColor(tints, cv2.COLOR_BGR2RGB), 0.6, picture, 0.4, 0)


def _window(size: tuple[int, ...], framing: Framing) -> tuple[slice, ...]:
    """The rows and columns that a zoom shows."""
    axes = (size[1], framing.y, framing.height), (size[0], framing.x, framing.width)
    spans = [(length, middle, max(round(side / framing.scale), 1)) for length, middle, side in axes]
    starts = [(max(min(round(middle * length - span / 2), length - span), 0), span) for length, middle, span in spans]
    return tuple(slice(start, start + span) for start, span in starts)


def _framed(image: np.ndarray, framing: Framing) -> np.ndarray:
    image = np.ascontiguousarray(image[_window(image.shape[1::-1], framing)] if framing.zoom else image)
    height, width = image.shape[:2]
    scale = framing.scale if framing.zoom else min(framing.width / width, framing.height / height)
    is_kept = scale > (0.999 if framing.zoom else 0.8)
    return image if is_kept else cv2.resize(image, (int(width * scale) or 1, int(height * scale) or 1))


def _fitted(layer: np.ndarray, shown: Shown, framing: Framing) -> np.ndarray:
    """A layer of any size that covers the whole picture, framed like the one that is shown."""
    layer = np.ascontiguousarray(layer)
    return (
        _framed(cv2.resize(layer, shown.size), framing)
        if framing.zoom
        else cv2.resize(layer, shown.picture.shape[1::-1])
    )


def measure(frame: Frame) -> dict[str, Any]:
    """The histogram of a frame's counts, and the shares that clip."""
    counts, form = unpack(frame), pixel_format(frame.pixel_format)
    step = frame.width // 120 | 1  # an odd step visits every colour of a mosaic
    values = counts[::step, ::step].ravel() / (2**form.bits - 1)
    shown = np.sqrt(values) if frame.linear else values
    histogram = np.bincount(np.minimum(shown * _BINS, _BINS - 1).astype(int), minlength=_BINS) / values.size
    return {
        "histogram": histogram.round(4).tolist(),
        "white": round(float((values > 0.98).mean()), 4),
        "black": round(float((values == 0).mean()), 4),
    }
