"""Guarded: the veil on every series that meets a coefficient which someone else chose.

A coordinator and one colluding recipient can turn a signal into any one plant's series, and a
colluder can pick values out of the moments. What they get is the veiled series, and no more.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sumcast.config.schedule import LATEST
from sumcast.core.arrays import Bools, Floats
from sumcast.core.recent import Recent
from sumcast.core.refusals import RefusedError
from sumcast.core.series import Series
from sumcast.forecast.intraday import IntradayModel
from sumcast.forecast.pipeline import NodeModel
from sumcast.inputs.table import NodeData
from sumcast.protocol.kinds import ANOMALY_LIMIT
from sumcast.state.pages import Pages
from sumcast.state.store import Store
from sumcast.system.offload import compute
from sumcast_agent.egress.noise import Noise
from sumcast_agent.values import var_series
from sumcast_agent.values.base_forecast import Draft
from sumcast_agent.values.plant import Plant

_SHELF = "veiled"
_BOUND_STEP = 0.05
"""Bounds are rounded to this. Exact ones would show a fit's mean, and two fits one measurement."""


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

    def over(
        self, name: str, start: int, series: Floats, night: Bools, bounds: Floats | None = None
    ) -> Floats:
        """The named series from the slot `start` on, veiled. Nights are known, and stay zero.

        Noise that passes `bounds`, of shape (2, slots), is cut off. It hides nothing there, and
        would only blur the signals.
        """
        if start <= self._store.forgotten(_SHELF):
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


class VeiledPull:
    """How far the signal moves a forecast, worked out from the veiled series and nothing else.

    The more a signal foretells, the less a model leans on the plant's last measurement. So
    whoever chooses the signals also chooses a coefficient on that measurement. With one plant's
    far from the others', the sums of forecasts and of measurements would solve for it.
    """

    def __init__(self, plant: Plant, noise: Noise):
        self._plant = plant
        self._veil = Veil(plant.store, noise, plant.federation.veil)
        self._models: Recent[NodeModel, tuple[int, IntradayModel]] = Recent(2)
        """For each fit: the first slot that had a signal, and a model that learnt from there."""

    async def of(self, draft: Draft) -> Floats:
        """MW for each row of an intraday forecast: with the signal, less without."""
        plant = self._plant
        first, last = plant.federation.grid.slots([draft.batch.first, draft.batch.last]).tolist()
        signals = plant.signals.heard("intraday", first, last, LATEST)
        if not signals.intraday:
            return np.zeros(len(draft.batch))
        heard = int(signals.intraday[0].slots[np.isfinite(signals.intraday[0].values)][0])
        start = max(min(heard, first - 1), plant.store.forgotten(_SHELF) + 1)
        window = await var_series.window(plant, start, last, draft.fit)
        veiled = self._veil.over("power", start, window.power, window.night, window.bounds)
        per_unit = np.clip(window.usual + window.scale * veiled, 0, 1)
        output = Series(start, plant.site.capacity_mw * per_unit)
        data = draft.data
        as_veiled = _Unscreened(data.site, data.grid, output, data.drivers, data.availability)
        model = self._model(draft.model, heard)
        base = await compute(last - start, model.forecast, first, last, as_veiled, signals)
        return base.informed - base.alone

    def _model(self, fitted: NodeModel, heard: int) -> IntradayModel:
        """It starts again if signals have arrived for earlier times than it learnt from."""
        kept = self._models.get(fitted)
        if kept is None or heard < kept[0]:
            kept = self._models.put(fitted, (heard, fitted.new_intraday()))
        return kept[1]


@dataclass(frozen=True, eq=False)
class _Unscreened(NodeData):
    """Veiled output is made from screened measurements, so none of it is faulty."""

    @cached_property
    def measured(self) -> Series:
        return self.power
