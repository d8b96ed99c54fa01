"""What the plant puts into each sum by cell. `series` has its part in the VARs.

Each method takes true values from `sumcast_agent.values`, passes all but a count through the
disclosure, and returns a record. Only that record's `values` are shared. The rest stays in the
plant's store, to finish the run. A draft's `standing` is its forecast after any noise, cut to what
is physical, and its `alone` is the one with no signal and no noise.
"""

import numpy as np

from sumcast.core.arrays import Floats
from sumcast.protocol.kinds import base_layers
from sumcast.protocol.topic import Topic
from sumcast.system.offload import compute
from sumcast.v1 import sumcast_pb2 as pb
from sumcast_agent.egress.disclosure.common import Disclosure
from sumcast_agent.records import Contribution, SharedBase, SharedForecast
from sumcast_agent.values.plant import Plant


class Contributions:
    """One method for each kind of sum by cell that is under the once-only rule."""

    def __init__(self, plant: Plant, disclosure: Disclosure):
        self._plant = plant
        self._disclosure = disclosure

    async def count(self, topic: Topic, request: pb.Share) -> Contribution:
        """One for each interval that the plant really measured, shared among its owner's plants."""
        measured = (await self._plant.data()).measured.at(topic.slots)
        weight = topic.federation.owner_share[self._plant.id]
        return _contribution(topic, weight * np.isfinite(measured))

    async def measurement(self, topic: Topic, request: pb.Share) -> Contribution:
        """The measurements in MW, with the plant's own estimate in each gap."""
        filled = self._disclosure.intervals(topic, request)
        values = np.where(filled, (await self._plant.data()).measured.at(topic.slots), 0.0)
        gaps = np.isnan(values)
        if not (gaps.any() or self._disclosure.fits_without_a_gap):
            return _contribution(topic, values)
        pipeline, data = await self._plant.fitted(request.fit, hurry=False)
        if len(slots := topic.slots[gaps]):
            estimates = await compute(len(slots), pipeline.estimate, slots, data)
            values[gaps] = self._disclosure.estimates(estimates, slots, pipeline)
        return _contribution(topic, values)

    async def rehearsal(self, topic: Topic, request: pb.Share) -> SharedForecast:
        """The forecasts that the plant would have shared."""
        standing = (await self._disclosure.forecast(topic, request.fit)).standing
        return SharedForecast(
            first=topic.message.first,
            last=topic.message.last,
            values=standing,
            standing=standing,
            issued=topic.batch.issued,
            slots=topic.batch.slots,
        )

    async def base(self, topic: Topic, request: pb.Share) -> SharedBase:
        """The base forecast, its error variance if the method weighs by that, and any room."""
        draft = await self._disclosure.forecast(topic, request.fit)
        offer = self._disclosure.offer(draft)
        layers = {"forecast": draft.standing, "variance": offer.variance}
        if offer.down is not None and offer.up is not None:
            layers |= {"down": offer.down, "up": offer.up}
        names = base_layers(topic.federation, topic.batch.product)
        return SharedBase(
            first=topic.message.first,
            last=topic.message.last,
            values=np.stack([layers[name] for name in names]),
            standing=draft.standing,
            issued=topic.batch.issued,
            slots=topic.batch.slots,
            alone=draft.alone,
            informed=draft.informed,
            fallback=draft.issue.rows.fallback,
            centre=draft.wanted - draft.standing,
            variance=offer.variance,
            lower=offer.lower,
            upper=offer.upper,
            ceiling=draft.ceiling,
            classes=draft.classes,
            fit=np.array(request.fit),
            spread=await compute(len(topic.batch), draft.stretch),
            context=draft.issue.rows.context,
            down=offer.down,
            up=offer.up,
        )


def _contribution(topic: Topic, values: Floats) -> Contribution:
    return Contribution(first=topic.message.first, last=topic.message.last, values=values)
