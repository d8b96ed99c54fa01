"""`simulate` restarts an agent that is killed, and the results do not show it."""

from itertools import cycle

import numpy as np
import pytest

from sumcast.enrolment.roster import Roster
from sumcast_harness.simulation import engines
from tests.faults import traps
from tests.faults.nursery import ROOT
from tests.faults.variants import (
    GUARDED,
    MEMBER,
    ORDINARY,
    PLANTS,
    UNGUARDED,
    VARIANTS,
    cases,
    steps_of,
)
from tests.faults.witness import assert_guarded, assert_opened_once, witnessed
from tests.support.federations import assert_adds_up


def every_step(variant):
    """A backtest sums its measurements in batches, so it has the steps of a day-ahead issue."""
    ordinary, member = (steps_of(variant, plant, "day-ahead") for plant in (ORDINARY, MEMBER))
    return [
        (variant, ((ORDINARY, one, "stored", 0), (MEMBER, other, "stored", 0)))
        for one, other in zip(cycle(ordinary), member)
    ]


HOLDER = (ORDINARY, "solve", "stored", 3)
HOLDER_AND_MEMBER = [
    (UNGUARDED, (HOLDER, (MEMBER, "final answer", "stored", 0))),
    (GUARDED, (HOLDER, (MEMBER, "base confirm", "stored", 0))),
]
KILLS = [*HOLDER_AND_MEMBER, *every_step(UNGUARDED), *every_step(GUARDED)]


@pytest.mark.parametrize(("variant", "kills"), cases(KILLS, HOLDER_AND_MEMBER), ids=str)
def test_a_simulation_with_kills_equals_one_without(tmp_path, monkeypatch, variant, kills):
    made_up, settings = VARIANTS[variant].made_up(days=2), VARIANTS[variant].settings
    calm = made_up.run(tmp_path / "calm", **settings)

    async def engine(coordinator, nodes):
        for plant, step, moment, skip in kills:
            traps.arm(nodes.plants[plant], step, moment, skip=skip)
        await engines.processes(coordinator, nodes, workers=1)

    (tmp_path / "sitecustomize.py").write_text("from tests.faults import traps\ntraps.install()\n")
    monkeypatch.setattr(Roster, "seating", traps.BY_ALPHABET)  # The coordinator is in this process.
    monkeypatch.setenv("PYTHONPATH", f"{tmp_path}:{ROOT}")
    rough = made_up.run(tmp_path / "rough", engine, **settings)

    folders = {plant: tmp_path / "rough/out/nodes" / plant for plant in PLANTS}
    assert all((folders[plant] / traps.SPRUNG).exists() for plant, *_ in kills)
    entries = [entry for folder in folders.values() for entry in witnessed(folder)]
    assert_opened_once(entries)
    if variant == GUARDED:
        assert_guarded(entries, t=1, owners=len(PLANTS))
    assert_adds_up(rough)
    labels = ["product", "issued", "time", "node", "status"]
    assert rough.forecasts[labels].equals(calm.forecasts[labels])
    np.testing.assert_allclose(rough.forecasts.forecast_mw, calm.forecasts.forecast_mw, atol=1e-4)
