"""`memory_s` reaches the restorer from the rig file, the flags and the controls."""

from contextlib import closing

import pytest

import duolux as api
from capture.recording.writer import RecordingWriter
from duolux.rigs.rigfile import load_rig
from pipeline.restorer import Restorer
from tests.processes import SIMULATED, wait_for
from tests.scenes import panning_pair, save

RIG = SIMULATED.read_text() + "restore:\n  memory_s: 4  # ours\n"


@pytest.fixture
def used(monkeypatch, tmp_path):
    """The memory of each frame that is restored, in a folder with a rig file, its recording, and two images."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rig.yaml").write_text(RIG)
    pair = panning_pair(0)[0]
    with closing(RecordingWriter(tmp_path / "a.mcap", {"rig": RIG}, {})) as writer:
        writer.write(pair)
    save(tmp_path / "mono.png", pair.mono.data)
    save(tmp_path / "color.png", pair.color.data)
    memories, restore = [], Restorer.restore
    monkeypatch.setattr(
        Restorer,
        "restore",
        lambda self, *pair, **known: memories.append(self.options.memory_s) or restore(self, *pair, **known),
    )
    return memories


@pytest.mark.parametrize(
    ("command", "unflagged"),
    [("run rig.yaml", 4), ("replay a.mcap", 4), ("demo", None), ("restore mono.png color.png", None)],
)
def test_the_flag_wins_over_the_rig_file(duolux, used, command, unflagged):
    words = *command.split(), "-o", "out.png", "--overwrite", "--frames", 1, "--preset", "live", "--no-preview"
    assert (duolux(*words)[0], used[-1]) == (0, unflagged)
    assert (duolux(*words, "--memory", 1.5)[0], used[-1]) == (0, 1.5)


@pytest.mark.parametrize("value", ["0", "-1", "nan", "inf", "long"])
def test_what_is_no_time_is_refused(duolux, tmp_path, value):
    code, text = duolux("run", SIMULATED, "--memory", value)
    assert (code, "--memory" in text) == (2, True)
    (rig := tmp_path / "rig.yaml").write_text(RIG.replace("4  #", f"{value}  #"))
    code, text = duolux("run", rig)
    assert (code, f"restore.memory_s is '{value}'" in text) == (2, True)


def test_a_control_sets_it_and_takes_it_back_and_both_are_saved(used, tmp_path):
    with api.open(rig := tmp_path / "rig.yaml") as stream:
        for memory_s in (0.5, None):
            stream.control(memory_s=memory_s)
            stream.control(preset="live", save=True)  # which leaves it as it is
            used.clear()
            wait_for(lambda: next(stream) and used)
            assert used[-1] == load_rig(rig).restore.memory_s == memory_s
        with pytest.raises(api.UsageError, match="memory_s: Input should be greater than 0"):
            stream.control(memory_s=0)
    assert "# ours" in rig.read_text()
