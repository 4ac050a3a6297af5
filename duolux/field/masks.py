"""The `ignore` mask: a picture of the mono camera's view, white where change does not count."""

import base64
import io
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps

from duolux.errors import UsageError

_SHAPE_SLACK = 1.03


def load_mask(path: Path) -> np.ndarray:
    """What is transparent counts as black, so a layer painted over a snapshot works too."""
    try:
        with Image.open(path) as image:
            if image.mode.startswith(("I", "F")):
                mask = (values := np.asarray(image)) > values.max() / 2
            else:
                grey, alpha = np.asarray(ImageOps.exif_transpose(image).convert("RGBA").convert("LA")).transpose(
                    2, 0, 1
                )
                mask = np.minimum(grey, alpha) > 127
    except (OSError, ValueError, Image.DecompressionBombError) as error:
        cause = getattr(error, "strerror", None) or "it is not a picture"
        raise UsageError(f"Cannot read the mask {path}: {cause}. Give a PNG that is white where to ignore.") from None
    if mask.all():
        raise UsageError(f"The mask {path} is white all over, so nothing would be seen. Paint black where to watch.")
    return mask


def check_shape(mask: np.ndarray | None, size: tuple[int, int]) -> None:
    """`size` is the mono frame's width and height."""
    if mask is not None and not 1 / _SHAPE_SLACK < mask.shape[1] * size[1] / (len(mask) * size[0]) < _SHAPE_SLACK:
        raise UsageError(
            f"The mask is {mask.shape[1]}x{len(mask)}, but the mono frames are {size[0]}x{size[1]}. "
            "Paint it over a whole mono frame, at any scale."
        )


def to_text(mask: np.ndarray) -> str:
    Image.fromarray(mask).save(data := io.BytesIO(), "PNG")
    return base64.b64encode(data.getvalue()).decode()


def from_text(text: str) -> np.ndarray:
    return np.asarray(Image.open(io.BytesIO(base64.b64decode(text))))
