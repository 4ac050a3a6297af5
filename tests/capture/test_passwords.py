"""A password in a URL is never shown or stored."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from capture.passwords import redacted


@given(st.text("abXY19@/:#?&=%!$+*é-_.", max_size=12), st.sampled_from(["admin", "me@example.test", ""]))
def test_any_password_before_the_host_goes(signs, user):
    password = f"P{signs}W".replace("://", "")
    text = f'device: "rtsp://{user}:{password}@127.0.0.1:554/live"  # ask a@example.test\n'
    assert redacted(text) == text.replace(password, "***")


@pytest.mark.parametrize(
    "text",
    [
        "http://127.0.0.1/video.cgi?user=admin&pwd=hunter2&size=4",
        "{device: 'http://127.0.0.1/stream?loginuse=a&loginpas=hunter2', width: 4}",
        "rtsp://127.0.0.1/user=admin&password=hunter2&channel=1",
        "srt://127.0.0.1:9?passphrase=hunter2",
    ],
)
def test_a_password_in_a_field_goes(text):
    assert redacted(text) == text.replace("hunter2", "***")


def test_a_space_in_it_is_no_help_and_other_text_stays():
    assert redacted("rtsp://me:two words@127.0.0.1/a") == "rtsp://me:***@127.0.0.1/a"
    plain = "http://127.0.0.1:8765/ is a@example.test's, pass=1"
    assert redacted(plain) == plain
