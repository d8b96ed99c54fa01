"""Scenarios add up among the groups, keep their bounds, and cost no message."""

import numpy as np
import pandas as pd
import pytest

from sumcast_harness.results import write_results
from tests.support.federations import MadeUp, equal_plants

CROSSED = {"north": [f"p{k}" for k in range(6)], "east": [f"p{k}" for k in range(3, 9)]}
CROSSED |= {"both": ["p3", "p4", "p5"]}
COUNT = 20


def run(folder, count):
    made_up = MadeUp(equal_plants(9), CROSSED, history=60, days=45)
    # Errors that last, and that all plants share, are what independent draws would miss.
    shared = np.convolve(
        np.random.default_rng(0).normal(size=len(made_up.times)), [0.2] * 25, "same"
    )
    for plant in made_up.capacities:
        made_up.forecast[plant] = (made_up.forecast[plant] + shared).clip(0, 10)
    day_ahead = {"gate": "0h", "scenarios": count, "signals": "none"}
    backtest = made_up.run(folder, plain=list(made_up.members), day_ahead=day_ahead)
    return made_up, backtest, write_results(backtest, folder / "out")


@pytest.fixture(scope="module")
def drawn(tmp_path_factory):
    folder = tmp_path_factory.mktemp("drawn")
    return (*run(folder, COUNT), pd.read_parquet(folder / "out/scenarios.parquet"), folder)


def test_groups_add_up_and_every_value_is_within_bounds(drawn):
    made_up, _, _, table, _ = drawn
    assert list(table) == ["product", "issued", "time", "node", "scenario", "mw"]
    wide = table.pivot(index=["issued", "time", "scenario"], columns="node", values="mw")
    assert wide.shape == (45 * 24 * COUNT, 13)
    np.testing.assert_allclose(wide.total, wide.north + wide.east - wide.both, atol=1e-9)
    for node in wide:
        assert wide[node].between(0, 10 * len(made_up.members.get(node, "1"))).all()


def test_the_band_for_a_days_energy_holds_and_is_scored(drawn):
    made_up, _, scores, table, _ = drawn
    scores = scores[scores.horizon == "all"].set_index("node")
    between = list(scores.loc[:, "daytime_skill_sum":"best_n"])[1:-1]
    assert between == ["crps", "energy_score", "energy_coverage"]
    for node in ("total", "p0"):
        paths = table[table.node == node].pivot(index="time", columns="scenario", values="mw")
        actual = made_up.power[node].reindex(paths.index.as_unit(made_up.times.unit))
        low, high = np.quantile(paths.resample("D").sum(), [0.1, 0.9], axis=1)
        held = actual.resample("D").sum().between(low, high).mean()
        assert 0.62 < held < 0.95
        assert scores.energy_coverage[node] == pytest.approx(100 * held)
        values = paths.to_numpy()
        apart = np.abs(values[:, :, None] - values[:, None]).mean()
        crps = np.abs(values - actual.to_numpy()[:, None]).mean() - apart / 2
        assert scores.crps[node] == pytest.approx(100 * crps / (90 if node == "total" else 10))


def test_nothing_more_leaves_a_plant_and_no_old_file_stays(drawn):
    _, backtest, _, _, folder = drawn
    _, plain, _ = run(folder, 0)
    assert not (folder / "out/scenarios.parquet").exists()
    sent = [each.ledger.groupby("kind").messages.sum().to_dict() for each in (backtest, plain)]
    assert sent[0] == sent[1]


def test_intraday_has_them_too_with_no_history_to_go_by(tmp_path):
    made_up = MadeUp(equal_plants(3), history=0, days=1)
    backtest = made_up.run(tmp_path, day_ahead=None, intraday={"scenarios": 5, "quantiles": []})
    write_results(backtest, tmp_path / "out")
    table = pd.read_parquet(tmp_path / "out/scenarios.parquet")
    assert len(table) == 24 * 6 * 4 * 5
    assert (table.groupby(["issued", "time", "node"]).mw.std() > 0).all()
