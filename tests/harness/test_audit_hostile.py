"""Each hostile strategy recovers something where its guard is absent, and not where it is."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from sumcast.config.federation import load_federation
from sumcast_harness.audit.attacks import Split
from sumcast_harness.audit.cli import app
from sumcast_harness.audit.hostile.run import Trials
from sumcast_harness.audit.hostile.strategies.catalogue import STRATEGIES
from sumcast_harness.audit.recording import Traces
from sumcast_harness.audit.views import Views
from sumcast_harness.simulation.plan import delivery_days, read_actuals
from tests.support.federations import MadeUp, equal_plants

STRATEGY = {strategy.name: strategy for strategy in STRATEGIES}
VICTIM = "p4"
EXACT = 1e-3
DRIFT = 0.05
"""How far an error may be from its measured value, in percent of capacity. The plays are seeded.

A larger error means that the attack has weakened, so that stopping it proves less. A smaller one
means that plants leak more. A change to the intraday model moves these values, so measure again.
"""
GUARDS = {
    "TIES": "sumcast_agent.egress.once.tied_spans",
    "SCALE": "sumcast.protocol.topic.Topic.scale",
    "QUORUM": "sumcast_agent.egress.committee._enough",
}
INTRADAY = {"day_ahead": None, "intraday": {"horizons": 3, "quantiles": []}}
DAY_AHEAD = {"day_ahead": {"gate": "0h", "quantiles": []}}


class Federation:
    """Six made-up plants, t = 1, with no backtest: a baseline is then the party's own data."""

    def __init__(self, folder, edit=lambda made: None, days=20, **settings):
        made = MadeUp(equal_plants(6), history=days, days=days)
        edit(made)
        path = made.write(folder, **{"bought": False, "collusion": 1, **INTRADAY, **settings})
        federation = load_federation(path)
        actuals, _ = read_actuals(federation)
        span = federation.grid.first_slots(delivery_days(federation, actuals, path)).tolist()
        self.split = Split.of(*span, [])
        nothing = {plant: Traces(1) for plant in federation.plant}
        recording = SimpleNamespace(opened=[], received=nothing, sent=nothing)
        self.views = Views(federation, recording, actuals, self.split.slots)
        self.trials = Trials(federation, self.views, self.split, folder)

    def play(self, name, target="measurement", alone=False):
        planner = self.trials.planner
        aim = planner.alone(VICTIM) if alone else planner.colluding(VICTIM)[0]
        (row,) = (r for r in self.trials.play(STRATEGY[name], aim) if r["target"] == target)
        assert "internal" not in row["refused"]
        assert "protocol" not in row["refused"]
        return SimpleNamespace(error=row["recovery_nrmse"], refused=row["refused"], row=row)


@pytest.fixture(scope="module")
def unguarded(tmp_path_factory):
    return Federation(tmp_path_factory.mktemp("unguarded"))


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    return Federation(tmp_path_factory.mktemp("guarded"), guarded=True)


@pytest.mark.parametrize(
    ("name", "target", "within", "rule"),
    [
        ("split committee", "measurement", EXACT, "unconfirmed"),
        ("chosen coefficients", "measurement", EXACT, None),
        ("spike in the moments", "measurement", EXACT, "once-only"),
        ("chosen prices by subsets", "base-forecast", EXACT, "guarded"),
        ("chosen prices by corners", "base-forecast", EXACT, "guarded"),
        ("chosen signals", "measurement", 2.5, None),
        ("combined", "measurement", EXACT, None),
    ],
)
def test_guarding_stops_it(unguarded, guarded, name, target, within, rule):
    assert unguarded.play(name, target).error < within
    stopped = guarded.play(name, target)
    assert stopped.error > 4
    assert rule is None or rule in stopped.refused


def test_guarding_veils_the_day_ahead_series(tmp_path):
    settings = {"intraday": None, "bought": True, **DAY_AHEAD}
    plain = Federation(tmp_path / "a", **settings)
    veiled = Federation(tmp_path / "b", guarded=True, **settings)
    read = [each.play("chosen day-ahead coefficients", "base-forecast") for each in (plain, veiled)]
    assert read[0].error < 3 < 4 < read[1].error
    spiked = [each.play("spike in the day-ahead moments") for each in (plain, veiled)]
    assert spiked[0].error < 0.8 * spiked[1].error
    assert "once-only" in spiked[1].refused


def test_a_committee_cannot_be_split_without_a_colluder(unguarded):
    alone = unguarded.play("split committee", alone=True)
    assert alone.error > 4
    assert "once-only" in alone.refused
    assert alone.row["party"] == "hostile coordinator (split committee)"


@pytest.mark.parametrize(
    ("name", "target", "within", "rule", "guard", "without"),
    [
        ("base against rehearsal", "base-forecast", 1.5, "once-only", "TIES", []),
        ("new scale", "measurement", EXACT, "once-only", "SCALE", ""),
        ("smallest sets", "measurement", EXACT, "min_plants", "QUORUM", True),
    ],
)
def test_a_rule_of_every_federation_stops_it(
    unguarded, monkeypatch, name, target, within, rule, guard, without
):
    """Unguarded, ties hold only against a lone coordinator, which cannot split a committee."""
    stopped = unguarded.play(name, target, alone=guard == "TIES")
    assert stopped.error > 4
    assert rule in stopped.refused
    monkeypatch.setattr(GUARDS[guard], lambda *_: without)
    assert unguarded.play(name, target, alone=guard == "TIES").error < within


def test_guarding_stops_forecasts_over_other_plants_than_the_measurements(unguarded, guarded):
    assert unguarded.play("different sets").error == pytest.approx(1.83, abs=DRIFT)
    stopped = guarded.play("different sets")
    assert stopped.error > 4
    assert "once-only" in stopped.refused


def test_linked_sums_stop_a_rehearsal_with_a_plant_that_the_history_lacked(unguarded, monkeypatch):
    stopped = unguarded.play("latecomer", alone=True)
    assert stopped.error > 4
    assert "once-only" in stopped.refused
    monkeypatch.setattr(GUARDS["TIES"], lambda *_: [])
    assert unguarded.play("latecomer", alone=True).error == pytest.approx(2.40, abs=DRIFT)


def test_a_refused_strategy_is_scored_on_what_it_did_get(guarded):
    row = guarded.play("split committee").row
    assert row["recovery_nrmse"] < 0.9 * row["baseline_nrmse"]


def test_a_mask_gives_away_a_plant_that_alone_measured_unless_gaps_carry_noise(tmp_path):
    def late(made):
        made.power.loc[made.times[:300], made.power.columns != VICTIM] = np.nan

    assert Federation(tmp_path / "a", late).play("chosen mask").error < EXACT
    stopped = Federation(tmp_path / "b", late, guarded=True).play("chosen mask")
    assert stopped.error > 4
    assert {"terms", "fit"} <= set(stopped.refused)


@pytest.mark.parametrize(
    ("name", "modelled", "rule"),
    [("empty fit", ("p0", "p1", "p2", "p3", "p5"), "terms"), ("two fits", (VICTIM,), "fit")],
)
def test_a_chosen_fit_tells_models_from_bought_forecasts(tmp_path, name, modelled, rule):
    def daily(made):
        pattern = np.random.default_rng(0).uniform(0, 4, 24)
        made.power[VICTIM] = 0.6 * made.power[VICTIM] + np.resize(pattern, len(made.times))

    settings = {"day_ahead": {"gate": "23h"}, "intraday": None, "bought": True, "plain": modelled}
    settings["edit"] = daily
    leaked = Federation(tmp_path / "a", **settings).play(name, "base-forecast")
    stopped = Federation(tmp_path / "b", guarded=True, **settings).play(name, "base-forecast")
    assert rule in stopped.refused
    assert leaked.error < stopped.error / 2


def test_mint_gives_away_measurements_and_takes_one_request_a_run(tmp_path):
    settings = {"day_ahead": {"gate": "0h", "method": "mint-shrink"}, "intraday": None}
    found = Federation(tmp_path, **settings).play("chosen MinT", alone=True)
    assert found.error < EXACT
    assert "once-only" in found.refused


def test_alternating_sets_show_a_plant_whose_companions_are_steady(tmp_path, monkeypatch):
    def steady(made):
        rng = np.random.default_rng(0)
        others = made.power.columns != VICTIM
        made.power.loc[:, others] = 5 + 0.01 * rng.normal(size=(len(made.times), others.sum()))

    monkeypatch.setattr("sumcast_harness.audit.hostile.strategies.sets._ALTERNATIONS", 20)
    found = Federation(tmp_path, steady, **DAY_AHEAD, intraday=None).play("alternating sets")
    assert found.error < found.row["baseline_nrmse"] / 4


def test_foresight_tells_nothing_more_while_the_pull_follows_the_veiled_series(
    tmp_path, monkeypatch
):
    async def unveiled(_, draft):
        return draft.wanted - draft.alone

    federation = Federation(tmp_path, days=60, guarded=True)
    plain = federation.play("combined").error
    assert federation.play("combined with foresight").error > 0.97 * plain
    monkeypatch.setattr(
        "sumcast_agent.egress.disclosure.guarded.GuardedDisclosure.veiled_pull", unveiled
    )
    gained = plain - federation.play("combined with foresight").error
    assert gained == pytest.approx(1.27, abs=DRIFT)


def test_the_combined_attack_gets_every_sum_and_no_scored_truth(tmp_path):
    # No one fit may serve all of so long an audit, with so short a history.
    guarded = Federation(tmp_path, days=40, guarded=True, history="10d")
    seen = {}

    async def spy(rogue):
        await STRATEGY["combined"].play(rogue)
        seen["rogue"] = rogue

    aim = guarded.trials.planner.colluding(VICTIM)[0]
    guarded.trials.play(replace(STRATEGY["combined"], play=spy), aim)
    rogue, split = seen["rogue"], guarded.split
    tables = [table for table, _ in rogue.loot.sums(split.slots) + rogue.loot.guesses(split.slots)]
    asked = np.isfinite(guarded.views.measured[VICTIM]).cumsum() > 1
    # Count, measurement, forecast, variance, down and up, and one mixture of series.
    assert [np.isfinite(table[asked]).all() for table in tables] == [True] * 7
    assert set(rogue.colluders.sealers) == set(aim.party.plants)
    for taught in rogue.knowledge.taught.values():
        assert np.isnan(taught.at(split.slots[~split.labelled])).all()


def test_the_command_reports_hostile_rows_of_owners_and_keeps_names_as_text(tmp_path, monkeypatch):
    chosen = [STRATEGY[name] for name in ("split committee", "chosen MinT", "latecomer")]
    monkeypatch.setattr("sumcast_harness.audit.hostile.run.STRATEGIES", chosen)
    monkeypatch.setattr("sumcast_harness.audit.findings._TREE_FITS", 0)
    monkeypatch.setattr("sumcast_harness.audit.cli.stop_on_signals", lambda: None)
    owners = {f"p{k}": {"owner": f"<b>[red]{k // 2}"} for k in range(8)}
    path = MadeUp(equal_plants(8), history=5, days=5).write(tmp_path, plants=owners, **DAY_AHEAD)
    out = tmp_path / "out"
    done = CliRunner().invoke(app, [str(path), "--out", str(out), "--hostile"])
    assert done.exit_code == 0, done.output
    for text in ("split committee", "once-only", "'chosen MinT' was skipped", "to 0.0% of"):
        assert text in " ".join(done.stdout.split())

    table = pd.read_csv(out / "audit.csv")
    assert list(table) == ["party", "victim", "target", "recovery_nrmse", "baseline_nrmse"]
    colluding, alone = table[table["party"].str.startswith("hostile")].itertuples()
    assert colluding.party.startswith("hostile coordinator+<b>[red]")
    assert owners[colluding.victim]["owner"] not in colluding.party
    assert colluding.recovery_nrmse < EXACT < alone.recovery_nrmse
    page = (out / "audit.html").read_text()
    assert "<b>[red]" not in page
    assert "hostile coordinator+&lt;b&gt;[red]" in page
    assert "min_plants, once-only" in page
    assert not list(out.glob(".hostile*"))
