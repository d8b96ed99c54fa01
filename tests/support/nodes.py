"""One plant's models on a made-up fleet's tables, with no files and no federation around it."""

from dataclasses import dataclass

import numpy as np

from sumcast.config.federation import Federation
from sumcast.config.plant import Inputs
from sumcast.config.schedule import Schedule
from sumcast.core.grid import DAY, HOUR
from sumcast.core.series import ALWAYS, Runs, Series
from sumcast.forecast.inputs import ForecastInputs, PipelineSettings
from sumcast.forecast.pipeline import Pipeline
from sumcast.forecast.rows import ForecastRows
from sumcast.inputs.table import NodeData
from sumcast.models.forecaster import Drivers
from sumcast.models.site import Site
from tests.support.fleets import CAPACITY


@dataclass
class Rows:
    """A backtest of one plant alone. `day` counts delivery days from the backtest's first."""

    base: ForecastRows
    issued: np.ndarray
    day: np.ndarray
    actual: np.ndarray
    band: np.ndarray

    @property
    def mw(self):
        return self.base.alone

    def during(self, first, stop):
        return (self.day >= first) & (self.day < stop)

    def ratio(self, first, stop):
        """Forecast energy over delivered energy."""
        rows = self.during(first, stop)
        return self.mw[rows].sum() / self.actual[rows].sum()

    def rmse(self, forecast=None):
        return np.sqrt(np.nanmean(((self.mw if forecast is None else forecast) - self.actual) ** 2))

    def width(self, rows):
        return np.mean(self.band[rows, 2] - self.band[rows, 0])

    def held(self, rows):
        return np.mean(((self.band[:, 0] <= self.actual) & (self.actual <= self.band[:, 2]))[rows])


def runs_of(table, issued=ALWAYS):
    slots = table.index.as_unit("s").asi8 // HOUR
    times = np.broadcast_to(issued, slots.shape).astype(np.int64)
    return Runs(tuple(table.columns), times, slots, table.to_numpy(dtype=float))


def data_of(fleet, **changes):
    """That of p0. `changes` replace its `drivers` or give it an `availability`."""
    power = fleet.power["p0"]
    weather = (runs_of(fleet.weather["p0"]),) if "p0" in fleet.weather else ()
    place = (46.0, 0.0) if fleet.kind == "pv" else ()
    return NodeData(
        Site(fleet.kind, CAPACITY, *place),
        _federation(fleet).grid,
        Series(int(power.index[0].timestamp()) // HOUR, power.to_numpy(copy=True)),
        **{"drivers": Drivers(weather), **changes},
    )


def fitted(fleet, product, data):
    """The models as of the day before the backtest."""
    settings = PipelineSettings.of(_federation(fleet), Inputs(), [product])
    return Pipeline.fit(settings, ForecastInputs(data), _start(fleet) - DAY)


def batch_of(fleet, product, first_day=0, stop_day=None):
    schedule = Schedule.of(_federation(fleet), product)
    days = (first_day, (stop_day or fleet.days) - 1)
    issues = schedule.issues(*(_start(fleet) + day * DAY - DAY // 2 for day in days))
    return schedule.batch(int(issues[0]), int(issues[-1]))


def issue(model, batch, data):
    """The rows of a batch, and their bands."""
    made = model.issue(batch, ForecastInputs(data))
    errors = model.errors[batch.product]
    stretch = model.stretch(batch, made.rows, made.past, data.measured)
    return made.rows, errors.quantiles(made.rows.alone, batch.slots, errors.classes(batch), stretch)


def backtest(fleet, product, **changes):
    """One fit serves throughout, so whatever is followed is followed without a refit."""
    data = data_of(fleet, **changes)
    batch = batch_of(fleet, product)
    base, band = issue(fitted(fleet, product, data), batch, data)
    day = (batch.slots * HOUR - _start(fleet)) // DAY
    return Rows(base, batch.issued, day, data.power.at(batch.slots), band)


def _start(fleet):
    return int(fleet.day(0).timestamp())


def _federation(fleet):
    plant = {"id": "p0", "kind": fleet.kind, "capacity_mw": CAPACITY}
    return Federation.model_validate({"day_ahead": {}, "intraday": {}, "plants": [plant]})
