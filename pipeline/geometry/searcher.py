"""Decides when to search for the rig's geometry, and runs the search beside the frames."""

from concurrent.futures import Future, ThreadPoolExecutor

from pipeline.geometry.finder import DARK_LEVELS, Finding
from pipeline.geometry.tracker import Tracker
from pipeline.sensor.views import Views

_SEARCH_FRAMES = 16  # a search runs beside this many frames. A fixed number keeps a replay repeatable
_PAUSES = (4, 256)  # frames between searches while the geometry stays lost: at first, and at most


class Searcher:
    def __init__(self, tracker: Tracker) -> None:
        self._tracker, self._pause, self._wait, self._sigma = tracker, _PAUSES[0], 0, 0.0
        self._search: Future[Finding] | None = None

    def step(self, views: Views, sigma: float, *, at_once: bool) -> bool:
        """For every frame, whose colour pixels have the noise `sigma`. Returns whether the geometry is a new one."""
        tracker, self._wait = self._tracker, self._wait - 1
        is_clearer = self._sigma > max(DARK_LEVELS, 2 * sigma)  # than at the last search
        is_wanted = tracker.survey is None or is_clearer or (tracker.lost and self._wait <= 0)
        if is_wanted and at_once:
            is_new, self._sigma = tracker.accept(tracker.searcher(sigma)(views), sigma), sigma
        elif self._search and self._wait <= 0:
            is_new = tracker.accept(self._search.result(), sigma, views)
        else:
            if is_wanted and not self._search:
                thread, self._sigma, self._wait = ThreadPoolExecutor(1, "duolux-search"), sigma, _SEARCH_FRAMES
                self._search = thread.submit(tracker.searcher(sigma), views.kept())
                thread.shutdown(wait=False)
            return False
        self._pause = min(2 * self._pause, _PAUSES[1]) if tracker.lost else _PAUSES[0]
        self._search, self._wait = None, self._pause
        return is_new
