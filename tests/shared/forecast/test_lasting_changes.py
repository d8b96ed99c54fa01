"""A plant's own forecast follows the plant as it now is, within days and without a refit."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from sumcast.core.grid import HOUR
from tests.support.fleets import CAPACITY, pv_fleet, wind_fleet
from tests.support.nodes import backtest, batch_of, data_of, fitted, issue, runs_of

FLEETS = pytest.mark.parametrize("make", [wind_fleet, pv_fleet])
PRODUCTS = pytest.mark.parametrize("product", ["day-ahead", "intraday"])


def one_plant(make, seed=1, **settings):
    return make(seed, **{"count": 1, "days": 36, **settings})


def scale(fleet, factor, first, stop=400):
    power = fleet.power["p0"]
    power[(power.index >= fleet.day(first)) & (power.index < fleet.day(stop))] *= factor


def limited(fleet, mw, first, stop):
    times = pd.date_range(fleet.day(first), fleet.day(stop), freq="h", inclusive="left")
    return runs_of(pd.DataFrame({"available_mw": mw}, times))


@FLEETS
@PRODUCTS
def test_an_outage_is_followed_and_so_is_the_return(make, product):
    fleet = one_plant(make)
    scale(fleet, 0, 3, 24)
    rows = backtest(fleet, product)
    assert rows.mw[rows.during(10, 24)].mean() < 0.04 * CAPACITY
    assert rows.ratio(26, 35) == pytest.approx(1, abs=0.15)


@FLEETS
@PRODUCTS
@pytest.mark.parametrize("before, after", [(0.5, 1), (1, 0.5)])
def test_new_and_lost_capacity_are_followed_within_a_week(make, product, before, after):
    fleet = one_plant(make)
    scale(fleet, before, -400, 3)
    scale(fleet, after, 3)
    assert backtest(fleet, product).ratio(10, 20) == pytest.approx(1, abs=0.15)


@FLEETS
@pytest.mark.parametrize("seed", [1, 2])
def test_a_steady_plant_is_left_to_its_model(make, seed):
    fleet = one_plant(make, seed)
    rows = backtest(fleet, "day-ahead")
    data = data_of(fleet)
    forecaster = fitted(fleet, "day-ahead", data).base.forecaster
    plain = forecaster.predict(rows.base.slots, rows.issued, data.drivers, data.measured).mw
    assert rows.rmse() < 1.01 * rows.rmse(plain)


@FLEETS
@PRODUCTS
@pytest.mark.parametrize("outage", [False, True])
def test_a_plant_without_weather_does_not_lose_to_persistence(make, product, outage):
    fleet = replace(one_plant(make), weather={})
    if outage:
        scale(fleet, 0, 8, 28)
    rows = backtest(fleet, product)
    power = data_of(fleet).power
    now = rows.issued // HOUR
    slots = rows.base.slots
    last = power.at(now - 1)
    same_time_of_day = power.at(slots - 24 * ((slots - now) // 24 + 1))
    assert rows.rmse() < min(rows.rmse(last), rows.rmse(same_time_of_day))


@PRODUCTS
def test_a_stated_limit_caps_the_forecast_and_is_no_lasting_change(product):
    fleet = one_plant(wind_fleet)
    power = fleet.power["p0"]
    power[(power.index >= fleet.day(3)) & (power.index < fleet.day(20)) & (power > 1)] = 1.0
    rows = backtest(fleet, product, availability=limited(fleet, 1.0, 3, 20))
    assert rows.mw[rows.during(3, 20)].max() == 1.0
    assert rows.ratio(20, 26) == pytest.approx(1, abs=0.15)


def test_a_limit_masks_training_only_where_it_binds():
    fleet = one_plant(wind_fleet)
    fleet.power["p0"] = power = fleet.power["p0"].clip(upper=8.0)
    data = data_of(fleet, availability=limited(fleet, 8.0, -60, 36))
    training = data.training(data.power.start, data.power.stop).values
    assert np.isnan(training[power == 8.0]).all()
    assert np.isfinite(training[(power > 0.5) & (power < 7)]).all()


@PRODUCTS
def test_later_data_changes_no_forecast_and_no_band(product):
    fleet = one_plant(wind_fleet)
    scale(fleet, 0, 3, 12)
    before = backtest(fleet, product)
    moment = fleet.day(9) + pd.Timedelta(hours=12)
    fleet.power["p0"][moment:] = 7.0 + np.sin(np.arange(len(fleet.power["p0"][moment:])))
    after = backtest(fleet, product)
    earlier = before.issued <= moment.timestamp()
    np.testing.assert_array_equal(after.mw[earlier], before.mw[earlier])
    np.testing.assert_array_equal(after.band[earlier], before.band[earlier])
    assert (after.mw != before.mw).any()


@PRODUCTS
def test_a_restart_gives_the_rows_of_a_model_that_kept_running(product):
    fleet = one_plant(wind_fleet)
    scale(fleet, 0.5, 2)
    data = data_of(fleet)
    running = fitted(fleet, product, data)
    for day in range(0, 12, 2):
        batch = batch_of(fleet, product, day, day + 3)
        known = replace(data, power=data.power.between(0, batch.last // HOUR))
        base, band = issue(running, batch, known)
    fresh_base, fresh_band = issue(fitted(fleet, product, data), batch, data)
    np.testing.assert_allclose(base.alone, fresh_base.alone, atol=1e-8)
    np.testing.assert_allclose(band, fresh_band, atol=1e-8)
