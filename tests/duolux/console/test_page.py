"""The console over real HTTP on loopback, and in a real browser."""

import os
import re
import shutil
import socket
from contextlib import closing, contextmanager

import httpx
import numpy as np
import pytest

from capture.drivers.simulated import SENSITIVITY
from capture.frames import Event, FramePair
from capture.pixels import frame_from_array
from capture.recording.reader import open_recording
from capture.recording.writer import RecordingWriter
from duolux.calibrating.restorer import CalibratedRestorer
from duolux.console.server import Console
from duolux.console.views import Framing, Views, measure
from duolux.errors import UsageError
from duolux.rigs.rigfile import load_rig
from duolux.running.job import Job
from duolux.running.status import Message, Status, Tally
from tests.processes import SIMULATED, served, wait_for
from tests.scenes import grey, load, panning_pair, psnr, shifted

MARKUP = "<img src=x onerror=alert(1)>"


@contextmanager
def idle_console(host="127.0.0.1", status=Status, token_file=None):
    with closing(Console(Job(None, None), status, float, host=host, port=0, token_file=token_file)) as console:
        console.start()
        with httpx.Client(base_url=console.address.partition("?")[0], trust_env=False) as client:
            yield console, client


def test_other_sites_and_bad_requests_are_refused():
    with idle_console() as (_, client):
        assert client.get("/api/status").json()["pairs"] == 0
        assert client.post("/api/control", json={}).status_code == 200
        assert client.post("/api/control", json={}, headers={"origin": "http://example.test"}).status_code == 403
        assert client.get("/api/status", headers={"host": "example.test"}).status_code == 403
        assert client.post("/api/control", content="{}", headers={"content-type": "text/plain"}).status_code == 415
        assert client.post("/api/control", json={"preset": "x" * 5000}).status_code == 413
        assert client.post("/api/control", json={"record": True, "path": "a.mcap"}).status_code == 400
        assert client.post("/api/control", json={"record": True}).text == "This run has no recorder."
        assert client.get("/api/frame.jpg?width=99999").status_code == 400
        assert client.get("/%2e%2e/routes.py").status_code == 404


def test_any_other_address_needs_the_token():
    with idle_console("127.0.0.2") as (console, client):
        assert "█" in console.announcement(is_private=False)
        assert [client.get(path).status_code for path in ("/", "/api/status", "/?token=é")] == [401] * 3
        assert client.get(console.address).status_code == 200
        assert client.get("/api/status").status_code == 200  # by the cookie


def test_a_kept_token_outlasts_the_run_and_is_shown_only_in_private(tmp_path):
    (path := tmp_path / "token").touch()  # as a power cut may leave it
    with idle_console(token_file=path) as (console, _):
        token = httpx.URL(console.address).params["token"]
        assert [token in console.announcement(is_private=own) for own in (True, False)] == [True, False]
    assert os.name != "posix" or path.stat().st_mode & 0o077 == 0
    for text in (token, "one-of-my-own-choosing"):
        if text != token:
            path.write_text(f"{text}\r\n", encoding="utf-16")
        with idle_console(token_file=path) as (_, client):
            assert [client.get("/api/status", params={"token": own}).status_code for own in ("", text)] == [401, 200]
    path.write_text("hunter2")
    with pytest.raises(UsageError, match="16 to 200") as refusal, idle_console(token_file=path):
        pass
    assert ("hunter2" in str(refusal.value), path.read_text()) == (False, "hunter2")


def test_the_meters_tell_clipping():
    frame = panning_pair(0)[0].mono
    frame.data[:] //= 2
    frame.data[:24] = 255
    assert measure(frame)["white"] == pytest.approx(0.25)


class TestWatchingOneDemo:
    @pytest.mark.parametrize("size", [(1280, 800), (375, 667)], ids=["desktop", "phone"])
    def test_the_demo_shows_every_view_by_keyboard(self, page, address, tmp_path, size):
        page.set_viewport_size({"width": size[0], "height": size[1]})
        page.goto(address)
        page.wait_for_selector("#picture[data-shown=restored]")
        page.wait_for_selector("#health dt:text('Latency')", state="attached")
        for key, view in zip("235641", ("mono", "color", "confidence", "depth", "wipe", "restored"), strict=True):
            page.keyboard.press(key)
            page.wait_for_selector(f"#picture[data-shown={view}]")
            page.screenshot(path=tmp_path / f"{view}.png", full_page=True)
        page.locator("#picture").screenshot(path=tmp_path / "picture.png")
        picture = load(tmp_path / "picture.png").astype(int)
        assert (picture[..., 0] > picture[..., 1] + 60).mean() > 0.02  # the red motorcycle
        page.click("#stage")
        page.wait_for_selector("#picture.zoomed")
        assert page.evaluate("document.documentElement.scrollWidth") <= size[0]

    def test_a_tap_while_the_next_picture_loads_zooms_to_that_place(self, page, address):
        tap = """(picture) => new Promise((done) => {
            const [{ port1, port2 }, deadline] = [new MessageChannel(), performance.now() + 1000];
            port1.onmessage = () => {
                if (picture.complete && performance.now() < deadline) return port2.postMessage(0);
                const { x, y, width, height } = picture.getBoundingClientRect();
                const place = { clientX: x + width * 0.65, clientY: y + height / 2 };
                done(picture.dispatchEvent(new MouseEvent("click", { ...place, bubbles: true })));
            };
            port2.postMessage(0);
        })"""
        page.set_viewport_size({"width": 375, "height": 800})  # the picture is then as wide as the page
        page.goto(address)
        page.wait_for_selector("#picture[data-shown=restored]")
        with page.expect_request(re.compile("zoom=true")) as asked:
            page.locator("#picture").evaluate(tap)
        place = httpx.URL(asked.value.url).params
        assert (float(place["x"]), float(place["y"])) == pytest.approx((0.65, 0.5), abs=0.01)
        page.wait_for_selector("#picture.zoomed")

    def test_viewers_that_never_read_do_not_hold_up_the_run(self, address):
        def restored():
            return httpx.get(f"{address}api/status", trust_env=False).json()["restored"]

        with socket.create_connection(("127.0.0.1", httpx.URL(address).port)) as stalled:
            stalled.sendall(b"GET /api/frame.jpg HTTP/1.1\r\nHost: localhost\r\n\r\n" * 500)
            before = restored()
            assert wait_for(lambda: restored() > before + 60)


def test_a_rig_is_exposed_recorded_and_saved_and_the_page_reconnects(page, tmp_path):
    rig = shutil.copy(SIMULATED, tmp_path / f"{MARKUP}.yaml")
    with served("run", rig) as address:
        page.goto(address)
        page.wait_for_selector("#picture[data-shown=restored]")
        page.fill("#exposure", "12.5")
        page.keyboard.press("Enter")
        wait_for(lambda: float(page.input_value("#red") or 1) != 1)  # the picture can come before the first estimates
        page.select_option("#balance", "fixed")
        page.click("#record")
        page.wait_for_selector("#health dd:text-matches('^[1-9].* pairs in .*mcap')")
        page.click("#record")
        page.wait_for_selector("#messages li:text('Recorded')")
        page.click("#snapshot")
        page.wait_for_selector("#toast:text('.png')")
        page.click("#save")
        page.wait_for_selector(f"#toast:text('{MARKUP}')")
        assert page.locator("img").count() == 1
        red, blue = (float(page.input_value(name)) for name in ("#red", "#blue"))
    exposures = [
        pair.color.exposure_us
        for pair in open_recording(next(tmp_path.glob("*.mcap"))).items()
        if isinstance(pair, FramePair)
    ]
    assert exposures[-1] == load_rig(rig).mono.exposure_us == 12_500
    assert load_rig(rig).restore.white_balance == (red, 1, blue)
    assert (1 / red, 1, 1 / blue) == pytest.approx(SENSITIVITY, abs=0.25)  # the automatic gains were kept
    assert load(next(tmp_path.glob("duolux-*.png"))).shape == (448, 640, 3)
    page.wait_for_selector("#link:text('No connection')")
    with served("run", rig, "--no-restore", port=re.search(r":(\d+)", address)[1]):
        page.wait_for_selector("#link:text('Live')")
        page.wait_for_selector("#picture[data-shown=mono]")


def test_the_memory_is_set_refused_and_emptied(page, tmp_path):
    def enter(text):
        page.fill("#memory", text)
        page.keyboard.press("Enter")

    rig = shutil.copy(SIMULATED, tmp_path / "rig.yaml")
    with served("run", rig, "--memory", 3) as address:
        page.goto(address)
        page.wait_for_selector("#picture[data-shown=restored]")
        wait_for(lambda: page.input_value("#memory") == "3")
        enter("0")
        page.wait_for_selector("#memory + .note:text('must be from')")
        for text, wanted in (("0.125", 0.125), ("", None)):
            enter(text)
            page.click("#save:enabled")
            page.wait_for_selector("#save:disabled")
            assert (load_rig(rig).restore.memory_s, page.input_value("#memory")) == (wanted, text)
        page.screenshot(path=tmp_path / "memory.png")


def test_a_replay_pauses_steps_and_scrubs(page, tmp_path):
    with closing(RecordingWriter(tmp_path / "a.mcap", {}, {})) as writer:
        for index in range(30):
            writer.write(panning_pair(index)[0])
    with served("replay", tmp_path / "a.mcap", "--preset", "live") as address:
        page.goto(address)
        page.wait_for_selector("#pause:text('Play')")  # it waits at the end
        page.fill("#seek", "10")
        for key, position in (("", 10), (".", 11), (",", 10)):
            page.keyboard.type(key)
            page.wait_for_selector(f"#position:text-is('{position} / 29')")
        page.keyboard.press("p")
        assert page.wait_for_selector("#position:text-is('29 / 29')")


def test_live_calibration_shows_its_guide(page, tmp_path):
    with served("calibrate", "board", SIMULATED, cwd=tmp_path) as address:
        page.goto(address)
        page.wait_for_selector("#advice:text('Show the board at the top left')")
        assert page.locator("#places span").count() == 9
        page.screenshot(path=tmp_path / "guide.png")


@pytest.mark.parametrize("preset", ["live", "paper"])
@pytest.mark.parametrize("stacked", [False, True])
def test_the_halves_of_the_wipe_line_up(preset, stacked):
    left, right = (view.swapaxes(0, int(stacked)).copy() for view in shifted(disparity=12))
    job = Job(None, CalibratedRestorer(preset))
    job.newest.write(job.restorer.restore(FramePair(frame_from_array(grey(left)), frame_from_array(right), 0)))
    before = Views(job).shown(Framing(view="wipe", wipe=1)).picture
    assert psnr(before[20:-20, 20:-20], left[20:-20, 20:-20]) > psnr(right, left) + 10


@pytest.mark.parametrize("zoom", [False, True])
def test_near_and_far_things_both_meet_at_the_wipes_seam(zoom):
    left, right = shifted(disparity=4)
    right = np.vstack([right[:64], shifted(disparity=16)[1][64:128], right[128:]])
    job = Job(None, CalibratedRestorer("live"))
    job.newest.write(job.restorer.restore(FramePair(frame_from_array(grey(left)), frame_from_array(right), 0)))
    width, seam = (100, 144) if zoom else (288, 216)
    framing = Framing(view="wipe", wipe=0.5 if zoom else 0.75, zoom=zoom, width=width)
    shown = Views(job).shown(framing).picture
    edge = round(framing.wipe * width)
    for rows in (slice(8, 52), slice(76, 116), slice(140, 184)):
        assert psnr(shown[rows, edge - 12 : edge - 4], left[rows, seam - 12 : seam - 4]) > 23


def test_a_message_holds_until_its_topic_has_news_and_a_notice_not_for_long(monkeypatch):
    tally = Tally()
    tally.arrived(panning_pair(0)[0])
    for kind, topic in (("warning", "mono"), ("warning", ""), ("warning", "color"), ("notice", "mono")):
        tally.note(Event(kind, "text", topic=topic))
    assert [message.holds for message in tally.status().messages] == [False, True, True, True]
    monkeypatch.setattr("duolux.running.status.NOTICE_S", -1)
    assert [message.holds for message in tally.status().messages] == [False, True, True, False]


@pytest.mark.parametrize("width", [1280, 375])
def test_notices_come_and_fade_and_no_figure_moves(page, width):
    def places():
        return [part.bounding_box() for part in page.locator("#health *, #meters b, #stage, aside > .hint").all()]

    page.set_viewport_size({"width": width, "height": 800})
    notices = tuple(Message(number, "notice", "A rather long notice. " * 5) for number in range(4))
    statuses = [Status()]
    with idle_console(status=lambda: statuses[-1]) as (console, _):
        page.goto(console.address)
        page.locator("#fold").evaluate("(own) => (own.open = true)")
        page.wait_for_selector("#health dd")
        before = places()
        statuses.append(
            Status(messages=notices, skew_ms={"p95": 1.5}, color_scale=0.5, lost={"mono": 10**30, "color": 0})
        )
        page.wait_for_selector("#messages li")
        assert places() == before
        statuses.append(Status(messages=tuple(notice._replace(holds=False) for notice in notices)))
        page.wait_for_selector("#messages li", state="detached")
        assert places() == before
