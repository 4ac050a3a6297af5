"""Rig files for the test producer, whose cameras film a real scene."""

import numpy as np

from tests.gentl import nodes
from tests.scenes import mosaic, shifted, to_light

SIZE = {"WIDTH": 160, "HEIGHT": 120}
SOFTWARE, LEADER, FREE = "trigger: software", "trigger: hardware, leader: mono", "trigger: free"
AUTOMATIC = "auto_exposure: {max_exposure_us: 60000}"


def write_rig(producer, folder, habits=(), sync=SOFTWARE, *, fps=30, more="", keys="", light=0.5, **description):
    """`light` is a white surface's at 10 ms. `keys` go to both cameras, and `description` to `nodes.describe`."""
    nodes.describe(folder, habits=habits, **SIZE | {"KEEPS_LOG": 1} | description)
    left, right = (to_light(view) * light * 65535 for view in shifted(size=(120, 160)))
    for role, frame in (("mono", left.mean(axis=2)), ("color", mosaic(right))):
        noise = np.random.default_rng(0).normal(1, 0.01, (4, *frame.shape))
        (frame * noise).clip(0, 65535).astype("<u2").tofile(folder / f"{role}.raw")
    cameras = "".join(
        f"{role}:\n  driver: genicam  # ours\n  producer: {producer}\n  serial: '{serial}'\n"
        f"  pixel_format: {form}\n  {keys}\n"
        for role, serial, form in (("mono", "001", "Mono12p"), ("color", "002", "BayerRG12p"))
    )
    (path := folder / "rig.yaml").write_text(f"# Our rig\n{cameras}sync: {{{sync}, fps: {fps}}}\n{more}\n")
    return path
