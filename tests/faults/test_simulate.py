"""`simulate` restarts an agent that is killed, and the results do not show it."""

import numpy as np
import pytest

from sumcast_harness.simulation import engines
from tests.faults import traps
from tests.faults.nursery import ROOT
from tests.faults.rig import MEMBER, ORDINARY, PLANTS, assert_opened_once, cases, steps_of
from tests.support.federations import MadeUp, assert_adds_up

INTRADAY = {"block": "21d", "horizons": 2, "lags": 1}
HOLDER_AND_MEMBER = ((ORDINARY, "solve", "stored", 3), (MEMBER, "final answer", "stored", 0))
EVERY_STEP = [
    ((ORDINARY, one, "stored", 0), (MEMBER, other, "stored", 0))
    for one, other in zip(2 * steps_of(ORDINARY), steps_of(MEMBER), strict=False)
]


@pytest.mark.parametrize(
    "kills", cases([HOLDER_AND_MEMBER, *EVERY_STEP], [HOLDER_AND_MEMBER]), ids=str
)
def test_a_simulation_with_kills_equals_one_without(tmp_path, monkeypatch, kills):
    made_up = MadeUp(PLANTS, history=43, days=2)
    calm = made_up.run(tmp_path / "calm", intraday=INTRADAY)

    async def engine(coordinator, nodes):
        for plant, step, moment, skip in kills:
            traps.arm(nodes.plants[plant], step, moment, skip=skip)
        await engines.processes(coordinator, nodes, workers=1)

    (tmp_path / "sitecustomize.py").write_text("from tests.faults import traps\ntraps.install()\n")
    monkeypatch.setenv("PYTHONPATH", f"{tmp_path}:{ROOT}")
    rough = made_up.run(tmp_path / "rough", engine, intraday=INTRADAY)

    folders = {plant: tmp_path / "rough/out/nodes" / plant for plant in PLANTS}
    assert all((folders[plant] / traps.SPRUNG).exists() for plant, *_ in kills)
    assert_opened_once(folders.values())
    assert_adds_up(rough)
    labels = ["product", "issued", "time", "node", "status"]
    assert rough.forecasts[labels].equals(calm.forecasts[labels])
    np.testing.assert_allclose(rough.forecasts.forecast_mw, calm.forecasts.forecast_mw, atol=1e-4)
