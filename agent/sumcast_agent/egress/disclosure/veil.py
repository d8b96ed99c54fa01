"""Guarded: the veil on every series that meets a coefficient which someone else chose.

A coordinator and one colluding recipient can turn a signal into any one plant's series, and a
colluder can pick values out of the moments. What they get is the veiled series, and no more.
"""

import numpy as np

from sumcast.core.arrays import Bools, Floats
from sumcast.core.refusals import RefusedError
from sumcast.core.series import ANOMALY_LIMIT
from sumcast.state.pages import Pages
from sumcast.state.store import Store
from sumcast_agent.egress.disclosure.noise import Noise

_SHELF = "veiled"
_BOUND_STEP = 0.05
"""Bounds are rounded to this, per unit. Exact ones would show the mean output of a fit's history,
and the means of two fits would differ by one measurement."""


def forget_veil(store: Store, slot: int) -> None:
    """Never use the series up to this slot again, as its veiled values may have been lost."""
    store.forget(_SHELF, slot)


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

    @property
    def oldest(self) -> int:
        """The first slot that may be veiled. Earlier values have been pruned, or were lost."""
        return self._store.forgotten(_SHELF) + 1

    def over(
        self, name: str, start: int, series: Floats, night: Bools, bounds: Floats | None = None
    ) -> Floats:
        """The named series from the slot `start` on, veiled. Nights are known, and stay zero.

        Noise that passes `bounds`, of shape (2, slots), is cut off. It hides nothing there, and
        would only blur the signals.
        """
        if start < self.oldest:
            raise RefusedError("once-only", "the series is older than the retention")
        slots = np.arange(start, start + len(series))
        fixed = self._pages.read([name], start, start + len(series))[name].values
        if np.isnan(fixed).any():
            noise = self._size * self._noise.veil(name, slots) * ~night
            fresh = series + noise
            if bounds is not None:
                fresh = np.clip(fresh, *(_BOUND_STEP * np.round(bounds / _BOUND_STEP)))
            fresh = np.clip(fresh, -ANOMALY_LIMIT, ANOMALY_LIMIT)
            fixed = np.where(np.isnan(fixed), fresh, fixed)
            self._pages.write(start, {name: fixed})
        return fixed
