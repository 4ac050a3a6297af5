"""The tuned numbers. `python -m fitting tune` fits those that the picture's quality decides, and rewrites them here.

A *level* is a 255th of the root of light, in a scene of ordinary brightness. A *tile* is 4x4 pixels.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    # Effort
    most_pixels: float = 5.3e5  # of the working resolution, at which colour is matched and fused
    least_pixels: float = 5e4  # noisy colour is halved once more if this many pixels remain
    fewest_pixels: float = 2e4  # a coarser working resolution saves no time
    most_costs: float = 6e7  # cells times shifts, which bounds the memory of matching
    noisy_levels: float = 7.0  # with more noise than this, colour has little fine detail to lose
    drowned_levels: float = 14.0  # with more than this left in the mean, it is halved again even in a small frame
    reuse_share: float = 0.3  # of a steady colour mean, that must be new for a new match
    patch_stride_px: int = 4  # between the patches of mono denoising
    unseen_levels: float = 2.2  # a mono patch with less noise is left alone in a large frame
    is_thorough: bool = False  # later frames, sub-pixel matches and Wiener's second pass

    # Accumulate
    most_frames: float = 256.0  # in a mean
    enough_levels: float = 0.5  # noise that is not worth averaging further
    plane_chi2: float = 2.5  # above which a tile has changed: for each of its planes,
    age_chi2: float = 1.7  # and for each doubling of its mean's length, since what has lasted tends to last
    drift_chi2: float = 12.0  # in place of the second, for the summed innovation
    plain_chi2: float = 17.0  # in place of the second, for a change that noise does not feign
    alert_share: float = 0.3  # of the threshold, that is left where the mono camera saw such a change
    distrust: float = 2.0  # in frames' variance: what the past gains for the square of the excess over that χ²
    drift_decay: float = 0.85  # what is left of the summed innovation after a frame
    outlier_sigmas: float = 4.0  # a tile counts for no more in a larger area, so that a strong change does not spread
    energy_weight: float = 1.5  # of the χ² of the innovation's energy, which shows detail that is out of place
    noise_doubt: float = 0.07  # the share by which the noise's deviation may be misjudged
    background_lead: float = 2.0  # times the precision, by which the background must beat the running mean
    background_ageing: float = 4.0  # the growth of its log variance, over as many frames as a mean may hold
    covered_share: float = 0.125  # of its light, beside the other camera's, that is left to a camera just covered
    parting_px: float = 14.0  # between the motions of two blocks, at which their past is worth one frame
    calm_share: float = 0.1  # of the blocks: where more move by themselves, their errors would pass for noise
    aliased_share: float = 0.03  # of a colour mean's tiles, that may seem to change while the rig moves
    stray_share: float = 0.0006  # of the tiles: with more that change plainly, things may move by themselves
    block_chi2: float = 16.0  # by which a block, with its neighbours, must prefer a motion of its own,
    block_sigmas: float = 2.0  # and by so many deviations of what noise alone gives
    aliasing: float = 0.3  # of a block's contrast: the misfit that interpolation leaves, for each pixel to a sample

    # Denoise
    viewed_pixels: float = 450000.0  # here one level of noise is left in. A larger frame shows it less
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
    self_cost_levels: float = 1.3  # noise at which half of a colour patch's own cost is taken out
    same_depth_px: float = 1.0  # shifts closer than this do not hide each other

    # Scribble
    slack_levels2: float = 14.0  # the squared luma error of a right match: by itself,
    slack_per_noise: float = 0.25  # for the noise variance,
    slack_per_level2: float = 0.002  # for the squared level,
    slack_per_contrast: float = 0.024  # for the patch's variance,
    slack_px2: float = 0.04  # and for the squared slope
    pixel_misfit: float = 0.15  # the weight of a pixel's own error,
    local_misfit: float = 0.13  # of the 3x3 around it,
    patch_misfit: float = 0.2  # and of its whole patch
    hidden_weight: float = 0.01  # of a cell that a nearer one hides
    black_doubts: float = 3.0  # light of so many times the doubt about black keeps half of its colour
    most_patch_gain: float = 2.2  # by which a patch's levels may differ between the sensors

    # Render
    mid_grey: float = 0.15  # where automatic exposure puts the median
    auto_knee: float = 0.15
    plain_knee: float = 0.5
    most_exposure: float = 128.0
    overexposed: float = 1.15  # times the mono sensor's white: highlights this bright are worth a shoulder
    darkest_ratio: float = 8.0  # times darker than the colour frame

    # Survey: a coarse match, whose fit is the correlation of the frames' detail
    survey_side_px: int = 400  # a longer frame is halved,
    least_survey_px: int = 140  # and for its noise, one longer than this
    poor_fit: float = 0.5
    survey_reach: float = 0.25  # of the frame's long side, to either side
    distinct_cost: float = 0.55  # a sure match costs less than this share of its cell's mean over all shifts
    survey_unseen_cost: float = 0.9  # over so wide a range, leaving the frame must not be cheap
    least_texture_levels: float = 1.0  # levels a pixel; an even area matches anywhere
    least_depth_share: float = 0.01  # of all sure cells, for a group of disparities
    near_margin: float = 0.15  # of the range: near things are often thin, plain or half out of view, and so are missed
    least_region_cells: int = 6  # cells; smaller islands of like disparity are taken for chance
    least_overlap: float = 0.1  # of the mono frame; a smaller overlap can match by chance
    chance_fit: float = 16.0  # over the root of the pixels: what a wrong alignment can gain in fit
    unrelated_fit: float = 0.3  # a little over what unrelated scenes reach
    unrelated_broad_fit: float = 0.45  # a little over what unrelated scenes reach
    least_detail_levels: float = 1.5  # levels
    hidden_detail: float = 0.4  # of a colour pixel's noise: four times what that leaves in the broad band

    # Search for the geometry, and follow it
    dark_levels: float = 20.0  # with more noise in a colour pixel, estimates gain much from further frames
    feature_side_px: int = 1100  # a longer frame is halved before features are sought
    better_fit: float = 0.025
    doubtful_fit: float = 0.6  # with less, the colour frame may be mirrored, or the features may have misled
    rival_share: float = 0.96  # an axis along which fewer features agree than this share of the best one's is ruled out
    fit_per_sigma: float = 0.04  # what each deviation of the features' lead for one axis is worth, after the first
    worth_resampling_px: float = 0.35  # in working pixels; a smaller error costs less than interpolation does
    worth_moving_px: float = 0.12
    knocked_px: float = 2.0  # past this a given range of disparity no longer holds
    blind_reach: float = 0.04  # of the long side: the disparity that is searched where no survey can tell
    fallen_fit: float = 0.75  # of the usual fit: a survey under this asks for a new search, as does a poor one
    stacking_margins: float = 4.0  # times the usual one. A flat scene fits either axis, and few rigs are stacked
    shake_memory: float = 0.98  # what is left of a shake after a frame

    # Blame a camera
    most_unseen: float = 0.2  # of a frame
    most_clipped: float = 0.25  # of a frame
    soft_acuity: float = 0.7  # a sound camera keeps more in the second octave, beside coarser ones,
    misted_acuity: float = 0.45  # and more in those
    blamed_levels: float = 12.0


TUNINGS = {
    "live": Tuning(),
    "best": Tuning(
        most_pixels=2.2e6, least_pixels=2.5e5, reuse_share=0, patch_stride_px=2, unseen_levels=0.5, is_thorough=True
    ),
}
PRESETS = ("paper", *TUNINGS)
