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
from numba import njit

from capture.cache import cached
from capture.frames import Frame
from capture.pixels import unpack
from duolux.field.scales import DECAY, LASTING, SUDDEN, WINSOR, WINSORIZED, Scale

CELL = 4  # pixels
_BLOCK = 8  # cells that share a gain and an offset
_MEMORY = 64  # frames in the background
_SLOT = 16  # frames between renewals of the thresholds, and before the first is known
_UNEVEN = 0.12  # of a small change of light: how far it may differ from cell to cell. Of a flash, all may
_FAINT = 0.015  # of a cell's light: what any scene changes by itself
_BROAD = 25.0  # times the variance of those two and of shake, in sums over time or many cells: they do not average out
_PACE = 0.3  # of a change of light, that the background follows in a frame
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
        if min(frame.size) < CELL * _BLOCK:
            return None
        cells = np.empty((frame.height // CELL, frame.width // CELL), np.float32)
        _sum_cells(np.require(counts if counts.ndim == 2 else counts[..., 1], requirements=["C", "W"]), cells)
        if frame.size != self._size:
            self._begin(frame, cells)
            return None
        self._count += 1
        if self._count <= _SLOT or self._count % _SLOT == 0:
            self._survey()
        residual = cv2.subtract(cells, self._background)
        gain, offset, drift = self._light_change(residual)
        self._lit = self._lit + 1 if abs(cv2.mean(residual)[0]) > _UNEVEN * self._usual_light else 0
        rates = np.array([1 / min(self._count + 1, _MEMORY), 1e6 if self._lit > _FLASH else _UNEVEN], np.float32)
        known = self._light, self._contrast, self._watched, gain, offset, drift, self._variances(residual, gain, offset)
        scores, broad = np.empty((2, *cells.shape), np.float32)
        _score(residual, *known, rates, self._background, self._recent, scores, broad)
        bits = self._scales[0].test(scores, broad)
        for scale in self._scales[1:]:  # scores are limited, so that a small strong thing does not seem large
            broad = _halved(broad)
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
        self._followed = np.zeros(np.floor_divide(cells.shape, _BLOCK), np.float32)  # gains of late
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
        self._usual_light = cv2.mean(self._light)[0]
        self._light_blocks = _blocks(self._light, self._light)
        self._contrast = cv2.morphologyEx(background, cv2.MORPH_GRADIENT, None)
        watched = np.flatnonzero(self._watched)
        self._samples = watched[:: len(watched) // _SAMPLES | 1] if len(watched) else np.arange(1)
        calm = self._contrast * self._watched * (self._scales[0].thresholds < 2)
        runs = calm.ravel()[: background.size // 256 * 256].reshape(256, -1)
        self._edges = runs.argmax(axis=1) + np.arange(256) * runs.shape[1] if runs.size else self._samples

    def _light_change(self, residual: np.ndarray) -> list[np.ndarray]:
        """Gain, offset, and the share of its light by which the background may be off from following them.

        A thing that covers a few blocks is not taken for light.
        """
        sums, products = _blocks(residual, self._light)
        lights, energies = self._light_blocks
        common = _intercept(lights.ravel(), sums.ravel()) / _BLOCK**2
        gain = _smoothed((products - common * lights) / energies)
        offset = _smoothed((sums - gain * lights) / _BLOCK**2)
        self._followed = self._followed * np.float32(1 - 1 / _MEMORY) + gain.clip(-_UNEVEN, _UNEVEN) * np.float32(_PACE)
        drift = cv2.dilate(np.abs(self._followed), None).clip(max=0.5) * np.float32(_UNEVEN) + np.float32(_FAINT)
        return [cv2.resize(own, residual.shape[::-1]) for own in (gain, offset, drift)]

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
        for _ in range(3 if share == 1 else 1):  # a robust line through the squared errors
            expected = line[0] + line[1] * light
            weights, limited = expected**-2.0, np.minimum(errors, WINSOR * expected) / WINSORIZED
            middle = weights @ light / weights.sum()
            slope = max(weights @ ((light - middle) * limited) / (weights @ (light - middle) ** 2 + 1e-9), 0)
            level = weights @ limited / weights.sum() + 1  # counts are whole numbers
            slope = min(slope, 0.9 * level / middle)
            line = line + (np.array([level - slope * middle, slope]) - line) * share
        self._noise = line
        (light, errors), contrast = at(self._edges), np.square(self._contrast.take(self._edges))
        noise = line[0] + line[1] * light + np.square(gain.take(self._edges) * light * _UNEVEN)
        weights = contrast / (noise + 0.01 * contrast) ** 2
        shake = weights @ (np.minimum(errors, WINSOR * noise + contrast / 4) - noise) / (weights @ contrast + _STEADY)
        self._shake = max(
            min(float(shake), _MOST_SHAKE), (1 - 2 / _MEMORY) * self._shake
        )  # it has blurred the background
        return np.array([*line, self._shake], np.float32)

    def _renew(self) -> None:
        for scale in self._scales:
            scale.renew()
        # What has come to stay, or has left for good, becomes the background.
        noise = self._noise[0] + self._noise[1] * self._usual_light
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
        is_cut = not (x and y and x + width < changed.shape[1] - 1 and y + height < len(changed) - 1)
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


@cached
@njit(nogil=True, fastmath=True)
def _blocks(cells: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each block's sum, and its weighted sum."""
    sums = np.zeros((2, len(cells) // _BLOCK, cells.shape[1] // _BLOCK), np.float32)
    plain, weighted = np.empty(cells.shape[1], np.float32), np.empty(cells.shape[1], np.float32)
    for row in range(sums.shape[1]):
        plain[:] = weighted[:] = 0
        for y in range(row * _BLOCK, (row + 1) * _BLOCK):
            values, factors = cells[y], weights[y]
            for x in range(len(plain)):
                plain[x] += values[x]
                weighted[x] += values[x] * factors[x]
        for x in range(sums.shape[2] * _BLOCK):
            sums[0, row, x // _BLOCK] += plain[x]
            sums[1, row, x // _BLOCK] += weighted[x]
    return sums


@cached
@njit(nogil=True, fastmath=True)
def _halved(scores: np.ndarray) -> np.ndarray:
    half, most = np.empty((len(scores) // 2, scores.shape[1] // 2), np.float32), np.float32(3)
    pairs = np.empty(scores.shape[1], np.float32)
    for y in range(len(half)):
        above, below, row = scores[2 * y], scores[2 * y + 1], half[y]
        for x in range(len(pairs)):
            pairs[x] = min(max(above[x], -most), most) + min(max(below[x], -most), most)
        for x in range(len(row)):
            row[x] = (pairs[2 * x] + pairs[2 * x + 1]) * np.float32(0.5)
    return half


@cached
@njit(nogil=True, fastmath=True)
def _sum_cells(counts: np.ndarray, cells: np.ndarray) -> None:
    sums, peaks = np.empty(counts.shape[1], np.int32), np.empty(counts.shape[1], counts.dtype)
    for y in range(len(cells)):
        a, b, c, d = counts[CELL * y], counts[CELL * y + 1], counts[CELL * y + 2], counts[CELL * y + 3]
        for x in range(len(sums)):
            sums[x], peaks[x] = np.int32(a[x] + b[x] + c[x] + d[x]), max(max(a[x], b[x]), max(c[x], d[x]))
        row = cells[y]
        for x in range(len(row)):
            peak = max(max(peaks[CELL * x], peaks[CELL * x + 1]), max(peaks[CELL * x + 2], peaks[CELL * x + 3]))
            row[x] = np.int32(sums[CELL * x] + sums[CELL * x + 1] + sums[CELL * x + 2] + sums[CELL * x + 3] - peak)


@cached
@njit(nogil=True, fastmath=True, error_model="numpy")
def _score(
    residual: np.ndarray,
    light: np.ndarray,
    contrast: np.ndarray,
    watched: np.ndarray,
    gain: np.ndarray,
    offset: np.ndarray,
    drift: np.ndarray,
    variances: np.ndarray,
    rates: np.ndarray,
    background: np.ndarray,
    recent: np.ndarray,
    scores: np.ndarray,
    broad: np.ndarray,
) -> None:
    """The background follows the error at the first of `rates`, and a gain of up to the second quickly."""
    f32, (dark, photons, shake), (rate, most_gain) = np.float32, variances, rates
    for y in range(len(scores)):
        errors, lights, gains, offsets, edges, counts = (
            residual[y],
            light[y],
            gain[y],
            offset[y],
            contrast[y],
            watched[y],
        )
        ground, lately, row, widely, faint, total = background[y], recent[y], scores[y], broad[y], drift[y], f32(0)
        for x in range(len(row)):
            lighting, noise = gains[x] * lights[x] + offsets[x], dark + photons * lights[x]
            change = abs(gains[x] * lights[x]) + abs(offsets[x])
            share = change / lights[x]
            uneven = change * min(f32(_UNEVEN) + share, f32(1))
            doubt = shake * edges[x] * edges[x] + (faint[x] * lights[x]) ** 2 + uneven * uneven
            error, per_sigma = errors[x] - lighting, f32(1) / np.sqrt(noise + doubt)
            row[x] = score = error * per_sigma * counts[x]
            widely[x] = np.sqrt((noise + doubt) / (noise + f32(_BROAD) * doubt))
            total += min(max(score, f32(-3)), f32(3))
            trust = f32(1) - (uneven * per_sigma) ** 2
            step = min(max(error * per_sigma, f32(-3)), f32(3)) * trust / per_sigma
            pace = rate + f32(_PACE) * lighting * lighting / (
                lighting * lighting + noise / f32(4)
            )  # noise must not grow
            pace *= most_gain / max(share, most_gain)
            ground[x] += step * rate + lighting * pace
            lately[x] += (error * trust - lately[x]) * f32(1 - DECAY)
        for x in range(len(row)):  # a sensor's rows have noise of their own
            row[x] -= total / f32(len(row)) * counts[x]
            widely[x] *= row[x]
