"""Visits that are found and false events in simulated nights, and what watching costs."""

import time
from itertools import cycle, islice

import numpy as np

from benchmarks.common import table
from benchmarks.nights import FPS, TROUBLES, Night
from capture.frames import Frame, FramePair
from duolux.field.detector import Detector, compile_detection
from duolux.field.episodes import Episodes

MINUTES, _VISIT_EVERY = 10, 120
_PLAIN = 12  # deviations in one frame
_SETTLED = 20 * FPS  # frames
_LAG = 2 * FPS  # frames after a visit, in which a sighting still belongs to it


def watched(night: Night, frames: int) -> tuple[list[bool], list[int]]:
    """Whether each visit was found, and the first frame of each false event."""
    detector, episodes, seen, false = Detector(), Episodes(5, 60), [], []
    for index, frame in enumerate(night.frames(frames)):
        sighting, visit = detector.see(frame), night.visits[-1] if night.visits else None
        if sighting and visit and index < visit.first + visit.frames + _LAG:
            seen.append(visit)
            sighting = None
        timed = Frame(frame.data, "", 0, 0, time_ns=index * 10**9 // FPS)
        was_calm = episodes.current is None
        episodes.add(FramePair(timed, timed, index), sighting)
        false += [index] * bool(was_calm and sighting)
    return [visit in seen for visit in night.visits], false


def night_row(white: float, at_once: bool) -> list[object]:
    parts = [tuple(TROUBLES)] if at_once else [(name,) for name in TROUBLES]
    nights = [Night(white, own, seed=seed, visit_every=_VISIT_EVERY) for seed, own in enumerate(parts)]
    results = [watched(night, MINUTES * 60 * FPS // len(nights)) for night in nights]
    visits, found = [visit for night in nights for visit in night.visits], [own for each, _ in results for own in each]
    plain = [own for own, visit in zip(found, visits, strict=True) if visit.deviations >= _PLAIN]
    false = [index for _, each in results for index in each]
    shares = f"{sum(found)} of {len(found)}", f"{sum(plain)} of {len(plain)}"
    return [white, "At once" if at_once else "In turn", *shares, len(false), sum(own > _SETTLED for own in false)]


def cost_row(name: str) -> list[object]:
    frames = list(Night(12, size=(1440, 1080)).frames(48))
    if name == "Mono12p":
        halves = [own.data.reshape(-1, 2).astype(np.uint32) @ np.array([1, 4096], np.uint32) for own in frames]
        frames = [Frame(own.view(np.uint8).reshape(-1, 4)[:, :3].ravel(), name, 1440, 1080) for own in halves]
    detector, begun_s = Detector(), 0.0
    for index, frame in enumerate(islice(cycle(frames + frames[::-1]), 364)):
        begun_s = time.process_time() if index == 64 else begun_s
        detector.see(frame)
    spent_s = (time.process_time() - begun_s) / 300
    return [name, 1000 * spent_s, f"{30 * spent_s:.1%}"]


def main() -> None:
    compile_detection()
    table(["1440x1080", "ms a pair", "Of one core at 30 fps"], map(cost_row, ("Mono12", "Mono12p")))
    head = ["Electrons", "Troubles", "Visits found", "Of the plain ones", "False events", "After the first 20 s"]
    table(head, (night_row(white, at_once) for at_once in (False, True) for white in (2, 8, 50)))
