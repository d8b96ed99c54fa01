"""The forecast that a plant makes with no federation. Nothing of it is ever shared."""

import numpy as np

from sumcast.state import forecasts
from sumcast.system.offload import compute
from sumcast_agent.values.base_forecast import Draft
from sumcast_agent.values.result import Result, Rows, finish


async def forecast_alone(draft: Draft) -> Result:
    """The rows of a draft by `Plant.apart`, with their bands and the status `alone`."""
    batch = draft.batch
    rows = Rows(
        batch=batch,
        alone=draft.alone,
        forecast=draft.standing,
        status=np.full(len(batch), forecasts.ALONE),
        ceiling=draft.ceiling,
        classes=draft.classes,
        spread=await compute(len(batch), draft.spread),
        context=draft.issue.base.context,
    )
    return await finish(draft.plant, rows, draft.errors)
