"""Each camera's motion since its mean was made. The colour camera's is the mono camera's, as far as that fits."""

from functools import lru_cache

import cv2
import numpy as np

from pipeline.kernels.compiler import f32
from pipeline.kernels.lanes import PATCH
from pipeline.kernels.planes import TILE, Buffers
from pipeline.sensor.light import Light
from pipeline.sensor.readout import Exposed, Overlap
from pipeline.temporal.local_motion import best_vectors, block_flow
from pipeline.temporal.motion import STILL, UNSEEN_PX, Motion, block_vectors, global_motion, monomials
from pipeline.temporal.thumbnails import Thumbnails, thumbnails
from pipeline.tuning import Tuning


def track_mono(frame: Exposed, mean: Light, is_changing: bool, tuning: Tuning, buffers: Buffers) -> Motion:
    """Whatever starts to move by itself shows as a change first."""
    (now, before), size = _thumbnails(frame, mean, buffers), frame.light.size
    if not now.planes:
        return Motion(size)
    common = global_motion(now, before, mean.usual_frames, STILL, size)
    if not is_changing:
        return Motion(size, common)
    planes = now.planes[0], before.planes[0]
    vectors = block_vectors(common, planes[0].shape, now.halvings, size)
    local = best_vectors(*planes, _block_variance(mean, now), [vectors, block_flow(*planes)], tuning) - vectors
    # One or two blocks by themselves are chance.
    return Motion(size, common, local if np.count_nonzero(local) > 4 else None, now.halvings)


def track_color(
    frame: Exposed, mean: Light, mono: Motion, overlap: Overlap, tuning: Tuning, buffers: Buffers
) -> Motion:
    """Its own pictures correct the whole, as when they are taken later, and choose the depth of what moves."""
    (transfer, to_color), size = _transfer(overlap), overlap.color_size
    told, (now, before) = transfer @ mono.common @ to_color, _thumbnails(frame, mean, buffers)
    if not now.planes:
        return Motion(size, told)
    common = global_motion(now, before, mean.usual_frames, told, size)
    common = told if np.abs(common - told).sum() < UNSEEN_PX * 2**frame.light.halvings else common
    if mono.local is None:
        return Motion(size, common)
    variance, vectors = _block_variance(mean, now), block_vectors(common, now.planes[0].shape, now.halvings, size)
    local, candidates = cv2.transform(mono.local, to_color.T * 2.0 ** (mono.halvings - now.halvings)), []
    affine, own, other = np.reshape(overlap.to_mono, (2, 3)), PATCH << now.halvings, PATCH << mono.halvings
    for depth in (0, 1, -1):
        corner = affine @ (own / 2, own / 2, 1) + depth * np.array(overlap.parallax)
        blocks = np.c_[affine[::-1, 1::-1] * own, corner[::-1] - other / 2] / other
        how = {"flags": cv2.INTER_NEAREST | cv2.WARP_INVERSE_MAP, "borderMode": cv2.BORDER_REPLICATE}
        candidates.append(vectors + cv2.warpAffine(local, blocks, variance.shape[::-1], **how))
    chosen = best_vectors(now.planes[0], before.planes[0], variance, [*candidates, vectors], tuning)
    return Motion(size, common, chosen - vectors, now.halvings)


def _thumbnails(frame: Exposed, mean: Light, buffers: Buffers) -> list[Thumbnails]:
    black, noise = float(frame.sensor.black[0]), float(frame.sensor.variances[0]) ** 0.5 / 8
    return [thumbnails(own, black, noise, buffers) for own in (frame.light, mean)]


def _block_variance(mean: Light, like: Thumbnails) -> np.ndarray:
    """Of the mean over a frame's, for each block of a thumbnail."""
    (rows, columns), tiles = (side // PATCH for side in like.planes[0].shape), like.halvings - mean.halvings
    tiles = (PATCH << tiles) // TILE
    return 1 / mean.frames[tiles // 2 :: tiles, tiles // 2 :: tiles][:rows, :columns]


@lru_cache(8)
def _transfer(overlap: Overlap) -> tuple[np.ndarray, np.ndarray]:
    """A mono frame's global motion, between these two matrices, is the colour frame's."""
    affine = np.reshape(overlap.to_mono, (2, 3))
    y, x = np.indices((3, 3)).reshape(2, -1) / 2 * np.array(overlap.color_size)[:, None]
    down, right = affine @ (y, x, np.ones(9))
    transfer = np.linalg.pinv(monomials(y, x, overlap.color_size)) @ monomials(down, right, overlap.mono_size)
    return transfer.astype(f32), np.linalg.pinv(affine[:, :2]).T.astype(f32)
