"""`duolux.open` on two iterables of pixels and times, as another SDK would give them."""

import itertools
import threading
import time

import numpy as np
import pytest
from mcap.reader import make_reader

import duolux
from capture import iterables
from tests.marks import marked, number_of
from tests.scenes import grey, mosaic, psnr, shifted, to_light

TRUTH, RIGHT = shifted(4, size=(96, 144))
MONO, PERIOD_NS = grey(TRUTH), 33_333_333


def shots(image, numbers, first_ns=0):
    """It fills one buffer again and again, as SDKs do."""
    buffer = np.empty_like(image)
    for number in numbers:
        buffer[:] = marked(image, number)
        yield buffer, first_ns + number * PERIOD_NS


@pytest.mark.parametrize("live", [False, True])
def test_frames_pair_by_time_and_every_pair_is_recorded(tmp_path, live):
    first_ns = 10**17 if live else -(10**9)
    mono, color = shots(MONO, [0, 1, 2, 3, 5, 6, 7, 8], first_ns), shots(RIGHT, range(1, 11), first_ns + 3_000_000)
    with duolux.open(mono, color, record=tmp_path / "a.mcap", live=live) as stream:
        frames = list(stream)
    with duolux.open(tmp_path / "a.mcap", preset="live") as replay:
        replayed = list(replay)
    assert [(number_of(own.mono), number_of(own.color)) for own in replayed] == [(n, n) for n in (1, 2, 3, 5, 6, 7, 8)]
    assert all(own.time_ns == first_ns + number_of(own.color) * PERIOD_NS for own in frames)
    assert (stream.report["pairs"], stream.report["unpaired"]) == (7, {"mono": 1, "color": 3})
    assert live or np.array_equal(frames[-1].rgb, replayed[-1].rgb)
    assert psnr(frames[-1].rgb[20:], TRUTH[20:]) > 28
    with (tmp_path / "a.mcap").open("rb") as file:
        assert abs(next(make_reader(file).iter_messages(["/mono/image_raw"]))[2].log_time - time.time_ns()) < 600e9


def test_raw_frames_replay_with_the_options_that_they_were_given(tmp_path):
    mono, color = (np.rint(200 + 3000 * to_light(own)).astype(np.uint16) for own in (MONO, mosaic(RIGHT)))
    options = {"bayer": "RGGB", "bits": 12, "linear": True, "black_level": (0.0488, 0.0488), "white_balance": (2, 1, 1)}
    with duolux.open([(mono, 0)], [(color, np.int64(0))], record=tmp_path / "a.mcap", **options) as stream:
        (frame,) = stream
    with duolux.open(tmp_path / "a.mcap", preset="live") as stream:
        assert np.array_equal(next(stream).rgb, frame.rgb)
    assert frame.rgb[..., 0].mean() > 1.2 * frame.rgb[..., 2].mean()


def test_leaving_the_block_ends_the_generators_and_does_not_wait_for_a_silent_camera(monkeypatch):
    monkeypatch.setattr(iterables, "_RELEASE_S", 0.1)
    ended, unplugged = threading.Event(), threading.Event()

    def mono():
        try:
            yield from shots(MONO, range(6))
            unplugged.wait()
            yield from shots(MONO, itertools.count(6))
        finally:
            ended.set()

    with duolux.open(mono(), shots(RIGHT, itertools.count())) as stream:
        next(stream)
    unplugged.set()
    assert ended.wait(30)


def test_the_sdks_own_error_reaches_the_caller():
    def failing():
        yield from shots(RIGHT, range(5))
        raise TimeoutError("the SDK gave up")

    with pytest.raises(TimeoutError, match="gave up"), duolux.open(shots(MONO, range(9)), failing()) as stream:
        list(stream)


@pytest.mark.parametrize(
    ("color", "words"),
    [
        (None, "two iterables"),
        ("color.mkv", "two iterables"),
        (7, "two iterables"),
        ([], "no colour frames"),
        ([RIGHT], r"as \(pixels, time_ns\)"),
        ([(0, RIGHT)], "HxWx3"),
        ([(None, 0)], "HxWx3"),
        ([(RIGHT.astype(int), 0)], "uint8"),
        ([(RIGHT.astype(float), 0)], "0 to 1"),
        ([(RIGHT, None)], "nanoseconds"),
        ([(RIGHT, float("nan"))], "nanoseconds"),
        ([(RIGHT, 0.0), (RIGHT, 0.033)], "in nanoseconds"),
        ([(RIGHT, 10**18)], "one clock"),
        ([(RIGHT, 10**10)], "one clock"),
        ([(MONO, 0)], "one channel"),
    ],
)
def test_bad_frames_are_explained(color, words):
    with pytest.raises((duolux.SourceError, duolux.UsageError), match=words), duolux.open([(MONO, 0)], color) as stream:
        list(stream)
