"""A finished forecast of the plant's, with its band and scenarios."""

from dataclasses import dataclass

import numpy as np

from sumcast.config.schedule import Batch
from sumcast.core.arrays import Floats, Ints
from sumcast.forecast.uncertainty.error_model import ErrorModel
from sumcast.state.forecasts import Forecasts
from sumcast.state.scenarios import Scenarios
from sumcast.state.store import Store
from sumcast.system.offload import compute
from sumcast_agent.values.plant import Plant


@dataclass(frozen=True)
class Rows:
    """Each array has one entry for each row of the batch, as in `SharedBase`."""

    batch: Batch
    alone: Floats
    forecast: Floats
    status: Ints
    ceiling: Floats
    classes: Ints
    spread: Floats | None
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


async def finish(plant: Plant, rows: Rows, errors: ErrorModel | None) -> Result:
    """Add what `errors` says of the rows. With None they have no band."""
    batch = rows.batch
    band = (rows.spread, rows.context)
    ceiling = rows.ceiling[:, None]
    quantiles = np.empty((len(batch), 0))
    if errors:
        parts = (rows.forecast, batch.slots, rows.classes, *band)
        quantiles = await compute(len(batch), errors.quantiles, *parts)
    forecasts = Forecasts(
        product=batch.product,
        nodes=[plant.id],
        levels=errors.levels if errors else (),
        issued=batch.issued,
        times=plant.federation.grid.times(batch.slots),
        base=rows.alone[None],
        forecast=rows.forecast[None],
        status=rows.status[None],
        quantiles=np.minimum(quantiles, ceiling)[None],
    )
    if not (errors and errors.scenarios):
        return Result(forecasts, None)
    drawn = await compute(len(batch), errors.trajectories, rows.forecast, batch, *band)
    return Result(forecasts, Scenarios.beside(forecasts, np.minimum(drawn, ceiling)[None]))
