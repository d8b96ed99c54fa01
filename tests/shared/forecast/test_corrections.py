"""The latest errors, the regimes of the intraday model and the forests' quantiles."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from sumcast.config.schedule import Batch
from sumcast.core.series import Series
from sumcast.forecast.inputs import ForecastInputs
from sumcast.forecast.recent_errors import RecentErrors
from sumcast.forecast.regimes import Regimes
from sumcast.models.forest import SkyForests
from tests.support.fleets import CAPACITY, wind_fleet
from tests.support.nodes import backtest, batch_of, data_of, fitted


def test_the_latest_errors_correct_the_hours_after_the_gate(monkeypatch):
    fleet = wind_fleet(0, history=150, days=60)
    drift = np.sin(np.arange(len(fleet.times)) / 24)
    fleet.power["p0"] = (fleet.power["p0"] + 1.5 * drift).clip(0, CAPACITY)
    corrected = backtest(fleet, "day-ahead")
    monkeypatch.setattr(RecentErrors, "correction", lambda *_: 0.0)
    assert corrected.rmse() < 0.97 * backtest(fleet, "day-ahead").rmse()


def test_a_correction_is_the_same_live_as_in_a_batch():
    fleet = wind_fleet(0)
    data = data_of(fleet)
    whole = batch_of(fleet, "day-ahead")
    rows = whole.issued == whole.issues[9]
    power = data.power.between(0, int(whole.issues[9]) // 3600)
    known = replace(data, power=Series(power.start, power.values))
    one = Batch.of_rows("day-ahead", whole.issued[rows], whole.slots[rows])
    live = fitted(fleet, "day-ahead", known).issue(one, ForecastInputs(known)).rows
    batched = fitted(fleet, "day-ahead", data).issue(whole, ForecastInputs(data)).rows
    np.testing.assert_allclose(live.alone, batched.alone[rows], atol=1e-9)


def test_the_intraday_model_learns_that_errors_last_only_at_part_load(monkeypatch):
    fleet = wind_fleet(0, history=200, days=60)
    rng = np.random.default_rng(0)
    speed = fleet.weather["p0"]["wind_speed"]
    slow = np.convolve(rng.normal(size=len(speed)), np.ones(30) / np.sqrt(30), "same")
    fleet.power["p0"] = CAPACITY / (1 + np.exp(8 - speed - 1.5 * slow)) * 0.98 + 0.1
    by_regime = backtest(fleet, "intraday")
    monkeypatch.setattr(Regimes, "columns", lambda _, last, targets: [0.0 * last])
    assert by_regime.rmse() < 0.975 * backtest(fleet, "intraday").rmse()


def test_forests_find_a_spread_that_depends_on_a_feature():
    rng = np.random.default_rng(0)
    features = rng.random((6000, 2))
    forecast = rng.uniform(0.3, 0.7, 6000)
    spread = 0.02 + 0.15 * features[:, 0]
    days = np.arange(6000) // 10
    forests = SkyForests(features, forecast, rng.normal(forecast, spread), days)
    levels = [0.1, 0.5, 0.9]
    found = forests.quantiles(features[:500], forecast[:500], days[:500], levels)
    true = norm.ppf(levels, forecast[:500, None], spread[:500, None])
    assert np.abs(found - true).mean() < 0.02
    assert np.corrcoef(found[:, 2] - found[:, 0], spread[:500])[0, 1] == pytest.approx(1, abs=0.1)


def test_a_change_of_level_is_followed_though_measurements_come_a_day_late():
    fleet = wind_fleet(0)
    fleet.power["p0"].loc[fleet.day(0) :] *= 0.4
    data = data_of(fleet)
    batch = batch_of(fleet, "day-ahead")
    model = fitted(fleet, "day-ahead", data)
    for issue in batch.issues[:12]:
        known = replace(data, power=data.power.between(0, int(issue) // 3600 - 30))
        rows = batch.issued == issue
        one = Batch.of_rows("day-ahead", batch.issued[rows], batch.slots[rows])
        model.issue(one, ForecastInputs(known))
    assert model.day_ahead.expected(issue, known).ratio(np.array([issue // 3600]))[0] < 0.6
