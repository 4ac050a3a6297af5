"""When a rig films, and what it does meanwhile."""

import json
import os
from datetime import datetime
from itertools import groupby

import pytest

import duolux as api
from capture.drivers.simulated import SimulatedCamera
from capture.frames import FramePair
from capture.recording.reader import open_recording
from duolux.field import schedule
from duolux.launch.jobs import rig_job
from duolux.rigs.rigfile import ScheduleConfig, load_rig
from duolux.running.loop import Loop
from tests.processes import SIMULATED

UTRECHT, SVALBARD, SYDNEY = (52.1, 5.2), (78.2, 15.6), (-33.9, 151.2)


def hours(start, end, place, day):
    """From that day's noon to the next: the local times at which it starts and stops."""
    config = ScheduleConfig.model_validate({"from": start, "to": end, "place": place})
    noon = datetime.fromisoformat(f"{day}T12:00").timestamp()
    runs = groupby((noon + 60 * minute for minute in range(1440)), lambda now: schedule.is_due(config, now))
    spans = [list(times) for is_due, times in runs if is_due]
    return [datetime.fromtimestamp(own) for span in spans for own in (span[0], span[-1] + 60)]


@pytest.mark.parametrize(
    ("start", "end", "place", "day", "wanted"),
    [
        ("22:00", "6:30", None, "2026-01-10", ["22:00", "06:30"]),
        ("13:00", "24:00", None, "2026-01-10", ["13:00", "00:00"]),
        ("Sunset", "SUNRISE", UTRECHT, "2026-06-21", ["22:03", "05:19"]),  # as almanacs give them
        ("sunset-30m", "sunrise + 1h", UTRECHT, "2026-12-21", ["16:00", "09:46"]),
        ("sunset", "06:30", UTRECHT, "2026-03-28", ["19:06", "06:30"]),  # summer time begins that night
        ("22:00", "02:30", None, "2026-03-28", ["22:00", "03:00"]),
        ("20:00", "sunrise", UTRECHT, "2026-10-24", ["20:00", "07:24"]),  # and ends in this
        ("sunset-1h", "sunset+1h", UTRECHT, "2026-12-21", ["15:30", "17:30"]),
        ("sunset", "21:00", UTRECHT, "2026-06-21", []),
        ("06:00", "sunrise", UTRECHT, "2026-06-21", []),
        ("sunrise", "sunset", UTRECHT, "2026-12-21", ["12:00", "16:30", "08:46", "12:00"]),
        ("sunset", "sunrise", SVALBARD, "2026-06-21", []),
        ("sunset", "sunrise", SVALBARD, "2026-12-21", ["12:00", "12:00"]),
        ("sunrise", "sunset", SVALBARD, "2026-06-21", ["12:00", "12:00"]),
        ("sunrise", "sunset", SVALBARD, "2026-12-21", []),
        ("sunset", "sunrise", SYDNEY, "2026-12-21", ["12:00", "19:41", "10:06", "12:00"]),  # on a European clock
    ],
)
def test_its_hours(zone, start, end, place, day, wanted):
    zone("CET-1CEST,M3.5.0,M10.5.0/3")
    found = [60 * own.hour + own.minute for own in hours(start, end, place, day)]
    assert found == pytest.approx([60 * int(own[:2]) + int(own[3:]) for own in wanted], abs=3)


def test_cameras_are_released_between_nights_and_each_night_has_its_recording(tmp_path, monkeypatch):
    (path := tmp_path / "rig.yaml").write_text(
        SIMULATED.read_text() + "record: {when: always}\nschedule: {from: '22:00', to: '06:00'}\n"
    )
    clock, cameras, log = {"is_due": False}, set(), []
    monkeypatch.setattr(schedule, "is_due", lambda *_: clock["is_due"])
    opening = SimulatedCamera.open
    monkeypatch.setattr(SimulatedCamera, "open", lambda own, *how: cameras.add(own) or opening(own, *how))
    monkeypatch.setattr(SimulatedCamera, "close", lambda own: cameras.discard(own))
    loop = Loop(rig_job(load_rig(path), path, restore=False))

    def tick():
        pairs = loop.status().pairs
        if loop.job.is_resting and not clock["is_due"] and loop.status().messages and not cameras:
            log.append((pairs, loop.progress() != loop.progress()))
            clock["is_due"] = True
            if len(log) == 3:
                loop.stop.set()
        elif log and pairs > log[-1][0] + 5:
            clock["is_due"] = False

    status = loop.run(tick)
    assert (log[0], all(is_fed for _, is_fed in log)) == ((0, True), True)
    nights = [
        [own for own in open_recording(own).items() if isinstance(own, FramePair)] for own in tmp_path.glob("*.mcap")
    ]
    assert (len(nights), sum(map(len, nights))) == (2, status.pairs)
    assert [own.text for own in status.messages if own.level == "warning" and "fps" not in own.text] == []


def test_a_run_outside_its_hours_idles_and_ends_well(duolux, tmp_path, monkeypatch):
    monkeypatch.setattr(schedule, "is_due", lambda *_: False)
    (path := tmp_path / "rig.yaml").write_text(SIMULATED.read_text() + "schedule: {from: '22:00', to: '06:00'}\n")
    code, text = duolux("run", path, "--duration", 1, "--no-restore", "--no-preview", "--report", tmp_path / "r.json")
    assert (code, "from 22:00 to 06:00" in text, json.loads((tmp_path / "r.json").read_text())["pairs"]) == (0, True, 0)
    with api.open(path) as stream:
        assert stream.report["pairs"] == 0
    assert sorted(os.listdir(tmp_path)) == ["r.json", "rig.yaml"]
