"""Fetch a source once and wait for it, for backtests, `sumcast inspect` and `read_power`."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from sumcast.config.source import Source
from sumcast.core.errors import InputError
from sumcast.data.errors import collecting_warnings, warn
from sumcast.data.sources.catalogue import feeds_of
from sumcast.data.sources.feed import Feed, Needs, UnavailableError

PAUSES = (0.5, 2.0)
"""Seconds before each further try."""
_LONGEST_WAIT = 120
"""Seconds. If a source asks for a longer pause, the command fails and does not seem to hang."""

log = logging.getLogger("sumcast.data")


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


@contextmanager
def as_files(source: Source, needs: Needs) -> Iterator[tuple[Source, str]]:
    """The source as files, and its name. Errors and warnings in the block name the source."""
    if not source.remote and not feeds_of(source, Path(), needs):
        yield source, str(source.path)
        return
    with TemporaryDirectory(prefix="sumcast-") as folder:
        [feed] = feeds_of(source, Path(folder), needs)

        def show(done: int, total: int) -> None:
            if done < total:
                log.warning("%s: %d of %d fetched", feed.name, done, total)

        def reworded(text: str) -> str:
            for path in [feed.folder / feed.pattern, *feed.folder.glob(feed.pattern)]:
                text = text.replace(str(path), feed.name)
            return feed.secrets.conceal(text)

        if feed.notice:
            warn(feed.notice)
        fetch_all(feed, show)
        try:
            with collecting_warnings() as warnings:
                yield feed.copy(source), feed.name
        except InputError as error:
            raise InputError(reworded(str(error))) from None
        for text in warnings:
            warn(reworded(text))
