"""How each camera's pixels answer to exposure and gain."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from capture.frames import LABELS, ROLES, Role
from duolux.rigs.checking.filming import Camerawork, Take
from duolux.rigs.checking.rows import Row

FRAMES = 4
STEP_DB = 6.0
_BRIGHT, _CLIPPED = 0.5, 0.9  # of full scale: where the brighter part of a scene is put, and what is left out
_LINEAR = 0.75  # a greater exponent is taken for 1, and a smaller for sRGB's 0.45
_LEAST_RISE = 0.004  # of full scale, between two exposures
_BLACK_SLACK = 0.006
_GAIN_SLACK_DB = 1.5


class Series(NamedTuple):
    """Takes at a whole, a half and a quarter of an exposure, and at a quarter with more gain."""

    whole: Take
    half: Take
    quarter: Take
    amplified: Take


def film_series(work: Camerawork, longest_us: float) -> Series:
    """From as bright a picture as the exposure and then the gain can give, short of clipping."""
    states = {role: work.rig.exposure(role) for role in ROLES}
    times = dict.fromkeys(ROLES, longest_us)
    gains = {role: (state.gain_range_db or (0, 0))[0] for role, state in states.items()}
    for _ in range(4):
        whole, before = work.film(FRAMES, exposure_us=times, gain_db=gains), (dict(times), dict(gains))
        for role in ROLES if whole.pairs else ():
            low, bright = np.quantile(whole.levels(role), (0.01, 0.8))
            times[role] = whole.exposure_us[role] or longest_us
            if bright > _CLIPPED:
                times[role] /= 4
            elif bright - low < _BRIGHT / 8 and (limits := states[role].gain_range_db):
                gains[role] = max(min(gains[role] + 12, limits[1] - STEP_DB), gains[role])
        if all(times[role] > 0.9 * before[0][role] for role in ROLES) and gains == before[1]:
            break
    times = {role: whole.exposure_us[role] or longest_us for role in ROLES}
    half, quarter = (
        work.film(FRAMES, exposure_us={role: own / part for role, own in times.items()}) for part in (2, 4)
    )
    amplified = work.film(FRAMES, gain_db={role: (whole.gain_db[role] or 0) + STEP_DB for role in ROLES})
    return Series(whole, half, quarter, amplified)


class Response(NamedTuple):
    exponent: float
    black: float  # in 0..1
    stepped_db: float | None  # what a step of gain did, and what it was said to do
    asked_db: float


def measure(series: Series, role: Role) -> Response | None:
    """None where the picture is too dark, or does not follow the exposure."""
    times = [take.exposure_us[role] or 0 for take in series[:3]]
    if not all(take.pairs for take in series) or not times[0] > 1.5 * times[1] > 2.25 * times[2] > 0:
        return None
    # Rank by rank, so that a scene may move. The darkest may be clipped at zero, and the brightest at white.
    ranked = [np.sort(take.levels(role)) for take in series]
    stop = min(
        int(np.searchsorted(ranked[0], _CLIPPED)), int(np.searchsorted(ranked[3], _CLIPPED)), len(ranked[0]) * 9 // 10
    )
    if stop < len(ranked[0]) // 10:
        return None
    whole, half, quarter, amplified = (float(own[stop // 2 : stop].mean()) for own in ranked)
    if min(whole - half, half - quarter) < _LEAST_RISE:
        return None
    exponents = np.linspace(0.2, 1.6, 141)
    powers = np.power.outer(np.array(times) / times[0], exponents)
    misfit = (powers[0] - powers[1]) / (powers[1] - powers[2]) - (whole - half) / (half - quarter)
    exponent = float(exponents[np.abs(misfit).argmin()])
    used = 1.0 if exponent > _LINEAR else exponent
    black = quarter - (half - quarter) / ((times[1] / times[2]) ** used - 1)
    asked_db = (series.amplified.gain_db[role] or 0) - (series.quarter.gain_db[role] or 0)
    rise = max(amplified - black, 1e-6) / (quarter - black)
    return Response(exponent, max(black, 0), 20 * math.log10(rise) / used if asked_db > 1 else None, asked_db)


def response_rows(series: Series, *, is_black_given: bool) -> Iterator[Row]:
    found = {role: measure(series, role) for role in ROLES}
    for role, own in found.items():
        label = LABELS[role]
        if own is None:
            finding = "Not measured: the picture is too dark or clipped, or the exposure cannot be set."
            yield Row(f"Linear pixels, {label}", "note", finding, "Light the scene evenly, and check again.")
            continue
        frame, is_linear = getattr(series.whole.pairs[-1], role), own.exponent > _LINEAR
        kind = "linear" if is_linear else "encoded with a curve like sRGB's"
        finding, figures = f"They are {kind} (exponent {own.exponent:.2f}).", {"exponent": own.exponent}
        if is_linear == frame.linear:
            yield Row(f"Linear pixels, {label}", "ok", finding, figures=figures)
        else:
            finding += f" They are taken to be {'linear' if frame.linear else 'encoded'}, which spoils the colours."
            remedy = (
                f"Set `linear: {str(is_linear).lower()}`"
                + ", or switch the curve off in the camera" * frame.linear
                + "."
            )
            yield Row(
                f"Linear pixels, {label}", "failure", finding, remedy, {(role, "linear"): is_linear}, figures=figures
            )
        if is_linear:
            blacks = [round(other.black, 4) if other else 0 for other in found.values()]
            yield _black_row(label, own.black, None if is_black_given else frame.black_level, blacks)
        if own.stepped_db is not None:
            finding = f"A step of {own.asked_db:.1f} dB gives {own.stepped_db:.1f} dB."
            is_true, figures = abs(own.stepped_db - own.asked_db) < _GAIN_SLACK_DB, {"measured_db": own.stepped_db}
            remedy = (
                "Its gain is not in dB. Automatic exposure allows for it, but set gain_db and max_gain_db by trial."
            )
            yield Row(
                f"Gain, {label}", "ok" if is_true else "warning", finding, remedy * (not is_true), figures=figures
            )


def _black_row(label: str, black: float, told: float | None, both: list[float]) -> Row:
    name, finding, figures = f"Black level, {label}", f"{black:.2%} of full scale", {"black_level": black, "told": told}
    if told is None or abs(told - black) < _BLACK_SLACK + 0.1 * told:
        return Row(name, "ok", f"{finding}{', as the camera says' * (told is not None)}.", figures=figures)
    remedy = "Give restore.black_level, or run `duolux calibrate dark`."
    changes = {("restore", "black_level"): both}
    return Row(name, "warning", f"{finding}, but the camera says {told:.2%}.", remedy, changes, figures=figures)
