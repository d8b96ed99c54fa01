"""One or two plants are backtested alone."""

import json

import pandas as pd
import pytest

from sumcast_harness.results.panel import make_panels
from sumcast_harness.results.report.page import traces
from sumcast_harness.simulation import simulate
from tests.support.deployment import refusal, sumcast_here
from tests.support.federations import MadeUp, assert_adds_up, equal_plants, wide


def test_one_plant_gets_every_result_file(tmp_path):
    path = MadeUp(equal_plants(1)).write(tmp_path, intraday={})
    printed = sumcast_here("simulate", path, "--out", tmp_path / "out").stdout
    assert "made alone" in printed and "Together" not in printed
    rows = pd.read_csv(tmp_path / "out/forecasts.csv")
    assert set(rows.status) == {"alone"} and len(rows) == 2 * 72 * (1 + 6)
    assert rows[["forecast_mw", "actual_mw", "q10_mw", "q90_mw"]].notna().all(axis=None)
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["bytes_per_plant"] == 0
    day = summary["products"]["day-ahead"]
    assert day["statuses"]["alone"] == 72
    assert day["plant_mean"]["nrmse"] < day["plant_mean"]["persistence_nrmse"] / 2
    assert len(pd.read_csv(tmp_path / "out/scores.csv")) > 2
    page = (tmp_path / "out/report.html").read_text()
    assert "How large are the errors?" in page and "<th>Together" not in page


def test_two_plants_get_the_forecasts_that_they_would_bring_to_a_federation(tmp_path):
    made_up = MadeUp(equal_plants(3), days=12)
    settings = {"intraday": {"signals": "none"}, "backtest": {"refit": "7d"}}
    together = made_up.run(tmp_path / "three", **settings)
    del made_up.capacities["p2"]
    alone = made_up.run(tmp_path / "two", **settings)
    assert_adds_up(alone)
    best = wide(alone, "best_mw")
    assert best[["p0", "p1"]].equals(wide(alone)[["p0", "p1"]]) and best["total"].isna().all()
    for product in ("day-ahead", "intraday"):
        expected = wide(together, "base_mw", product)[["p0", "p1"]]
        pd.testing.assert_frame_equal(wide(alone, product=product)[["p0", "p1"]], expected)

    # These plants' day-ahead errors are independent, so the sum of their bands would be too wide.
    low, high = (wide(alone, column) for column in ("q10_mw", "q90_mw"))
    width = (high - low).mean()
    assert width["total"] < 0.85 * (width["p0"] + width["p1"])
    actual = made_up.power[["p0", "p1"]].sum(axis=1)[low.index.get_level_values("time")].to_numpy()
    assert ((low["total"] <= actual) & (actual <= high["total"])).mean() == pytest.approx(0.8, 0.12)


def test_no_forecast_alone_sees_the_future(tmp_path):
    made_up = MadeUp(equal_plants(2), days=2)
    before = simulate(made_up.write(tmp_path / "a", intraday={}), tmp_path / "a/out").forecasts
    cut = made_up.times[(made_up.history + 1) * 24]
    made_up.power.loc[cut:] *= 0.5
    after = simulate(made_up.write(tmp_path / "b", intraday={}), tmp_path / "b/out").forecasts
    early = before["issued"] <= cut.timestamp()
    pd.testing.assert_frame_equal(before[early], after[early])
    assert not before[~early].equals(after[~early])


def test_the_chart_has_each_time_once_whatever_the_gates(tmp_path):
    backtest = MadeUp(equal_plants(1)).run(tmp_path, day_ahead={"gate": ["14h", "6h"], "days": 2})
    (view,) = traces(backtest, make_panels(backtest))["views"]
    assert view["times"] == sorted(set(backtest.forecasts["time"]))


def test_bad_input_is_still_refused(tmp_path):
    path = MadeUp(equal_plants(1)).write(tmp_path, day_ahead=None)
    assert "no product is on" in refusal("simulate", path, "--out", tmp_path / "out")
    assert not (tmp_path / "out").exists()
