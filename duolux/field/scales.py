"""The detector's tests at one scale: of this frame's scores, and of their sum over the last frames."""

import cv2
import numpy as np
from numba import njit

from capture.cache import cached

SUDDEN, LASTING = 1, 2  # bits of a hit
DECAY = 0.7  # what is left of a score after a frame
WINSOR, WINSORIZED = 4.0, 0.9205  # a squared deviate's limit, and its mean under that
_DEVIATIONS = (
    5.8,
    6.6,
)  # of each test in 10⁵ cells: noise reaches the first in one frame of a thousand, the second never
_RISE, _FALL, _MARGIN = 1.12, 0.998, 1.4  # of a threshold at each renewal; and how far it keeps above the scores
_YOUNG = 8  # renewals


class Scale:
    def __init__(self, shape: tuple[int, ...], cells: int) -> None:
        """The more `cells` the frame has, the further noise reaches in one of them."""
        self._deviations = np.sqrt(np.square(_DEVIATIONS) + 2 * np.log(max(cells, 3e3) / 1e5)).astype(np.float32)
        self.hits, self.thresholds = np.zeros(shape, np.uint8), np.ones(shape, np.float32)
        self._sums, self._peaks = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
        self._age = 0  # renewals
        self._variances = np.ones(2)  # of each test: above 1 where a camera has smoothed or compressed its noise

    def test(self, scores: np.ndarray, cautious: np.ndarray) -> int:
        """Sets `hits`, for each 2x2 of the `scores`. The `cautious` ones are summed. Returns the bits that any has."""
        known = self._variances.clip(1).astype(np.float32)
        bits, *variances = _test(
            scores, cautious, known, self._deviations, self.thresholds, self._sums, self._peaks, self.hits
        )
        self._variances += (np.multiply(variances, known) / WINSORIZED - self._variances) * 0.2
        return bits

    def renew(self) -> None:
        """A threshold moves towards the peak of the scores nearby since the last renewal.

        What moves at the very start is taken to move always, unless its place soon falls calm.
        """
        peaks, self._age = cv2.dilate(self._peaks, np.ones((5, 5), np.uint8)) * np.float32(_MARGIN), self._age + 1
        wanted = peaks * peaks.clip(1, _MARGIN * (1 + (self._age == 1)))  # gusts vary more than noise does
        if self._age > 1:
            least = self.thresholds * np.float32(_FALL)
            wanted = wanted.clip(least * (wanted > 1) if self._age <= _YOUNG else least, self.thresholds * _RISE)
        self.thresholds, self._peaks[:] = np.maximum(wanted, 1), 0


@cached
@njit(nogil=True, fastmath=True, error_model="numpy")
def _test(
    scores: np.ndarray,
    cautious: np.ndarray,
    variances: np.ndarray,
    deviations: np.ndarray,
    thresholds: np.ndarray,
    sums: np.ndarray,
    peaks: np.ndarray,
    hits: np.ndarray,
) -> tuple[int, float, float]:
    f32, bits, squares, summed = np.float32, np.int32(0), 0.0, 0.0
    first, second = f32(0.5) / np.sqrt(variances[0]), f32(1) / np.sqrt(variances[1])
    per_sudden, per_lasting = f32(1) / deviations[0], f32(1) / deviations[1]
    for y in range(len(scores) - 1):
        above, below, past, limits, most, row = scores[y], scores[y + 1], sums[y], thresholds[y], peaks[y], hits[y]
        upper, lower, own_squares, own_summed = cautious[y], cautious[y + 1], f32(0), f32(0)
        for x in range(len(above) - 1):
            score = (above[x] + above[x + 1] + below[x] + below[x + 1]) * first
            added = (upper[x] + upper[x + 1] + lower[x] + lower[x + 1]) * first
            past[x] = total = past[x] * f32(DECAY) + min(max(added, f32(-5)), f32(5)) * f32((1 - DECAY**2) ** 0.5)
            sudden, lasting = abs(score) * per_sudden, abs(total) * second * per_lasting
            most[x] = max(most[x], max(sudden, lasting))
            row[x] = hit = np.int32(np.int32(sudden > limits[x]) * SUDDEN + np.int32(lasting > limits[x]) * LASTING)
            bits = np.int32(bits | hit)
            own_squares += min(score * score, f32(WINSOR))
            own_summed += min(total * total * second * second, f32(WINSOR))
        squares, summed = squares + float(own_squares), summed + float(own_summed)
    count = max((len(scores) - 1) * (scores.shape[1] - 1), 1)
    return int(bits), squares / count, summed / count
