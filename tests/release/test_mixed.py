"""Nodes are upgraded one at a time, so any mix of versions must forecast as the release does."""

import psutil
import pytest

from tests.release.nodes import PLANTS, Nodes, assert_no_refusal, assert_same_rows, kinds
from tests.release.versions import NEW
from tests.support.deployment import COORDINATOR

SUMS = ("count", "measurement", "moments", "signal", "rehearsal", "base", "delta")


@pytest.mark.parametrize(
    "upgraded",
    [
        pytest.param(PLANTS, id="old coordinator, new agents"),
        pytest.param((COORDINATOR, *PLANTS[0::2]), id="new coordinator, mixed agents"),
    ],
)
def test_a_mix_of_versions_forecasts_as_the_release_does(release, life, tmp_path, upgraded):
    version = {node: NEW if node in upgraded else release for node in (COORDINATOR, *PLANTS)}
    sides = [(side, [p for p in PLANTS if version[p] is side]) for side in (release, NEW)]
    sides = [(side, plants) for side, plants in sides if plants]
    with Nodes.copy(life.unused, tmp_path / "nodes") as nodes:
        nodes.start(version[COORDINATOR], *sides)
        for node, process in nodes.processes.items():
            is_old = psutil.Process(process.pid).cmdline()[0] == release.python[0]
            assert is_old == (node not in upgraded)
        for issue, rows in life.outcomes.items():
            assert {row["status"] for row in rows} == {"ok"}
            assert_same_rows(nodes.outcome(*issue), rows)
        ledgers = nodes.ledgers()

    assert_no_refusal(ledgers)
    for plant, entries in ledgers.items():
        assert {f"{name} shares" for name in SUMS} <= kinds(entries).keys(), plant
    for _, plants in sides:
        sent = kinds(entry for plant in plants for entry in ledgers[plant])
        assert {"committee answer", "holder update"} <= sent.keys(), plants
