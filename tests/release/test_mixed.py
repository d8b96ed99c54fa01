"""Nodes are upgraded one at a time, so any mix of versions must forecast as the release does."""

import pytest

from tests.release.lives import each_life
from tests.release.nodes import PLANTS, Nodes, assert_no_refusal, kinds, senders
from tests.release.versions import NEW
from tests.support.deployment import COORDINATOR

# For later releases, CI has the rolling upgrades of test_upgrade.py, which begin with a stored fit.
pytestmark = each_life(in_ci=["0.1.0"])

SUMS = ("count", "measurement", "moments", "signal", "rehearsal", "base")
ROLES = ("committee answer", "holder update")
"""What only members send, and what only holders send."""


def first_issues(life, newer, upgraded, root):
    """The rows and the ledgers of a life's first issues, with some nodes in a newer version."""
    version = {node: newer if node in upgraded else life.release for node in (COORDINATOR, *PLANTS)}
    sides = [(side, [p for p in PLANTS if version[p] is side]) for side in (life.release, newer)]
    with Nodes.copy(life.unused, root) as nodes:
        nodes.start(version[COORDINATOR], *((side, plants) for side, plants in sides if plants))
        assert nodes.running(newer) == set(upgraded)
        return {issue: nodes.outcome(*issue) for issue in life.outcomes}, nodes.ledgers()


@pytest.fixture
def run_mix(life, reference, tmp_path_factory):
    """Checks the first issues with these nodes upgraded, and returns the plants' ledgers."""

    def run(upgraded):
        folder = tmp_path_factory.mktemp("mix")
        found, ledgers = first_issues(life, NEW, upgraded, folder / "new")
        expected = life.outcomes
        if reference is not life.release:
            expected, _ = first_issues(life, reference, upgraded, folder / "reference")
        for issue, released in life.outcomes.items():
            life.assert_same_forecasts(found[issue], expected[issue], released)
        assert_no_refusal(ledgers)
        sums = SUMS if life.guarded else (*SUMS, "delta")
        for plant, entries in ledgers.items():
            assert {f"{name} shares" for name in sums} <= kinds(entries).keys(), plant
        return ledgers

    return run


def test_an_old_coordinator_works_with_new_agents(run_mix):
    ledgers = run_mix(PLANTS)
    assert all(senders(ledgers, role) for role in ROLES)


def test_a_new_coordinator_works_with_old_agents_and_with_a_mix(run_mix):
    ledgers = run_mix([COORDINATOR])
    assert all(senders(ledgers, role) for role in ROLES)

    # Who gets which role follows from the signed file, which is the same in both runs.
    upgraded = {plant for role in ROLES for plant in senders(ledgers, role)[::2]}
    ledgers = run_mix([COORDINATOR, *upgraded])
    for role in ROLES:
        assert {plant in upgraded for plant in senders(ledgers, role)} == {True, False}, role
