"""The neighbour signals that the plant has received, each with the time of its VAR's fit."""

import numpy as np

from sumcast.config.federation import Federation
from sumcast.config.schedule import Batch, Schedule
from sumcast.core.arrays import Floats
from sumcast.core.series import Series
from sumcast.forecast.inputs import NeighbourSignals
from sumcast.forecast.regression import MEMORY
from sumcast.forecast.trust import DAY_AHEAD_MEMORY
from sumcast.state.pages import Pages
from sumcast.state.store import Store


class Signals:
    """Intraday ones are stored by the slot of their issue, and day-ahead ones by delivery."""

    def __init__(self, store: Store, federation: Federation):
        self._grid = federation.grid
        self._horizons = federation.intraday.horizons if federation.intraday else 0
        self._gates = Schedule.of(federation, "day-ahead") if federation.day_ahead else None
        self._pages = {
            "intraday": Pages(store, "signals"),
            "day-ahead": Pages(store, "day-ahead signals"),
        }
        self._before_fit: tuple[int, NeighbourSignals] | None = None
        """The last answer of `before_fit`, which every request needs, until `keep` outdates it."""

    def for_issues(self, batch: Batch, fit: int, newest: int) -> NeighbourSignals:
        """What a batch needs under the fit at the time `fit`, from VARs no newer than `newest`."""
        now = self._grid.slot(fit)
        if batch.product == "intraday":
            first, last = self._grid.slots([batch.first, batch.last]).tolist()
            return self._for_intraday(min(first, now), last + 1, newest)
        # The band is calibrated on past rows, and each of those looks back in its turn.
        start = min(int(batch.slots[0]), now) - 2 * DAY_AHEAD_MEMORY // self._grid.step
        foretold = self._read("day-ahead", 1, start, int(batch.slots[-1]) + 1, newest)
        return NeighbourSignals((), next(iter(foretold), None), self._gates)

    def before_fit(self, at: int) -> NeighbourSignals:
        """What a fit at the time `at` replays. Signals of its own time come only after it."""
        if not self._horizons:
            return NeighbourSignals()
        if self._before_fit is None or self._before_fit[0] != at:
            now = self._grid.slot(at)
            self._before_fit = (at, self._for_intraday(now, now, at - 1))
        return self._before_fit[1]

    def keep(self, product: str, first: int, signals: Floats, fit: int, *, replace: bool) -> None:
        """Store signals of shape (slots, series), from the slot `first` on.

        Without `replace`, a slot that already has a signal keeps it.
        """
        pages = self._pages[product]
        columns = {str(h): signal for h, signal in enumerate(signals.T)}
        columns["fit"] = np.full(len(signals), float(fit))
        if not replace:
            kept = pages.read(list(columns), first, first + len(signals))
            taken = np.isfinite(kept["fit"].values)
            columns = {n: np.where(taken, kept[n].values, new) for n, new in columns.items()}
        pages.write(first, columns)
        if self._before_fit and first < self._grid.slot(self._before_fit[0]) + self._horizons:
            self._before_fit = None

    def _for_intraday(self, first: int, stop: int, newest: int) -> NeighbourSignals:
        """For the issues at the slots from `first` up to `stop`, and those that they learn from."""
        start = first - MEMORY
        foretold = self._read("day-ahead", 1, start, stop - 1 + self._horizons, newest)
        by_horizon = self._read("intraday", self._horizons, start, stop, newest)
        return NeighbourSignals(by_horizon, next(iter(foretold), None), self._gates)

    def _read(self, product: str, count: int, start: int, stop: int, newest: int) -> list[Series]:
        """So many series, from the first slot that has a signal. None if no slot has."""
        names = [str(h) for h in range(count)]
        stored = self._pages[product].read(["fit", *names], start, stop)
        known = stored["fit"].values <= newest
        if not known.any():
            return []
        first = int(known.argmax())
        return [
            Series(start + first, np.where(known[first:], stored[name].values[first:], np.nan))
            for name in names
        ]
