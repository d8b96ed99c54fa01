"""The plant's side of the VARs: its series, and the signals that it receives."""

import numpy as np

from sumcast.config.schedule import Batch
from sumcast.core.arrays import Floats
from sumcast.core.refusals import RefusedError
from sumcast.forecast.anomalies import Window
from sumcast.forecast.day_ahead_series import Foreseen, Outlook
from sumcast.protocol.kinds import intraday_of
from sumcast.system.offload import compute
from sumcast_agent.values.plant import Plant


async def window(plant: Plant, start: int, stop: int, fit: int) -> Window:
    """The plant's series from the slot `start` up to `stop`, by the models of the time `fit`."""
    anomalies = (await plant.model(fit)).anomalies
    return await compute(stop - start, anomalies.for_neighbours, await plant.data(), start, stop)


async def foreseen(plant: Plant, start: int, stop: int, fit: int) -> Foreseen:
    """The same for its day-ahead forecast and weather."""
    outlook = await _outlook(plant, fit)
    return await compute(stop - start, outlook.foreseen, await plant.data(), start, stop)


async def errors(plant: Plant, start: int, stop: int, fit: int) -> Floats:
    """The same for its day-ahead errors."""
    outlook = await _outlook(plant, fit)
    return await compute(stop - start, outlook.errors, await plant.data(), start, stop)


async def take_signals(plant: Plant, batch: Batch, signals: Floats, fit: int) -> None:
    """Keep the signals that a VAR of the time `fit` gave, in the shape of their sum."""
    if batch.product == "day-ahead":
        # The terms of a signal largely cancel, so one that lacks some can be worse than none.
        signal, lacking = signals.T
        trusted = signal * np.clip(1 - 2 * lacking, 0, 1)
        plant.signals.keep(batch.product, int(batch.slots[0]), trusted[:, None], fit)
        return
    shape = (len(signals), intraday_of(plant.federation).horizons)
    first = plant.federation.grid.slot(batch.first)
    plant.signals.keep(batch.product, first, np.broadcast_to(signals, shape), fit)
    if batch.last < fit:  # These warm up a new VAR, so there is history to learn from again.
        (await plant.model(fit)).intraday.relearn()


async def _outlook(plant: Plant, fit: int) -> Outlook:
    outlook = (await plant.model(fit)).outlook
    # Its only forecast may be its last measurement. `Ready` has said so, so this tells nothing.
    if not (outlook and outlook.series):
        raise RefusedError("day_ahead_signal", "the plant has no weather or bought forecast")
    return outlook
