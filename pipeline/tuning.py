"""The tuned numbers. `python -m fitting tune` fits those that the picture's quality decides, and rewrites them here.

A *level* is a 255th of the root of light, in a scene of ordinary brightness. A *tile* is 4x4 pixels.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    # Effort
    most_pixels: float = 5.3e5  # of the working resolution, at which colour is matched and fused
    least_pixels: float = 5e4  # noisy colour is halved once more if this many pixels remain
    noisy_levels: float = 7.0  # with more noise than this, colour has little fine detail to lose
    drowned_levels: float = 14.0  # with more than this left in the mean, it is halved again even in a small frame
    reuse_share: float = 0.3  # of a steady colour mean, that must be new for a new match
    cell_px: int = 4  # working pixels between matches
    patch_stride_px: int = 4  # between the patches of mono denoising
    unseen_levels: float = 2.2  # a mono patch with less noise is left alone in a large frame
    is_thorough: bool = False  # later frames, sub-pixel matches and Wiener's second pass

    # Accumulate
    most_frames: float = 256.0  # in a mean
    enough_levels: float = 0.5  # noise that is not worth averaging further
    change_chi2: float = 12.0  # that noise alone seldom reaches in a tile,
    change_chi2_per_plane: float = 3.5  # and for each of its planes
    corroboration: float = 0.4  # the share of that which is waived where the other camera saw a change
    distrust: float = 2.0  # in frames' variance: what the past gains for the square of the excess over that χ²
    drift_decay: float = 0.85  # what is left of the summed innovation after a frame
    outlier_sigmas: float = 4.0  # a tile counts for no more in a larger area, so that a strong change does not spread
    misfit_sigmas: float = 4.0  # of an area's squared innovation, that are taken for chance
    misfit_floor: float = 0.15  # of the noise variance: a smaller excess is within the doubt about the noise
    misfit_weight: float = 1.0  # of the rest, in the past's variance
    background_lead: float = 2.0  # times the precision, by which the background must beat the running mean
    background_ageing: float = 4.0  # the growth of its log variance, over as many frames as a mean may hold

    # Denoise
    shrink_variances: float = 6.0  # the energy of a cosine coefficient that is halved
    shrink_pooling: float = 0.7  # the share of that energy that is taken from the neighbouring frequencies
    wiener_variances: float = 1.3  # the same as the first, for the energy in a first result

    # Match
    blur_per_level: float = 0.05  # the side taps of the features' blur, for each level of noise
    contrast_weight: float = 0.75  # of a pixel's contrast, beside its slope
    compression: float = 0.12  # for each level. An edge's strength differs between sensors, and its sign does not
    compression_noise_levels: float = 7.0  # that halve it
    contrast_cap_levels: float = 9.0  # a larger difference is an outlier, however large
    slope_cap_levels: float = 5.3
    cost_per_level: float = 0.15  # the growth of caps and penalties with the noise
    penalty_per_level: float = 0.03  # the penalties' further growth
    step_penalty: float = 3.5  # for each pixel along a cell's side, where the shift changes by one
    jump_penalty: float = 55.0  # the same, where it changes by more
    edge_levels: float = 50.0  # the contrast that halves the penalty for a jump
    unseen_cost: float = 0.45  # of a shift outside the colour frame, from the best one's inside (0) to their mean (1)
    self_cost_levels: float = 2.0  # noise at which half of a colour patch's own cost is taken out
    blank_levels: float = 8.0  # the most contrast around a cell that cannot tell shifts apart,
    blank_penalty: float = 5.0  # and the most that any then costs over the best, as `step_penalty`
    same_depth_px: float = 1.0  # shifts closer than this do not hide each other

    # Scribble
    slack_levels2: float = 14.0  # the squared luma error of a right match: by itself,
    slack_per_noise: float = 0.25  # for the noise variance,
    slack_per_level2: float = 0.002  # for the squared level,
    slack_per_contrast: float = 0.024  # for the patch's variance,
    slack_px2: float = 0.04  # and for the squared slope
    pixel_misfit: float = 0.1  # the weight of a pixel's own error,
    local_misfit: float = 0.13  # of the 3x3 around it,
    patch_misfit: float = 0.2  # and of its whole patch
    hidden_weight: float = 0.01  # of a cell that a nearer one hides
    most_patch_gain: float = 2.2  # by which a patch's levels may differ between the sensors


TUNINGS = {
    "live": Tuning(),
    "best": Tuning(
        most_pixels=2.2e6,
        reuse_share=0,
        least_pixels=2.5e5,
        cell_px=2,
        patch_stride_px=2,
        unseen_levels=0.5,
        is_thorough=True,
    ),
}
PRESETS = ("paper", *TUNINGS)
