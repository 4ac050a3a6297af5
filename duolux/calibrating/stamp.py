"""Prints a frame's time and its rig's name on the picture."""

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from capture.frames import FramePair


def with_stamp(rgb: np.ndarray, top: int, pair: FramePair, name: str | None) -> np.ndarray:
    """White on a dark band at the bottom left. `top` is white. Footage with no date gets its seconds."""
    time = f"{pair.time:%Y-%m-%d %H:%M:%S %z}" if pair.time else f"{pair.time_ns / 1e9:.2f} s"
    text, font = f" {time}  {name or ''}".rstrip() + " ", ImageFont.load_default(max(min(rgb.shape[:2]) // 28, 9))
    _, _, width, height = map(int, font.getbbox(f"{text}\ng".splitlines()[0], anchor="la"))
    ink = Image.new("L", (min(width, rgb.shape[1]), min(height + height // 3, len(rgb))))
    ImageDraw.Draw(ink).text((0, 0), text, 255, font)
    cover, rgb = np.asarray(ink)[..., None] / 255, rgb.copy()
    band = rgb[-ink.height :, : ink.width]
    band[:] = band * 0.3 * (1 - cover) + top * cover
    return rgb
