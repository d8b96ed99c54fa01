"""The federation's forecasts against independent solvers, over real gRPC and mutual TLS."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import lsq_linear

from tests.support.federations import MadeUp, assert_adds_up, equal_plants, wide

SIZES = [0.003, 1000.0, 24.0, 0.005, 3.0, 150.0, 0.003, 0.01, 0.008, 600.0, 40.0, 0.2]
CAPACITIES = {f"p{k:02}": size for k, size in enumerate(SIZES)}
NAMES = list(CAPACITIES)
CROSSED = {"north": NAMES[:6], "south": NAMES[6:], "owner": NAMES[3:9]}


def history_errors(made_up):
    return (made_up.power - made_up.forecast)[: made_up.history * 24]


def optimum(made_up, variance, lower, upper, groups):
    """Bounded least squares for each hour, in units of each plant's standard deviation."""
    plants = list(made_up.capacities)
    member = np.array([[p in made_up.members[g] for p in plants] for g in groups], dtype=float)
    sd, group_sd = np.sqrt(variance[plants].to_numpy()), np.sqrt(variance[groups].to_numpy())
    design = np.vstack([np.eye(len(plants)), member * sd / group_sd[:, None]])
    rows = made_up.forecast[made_up.history * 24 :][: made_up.days * 24]
    best = []
    for time, row in rows.iterrows():
        base = row[plants].to_numpy()
        target = np.r_[np.zeros(len(plants)), (row[groups].to_numpy() - member @ base) / group_sd]
        low, high = ((edge.loc[time, plants].to_numpy() - base) / sd for edge in (lower, upper))
        found = lsq_linear(design, target, (low, high + 1e-13), method="bvls", tol=1e-15)
        best.append(base + sd * found.x)
    return pd.DataFrame(best, rows.index, plants)


def physical(made_up):
    upper = pd.DataFrame(made_up.capacities, made_up.times)
    return 0 * upper, upper


def assert_close(backtest, best, capacities, share=1e-5):
    found = wide(backtest).droplevel("issued")[list(best)]
    assert (np.abs(found.to_numpy() - best.to_numpy()) / list(capacities.values())).max() < share
    assert_adds_up(backtest)
    assert all(run.converged for run in backtest.runs)


@pytest.mark.parametrize(
    ("method", "engine"), [("wls", "process"), ("ols", "process"), ("structural", "inline")]
)
def test_crossed_groups_from_3_kw_to_1_gw_reach_the_bounded_optimum(tmp_path, method, engine):
    made_up = MadeUp(CAPACITIES, CROSSED)
    made_up.forecast.loc[made_up.times[-100:-90], "p02"] = -1.5  # A vendor may be out of bounds.
    backtest = made_up.run(tmp_path, engine, 2, day_ahead={"gate": "0h", "method": method})

    sizes = pd.Series({node: len(made_up.members.get(node, "1")) for node in made_up.power})
    variance = {"wls": (history_errors(made_up) ** 2).mean(), "ols": sizes**0, "structural": sizes}
    best = optimum(made_up, variance[method], *physical(made_up), list(made_up.members))
    assert ((best < 1e-12) | (best > np.array(SIZES) - 1e-12)).to_numpy().sum() > 20
    assert_close(backtest, best, CAPACITIES)
    np.testing.assert_allclose(wide(backtest, "base_mw")["p02"].min(), -1.5)


@pytest.mark.parametrize("solver", ["single-rho", "fast-admm"])
def test_the_papers_solvers_reach_the_same_optimum(tmp_path, solver):
    made_up = MadeUp(equal_plants(4))
    backtest = made_up.run(tmp_path, day_ahead={"gate": "0h", "method": "wls", "solver": solver})
    variance = (history_errors(made_up) ** 2).mean()
    best = optimum(made_up, variance, *physical(made_up), ["total"])
    assert_close(backtest, best, made_up.capacities)


@pytest.mark.parametrize("bounds", ["none", "quartile"])
def test_other_bounds_an_immutable_plant_and_a_plain_sum(tmp_path, bounds):
    made_up = MadeUp(equal_plants(6), {"half": ["p0", "p1", "p2"]})
    settings = {"day_ahead": {"gate": "0h", "method": "wls", "bounds": bounds}, "plain": ["half"]}
    backtest = made_up.run(tmp_path, plants={"p4": {"immutable": True}}, **settings)

    errors, base = history_errors(made_up), made_up.forecast
    lower, upper = base - np.inf, base + np.inf
    if bounds == "quartile":
        lower, upper = ((base + errors.quantile(level)).clip(0, 10) for level in (0.25, 0.75))
    lower["p4"] = upper["p4"] = base["p4"]
    best = optimum(made_up, (errors**2).mean(), lower, upper, ["total"])
    assert_close(backtest, best, made_up.capacities)
    assert wide(backtest)["p4"].equals(wide(backtest, "base_mw")["p4"])
    assert wide(backtest, "base_mw")["half"].isna().all()


def test_bottom_up_moves_no_plant(tmp_path):
    backtest = MadeUp(equal_plants(3)).run(tmp_path, day_ahead={"method": "bottom-up"})
    plants = ["p0", "p1", "p2"]
    assert wide(backtest)[plants].equals(wide(backtest, "base_mw")[plants])
    assert_adds_up(backtest)


@pytest.mark.parametrize(
    ("method", "shrinkage", "engine"), [("mint", 0.0, "inline"), ("mint-shrink", 0.3, "process")]
)
def test_federated_mint_equals_pooled_mint(tmp_path, method, shrinkage, engine):
    made_up = MadeUp(equal_plants(6), {"half": ["p0", "p1", "p2"]})
    settings = {"gate": "0h", "method": method, "shrinkage": 0.3, "bounds": "none"}
    backtest = made_up.run(tmp_path, engine, 2, day_ahead=settings)

    plants, errors = list(made_up.capacities), history_errors(made_up).to_numpy()
    covariance = errors.T @ errors / len(errors)
    weights = np.linalg.inv(shrinkage * np.diag(np.diag(covariance)) + (1 - shrinkage) * covariance)
    summing = np.array(
        [[p in made_up.members.get(node, [node]) for p in plants] for node in made_up.power], float
    )
    base = made_up.forecast[made_up.history * 24 :][: made_up.days * 24]
    mapping = np.linalg.solve(summing.T @ weights @ summing, summing.T @ weights)
    best = pd.DataFrame(base.to_numpy() @ mapping.T, columns=plants)
    assert_close(backtest, best, made_up.capacities, share=1e-6)


def test_bounded_mint_stays_physical_in_both_products(tmp_path):
    made_up = MadeUp(equal_plants(4))
    backtest = made_up.run(tmp_path, day_ahead={"method": "mint-shrink"}, intraday={"horizons": 2})
    plants = backtest.forecasts[backtest.forecasts.node != "total"]
    assert plants.forecast_mw.between(0, 10).all()
    assert (plants.forecast_mw == 0).any()
    assert not any("MinT needs" in note for note in backtest.all_notes)
    assert_adds_up(backtest)


def test_the_order_of_plants_and_the_unit_change_nothing(tmp_path):
    made_up = MadeUp({"a": 2.0, "b": 30.0, "c": 11.0, "d": 7.0})
    first = wide(made_up.run(tmp_path / "first"))
    made_up.capacities = {p: size / 1000 for p, size in reversed(made_up.capacities.items())}
    made_up.power, made_up.forecast = made_up.power / 1000, made_up.forecast / 1000
    np.testing.assert_allclose(wide(made_up.run(tmp_path / "second")) * 1000, first, atol=1e-6)
