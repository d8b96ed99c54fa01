from dataclasses import replace

import numpy as np
import pytest
from sklearn import metrics

from sumcast.scores import diebold_mariano
from sumcast_harness.results.panel import make_panels
from sumcast_harness.results.scoring import against_alone, at_horizon, mean_plant, score
from tests.harness.made_up_backtest import made_up_backtest


def scored(backtest):
    return score(make_panels(backtest), backtest.nodes)


def rows_of(backtest, product, node):
    rows = backtest.forecasts.query("product == @product and node == @node").copy()
    rows["actual"] = backtest.actuals[node].at(backtest.federation.grid.slots(rows["time"]))
    return rows.dropna(subset="actual")


def test_scores_match_a_row_by_row_computation_whatever_the_order_and_gaps():
    backtest = made_up_backtest()
    backtest = replace(backtest, forecasts=backtest.forecasts.sample(frac=0.9, random_state=0))
    backtest.actuals["b"].values[-30:-20] = np.nan
    rows = rows_of(backtest, "intraday", "b").query("time - issued == 3600").sort_values("time")
    y, f, base, best = (rows[n] / 3 for n in ("actual", "forecast_mw", "base_mw", "best_mw"))
    found = at_horizon(scored(backtest), "intraday", "2").loc["b"]
    rmse, base_rmse, best_rmse = (metrics.root_mean_squared_error(y, e) for e in (f, base, best))
    losses = [
        metrics.mean_pinball_loss(y, rows[f"q{q}_mw"] / 3, alpha=q / 100) for q in (10, 50, 90)
    ]
    expected = {
        "nrmse": rmse,
        "nmae": metrics.mean_absolute_error(y, f),
        "bias": (f - y).mean(),
        "base_nrmse": base_rmse,
        "skill_base": 1 - rmse / base_rmse,
        "best_nrmse": best_rmse,
        "best_nmae": metrics.mean_absolute_error(y, best),
        "best_bias": (best - y).mean(),
        "best_skill_base": 1 - best_rmse / base_rmse,
        "pinball": np.mean(losses),
        "coverage": rows["actual"].between(rows["q10_mw"], rows["q90_mw"]).mean(),
        "nominal_coverage": 0.8,
    }
    assert (found[list(expected)] / 100).to_dict() == pytest.approx(expected)
    assert found["n"] == found["best_n"] == len(rows)
    test = diebold_mariano((best - y) ** 2, (base - y) ** 2)
    assert found["best_dm_base"] == pytest.approx(test.statistic)
    assert found["best_p_base"] == pytest.approx(test.p_value)


@pytest.mark.parametrize("resolution", ["15min", "1h", "6h", "1d"])
def test_persistence_uses_the_last_measurement_known_at_the_issue(resolution):
    backtest = made_up_backtest(resolution=resolution)
    grid, series = backtest.federation.grid, backtest.actuals["a"]
    series.values[-2 * grid.per_day - 1] = np.nan
    for panel, period in zip(make_panels(backtest), (grid.per_day, 1), strict=True):
        rows = backtest.forecasts.query("product == @panel.product and node == 'a'")
        expected = []
        for slot, unknown in zip(grid.slots(rows["time"]), grid.slots(rows["issued"]), strict=True):
            while slot >= unknown or np.isnan(series.values[slot - series.start]):
                slot -= period
            expected.append(series.values[slot - series.start])
        assert panel.persistence[:, backtest.nodes.index("a")].tolist() == expected


def test_day_ahead_horizons_are_steps_of_the_local_day():
    counts = scored(made_up_backtest()).query("product == 'day-ahead' and node == 'a'")
    expected = {"all": 73} | {str(h): 3 for h in range(1, 25)} | {"25": 1}
    assert dict(zip(counts["horizon"], counts["n"], strict=True)) == expected


def test_daytime_scores_cover_pv_plants_and_groups_by_day_only():
    backtest = made_up_backtest()
    found = at_horizon(scored(backtest), "day-ahead")
    assert list(found.index[found["daytime_nrmse"].notna()]) == ["solar", "x", "y", "z"]
    rows = rows_of(backtest, "day-ahead", "x").query("6 <= time // 3600 % 24 < 18")
    assert found.loc["x", "daytime_n"] == 36
    rmse = metrics.root_mean_squared_error(rows["actual"], rows["forecast_mw"])
    assert found.loc["x", "daytime_nrmse"] == pytest.approx(100 * rmse / 5)
    assert found.loc["x", "daytime_best_nrmse"] == pytest.approx(0.9 * 100 * rmse / 5)
    assert found.loc[["total", "solar"]].filter(like="best").isna().all(axis=None)


def plain_sum_rows(backtest, product, group):
    """A group's rows, with the sum of its plants' base forecasts wherever all have their own."""
    members = backtest.federation.hierarchy.members(group)
    own = backtest.forecasts.query("product == @product and status != 'estimated'")
    bases = own.pivot(index=["issued", "time"], columns="node", values="base_mw")[list(members)]
    sums = bases.sum(axis=1, skipna=False).rename("plain")
    return (
        rows_of(backtest, product, group).join(sums, on=["issued", "time"]).dropna(subset="plain")
    )


@pytest.mark.parametrize(("group", "capacity", "n"), [("total", 27, 61), ("solar", 18, 73)])
def test_a_group_is_compared_with_the_sum_of_its_plants_own_forecasts(group, capacity, n):
    backtest = made_up_backtest(intraday=None)
    table = backtest.forecasts
    of_a = table.index[table["node"] == "a"]
    table.loc[of_a[:10], ["status", "base_mw"]] = "estimated", 100.0
    table.loc[of_a[20:30], "status"] = "fallback"
    backtest = replace(backtest, forecasts=table.drop(of_a[-2:]))
    rows = plain_sum_rows(backtest, "day-ahead", group)
    ours, plain = ((rows[name] - rows["actual"]) / capacity for name in ("forecast_mw", "plain"))
    test = diebold_mariano(ours**2, plain**2)
    expected = {
        "n": 73,
        "sum_n": n,
        "sum_nrmse": 100 * np.sqrt((plain**2).mean()),
        "sum_nmae": 100 * plain.abs().mean(),
        "skill_sum": 100 * (1 - np.sqrt((ours**2).sum() / (plain**2).sum())),
        "dm_sum": test.statistic,
        "p_sum": test.p_value,
    }
    found = at_horizon(scored(backtest), "day-ahead")
    assert found.loc[group, list(expected)].to_dict() == pytest.approx(expected)
    assert found.loc[list("abcxyz")].filter(like="sum").isna().all(axis=None)


def test_a_pv_group_is_compared_with_the_plain_sum_by_day_too():
    backtest = made_up_backtest()
    rows = plain_sum_rows(backtest, "day-ahead", "solar").query("6 <= time // 3600 % 24 < 18")
    ours, plain = (
        metrics.root_mean_squared_error(rows["actual"], rows[name])
        for name in ("forecast_mw", "plain")
    )
    found = at_horizon(scored(backtest), "day-ahead")
    found = found[["daytime_sum_n", "daytime_sum_nrmse", "daytime_skill_sum"]]
    assert [*found.loc["solar"]] == pytest.approx([36, 100 * plain / 18, 100 * (1 - ours / plain)])
    assert found.drop("solar").isna().all(axis=None)


def test_the_verdict_follows_the_direction_of_a_real_difference_and_ignores_rounding():
    backtest = made_up_backtest(days=10, day_ahead=None)
    rows = backtest.forecasts

    def verdict(**columns):
        table = scored(replace(backtest, forecasts=rows.assign(**columns)))
        return against_alone(at_horizon(table, "intraday"))["verdict"]["c"]

    assert verdict() == "better"
    assert verdict(base_mw=rows["forecast_mw"], forecast_mw=rows["base_mw"]) == "worse"
    assert (
        verdict(base_mw=rows["forecast_mw"] + 1, forecast_mw=rows["forecast_mw"] + 1 - 1e-9)
        == "unclear"
    )


def test_the_mean_plants_gain_agrees_with_its_mean_errors():
    mean = mean_plant(at_horizon(scored(made_up_backtest()), "intraday").loc[list("abcxyz")])
    assert mean["skill_base"] == pytest.approx(100 * (1 - mean["nrmse"] / mean["base_nrmse"]))


def test_each_product_is_judged_on_its_own_levels():
    backtest = made_up_backtest(
        day_ahead={"quantiles": [0.025, 0.1, 0.9, 0.975]}, intraday={"quantiles": [0.25, 0.75]}
    )
    found = scored(backtest).query("horizon == 'all' and node == 'a'")
    assert found["nominal_coverage"].tolist() == pytest.approx([80, 50])
    assert found[["pinball", "coverage"]].notna().all(axis=None)
