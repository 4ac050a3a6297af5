"""R, G and B for each cell of a Bayer mosaic, or block of cells, by linear filters, so that noise brings no bias."""

import cv2
import numpy as np

from pipeline.kernels.access import load, load_2, near_2, store
from pipeline.kernels.compiler import Plane, Stack, Words, Work, f32
from pipeline.kernels.lanes import RUN, deal_2, lesser
from pipeline.kernels.pool import shared_kernel
from pipeline.kernels.sharing import share
from pipeline.sensor.counts import Reading, read_row


def bin_sites(words: np.ndarray, reading: Reading, binnings: int, sites: np.ndarray) -> None:
    _bin(sites.shape[1], words, reading, binnings, sites, scratch=(3, sites.shape[2] << binnings + 1))


def centre_sites(sites: np.ndarray, order: str, halvings: int, rgb: np.ndarray) -> None:
    """Fills `rgb` with each colour at the centre of its cell. With no binning, that is the filter (1, 3, 3, 1)."""
    side = 0.5 / 2**halvings  # how far the centre of a cell lies from each colour's own, in cells
    taps, rgb[1] = np.array([[0, 1 - side, side], [side, 1 - side, 0]], f32), 0
    for site, letter in enumerate(order):
        known = sites[site], -1, taps[site % 2] / (1 + (letter == "G")), taps[site // 2]
        if letter == "G":
            rgb[1] += cv2.sepFilter2D(*known, borderType=cv2.BORDER_REPLICATE)
        else:
            cv2.sepFilter2D(*known, rgb["RGB".index(letter)], borderType=cv2.BORDER_REPLICATE)


@shared_kernel
def _bin(work: Work, lines: Plane, counts: Words, reading: Reading, binnings: int, sites: Stack) -> None:
    """A plane for each of the four sites of a cell, averaged over 2**binnings cells each way."""
    factor, height = 1 << binnings, len(counts)
    for y in share(work):
        for parity in range(2):
            width = lines.shape[1] // 2
            for cell in range(y * factor, (y + 1) * factor):
                row = 2 * lesser(cell, (height - 1 - parity) // 2) + parity
                read_row(counts, row, 2, reading, lines, 0)
                for x in range(0, width, RUN):
                    even, odd = deal_2(load_2(lines, 0, 2 * x))
                    if cell > y * factor:
                        even, odd = even + load(lines, 1, x), odd + load(lines, 2, x)
                    store(even, lines, 1, x)
                    store(odd, lines, 2, x)
            for site in range(2):
                for step in range(binnings):
                    for x in range(0, width >> step + 1, RUN):
                        even, odd = deal_2(near_2(lines, 1 + site, 2 * x))
                        store((even + odd) * 0.25, lines, 1 + site, x)
                for x in range(0, sites.shape[2], RUN):
                    store(load(lines, 1 + site, x), sites, 2 * parity + site, y, x)
