"""Joining pays day-ahead, and bought forecasts change only if their plant says so."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

from sumcast.core.errors import InputError
from sumcast.var.neighbours import NeighbourRidge
from tests.support.federations import MadeUp, assert_adds_up, equal_plants, wide

DAY_AHEAD = {"gate": "12h", "quantiles": []}
IMPROVE = {"p0": {"improve": True}}


def fleet():
    """p0 and p4 have the same weather, and p0 has a poor forecast of it."""
    made_up = MadeUp(equal_plants(6), history=62, days=40)
    noise = np.random.default_rng(1).normal(size=len(made_up.times))
    slow = pd.Series(noise, made_up.times).rolling(5, min_periods=1).mean()
    made_up.forecast["p0"] = (made_up.forecast["p0"] + 5 * slow).clip(0, 10)
    return made_up


def rmse(made_up, backtest, column, rows=slice(None)):
    found = wide(backtest, column)["p0"].droplevel("issued")[rows]
    return np.sqrt(((found - made_up.power["p0"]) ** 2).mean())


@pytest.mark.parametrize(("guarded", "most"), [(False, 0.75), (True, 0.85)])
def test_a_plant_gains_from_a_neighbours_better_forecast(tmp_path, guarded, most):
    made_up = fleet()
    backtest = made_up.run(
        tmp_path, plants=IMPROVE, plain=["total"], day_ahead=DAY_AHEAD, guarded=guarded
    )
    assert_adds_up(backtest)
    assert rmse(made_up, backtest, "forecast_mw") < most * rmse(made_up, backtest, "base_mw")
    others = wide(backtest).droplevel("issued").drop(columns=["p0", "total"])
    np.testing.assert_allclose(
        others, made_up.forecast.loc[others.index, others.columns], atol=1e-9
    )


def test_a_signal_is_set_aside_while_that_neighbour_has_no_forecast(tmp_path):
    made_up = fleet()
    gap = slice(made_up.times[80 * 24], made_up.times[100 * 24])
    made_up.forecast.loc[gap, made_up.forecast.columns != "p0"] = np.nan
    backtest = made_up.run(tmp_path, plants=IMPROVE, plain=["total"], day_ahead=DAY_AHEAD)
    together, alone = (rmse(made_up, backtest, each, gap) for each in ("forecast_mw", "base_mw"))
    assert together < 1.02 * alone


def test_the_ridge_is_that_of_the_pooled_rows():
    rng = np.random.default_rng(0)
    blocks = []
    for _ in range(4):
        X = 0.3 * rng.normal(size=(200, 5))
        targets = np.column_stack([X[:, 0] - X[:, 3], np.zeros(200)]) + 0.1 * rng.normal(
            size=(200, 2)
        )
        blocks.append(np.hstack([targets, X]))
    model = NeighbourRidge([each.T @ each for each in blocks], [200] * 4, plants=2)
    assert model.ridge[0] < 0.01 < model.ridge[1]
    usable = np.array([True, True, False, True, True])
    rows = np.vstack(blocks)
    for plant, found in enumerate(model.coefficients(usable)):
        pooled = Ridge(800 * model.ridge[plant], fit_intercept=False)
        np.testing.assert_allclose(
            found[usable], pooled.fit(rows[:, 2:][:, usable], rows[:, plant]).coef_
        )
        assert found[2] == 0


def test_two_vendors_are_blended_by_their_skill(tmp_path):
    made_up = MadeUp(equal_plants(3), history=30, days=10)
    rng = np.random.default_rng(0)
    for name, size in (("good", 0.5), ("poor", 1.0)):
        bought = made_up.power["p0"] + size * rng.normal(size=len(made_up.times))
        if name == "good":
            bought.iloc[-4 * 24 :] = np.nan
        bought.rename("power_mw").rename_axis("time").to_csv(tmp_path / f"{name}.csv")
    plants = {"p0": {"forecast": ["poor.csv", "good.csv"]}}
    with pytest.raises(InputError, match="improve = true"):
        made_up.run(tmp_path, plants=plants)
    plants["p0"]["improve"] = True
    backtest = made_up.run(tmp_path, plants=plants)
    both = slice(made_up.times[-4 * 24 - 1])
    # The best mixture has 0.447, and equal shares have 0.56.
    assert rmse(made_up, backtest, "base_mw", both) < 0.48
    assert set(backtest.forecasts.status) == {"ok"}
