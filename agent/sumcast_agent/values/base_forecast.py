"""The plant's forecast before reconciliation, with its variance and bounds."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sumcast.arrays import Bools, Floats, Ints
from sumcast.config.products import Bounds
from sumcast.node.errors import ErrorModel
from sumcast.node.work import compute
from sumcast.protocol.kinds import weighs_by_errors
from sumcast.reconcile.bounds import delta_bounds
from sumcast.schedule import Batch
from sumcast_agent.records import FitVariance, fit_variances
from sumcast_agent.values.plant import Plant


@dataclass(frozen=True, eq=False)
class Draft:
    """A base forecast that is not yet shared. Arrays have one entry for each row, in MW."""

    plant: Plant
    batch: Batch
    fit: int
    errors: ErrorModel
    alone: Floats
    wanted: Floats
    """The plant's best forecast. A bought one may be outside the bounds."""
    fallback: Bools
    night: Bools
    ceiling: Floats

    def moved_by(self, noise: Floats) -> "Draft":
        """The same with noise added, as far as is physical."""
        return replace(self, wanted=np.clip(self.wanted + noise, 0, self.ceiling))

    @cached_property
    def standing(self) -> Floats:
        """The forecast that stands if the plant leaves the run, and so is within the bounds."""
        if self._bounds == "none":
            return np.where(self.night, 0.0, self.wanted)
        return np.where(self.night, 0.0, np.clip(self.wanted, 0, self.ceiling))

    @cached_property
    def classes(self) -> Ints:
        """The class of errors that each row is in."""
        return self.errors.classes(self.batch)

    def bounds(self) -> tuple[Floats, Floats]:
        """The least and the most that reconciliation may add to `standing`."""
        pinned = self.night | self.plant.config.immutable
        quartiles = self.errors.quartiles[:, self.classes]
        return delta_bounds(self._bounds, self.standing, self.ceiling, quartiles, pinned)

    def variance(self) -> Floats:
        """How readily each row moves: its error variance in MW², or one if the method is blind.

        A fit keeps the variances that it was first used with. Otherwise late data would change
        them at a restart, and the change in the cell's sum would be this plant's alone.
        """
        if not weighs_by_errors(self.plant.federation, self.batch.product):
            return np.ones(len(self.batch))
        shelf = fit_variances(self.plant.store, self.batch.product, len(self.errors.variance))
        kept = shelf.get(self.fit, self.fit)
        if kept is None:
            kept = FitVariance(first=self.fit, last=self.fit, variance=self.errors.variance)
            shelf.put(kept)
        return kept.variance[self.classes]

    @property
    def _bounds(self) -> Bounds:
        return self.plant.federation.products[self.batch.product].bounds


async def draft(plant: Plant, batch: Batch, fit: int) -> Draft:
    """Forecast a batch with the models of the time `fit`."""
    model = await plant.model(fit)
    data = await plant.data()
    first, last = plant.federation.grid.slots([batch.first, batch.last]).tolist()
    signals = plant.signals(first, last, fit) if batch.product == "intraday" else ()
    base = await compute(len(batch), model.base, batch, data, signals)
    return Draft(
        plant=plant,
        batch=batch,
        fit=fit,
        errors=model.errors[batch.product],
        alone=base.alone,
        wanted=base.informed,
        fallback=base.fallback,
        night=model.forecaster.night(batch.slots),
        ceiling=data.ceiling(batch.slots, batch.issued),
    )
