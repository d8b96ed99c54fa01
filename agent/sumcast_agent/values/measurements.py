"""The plant's part in the sums of measurements, which give the groups their history."""

import numpy as np

from sumcast.arrays import Floats
from sumcast.node.work import compute
from sumcast.protocol.topic import Topic
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.arrays import unpack
from sumcast_agent.values.plant import Plant


async def count(plant: Plant, topic: Topic) -> dict[str, Floats]:
    """One for each interval that the plant really measured."""
    data = await plant.data()
    return {"values": np.isfinite(data.measured.at(topic.slots)).astype(float)}


async def measurement(plant: Plant, topic: Topic, request: pb.Share) -> dict[str, Floats]:
    """The measurements, with the plant's own estimate in each gap.

    Estimates can be guessed, so they hide nobody. Where too few plants of the cell measured,
    the coordinator does not want the interval, and every plant adds zero.
    """
    wanted = unpack(request.wanted, topic.shape) > 0
    data = await plant.data()
    values = np.where(wanted, data.measured.at(topic.slots), 0.0)
    if (gaps := np.isnan(values)).any():
        forecaster = (await plant.model(request.fit)).forecaster
        slots = topic.slots[gaps]
        known_at = data.grid.times(slots)
        estimate = await compute(
            len(slots), forecaster.predict, slots, known_at, data.drivers, data.measured
        )
        values[gaps] = np.clip(estimate.mw, 0, data.ceiling(slots, known_at))
    return {"values": values}
