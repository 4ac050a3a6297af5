"""Judges the times of one camera's stored frames: which are wrong, where the clock was set, and the present rate."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice, pairwise
from statistics import median_high
from typing import NamedTuple

import numpy as np

from capture.frames import LABELS, Event, Frame, Role

AHEAD = 3  # frames that are looked at before one is judged
_LONE_PERIOD_NS = 100_000_000  # for a stream of one frame
_BURST = 0.25  # of the usual interval
_LEAST_STEP_NS = 250_000_000  # a smaller change in a bag's delay is ordinary
_OTHER_CLOCK_NS, _LEAST_APART_NS = 10**9, 10**8


class Timed(NamedTuple):
    frame: Frame
    period_ns: float  # between this camera's frames, about now
    in_burst: bool = False  # far closer to a neighbour than is usual, as when buffered frames are stamped on delivery
    by_step: int = 0  # -1 just before its clock was set back, and 1 just after


def timed(frames: Iterable[Frame], role: Role, steps_ns: list[int], ahead: int = AHEAD) -> Iterator[Timed | Event]:
    """Times that rise. A frame whose time is out of line is unpaired, and a clock that was set back is bridged.

    Two cameras share `steps_ns`, so that one setting of a common clock is bridged alike in both.
    """
    source, past, shift_ns = iter(frames), deque[int](maxlen=15), 0
    waiting, last, since_step = deque(islice(source, ahead)), None, ahead
    while waiting:
        waiting.extend(islice(source, 1))
        now, *coming = (own.time_ns + shift_ns for own in waiting)
        frame = waiting.popleft()
        onward = [b - a for a, b in pairwise([now, *coming])]
        usual = median_high([step for step in chain(list(past)[-4:], onward) if step > 0] or [_LONE_PERIOD_NS])
        if last is not None and now < last - usual / 2 and coming and all(0 < step < 2.5 * usual for step in onward):
            if not any(abs(last - now - gap) < 3 * usual < gap for gap in past):  # else it had been set forward
                step_ns = next((own for own in steps_ns if abs(last - now - own) < 10 * usual), last + usual - now)
                steps_ns[:], shift_ns, now = [step_ns], shift_ns + step_ns, now + step_ns
                coming = [time + step_ns for time in coming]
                yield Event("warning", f"The {LABELS[role]} times jump back by {step_ns / 1e9:.3g} s. That is bridged.")
            last, since_step = None, 0
        if _is_out_of_line(now, last, coming, usual):
            yield Event("unpaired", role=role, time_ns=now)
            continue
        beside = [step for step in ([now - last] if last is not None else []) + onward[:1] if step > 0]
        least = _BURST * max(usual, median_high(past or [0]))
        near = sorted(step for step in chain(list(past)[-3:], beside, onward[1:]) if step >= least) or [usual]
        in_burst = min(beside, default=least) < least
        if last is not None:
            past.append(now - last)
        by_step = 1 if since_step < ahead else -1 if coming and coming[-1] < now else 0
        last, since_step = now, since_step + 1
        yield Timed(replace(frame, time_ns=now), min(beside) if in_burst else near[len(near) // 4], in_burst, by_step)


def _is_out_of_line(now: int, last: int | None, coming: list[int], usual: int) -> bool:
    if last is not None and now <= last:
        return True
    passed = [time <= now for time in coming if last is None or time > last]
    if last is None:
        return sum(passed) > len(passed) / 2
    return any(passed) and now - last > 1.5 * usual


def advances(times: np.ndarray) -> bool:
    """Whether these can be the times of frames. A driver that never fills them in leaves them all alike."""
    return len(times) < 2 or bool(np.mean(np.diff(times) > 0) >= 0.5)


def checked_by_arrival(stamps: list[np.ndarray], arrivals: list[np.ndarray]) -> tuple[list[np.ndarray], str]:
    """Both cameras' times on one clock, from those that they state and those of their arrival; and what was amiss."""
    if not all(advances(own) and own.any() for own in stamps):
        return arrivals, "The stamps in the headers do not advance, so frames pair by when they were recorded."
    times, amiss = [_bridged(*own) for own in zip(stamps, arrivals, strict=True)], ""
    for side, other in ((0, 1), (1, 0)):
        if len(shifts := np.unique(times[side] - stamps[side])) > 1:
            excess = np.median(arrivals[side] - times[side]) - np.median(arrivals[other] - stamps[other])
            times[side] = times[side] - shifts[np.abs(excess + shifts).argmin()]
            amiss = "The stamps in the headers jump. That is bridged by when the frames were recorded."
    lags = [np.sort(late - own)[len(own) // 10] for late, own in zip(arrivals, times, strict=True)]
    if abs(lags[0] - lags[1]) > _OTHER_CLOCK_NS and not _overlap(*times) > 0.9:
        times = [own + lag for own, lag in zip(times, lags, strict=True)]
        amiss = "The two topics are stamped by different clocks. They are lined up by when they were recorded."
    elif not amiss and (apart := contradiction(lags[0] - lags[1], max(_period_ns(own) for own in times))):
        amiss = (
            f"The stamps and the times of recording disagree by {apart}. If one driver stamps wrongly, pairs are false."
        )
    return times, amiss


def contradiction(apart_ns: float, period_ns: float) -> str:
    """By how much two cameras' lags of arrival behind stamps differ, if that is more than delivery usually explains."""
    return f"{abs(apart_ns) / 1e9:.2f} s" if abs(apart_ns) > max(_LEAST_APART_NS, 2 * period_ns) else ""


def _period_ns(times: np.ndarray) -> float:
    return float(np.median(np.abs(np.diff(times)))) if len(times) > 1 else _LONE_PERIOD_NS


def _bridged(stamps: np.ndarray, arrivals: np.ndarray) -> np.ndarray:
    """Without the lasting steps that the arrivals do not share."""
    steps, lags, times = np.diff(stamps), arrivals - stamps, stamps.copy()
    period = max(int(np.median(steps)), 1) if steps.size else 1
    least = max(_LEAST_STEP_NS, 3 * period)
    for index in np.flatnonzero((np.abs(np.diff(lags)) > least) & (np.abs(steps - period) > least)):
        before, after = lags[max(index - 4, 0) : index + 1][::-1], lags[index + 1 : index + 6]
        if all(np.mean(np.abs(own - own[0]) < least) > 0.5 for own in (before, after)):
            times[index + 1 :] += (
                max(round((arrivals[index + 1] - arrivals[index]) / period), 1) * period - steps[index]
            )
    return times


def _overlap(first: np.ndarray, second: np.ndarray) -> float:
    """The share of the shorter span that lies within the other, give or take a frame."""
    slack = max(_period_ns(first), _period_ns(second))
    shared = min(first.max(), second.max()) - max(first.min(), second.min())
    return max(float(shared) + slack, 0) / (float(min(np.ptp(first), np.ptp(second))) + slack or 1)


def on_one_clock(times: list[np.ndarray]) -> tuple[list[np.ndarray], str]:
    """The same, with nothing else to go by. Only what would leave frames with no partner at all is changed."""
    mono, color = times
    if not _overlap(mono, color):
        if min(len(mono), len(color)) < 0.8 * max(len(mono), len(color)):
            return times, ""
        return [mono, color - color[0] + mono[0]], (
            "The two cameras' times do not overlap, so they are counted from each one's first frame. "
            "Check that those two belong together."
        )
    for side, (own, other) in enumerate((times, times[::-1])):
        if len(own) > 3 and own[(leap := int(np.diff(own).argmax())) + 1 :].min() > other.max():
            period = int(np.median(np.diff(own)))
            step = own[leap + 1] - own[leap] - period
            if step > 3 * period and leap + 2 < len(own) and abs(own[-1] - step - other[-1]) < period / 2:
                mended = own - step * (np.arange(len(own)) > leap)
                return [mended, other][
                    :: 1 - 2 * side
                ], f"One camera's times jump by {step / 1e9:.3g} s. That is bridged."
    return times, ""
