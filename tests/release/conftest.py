"""What each release does alone. The tests hold the working tree to that."""

import re
import shutil
import signal
import subprocess
import time
from contextlib import closing
from dataclasses import dataclass
from itertools import permutations
from pathlib import Path

import pytest

from tests.release.nodes import PLANTS, Nodes, day, kinds, write_federation
from tests.release.versions import RELEASES, Release
from tests.support.deployment import COORDINATOR

FIRST_ISSUES = [("day-ahead", day(0)), ("intraday", day(0)), ("intraday", day(1))]
CUT_SHORT = [("day-ahead", day(1)), ("intraday", day(0, hours=23))]
"""Their measurements are already summed, so they begin with base forecasts and with signals."""
_FIRST_PROCESS = PLANTS[:2]
_SECOND_PROCESS = PLANTS[2:]
_TURN_SECONDS = 0.5


@dataclass
class Life:
    """A federation that a release set up and ran, until all its processes were killed."""

    federation: Path
    unused: Path
    """The folders before any issue. Each agent has its secret, so copies add the same dither."""
    killed: Path
    """The folders as the kill left them."""
    outcomes: dict
    """The rows of the groups and plants, for each finished `(product, time)`."""
    cut_short: list
    ledgers: dict
    http: dict
    """The answer on each route."""


@pytest.fixture(scope="session", params=RELEASES)
def release(request, tmp_path_factory):
    with closing(Release(RELEASES[request.param], tmp_path_factory.mktemp("release"))) as release:
        yield release


@pytest.fixture(scope="session")
def life(release, tmp_path_factory):
    folder = tmp_path_factory.mktemp("life")
    federation = write_federation(folder / "data")
    release.run("init", federation, "--out", folder / "killed")
    with Nodes(folder / "killed") as nodes:
        nodes.use_free_ports()
        nodes.start(release, (release, _FIRST_PROCESS), (release, _SECOND_PROCESS))
        shutil.copytree(nodes.root, folder / "unused")
        outcomes = {issue: nodes.outcome(*issue) for issue in FIRST_ISSUES}
        http = {route: nodes.get(route) for route in _routes(release)}
        _stall_in_mid_sum(nodes, release)
    return Life(
        federation, folder / "unused", nodes.root, outcomes, CUT_SHORT, _ledgers(nodes), http
    )


def _routes(release):
    section = release.page("docs/http-api.md").split("## Routes")[1]
    return re.findall(r"`(/[\w./]*)`", section.split("\n\n")[1])


def _ledgers(nodes):
    """Read from a copy, since closing a store would tidy up after the kill."""
    copy = Nodes.copy(nodes.root, nodes.root.with_name("read"))
    copy.versions = nodes.versions
    return copy.ledgers()


def _stall_in_mid_sum(nodes, release):
    """Begin the issues of `CUT_SHORT`, and stop when one member has answered a sum of each.

    The two processes of agents never run at once, and every sum needs both. So the runs move on
    only in step with this function, however slow the machine.
    """
    before = {plant: len(entries) for plant, entries in nodes.ledgers().items()}

    def sent(plant):
        return kinds(nodes.ledger(plant)[before[plant] :])

    def begun():
        return all(
            {"base shares", "signal shares"} <= sent(plant).keys() for plant in _FIRST_PROCESS
        )

    nodes.send(_SECOND_PROCESS[0], signal.SIGSTOP)
    command = [*release.command, "coordinator", "issue", nodes.folder(COORDINATOR)]
    askers = [subprocess.Popen([*command, "--product", p, "--at", at]) for p, at in CUT_SHORT]
    try:
        nodes.wait(begun, "both runs to begin")
    finally:
        for asker in askers:
            asker.kill()
            asker.wait()
    for frozen, thawed in 50 * list(permutations([_FIRST_PROCESS, _SECOND_PROCESS])):
        nodes.send(frozen[0], signal.SIGSTOP)
        nodes.send(thawed[0], signal.SIGCONT)
        time.sleep(_TURN_SECONDS)
        if any(sent(plant)["committee answer"] >= len(CUT_SHORT) for plant in thawed):
            return
    pytest.fail("no member answered")
