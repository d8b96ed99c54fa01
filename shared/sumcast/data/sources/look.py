"""Have any source as files for a moment, for `sumcast inspect` and the Python functions."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from sumcast.config.source import Source
from sumcast.core.errors import InputError
from sumcast.data.errors import collecting_warnings, warn
from sumcast.data.sources.catalogue import feeds_of
from sumcast.data.sources.feed import Needs
from sumcast.data.sources.once import fetch_all

log = logging.getLogger("sumcast.data")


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
