"""Decides when to search for the rig's geometry, and runs the search beside the frames."""

import os
from concurrent.futures import Future, ThreadPoolExecutor

from pipeline.geometry.finder import Finding
from pipeline.geometry.tracker import Tracker
from pipeline.sensor.views import Views

_SEARCH_FRAMES = 16  # a search runs beside at least this many
_PAUSES = (64, 1024), (4, 32)  # frames between searches, at first and at most: while the geometry fits, and if lost


class Searcher:
    """It searches ever more seldom while nothing changes, so that any geometry gives way to better evidence."""

    def __init__(self, tracker: Tracker, dark_levels: float) -> None:
        self._tracker, self._sigma, self._was_lost, self._dark_levels = tracker, 0.0, False, dark_levels
        self._age, self._pause = 0, _PAUSES[0][0]  # frames since the last search began, and until the next
        self._searches: dict[int, Future[Finding]] = {}  # by process, since a thread does not survive a fork

    def step(self, views: Views, *, at_once: bool, waits: bool) -> bool:
        """For every frame. Returns whether the geometry is a new one. A stream that `waits` is repeatable."""
        tracker, search, self._age = self._tracker, self._searches.get(os.getpid()), self._age + 1
        if tracker.survey is None and tracker.is_given:
            tracker.watch(views, afresh=True)
        if tracker.lost != self._was_lost:
            self._was_lost, self._pause = tracker.lost, _PAUSES[tracker.lost][0]
        is_clearer = self._sigma > max(self._dark_levels, 2 * views.sigma)  # than at the last search
        if at_once and (tracker.survey is None or tracker.lost):
            self._searches, self._sigma, self._age = {}, views.sigma, 0
            return tracker.accept(tracker.searcher()(views))
        if search and self._age >= _SEARCH_FRAMES and (waits or search.done()):
            self._searches, self._age, self._pause = {}, 0, min(2 * self._pause, _PAUSES[tracker.lost][1])
            return tracker.accept(search.result(), views)
        if not search and (is_clearer or self._age >= self._pause):
            thread, self._sigma, self._age = ThreadPoolExecutor(1, "duolux-search"), views.sigma, 0
            self._searches = {os.getpid(): thread.submit(tracker.searcher(), views.kept())}
            thread.shutdown(wait=False)
        return False
