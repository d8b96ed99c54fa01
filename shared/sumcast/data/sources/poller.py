"""Keep a feed's copy fresh in the background, so that no issue waits for a source."""

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path
from weakref import WeakMethod

from sumcast.core.errors import InputError
from sumcast.data.sources.feed import Feed, UnavailableError

log = logging.getLogger(__name__)

GRACE = 2.0
"""The most seconds that an issue waits for the newest rows of a source that has been quick."""
FRESH = 3.0
"""For so many seconds a fetch serves further requests, as one issue makes several."""

_RUNNING: dict[Path, "Poller"] = {}
_REGISTRY = threading.Lock()


def follow(feed: Feed, listener: Callable[[], None]) -> "Poller":
    """The one poller of the feed's folder. It calls the method `listener` after each fetch.

    It ends once no listener's object is in use any more.
    """
    with _REGISTRY:
        if feed.folder not in _RUNNING:
            _RUNNING[feed.folder] = Poller(feed)
        poller = _RUNNING[feed.folder]
        # The settings may have been read again, but what was secret stays so.
        feed.secrets = poller.feed.secrets
        poller.feed = feed
        poller.listeners = [*poller.listeners, WeakMethod(listener)]
        if not poller.ident:
            poller.start()
        return poller


class Poller(threading.Thread):
    """Fetches every so often, on request, and after a failure at growing intervals."""

    def __init__(self, feed: Feed) -> None:
        super().__init__(daemon=True)
        self.feed = feed
        self.listeners: list[WeakMethod[Callable[[], None]]] = []
        self.problem: str | None = None
        """Why the last fetch failed."""
        self.tried: Future[None] = Future()
        """Done when the fetch that is under way, or else the next, has ended."""
        self.first = self.tried
        self._wake = threading.Event()
        self._began = time.monotonic()
        self._took = 0.0
        self._busy = True

    @property
    def _every(self) -> int:
        return self.feed.source.every or self.feed.every

    def hurry(self) -> Future[None] | None:
        """Ask for the newest rows. Gives what to wait for, if that is likely to be brief."""
        if not self.feed.on_demand or self.feed.source.every or self.problem:
            return None
        tried = self.tried
        age = time.monotonic() - self._began
        if self._busy:
            return tried if max(age, self._took) < GRACE else None
        if age < FRESH:
            return None
        self._wake.set()
        return tried if self._took < GRACE else None

    def run(self) -> None:
        """Fetch until nobody listens."""
        if self.feed.notice:
            log.info(self.feed.notice, extra={"source": self.feed.name})
        failures = 0
        while self._is_wanted():
            asked = self._fetch()
            failures = failures + 1 if self.problem else 0
            self._tell()
            pause: float = 0 if self.feed.behind else self._every
            if failures:
                pause = max(min(2 ** min(failures - 1, 20), self._every), asked)
            self._wake.wait(pause)

    def _fetch(self) -> float:
        """Returns the seconds for which the source must be left alone."""
        feed = self.feed
        had_copy = feed.has_copy and self.first.done()
        was_behind = feed.behind
        self._began = time.monotonic()
        self._busy = True
        problem = None
        asked = 0.0
        try:
            feed.fetch()
        except InputError as error:
            problem = str(error)
            # Wrong credentials are not tried in quick succession, which could lock the account.
            asked = error.wait if isinstance(error, UnavailableError) else min(self._every, 60)
        if self.problem and not problem:
            log.info("a source is back", extra={"source": feed.name})
        if not problem and (feed.behind or was_behind):
            done, total = feed.progress
            log.info("fetching history", extra={"source": feed.name, "done": done, "of": total})
        self.problem = problem
        # A first reading of everything says nothing of how long new rows take.
        self._took = time.monotonic() - self._began if had_copy else 0.0
        self._wake.clear()
        tried = self.tried
        self.tried = Future()
        self._busy = False
        tried.set_result(None)
        return asked

    def _tell(self) -> None:
        for reference in list(self.listeners):
            if listener := reference():
                try:
                    listener()
                except Exception as error:
                    # The next issue reads the same data, and fails in the open.
                    log.warning("new data was not read", extra={"cause": type(error).__name__})

    def _is_wanted(self) -> bool:
        with _REGISTRY:
            self.listeners = [each for each in self.listeners if each()]
            if not self.listeners:
                del _RUNNING[self.feed.folder]
            return bool(self.listeners)
