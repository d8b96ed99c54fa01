"""The signals that the plant has received."""

import numpy as np

from sumcast.config.federation import Federation
from sumcast.core.arrays import Floats
from sumcast.core.series import Series
from sumcast.forecast.day_ahead import SIGNAL_MEMORY
from sumcast.forecast.intraday import MEMORY
from sumcast.forecast.neighbour_signal import Heard
from sumcast.state.pages import Pages
from sumcast.state.store import Store


class Signals:
    """Intraday ones are kept by the slot of their issue, and day-ahead ones by that of delivery."""

    def __init__(self, store: Store, federation: Federation):
        self._federation = federation
        self._pages = {
            "intraday": Pages(store, "signals"),
            "day-ahead": Pages(store, "day-ahead signals"),
        }

    def heard(self, product: str, first: int, last: int, fit: int) -> Heard:
        """What a product's issues need for these slots, but nothing from a VAR after `fit`."""
        intraday = self._federation.intraday
        if product == "day-ahead" or not intraday:
            start = first - 2 * SIGNAL_MEMORY // self._federation.grid.step
            foretold = self._read("day-ahead", 1, start, last + 1, fit)
            return Heard(day_ahead=next(iter(foretold), None))
        start = first - MEMORY
        foretold = self._read("day-ahead", 1, start, last + intraday.horizons, fit)
        by_horizon = self._read("intraday", intraday.horizons, start, last + 1, fit)
        return Heard(by_horizon, next(iter(foretold), None))

    def keep(self, product: str, first: int, signals: Floats, fit: int) -> None:
        """Store signals of shape (slots, series), from the slot `first` on.

        A colluder can make a signal anything. So a guarded plant keeps only the first for each
        slot, and cuts it to a size at which no one signal outweighs the rest in its model.
        """
        pages = self._pages[product]
        if self._federation.guarded:
            signals = np.clip(signals, -1, 1)
        columns = {str(h): signal for h, signal in enumerate(signals.T)}
        columns["fit"] = np.full(len(signals), float(fit))
        if self._federation.guarded:
            kept = pages.read(list(columns), first, first + len(signals))
            taken = np.isfinite(kept["fit"].values)
            columns = {n: np.where(taken, kept[n].values, new) for n, new in columns.items()}
        pages.write(first, columns)

    def warmed_up(self, now: int, fit: int) -> bool:
        """Whether the VAR of the time `fit` has sent intraday signals for slots before `now`."""
        stored = self._pages["intraday"].read(["fit"], now - MEMORY, now)["fit"]
        return bool((stored.values >= fit).any())

    def _read(self, product: str, count: int, start: int, stop: int, fit: int) -> list[Series]:
        """So many series, or none if no signal came."""
        names = [str(h) for h in range(count)]
        stored = self._pages[product].read(["fit", *names], start, stop)
        known = stored["fit"].values <= fit
        if not known.any():
            return []
        return [Series(start, np.where(known, stored[name].values, np.nan)) for name in names]
