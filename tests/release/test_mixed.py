"""Nodes are upgraded one at a time, so any mix of versions must forecast as the release does."""

import psutil
import pytest

from tests.release.nodes import PLANTS, Nodes, assert_no_refusal, assert_same_forecasts, kinds
from tests.release.versions import NEW
from tests.support.deployment import COORDINATOR

SUMS = ("count", "measurement", "moments", "signal", "rehearsal", "base", "delta")
ROLES = ("committee answer", "holder update")
"""What only members send, and what only holders send."""


def run_mix(release, life, folder, upgraded):
    """Make the release's first issues with these nodes upgraded. Returns the plants' ledgers."""
    version = {node: NEW if node in upgraded else release for node in (COORDINATOR, *PLANTS)}
    sides = [(side, [p for p in PLANTS if version[p] is side]) for side in (release, NEW)]
    with Nodes.copy(life.unused, folder / "nodes") as nodes:
        nodes.start(version[COORDINATOR], *((side, plants) for side, plants in sides if plants))
        for node, process in nodes.processes.items():
            is_old = psutil.Process(process.pid).cmdline()[0] == release.python[0]
            assert is_old == (node not in upgraded)
        for issue, rows in life.outcomes.items():
            assert {row["status"] for row in rows} == {"ok"}
            assert_same_forecasts(nodes.outcome(*issue), rows)
        ledgers = nodes.ledgers()
    assert_no_refusal(ledgers)
    for plant, entries in ledgers.items():
        assert {f"{name} shares" for name in SUMS} <= kinds(entries).keys(), plant
    return ledgers


def senders(ledgers, kind):
    return [plant for plant, entries in ledgers.items() if kind in kinds(entries)]


@pytest.fixture(scope="module")
def old_agents(release, life, tmp_path_factory):
    """The ledgers of old agents that a new coordinator has led to the release's forecasts."""
    return run_mix(release, life, tmp_path_factory.mktemp("old-agents"), [COORDINATOR])


def test_an_old_coordinator_works_with_new_agents(release, life, tmp_path):
    ledgers = run_mix(release, life, tmp_path, PLANTS)
    assert all(senders(ledgers, role) for role in ROLES)


def test_a_new_coordinator_works_with_old_agents(old_agents):
    assert all(senders(old_agents, role) for role in ROLES)


def test_old_and_new_agents_serve_together(release, life, tmp_path, old_agents):
    # Who gets which role follows from the signed file, which is the same in both runs.
    upgraded = {plant for role in ROLES for plant in senders(old_agents, role)[::2]}
    ledgers = run_mix(release, life, tmp_path, [COORDINATOR, *upgraded])
    for role in ROLES:
        assert {plant in upgraded for plant in senders(ledgers, role)} == {True, False}, role
