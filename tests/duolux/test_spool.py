"""Whatever the disk does, every item comes back once and in order."""

import tempfile

import numpy as np
import pytest

from duolux.storage.spool import spooled

ITEMS = np.random.default_rng(0).integers(0, 256, (9, 1000), "u1")


def taken(most):
    items = iter(ITEMS)
    with spooled(items, most) as loaders:
        backwards = [load() for load in reversed(loaders)]
    np.testing.assert_array_equal([*backwards[::-1], *items], ITEMS)
    return len(loaders)


@pytest.mark.parametrize(("most", "count"), [(0, 0), (5, 5), (20, 9)])
def test_it_takes_as_many_as_asked_and_leaves_no_file(tmp_path, monkeypatch, most, count):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    assert taken(most) == count
    assert not list(tmp_path.iterdir())


def test_it_stops_at_its_limit(monkeypatch):
    monkeypatch.setattr("duolux.storage.spool.MOST_BYTES", 3000)
    assert taken(9) == 3


def test_a_folder_that_cannot_be_written_loses_nothing(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path / "gone"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "gone"))
    assert taken(9) == 0


def test_a_disk_that_fills_loses_nothing():
    resource = pytest.importorskip("resource", reason="limits a file's size as POSIX does")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (5000, before[1]))
    try:
        count = taken(9)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert count == 5
