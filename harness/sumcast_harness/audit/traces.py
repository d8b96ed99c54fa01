"""Numbers that passed in a run, gathered piece by piece and lined up by slot."""

from collections import defaultdict

import numpy as np

from sumcast.config.schedule import Batch
from sumcast.core.arrays import Floats, Ints

_NEAR_HORIZONS = _FAR_HORIZONS = 6


class Traces:
    """Named tables with one row a slot. Intraday rows go by the slot of their issue."""

    def __init__(self, horizons: int) -> None:
        """Of many intraday `horizons`, the nearest are kept and a spread of the rest."""
        near = np.arange(min(horizons, _NEAR_HORIZONS))
        far = np.linspace(len(near) - 1, horizons - 1, _FAR_HORIZONS + 1).round()
        self._horizons = np.union1d(near, far.astype(np.int64))
        self._pieces: dict[str, list[tuple[Ints, Ints, Floats]]] = defaultdict(list)

    def add(self, name: str, slots: Ints, values: Floats, ahead: Ints | None = None) -> None:
        """Add a value, or a row of them, for each slot. `ahead` gives intraday rows' horizons."""
        values = values.reshape(len(slots), -1)
        places = np.zeros_like(slots)
        if ahead is not None:
            kept = np.isin(ahead, self._horizons)
            slots = (slots - ahead)[kept]
            values = values[kept]
            places = np.searchsorted(self._horizons, ahead[kept])
        self._pieces[name].append((slots, places, values))

    def add_batch(self, name: str, batch: Batch, values: Floats) -> None:
        """Add values for the rows of a batch, as "day-ahead `name`" or "intraday `name`"."""
        ahead = batch.ahead if batch.product == "intraday" else None
        self.add(f"{batch.product} {name}", batch.slots, values, ahead)

    def tables(self, slots: Ints) -> dict[str, Floats]:
        """Each table over these consecutive slots, NaN where nothing passed. Later pieces win."""
        tables = {}
        for name, pieces in sorted(self._pieces.items()):
            depth = 1 + max(int(places.max(initial=0)) for _, places, _ in pieces)
            width = max(values.shape[1] for _, _, values in pieces)
            table = np.full((len(slots), depth, width), np.nan)
            for at, places, values in pieces:
                inside = (at >= slots[0]) & (at <= slots[-1])
                table[at[inside] - slots[0], places[inside], : values.shape[1]] = values[inside]
            tables[name] = table.reshape(len(slots), -1)
        return tables
