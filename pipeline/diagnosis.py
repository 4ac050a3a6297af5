"""Which camera is the reason for a poor picture, and what its user can do."""

import numpy as np

from pipeline.fusion.octave import Acuity
from pipeline.kernels.samples import middle
from pipeline.options import Options
from pipeline.rig import Rig, State
from pipeline.sensor.views import Views
from pipeline.tuning import Tuning

_MAINS = "exposure to a multiple of 10 ms (50 Hz mains) or 8.33 ms (60 Hz)."
ADVICE = {  # the finding, and the remedy
    "mono_blind": (
        "The mono camera sees almost nothing, so the cameras cannot be matched and the picture is the colour camera's.",
        "Check the mono camera's lens cap and exposure.",
    ),
    "mono_clipped": ("Much of the mono picture is overexposed.", "Lower the mono camera's exposure or gain."),
    "mono_dark": ("The mono picture is noisier than the colour one.", "Raise its exposure, or open its aperture."),
    "mono_soft": ("The mono picture is blurred.", "Clean and focus the mono lens, or shorten its exposure."),
    "mono_bands": ("A flickering light lays bands across the mono picture.", f"Set the mono camera's {_MAINS}"),
    "projector": (
        "The mono picture is covered in a projector's dots. They are filtered out, which costs detail.",
        "Switch the projector off.",
    ),
    "color_dark": (
        "The colour camera sees very little, so the colours are faint.",
        "Raise its exposure, open its aperture, wipe its lens, or add visible light.",
    ),
    "color_clipped": ("Much of the colour picture is overexposed.", "Lower the colour camera's exposure or gain."),
    "color_soft": (
        "The colour picture is blurred or misted, so the colours run.",
        "Clean and focus the colour lens, or shorten its exposure.",
    ),
    "color_bands": ("A flickering light lays bands across the colour picture.", f"Set the colour camera's {_MAINS}"),
    "unseen": (
        "The colour camera does not see over a fifth of the mono picture, so the colours there are guesses.",
        "To crop to what both see, give --view shared, or `view: shared` under `restore` in the rig file.",
    ),
}
NOISIER = (2.0, 8.0)  # times the other camera's noise: of the mono camera, and of the colour camera


def diagnose(rig: Rig, views: Views, acuities: list[Acuity], options: Options, tuning: Tuning) -> set[str]:
    """Keys of ADVICE."""
    if rig.state is State.MONO_COVERED:
        return {"mono_blind"}
    tracker, artefacts, noises, faults = rig.tracker, rig.cameras.artefacts, views.scale.sigmas, set[str]()
    is_clear = rig.state is State.TRACKING and not tracker.is_blind and noises[1] < tuning.blamed_levels
    scale, (mono, color) = views.scale, rig.sights
    doubt = tuning.black_doubts * scale.color.doubt * scale.color_gains.max()
    is_faint = color.is_blind_beside(mono) or scale.level(doubt) > middle(views.mono(0)[::16, ::16]) > scale.level(0.01)
    for side, role in enumerate(("mono", "color")):
        own, other = rig.sights[side], rig.sights[1 - side]
        if own.clipped > max(tuning.most_clipped, 2 * other.clipped):
            faults.add(f"{role}_clipped")
        elif noises[side] > max(tuning.blamed_levels, NOISIER[side] * noises[1 - side]) or (side and is_faint):
            faults.add(f"{role}_dark")
        elif is_clear and not artefacts.bands and _softer(acuities, tuning) == role:
            faults.add(f"{role}_soft")
        if artefacts.bands and artefacts.bands.side == side:
            faults.add(f"{role}_bands")
    if artefacts.dot_size:
        faults = faults - {"mono_soft"} | {"projector"}
    if options.view == "mono" and tracker.is_located and tracker.unseen(artefacts.area) > tuning.most_unseen:
        faults.add("unseen")
    return faults


def _softer(acuities: list[Acuity], tuning: Tuning) -> str | None:
    """Blur takes more of the second octave than of coarser ones. Mist takes as much of them all."""
    if len(acuities) < 4:
        return None
    color, mono = np.array(acuities[1:4]).T + 1e-6
    sharpness = {"mono": mono[0] / min(mono.max(), 1), "color": color[0] / min(color.max(), 1)}
    role = min(sharpness, key=sharpness.__getitem__)
    if sharpness[role] < tuning.soft_acuity * min(max(sharpness.values()), 1):
        return role
    return "color" if color.max() < tuning.misted_acuity * min(mono.min(), 1) else None
