"""A plant's best forecast has its signal and its move but no noise, and stays with its owner."""

import asyncio
import shutil
from contextlib import closing
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from sumcast.delivery.courier import couriers
from sumcast.state import forecasts
from sumcast.state.store import Store
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.arrays import pack
from sumcast_agent.config import load_config
from sumcast_agent.records import shared_bases
from sumcast_agent.values import draft
from tests.support.deployment import edit_toml, read_rows, refusal
from tests.support.deployment import sumcast_here as run
from tests.support.federations import MadeUp, equal_plants
from tests.support.plants import NOW, Plants

FRACTIONS = np.array([1, -1, 0.5, 0, 1, 1])
LIMIT = 0.5


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    """A guarded p4 that has shared an intraday issue, whose last two hours have a stated limit."""
    folder = tmp_path_factory.mktemp("shared")
    made_up = MadeUp(equal_plants(5), history=31)
    available = pd.Series(10.0, made_up.times.rename("time"), name="available_mw")
    available.iloc[31 * 24 + 4 :] = LIMIT
    available.to_csv(folder / "available.csv")
    settings = {"intraday": {"dither": 0.2, "method": "wls", "quantiles": [0.25]}, "guarded": True}
    plants = Plants(folder, {"p4": {"availability": "available.csv"}}, made_up, **settings)
    plants.nodes.configure_agents("127.0.0.1:1", backtest_seed=0)
    plants.collect(plants.topic(product="intraday"), ["p4"])
    shutil.copytree(plants.nodes.plants["p4"], folder / "saved")
    return plants


@pytest.fixture
def folder(shared):
    """That plant's folder, with the run still open."""
    folder = shared.nodes.plants["p4"]
    shutil.rmtree(folder)
    return shutil.copytree(shared.folder / "saved", folder)


def base_in(folder):
    with closing(Store(folder, read_only=True)) as store:
        return shared_bases(store, "intraday").get(NOW, NOW)


def change_base(folder, **fields):
    changed = replace(base_in(folder), **fields)
    with closing(Store(folder, sync=False)) as store:
        shared_bases(store, "intraday").put(changed)


def commit(plants, outcome=pb.OUTCOME_RECONCILED):
    """End the run after a restart, and return the plant's rows."""
    ended = pb.Run(product="intraday", first=NOW, last=NOW)
    message = pb.Commit(run=ended, outcome=outcome, fractions=pack(FRACTIONS))
    assert plants.ask("p4", commit=message).HasField("done")
    return pd.DataFrame(read_rows(run("agent", "forecasts", plants.nodes.plants["p4"]).stdout))


def test_it_takes_the_plants_move_without_its_noise_and_keeps_to_a_limit(shared, folder):
    base = base_in(folder)
    rows = commit(shared)
    assert (abs(base.standing - base.alone)[:4] > 0.01).all()
    # No signal has come, so the plant's true forecast is the one that it has alone.
    unbounded = rows["base_mw"] + rows["forecast_mw"] - base.standing
    assert unbounded[4:].max() > LIMIT
    np.testing.assert_allclose(rows["best_mw"], unbounded.clip(0, [10] * 4 + [LIMIT] * 2))
    assert list(rows)[-2:] == ["q25_mw", "best_mw"]


@pytest.mark.parametrize("outcome", [pb.OUTCOME_UNRECONCILED, pb.OUTCOME_ESTIMATED])
def test_without_a_move_it_still_has_the_signal(shared, folder, outcome):
    change_base(folder, informed=np.full(6, 0.25))
    assert list(commit(shared, outcome)["best_mw"]) == [0.25] * 6


def test_a_run_that_an_earlier_release_began_has_none(shared, folder):
    change_base(folder, informed=None)
    rows = commit(shared)
    assert rows["best_mw"].isna().all() and rows["forecast_mw"].notna().all()


def test_it_stays_the_last_column_when_the_products_have_other_quantiles(shared, folder):
    def header():
        return run("agent", "forecasts", folder).stdout.partition("\n")[0]

    assert header().endswith(",status,best_mw")
    commit(shared)
    with closing(Store(folder, sync=False)) as store:
        (made,) = forecasts.stored(store, "intraday")
        replace(made, product="day-ahead", levels=[0.5]).save(store)
    assert header().endswith(",status,q50_mw,q25_mw,best_mw")


def test_only_a_destination_that_asks_gets_it(shared, folder):
    asking = {"path": "desk", "best_forecast": True}
    edit_toml(folder / "agent.toml", deliver=[{"path": "grid"}, asking])

    def deliver():
        with closing(Store(folder, sync=False)) as store:
            for courier in couriers(store, "p4", load_config(folder).deliver):
                assert asyncio.run(courier.deliver_all())

    deliver()
    own = commit(shared)
    deliver()
    (grid,), (desk,) = ((folder / name).iterdir() for name in ("grid", "desk"))
    assert read_rows(desk.read_text()) == own.to_dict("records")
    assert read_rows(grid.read_text()) == own.drop(columns="best_mw").to_dict("records")

    edit_toml(folder / "agent.toml", deliver=[{"path": "desk"}, asking])
    assert "only one has best_forecast" in refusal("agent", "forecasts", folder)


def test_nothing_that_is_shared_follows_from_it(shared, folder, monkeypatch):
    """The same request to the same plant, but for its best forecast."""
    commit(shared)
    before = shutil.copytree(folder, shared.folder / "before")
    following = shared.topic(product="intraday", first=NOW + 3600)
    usual = shared.value("p4", following)

    shutil.rmtree(folder)
    shutil.copytree(before, folder)
    with closing(Store(folder, sync=False)) as store:
        (made,) = forecasts.stored(store, "intraday")
        replace(made, best=made.best / 2).save(store)
    monkeypatch.setattr(draft.Draft, "informed", np.full(6, 0.123))
    np.testing.assert_array_equal(shared.value("p4", following), usual)
