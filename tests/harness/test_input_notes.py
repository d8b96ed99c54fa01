"""Notes on input reach the terminal, the report and a node's status, and never leave a plant."""

import asyncio
from contextlib import closing

import numpy as np
import pytest

from sumcast.state.store import Store
from sumcast_agent.cli.status import describe, read_status
from sumcast_agent.config import load_config
from sumcast_agent.values.plant import Plant
from sumcast_coordinator.cli import status as coordinator_status
from tests.support.deployment import sumcast_here
from tests.support.fleets import DAY_AHEAD, pv_fleet
from tests.support.plants import Plants

FAULTS = {
    "p0": "measured power",
    "p1": "produces at night for its coordinates",
    "p2": "running total",
    "p3": "unit mistake",
}


@pytest.fixture(scope="module")
def backtest(tmp_path_factory):
    """A fleet in which each of four plants has one fault: its folder, and what was printed."""
    folder = tmp_path_factory.mktemp("faults")
    fleet = pv_fleet(1, history=15, days=2, count=6, products=DAY_AHEAD)
    fleet.weather["p0"]["power_mw"] = fleet.power["p0"]
    fleet.power["p1"] = fleet.power["p1"].shift(9)
    joules = 3600 * fleet.weather["p2"]["ghi"]
    fleet.weather["p2"] = joules.groupby(joules.index.date).cumsum().to_frame("ghi [J/m2]")
    fleet.power["p3"] *= 1000
    out = folder / "out"
    done = sumcast_here("simulate", fleet.write(folder), "--out", out, "--engine", "inline")
    return out, done.stdout


@pytest.mark.parametrize(("plant", "fault"), FAULTS.items())
def test_a_note_names_its_plant_wherever_it_is_shown(backtest, plant, fault):
    out, printed = backtest
    report = (out / "report.html").read_text(encoding="utf-8")
    status = describe(read_status(out / "nodes" / plant))
    for text in (printed, report, status):
        assert any(f"{plant}: " in line and fault in line for line in text.splitlines())


def test_the_coordinator_has_its_own_notes_and_none_of_the_plants(backtest):
    folder = backtest[0] / "nodes" / "coordinator"
    shown = coordinator_status.describe(coordinator_status.read_status(folder))
    assert "total: in the weather (source 1), 'power_mw' is likely measured power" in shown
    kept = b"".join(path.read_bytes() for path in folder.glob("state.db*"))
    assert b"measured power" in kept
    assert b"at night" not in kept
    assert b"unit mistake" not in kept


def test_a_note_goes_when_its_cause_does(tmp_path):
    plants = Plants(tmp_path)
    folder = plants.nodes.plants["p0"]
    with closing(Store(folder)) as store:
        plant = Plant(load_config(folder), plants.federation, store)
        for factor, noted in ((1, False), (1000, True), (1e-3, False)):
            plants.made_up.power["p0"] = np.round(plants.made_up.power["p0"] * factor, 4)
            plants.rewrite()
            asyncio.run(plant.data())
            assert ("unit mistake" in describe(read_status(folder))) == noted
