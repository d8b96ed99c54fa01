"""Fetch a backtest's sources once, before it starts.

Nodes are then given the copies as plain files. So agents, scores and an audit all see the same
rows on every engine, and no secret is written into the results or sent to a cluster.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from rich.console import Console
from rich.progress import Progress

from sumcast.config.federation import FederationFile
from sumcast.config.plant import Inputs, Plant
from sumcast.config.source import Source
from sumcast.core.errors import InputError
from sumcast.core.grid import DAY
from sumcast.data.errors import collecting_warnings
from sumcast.data.sources.catalogue import feeds_of, needs_of
from sumcast.data.sources.feed import COPIES_FOLDER, Feed, Needs, UnavailableError
from sumcast.data.sources.once import fetch_all
from sumcast_harness.progress import progress_bars
from sumcast_harness.simulation.plan import delivery_days, read_actuals

N = TypeVar("N", bound=Inputs)


def with_copies(
    federation: FederationFile, path: Path, out: Path, console: Console
) -> tuple[FederationFile, list[str]]:
    """The federation with files for all sources, and notes. The copies stay in `out`."""
    fetcher = _Fetcher(path, out.absolute() / COPIES_FOLDER, progress_bars(console, timed=False))
    try:
        federation = fetcher.copy(federation, ("power", "forecast", "availability"))
        nodes = [*federation.plants, *federation.groups.values()]
        archived = any(source.open_meteo for node in nodes for source in node.weather)
        span = _weather_span(federation, path) if archived else (None, None)
        return fetcher.copy(federation, ("weather",), *span), list(dict.fromkeys(fetcher.notes))
    finally:
        if fetcher.bars.tasks:
            fetcher.bars.stop()


def _weather_span(federation: FederationFile, path: Path) -> tuple[int, int]:
    """From the first measurement that a model can use to the end of the backtest."""
    with collecting_warnings():
        actuals, _ = read_actuals(federation)
    grid = federation.grid
    start, stop = grid.times(grid.first_slots(delivery_days(federation, actuals, path))).tolist()
    measured = [grid.time(each.start) for each in actuals.values() if len(each.values)]
    return max(start - federation.history, min([start, *measured])) - 2 * DAY, stop


class _Fetcher:
    def __init__(self, path: Path, copies: Path, bars: Progress) -> None:
        self.notes: list[str] = []
        self.bars = bars
        self._path = path
        self._copies = copies
        self._done: set[Path] = set()

    def copy(
        self,
        federation: FederationFile,
        roles: Sequence[str],
        start: int | None = None,
        stop: int | None = None,
    ) -> FederationFile:
        """Fetch every node's sources of these roles."""

        def node(name: str, entry: N) -> N:
            needs = replace(needs_of(federation, name), start=start, stop=stop)
            key = f"plants[{name!r}]" if isinstance(entry, Plant) else f"groups.{name}"
            update: dict[str, object] = {}
            for role in roles:
                given = getattr(entry, role, None)
                try:
                    if isinstance(given, tuple):
                        lists = (self._files(each, replace(needs, role=role)) for each in given)
                        update[role] = tuple(source for each in lists for source in each)
                    elif given:
                        [update[role]] = self._files(given, replace(needs, role=role))
                except InputError as error:
                    raise InputError(f"{self._path}: {key}.{role}: {error}") from None
            return entry.model_copy(update=update)

        plants = [node(plant.id, plant) for plant in federation.plants]
        groups = {name: node(name, group) for name, group in federation.groups.items()}
        # Not `model_copy`, which would carry over what is cached about the old plants.
        fields = {name: getattr(federation, name) for name in FederationFile.model_fields}
        fields.update(plants=plants, groups=groups)
        return FederationFile.model_construct(federation.model_fields_set, **fields)

    def _files(self, source: Source, needs: Needs) -> list[Source]:
        feeds = feeds_of(source, self._copies, needs)
        for feed in feeds:
            if feed.folder not in self._done:
                self._fetch(feed)
                self._done.add(feed.folder)
        return [feed.copy(source) for feed in feeds] or [source]

    def _fetch(self, feed: Feed) -> None:
        if feed.notice and feed.notice not in self.notes:
            self.notes.append(feed.notice)
            self.bars.console.print(feed.notice, markup=False)
        self.bars.start()
        bar = self.bars.add_task(feed.name, total=1)
        try:
            fetch_all(feed, lambda done, total: self.bars.update(bar, completed=done, total=total))
        except UnavailableError as error:
            if feed.behind:
                raise InputError(
                    f"{error} What it gave is kept, so run this again later with the same --out."
                ) from None
            if not feed.has_copy:
                raise
            self.notes.append(f"A source is down, so an earlier run's copy is used. {error}")
        self.bars.update(bar, completed=feed.progress[1] or 1)
