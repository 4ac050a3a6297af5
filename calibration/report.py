"""One HTML page that needs no other file. It opens with the verdict."""

import base64
from collections.abc import Mapping, Sequence
from html import escape

import cv2
import numpy as np

from calibration.boards import stretched
from calibration.coverage import Coverage
from calibration.intrinsics import rms
from calibration.model import Size
from calibration.stereo import CAMERAS, Solution
from calibration.verdict import MEANINGS, Judgement

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem; color: #1c2128 }
header { border-left: .6rem solid; padding: .2rem 1.2rem; background: #f4f5f7 }
header h1 { margin: .4rem 0 } header p, header li { color: #1c2128 }
.good { color: #1a7f37 } .usable { color: #9a6700 } .redo { color: #cf222e }
td, th { padding: .15rem 1.2rem .15rem 0; text-align: left; overflow-wrap: anywhere }
figure { display: inline-block; width: min(28rem, 100%); margin: 0 1rem 1rem 0 }
svg { width: 100%; max-height: 21rem; background: #f4f5f7; fill: #0969da } img { max-width: 100% } meter { width: 8rem }
"""
_MOST_DOTS = 3000
_PICTURE_SIDE = 900


def page(judgement: Judgement, figures: Mapping[str, str], sections: Mapping[str, str]) -> str:
    """`sections` are HTML, by their headings."""
    advice = "".join(f"<li>{escape(line)}</li>" for line in judgement.advice)
    rows = "".join(f"<tr><th>{escape(name)}</th><td>{escape(value)}</td></tr>" for name, value in figures.items())
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f"<title>Calibration: {judgement.verdict}</title><style>{_STYLE}</style>"
        f'<header class="{judgement.verdict}"><h1>Calibration: {judgement.verdict}</h1>'
        f"<p>{MEANINGS[judgement.verdict]}</p>{f'<ul>{advice}</ul>' * bool(advice)}</header>"
        f"<h2>Figures</h2><table>{rows}</table>"
        + "".join(f"<h2>{heading}</h2>{body}" for heading, body in sections.items())
        + "</html>\n"
    )


def dots(points: np.ndarray, size: Size | tuple[float, float], caption: str) -> str:
    radius = max(size) / 220
    marks = "".join(
        f'<circle cx="{x:.4g}" cy="{y:.4g}" r="{radius:.3g}"/>' for x, y in points[:: len(points) // _MOST_DOTS + 1]
    )
    thirds = "".join(f"M{size[0] * k / 3:.4g} 0V{size[1]}M0 {size[1] * k / 3:.4g}H{size[0]}" for k in range(4))
    grid = f'<path d="{thirds}" stroke="#afb8c1" vector-effect="non-scaling-stroke"/>'
    picture = f'<svg viewBox="0 0 {size[0]} {size[1]}" role="img" fill-opacity=".55">{grid}{marks}</svg>'
    return f"<figure>{picture}<figcaption>{escape(caption)}</figcaption></figure>"


def error_table(errors: Mapping[str, float | str]) -> str:
    """For each view, its error in pixels or the reason why it has none."""
    most = max([1.0, *(error for error in errors.values() if not isinstance(error, str))])

    def cell(error: float | str) -> str:
        return (
            escape(error) if isinstance(error, str) else f'<meter max="{most}" value="{error}"></meter> {error:.2f} px'
        )

    return (
        "<table>"
        + "".join(f"<tr><td>{escape(name)}</td><td>{cell(e)}</td></tr>" for name, e in errors.items())
        + "</table>"
    )


def aligned_pair(mono: np.ndarray, warped: np.ndarray, *, stacked: bool) -> str:
    """The two frames next to each other, under guide lines that run along the parallax."""
    scale = min(_PICTURE_SIDE / max(mono.shape), 1)
    greys = [
        cv2.resize(stretched(image), None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA) for image in (mono, warped)
    ]
    picture = cv2.cvtColor(np.concatenate(greys, axis=int(not stacked)).astype(np.uint8), cv2.COLOR_GRAY2BGR)
    (picture.swapaxes(0, 1) if stacked else picture)[20::40] = (60, 220, 60)
    data = base64.b64encode(cv2.imencode(".jpg", picture)[1]).decode()
    return (
        "<p>The mono frame, and the colour frame aligned to it. Each detail should meet the same line in both.</p>"
        f'<img alt="An aligned pair under guide lines" src="data:image/jpeg;base64,{data}">'
    )


def board_sections(solution: Solution, coverage: Coverage) -> dict[str, str]:
    lenses, covered, scattered = (solution.geometry.mono, solution.geometry.color), "", ""
    for side, camera in enumerate(CAMERAS):
        corners = np.concatenate([seen.pixels for view in solution.views if (seen := view.sightings[side])])
        covered += dots(corners, lenses[side].size, f"Corners found by the {camera} camera")
        misses = np.concatenate([both[side] for both in solution.residuals.values()])
        scattered += dots(misses.clip(-1.5, 1.5) + 1.5, (3, 3), f"The {camera} camera; the middle box is ±0.5 px")
    errors: dict[str, float | str] = {}
    for view in solution.views:
        seers: Sequence[str] = [camera for camera, seen in zip(CAMERAS, view.sightings, strict=True) if seen]
        if view.name in solution.rejected:
            errors[view.name] = f"Rejected: {solution.rejected[view.name]}."
        elif view.name in solution.residuals:
            errors[view.name] = rms(np.concatenate(solution.residuals[view.name]))
        else:
            errors[view.name] = f"Used for the {' and '.join(seers)} lens alone." if seers else "No board was found."
    return {
        "Coverage": f"<p>{escape(coverage.missing or 'Every place and tilt was shown.')}</p>{covered}",
        "Residuals": f"<p>Found minus predicted corners. A small, round cloud is right.</p>{scattered}",
        "Error of each view": error_table(errors),
    }
