"""The plant's part in the VARs: its series in the moments and the signals, and its own signal.

Series are numbered. Intraday, 0 is the output and 1 the base model's forecast. Day-ahead, 0 is the
error, 1 the forecast, 2 the wind speed and, in a signal only, 3 is whether the plant lacks weather.
"""

import numpy as np

from sumcast.core.arrays import Bools, Floats, Ints
from sumcast.core.refusals import ProtocolError, RefusedError
from sumcast.core.series import ANOMALY_LIMIT
from sumcast.forecast.anomalies import Window
from sumcast.forecast.neighbour_signal import DayAheadSeries, WeatherSeries, intraday_series
from sumcast.inputs.table import NodeData
from sumcast.protocol.kinds import SIGNAL_LIMIT, intraday_of
from sumcast.protocol.topic import Topic
from sumcast.system.offload import compute
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.arrays import unpack
from sumcast_agent.egress.disclosure.common import Disclosure
from sumcast_agent.records import Contribution
from sumcast_agent.values.plant import Plant

_LACKING_TO_DISTRUST = 0.5
"""A day-ahead signal fades to nothing as this share of its weight lacks weather. Its terms largely
cancel, so one that lacks some can be worse than none."""


class VarSeries:
    """Each series passes through `Disclosure.series`, but for whether the plant lacks weather."""

    def __init__(self, plant: Plant, disclosure: Disclosure):
        self._plant = plant
        self._disclosure = disclosure

    async def moments(self, topic: Topic, request: pb.Share) -> Contribution:
        """The plant's centred series over a block: shape (rows, series)."""
        start = int(topic.slots[0])
        stop = start + len(topic.slots)
        if topic.message.product == "intraday":
            window = await self._window(start, stop, request.fit)
            named = {"power": window.power, "weather": window.weather}
            night, bounds, measured = window.night, window.bounds, window.measured
        else:
            own, data = await self._day_ahead(request.fit)
            weather = await compute(stop - start, own.weather, start, stop, data)
            errors = await compute(stop - start, own.errors, start, stop, data)
            named = {"day-ahead error": np.nan_to_num(errors), **_by_name(weather)}
            night, bounds, measured = weather.night, None, np.isfinite(errors)
        shown = [
            self._disclosure.series(n, start, each, night, bounds) for n, each in named.items()
        ]
        series = np.column_stack(shown[: topic.series_of(self._plant.id)])
        if not self._disclosure.joins_block(measured[~night]):
            series = np.zeros_like(series)
        message = topic.message
        return Contribution(
            first=message.first, last=message.last, values=series - series.mean(axis=0)
        )

    async def signal(self, topic: Topic, request: pb.Share) -> Contribution:
        """The plant's part of every plant's VAR forecast, and for whom that is not zero."""
        recipients, _, width = topic.shape
        series = np.array(request.coefficients.series, dtype=np.int64)
        offsets = np.array(request.coefficients.offsets, dtype=np.int64)
        if len(series) != len(offsets) or not _known_at_issue(topic, series, offsets).all():
            raise ProtocolError("a signal would use a value that the VAR does not have")
        coefficients = unpack(request.coefficients.values, (recipients, width, len(series))).copy()
        if topic.message.product == "intraday":  # The plant's own model has its own terms.
            coefficients[list(topic.message.plants).index(self._plant.id)] = 0
        # Judged by the coefficients alone, as a refusal by the values would tell of them.
        if (np.abs(coefficients).sum(axis=2) >= SIGNAL_LIMIT / ANOMALY_LIMIT).any():
            raise RefusedError("range", "the coefficients are too large for a signal")
        if topic.message.product == "intraday":
            predictors = await self._intraday_predictors(topic, series, offsets, request.fit)
            helps = coefficients.any(axis=(1, 2))
        else:
            predictors = (await self._day_ahead_predictors(topic, request.fit))[series - 1].T
            helps = coefficients[:, 0].any(axis=1)
        return Contribution(
            first=topic.message.first,
            last=topic.message.last,
            values=np.einsum("tp,rwp->rtw", predictors, coefficients),
            helps=np.flatnonzero(helps),
        )

    def receive(self, topic: Topic, signals: Floats, fit: int) -> None:
        """Keep the plant's own signals from a VAR of the time `fit`, in the shape of their sum."""
        batch = topic.batch
        if batch.product == "day-ahead":
            signal, lacking = signals.T
            first = int(batch.slots[0])
            signals = (signal * np.clip(1 - lacking / _LACKING_TO_DISTRUST, 0, 1))[:, None]
        else:
            first = topic.federation.grid.slot(batch.first)
            horizons = intraday_of(topic.federation).horizons
            signals = np.broadcast_to(signals, (len(signals), horizons))
        self._disclosure.keep_signals(batch.product, first, signals, fit)

    async def _intraday_predictors(
        self, topic: Topic, series: Ints, offsets: Ints, fit: int
    ) -> Floats:
        """Shape (issues, predictors)."""
        settings = intraday_of(topic.federation)
        issues = topic.federation.grid.slots(topic.batch.issues)
        start = int(issues[0]) - settings.lags
        ended = int(issues[-1]) - start
        window = await self._window(start, start + ended + settings.horizons, fit)
        shown = self._disclosure.series
        known = np.zeros((2, len(window.night)))
        power = (window.power[:ended], window.night[:ended], window.bounds[:, :ended])
        known[0, :ended] = shown("power", start, *power)
        known[1] = shown("weather", start, window.weather, window.night, window.bounds)
        return np.asarray(known[series, issues[:, None] - start + offsets])

    async def _day_ahead_predictors(self, topic: Topic, fit: int) -> Floats:
        """The series 1 to 3: shape (3, rows)."""
        start, rows = int(topic.batch.slots[0]), len(topic.batch)
        own, data = await self._day_ahead(fit)
        weather = await compute(rows, own.weather, start, start + rows, data)
        named = _by_name(weather).items()
        shown = [self._disclosure.series(name, start, each, weather.night) for name, each in named]
        return np.stack([*shown, weather.blind])

    async def _window(self, start: int, stop: int, fit: int) -> Window:
        pipeline, data = await self._plant.fitted(fit)
        assert pipeline.intraday, "the policy was checked"
        true = await compute(stop - start, intraday_series, pipeline.intraday, start, stop, data)
        return self._disclosure.window(true, pipeline)

    async def _day_ahead(self, fit: int) -> tuple[DayAheadSeries, NodeData]:
        pipeline, data = await self._plant.fitted(fit)
        # Its only forecast may be its last measurement. `Ready` has said so, so this tells nothing.
        if not (pipeline.day_ahead_series and pipeline.day_ahead_series.count):
            raise RefusedError("day_ahead_signal", "the plant has no weather or bought forecast")
        return pipeline.day_ahead_series, data


def _by_name(weather: WeatherSeries) -> dict[str, Floats]:
    return {"day-ahead forecast": weather.forecast, "day-ahead speed": weather.speed}


def _known_at_issue(topic: Topic, series: Ints, offsets: Ints) -> Bools:
    """Series 0, the output or its error, is known only before the issue. Weather reaches ahead."""
    if topic.message.product == "day-ahead":
        return np.asarray((series >= 1) & (series <= 3) & (offsets == 0))
    settings = intraday_of(topic.federation)
    return (series <= 1) & (offsets >= -settings.lags) & (offsets < series * settings.horizons)
