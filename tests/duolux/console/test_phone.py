"""The console on a phone, by touch. Each test leaves its screenshots in its folder."""

import re
import shutil
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import httpx
import numpy as np
import pytest
import yaml

import duolux
from capture.frames import ROLES
from capture.recording.writer import RecordingWriter
from duolux.rigs.rigfile import load_rig
from tests.duolux.console.test_page import idle_console
from tests.marks import marked, number_of
from tests.processes import ROOT, SIMULATED, served, wait_for
from tests.scenes import load, panning_pair

BALANCED = """restore:
  white_balance:  # under the sodium lamp
    - 1.5  # red
    # green stays
    - 1
    - 1.9
  # and after it
  preset: live
record: {folder: takes, pre_roll_s: 0}
"""
SIDEWAYS = """() => [...document.querySelectorAll("html, body, aside, header, main, nav, nav button")]
    .filter((own) => own.scrollWidth > own.clientWidth + 1 || own.getBoundingClientRect().right > innerWidth)
    .map((own) => own.outerHTML.slice(0, 60))"""


def is_in_view(page, *selectors):
    """Whole, and under nothing that belongs to another part of the page."""
    check = """(own) => {
        const { x, y, width, height, bottom, right } = own.getBoundingClientRect();
        const top = document.elementFromPoint(x + width / 2, y + Math.min(height / 2, 20));
        return height > 0 && x >= 0 && y >= 0 && bottom <= innerHeight + 1 && right <= innerWidth && own.contains(top);
    }"""
    return all(page.locator(selector).evaluate(check) for selector in selectors)


def touch(page, *fingers, steps=6):
    """Each finger goes from one point to another."""
    session = page.context.new_cdp_session(page)
    for step in range(steps + 1):
        places = [np.add(start, np.subtract(end, start) * step / steps).tolist() for start, end in fingers]
        points = [{"x": x, "y": y, "id": number} for number, (x, y) in enumerate(places)]
        session.send("Input.dispatchTouchEvent", {"type": "touchMove" if step else "touchStart", "touchPoints": points})
    session.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})


def framing(page):
    """What the page asks for, once it has caught up."""
    for _ in range(2):
        with page.expect_request(re.compile("frame.jpg")) as asked:
            pass
    params = httpx.URL(asked.value.url).params
    return {name: float(params[name]) for name in ("x", "y", "scale")} | {"zoom": params["zoom"] == "true"}


def show(page, address, view="restored"):
    page.goto(address)
    page.wait_for_selector(f"#picture[data-shown={view}]")


def enter(page, field, text):
    page.tap(field)
    page.fill(field, text)
    page.keyboard.press("Enter")


@pytest.fixture(scope="class")
def rig(tmp_path_factory):
    (path := tmp_path_factory.mktemp("rig") / "rig.yaml").write_text(SIMULATED.read_text() + BALANCED)
    with served("run", path) as address:
        yield path, address


class TestOneRig:
    @pytest.mark.parametrize("size", [(390, 720), (320, 568), (390, 400), (720, 390)], ids=str)
    def test_the_picture_and_its_meters_stay_in_view_with_every_control(self, phone, rig, tmp_path, size):
        """The third size is with the keyboard open."""
        phone.set_viewport_size({"width": size[0], "height": size[1]})
        show(phone, rig[1])
        phone.wait_for_selector("#mono b:text-matches('[1-9]')")
        phone.screenshot(path=tmp_path / "first.png")
        assert not phone.is_visible("#health")
        for control in ("#peaking", "#exposure", "#blue", "#rotate", "summary"):
            phone.locator(control).scroll_into_view_if_needed()
            assert is_in_view(
                phone, control, "#stage", "#mono b", "#color b", "#mono canvas", "#color canvas", "#record"
            )
        phone.tap("summary")
        phone.locator("#messages").scroll_into_view_if_needed()
        phone.screenshot(path=tmp_path / "health.png")
        assert (phone.evaluate(SIDEWAYS), is_in_view(phone, "#stage")) == ([], True)

    def test_a_tap_zooms_a_drag_pans_and_a_pinch_scales(self, phone, rig, tmp_path):
        show(phone, rig[1])
        phone.tap("#stage")
        assert framing(phone) == pytest.approx({"x": 0.5, "y": 0.5, "scale": 1, "zoom": True}, abs=0.01)
        touch(phone, ((250, 200), (186, 244.8)))
        assert framing(phone) == pytest.approx({"x": 0.6, "y": 0.4, "scale": 1, "zoom": True}, abs=0.01)
        middle = phone.locator("#stage").bounding_box()
        x, y = 195, middle["y"] + middle["height"] / 2
        touch(phone, ((x - 30, y), (x - 90, y)), ((x + 30, y), (x + 90, y)))
        assert framing(phone) == pytest.approx({"x": 0.6, "y": 0.4, "scale": 3, "zoom": True}, abs=0.01)
        phone.screenshot(path=tmp_path / "pinched.png")
        touch(phone, ((x - 150, y), (x - 15, y)), ((x + 150, y), (x + 15, y)))
        assert (framing(phone)["zoom"], phone.evaluate("visualViewport.scale")) == (False, 1)

    def test_focus_is_marked_and_darkness_is_told(self, phone, rig, tmp_path):
        def green_share():
            phone.locator("#stage").screenshot(path=tmp_path / "marks.png")
            pixels = load(tmp_path / "marks.png").astype(int)
            return (pixels[..., 1] > pixels[..., 0] + 100).mean()

        show(phone, rig[1])
        phone.tap("[data-view=mono]")
        phone.tap("#peaking")
        assert wait_for(lambda: green_share() > 0.02, 30)
        phone.screenshot(path=tmp_path / "focusing.png")
        enter(phone, "#exposure", "0.1")
        phone.wait_for_selector("#color .peak:text('Too dark')")
        phone.screenshot(path=tmp_path / "dark.png")
        enter(phone, "#exposure", "20")
        phone.wait_for_selector("#color .peak:text('Best')")

    def test_a_refused_or_clamped_value_is_told_at_its_field_in_its_units(self, phone, rig, tmp_path):
        show(phone, rig[1])
        for field, text, words in (
            ("#exposure", "-5", "Time must be from 0.001 to 100000 ms."),
            ("#red", "50", "Red gain must be from 0.05 to 20."),
            ("#mono-gain", "50", "so it is 36 dB."),
        ):
            enter(phone, field, text)
            phone.wait_for_selector(f"{field} + .note:has-text('{words}')")
            assert is_in_view(phone, f"{field} + .note", field, "#stage")
            phone.screenshot(path=tmp_path / f"{field[1:]}.png")
        wait_for(lambda: (phone.input_value("#exposure"), phone.input_value("#mono-gain")) == ("20", "36"), 30)
        enter(phone, "#mono-gain", "0")
        phone.wait_for_selector("#mono-gain + .note", state="detached")

    def test_a_typed_value_is_saved_by_one_tap_with_the_files_comments(self, phone, rig, tmp_path):
        show(phone, rig[1])
        for field, text in (("#red", "1.75"), ("#saturation", "1.2")):
            phone.tap(field)
            phone.fill(field, text)
            phone.tap("#save")
            phone.wait_for_selector("#save:disabled")
        config = load_rig(rig[0])
        assert (config.restore.white_balance, config.look.saturation) == ((1.75, 1, 1.9), 1.2)
        assert re.findall("#.*", rig[0].read_text()) == re.findall("#.*", SIMULATED.read_text() + BALANCED)
        phone.screenshot(path=tmp_path / "saved.png")
        assert is_in_view(phone, "#toast:text('Saved')")

    def test_a_failed_save_stays_on_the_picture(self, phone, rig, tmp_path):
        show(phone, rig[1])
        text = rig[0].read_text()
        rig[0].write_text("mono: [")
        enter(phone, "#sharpen", "0.5")
        phone.tap("#save")
        phone.wait_for_selector("#toast.warning:text('Nothing was saved')")
        phone.screenshot(path=tmp_path / "unsaved.png")
        assert (is_in_view(phone, "#toast"), rig[0].read_text()) == (True, "mono: [")
        rig[0].write_text(text)
        phone.tap("#save")
        phone.wait_for_selector("#toast:text('Saved')")

    def test_a_snapshot_is_of_the_view_that_is_shown_and_says_where(self, phone, rig, tmp_path):
        show(phone, rig[1])
        phone.select_option("#rotate", "90")
        for view, shape in (("mono", (640, 448)), ("depth", (640, 448, 3))):
            phone.tap(f"[data-view={view}]")
            phone.wait_for_selector(f"#picture[data-shown={view}]")
            phone.tap("#snapshot")
            path = phone.wait_for_selector(f"#toast:text('{view}.png')").text_content().removeprefix("Saved ")
            phone.screenshot(path=tmp_path / f"{view}.png")
            assert (path.startswith(str(rig[0].parent / "takes")), load(Path(path)).shape) == (True, shape)
        phone.select_option("#rotate", "0")

    def test_each_take_counts_its_own_pairs_and_keeps_the_settings_before_it(self, phone, rig):
        def recorded():
            return httpx.get(f"{rig[1]}api/status", trust_env=False).json()["recording"]["pairs"]

        show(phone, rig[1])
        counts = []
        for blue, pairs in (("3", 45), ("0.5", 1)):
            enter(phone, "#blue", blue)
            phone.tap("#record[aria-pressed=false]")
            phone.wait_for_selector("#record[aria-pressed=true]")
            counts.append(wait_for(lambda least=pairs: (count := recorded()) >= least and count))
            phone.tap("#record")
            phone.wait_for_selector("#record[aria-pressed=false]")
        blues = []
        for path in sorted(rig[0].parent.glob("takes/*.mcap"), key=lambda own: own.stat().st_mtime):
            with duolux.open(path, preset="live") as stream:
                red, _, blue = next(stream).rgb.mean(axis=(0, 1))
            blues.append(blue / red)
        assert (counts[1] < counts[0], blues[0] > 1.8 * blues[1]) == (True, True)


def test_a_recording_that_stops_turns_the_headline_red_and_is_told_on_the_picture(phone, tmp_path):
    resource = pytest.importorskip("resource")

    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2 * 10**7,) * 2)

    with served("run", shutil.copy(SIMULATED, tmp_path), "--no-restore", preexec_fn=small_disk) as address:
        show(phone, address, "mono")
        phone.tap("#record")
        phone.wait_for_selector("#alert:text('Recording stopped')")
        phone.screenshot(path=tmp_path / "stopped.png")
        assert (is_in_view(phone, "#alert"), phone.text_content("#link")) == (True, "Live: warning")
        assert phone.text_content("#record") == "Record"
        while phone.is_visible("#alert"):
            phone.tap("#alert")
        assert phone.text_content("#link") == "Live"


@pytest.mark.parametrize("path", ["", "api/events/7.jpg?token=", "gone?token="])
def test_a_page_that_refuses_is_dark_too(phone, tmp_path, path):
    with idle_console("127.0.0.2") as (console, _):
        home, _, token = console.address.partition("?token=")
        assert phone.goto(home + (path and path + token)).status == (404 if path else 401)
        phone.screenshot(path=tmp_path / "refused.png")
    assert (load(tmp_path / "refused.png").mean() < 30, bool(phone.inner_text("p"))) == (True, True)


def test_in_a_replay_no_step_is_lost_and_thumb_and_picture_follow_each_other(phone, tmp_path):
    def shown():
        phone.locator("#stage").screenshot(path=tmp_path / "stage.png")
        pixels = load(tmp_path / "stage.png")
        return number_of(pixels[np.flatnonzero(pixels.max(axis=(1, 2)))[0] + 2 :])

    with closing(RecordingWriter(tmp_path / "a.mcap", {}, {})) as writer:
        for index in range(90):
            pair = panning_pair(index % 30)[0]
            pair.mono.data[:] = marked(pair.mono.data, index)
            frames = {own: replace(getattr(pair, own), time_ns=index * 10**8 // 3) for own in ROLES}
            writer.write(replace(pair, index=index, **frames))
    with served("replay", tmp_path / "a.mcap", "--preset", "live") as address:
        show(phone, address)
        phone.tap("[data-view=mono]")
        phone.wait_for_selector("#pause:text('Play')")
        phone.locator("#back").evaluate("(button) => { for (let n = 0; n < 12; n++) button.click() }")
        phone.locator("#step").evaluate("(button) => { for (let n = 0; n < 5; n++) button.click() }")
        wait_for(lambda: (shown(), phone.input_value("#seek")) == (82, "82"), 30)
        box = phone.locator("#seek").bounding_box()
        y, session = box["y"] + box["height"] / 2, phone.context.new_cdp_session(phone)
        for kind, share in (("touchStart", 0.88), ("touchMove", 0.6), ("touchMove", 0.25)):
            session.send(
                "Input.dispatchTouchEvent",
                {"type": kind, "touchPoints": [{"x": box["x"] + share * box["width"], "y": y}]},
            )
        held = wait_for(lambda: (thumb := int(phone.input_value("#seek"))) < 30 and shown() == thumb and thumb, 30)
        session.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
        phone.screenshot(path=tmp_path / "replay.png")
        phone.tap("#pause")
        assert wait_for(lambda: held < int(phone.input_value("#seek")) < 89, 30)


def test_a_night_rig_shows_what_changes_and_lists_its_events(phone, tmp_path):
    config = yaml.safe_load((ROOT / "configs" / "simulated-night.yaml").read_text())
    config |= {"name": "<b>pond</b> " * 8, "record": config["record"] | {"post_roll_s": 0.3, "folder": "events"}}
    (tmp_path / "rig.yaml").write_text(yaml.safe_dump(config))
    with served("run", tmp_path / "rig.yaml", "--no-restore") as address:
        phone.set_viewport_size({"width": 320, "height": 568})
        show(phone, address, "mono")
        phone.tap("[data-view=change]")
        phone.wait_for_selector("#link:text('Recording an event')")
        phone.screenshot(path=tmp_path / "change.png")
        phone.wait_for_selector("#events img", state="attached")
        phone.locator("#events").scroll_into_view_if_needed()
        wait_for(lambda: phone.locator("#events img").first.evaluate("(own) => own.naturalWidth") == 640, 30)
        phone.screenshot(path=tmp_path / "events.png")
        assert (phone.text_content("#name"), phone.evaluate(SIDEWAYS)) == (config["name"].strip(), [])
