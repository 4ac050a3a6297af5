"""Whether an imported geometry can be that of one rig."""

import numpy as np

from calibration.errors import CalibrationError
from calibration.model import Geometry

_MOST_DEGREES, _USUAL_DEGREES = 60, 15  # between the cameras' axes
_USUAL_BASELINE_MM = 1, 1000
_OFF_CENTRE = 0.15  # of a side


def doubts(geometry: Geometry) -> list[str]:
    """Warnings. Refuses what cannot be."""
    found = []
    for name, lens in (("mono", geometry.mono), ("colour", geometry.color)):
        place, size = np.divide(lens.center_px, lens.size), f"{lens.size[0]}x{lens.size[1]}"
        middle = f"The {name} lens's centre, ({lens.center_px[0]:.4g}, {lens.center_px[1]:.4g}), is"
        if not ((place > 0.02) & (place < 0.98)).all():
            raise CalibrationError(f"{middle} not inside a {size} picture. Give the size at which it was calibrated.")
        if np.abs(place - 0.5).max() > _OFF_CENTRE:
            found.append(f"{middle} far from the middle of {size}. Check that it was calibrated at that size.")
        if not 0.9 < lens.focal_px[0] / lens.focal_px[1] < 1.11:
            found.append(f"The {name} lens's two focal lengths differ by over a tenth. Check the file.")
    degrees = np.degrees(np.arccos(np.clip(geometry.rotation_color_from_mono[2][2], -1, 1)))
    if degrees > _MOST_DEGREES:
        raise CalibrationError(
            f"The cameras look {degrees:.0f}° apart, so they are no pair. Check which two these are."
        )
    if degrees > _USUAL_DEGREES:
        found.append(f"The cameras look {degrees:.0f}° apart, and share little of their view. Check the file.")
    if not _USUAL_BASELINE_MM[0] <= geometry.baseline_mm <= _USUAL_BASELINE_MM[1]:
        found.append(f"A baseline of {geometry.baseline_mm:.4g} mm is unusual. Check the file, or give --unit-mm.")
    elif abs(geometry.color_position_mm[2]) > 0.7 * geometry.baseline_mm:
        found.append("One camera stands mostly behind the other, not beside it. Check the file.")
    return found
