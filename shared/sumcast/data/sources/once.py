"""Fetch a source once and wait for it, as a backtest and `sumcast inspect` do."""

import time
from collections.abc import Callable

from sumcast.data.sources.feed import Feed, UnavailableError

PAUSES = (0.5, 2.0)
"""Seconds before each further try."""
_LONGEST_WAIT = 120


def fetch_all(feed: Feed, on_progress: Callable[[int, int], None] = lambda *_: None) -> None:
    """Make the copy complete. `on_progress` is told how many parts are there, and of how many."""
    pauses = iter(PAUSES)
    while True:
        before = feed.progress
        try:
            feed.fetch()
            if not feed.behind:
                return
        except UnavailableError as error:
            if feed.progress[0] > before[0]:
                pauses = iter(PAUSES)
            pause = next(pauses, None)
            if pause is None or error.wait > _LONGEST_WAIT:
                raise
            time.sleep(max(pause, error.wait))
        finally:
            if feed.progress[1]:
                on_progress(*feed.progress)
