import os
import socket
import sys
import time
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from duolux.cli import invoke
from tests.gentl import nodes

# RealSense's and ROS's libraries search the network. Where there is one, neither a test nor its processes find them.
if [name for _, name in socket.if_nameindex()] != ["lo"]:
    sys.path.insert(0, absent := str(Path(__file__).with_name("absent")))
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [absent, os.environ.get("PYTHONPATH")]))

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=30, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

COMPUTING = (
    "tests/pipeline/",
    "tests/calibration/",
    "tests/capture/files/",
    "tests/capture/recording/",
    "tests/capture/drivers/test_ros_messages.py",
    "tests/capture/test_autoexposure.py",
    "tests/capture/test_pairing.py",
    "tests/duolux/commands/",
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.nodeid.startswith(COMPUTING) and not item.get_closest_marker("live"):
            item.add_marker("computing")


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real images beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("needs the real images in ../shared/data")
    return folder


@pytest.fixture(scope="session")
def built_producer(tmp_path_factory):
    pytest.importorskip("harvesters")
    return (os.name == "posix" and nodes.build(tmp_path_factory.mktemp("gentl"))) or pytest.skip(
        "needs a POSIX C compiler"
    )


@pytest.fixture
def producer(built_producer, tmp_path, monkeypatch):
    """Our GenTL producer. Its footage, feature lists and unplug switches are files in `tmp_path`."""
    nodes.describe(tmp_path)
    monkeypatch.setenv("DUOLUX_TEST_FOOTAGE", str(tmp_path))
    return built_producer


@pytest.fixture(autouse=True)
def no_installed_producers(monkeypatch):
    """A vendor's producer would search the network for cameras."""
    monkeypatch.delenv("GENICAM_GENTL64_PATH", raising=False)


@pytest.fixture
def zone(monkeypatch):
    """Sets this process's time zone, by a POSIX rule."""

    def enter(rule):
        monkeypatch.setenv("TZ", rule)
        time.tzset()

    if not hasattr(time, "tzset"):
        pytest.skip("needs POSIX time zones")
    yield enter
    monkeypatch.undo()
    time.tzset()


@pytest.fixture
def duolux(capsys):
    """Runs a command line in this process. Returns the exit code, and what was printed."""

    def run(*arguments):
        code = invoke([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        return code, printed.out + printed.err

    return run
