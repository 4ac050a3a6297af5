"""The pictures and meters that the console shows of the newest frame."""

from typing import Annotated, Any, Literal

import cv2
import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from capture.formats import pixel_format
from capture.frames import ROLES, Frame
from capture.pixels import decode, for_aiming, unpack
from duolux.outputs.comparison import brightened, lined_up
from duolux.outputs.images import to_eight_bits
from duolux.running.job import Job

Share = Annotated[float, Field(ge=0, le=1)]
_BINS = 64
_FOCUS_SIDE = 256


class Framing(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    view: Literal["restored", "mono", "color", "wipe", "confidence", "change"] = "restored"
    width: Annotated[int, Field(ge=16, le=2048)] = 960  # the most that the viewer can show
    height: Annotated[int, Field(ge=16, le=2048)] = 960
    zoom: bool = False  # one pixel for one, around x and y
    x: Share = 0.5
    y: Share = 0.5
    wipe: Share = 0.5
    after: int | None = None  # wait a moment for another frame than the one of this index


def to_jpeg(picture: np.ndarray, quality: int) -> bytes:
    picture = to_eight_bits(picture)
    picture = cv2.cvtColor(picture, cv2.COLOR_RGB2BGR) if picture.ndim == 3 else picture
    return cv2.imencode(".jpg", picture, [cv2.IMWRITE_JPEG_QUALITY, quality])[1].tobytes()


class Views:
    def __init__(self, job: Job) -> None:
        self._newest, self._restorer, self._watcher = job.newest, job.restorer, job.watcher

    def index(self, framing: Framing) -> int | None:
        """Of the pair that this view would show now."""
        pair = (
            self._newest.pair if framing.view in (*ROLES, "change") else (shown := self._newest.restored) and shown.pair
        )
        return pair.index if pair else None

    def jpeg(self, framing: Framing) -> tuple[int | None, bytes | None]:
        index, picture = self.index(framing), self._picture(framing)
        return index, None if picture is None else to_jpeg(picture, 92 if framing.zoom else 82)

    def meters(self) -> dict[str, Any]:
        pair = self._newest.pair
        return {role: measure(getattr(pair, role)) for role in ROLES} if pair else {}

    def _picture(self, framing: Framing) -> np.ndarray | None:
        pair, restored = self._newest.pair, self._newest.restored
        if framing.view in ROLES:
            frame = getattr(pair, framing.view, None)
            return frame and for_aiming(_framed(decode(frame), framing), frame.linear)
        if framing.view == "change":
            if not (pair and self._watcher) or (cells := self._watcher.picture()) is None:
                return None
            return _framed(cv2.resize(cells, pair.mono.size, interpolation=cv2.INTER_NEAREST), framing)
        if restored is None or self._restorer is None:
            return None
        after = to_eight_bits(_framed(restored.picture, framing))
        if framing.view == "restored":
            return after
        size = (restored.rgb if framing.zoom else after).shape[1::-1]
        if framing.view == "confidence":
            trust = cv2.convertScaleAbs(_framed(cv2.resize(restored.confidence, size), framing), alpha=255)
            return cv2.addWeighted(cv2.applyColorMap(trust, cv2.COLORMAP_VIRIDIS)[..., ::-1].copy(), 0.6, after, 0.4, 0)
        columns = _framed(np.linspace(0, 1, size[0])[None], framing)[0] if framing.zoom else (0, 1)
        seam = columns[0] + framing.wipe * (columns[-1] - columns[0])
        before = lined_up(restored, self._restorer.engine.color_places(), size, seam)
        wiped, edge = brightened(_framed(before, framing), restored, after), round(framing.wipe * after.shape[1])
        wiped[:, edge:], wiped[:, max(edge - 1, 0) : edge + 1] = after[:, edge:], 255
        return wiped


def _framed(image: np.ndarray, framing: Framing) -> np.ndarray:
    height, width = image.shape[:2]
    if framing.zoom:
        top = max(min(round(framing.y * height - framing.height / 2), height - framing.height), 0)
        left = max(min(round(framing.x * width - framing.width / 2), width - framing.width), 0)
        return image[top : top + framing.height, left : left + framing.width]
    scale = min(framing.width / width, framing.height / height)
    return image if scale > 0.8 else cv2.resize(image, (int(width * scale) or 1, int(height * scale) or 1))


def measure(frame: Frame) -> dict[str, Any]:
    """The histogram of a frame's counts, the shares that clip, and the sharpness of its middle."""
    counts, form = unpack(frame), pixel_format(frame.pixel_format)
    step = frame.width // 120 | 1  # an odd step visits every colour of a mosaic
    values = counts[::step, ::step].ravel() / (2**form.bits - 1)
    shown = np.sqrt(values) if frame.linear else values
    histogram = np.bincount(np.minimum(shown * _BINS, _BINS - 1).astype(int), minlength=_BINS) / values.size
    top, left = (max(side - _FOCUS_SIDE, 0) // 2 for side in counts.shape[:2])
    middle = counts[top : top + _FOCUS_SIDE, left : left + _FOCUS_SIDE].astype(np.float32)
    # This blur removes a mosaic's pattern, and most of the noise that would pass for detail.
    smooth = cv2.GaussianBlur(middle if middle.ndim == 2 else middle.mean(axis=2), (5, 5), 0)
    slope = np.sqrt(np.mean([np.square(cv2.Sobel(smooth, -1, dx, 1 - dx) / 8).mean() for dx in (0, 1)]))
    return {
        "histogram": histogram.round(4).tolist(),
        "white": round(float((values > 0.98).mean()), 4),
        "black": round(float((values == 0).mean()), 4),
        "focus": round(1000 * float(slope) / max(float(smooth.mean()), 1), 1),
    }
