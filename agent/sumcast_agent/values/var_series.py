"""The plant's side of the VAR: its series, and the signals that it receives."""

import numpy as np

from sumcast.arrays import Floats
from sumcast.node.anomalies import Window
from sumcast.node.work import compute
from sumcast.protocol.kinds import intraday_of
from sumcast.schedule import Batch
from sumcast_agent.values.plant import Plant


async def window(plant: Plant, start: int, stop: int, fit: int) -> Window:
    """The plant's series from the slot `start` up to `stop`, by the models of the time `fit`."""
    anomalies = (await plant.model(fit)).anomalies
    return await compute(stop - start, anomalies.for_neighbours, await plant.data(), start, stop)


async def take_signals(plant: Plant, batch: Batch, signals: Floats, fit: int) -> None:
    """Keep signals of shape (issues, 1 or horizons), which come from a VAR of the time `fit`."""
    shape = (len(signals), intraday_of(plant.federation).horizons)
    first = plant.federation.grid.slot(batch.first)
    plant.keep_signals(first, np.broadcast_to(signals, shape), fit)
    if batch.last < fit:  # These warm up a new VAR, so there is history to learn from again.
        (await plant.model(fit)).intraday.relearn()
