"""Something near crosses a dark scene. Where it is, the past must not make the picture worse."""

import numpy as np

import duolux
from benchmarks.cameras import SENSORS, scenes
from benchmarks.judging import toned
from benchmarks.stories import film, visitor
from tests.scenes import psnr


def lead_over_one_frame(folder, scene, white):
    (views,) = scenes(folder, np.s_[scene : scene + 1])
    take = list(film(lambda whole, index: visitor(whole, index + 24), views, SENSORS["usual"], white, 88))
    stream, leads = duolux.Restorer("live", **take[0][1].options), []
    for index, (now, shot) in enumerate(take):
        result = stream.restore(shot.mono, shot.color)
        if now.changing and index % 4 == 0:
            both = result, duolux.restore(shot.mono, shot.color, "live", **shot.options)
            leads.append(
                np.subtract(*(psnr(toned(rgb, shot.truth)[now.changing], shot.truth[now.changing]) for rgb in both))
            )
    return np.mean(leads)


def test_a_visitor_nearer_than_all_else_is_no_worse_than_with_no_past(shared_data):
    assert lead_over_one_frame(shared_data / "middlebury", scene=3, white=10) > 0
