"""Colourisation by optimisation (Levin et al. 2004): an unknown pixel is the weighted mean of its neighbours."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

SPREAD = 1.2  # of the neighbourhood's variance, in the Gaussian weights
LEAST_VARIANCE = 4.0  # squared levels
ANCHOR = 1e-3  # the first estimate's pull, which decides a region with no hint within some 30 pixels

_AROUND = np.array([(y, x) for y in (-1, 0, 1) for x in (-1, 0, 1) if y or x])


def propagate_hints(lightness: np.ndarray, chroma: np.ndarray, known: np.ndarray) -> np.ndarray:
    """`chroma` (HxWx2) with every pixel that is not `known` solved for."""
    y, x = np.nonzero(~known)
    if not len(y):
        return chroma
    rows, columns = y[:, None] + _AROUND[:, 0], x[:, None] + _AROUND[:, 1]
    inside = (rows >= 0) & (rows < known.shape[0]) & (columns >= 0) & (columns < known.shape[1])
    rows, columns = np.where(inside, rows, y[:, None]), np.where(inside, columns, x[:, None])
    steps = lightness[rows, columns].astype(float) - lightness[y, x, None]
    squared = np.where(inside, steps**2, 1e12)
    # The nearest level always keeps a weight of at least 0.01.
    variance = np.maximum(SPREAD * steps.var(axis=1) + LEAST_VARIANCE, squared.min(axis=1) / np.log(100))
    weights = np.exp(-squared / variance[:, None]) * inside
    weights /= weights.sum(axis=1, keepdims=True) + 1e-12

    number = np.cumsum(~known).reshape(known.shape) - 1
    free = ~known[rows, columns]
    links = sparse.csc_matrix((weights[free], (np.nonzero(free)[0], number[rows, columns][free])), shape=(len(y),) * 2)
    pull = np.einsum("nk,nkc->nc", weights * ~free, chroma[rows, columns]) + ANCHOR * chroma[y, x]
    system = sparse.identity(len(y), format="csc") * (1 + ANCHOR) - links
    solved = chroma.copy()
    solved[y, x] = splu(system, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).solve(
        pull
    )
    return solved
