"""The plant's forecast before reconciliation, with its variance and bounds."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sumcast.config.products import Bounds
from sumcast.config.schedule import LATEST, Batch
from sumcast.core.arrays import Bools, Floats, Ints
from sumcast.forecast.neighbour_signal import Heard
from sumcast.forecast.pipeline import Issue, NodeModel
from sumcast.forecast.uncertainty.error_model import ErrorModel
from sumcast.inputs.table import NodeData
from sumcast.protocol.kinds import delta_limit, weighs_by_errors
from sumcast.reconcile.bounds import delta_bounds
from sumcast.reconcile.weights import MIN_VARIANCE
from sumcast.system.offload import compute
from sumcast_agent.records import FitVariance, fit_variances
from sumcast_agent.values.plant import Plant


@dataclass(frozen=True, eq=False)
class Draft:
    """A base forecast that is not yet shared. Arrays have one entry for each row, in MW."""

    plant: Plant
    batch: Batch
    fit: int
    model: NodeModel
    data: NodeData
    signals: Heard
    issue: Issue
    wanted: Floats
    """The plant's best forecast. A bought one may be outside the bounds."""
    night: Bools
    ceiling: Floats

    def moved_by(self, noise: Floats, where: Bools | bool = True) -> "Draft":
        """The same with noise added to some rows, as far as is physical."""
        moved = np.clip(self.wanted + noise, 0, self.ceiling)
        return replace(self, wanted=np.where(where, moved, self.wanted))

    @property
    def alone(self) -> Floats:
        """The forecast without a signal or noise."""
        return self.issue.base.alone

    @property
    def fallback(self) -> Bools:
        """The rows that came from a simpler model."""
        return self.issue.base.fallback

    def spread(self) -> Floats:
        """What to stretch each row's band by, below and above: shape (2, rows)."""
        return self.model.spread(self.batch, self.issue.base, self.issue.past, self.data.measured)

    @property
    def errors(self) -> ErrorModel:
        """The statistics of the product's errors."""
        return self.model.errors[self.batch.product]

    @cached_property
    def error(self) -> Floats:
        """The root mean squared error of `alone`."""
        return np.sqrt(self.model.errors_alone[self.batch.product].variance[self.classes])

    @property
    def pinned(self) -> Bools:
        """The rows that reconciliation may not move."""
        pinned = self.night | self.plant.config.immutable
        if self._method == "auto":
            # The others' weather says nothing about a stopped plant.
            pinned = pinned | (self.issue.base.stopped > 0.5) | self._unproven
        return pinned

    @property
    def follows_output(self) -> Bools:
        """The rows that come from the latest measurements, and not from weather or a vendor."""
        config = self.plant.config
        driven = (config.weather or config.forecast) and not self.model.forecaster.repeats_output
        return self.fallback | (self.batch.product == "intraday" or not driven)

    @property
    def age(self) -> Floats:
        """Seconds from the last measurement to each row's issue, up to two days. Nights count."""
        grid = self.data.grid
        missing = self.data.age(grid.slots(self.batch.issued), self.model.forecaster.night)
        return np.asarray(missing * float(grid.step))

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
        quartiles = self.errors.quartiles[:, self.classes]
        lower, upper = delta_bounds(
            self._bounds, self.standing, self.ceiling, quartiles, self.pinned
        )
        # Even "none" stops at the range of the sum. A refusal there would be a comparison.
        limit = delta_limit(self.plant.federation)
        return np.maximum(lower, -limit), np.minimum(upper, limit)

    def variance(self) -> Floats:
        """How readily each row moves: its error variance in MW², or one if the method is blind."""
        if not weighs_by_errors(self.plant.federation, self.batch.product):
            return np.ones(len(self.batch))
        least = MIN_VARIANCE * self.plant.site.capacity_mw**2
        return np.where(self._unproven, least, self._first_used.variance[self.classes])

    @cached_property
    def _first_used(self) -> FitVariance:
        """A fit keeps the variances that it was first used with.

        Otherwise late data would change them at a restart, and the change in the cell's sum would
        be this plant's alone.
        """
        errors = self.errors
        shelf = fit_variances(self.plant.store, self.batch.product, len(errors.variance))
        kept = shelf.get(self.fit, self.fit)
        if kept is None:
            kept = FitVariance(
                first=self.fit, last=self.fit, variance=errors.variance, proven=errors.proven
            )
            shelf.put(kept)
        return kept

    @property
    def _unproven(self) -> Bools:
        """Under `auto` a newcomer stays put. Its wide prior would have it take every correction."""
        if self._method != "auto":
            return np.zeros(len(self.batch), dtype=bool)
        # A guarded plant's variances have noise, and are not kept.
        kept = None if self.plant.federation.guarded else self._first_used.proven
        return ~(self.errors.proven if kept is None else kept)[self.classes]

    @property
    def _method(self) -> str:
        return self.plant.federation.products[self.batch.product].method

    @property
    def _bounds(self) -> Bounds:
        return self.plant.federation.products[self.batch.product].bounds


async def draft(plant: Plant, batch: Batch, fit: int) -> Draft:
    """Forecast a batch with the models of the time `fit`."""
    model = await plant.model(fit)
    data = await plant.data()
    slots = (
        batch.slots if batch.product == "day-ahead" else plant.federation.grid.slots(batch.issues)
    )
    # The coordinator says which fit a signal is from. Guarded, it cannot hide one by that.
    newest = LATEST if plant.federation.guarded else fit
    signals = plant.signals.heard(batch.product, int(slots[0]), int(slots[-1]), newest)
    issue = await compute(len(batch), model.issue, batch, data, signals)
    return Draft(
        plant=plant,
        batch=batch,
        fit=fit,
        model=model,
        data=data,
        signals=signals,
        issue=issue,
        wanted=issue.base.informed,
        night=model.forecaster.night(batch.slots),
        ceiling=data.ceiling(batch.slots, batch.issued),
    )
