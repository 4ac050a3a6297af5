"""How much work each preset spends on the stages."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Effort:
    cell: int  # pixels between matches
    refine: bool  # sub-pixel matches, Lanczos, and the second passes: `even_out`, `sharpen` and `demosaic_with`
    donors: int  # patches asked for each hole
    enough_trust: float  # patches trusted this much ask for none
    stride: int  # pixels between denoised patches
    most_pixels: float  # of the colour working resolution
    most_mosaic_pixels: float  # a larger Bayer frame is halved rather than demosaiced again
    most_noise: float  # in levels; a noisier colour frame has no fine detail left, and is halved


EFFORTS = {
    "live": Effort(
        cell=4,
        refine=False,
        donors=40,
        enough_trust=0.6,
        stride=4,
        most_pixels=1.7e6,
        most_mosaic_pixels=5e5,
        most_noise=7,
    ),
    "best": Effort(
        cell=2,
        refine=True,
        donors=512,
        enough_trust=0.9,
        stride=2,
        most_pixels=2.2e6,
        most_mosaic_pixels=9e6,
        most_noise=20,
    ),
}
PRESETS = ("paper", *EFFORTS)
