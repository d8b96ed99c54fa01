"""The plant's part in the VAR: its series for moments, and signals given and received."""

import numpy as np

from sumcast.arrays import Floats
from sumcast.node.work import compute
from sumcast.protocol.exchange import open_sum
from sumcast.protocol.topic import Topic, intraday_of
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.arrays import unpack
from sumcast.wire.errors import ProtocolError
from sumcast_agent.values.plant import Plant


async def block(plant: Plant, topic: Topic, request: pb.Share) -> dict[str, Floats]:
    """The plant's centred series over a block: shape (rows, 1 or 2)."""
    anomalies = (await plant.model(request.fit)).anomalies
    start, stop = int(topic.slots[0]), int(topic.slots[-1]) + 1
    window = await compute(stop - start, anomalies.window, await plant.data(), start, stop)
    count = topic.message.series[list(topic.message.plants).index(plant.id)]
    series = np.column_stack([window.power, window.weather])[:, :count]
    # A series that is mostly gaps is a few spikes, and its cross-products with a neighbour
    # would be that neighbour's measurements.
    day = ~window.night
    if 2 * window.measured[day].sum() <= day.sum():
        series = np.zeros_like(series)
    return {"values": series - series.mean(axis=0)}


async def signal(plant: Plant, topic: Topic, request: pb.Share) -> dict[str, Floats]:
    """The plant's part of every other plant's VAR forecast, and whom that really helps."""
    settings = intraday_of(plant.federation)
    recipients, _, width = topic.shape
    series = np.array(request.coefficients.series, dtype=np.int64)
    offsets = np.array(request.coefficients.offsets, dtype=np.int64)
    if len(series) != len(offsets) or not np.all(
        (series <= 1) & (offsets >= -settings.lags) & (offsets < series * settings.horizons)
    ):
        raise ProtocolError("a signal would use a value that the VAR does not have")
    coefficients = unpack(request.coefficients.values, (recipients, width, len(series))).copy()
    coefficients[list(topic.message.plants).index(plant.id)] = 0

    anomalies = (await plant.model(request.fit)).anomalies
    issues = plant.federation.grid.slots(topic.batch.issues)
    start, stop = int(issues[0]) - settings.lags, int(issues[-1]) + settings.horizons
    window = await compute(stop - start, anomalies.window, await plant.data(), start, stop)
    predictors = np.stack([window.power, window.weather])[series, issues[:, None] - start + offsets]
    return {
        "values": np.einsum("tp,rwp->rtw", predictors, coefficients),
        "helps": np.flatnonzero(coefficients.any(axis=(1, 2))).astype(float),
    }


async def receive_signal(plant: Plant, topic: Topic, answers: dict[str, bytes], fit: int) -> None:
    """Open the plant's own signal and keep it."""
    signals = topic.decode(open_sum(topic, answers, topic.shape[1:]))
    shape = (len(signals), intraday_of(plant.federation).horizons)
    first = plant.federation.grid.slot(topic.message.first)
    plant.keep_signals(first, np.broadcast_to(signals, shape), fit)
    if topic.message.last < fit:
        (await plant.model(fit)).intraday.relearn()
