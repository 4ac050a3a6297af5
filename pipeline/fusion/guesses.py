"""Makes the colours that holes borrowed agree along each surface, and fades them far from what was seen."""

import cv2
import numpy as np

from pipeline.fusion.propagate import SUPPORT, propagate
from pipeline.kernels.access import load, store
from pipeline.kernels.compiler import Plane, Stack, Work, f32
from pipeline.kernels.lanes import RUN, clamp, lesser
from pipeline.kernels.planes import TILE, Buffers
from pipeline.kernels.pool import shared_kernel
from pipeline.kernels.sharing import share
from pipeline.presets import Effort

BORROWED_TRUST = 0.7  # the say of a borrowed colour
EVEN_SHARE = 0.8
SOFTNESS = 3.0  # in a wide hole, edges count this many times less, and colour spreads this many times further
FADING = (0.08, 0.25)  # of the frame's long side: the distances at which the gap, and chroma, have half faded
_FULL_REACH_SIDE = 600  # pixels; in a smaller plane, surfaces are smaller too


def even_out(mono: np.ndarray, colors: np.ndarray, trust: np.ndarray, buffers: Buffers) -> None:
    """For every hole, since each of its patches chose its donors alone."""
    reach, (height, width) = min(mono.size**0.5 / _FULL_REACH_SIDE, 1), mono.shape
    field = propagate(mono, colors, np.maximum(trust, f32(BORROWED_TRUST)), buffers, reach)
    evened = (1 - trust) * f32(EVEN_SHARE * reach)
    for plane, sums in zip(colors, field, strict=False):
        plane += (cv2.resize(sums / field[SUPPORT], None, fx=2, fy=2)[:height, :width] - plane) * evened


def fade_guesses(
    mono: np.ndarray, colors: np.ndarray, trust: np.ndarray, size: tuple[int, int], effort: Effort, buffers: Buffers
) -> None:
    """For wide holes, such as the margin beyond the colour camera's view. `size` is that of the picture."""
    tiles = cv2.resize(trust, None, fx=1 / TILE, fy=1 / TILE, interpolation=cv2.INTER_NEAREST)
    is_unseen = cv2.compare(cv2.blur(tiles, (3, 3)), 0.3, cv2.CMP_LT)
    depth = cv2.distanceTransform(is_unseen, cv2.DIST_L2, 3).clip(max=max(size)) * f32(TILE)
    if (deepest := float(depth[: -(-size[0] // TILE), : -(-size[1] // TILE)].max())) <= effort.deep_px[0]:
        return
    depth, reaches = cv2.resize(cv2.blur(depth, (3, 3)), mono.shape[::-1]), [share * max(size) for share in FADING]
    say = f32(reaches[0]) / (depth + f32(reaches[0]))
    softness = min(max(2 * deepest / reaches[0], 1), SOFTNESS)
    field = propagate(mono * f32(1 / softness), colors, say, buffers, softness)
    smooth = np.stack([cv2.resize(sums / field[SUPPORT], None, fx=2, fy=2) for sums in field[:SUPPORT]])
    _fade(len(mono), smooth, depth, effort.deep_px, tuple(reaches), colors)


@shared_kernel
def _fade(
    work: Work, smooth: Stack, depth: Plane, deep: tuple[float, float], reaches: tuple[float, float], colors: Stack
) -> None:
    for y in share(work):
        for x in range(0, depth.shape[1], RUN):
            distance = load(depth, y, x)
            evened = clamp((distance - deep[0]) * (f32(1) / (deep[1] - deep[0])), 0, 1)
            for plane in range(3):
                own, far = load(colors, plane, y, x), distance * (f32(1) / reaches[lesser(plane, 1)])
                own += (load(smooth, plane, y, x) - own) * evened
                store(own / (far * far * far + 1), colors, plane, y, x)
