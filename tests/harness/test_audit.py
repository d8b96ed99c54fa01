"""`sumcast audit` on real simulations of small synthetic federations."""

import subprocess
import sys
import tomllib
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
import tomli_w

from sumcast import InputError
from sumcast.state.store import Store
from sumcast_harness.audit.recording import Recording
from sumcast_harness.audit.run import run_audit
from sumcast_harness.simulation import simulate
from sumcast_harness.synthetic import write_federation
from tests.support.federations import MadeUp, equal_plants


def federation(folder, edit, **options):
    path = write_federation(folder / "input", **options)
    table = tomllib.loads(path.read_text())
    edit(table)
    path.write_text(tomli_w.dumps(table))
    return path


def lags_only(signals):
    def edit(table):
        del table["day_ahead"], table["groups"]
        table["intraday"] |= {"signals": signals, "penalty": "none", "quantiles": []}
        for plant in table["plants"]:
            del plant["weather"]

    return edit


def by_plants(findings):
    return findings.table.query("kind == 'plant' and target == 'measurement'")


@pytest.fixture(autouse=True)
def few_trees(monkeypatch):
    monkeypatch.setattr("sumcast_harness.audit.findings._TREE_FITS", 0)


def test_a_signal_per_horizon_gives_five_plants_away_and_a_single_one_does_not(tmp_path):
    found = {}
    for signals in ("per-horizon", "single"):
        folder = tmp_path / signals
        path = federation(folder, lags_only(signals), wind=5, pv=0, history_days=35, days=12)
        found[signals] = by_plants(run_audit(path, folder))
    assert len(found["per-horizon"]) == 20
    assert found["per-horizon"]["recovery_nrmse"].median() < 0.1
    assert found["per-horizon"]["baseline_nrmse"].min() > 5
    assert found["single"]["recovery_nrmse"].median() > 5


def test_the_recording_holds_what_the_nodes_stored_and_the_parts_add_up(tmp_path):
    def edit(table):
        table["day_ahead"]["method"] = "mint-shrink"
        for node in [*table["plants"], *table["groups"].values()]:
            node["model"] = "rls"

    path = federation(tmp_path, edit, wind=3, pv=3, history_days=10, days=2, intraday=False)
    recording = Recording()
    backtest = simulate(path, tmp_path, recording)
    tree, grid = backtest.federation.hierarchy, backtest.federation.grid
    rows = backtest.forecasts.pivot(index="time", columns="node", values="forecast_mw")
    slots = grid.slots(rows.index)

    for cell, traces in zip(tree.cells, recording.opened, strict=True):
        sums = traces.tables(slots)
        parts = [recording.sent[plant].tables(slots) for plant in cell.plants]
        for name in ("day-ahead base", "day-ahead variance", "day-ahead delta"):
            np.testing.assert_allclose(sums[name], sum(part[name] for part in parts), atol=1e-8)
        published = (sums["day-ahead base"] + sums["day-ahead delta"])[:, 0]
        np.testing.assert_allclose(published, rows[cell.name], atol=1e-8)
        assert np.abs(sums["day-ahead delta"]).max() > 1e-3
        told = recording.received[cell.plants[0]].tables(slots)
        np.testing.assert_array_equal(told["day-ahead prices"], sums["day-ahead prices"])
        assert np.isfinite(told["day-ahead multipliers"]).all()

    with closing(Store(tmp_path / "nodes" / "coordinator", read_only=True)) as store:
        stored = store.overlapping("sums/measurement//")[0]
    history = np.arange(grid.slot(stored.first), grid.slot(stored.last) + 1)
    heard = [traces.tables(history)["measurement"][:, 0] for traces in recording.opened]
    np.testing.assert_array_equal(heard, stored.arrays["sum"])


def test_the_command_audits_day_ahead_pv_and_keeps_names_as_text(tmp_path):
    odd = "=<b>[red]x"

    def edit(table):
        table["plants"][0]["id"] = odd
        for node in [*table["plants"], *table["groups"].values()]:
            node["model"] = "rls"

    path = federation(tmp_path, edit, wind=0, pv=3, history_days=10, days=5, intraday=False)
    out = tmp_path / "out"
    command = [sys.executable, "-m", "sumcast", "audit", path, "--out", out]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert "day-ahead" in done.stdout
    assert {"forecasts.csv", "scores.csv", "summary.json", "report.html"} < {
        file.name for file in out.iterdir()
    }

    table = pd.read_csv(out / "audit.csv")
    assert list(table) == ["party", "victim", "target", "recovery_nrmse", "baseline_nrmse"]
    coalitions = {f"coordinator+{plant}" for plant in (odd, "pv-2", "pv-3")}
    assert set(table["party"]) == {f"'{odd}", "pv-2", "pv-3", "coordinator", *coalitions}
    assert table["target"].value_counts().to_dict() == {"measurement": 15, "base-forecast": 15}
    assert (table["party"] != table["victim"]).all()
    assert table["recovery_nrmse"].between(0, table["baseline_nrmse"]).all()
    errors = table.query("victim == 'pv-3'").pivot(
        index="target", columns="party", values="recovery_nrmse"
    )
    assert (errors["coordinator+pv-2"] <= errors[["coordinator", "pv-2"]].min(axis=1)).all()
    page = (out / "audit.html").read_text()
    assert odd not in page
    assert "=&lt;b&gt;[red]x" in page
    assert "src=" not in page


def test_a_backtest_too_short_to_learn_from_is_refused_before_it_runs(tmp_path):
    path = write_federation(tmp_path / "input", wind=3, pv=0, history_days=2, days=2)
    with pytest.raises(InputError, match="48 steps, which is too little"):
        run_audit(path, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_backtest_after_the_data_ends_is_too_little_to_learn_from(tmp_path):
    def edit(table):
        lags_only("none")(table)
        span = table["backtest"]
        span["start"], span["end"] = span["end"], span["end"] + (span["end"] - span["start"])

    path = federation(tmp_path, edit, wind=3, pv=0, history_days=2, days=5)
    with pytest.raises(InputError, match="no plant has enough measurements"):
        run_audit(path, tmp_path)
    assert not (tmp_path / "audit.csv").exists()


def test_an_owner_is_one_party_and_a_guarded_view_has_the_rooms_and_fractions(
    tmp_path, monkeypatch
):
    recording = Recording()
    monkeypatch.setattr("sumcast_harness.audit.run.Recording", lambda: recording)
    made = MadeUp(equal_plants(4), history=10, days=5)
    acme = {plant: {"owner": "acme"} for plant in ("p0", "p1")}
    findings = run_audit(made.write(tmp_path, plants=acme, guarded=True), tmp_path / "out")
    victims = findings.table.groupby("party")["victim"].agg(set)
    assert victims["acme"] == victims["coordinator+acme"] == {"p2", "p3"}
    assert victims["p2"] == {"p0", "p1", "p3"}

    slots = findings.split.slots[findings.split.issued]
    sums = recording.opened[0].tables(slots)
    fractions = sums["day-ahead fractions"]
    np.testing.assert_array_equal(
        recording.received["p3"].tables(slots)["day-ahead fractions"], fractions
    )
    moved = fractions * np.where(fractions < 0, sums["day-ahead down"], sums["day-ahead up"])
    rows = pd.read_csv(tmp_path / "out" / "forecasts.csv").query("node == 'total'")
    assert np.abs(moved).max() > 0.1
    np.testing.assert_allclose(
        (sums["day-ahead base"] + moved)[:, 0], rows["forecast_mw"], atol=1e-3
    )
