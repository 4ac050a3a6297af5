"""How much work each preset spends on the stages."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Effort:
    cell: int  # pixels between matches
    refine: bool  # a sub-pixel step for each match, and Lanczos for warping
    donors: int  # patches asked for each hole
    enough_trust: float  # patches trusted this much ask for none
    stride: int  # pixels between denoised patches
    most_pixels: float  # of the colour working resolution
    thrifty: bool  # halve that resolution where noise or a mosaic leaves little colour detail


EFFORTS = {
    "live": Effort(cell=4, refine=False, donors=48, enough_trust=0.6, stride=4, most_pixels=1.7e6, thrifty=True),
    "best": Effort(cell=2, refine=True, donors=512, enough_trust=0.9, stride=2, most_pixels=2.2e6, thrifty=False),
}
PRESETS = ("paper", *EFFORTS)
