"""Guarded: the veil on every series that meets a coefficient which someone else chose.

A coordinator and one colluding recipient can turn a signal into any one plant's series, and a
colluder can pick values out of the moments. What they get is the veiled series, and no more.
"""

import numpy as np

from sumcast.arrays import Bools, Floats
from sumcast.protocol.kinds import ANOMALY_LIMIT
from sumcast.state.pages import Pages
from sumcast.state.store import Store
from sumcast.wire.errors import RefusedError
from sumcast_agent.egress.noise import Noise

_SHELF = "veiled"


class Veil:
    """Each interval's veiled value is stored when it is first used, and never changes.

    Fixing the noise alone would not do. A late measurement or another fit changes the value
    beneath it, and the noise would cancel in the difference between the two.
    """

    def __init__(self, store: Store, noise: Noise, size: float):
        """`size` is the noise's standard deviation, per unit."""
        self._store = store
        self._pages = Pages(store, _SHELF)
        self._noise = noise
        self._size = size

    def over(self, name: str, start: int, series: Floats, night: Bools) -> Floats:
        """The named series from the slot `start` on, veiled. Nights are known, and stay zero."""
        if start <= self._store.forgotten(_SHELF):
            raise RefusedError("once-only", "the series is older than the retention")
        slots = np.arange(start, start + len(series))
        fixed = self._pages.read([name], start, start + len(series))[name].values
        if np.isnan(fixed).any():
            noise = self._size * self._noise.slow(f"veil {name}", slots) * ~night
            fresh = np.clip(series + noise, -ANOMALY_LIMIT, ANOMALY_LIMIT)
            fixed = np.where(np.isnan(fixed), fresh, fixed)
            self._pages.write(start, {name: fixed})
        return fixed
