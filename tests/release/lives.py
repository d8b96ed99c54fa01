"""What each release does alone, and how a version goes on from there.

A *life* is a federation that a release sets up and runs, until its processes are killed in the
middle of two issues. A *sequel* is what some version makes of the folders that are left.
"""

import re
import shutil
import signal
import subprocess
import time
from collections import Counter
from dataclasses import dataclass, field
from itertools import combinations, permutations
from pathlib import Path
from tempfile import mkdtemp

import pandas as pd
import pytest

from tests.release.nodes import (
    PLANTS,
    PRODUCTS,
    Nodes,
    assert_same_rows,
    day,
    kinds,
    senders,
    write_federation,
)
from tests.release.versions import Release
from tests.support.deployment import COORDINATOR


@dataclass(frozen=True)
class Plan:
    """A release, and settings that call for every kind of sum and record that it has."""

    release: str
    settings: dict
    own_models: bool = False


_INTRADAY = {"block": "21d", "horizons": 2, "lags": 1}
_DAY_AHEAD = {"gate": "0h", "block": "21d", "scenarios": 3}
PLANS = {
    "0.1.0": Plan(
        "0.1.0",
        {
            "day_ahead": {"gate": "0h", "method": "mint-shrink"},
            "intraday": _INTRADAY | {"method": "wls"},
        },
    ),
    "0.2.0": Plan(
        "0.2.0",
        {
            "day_ahead": _DAY_AHEAD | {"method": "mint-shrink"},
            "intraday": _INTRADAY | {"method": "wls"},
        },
        own_models=True,
    ),
    "0.2.0-guarded": Plan(
        "0.2.0", {"guarded": True, "day_ahead": _DAY_AHEAD, "intraday": _INTRADAY}, own_models=True
    ),
}

FIRST_ISSUES = [("day-ahead", day(0)), ("intraday", day(0)), ("intraday", day(1))]
CUT_SHORT = [("day-ahead", day(1)), ("intraday", day(0, hours=23))]
"""Their measurements are already summed, so they begin with signals or with base forecasts."""
STAGES = {
    "on the stored fit": day(2),
    "at a rehearsed time": day(-5),
    "after a new block": day(22),
    "on the new fit": day(23),
}
"""The times at which a sequel issues both products, once it has ended `CUT_SHORT`."""
ROUTES = {
    "at once": {"start": ["coordinator", "most plants", "other plants"]},
    "plants first": {
        "start": ["most plants"],
        "after a new block": ["coordinator"],
        "on the new fit": ["other plants"],
    },
    "coordinator first": {
        "start": ["coordinator"],
        "on the stored fit": ["most plants"],
        "on the new fit": ["other plants"],
    },
}
"""Ways to upgrade: which processes change version before which stage. The others keep running."""
CORRECTED = PLANTS[1]
"""The plant whose measurements change between a life and its sequels."""
_FIRST_PROCESS = PLANTS[:2]
_SECOND_PROCESS = PLANTS[2:]
_TURN_SECONDS = 0.5


def each_life(*, in_ci, among=PLANS):
    """Run a test on these lives. Those that are not `in_ci` are slow cases."""
    assert set(in_ci) <= set(among)
    lives = [pytest.param(n, marks=() if n in in_ci else pytest.mark.slow) for n in among]
    return pytest.mark.parametrize("life", lives, indirect=True)


@dataclass
class Sequel:
    """What one version made of the folders that the kill left."""

    nodes: Nodes
    outcomes: dict
    """By `(product, time)`."""
    sent: dict
    """By stage, each plant's ledger entries."""
    upgraded: dict
    """By stage, the nodes whose process was not the release's."""
    http: dict
    """The answer on each route before the first stage."""


@dataclass
class Life:
    """A federation that a release set up and ran, until all its processes were killed."""

    plan: Plan
    release: Release
    federation: Path
    unused: Path
    """The folders before any issue. Each agent has its secret, so copies add the same dither."""
    killed: Path
    """The folders as the kill left them."""
    outcomes: dict
    """The rows of the groups and plants, for each finished `(product, time)`."""
    ledgers: dict
    http: dict
    """The answer on each route."""
    _sequels: dict = field(default_factory=dict)

    @property
    def guarded(self):
        return self.plan.settings.get("guarded", False)

    @property
    def stages(self):
        """Guarded plants make no issue that they have rehearsed."""
        return [stage for stage in STAGES if not (self.guarded and "rehearsed" in stage)]

    def correct_measurements(self, nodes):
        """Change ten days of one plant's measurements, which its stored records came from.

        Its variances and its veiled series would now come out differently. So a version repeats
        the release's forecasts only if it reads the stored ones, and does not work them out again.
        """
        power = pd.read_csv(nodes.settings(CORRECTED)["power"]["path"], index_col="time")
        power[(power.index >= day(-9)) & (power.index < day(1))] *= 0.7
        power.to_csv(corrected := nodes.root / "corrected.csv")
        nodes.configure(CORRECTED, power=str(corrected))

    def sequel(self, version, route="at once"):
        """Upgrade the killed folders by one of the `ROUTES`, while issues go on. Made only once."""
        key = (version, "at once" if version is self.release else route)
        if key not in self._sequels:
            with Nodes.copy(self.killed, Path(mkdtemp(dir=self.killed.parent), "nodes")) as nodes:
                self.correct_measurements(nodes)
                self._sequels[key] = self._go_on(nodes, version, ROUTES[key[1]])
        return self._sequels[key]

    def assert_same_forecasts(self, found, reference, released):
        """Rows are those of `REFERENCE` in every column, and the release's but for its models.

        A bought day-ahead forecast that passes unchanged follows from the protocol alone, so every
        version must give the release's. Bands and other forecasts come from models, which improve.
        """
        assert {row["status"] for row in reference} == {"ok"}
        assert_same_rows(found, reference)
        assert_same_rows(found, [self._without_models(row) for row in released])

    def _without_models(self, row):
        modelled = [column for column in row if column.startswith("q")]
        if self.plan.own_models or row["product"] == "intraday":
            modelled += ["base_mw", "forecast_mw"]
        return {column: value for column, value in row.items() if column not in modelled}

    def _go_on(self, nodes, version, route):
        processes = self._processes()
        first = {node for name in route["start"] for node in processes[name]}
        sides = [(version, [p for p in PLANTS if p in first])]
        sides.append((self.release, [p for p in PLANTS if p not in first]))
        if first.isdisjoint(PLANTS):
            sides = [(self.release, processes[name]) for name in ("most plants", "other plants")]
        coordinator = version if COORDINATOR in first else self.release
        nodes.start(coordinator, *((side, plants) for side, plants in sides if plants))

        outcomes = resumed_outcomes(nodes)
        http = {path: nodes.get(path) for path in self.http}
        sent, upgraded = {}, {}
        before = self.ledgers
        for stage in self.stages:
            for name in route.get(stage, ()):
                nodes.upgrade(version, *processes[name])
            upgraded[stage] = nodes.processes.keys() - nodes.running(self.release)
            outcomes |= {issue: nodes.outcome(*issue) for issue in issues_of(stage)}
            after = nodes.ledgers()
            sent[stage] = {plant: after[plant][len(before[plant]) :] for plant in PLANTS}
            before = after
        return Sequel(nodes, outcomes, sent, upgraded, http)

    def _processes(self):
        """Split the plants so that each side has a committee member and a holder of a block."""
        answers = {
            plant: [entry for entry in entries if entry["recipient"] in PLANTS]
            for plant, entries in self.ledgers.items()
        }
        roles = [senders(answers, "committee answer"), senders(self.ledgers, "holder update")]
        others = next(
            pair
            for pair in combinations(PLANTS, 2)
            if CORRECTED not in pair and all(len({*pair} & {*role}) == 1 for role in roles)
        )
        most = [plant for plant in PLANTS if plant not in others]
        return {"coordinator": [COORDINATOR], "most plants": most, "other plants": list(others)}


def issues_of(stage):
    """The `(product, time)` of each issue in one of the `STAGES`."""
    return [(product, STAGES[stage]) for product in PRODUCTS]


def resumed_outcomes(nodes):
    """The rows of a life's issues, once restarted nodes have ended those that were cut short."""

    def resumed():
        made = {(run["product"], run["issued"]) for run in nodes.status()["runs"]}
        return made >= set(CUT_SHORT)

    nodes.wait(resumed, "the runs that were cut short to end, without being asked for")
    return {issue: nodes.outcome(*issue) for issue in [*FIRST_ISSUES, *CUT_SHORT]}


def live(plan, release, folder):
    """Have a release make `FIRST_ISSUES`, and kill it in the middle of `CUT_SHORT`."""
    federation = write_federation(folder / "data", plan.settings, plan.own_models)
    release.run("init", federation, "--out", folder / "killed")
    with Nodes(folder / "killed") as nodes:
        nodes.use_free_ports()
        nodes.start(release, (release, _FIRST_PROCESS), (release, _SECOND_PROCESS))
        shutil.copytree(nodes.root, folder / "unused")
        outcomes = {issue: nodes.outcome(*issue) for issue in FIRST_ISSUES}
        http = {route: nodes.get(route) for route in _routes(release)}
        _stall_in_mid_sum(nodes, release, plan)
        # If it outlived the agents even for a moment, it could close a sum without them.
        nodes.kill(COORDINATOR)
    ledgers = _ledgers(nodes)
    return Life(plan, release, federation, folder / "unused", nodes.root, outcomes, ledgers, http)


def _routes(release):
    section = release.page("docs/http-api.md").split("## Routes")[1]
    return re.findall(r"`(/[\w./]*)`", section.split("\n\n")[1])


def _ledgers(nodes):
    """Read from a copy, since closing a store would tidy up after the kill."""
    copy = Nodes.copy(nodes.root, nodes.root.with_name("read"))
    copy.versions = nodes.versions
    return copy.ledgers()


def _stall_in_mid_sum(nodes, release, plan):
    """Begin the issues of `CUT_SHORT`, and stop when members have answered a sum of each, and
    some plant has shared a base forecast.

    The two processes of agents never run at once, and every sum needs both. So the runs move on
    only in step with this function, however slow the machine.
    """
    before = {plant: len(entries) for plant, entries in nodes.ledgers().items()}

    def sent(plant):
        return kinds(nodes.ledger(plant)[before[plant] :])

    def begun():
        # Only a plant with a model of its own has a day-ahead signal.
        first = Counter(["signal shares", "signal shares" if plan.own_models else "base shares"])
        return all(sent(plant) >= first for plant in _FIRST_PROCESS)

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
        so_far = [sent(plant) for plant in PLANTS]
        answered = any(each["committee answer"] >= len(CUT_SHORT) for each in so_far)
        if answered and any(each["base shares"] for each in so_far):
            return
    pytest.fail("no member answered")
