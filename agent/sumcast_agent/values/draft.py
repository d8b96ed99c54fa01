"""The plant's forecast before reconciliation, with its errors and its bounds."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sumcast.config.products import Reconciliation
from sumcast.config.schedule import Batch
from sumcast.core.arrays import Bools, Floats, Ints
from sumcast.forecast.inputs import ForecastInputs
from sumcast.forecast.pipeline import Pipeline
from sumcast.forecast.rows import Issue
from sumcast.forecast.uncertainty.error_model import ErrorModel
from sumcast.protocol.kinds import delta_limit
from sumcast.reconcile.bounds import delta_bounds
from sumcast.system.offload import compute
from sumcast_agent.values.plant import Plant


@dataclass(frozen=True, eq=False)
class Draft:
    """A base forecast that is not yet shared. Arrays have one entry for each row, in MW."""

    plant: Plant
    batch: Batch
    pipeline: Pipeline
    inputs: ForecastInputs
    issue: Issue
    wanted: Floats
    """The forecast that the plant puts forward. A bought one may be outside the bounds."""
    night: Bools
    ceiling: Floats
    """The most that the plant can deliver."""

    def moved_by(self, noise: Floats, where: Bools | bool = True) -> "Draft":
        """The same with noise added to some rows, as far as is physical."""
        moved = np.clip(self.wanted + noise, 0, self.ceiling)
        return replace(self, wanted=np.where(where, moved, self.wanted))

    @property
    def settings(self) -> Reconciliation:
        """The product's."""
        return self.plant.federation.products[self.batch.product]

    @property
    def alone(self) -> Floats:
        """The forecast without a signal or noise."""
        return self.issue.rows.alone

    @cached_property
    def standing(self) -> Floats:
        """The forecast that stands if the plant leaves the run, and so is within the bounds."""
        return self._within_bounds(self.wanted)

    @property
    def informed(self) -> Floats:
        """What `standing` is before any disclosure: with the signal, and no noise. Never shared."""
        return self._within_bounds(self.issue.rows.informed)

    def _within_bounds(self, mw: Floats) -> Floats:
        if self.settings.bounds == "none":
            return np.where(self.night, 0.0, mw)
        return np.where(self.night, 0.0, np.clip(mw, 0, self.ceiling))

    @property
    def errors(self) -> ErrorModel:
        """The statistics of the product's errors."""
        return self.pipeline.errors[self.batch.product]

    @cached_property
    def classes(self) -> Ints:
        """The class of errors that each row is in."""
        return self.errors.classes(self.batch)

    @cached_property
    def error(self) -> Floats:
        """The root mean squared error of `alone` over the history."""
        return np.sqrt(self.pipeline.errors_alone[self.batch.product].variance[self.classes])

    def stretch(self) -> Floats:
        """What to stretch each row's band by, below and above: shape (2, rows)."""
        issue = self.issue
        return self.pipeline.stretch(self.batch, issue.rows, issue.past, self.inputs.output)

    def unproven(self, proven: Bools) -> Bools:
        """Under `auto`, the rows of the classes that are not `proven` by a week of errors.

        A newcomer's wide prior would otherwise have it take every correction.
        """
        return ~proven[self.classes] & (self.settings.method == "auto")

    def pinned(self, proven: Bools) -> Bools:
        """The rows that reconciliation may not move. `proven` is by class."""
        # Under `auto` a stopped plant stays put, as the others' weather says nothing about it.
        stopped = ~self.issue.rows.running & (self.settings.method == "auto")
        return self.night | self.plant.config.immutable | stopped | self.unproven(proven)

    def bounds(self, proven: Bools) -> tuple[Floats, Floats]:
        """The least and the most that reconciliation may add to `standing`."""
        quartiles = self.errors.quartiles[:, self.classes]
        lower, upper = delta_bounds(
            self.settings.bounds, self.standing, self.ceiling, quartiles, self.pinned(proven)
        )
        # Even "none" stops at the range of the sum. Refusing a larger move would tell its size.
        limit = delta_limit(self.plant.federation)
        return np.maximum(lower, -limit), np.minimum(upper, limit)


async def draft(plant: Plant, batch: Batch, fit: int, newest_signal: int | None = None) -> Draft:
    """Forecast a batch with the pipeline of the time `fit`.

    Signals count if their VAR was fitted by the time `newest_signal`, which by default is `fit`.
    """
    pipeline, data = await plant.fitted(fit)
    inputs = ForecastInputs(data, plant.signals.for_issues(batch, fit, newest_signal or fit))
    issue = await compute(len(batch), pipeline.issue, batch, inputs)
    return Draft(
        plant=plant,
        batch=batch,
        pipeline=pipeline,
        inputs=inputs,
        issue=issue,
        wanted=issue.rows.informed,
        night=pipeline.base.forecaster.night(batch.slots),
        ceiling=data.ceiling(batch.slots, batch.issued),
    )
