"""The forecast that a plant makes with no federation. Nothing of it is ever shared."""

import numpy as np

from sumcast.node.work import compute
from sumcast.state import forecasts
from sumcast_agent.values.base_forecast import Draft


async def forecast_alone(draft: Draft) -> forecasts.Forecasts:
    """The rows of a draft by `Plant.apart`, with their bands and the status `alone`."""
    batch = draft.batch
    spread = await compute(len(batch), draft.spread)
    quantiles = await compute(
        len(batch), draft.errors.quantiles, draft.standing, batch.slots, draft.classes, spread
    )
    return forecasts.Forecasts(
        product=batch.product,
        nodes=[draft.plant.id],
        levels=draft.errors.levels,
        issued=batch.issued,
        times=draft.plant.federation.grid.times(batch.slots),
        base=draft.alone[None],
        forecast=draft.standing[None],
        status=np.full((1, len(batch)), forecasts.ALONE),
        quantiles=np.minimum(quantiles, draft.ceiling[:, None])[None],
    )
