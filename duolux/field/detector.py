"""Finds what changes in raw mono frames, by background subtraction against their noise.

    cells      sums of 4x4 pixels without the brightest, which may be hot
    residual   cells - background, less a gain and an offset that vary smoothly, as light does
    variance   the noise at that level, plus shares of the change of light and of the contrast that shake moves
    score      residual / √variance, pooled over 8, 16 and 32 pixels, and over the last frames
    threshold  rises at a place whose score keeps reaching it, and falls again within minutes

Times are counted in frames.
"""

from typing import NamedTuple

import cv2
import numpy as np

from capture.frames import Frame
from capture.pixels import unpack
from duolux.field.cells import BLOCK, CELL, PACE, UNEVEN, block_sums, halved, score_cells, sum_cells
from duolux.field.scales import LASTING, SUDDEN, WINSOR, WINSORIZED, Scale

_MEMORY = 64  # frames in the background
_SLOT = 16  # frames between renewals of the thresholds, and before the first is known
_FAINT = 0.015  # of a cell's light: what any scene changes by itself
_FLASH = 4  # frames. A change of light that lasts longer is followed at once
_STEADY = 2e4  # the weight of the belief that the rig does not shake
_MOST_SHAKE = 0.1  # of the squared contrast
_SAMPLES = 2000


class Sighting(NamedTuple):
    """The largest thing that changed in one frame, in mono pixels."""

    x: int
    y: int
    width: int
    height: int
    worth: float  # of the frame as a picture of it


class Detector:
    """`ignore` is an image of any size, which is true where change does not count."""

    def __init__(self, ignore: np.ndarray | None = None, least_px: float = 0) -> None:
        self._ignore, self._least_px, self._size = ignore, least_px, (0, 0)
        self._count, self._lit, self._shake = 0, 0, 0.0

    def reset(self) -> None:
        self._size = 0, 0

    def see(self, frame: Frame) -> Sighting | None:
        counts = unpack(frame)
        if min(frame.size) < CELL * BLOCK:
            return None
        cells = np.empty((frame.height // CELL, frame.width // CELL), np.float32)
        sum_cells(np.require(counts if counts.ndim == 2 else counts[..., 1], requirements=["C", "W"]), cells)
        if frame.size != self._size:
            self._begin(frame, cells)
            return None
        self._count += 1
        if self._count <= _SLOT or self._count % _SLOT == 0:
            self._survey()
        residual = cv2.subtract(cells, self._background)
        gain, offset = self._light_change(residual)
        rates = np.array([1 / min(self._count + 1, _MEMORY), 1e6 if self._lit > _FLASH else UNEVEN], np.float32)
        known = (
            self._light,
            self._contrast,
            self._watched,
            gain,
            offset,
            self._faint,
            self._variances(residual, gain, offset),
        )
        scores, broad = np.empty((2, *cells.shape), np.float32)
        score_cells(residual, *known, rates, self._background, self._recent, scores, broad)
        bits = self._scales[0].test(scores, broad)
        for scale in self._scales[1:]:  # scores are limited, so that a small strong thing does not seem large
            broad = halved(broad)
            bits |= scale.test(broad, broad)
        if self._count % _SLOT == 0:
            self._renew()
        return self._sighting(bits) if self._count > _SLOT else None

    def picture(self) -> np.ndarray | None:
        """RGB of the background: red where it has changed, blue where the threshold is raised, and dim if ignored."""
        if self._size == (0, 0) or not self._count:
            return None
        light, changed, thresholds, watched = self._light, self._changed, self._scales[0].thresholds, self._watched
        grey = np.sqrt(light / (np.percentile(light[::5, ::5], 98) + 1e-6)).clip(0, 1) * (50 + 150 * watched)
        raised = np.log2(thresholds).clip(0, 2)[..., None] / 3
        rgb = grey[..., None] * (1 - raised) + raised * (40, 110, 255)
        return np.where(changed[..., None], (255, 50, 40), rgb).astype(np.uint8)

    def _begin(self, frame: Frame, cells: np.ndarray) -> None:
        self._background, self._count, self._quiet = cells, 0, _SLOT
        self._recent, self._settled, self._watched = np.zeros_like(cells), np.zeros_like(cells), np.ones_like(cells)
        self._changed, self._noise = np.zeros(cells.shape, np.uint8), np.zeros(2)
        self._followed = np.zeros(np.floor_divide(cells.shape, BLOCK), np.float32)  # gains of late
        self._scales = [Scale((len(cells) >> level, cells.shape[1] >> level), cells.size) for level in range(3)]
        if self._ignore is not None:
            self._watched[cv2.resize(np.float32(self._ignore), cells.shape[::-1], interpolation=cv2.INTER_AREA) > 0] = 0
        self._size = frame.size

    def _survey(self) -> None:
        """What is needed of the background, which changes slowly."""
        background, step = self._background, self._background.size // _SAMPLES | 1
        darkest = float(np.quantile(background.ravel()[::step], 0.005))
        light = cv2.max(background - np.float32(darkest), 0)
        self._light = light + np.float32(0.2 * cv2.mean(light)[0] + 1)  # black lies somewhat lower
        self._light_blocks = block_sums(self._light, self._light)
        self._contrast = cv2.morphologyEx(background, cv2.MORPH_GRADIENT, None)
        watched = np.flatnonzero(self._watched)
        self._samples = watched[:: len(watched) // _SAMPLES | 1] if len(watched) else np.arange(1)
        calm = self._contrast * self._watched * (self._scales[0].thresholds < 2)
        runs = calm.ravel()[: background.size // 256 * 256].reshape(256, -1)
        self._edges = runs.argmax(axis=1) + np.arange(256) * runs.shape[1] if runs.size else self._samples

    def _light_change(self, residual: np.ndarray) -> list[np.ndarray]:
        """Each cell's gain and offset. A thing that covers a few blocks is not taken for light."""
        sums, products = block_sums(residual, self._light)
        lights, energies = self._light_blocks
        share = abs(float(sums.sum() / lights.sum()))
        self._lit = self._lit + 1 if share > UNEVEN else 0
        common = _intercept(lights.ravel(), sums.ravel()) / BLOCK**2 if share > _FAINT / 4 else 0
        gain = _smoothed((products - common * lights) / energies)
        offset = _smoothed((sums - gain * lights) / BLOCK**2)
        self._followed = self._followed * np.float32(1 - 1 / _MEMORY) + gain.clip(-UNEVEN, UNEVEN) * np.float32(PACE)
        if self._count % 4 == 1:  # the share of its light by which the background may be off from following those
            drift = cv2.dilate(np.abs(self._followed), None).clip(max=0.5) * np.float32(UNEVEN)
            self._faint = cv2.resize(drift + np.float32(_FAINT), residual.shape[::-1])
        return [cv2.resize(own, residual.shape[::-1]) for own in (gain, offset)]

    def _variances(self, residual: np.ndarray, gain: np.ndarray, offset: np.ndarray) -> np.ndarray:
        """The variance in the dark, and its shares of the light and of the squared contrast."""

        def at(places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            light = self._light.take(places)
            return light, np.square(residual.take(places) - gain.take(places) * light - offset.take(places))

        (light, errors), line = at(self._samples), self._noise
        usual = float(np.partition(errors, len(errors) // 2)[len(errors) // 2]) / 0.455 + 1
        if not 0.7 < usual / (line[0] + line[1] * light.mean() + 1e-9) < 1.3:
            line, share = np.array([usual, 0]), 1.0
        else:
            share = 0.25
        for _ in range(
            3 if share == 1 else self._count % 4 == 0 or self._count < _SLOT
        ):  # a robust line through the squared errors
            expected = line[0] + line[1] * light
            weights, limited = expected**-2.0, np.minimum(errors, WINSOR * expected) / WINSORIZED
            middle = weights @ light / weights.sum()
            slope = max(weights @ ((light - middle) * limited) / (weights @ (light - middle) ** 2 + 1e-9), 0)
            level = weights @ limited / weights.sum() + 1  # counts are whole numbers
            slope = min(slope, 0.9 * level / middle)
            line = line + (np.array([level - slope * middle, slope]) - line) * share
        self._noise = line
        (light, errors), contrast = at(self._edges), np.square(self._contrast.take(self._edges))
        noise = line[0] + line[1] * light + np.square(gain.take(self._edges) * light * UNEVEN)
        weights = contrast / (noise + 0.01 * contrast) ** 2
        shake = weights @ (np.minimum(errors, WINSOR * noise + contrast / 4) - noise) / (weights @ contrast + _STEADY)
        lingering = (1 - 2 / _MEMORY) * self._shake  # as it has blurred the background
        self._shake = max(min(float(shake), _MOST_SHAKE), lingering)
        return np.array([*line, self._shake], np.float32)

    def _renew(self) -> None:
        for scale in self._scales:
            scale.renew()
        # What has come to stay, or has left for good, becomes the background.
        noise = self._noise[0] + self._noise[1] * cv2.mean(self._light)[0]
        stays = np.square(self._recent - self._settled) * 8 + noise < self._recent * self._settled
        self._background += self._recent * stays
        self._recent *= ~stays
        self._settled = self._recent.copy()

    def _sighting(self, bits: int) -> Sighting | None:
        """One frame alone is no proof: a particle or a flash may have struck it."""
        wanted, self._quiet = LASTING | SUDDEN * (self._quiet < 2), 0 if bits & SUDDEN else self._quiet + 1
        self._changed = changed = np.zeros_like(self._changed)
        if not bits & wanted:
            return None
        for level, scale in enumerate(self._scales):
            hits, lag = (scale.hits[:-1, :-1] & wanted).repeat(2**level, 0).repeat(2**level, 1), 2**level // 2
            changed[lag : lag + len(hits), lag : lag + hits.shape[1]] |= hits
        boxes = cv2.connectedComponentsWithStats(cv2.morphologyEx(changed, cv2.MORPH_CLOSE, None, iterations=2))[2][1:]
        boxes = boxes[boxes[:, 2:4].max(axis=1) * CELL >= self._least_px]
        if not len(boxes):
            return None
        x, y, width, height, area = boxes[boxes[:, 4].argmax()].tolist()
        is_cut = not (x and y and x + width < len(changed.T) - 1 and y + height < len(changed) - 1)
        return Sighting(
            x * CELL + CELL // 2, y * CELL + CELL // 2, width * CELL, height * CELL, area / (1 + 3 * is_cut)
        )


def compile_detection() -> None:
    for dtype in (np.uint8, np.uint16):
        detector = Detector()
        for _ in range(2):
            detector.see(Frame(np.zeros((64, 64), dtype), f"Mono{8 * dtype().itemsize}", 64, 64))


def _intercept(x: np.ndarray, y: np.ndarray) -> float:
    """Of a robust line, as far as that explains `y`. An even change of light so shows where black lies."""
    kept = np.ones_like(x)
    for _ in range(2):
        across, up = x - (middle := kept @ x / kept.sum()), y - (level := kept @ y / kept.sum())
        slope = (kept * across) @ up / ((kept * across) @ across + 1e-6)
        errors = np.square(up - slope * across)
        explained = 1 - kept @ errors / (kept @ np.square(y) + 1e-6)
        kept = (errors <= 4 * errors.mean()).astype(np.float32)
    return float((level - slope * middle) * explained**2)


def _smoothed(blocks: np.ndarray) -> np.ndarray:
    """A Gaussian blur without outliers. A median would turn ripples over, and make them grow in the background."""
    usual = cv2.medianBlur(blocks, 5)
    limit = 3 * cv2.medianBlur(cv2.absdiff(blocks, usual), 5)
    return cv2.GaussianBlur(blocks.clip(usual - limit, usual + limit), (5, 5), 1, borderType=cv2.BORDER_REPLICATE)
