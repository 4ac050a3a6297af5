"""What the second camera has to beat: one frame of the colour camera, in the mono camera's place, well denoised.

It is told the sensor's noise, and uses nothing of duolux, so it stays the same when duolux changes.
"""

import cv2
import numpy as np
from scipy import fft

from benchmarks.cameras import Sensors, Shot
from benchmarks.cases import to_srgb

_SIDE = 8  # of a block, in cells of the mosaic


def _shrunk(mosaic: np.ndarray, pilot: np.ndarray | None) -> np.ndarray:
    """Of noise of 1. Each block's four sites are transformed together, at sixteen offsets."""
    size, sums = np.array(mosaic.shape), np.zeros_like(mosaic)
    rows, columns = size // (2 * _SIDE) + 2
    for top, left in np.random.default_rng(0).integers(2 * _SIDE, size=(16, 2)):
        room = (top, 2 * _SIDE * rows - size[0] - top), (left, 2 * _SIDE * columns - size[1] - left)
        own, known = (
            fft.dctn(
                np.pad(plane, room, "reflect").reshape(rows, _SIDE, 2, columns, _SIDE, 2),
                axes=(1, 2, 4, 5),
                norm="ortho",
            )
            for plane in (mosaic, mosaic if pilot is None else pilot)
        )
        kept = own * (known**2 > 2.7**2 if pilot is None else known**2 / (known**2 + 1))
        kept[:, 0, :, :, 0] = own[:, 0, :, :, 0]
        whole = fft.idctn(kept, axes=(1, 2, 4, 5), norm="ortho").reshape(2 * _SIDE * rows, -1)
        sums += whole[top : top + size[0], left : left + size[1]]
    return sums / 16


def _demosaiced(mosaic: np.ndarray) -> np.ndarray:
    """Of RGGB, by the linear filters of Malvar, He and Cutler (2004): bilinear, plus the own colour's curvature."""
    (y, x), planes = np.ogrid[: len(mosaic), : mosaic.shape[1]], []
    cross = np.zeros((5, 5), np.float32)
    cross[2, ::2] = cross[::2, 2] = -0.25
    cross[2, 2] = 1
    channel, curvature, tent = y % 2 + x % 2, cv2.filter2D(mosaic, -1, cross), np.array([1, 2, 1], np.float32)
    for index, shares in enumerate(((0, 0.625, 0.75), (0.5, 0, 0.5), (0.75, 0.625, 0))):
        sums, weights = (cv2.sepFilter2D(own * (channel == index), -1, tent, tent) for own in (mosaic, mosaic * 0 + 1))
        planes.append(np.where(channel == index, mosaic, sums / weights + curvature * np.take(shares, channel)))
    return np.dstack(planes).astype(np.float32)


def alone(sensors: Sensors, white: float, shot: Shot) -> np.ndarray:
    """It films the shot's truth, where white gives a green pixel `white` electrons."""
    counts = sensors.mosaic(sensors.camera_rgb(shot.truth), white, np.random.default_rng(0))
    electrons = ((counts * (sensors.top / 65535) - sensors.black) / sensors.gain(white)).astype(np.float32)
    around = cv2.dilate(electrons, np.pad(np.zeros((1, 1), np.uint8), 2, constant_values=1))
    electrons = np.where(electrons > around + 8 * np.sqrt(np.abs(around) + 9), around, electrons)  # hot pixels
    stable = 2 * np.sqrt((electrons + (floor := sensors.read_noise**2 + 3 / 8)).clip(0))  # Anscombe's transform
    light = (np.square(_shrunk(stable, _shrunk(stable, None))) / 4 - floor + 1 / 4) / white
    y, x = np.ogrid[: len(light), : light.shape[1]]
    balanced = light * np.take(sensors.balance, y % 2 + x % 2).astype(np.float32)
    return to_srgb(cv2.transform(_demosaiced(balanced), np.array(sensors.matrix)))
