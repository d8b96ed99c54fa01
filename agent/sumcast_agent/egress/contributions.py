"""What the plant puts into each sum by cell. `series` has its part in the VARs."""

import numpy as np

from sumcast.config.schedule import Schedule
from sumcast.core.arrays import Floats
from sumcast.protocol.kinds import base_layers, intraday_of
from sumcast.protocol.topic import Topic
from sumcast.system.offload import compute
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.arrays import unpack
from sumcast_agent.egress.guard import Guard
from sumcast_agent.egress.noise import Noise
from sumcast_agent.egress.policy import least_dither
from sumcast_agent.records import Contribution, SharedBase, SharedForecast
from sumcast_agent.values import base_forecast, measurements
from sumcast_agent.values.base_forecast import Draft
from sumcast_agent.values.plant import Plant

_DITHER = 0.05
"""The default, as a share of each row's error. It adds an eighth of a percent to that error."""
_REPEAT_DITHER = 0.1


class Contributions:
    """One method for each kind of sum under the once-only rule. Each sets the `values` to share."""

    def __init__(self, plant: Plant, noise: Noise):
        self._plant = plant
        self._noise = noise
        self._guard = Guard(plant, noise) if plant.federation.guarded else None

    async def count(self, topic: Topic, request: pb.Share) -> Contribution:
        """One for each interval that the plant really measured, shared among its owner's plants."""
        measured = await measurements.measured(self._plant, topic.slots)
        weight = topic.federation.owner_share[self._plant.id]
        return _contribution(topic, weight * np.isfinite(measured))

    async def measurement(self, topic: Topic, request: pb.Share) -> Contribution:
        """The measurements, with the plant's own estimate in each gap.

        Estimates can be guessed, so they hide nobody. Where too few plants of the cell measured,
        the coordinator does not want the interval, and every plant adds zero. A guarded plant
        does not take its word for that, and puts noise on its estimates.
        """
        wanted = True if self._guard else unpack(request.wanted, topic.shape) > 0
        values = np.where(wanted, await measurements.measured(self._plant, topic.slots), 0.0)
        if (gaps := np.isnan(values)).any():
            values[gaps] = await measurements.estimate(self._plant, topic.slots[gaps], request.fit)
            if self._guard:
                model = await self._plant.model(request.fit)
                values[gaps] += self._guard.gap_noise(model, topic.slots[gaps])
        return _contribution(topic, values)

    async def rehearsal(self, topic: Topic, request: pb.Share) -> SharedForecast:
        """The forecasts that the plant would have shared."""
        standing = (await self._draft(topic, request.fit)).standing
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
        draft = await self._draft(topic, request.fit)
        variance = self._guard.variance(draft) if self._guard else draft.variance()
        lower, upper = draft.bounds()
        layers = {"forecast": draft.standing, "variance": variance}
        if self._guard:
            layers["down"], layers["up"] = self._guard.room(draft)
        names = base_layers(topic.federation, topic.batch.product)
        return SharedBase(
            first=topic.message.first,
            last=topic.message.last,
            values=np.stack([layers[name] for name in names]),
            standing=draft.standing,
            issued=topic.batch.issued,
            slots=topic.batch.slots,
            alone=draft.alone,
            fallback=draft.fallback,
            centre=draft.wanted - draft.standing,
            variance=variance,
            lower=lower,
            upper=upper,
            ceiling=draft.ceiling,
            classes=draft.classes,
            fit=np.array(request.fit),
            spread=await compute(len(topic.batch), draft.spread),
            context=draft.issue.base.context,
            down=layers.get("down"),
            up=layers.get("up"),
        )

    async def _draft(self, topic: Topic, fit: int) -> Draft:
        draft = await base_forecast.draft(self._plant, topic.batch, fit)
        if self._guard:
            return self._with_repeat_dither(topic, await self._guard.forecast(topic, draft))
        if topic.batch.product == "intraday":
            # Each horizon is another equation in the last measurements. Dither blurs them.
            share = _DITHER if intraday_of(topic.federation).dither is None else 0.0
            least = least_dither(self._plant.config.policy, topic.federation)
            size = np.maximum(
                share * draft.issue.recent_error, least * self._plant.site.capacity_mw
            )
            return draft.moved_by(size * self._noise.dither(topic))
        return (
            draft if draft.data.drivers.passes_unchanged else self._with_repeat_dither(topic, draft)
        )

    def _with_repeat_dither(self, topic: Topic, draft: Draft) -> Draft:
        """A later day is summed again tomorrow, maybe over other plants. Noise blurs the gap.

        Guarded, so are all rows under several gates. Those cover the same plants, but the
        coordinator can time its questions so that only one plant has news between two of them.
        """
        batch = draft.batch
        schedule = Schedule.of(topic.federation, batch.product)
        if batch.product != "day-ahead" or len(schedule.leads) == 1:
            return draft
        days = topic.federation.grid.days
        repeated = days(batch.slots) > days(batch.slots - batch.ahead)
        repeated |= bool(self._guard and schedule.later_gates)
        noise = _REPEAT_DITHER * draft.error * self._noise.white(f"far {topic.kind.label}", batch)
        return draft.moved_by(noise, where=repeated)


def _contribution(topic: Topic, values: Floats) -> Contribution:
    return Contribution(first=topic.message.first, last=topic.message.last, values=values)
