"""What the plant puts into each kind of sum."""

import numpy as np

from sumcast.arrays import Floats
from sumcast.protocol.kinds import base_layers, intraday_of
from sumcast.protocol.topic import Topic
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.arrays import unpack
from sumcast.wire.errors import ProtocolError
from sumcast_agent.egress.noise import Noise
from sumcast_agent.records import Contribution, SharedBase, SharedForecast
from sumcast_agent.values import base_forecast, measurements, var_series
from sumcast_agent.values.base_forecast import Draft
from sumcast_agent.values.plant import Plant


class Contributions:
    """One method for each kind of sum under the once-only rule. Each sets the `values` to share."""

    def __init__(self, plant: Plant, noise: Noise):
        self._plant = plant
        self._noise = noise

    async def count(self, topic: Topic, request: pb.Share) -> Contribution:
        """One for each interval that the plant really measured."""
        measured = await measurements.measured(self._plant, topic.slots)
        return _contribution(topic, np.isfinite(measured).astype(float))

    async def measurement(self, topic: Topic, request: pb.Share) -> Contribution:
        """The measurements, with the plant's own estimate in each gap.

        Estimates can be guessed, so they hide nobody. Where too few plants of the cell measured,
        the coordinator does not want the interval, and every plant adds zero.
        """
        wanted = unpack(request.wanted, topic.shape) > 0
        values = np.where(wanted, await measurements.measured(self._plant, topic.slots), 0.0)
        if (gaps := np.isnan(values)).any():
            values[gaps] = await measurements.estimate(self._plant, topic.slots[gaps], request.fit)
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
        """The base forecast, and its error variance if the method weighs by that."""
        draft = await self._draft(topic, request.fit)
        variance = draft.variance()
        lower, upper = draft.bounds()
        layers = {"forecast": draft.standing, "variance": variance}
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
        )

    async def moments(self, topic: Topic, request: pb.Share) -> Contribution:
        """The plant's centred series over a block: shape (rows, 1 or 2)."""
        start = int(topic.slots[0])
        window = await var_series.window(self._plant, start, start + len(topic.slots), request.fit)
        series = np.column_stack([window.power, window.weather])
        series = series[:, : topic.series_of(self._plant.id)]
        # A series that is mostly gaps is a few spikes, and its cross-products with a neighbour
        # would be that neighbour's measurements.
        day = ~window.night
        if 2 * window.measured[day].sum() <= day.sum():
            series = np.zeros_like(series)
        return _contribution(topic, series - series.mean(axis=0))

    async def signal(self, topic: Topic, request: pb.Share) -> Contribution:
        """The plant's part of every other plant's VAR forecast, and whom that really helps."""
        settings = intraday_of(topic.federation)
        recipients, _, width = topic.shape
        series = np.array(request.coefficients.series, dtype=np.int64)
        offsets = np.array(request.coefficients.offsets, dtype=np.int64)
        # Power, series 0, is known only before the issue. The weather forecast reaches ahead.
        if len(series) != len(offsets) or not np.all(
            (series <= 1) & (offsets >= -settings.lags) & (offsets < series * settings.horizons)
        ):
            raise ProtocolError("a signal would use a value that the VAR does not have")
        coefficients = unpack(request.coefficients.values, (recipients, width, len(series))).copy()
        coefficients[list(topic.message.plants).index(self._plant.id)] = 0

        issues = topic.federation.grid.slots(topic.batch.issues)
        start = int(issues[0]) - settings.lags
        stop = int(issues[-1]) + settings.horizons
        window = await var_series.window(self._plant, start, stop, request.fit)
        known = np.stack([window.power, window.weather])
        predictors = known[series, issues[:, None] - start + offsets]
        return Contribution(
            first=topic.message.first,
            last=topic.message.last,
            values=np.einsum("tp,rwp->rtw", predictors, coefficients),
            helps=np.flatnonzero(coefficients.any(axis=(1, 2))),
        )

    async def _draft(self, topic: Topic, fit: int) -> Draft:
        draft = await base_forecast.draft(self._plant, topic.batch, fit)
        if topic.batch.product == "intraday":
            return draft.moved_by(self._noise.dither(topic.batch))
        return draft


def _contribution(topic: Topic, values: Floats) -> Contribution:
    return Contribution(first=topic.message.first, last=topic.message.last, values=values)
