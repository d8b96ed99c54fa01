"""The procedure in docs/operations.md, with real processes."""

import shutil
import time
from unittest.mock import patch

import pytest

from sumcast import InputError
from sumcast.core.grid import DAY, HOUR, day_number, iso
from tests.faults.variants import VEILED_INTRADAY
from tests.support.deployment import COORDINATOR, Deployment
from tests.support.deployment import sumcast_here as run
from tests.support.federations import MadeUp, equal_plants

pytestmark = pytest.mark.slow


def test_a_restored_coordinator_never_makes_a_published_issue_again(tmp_path):
    made_up = MadeUp(equal_plants(4), days=4)
    first, lost, later = (iso((day_number(made_up.start) + k) * DAY) for k in range(3))
    backup = tmp_path / "hub.zip"
    with Deployment.init(made_up.write(tmp_path / "data"), tmp_path / "nodes") as nodes:
        hub = nodes.folder(COORDINATOR)
        nodes.start_coordinator()
        nodes.start_agents()
        nodes.wait_online()
        kept = nodes.issue("day-ahead", first)
        run("coordinator", "backup", hub, backup)
        nodes.issue("day-ahead", lost)
        adopted = nodes.wait(lambda: nodes.forecasts("p0", at=lost))
        nodes.kill(COORDINATOR)
        shutil.rmtree(hub)

        run("coordinator", "restore", hub, backup)
        nodes.start_coordinator()
        assert nodes.issue("day-ahead", first) == kept
        with pytest.raises(InputError, match=f"before the restore, as may any up to {lost}"):
            nodes.issue("day-ahead", lost)
        assert {row["status"] for row in nodes.issue("day-ahead", later)} == {"ok"}
        assert nodes.forecasts("p0", at=lost) == adopted


@pytest.mark.parametrize("guarded", [False, True])
def test_a_restored_plant_sits_out_and_then_takes_part_again(tmp_path, guarded):
    made_up = MadeUp(equal_plants(6), history=43)
    start = day_number(made_up.start) * DAY
    file = made_up.write(tmp_path / "data", guarded=guarded, collusion=1, intraday=VEILED_INTRADAY)
    backup = tmp_path / "p0.zip"

    def absent(hours):
        nodes.issue("intraday", iso(start + hours * HOUR))
        return nodes.status()["runs"][0]["estimated"]

    with Deployment.init(file, tmp_path / "nodes") as nodes:
        folder = nodes.folder("p0")
        nodes.start_coordinator()
        nodes.start_agents("p0")
        nodes.start_agents(*nodes.plants[1:])
        nodes.wait_online()
        assert not absent(0)
        with patch.object(time, "time", lambda: start + 60):
            run("agent", "backup", folder, backup)
        assert not absent(1)
        nodes.kill("p0")
        shutil.rmtree(folder)

        with patch.object(time, "time", lambda: start + HOUR + 60):
            run("agent", "restore", folder, backup)
        nodes.start_agents("p0")
        nodes.wait(lambda: len(nodes.logged("p0", "connected", level="info")) == 2)
        nodes.wait_online()
        assert [absent(hours) for hours in range(2, 8)] == [["p0"], [], [], [], [], []]
        assert not [entry for entry in nodes.log("p0") if entry["level"] == "error"]
        assert "restored from the backup" in run("agent", "ledger", folder).stderr
