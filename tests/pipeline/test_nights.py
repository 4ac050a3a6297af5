"""What happens in a long night: brief things, flashes, snow, odd frames, and a rig that is sound all the while."""

import multiprocessing
import threading
import warnings

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import duolux
from pipeline.geometry import tracker
from tests.pipeline.planes import seeds
from tests.pipeline.test_takes import BLACK, LEFT, PER_ELECTRON, RIGHT, TOLD, score, shot, shown, still, stream
from tests.scenes import grey, load, motorcycle, noisy, psnr, to_bytes

SMALL = [cv2.resize(view, (184, 124), interpolation=cv2.INTER_AREA) for view in (LEFT, RIGHT)]


def drawn_on(views, draw, parallax=8):
    """`draw` gets each view, and how far left things lie in it."""
    return [draw(view.copy(), shift) for view, shift in zip(views, (0, parallax), strict=True)]


@pytest.mark.parametrize(
    "draw",
    [
        lambda view, x: cv2.line(view, (60 - x, 10), (200 - x, 50), (0.9,) * 3),
        lambda view, x: cv2.ellipse(view, (150 - x, 220), (4, 2), 0, 0, 360, (0.01,) * 3, -1),
        lambda view, x: cv2.circle(view, (150 - x, 30), 3, (1.5, 0.1, 0.1), -1),
    ],
    ids=["meteor", "mouse", "lamp"],
)
def test_what_is_plain_in_one_frame_is_in_the_result(draw):
    views = drawn_on(flat := (LEFT, np.roll(LEFT, -8, 1)), draw)
    shots, wanted = (
        [*(shot(20, index, *flat) for index in range(30)), shot(20, 30, *views)],
        to_bytes(views[0]) - 1.0 * to_bytes(LEFT),
    )
    streamed, alone = (
        np.sum((shown(own) - 1.0 * to_bytes(LEFT)) * wanted) for own in (stream(shots)[-1], still(shots[-1]))
    )
    assert streamed > 0.6 * alone > 0.25 * np.sum(wanted**2)


@pytest.mark.parametrize(
    "passing",
    [
        lambda index: [view * 200 for view in (LEFT, RIGHT)],
        lambda index: drawn_on(
            (LEFT, RIGHT), lambda view, x: cv2.circle(view, (150 + 20 * index - x, 120), 70, (1, 0.8, 0.9), -1), 30
        ),
    ],
    ids=["flash", "passer-by"],
)
def test_what_passes_does_not_cost_the_ground_its_past(passing):
    shots, part = [shot(4, index) for index in range(46)], np.s_[60:180, 100:240]
    disturbed = [*shots[:40], *(shot(4, index, *passing(index)) for index in range(3)), *shots[43:]]
    assert score(stream(disturbed)[-1], part=part) > score(stream(shots)[-1], part=part) - 1.2


def test_snow_is_no_projector_and_the_ground_between_the_flakes_is_averaged():
    random, restorer = np.random.default_rng(0), duolux.Restorer(**TOLD)
    for index in range(24):
        flakes = cv2.GaussianBlur(1.0 * (random.random(LEFT.shape[:2]) < 0.004), (0, 0), 0.9)[..., None] * 8
        result = restorer.restore(*(pair := shot(12, index, LEFT + flakes, RIGHT + np.roll(flakes, -25, 1))))
        assert "projector" not in restorer.estimates.faults
    between = cv2.dilate(flakes, None) < 0.02
    assert score(result, LEFT + flakes, between) > score(still(pair), LEFT + flakes, between) + 1.5


def test_a_red_thing_that_enters_a_grey_scene_is_red():
    ground, restorer = [np.dstack([view.mean(axis=2)] * 3) for view in (LEFT, RIGHT)], duolux.Restorer(**TOLD)
    for index in range(20):
        restorer.restore(*shot(200, index, *ground))
    car = drawn_on(
        ground, lambda view, x: cv2.rectangle(view, (120 - x, 90), (200 - x, 140), (0.5, 0.03, 0.04), -1), 20
    )
    mono, color = shot(200, 20, car[0] * np.where(car[0] == ground[0], 1, 1.5), car[1])  # the sensors disagree on it
    red, green, blue = restorer.restore(mono, color)[100:130, 130:190].mean(axis=(0, 1))
    assert red > 2.5 * max(green, blue)


def test_under_a_sodium_lamp_pale_things_do_not_turn_green():
    views = (view.mean(axis=2, keepdims=True) * (2, 0.8, 0.01) for view in (LEFT, RIGHT))
    red, green, _ = duolux.restore(*shot(50, 0, *views), "live", **TOLD | {"white_balance": "auto"}).mean(axis=(0, 1))
    assert red > green


def test_a_step_of_black_with_the_gain_is_followed_within_two_seconds():
    shots, black, untold = [shot(12, index) for index in range(80)], BLACK * 65535, {"black_level": None, "bits": 16}
    stepped = [
        [np.uint16((own + black) / 2 if index < 20 else own + 2 * PER_ELECTRON * 65535) for own in pair]
        for index, pair in enumerate(shots)
    ]
    assert score(stream(stepped, **untold)[-1]) > score(stream(stepped[20:], **untold)[-1]) - 1.5


ODD_FRAMES = (
    lambda frame, random: frame * 0,
    lambda frame, random: frame * 0 + 65535,
    lambda frame, random: frame * 0 + np.uint16(random.integers(65536)),
    lambda frame, random: random.integers(0, 65536, frame.shape, "u2"),
    lambda frame, random: frame[::-1, ::-1],
    lambda frame, random: frame // 2,
    lambda frame, random: np.roll(frame, 2 * random.integers(40, size=2), (0, 1)),
    lambda frame, random: frame[: 2 * random.integers(1, 60), : 2 * random.integers(1, 90)],
    lambda frame, random: np.uint8(frame >> 8),
    lambda frame, random: frame,
)
ODD_OPTIONS = (
    {},
    {"black_level": (0.5, 0)},
    {"white_balance": (9, 1, 0.1)},
    {"gain": 300},
    {"temporal": False, "denoise": False},
    {"memory_s": 1e-3, "tone": "linear"},
    {"mono_noise": (0, 0), "color_noise": (1, 1)},
)


@settings(max_examples=10)
@given(seeds, st.sampled_from(["live", "best"]), st.booleans(), st.integers(0, 40), st.integers(1, 4))
def test_two_seconds_after_any_few_odd_frames_the_picture_is_back(random, preset, is_told, start, count):
    usual = TOLD | {"bits": 16, "black_level": TOLD["black_level"] if is_told else None}
    restorer, after = duolux.Restorer(preset, **usual), [shot(30, 100 + index, *SMALL) for index in range(60)]
    restorer.is_repeatable, defaults = True, duolux.Restorer(preset, **usual).options
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        for index in range(start):
            restorer.restore(*shot(30, index, *SMALL))
        restorer.configure(**(odd := random.choice(ODD_OPTIONS)))
        for index in range(count):
            pair = (random.choice(ODD_FRAMES)(frame, random) for frame in shot(30, index, *SMALL))
            restorer.restore(
                *pair,
                time_s=random.normal(0, 1e3),
                exposure_us=random.exponential(1e4, 2),
                gain_db=random.normal(0, 30, 2),
            )
        restorer.configure(**{name: getattr(defaults, name) for name in odd})
        result, fresh = [restorer.restore(*pair) for pair in after][-1], stream(after, preset, **usual)[-1]
    assert score(result, SMALL[0]) > score(fresh, SMALL[0]) - 1.5
    assert result.mean() == pytest.approx(fresh.mean(), rel=0.1)


@pytest.mark.parametrize("size", [(1, 300), (300, 1), (2, 2), (5, 700), (33, 900), (900, 33)])
@pytest.mark.parametrize("options", [{}, {"linear": True}], ids=["encoded", "linear"])
def test_very_thin_frames_make_a_stream_without_a_warning(size, options):
    random, restorer = np.random.default_rng(0), duolux.Restorer(**options)
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        for _ in range(10):
            color = random.integers(0, 256, (*size, 3), "u1")
            assert restorer.restore(color[..., 1], color).shape == color.shape


def test_numpy_arrays_serve_as_options():
    options = TOLD | {"disparity": (0, 32), "response": (1, 1, 1)}
    arrays = {name: np.array(value) for name, value in options.items() if isinstance(value, tuple)}
    np.testing.assert_array_equal(*(duolux.restore(*shot(30, 0), **options | own) for own in ({}, arrays)))


@pytest.mark.parametrize("change", [{"black_level": (BLACK, BLACK)}, {"white_balance": "auto"}])
def test_a_new_setting_holds_from_the_next_frame(change):
    restorer, wanted = (
        duolux.Restorer(**TOLD | {"black_level": (0.09, 0.09), "white_balance": (1, 1, 4)} | own)
        for own in ({}, change)
    )
    for index in range(4):
        restorer.configure(**change if index == 3 else {})
        for own in (restorer, wanted):
            own.restore(*shot(100, index))
    for name in ("black_level", "white_balance"):
        assert getattr(restorer.estimates, name) == pytest.approx(getattr(wanted.estimates, name), rel=0.05)


def test_a_geometry_from_a_caption_in_a_plain_scene_gives_way_to_the_scene():
    (truth, right), turn = motorcycle(), cv2.getRotationMatrix2D((184, 124), 2, 1.04) + np.array([[0, 0, 0], [0, 0, 8]])
    restorer, color = duolux.Restorer(), cv2.warpAffine(right, turn, (368, 248), borderMode=cv2.BORDER_REFLECT)
    restorer.is_repeatable = True
    for index in range(70):
        frames = [noisy(own if index >= 10 else own * 0 + 90, 2, index) for own in (grey(truth), color)]
        for frame in frames:
            cv2.putText(frame, "2031-04-17 23:59:48 GATE-4", (4, 20), cv2.FONT_HERSHEY_SIMPLEX, 0.7, (255,) * 3, 2)
        result = restorer.restore(*frames)
    assert psnr(result[40:], truth[40:]) > 30


@pytest.mark.parametrize("forks", [False, True])
def test_frames_go_on_while_a_search_is_late_and_in_a_process_that_is_forked_meanwhile(monkeypatch, forks):
    (truth, right), restorer, begun, released = motorcycle(), duolux.Restorer(), threading.Event(), threading.Event()
    restorer.restore(mono := grey(truth), right)
    search, turned = (
        tracker.find_geometry,
        cv2.warpAffine(right, cv2.getRotationMatrix2D((184, 124), 9, 1.1), (368, 248)),
    )
    monkeypatch.setattr(
        tracker, "find_geometry", lambda *given, **more: begun.set() or (released.wait(120) and search(*given, **more))
    )

    def film():
        for _ in range(50):
            restorer.restore(mono, turned)

    try:
        film()
        assert begun.is_set()
        if forks:
            monkeypatch.undo()
            restorer.is_repeatable = True
            with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
                (child := multiprocessing.get_context("fork").Process(target=film, daemon=True)).start()
            child.join(60)
            assert child.exitcode == 0
    finally:
        released.set()


def test_no_fault_is_named_on_a_real_rig_in_a_sunny_street(shared_data):
    videos = [cv2.VideoCapture(str(shared_data / "takes/drive" / f"{role}.mkv")) for role in ("mono", "color")]
    monos, colors = ([video.read()[1] for _ in range(int(video.get(cv2.CAP_PROP_FRAME_COUNT)))] for video in videos)
    drive = [(mono[..., 1], color[..., ::-1]) for mono, color in zip(monos, colors, strict=True)]
    folders = (sorted((shared_data / "kitti-rig" / name).rglob("*.png")) for name in ("image_00", "image_02"))
    for pairs in (drive, [map(load, paths) for paths in zip(*folders, strict=False)]):
        restorer = duolux.Restorer()
        assert len(pairs) > 9
        for pair in pairs:
            restorer.restore(*pair)
            assert (restorer.estimates.faults, restorer.estimates.matched) == ((), True)
