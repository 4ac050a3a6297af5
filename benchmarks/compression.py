"""The ratio, the cost and the error of each way to compress a recording of dark 12-bit pairs."""

import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from itertools import cycle, islice
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import table
from benchmarks.nights import ADVANTAGE, Night
from capture.frames import FramePair
from capture.pixels import compile_unpacking, unpack
from capture.recording.reader import open_recording
from capture.recording.writer import RecordingWriter

_WHITE, _TIMED, _AVERAGED = 12, 90, 256


def dark_pairs(size: tuple[int, int], gain: float, count: int, white: float = _WHITE) -> Iterator[FramePair]:
    """The second camera gets a colour pixel's light."""
    cameras = (
        Night(own, size=size, seed=seed, gain=gain).frames(count) for seed, own in enumerate((white, white / ADVANTAGE))
    )
    return (FramePair(mono, color, index) for index, (mono, color) in enumerate(zip(*cameras, strict=True)))


def written(path: Path, pairs: Iterable[FramePair], compress: Any) -> Path:
    path.unlink(missing_ok=True)
    with closing(RecordingWriter(path, {}, {}, compress=compress)) as writer:
        for index, pair in enumerate(pairs):
            writer.write(replace(pair, index=index))
    return path


def mean_error(path: Path, pairs: list[FramePair]) -> tuple[float, float]:
    """Of the mean of the mono frames in a recording of `pairs`: the dB of noise that it adds, and its shift."""
    kept = [unpack(item.mono) for item in open_recording(path).items() if isinstance(item, FramePair)]
    exact = np.stack([pair.mono.data for pair in pairs]).astype(float)
    error = np.mean(kept, axis=0) - exact.mean(axis=0)
    return 10 * np.log10(1 + error.var() / (exact.var(axis=0, ddof=1).mean() / len(pairs))), error.mean()


def rows(path: Path, gain: float) -> Iterator[list[object]]:
    large, small = list(dark_pairs((1440, 1080), gain, 6)), list(dark_pairs((320, 240), gain, _AVERAGED))
    capped = list(dark_pairs((320, 240), gain, 32, white=0))
    for compress in ("none", "lossless", "noise"):
        begun_s = time.process_time()
        size = written(path, islice(cycle(large), _TIMED), compress).stat().st_size
        spent_ms = 1000 * (time.process_time() - begun_s) / _TIMED
        lost, shift = (mean_error(written(path, own, compress), own)[at] for at, own in enumerate((small, capped)))
        yield [gain, compress, 2 * large[0].mono.data.nbytes * _TIMED / size, round(spent_ms), f"{lost:.3f}", shift]


def main() -> None:
    compile_unpacking()
    head = ["Counts an electron", "compress", "Ratio", "ms a pair", f"dB lost in {_AVERAGED} frames", "Black's shift"]
    with tempfile.TemporaryDirectory() as folder:
        table(head, (row for gain in (6, 16) for row in rows(Path(folder, "a.mcap"), gain)))
