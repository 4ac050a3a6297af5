"""The colours that are guessed beyond the colour camera's view."""

import numpy as np

from pipeline.fusion.guesses import fade_guesses
from pipeline.kernels.planes import Buffers
from pipeline.presets import EFFORTS


def test_in_a_narrow_margin_a_surface_that_infrared_brightens_keeps_its_own_gap():
    mono, trust = np.full((512, 640), 120, "f4"), np.ones((512, 640), "f4")
    colors = np.zeros((3, *mono.shape), "f4")
    mono[200:260, :20], colors[0, 200:260, :20], trust[:, :24] = 150, -30, 0
    fade_guesses(mono, colors, trust, mono.shape, EFFORTS["live"], Buffers())
    assert abs((mono + colors[0])[210:250, :8].mean() - 120) < 6
