"""Times in names and lists, in many spellings. The colour camera is 2 ms late, starts later and loses a frame."""

from datetime import UTC, datetime
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from capture.errors import SourceError
from capture.files.folders import list_images, pair_folders
from capture.files.timelists import read_times

START_NS = 1_700_000_039_700_000_000  # just before a whole minute
MOMENTS = {"mono": range(24), "color": [moment for moment in range(2, 26) if moment != 7]}
SHARED = [moment for moment in range(2, 24) if moment != 7]


def time_ns(role, moment):
    return START_NS + moment * 33_366_701 + 2_000_003 * (role == "color")


def date(ns):
    return datetime.fromtimestamp(ns // 10**9, UTC).replace(microsecond=ns % 10**9 // 1000)


def since(ns):
    return ns - START_NS


def paired(folder, name, listing=None):
    """Each file holds its moment. `name` and the rows of `listing` are made of a frame's count and time."""
    for role, moments in MOMENTS.items():
        (folder / role).mkdir()
        for count, moment in enumerate(moments):
            (folder / role / name(count, time_ns(role, moment))).write_text(str(moment))
        if listing:
            path, head, row = listing
            rows = "".join(f"{row(count, time_ns(role, moment))}\n" for count, moment in enumerate(moments))
            (folder / path.format(role=role)).write_text(head + rows, encoding="utf-8")
    folders = [folder / role for role in MOMENTS]
    found = pair_folders(folders, [list_images(own) for own in folders], 30)
    return [[int(still.path.read_text()) for still in pair] for pair in found.pairs], found


def assert_true(moments, found):
    assert moments == [[moment, moment] for moment in SHARED]
    assert found.pairs[1][0].time_ns - found.pairs[0][0].time_ns == pytest.approx(33_366_701, abs=10**6)


NAMES = {
    "EuRoC": lambda _, ns: f"{ns}.png",
    "TUM": lambda _, ns: f"{ns / 1e9:.6f}.png",
    "shortest float": lambda _, ns: f"{round(ns / 1e9, 3)}.png",
    "milliseconds": lambda _, ns: f"cam2_{ns // 10**6}.jpg",
    "seconds and unpadded ns": lambda _, ns: f"{ns // 10**9}_{ns % 10**9}.png",
    "seconds, a point, and unpadded ns": lambda _, ns: f"{ns // 10**9}.{ns % 10**9}.png",
    "a count before": lambda count, ns: f"frame{count:04d}_{ns // 1000}.png",
    "a count after": lambda count, ns: f"{ns / 1e9:.4f}_{count}.png",
    "since the start, with a unit": lambda _, ns: f"t{since(ns) // 1000}us.tif",
    "since the start, bare": lambda _, ns: f"{since(ns) // 10**6}.png",
    "compact date": lambda _, ns: f"IMG_{date(ns):%Y%m%d_%H%M%S_%f}.png",
    "pylon": lambda _, ns: f"Basler_acA1440-220um__40123456__{date(ns):%Y%m%d_%H%M%S%f}"[:-3] + ".tiff",
    "ISO": lambda _, ns: f"{date(ns):%Y-%m-%dT%H-%M-%S.%f}Z.png",
    "dashes, unpadded ms": lambda _, ns: f"{date(ns):%Y-%m-%d-%H-%M-%S}-{ns % 10**9 // 10**6}.png",
    "day first": lambda _, ns: f"{date(ns):%d.%m.%Y %H.%M.%S,%f}.png",
    "time of day": lambda _, ns: f"{date(ns):%H_%M_%S_%f}.png",
}


@pytest.mark.parametrize("name", NAMES.values(), ids=NAMES)
def test_names(tmp_path, name):
    assert_true(*paired(tmp_path, name))


LISTS = {
    "TUM, beside": (
        "{role}.txt",
        "# color images\n# file: 'a.bag'\n# timestamp filename\n",
        lambda n, ns: f"{ns / 1e9:.6f} rgb/{n}.png",
    ),
    "DSO": ("{role}/times.txt", "", lambda n, ns: f"{n:05d} {ns / 1e9:.9f} {9.5 - n % 3}"),
    "count and a rising exposure": ("{role}/times.txt", "", lambda n, ns: f"{n} {ns // 1000} {1000 + 90 * n}"),
    "KITTI odometry": ("{role}/times.txt", "", lambda n, ns: f"{since(ns) / 1e9:e}"),
    "NumPy's savetxt": ("{role}/times.txt", "", lambda n, ns: f"{ns:.18e}"),
    "two columns": ("{role}/timestamps.txt", "", lambda n, ns: f"{ns // 10**9} {ns % 10**9}"),
    "two headed columns": (
        "{role}/timestamps.csv",
        "seq,sec,usec\n",
        lambda n, ns: f"{n},{ns // 10**9},{ns % 10**9 // 1000}",
    ),
    "rostopic": (
        "{role}/data.csv",
        "%seq,header.stamp.secs,header.stamp.nsecs\n",
        lambda n, ns: f"{n},{ns // 10**9},{ns % 10**9}",
    ),
    "date and time": ("{role}/timestamps.txt", "", lambda n, ns: f"{n}.png {date(ns):%Y/%m/%d %H:%M:%S.%f}"),
    "date, time": ("{role}/timestamps.csv", "Date,Time\n", lambda n, ns: f"{date(ns):%Y-%m-%d,%H:%M:%S.%f}"),
    "with a zone": ("{role}/timestamps.csv", "", lambda n, ns: f"{date(ns).isoformat(timespec='microseconds')},{n}"),
    "Picamera2": ("{role}/pts.txt", "", lambda n, ns: f"{since(ns) / 1e6:.3f}"),
    "decimal commas": ("{role}/times.txt", "", lambda n, ns: f"{since(ns) / 1e9:.6f}".replace(".", ",")),
    "Windows paths": (
        "{role}/timestamps.csv",
        "Take 3\nFile;TimeMs\n",
        lambda n, ns: f"C:\\my take\\{n}.PNG;{since(ns) // 10**6}",
    ),
    "units in the cells": ("{role}/times.csv", "frame,time\n", lambda n, ns: f"{n},{since(ns) / 1e6:.2f} ms"),
    "remarks": ("{role}/times.txt", "// seconds\n", lambda n, ns: f"{since(ns) / 1e9:.4f}  # frame {n}\n# 5 ok"),
}


@pytest.mark.parametrize("listing", LISTS.values(), ids=LISTS)
def test_lists(tmp_path, listing):
    assert_true(*paired(tmp_path, lambda count, _: f"{count}.png", listing))


def test_a_counter_does_not_stand_in_for_times_that_cannot_be_read(tmp_path):
    with pytest.raises(SourceError, match="line 2 holds no time"):
        paired(
            tmp_path, lambda count, _: f"{count}.png", ("{role}/times.csv", "frame,time\n", lambda n, _: f"{n},soon")
        )


def test_a_list_of_zeros_gives_way_to_the_names(tmp_path):
    moments, found = paired(tmp_path, NAMES["EuRoC"], ("{role}/times.txt", "", lambda count, _: f"{count} 0"))
    assert_true(moments, found)
    assert "do not advance" in found.warnings[0].message


@pytest.mark.parametrize("name", ["20231114_221359_{:04d}.png", "take{1}_frame{2}.png", "{0}"])
def test_counters_are_no_times(tmp_path, name):
    for role, moments in MOMENTS.items():
        (tmp_path / role).mkdir()
        for moment in moments:
            (tmp_path / role / name.format(moment, *divmod(moment, 10))).write_bytes(b"\x89PNG%d" % moment)
    found = pair_folders([tmp_path / role for role in MOMENTS], [list_images(tmp_path / role) for role in MOMENTS], 10)
    assert [[int(still.path.read_bytes()[4:]) for still in pair] for pair in found.pairs] == [
        [own] * 2 for own in SHARED
    ]
    assert found.pairs[1][0].time_ns == 10**8


@settings(max_examples=300)
@given(st.lists(st.text('0123456789.,:;-e# \t"Tpng', max_size=24), max_size=5))
def test_any_list_is_read_or_refused_plainly(tmp_path_factory, lines):
    (folder := tmp_path_factory.getbasetemp() / "any").mkdir(exist_ok=True)
    (folder / "times.txt").write_text("\n".join(lines))
    try:
        assert read_times(folder, [Path("0.png"), Path("1.png")]).times
    except SourceError as refusal:
        assert "times.txt" in str(refusal)
