"""The VAR and the neighbour signal across a federation."""

from contextlib import closing
from functools import partial

import numpy as np
import pytest

from sumcast.state.pages import Pages
from sumcast.state.store import Store
from sumcast.var.consensus import fit_alone
from sumcast.var.moments import Moments, cross_products
from sumcast_coordinator.history.var import stored_var
from sumcast_harness.simulation import engines, simulate
from sumcast_harness.synthetic import write_federation
from tests.support.federations import MadeUp, assert_adds_up, equal_plants, wide
from tests.support.wiretap import Wiretap

BLOCK = 21 * 24


def lags_only(made_up, folder, engine="inline", refit="30d", plants=None, **intraday):
    settings = {"day_ahead": None, "intraday": {"block": "21d", **intraday}, "plants": plants}
    return made_up.run(folder, engine, 2, bought=False, backtest={"refit": refit}, **settings)


def last_var(backtest, folder, scope="total"):
    with closing(Store(folder / "out/nodes/coordinator", read_only=True)) as store:
        return stored_var(store, backtest.federation, scope)


def rmse(made_up, backtest, column):
    table = wide(backtest, column, "intraday").droplevel("issued")[list(made_up.capacities)]
    return float(np.sqrt(np.nanmean((table - made_up.power.loc[table.index, list(table)]) ** 2)))


def assert_valid(backtest):
    assert_adds_up(backtest)
    plants = backtest.forecasts[backtest.forecasts.node.str.startswith("p")]
    quantiles = plants[["q10_mw", "q50_mw", "q90_mw"]].to_numpy()
    assert plants.forecast_mw.between(0, 10).all()
    assert (np.diff(quantiles, prepend=0, append=10) >= 0).all()


@pytest.mark.parametrize(
    ("solve_at", "engine"), [("holders", "process"), ("coordinator", "inline")]
)
def test_the_federated_fit_and_signal_equal_pooled_ones(tmp_path, solve_at, engine):
    made_up = MadeUp(equal_plants(6), history=63, days=5)
    backtest = lags_only(made_up, tmp_path, engine, solve_at=solve_at)
    var, settings = last_var(backtest, tmp_path), backtest.federation.intraday
    layout = var.lineup.layout(settings)

    power = made_up.power[list(made_up.capacities)].to_numpy() / 10
    blocks = {
        k: Moments.from_products(cross_products(block, layout.reach), BLOCK, layout)
        for k, block in enumerate(np.split(power[: 3 * BLOCK], 3))
    }
    weights = {k: settings.forgetting ** (2 - k) for k in blocks}
    pooled = fit_alone(blocks, weights, layout, "lasso").coefficients
    issues = np.arange(3 * BLOCK, 3 * BLOCK + 120)
    predictors = layout.predictors(power - power[: 3 * BLOCK].mean(axis=0), issues)
    assert np.abs((var.fit.coefficients - pooled) @ predictors.T).max() < 1e-4
    assert (var.fit.rounds > 0) == (solve_at == "holders")

    with closing(Store(tmp_path / "out/nodes/p3", read_only=True)) as store:
        first = backtest.federation.grid.slot(var.at)
        signal = Pages(store, "signals").read(["0"], first, first + 120)["0"].values
    expected = predictors @ (pooled[:, 3].mean(axis=0) * (layout.owner != 3))
    np.testing.assert_allclose(signal, expected, atol=1e-4)
    assert rmse(made_up, backtest, "forecast_mw") < 0.97 * rmse(made_up, backtest, "base_mw")
    assert_valid(backtest)


@pytest.mark.parametrize("estimator", ["boosting", "multivariate-boosting"])
def test_boosting_at_the_coordinator_gives_a_signal(tmp_path, estimator):
    made_up = MadeUp(equal_plants(7), history=42, days=5)
    backtest = lags_only(made_up, tmp_path, solve_at="coordinator", estimator=estimator)
    assert rmse(made_up, backtest, "forecast_mw") < 0.99 * rmse(made_up, backtest, "base_mw")


def test_the_default_dither_is_a_twentieth_of_each_horizons_error(tmp_path):
    made_up = MadeUp(equal_plants(3), days=20)
    backtest = lags_only(made_up, tmp_path)
    alone, together = (wide(backtest, c, "intraday") for c in ("base_mw", "forecast_mw"))
    alone = alone.drop(columns="total")
    error = alone - made_up.power.loc[alone.index.get_level_values("time")].set_axis(alone.index)
    dither = (together - alone).where((alone > 0.5) & (alone < 9.5))
    horizon = alone.groupby("issued").cumcount()
    shares = dither.groupby(horizon).std() / error.groupby(horizon).std()
    np.testing.assert_allclose(shares[list(alone)], 0.05, rtol=0.25)


def test_a_fixed_dither_is_a_share_of_capacity(tmp_path):
    backtest = lags_only(MadeUp(equal_plants(3), days=10), tmp_path, dither=0.005)
    assert any("3 plants are too few for a signal" in note for note in backtest.all_notes)
    rows = backtest.forecasts[backtest.forecasts.base_mw.between(0.5, 9.5)]
    assert (rows.forecast_mw - rows.base_mw).std() == pytest.approx(0.005 * 10, rel=0.05)
    assert not any("moments" in kind or "signal" in kind for kind in backtest.ledger.kind)


def test_collinear_constant_and_late_plants_end_in_a_valid_forecast(tmp_path):
    made_up = MadeUp(equal_plants(9), history=21, days=23)
    made_up.power["p1"] = made_up.power["p0"]
    made_up.power["p2"] = 4.0
    made_up.power.iloc[: 22 * 24, 3] = np.nan
    backtest = lags_only(made_up, tmp_path)
    assert_valid(backtest)
    var = last_var(backtest, tmp_path)
    assert var.at == backtest.runs[0].first_issue + BLOCK * 3600  # Refitted as a block completed.
    assert not backtest.influence["p2"].any()
    assert backtest.influence["p3"].any()


def test_a_newcomer_enters_new_blocks_only(tmp_path):
    made_up = MadeUp(equal_plants(7), history=21, days=23)
    arrives = made_up.times[22 * 24].timestamp()
    wiretap = Wiretap(lambda plant, request: plant == "p6" and 0 < request.refit.at < arrives)
    backtest = lags_only(made_up, tmp_path, partial(engines.inline, tap=wiretap.tap))
    with closing(Store(tmp_path / "out/nodes/coordinator", read_only=True)) as store:
        assert [len(block.note["plants"]) for block in store.overlapping("blocks/total")] == [6, 7]
    assert "No signal for p6: not yet in any block of the VAR." in backtest.runs[0].notes
    assert "p6" in last_var(backtest, tmp_path).lineup.plants
    assert_valid(backtest)


def test_the_blocks_of_a_holder_lost_in_a_fit_go_to_another(tmp_path):
    made_up, steps = MadeUp(equal_plants(7), history=42), []

    def dies(plant, request):
        """The first holder to be asked stops after three steps."""
        if not request.HasField("solve") or plant != (steps or [plant])[0]:
            return False
        steps.append(plant)
        return len(steps) > 3

    backtest = lags_only(made_up, tmp_path / "a", partial(engines.inline, tap=Wiretap(dies).tap))
    assert f"Lost {steps[0]} as a holder during a fit." in backtest.all_notes
    whole = lags_only(made_up, tmp_path / "b")
    np.testing.assert_allclose(
        wide(backtest, product="intraday"), wide(whole, product="intraday"), atol=5e-3
    )


def test_one_plants_policy_keeps_signals_single(tmp_path):
    made_up = MadeUp(equal_plants(5))
    allowed = lags_only(made_up, tmp_path / "a", signals="per-horizon")
    policy = {"p2": {"policy": {"per_horizon_signals": False}}}
    refused = lags_only(made_up, tmp_path / "b", plants=policy, signals="per-horizon")
    assert last_var(allowed, tmp_path / "a").per_horizon
    assert not last_var(refused, tmp_path / "b").per_horizon
    assert any("'per_horizon_signals' of p2" in note for note in refused.all_notes)


def test_each_group_in_within_has_its_own_var(tmp_path):
    plants = list(equal_plants(10))
    made_up = MadeUp(equal_plants(10), {"a": plants[:5], "b": plants[5:]})
    settings = {"day_ahead": None, "intraday": {"block": "21d", "within": ["a", "b"]}}
    backtest = made_up.run(tmp_path, collusion=1, **settings)
    assert last_var(backtest, tmp_path, "b").lineup.plants == tuple(plants[5:])
    assert not backtest.influence.loc[plants[:5], plants[5:]].to_numpy().any()
    assert_valid(backtest)


def test_pv_is_zero_at_night_noise_and_all(tmp_path):
    path = write_federation(tmp_path, wind=0, pv=3, history_days=20, days=2)
    rows = simulate(path, tmp_path / "out", "inline").forecasts
    hour = rows.time // 3600 % 24
    night = rows[(hour < 4) | (hour > 20)]
    assert not night.drop(columns="best_mw").filter(like="_mw").to_numpy().any()
    assert (night["best_mw"][night["node"].str.startswith("pv-")] == 0).all()
    assert (rows[hour == 12].forecast_mw > 0).all()
