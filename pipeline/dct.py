"""The orthonormal 8x8 cosine transform of a patch. Spectra come out transposed, which no user of them minds."""

from typing import Any

import numpy as np

from pipeline.lanes import PATCH, formula, patch_of, rows_of, transposed

_K = np.arange(PATCH)
BASIS = (np.cos(np.pi * np.outer(_K, 2 * _K + 1) / (2 * PATCH)) * np.where(_K, 0.5, 8**-0.5)[:, None]).astype("f4")
FREQUENCY = np.add.outer(_K, _K)  # of each coefficient, 0..14
_C1, _C2, _C3, _C4, _C5, _C6, _C7 = (np.cos(np.pi * _K[1:] / 16) / 2).astype("f4")


@formula
def _odd_half(a: Any, b: Any, c: Any, d: Any) -> tuple:
    """The odd basis vectors form a symmetric matrix, so this serves both directions."""
    return (
        a * _C1 + b * _C3 + c * _C5 + d * _C7,
        a * _C3 - b * _C7 - c * _C1 - d * _C5,
        a * _C5 - b * _C1 + c * _C7 + d * _C3,
        a * _C7 - b * _C5 + c * _C3 - d * _C1,
    )


@formula
def _forward_columns(patch: Any) -> Any:
    x0, x1, x2, x3, x4, x5, x6, x7 = rows_of(patch)
    y1, y3, y5, y7 = _odd_half(x0 - x7, x1 - x6, x2 - x5, x3 - x4)
    a, b, c, d = x0 + x7, x1 + x6, x2 + x5, x3 + x4
    y0, y4 = ((a + d) + (b + c)) * _C4, ((a + d) - (b + c)) * _C4
    return patch_of((y0, y1, (a - d) * _C2 + (b - c) * _C6, y3, y4, y5, (a - d) * _C6 - (b - c) * _C2, y7))


@formula
def _inverse_columns(spectrum: Any) -> Any:
    y0, y1, y2, y3, y4, y5, y6, y7 = rows_of(spectrum)
    p, q, r, s = _odd_half(y1, y3, y5, y7)
    outer, inner, wide, narrow = (y0 + y4) * _C4, (y0 - y4) * _C4, y2 * _C2 + y6 * _C6, y2 * _C6 - y6 * _C2
    a, b, c, d = outer + wide, inner + narrow, inner - narrow, outer - wide
    return patch_of((a + p, b + q, c + r, d + s, d - s, c - r, b - q, a - p))


@formula
def forward(patch: Any) -> Any:
    return _forward_columns(transposed(_forward_columns(patch)))


@formula
def inverse(spectrum: Any) -> Any:
    return _inverse_columns(transposed(_inverse_columns(spectrum)))
