"""What the plant puts into a VAR's moments and signals."""

import numpy as np

from sumcast.core.arrays import Bools, Floats, Ints
from sumcast.core.refusals import ProtocolError, RefusedError
from sumcast.forecast.day_ahead_series import Foreseen
from sumcast.protocol.kinds import ANOMALY_LIMIT, SIGNAL_LIMIT, intraday_of
from sumcast.protocol.topic import Topic
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.arrays import unpack
from sumcast_agent.egress.noise import Noise
from sumcast_agent.egress.veil import Veil
from sumcast_agent.records import Contribution
from sumcast_agent.values import var_series
from sumcast_agent.values.plant import Plant


class VarSeries:
    """Every series passes through `_shown`, where a guarded plant veils it."""

    def __init__(self, plant: Plant, noise: Noise):
        self._plant = plant
        self._veil = Veil(plant.store, noise, plant.federation.veil)

    async def moments(self, topic: Topic, request: pb.Share) -> Contribution:
        """The plant's centred series over a block: shape (rows, series)."""
        plant = self._plant
        start = int(topic.slots[0])
        stop = start + len(topic.slots)
        if topic.message.product == "intraday":
            window = await var_series.window(plant, start, stop, request.fit)
            named = {"power": window.power, "weather": window.weather}
            night = window.night
            bounds = window.bounds
            measured = window.measured
        else:
            foreseen = await var_series.foreseen(plant, start, stop, request.fit)
            errors = await var_series.errors(plant, start, stop, request.fit)
            named = {"day-ahead error": np.nan_to_num(errors), **_by_name(foreseen)}
            night = foreseen.night
            bounds = None
            measured = np.isfinite(errors)
        shown = [self._shown(name, start, values, night, bounds) for name, values in named.items()]
        series = np.column_stack(shown[: topic.series_of(plant.id)])
        # A series that is mostly gaps is a few spikes, and its cross-products with a neighbour
        # would be that neighbour's measurements. A veil has no gaps.
        if not plant.federation.guarded and 2 * measured[~night].sum() <= (~night).sum():
            series = np.zeros_like(series)
        message = topic.message
        return Contribution(
            first=message.first, last=message.last, values=series - series.mean(axis=0)
        )

    async def signal(self, topic: Topic, request: pb.Share) -> Contribution:
        """The plant's part of every plant's VAR forecast, and whom that really helps."""
        recipients, _, width = topic.shape
        series = np.array(request.coefficients.series, dtype=np.int64)
        offsets = np.array(request.coefficients.offsets, dtype=np.int64)
        if len(series) != len(offsets) or not _known_at_issue(topic, series, offsets).all():
            raise ProtocolError("a signal would use a value that the VAR does not have")
        coefficients = unpack(request.coefficients.values, (recipients, width, len(series))).copy()
        # Judged by the coefficients alone, since a refusal by the values would be a comparison.
        if topic.message.product == "intraday":  # The plant's own model has its own terms.
            coefficients[list(topic.message.plants).index(self._plant.id)] = 0
        if (np.abs(coefficients).sum(axis=2) >= SIGNAL_LIMIT / ANOMALY_LIMIT).any():
            raise RefusedError("range", "the coefficients are too large for a signal")
        if topic.message.product == "intraday":
            predictors = await self._lagged(topic, series, offsets, request.fit)
            helps = coefficients.any(axis=(1, 2))
        else:
            predictors = (await self._foreseen(topic, request.fit))[series - 1].T
            helps = coefficients[:, 0].any(axis=1)
        return Contribution(
            first=topic.message.first,
            last=topic.message.last,
            values=np.einsum("tp,rwp->rtw", predictors, coefficients),
            helps=np.flatnonzero(helps),
        )

    async def _lagged(self, topic: Topic, series: Ints, offsets: Ints, fit: int) -> Floats:
        """The intraday predictors: shape (issues, predictors)."""
        settings = intraday_of(topic.federation)
        issues = topic.federation.grid.slots(topic.batch.issues)
        start = int(issues[0]) - settings.lags
        ended = int(issues[-1]) - start
        window = await var_series.window(self._plant, start, start + ended + settings.horizons, fit)
        known = np.zeros((2, len(window.night)))
        power = (window.power[:ended], window.night[:ended], window.bounds[:, :ended])
        known[0, :ended] = self._shown("power", start, *power)
        known[1] = self._shown("weather", start, window.weather, window.night, window.bounds)
        return np.asarray(known[series, issues[:, None] - start + offsets])

    async def _foreseen(self, topic: Topic, fit: int) -> Floats:
        """The day-ahead series 1 to 3: shape (3, rows)."""
        start = int(topic.batch.slots[0])
        found = await var_series.foreseen(self._plant, start, start + len(topic.batch), fit)
        shown = [self._shown(n, start, each, found.night) for n, each in _by_name(found).items()]
        return np.stack([*shown, found.blind])

    def _shown(
        self, name: str, start: int, series: Floats, night: Bools, bounds: Floats | None = None
    ) -> Floats:
        if self._plant.federation.guarded:
            return self._veil.over(name, start, series, night, bounds)
        return series


def _by_name(foreseen: Foreseen) -> dict[str, Floats]:
    return {"day-ahead forecast": foreseen.forecast, "day-ahead speed": foreseen.speed}


def _known_at_issue(topic: Topic, series: Ints, offsets: Ints) -> Bools:
    """Series 0, the output or its error, is known only before the issue. Weather reaches ahead."""
    if topic.message.product == "day-ahead":
        return np.asarray((series >= 1) & (series <= 3) & (offsets == 0))
    settings = intraday_of(topic.federation)
    return (series <= 1) & (offsets >= -settings.lags) & (offsets < series * settings.horizons)
