"""A finished forecast of the plant's, with its band and scenarios."""

from dataclasses import dataclass

import numpy as np

from sumcast.config.schedule import Batch
from sumcast.core.arrays import Floats, Ints
from sumcast.forecast.uncertainty.error_model import ErrorModel
from sumcast.state import forecasts
from sumcast.state.forecasts import Forecasts
from sumcast.state.scenarios import Scenarios
from sumcast.state.store import Store
from sumcast.system.offload import compute
from sumcast_agent.values.draft import Draft
from sumcast_agent.values.plant import Plant


@dataclass(frozen=True)
class Rows:
    """Each array has one entry for each row of the batch, as in `SharedBase`."""

    batch: Batch
    alone: Floats
    forecast: Floats
    best: Floats | None
    """The forecast with no noise. It need not add up, so `finish` always makes it physical."""
    status: Ints
    ceiling: Floats
    classes: Ints
    stretch: Floats | None
    context: Floats | None


@dataclass(frozen=True)
class Result:
    """What the plant keeps of a run."""

    forecasts: Forecasts
    scenarios: Scenarios | None

    def save(self, store: Store) -> None:
        """Store both."""
        self.forecasts.save(store)
        if self.scenarios:
            self.scenarios.save(store)


async def forecast_alone(draft: Draft) -> Result:
    """A forecast with no federation, from a draft by `Plant.apart`. It is never shared."""
    batch = draft.batch
    rows = Rows(
        batch=batch,
        alone=draft.alone,
        forecast=draft.standing,
        best=draft.informed,
        status=np.full(len(batch), forecasts.ALONE),
        ceiling=draft.ceiling,
        classes=draft.classes,
        stretch=await compute(len(batch), draft.stretch),
        context=draft.issue.rows.context,
    )
    return await finish(draft.plant, rows, draft.errors)


async def finish(plant: Plant, rows: Rows, errors: ErrorModel | None) -> Result:
    """Add what `errors` says of the rows. With None they have no band."""
    batch = rows.batch
    band = (rows.stretch, rows.context)
    ceiling = rows.ceiling[:, None]
    quantiles = np.empty((len(batch), 0))
    if errors:
        parts = (rows.forecast, batch.slots, rows.classes, *band)
        quantiles = await compute(len(batch), errors.quantiles, *parts)
    made = Forecasts(
        product=batch.product,
        nodes=[plant.id],
        levels=errors.levels if errors else (),
        issued=batch.issued,
        times=plant.federation.grid.times(batch.slots),
        base=rows.alone[None],
        forecast=rows.forecast[None],
        status=rows.status[None],
        quantiles=np.minimum(quantiles, ceiling)[None],
        best=None if rows.best is None else np.clip(rows.best, 0, rows.ceiling)[None],
    )
    if not (errors and errors.scenarios):
        return Result(made, None)
    drawn = await compute(len(batch), errors.trajectories, rows.forecast, batch, *band)
    return Result(made, Scenarios.beside(made, np.minimum(drawn, ceiling)[None]))
