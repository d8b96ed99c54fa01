"""Series that grow a step at a time, stored in pages so that years of them read quickly."""

from collections.abc import Mapping, Sequence

import numpy as np

from sumcast.core.arrays import Floats
from sumcast.core.series import Series
from sumcast.state.store import Record, Store

_PAGE = 512
"""Slots in a record. Larger pages read faster, but each new slot rewrites one. Stored pages are
found by it, so it cannot change."""


class Pages:
    """Named series on one shelf. Its spans are slots, not times."""

    def __init__(self, store: Store, shelf: str):
        self._store = store
        self._shelf = shelf

    def write(self, start: int, columns: Mapping[str, Floats]) -> None:
        """Set each named series from the slot `start` on. All have one length."""
        stop = start + len(next(iter(columns.values())))
        for first in range(start // _PAGE * _PAGE, stop, _PAGE):
            old = self._store.get(self._shelf, first, first + _PAGE - 1)
            page = dict(old.arrays) if old else {}
            low = max(start, first)
            high = min(stop, first + _PAGE)
            for name, values in columns.items():
                page[name] = page[name].copy() if name in page else np.full(_PAGE, np.nan)
                page[name][low - first : high - first] = values[low - start : high - start]
            self._store.put(self._shelf, Record.of(first, first + _PAGE - 1, {}, page))

    def read(self, names: Sequence[str], start: int, stop: int) -> dict[str, Series]:
        """The named series from `start` up to `stop`, NaN where nothing was written."""
        columns = {name: np.full(max(stop - start, 0), np.nan) for name in names}
        for page in self._store.overlapping(self._shelf, start, stop - 1):
            low = max(start, page.first)
            high = min(stop, page.last + 1)
            for name in columns.keys() & page.arrays.keys():
                values = page.arrays[name][low - page.first : high - page.first]
                columns[name][low - start : high - start] = values
        return {name: Series(start, values) for name, values in columns.items()}
