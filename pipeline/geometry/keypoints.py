"""A first alignment from SIFT features, for cameras that are turned, shifted or zoomed against each other."""

import cv2
import numpy as np

from pipeline.geometry.alignment import BEND_TERMS, Alignment, bend_terms
from pipeline.kernels.samples import SAMPLES

_LEAST_MATCHES = 12
_PLACES, _MOST_IN_PLACE = 16, 4  # along the long side; matches
_WORTH_A_TERM = 0.02  # of the points that agree, and one more: what a further term must add
_THUMBNAIL = 128  # pixels
_ZOOMS = np.geomspace(1 / 2.2, 2.2, 41)
_LEAST_CORRELATION = 0.3


def match_features(mono: np.ndarray, color: np.ndarray, long_side: int = 640) -> tuple[np.ndarray, np.ndarray, float]:
    """Matched points (Nx2, x and y) in each frame, and their precision in mono pixels."""
    side = min(long_side, max(mono.shape), 2 * max(color.shape[:2]))
    sift = cv2.SIFT_create(1500, contrastThreshold=0.015, enable_precise_upscale=True)
    points, descriptors = [], []
    for image in (mono, color):
        size = np.maximum(np.rint(np.array(image.shape[1::-1]) * side / max(image.shape[:2])), 1).astype(int)
        shrinks = size[0] < image.shape[1]
        small = cv2.resize(image, size.tolist(), interpolation=cv2.INTER_AREA if shrinks else cv2.INTER_CUBIC)
        grey = small if small.ndim == 2 else small.mean(axis=2)
        grey = np.clip((grey - grey.mean()) * 55 / (grey.std() + 0.25) + 128, 0, 255).astype(np.uint8)
        keys, described = sift.detectAndCompute(grey, None) if min(size) >= 16 else ((), None)
        if len(keys) < _LEAST_MATCHES:
            return np.empty((0, 2)), np.empty((0, 2)), 1.0
        points.append((cv2.KeyPoint_convert(keys) + 0.5) * image.shape[1::-1] / size - 0.5)
        descriptors.append(described)
    pairs = cv2.BFMatcher().knnMatch(*descriptors, k=2)
    good = np.array([(a.queryIdx, a.trainIdx) for a, b in pairs if a.distance < 0.75 * b.distance], int).reshape(-1, 2)
    # Whatever is printed into both pictures matches in many points, but in few places.
    places = (points[0][good[:, 0]] * _PLACES / max(mono.shape)).astype(int) @ (1, _PLACES)
    good = good[np.tril(places[:, None] == places).sum(axis=1) <= _MOST_IN_PLACE]
    return points[0][good[:, 0]], points[1][good[:, 1]], max(mono.shape) / side


def fit_rows(
    mono: np.ndarray, color: np.ndarray, precision: float, plain: Alignment, *, bends: bool
) -> tuple[Alignment, np.ndarray] | None:
    """The alignment that puts matched points on the same rows, and how well each agrees; None where too few do.

    It has a roll, a zoom and a shift, and with `bends` a difference in distortion. Only the rows tell: along them, a
    zoom or a shear cannot be told from a slanted scene. Agreement is with the freest model, so that two fits compare.
    """
    if len(mono) < _LEAST_MATCHES:
        return None
    centre = (np.array(plain.size[::-1]) - 1) / 2
    ones = np.ones((len(mono), 1))
    seen = np.hstack([(np.hstack([color, ones]) @ np.linalg.inv(plain.base).T)[:, :2] - centre, ones])
    (columns, rows), terms = (mono - centre).T, bend_terms(mono[:, 0], mono[:, 1], plain.size)
    model, agreement = _consensus(seen, rows, precision)
    bend, barrel, support = np.zeros(BEND_TERMS), 0.0, agreement.sum()
    if bends:
        radial = -(terms[:, 7] + terms[:, 9])[:, None]
        for extra in (radial, np.hstack([radial, -terms[:, 3:6]])):  # then a keystone and an off-centre lens too
            bent, agreement = _consensus(np.hstack([seen, extra]), rows, precision, model)
            if agreement.sum() > support + (_WORTH_A_TERM * support + 1) * (len(bent) - len(model)):
                model, support, barrel = bent, agreement.sum(), float(bent[3])
                bend[[7, 9]], bend[3 : len(bent) - 1] = barrel, bent[4:]
    sine, cosine, down = model[:3]
    if support < _LEAST_MATCHES * 0.75 or not 0.3 < np.hypot(sine, cosine) < 3:
        return None
    offset = np.median((columns + barrel * (terms[:, 6] + terms[:, 8]) - seen @ (cosine, -sine, 0))[agreement > 0])
    right = offset if abs(offset) > 0.15 * plain.size[1] else 0  # a small offset is disparity
    to_centre = np.array([[1, 0, -centre[0]], [0, 1, -centre[1]], [0, 0, 1]])
    rigid = np.linalg.inv(to_centre) @ np.array([[cosine, -sine, right], [sine, cosine, down], [0, 0, 1]]) @ to_centre
    return Alignment(plain.size, plain.base @ np.linalg.inv(rigid), bend, barrel), agreement


def _agreement(errors: np.ndarray, precision: float) -> np.ndarray:
    return np.maximum(1 - np.abs(errors) / (2 * precision), 0)


def _consensus(
    terms: np.ndarray, rows: np.ndarray, precision: float, start: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """RANSAC for rows = terms . model, and how closely each point fits it."""
    count = terms.shape[1]
    picks = np.random.default_rng(0).integers(len(rows), size=(SAMPLES, count))
    models = (np.linalg.pinv(terms[picks]) @ rows[picks][..., None])[..., 0]
    if start is not None:
        models[0] = np.pad(start, (0, count - len(start)))
    model = models[_agreement(np.einsum("mt,pt->mp", models, terms) - rows, precision).sum(axis=1).argmax()]
    for reach in np.geomspace(3, 1, 8) * precision:
        weights = 1 / (1 + np.square((terms @ model - rows) / reach))
        model = np.linalg.lstsq(terms * weights[:, None], rows * weights, rcond=None)[0]
    return model, _agreement(terms @ model - rows, precision)


def correlate_views(mono: np.ndarray, color: np.ndarray, plain: Alignment) -> Alignment | None:
    """The zoom and shift at which thumbnails of the frames look most alike. It works in the dark."""
    width = _THUMBNAIL * mono.shape[1] // max(mono.shape)
    fixed, best, found = _contrast(mono, width), _LEAST_CORRELATION, None
    for zoom in _ZOOMS if min(*fixed.shape, *color.shape) >= 16 else ():
        other = _contrast(color, round(width / zoom))
        # The middle of the narrower view is sought in the wider one.
        narrow, wide = (other, fixed) if zoom >= 1 else (fixed, other)
        top, left = ((own - int(0.7 * min(own, room))) // 2 for own, room in zip(narrow.shape, wide.shape, strict=True))
        scores = cv2.matchTemplate(wide, narrow[top : -top or None, left : -left or None], cv2.TM_CCOEFF_NORMED)
        _, score, _, (x, y) = cv2.minMaxLoc(scores)
        if score > best:
            best, found = score, (other.shape, np.array([left - x, top - y]) * (1 if zoom >= 1 else -1))
    if found is None:
        return None
    color_size = 2 * (plain.base @ (*((np.array(plain.size[::-1]) - 1) / 2), 1))[:2] + 1
    into, out_of = np.array(fixed.shape[::-1]) / plain.size[::-1], color_size / found[0][::-1]
    (across, down), (right, lower) = into * out_of, (0.5 * into + found[1]) * out_of - 0.5
    return Alignment(plain.size, np.array([[across, 0, right], [0, down, lower], [0, 0, 1]]))


def _contrast(plane: np.ndarray, width: int) -> np.ndarray:
    size = max(width, 4), max(round(width * len(plane) / plane.shape[1]), 4)
    small = cv2.resize(plane, size, interpolation=cv2.INTER_AREA)
    detail = cv2.GaussianBlur(small, (0, 0), 0.8) - cv2.GaussianBlur(small, (0, 0), 4)
    return detail / (np.abs(detail) + np.abs(detail).mean() + np.float32(0.1))
