"""The rig file."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from duolux.errors import UsageError
from duolux.rigs.assembly import build_rig
from duolux.rigs.rigfile import RigConfig, beside, load_rig, save_changes
from duolux.storage.yamltext import parse
from tests.processes import ROOT

SAMPLE = ROOT / "tests" / "data" / "rig-v1.yaml"
PLAIN = "mono:\n  driver: simulated\ncolor:\n  driver: simulated\n"


@pytest.mark.parametrize("path", sorted((ROOT / "configs").glob("*.yaml")), ids=lambda path: path.stem)
def test_each_example_builds_a_rig(path):
    assert build_rig(load_rig(path), path).sync.fps > 0


def test_the_committed_file_of_version_1_opens_whole():
    rig = load_rig(SAMPLE)
    assert (rig.mono.serial, rig.mono.nodes, rig.color.device) == ("00123", {"BinningHorizontal": "1"}, "2")
    assert rig.mono.producer == r"C:\Program Files\Vendor\producer.cti"
    assert (rig.sync.leader, rig.restore.disparity, rig.record.pre_roll_s) == ("mono", (-40, 2), 5)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_it_reads_as_windows_saves_it(tmp_path, encoding):
    text = (
        'Mono:\r\n  Driver: GenICam\r\n  Serial: 0012\r\nColour:\r\n  driver: OPENCV\r\n  device: "clips\\new.mp4"\r\n'
    )
    (tmp_path / "rig.yaml").write_bytes(text.encode(encoding))
    rig = load_rig(tmp_path / "rig.yaml")
    assert (rig.mono.driver, rig.mono.serial, rig.color.driver) == ("genicam", "0012", "opencv")
    assert beside(tmp_path / "rig.yaml", rig.color.device) == tmp_path / "clips" / "new.mp4"


@pytest.mark.parametrize(
    ("extra", "words"),
    [
        ("  exposur: 5", "rig.yaml, line 5: unknown key color.exposur. The nearest valid key is exposure_us."),
        ("sync:\n  fps: fast", "line 6: sync.fps is 'fast'"),
        ("sync:\n  leader: mono", "needs `trigger: hardware`"),
        ("  serial: 5", "simulated driver has no serial"),
        ("  driver: opencv", "line 5: driver is given twice"),
        ("\tgain_db: 1", "line 5"),
        ("version: 2", "upgrade"),
        ("a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(9)), "too large"),
    ],
)
def test_errors_give_line_key_and_remedy(extra, words):
    with pytest.raises(UsageError) as refusal:
        parse(PLAIN + extra, "rig.yaml", RigConfig)
    assert words in str(refusal.value)


@settings(max_examples=200)
@given(st.integers(0, 900), st.integers(0, 20), st.text(":-[]{}&*!#'\"\n \\a1", max_size=4))
def test_any_typo_loads_or_is_refused_plainly(at, length, typo):
    text = SAMPLE.read_text()
    try:
        assert parse(text[:at] + typo + text[at + length :], "rig.yaml", RigConfig).version == 1
    except UsageError as refusal:
        assert str(refusal).startswith("rig.yaml")


def test_saving_changes_keeps_the_comments(tmp_path):
    (path := tmp_path / "rig.yaml").write_text(
        "# ours\nmono: {driver: simulated}\ncolor:\n  driver: simulated\n  gain_db: 1  # low\n"
    )
    save_changes(path, {("mono", "gain_db"): 2, ("color", "gain_db"): 4.5, ("restore", "white_balance"): (2, 1, 1.5)})
    rig = load_rig(path)
    assert (rig.mono.gain_db, rig.color.gain_db, rig.restore.white_balance) == (2, 4.5, (2, 1, 1.5))
    assert "# ours" in path.read_text() and "4.5 # low" in " ".join(path.read_text().split())


def test_a_name_may_hold_joiners_but_no_control_or_reversal():
    assert parse(f"{PLAIN}name: a\u200cb", "rig", RigConfig).name == "a\u200cb"
    for letter in (r"\n", r"\e", r"\u202e"):
        with pytest.raises(UsageError, match="one line"):
            parse(f'{PLAIN}"name":  "a{letter}b"', "rig", RigConfig)
