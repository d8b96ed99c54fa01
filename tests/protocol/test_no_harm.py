"""On untidy fleets, joining does no harm and forecasts follow each plant as it really is."""

import os
from dataclasses import replace

import pytest

from sumcast_harness.results.panel import make_panels
from sumcast_harness.results.scoring import against_alone, at_horizon, band_held, mean_plant, score
from tests.support import fleets
from tests.support.federations import wide

PRODUCTS = ("day-ahead", "intraday")
pytestmark = pytest.mark.parametrize("seed", [1, 2, 3] if os.environ.get("SUMCAST_SLOW") else [1])


def scored(backtest, horizon="all"):
    """Each product's scores, by node."""
    table = score(make_panels(backtest), backtest.nodes)
    products = backtest.federation.products
    return {product: at_horizon(table, product, horizon) for product in products}


def since(backtest, time):
    """The backtest with only the forecasts for `time` and later."""
    rows = backtest.forecasts
    return replace(backtest, forecasts=rows[rows["time"] >= time.timestamp()])


def harmed(backtest, nodes):
    """The gains in %, by product and node, of those that are over 2% worse than alone."""
    return {
        (product, node): round(gain, 1)
        for product, rows in scored(backtest).items()
        for node, gain in against_alone(rows)["gain"][list(nodes)].items()
        if not gain >= -2
    }


def held(backtest):
    """What the mean plant's 80% band held, by product. PV counts by day."""
    return {
        product: band_held(rows).drop("total").mean(skipna=False)
        for product, rows in scored(backtest).items()
    }


def test_a_shut_plant_is_zero_alone_too_and_costs_its_neighbours_nothing(tmp_path, seed):
    fleet = fleets.shut_plant(seed)
    shut = since(fleet.run(tmp_path), fleet.shut_from["p0"])
    most = [wide(shut, column)["p0"].max() for column in ("base_mw", "forecast_mw")]
    assert (most, harmed(shut, ["p1", "p2", "p3"])) == (pytest.approx([0, 0], abs=1e-6), {})


def test_a_plant_that_has_been_dead_for_weeks_is_forecast_near_zero(tmp_path, seed):
    backtest = fleets.dead_plant(seed).run(tmp_path)
    means = {product: wide(backtest, product=product)["p0"].mean() for product in PRODUCTS}
    assert all(mw < 0.5 for mw in means.values()), means


def test_panels_under_snow_are_forecast_near_zero_at_midday(tmp_path, seed):
    fleet = fleets.snow(seed)
    forecasts = wide(fleet.run(tmp_path)).droplevel("issued").drop(columns="total")
    covered = fleet.weather["p0"]["snow_depth"].reindex(forecasts.index) > 0
    midday = forecasts.index.hour.isin([11, 12])
    assert forecasts[midday & covered].mean().max() < 0.4
    assert forecasts[midday & ~covered].mean().min() > 1.5


def test_a_latecomer_harms_no_plant_nor_the_total(tmp_path, seed):
    backtest = fleets.late_plant(seed).run(tmp_path)
    found = harmed(backtest, backtest.nodes)
    # Until it knows its errors, a newcomer's intraday dither is sized by a wide prior.
    assert found.pop(("intraday", "p4"), 0) > -3
    assert found == {}


def test_bands_widen_when_the_weather_stops(tmp_path, seed):
    fleet = fleets.weather_stops(seed)
    without = since(fleet.run(tmp_path), fleet.weather["p0"].index[-1])
    assert held(without) == pytest.approx(dict.fromkeys(PRODUCTS, 80), abs=10)


def test_bands_learnt_in_winter_hold_by_day_in_spring(tmp_path, seed):
    backtest = fleets.spring_bands(seed).run(tmp_path)
    assert held(backtest) == pytest.approx(dict.fromkeys(PRODUCTS, 80), abs=6)


def test_blank_nights_are_forecast_as_zeros_are(tmp_path, seed):
    zeros = fleets.zero_nights(seed).run(tmp_path / "zeros")
    blanks = fleets.blank_nights(seed).run(tmp_path / "blanks")
    for product in PRODUCTS:
        found, expected = (wide(each, "status", product) == "fallback" for each in (blanks, zeros))
        assert found.sum().to_dict() == expected.sum().to_dict(), product
    # Both are scored on the same hours, nights included.
    for product, found in scored(replace(blanks, actuals=zeros.actuals)).items():
        expected = scored(zeros)[product]
        assert found["nrmse"].to_dict() == pytest.approx(expected["nrmse"].to_dict(), rel=0.01)


def test_plants_with_nothing_to_gain_lose_nothing_at_the_first_step(tmp_path, seed):
    first = scored(fleets.nothing_to_gain(seed).run(tmp_path), "1")["intraday"]
    assert mean_plant(first.drop("total"))["skill_base"] >= -0.5
