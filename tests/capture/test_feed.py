"""A driver tells only the present exposure, so a feed works out which one each frame really had."""

import time
from threading import Event as Flag
from unittest.mock import patch

from hypothesis import given, settings
from hypothesis import strategies as st

from capture.camera import Camera, Exposure
from capture.feed import Feed
from capture.frames import Frame

PERIOD_NS, TRANSFER_NS, FRAMES, SET_AFTER = 33_333_333, 3_000_000, 20, 9


class Scripted(Camera):
    """Takes a new exposure `lag` frames after it is set, delivers some frames late, and may lose one."""

    name = "scripted"

    def __init__(self, change_us, lag, late_ms, stamps, lost):
        self.exposure, self.now_ns, self.feed, self.lateness_ns = Exposure(change_us[0]), 0, None, {}
        self.truth_us = [change_us[index > SET_AFTER + lag] for index in range(FRAMES)]
        self._indices = (index for index in range(FRAMES) if index != lost)
        self._new_us, self._late_ms, self._stamps = change_us[1], late_ms, stamps

    def open(self, trigger, fps):
        return []

    def expose(self, exposure_us, gain_db):
        self.exposure = Exposure(exposure_us)
        return []

    def poll(self):
        if (index := next(self._indices, None)) is None:
            raise EOFError
        if index == SET_AFTER + 1:
            self.feed.expose(self._new_us, None)
        start, end = index * PERIOD_NS, index * PERIOD_NS + 1000 * self.truth_us[index]
        self.now_ns = max(self.now_ns + 1, end + TRANSFER_NS + self._late_ms.get(index, 0) * 10**6)
        self.lateness_ns[index] = self.now_ns - end - TRANSFER_NS
        stamp, told_us = {"start": start, "end": end, None: None}[self._stamps], self.exposure.exposure_us
        return Frame(None, "", 0, 0, frame_id=index, time_ns=self.now_ns, device_time_ns=stamp, exposure_us=told_us)


@settings(max_examples=500)
@given(
    st.sampled_from([(28_000, 2000), (2000, 28_000)]),
    st.integers(0, 2),
    st.dictionaries(st.integers(8, 14), st.integers(0, 30), max_size=2),
    st.sampled_from(["start", "end", None]),
    st.sampled_from([None, 7, 8, 9, 11, 12]),
)
def test_only_a_frame_late_by_most_of_a_change_gets_the_wrong_exposure(change_us, lag, late_ms, stamps, lost):
    camera, items = Scripted(change_us, lag, late_ms, stamps, lost), []
    camera.feed = Feed("mono", camera, lambda role, item: items.append(item), trigger="free", fps=30)
    with patch.object(time, "perf_counter_ns", lambda: camera.now_ns):
        camera.feed.run(Flag())
    given_us = {item.frame_id: item.exposure_us for item in items if isinstance(item, Frame)}
    for index, late_ns in camera.lateness_ns.items():
        assert given_us[index] == camera.truth_us[index] or late_ns > 18e6
