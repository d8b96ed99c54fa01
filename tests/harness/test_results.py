import io
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from rich.console import Console

from sumcast import InputError
from sumcast_harness.results import RunSummary, files, print_scores, write_results
from tests.harness.made_up_backtest import made_up_backtest, off_by


@pytest.fixture(autouse=True)
def without_the_report(monkeypatch):
    """The report is slow, and has its own tests."""
    monkeypatch.setattr(files, "render_report", lambda *_: "page")


def summary_of(backtest, out):
    write_results(backtest, out)
    return json.loads((out / "summary.json").read_text(), parse_constant=pytest.fail)


def printed(backtest, out):
    console = Console(file=io.StringIO(), width=80)
    print_scores(backtest, write_results(backtest, out), console)
    return console.file.getvalue()


def test_forecasts_keep_every_digit_and_gain_their_actuals(tmp_path):
    backtest = made_up_backtest(intraday={"quantiles": [0.025]})
    write_results(backtest, tmp_path)
    lines = (tmp_path / "forecasts.csv").read_text().splitlines()
    assert lines[0] == (
        "product,issued,time,node,base_mw,forecast_mw,actual_mw,status,"
        "q2.5_mw,q10_mw,q50_mw,q90_mw,best_mw"
    )
    assert lines[2].startswith("day-ahead,2025-10-24T11:00:00Z,2025-10-24T23:00:00Z,solar,,")
    found = pd.read_csv(tmp_path / "forecasts.csv", float_precision="round_trip")
    for name in ("base_mw", "forecast_mw", "q2.5_mw", "q90_mw", "best_mw"):
        np.testing.assert_allclose(found[name], backtest.forecasts[name], rtol=1e-12)
    own = found["node"] == "b"
    expected = backtest.actuals["b"].at(backtest.forecasts["time"][own].to_numpy() // 3600)
    np.testing.assert_allclose(found["actual_mw"][own], expected, rtol=1e-12)


def test_files_do_not_depend_on_row_order_or_column_types(tmp_path):
    backtest = made_up_backtest()
    labels = dict.fromkeys(("product", "node", "status"), "category")
    shuffled = backtest.forecasts.sample(frac=1, random_state=0).astype(labels)
    write_results(backtest, tmp_path / "a")
    write_results(replace(backtest, forecasts=shuffled), tmp_path / "b")
    for name in ("forecasts.csv", "scores.csv", "summary.json"):
        assert (tmp_path / "a" / name).read_bytes() == (tmp_path / "b" / name).read_bytes()


def test_the_returned_scores_are_those_written(tmp_path):
    scores = write_results(made_up_backtest(), tmp_path)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "scores.csv"), scores, check_dtype=False)


def test_the_summary_condenses_runs_traffic_statuses_and_notes(tmp_path):
    backtest = made_up_backtest()
    backtest.forecasts.loc[[0, 2, 10], "status"] = "fallback"
    backtest.forecasts.loc[0, "forecast_mw"] += 0.25
    late = RunSummary("intraday", 0, 50, False, [1.0], 0.1, ["late", "no signal"])
    backtest = replace(backtest, runs=[*backtest.runs, late], notes=["no signal"])
    summary = summary_of(backtest, tmp_path)
    assert (summary["admm_rounds"], summary["bytes_per_plant"]) == (5, 5000)
    assert summary["notes"] == ["no signal", "late"]
    assert summary["products"]["intraday"]["runs_converged"] == 3
    day = summary["products"]["day-ahead"]
    assert day["statuses"] == {"ok": 6 * 73 - 2, "fallback": 2, "unreconciled": 0, "estimated": 0}
    assert day["not_ok_by_plant"] == {"a": 2}
    assert day["incoherence_mw"]["total"]["max"] == pytest.approx(0.25)
    assert day["incoherence_mw"]["solar"]["base_max"] is None
    scores = pd.read_csv(tmp_path / "scores.csv")
    scores = scores.query("product == 'day-ahead' and horizon == 'all' and node != 'solar'")
    assert day["snmse"] == pytest.approx((scores["nrmse"] ** 2).sum() / 100)


def test_names_stay_text_in_spreadsheets_and_terminals(tmp_path):
    backtest = made_up_backtest(wind=("=1+1", 'a,"b"', "[red]c[/]"), pv=(), days=1)
    text = printed(backtest, tmp_path)
    for name in ("forecasts.csv", "scores.csv"):
        assert set(pd.read_csv(tmp_path / name)["node"]) == {"total", "'=1+1", 'a,"b"', "[red]c[/]"}
    assert "[red]c[/]" in text


def test_the_summary_gives_a_groups_gain_over_the_plain_sum_beside_that_over_its_model(tmp_path):
    result = summary_of(off_by({"a": (1, 2), "b": (1, 1), "c": (1, 1)}), tmp_path)
    result = result["products"]["day-ahead"]
    expected = {"nrmse": 400 / 9, "sum_nrmse": 300 / 9, "skill_sum": -100 / 3, "skill_base": 50}
    assert {key: result["total"][key] for key in expected} == pytest.approx(expected)
    assert result["total"]["p_sum"] < 0.001
    assert result["groups"] == {"total": result["total"]}
    assert result["plant_mean"]["best_skill_base"] == pytest.approx(50)
    assert (result["best_plants_better"], result["best_plants_worse"]) == (3, 0)


def test_new_columns_of_the_scores_follow_the_released_ones(tmp_path):
    write_results(made_up_backtest(days=1), tmp_path)
    header = (tmp_path / "scores.csv").read_text().partition("\n")[0].split(",")
    assert header[31:33] == ["daytime_coverage", "sum_n"]
    assert header[41:43] == ["daytime_skill_sum", "best_n"]


def test_a_failed_write_keeps_the_old_file_and_leaves_no_draft(tmp_path, monkeypatch):
    def full(table, names, file):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    (tmp_path / "forecasts.csv").write_text("old")
    monkeypatch.setattr(files, "_write_csv", full)
    with pytest.raises(InputError, match=r"forecasts\.csv: cannot be written \(No space"):
        write_results(made_up_backtest(days=1), tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
