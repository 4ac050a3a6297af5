"""`duolux restore`, and the command as a whole."""

import json
import subprocess
import sys

import av
import numpy as np
import pytest

from duolux.outputs.video import VideoOutput
from tests.scenes import grey, load, mosaic, panning_pair, psnr, save, shifted


@pytest.fixture
def pair(tmp_path):
    truth, right = shifted(size=(97, 131))
    return save(tmp_path / "mönö 夜.PNG", np.dstack([grey(truth)] * 3)), save(tmp_path / "color.bmp", right), truth


@pytest.fixture
def folders(tmp_path):
    for index in (8, 9, 10, 12):
        frames, _ = panning_pair(index)
        save(tmp_path / "mono" / f"m{index}.png", frames.mono.data)
        save(tmp_path / "color" / f"c_{index:03d}.TIF", frames.color.data)
    save(tmp_path / "color" / "c_011.TIF", frames.color.data)
    (tmp_path / "mono" / "Thumbs.db").write_bytes(b"\0")
    return tmp_path / "mono", tmp_path / "color"


def frames_of(path, pixels="rgb24"):
    with av.open(str(path)) as container:
        return [(frame.time, frame.to_ndarray(format=pixels)) for frame in container.decode(video=0)]


def test_two_images_and_the_stages(duolux, pair, tmp_path):
    assert (
        duolux("restore", *pair[:2], "-o", tmp_path / "résultat.png", "--preset", "paper", "--stages", tmp_path / "s")[
            0
        ]
        == 0
    )
    assert psnr(load(tmp_path / "résultat.png"), pair[2]) > 35
    assert {path.stem[7:] for path in (tmp_path / "s").iterdir()} == {
        "first-estimate",
        "outliers",
        "scribbles",
        "seeds",
        "result",
    }


@pytest.mark.parametrize("top", [65535, 4095])
def test_deep_files_stay_as_deep(duolux, pair, tmp_path, top):
    files = [
        save(tmp_path / f"{side}.tif", np.uint16(load(path) / 255 * top + 0.5)) for side, path in enumerate(pair[:2])
    ]
    assert duolux("restore", *files, "-o", tmp_path / "out.png")[0] == 0
    assert psnr(np.uint8(load(tmp_path / "out.png") * (255 / top) + 0.5), pair[2]) > 35


@pytest.mark.parametrize("bits", [10, 12, 14])
def test_low_counts_are_as_bright_in_every_output_and_are_told_of(duolux, pair, tmp_path, bits):
    files = [
        save(tmp_path / f"{side}.png", np.uint16(load(path) / 255 * (2**bits - 1)))
        for side, path in enumerate(pair[:2])
    ]
    outputs = [tmp_path / f"out.{suffix}" for suffix in ("mp4", "mkv", "jpg", "bmp")]
    code, text = duolux("restore", *files, *(word for path in outputs for word in ("-o", path)))
    assert (code, f"hold {bits} bits" in text, "1 pair of mono 131x97 (RGB, 16 bits)" in text) == (0, True, True)
    assert [frames_of(path)[0][1].mean() for path in outputs] == pytest.approx([pair[2].mean()] * 4, abs=2)


def test_colour_frames_with_no_colour_get_a_word(duolux, pair, tmp_path):
    code, text = duolux("restore", pair[0], pair[0], "-o", tmp_path / "a.png")
    assert (code, "have no colour" in text) == (0, True)
    cells = save(tmp_path / "cells.bmp", np.dstack([mosaic(load(pair[1]))] * 3))
    assert "--bayer" in duolux("restore", pair[0], cells, "-o", tmp_path / "b.png")[1]


def test_folders_pair_by_number_and_name_the_rest(duolux, folders, tmp_path):
    code, text = duolux("restore", *folders, "-o", tmp_path / "out", "--report", tmp_path / "r.json")
    assert (code, "c_011.TIF" in text) == (0, True)
    for path, index in zip(sorted((tmp_path / "out").iterdir()), (8, 9, 10, 12), strict=True):
        assert psnr(load(path), panning_pair(index)[1]) > 33
    report = json.loads((tmp_path / "r.json").read_text())
    assert (report["pairs"], report["restored"], report["skipped"], report["unpaired"]["color"]) == (4, 4, 0, 1)


@pytest.mark.parametrize("suffix", ["mp4", "mkv"])
def test_videos_keep_gaps_and_colours(duolux, folders, tmp_path, suffix):
    for output in ("out", f"out.{suffix}"):
        assert duolux("restore", *folders, "-o", tmp_path / output, "--fps", 10)[0] == 0
    times, pictures = zip(*frames_of(tmp_path / f"out.{suffix}"), strict=True)
    assert times == pytest.approx((0, 0.1, 0.2, 0.4), abs=1e-3)
    error = pictures[-1].astype(int) - load(tmp_path / "out" / "000003.png")
    assert not error.any() if suffix == "mkv" else np.abs(error.mean(axis=(0, 1))).max() < 2
    with av.open(str(tmp_path / f"out.{suffix}")) as container:
        codec = container.streams.video[0].codec_context
        assert (codec.color_primaries, codec.color_trc) == (1, 13)  # BT.709 and sRGB


def test_two_deep_videos_give_a_deep_one(duolux, tmp_path):
    for role in ("mono", "color"):
        video = VideoOutput(tmp_path / f"{role}.mkv")
        for index in range(3):
            pixels = np.atleast_3d(getattr(panning_pair(index)[0], role).data) * np.full(3, 257, np.uint16)
            video.add(pixels, index * 40_000_000)
        video.close()
    assert duolux("restore", tmp_path / "mono.mkv", tmp_path / "color.mkv", "-o", tmp_path / "out.mkv")[0] == 0
    last = frames_of(tmp_path / "out.mkv", "rgb48le")[2][1]
    assert (last % 257).any()
    assert psnr(np.uint8(last / 257 + 0.5), panning_pair(2)[1]) > 33


def test_refusals_lose_nothing(duolux, pair, tmp_path):
    mono, color, _ = pair
    (taken := tmp_path / "taken.png").write_bytes(b"mine")
    (cut := tmp_path / "cut.png").write_bytes(mono.read_bytes()[:999])
    before, out = set(tmp_path.iterdir()), tmp_path / "out.png"
    for arguments, words in [
        ((color, mono, "-o", out), "Swap"),
        ((cut, color, "-o", out), "cut short"),
        ((mono, tmp_path, "-o", out), "two of a kind"),
        ((mono, color, "-o", taken), "--overwrite"),
        ((mono, color, "-o", mono, "--overwrite"), "is an input"),
        ((mono, color, "-o", tmp_path / "out.gif"), "not an output format"),
        ((mono, color, "-o", out, "--direction", "up"), "left, right, above or below"),
    ]:
        code, text = duolux("restore", *arguments)
        assert (code, words in text, "Traceback" in text) == (2, True, False), text
    assert (set(tmp_path.iterdir()), taken.read_bytes()) == (before, b"mine")


def test_help_loads_no_heavy_library():
    script = (
        "import sys, duolux.cli; duolux.cli.invoke(['--help']); print({'numpy', 'cv2', 'numba'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).endswith("set()\n")


def test_a_users_own_capture_module_is_explained(tmp_path):
    (tmp_path / "capture.py").touch()
    result = subprocess.run([sys.executable, "-c", "import duolux"], cwd=tmp_path, capture_output=True, text=True)
    assert "hides duolux's own package 'capture'" in result.stderr


def test_the_kitti_rig_has_red_lights_a_teal_cab_and_a_white_sky(duolux, shared_data, tmp_path):
    folder = shared_data / "kitti-rig"
    assert (
        duolux("restore", folder / "image_00", folder / "image_02", "-o", tmp_path / "out", "--preset", "live")[0] == 0
    )
    assert len(list((tmp_path / "out").iterdir())) == 10
    picture = load(tmp_path / "out" / "000005.png")
    light, cab, sky = (picture[y : y + 12, x : x + 30].mean(axis=(0, 1)) for y, x in ((305, 125), (95, 825), (5, 500)))
    assert light[0] > 1.2 * light[1:].max()
    assert cab[1:].min() > 1.3 * cab[0]
    assert sky.min() > 253
