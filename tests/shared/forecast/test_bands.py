"""Bands keep their coverage as things change, and widen at once when data is worse than usual."""

import numpy as np
import pytest

from sumcast.core.grid import DAY, HOUR
from sumcast.models import ErrorQuantiles
from sumcast.models.forecaster import Drivers
from tests.support.fleets import CAPACITY, wind_fleet
from tests.support.nodes import backtest, runs_of

PRODUCTS = pytest.mark.parametrize("product", ["day-ahead", "intraday"])


@PRODUCTS
@pytest.mark.parametrize("before, after", [(0.0, 1.5), (1.5, 0.0)])
def test_a_band_finds_its_coverage_again_when_errors_change(product, before, after):
    fleet = wind_fleet(1, count=1, days=60)
    size = np.where(fleet.times < fleet.day(0), before, after)
    noise = size * np.random.default_rng(0).normal(size=len(size))
    fleet.power["p0"] = (2 + 0.6 * fleet.power["p0"] + noise).clip(0, CAPACITY)
    rows = backtest(fleet, product)
    for ahead in ([0], [5]) if product == "intraday" else (range(24),):
        late = rows.during(20, 60) & np.isin(rows.base.ahead, ahead)
        assert rows.held(late) == pytest.approx(0.8, abs=0.05)


@PRODUCTS
def test_a_band_widens_on_the_first_day_without_weather(product):
    fleet = wind_fleet(1, count=1)
    whole = backtest(fleet, product)
    fleet.weather["p0"] = fleet.weather["p0"][: fleet.day(10)]
    cut = backtest(fleet, product)
    first = cut.during(10, 11) & cut.base.fallback
    assert cut.width(first) > 1.5 * whole.width(first)


def test_a_band_widens_with_the_age_of_the_weather_run():
    fleet = wind_fleet(1, count=1)
    table = fleet.weather["p0"]
    issued = (table.index.as_unit("s").asi8 // DAY - 1) * DAY
    stuck = np.minimum(issued, int(fleet.day(8).timestamp()))
    fresh, stale = (
        backtest(fleet, "day-ahead", drivers=Drivers((runs_of(table, times),)))
        for times in (issued, stuck)
    )
    ratios = [stale.width(on) / fresh.width(on) for on in (fresh.day == day for day in (9, 10, 12))]
    assert ratios[0] == pytest.approx(1, abs=0.02)
    assert 1.1 < ratios[1] < ratios[2]


def test_a_band_widens_when_measurements_are_late():
    fleet = wind_fleet(1, count=1)
    fleet.weather = {}
    whole = backtest(fleet, "intraday")
    fleet.power["p0"][fleet.day(10) :] = np.nan
    cut = backtest(fleet, "intraday")
    hours_late = (cut.issued - fleet.day(10).timestamp()) // HOUR
    first = (cut.base.ahead == 0) & (hours_late >= 3) & (hours_late < 9)
    assert cut.width(first) > 1.5 * whole.width(first)


def test_a_band_has_no_steps_as_the_sun_rises():
    rng = np.random.default_rng(0)
    sky = rng.uniform(0.1, 1, 3000)
    outcome = sky * (0.5 + 0.2 * sky * rng.normal(size=3000))
    quantiles = ErrorQuantiles([0.1, 0.9]).fit(0.5 * sky, outcome, np.zeros(3000), sky)
    rising = np.linspace(0.2, 1, 400)
    widths = np.diff(quantiles.predict(0.5 * rising, np.zeros(400), rising))[:, 0]
    assert np.abs(np.diff(np.log(widths))).max() < 0.03
