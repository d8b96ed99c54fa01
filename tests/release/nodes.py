"""A federation whose nodes may be of different versions, seen only through commands and HTTP."""

import csv
import json
import re
import shutil
import time
from collections import Counter
from datetime import UTC, datetime, timedelta
from urllib.request import ProxyHandler, build_opener

import psutil
import pytest

from tests.support.deployment import COORDINATOR, Deployment, free_addresses, read_rows
from tests.support.federations import MadeUp
from tests.support.waiting import until

PLANTS = ("p0", "p1", "p2", "p3", "p4", "p5", "p6")
CAPACITIES = {plant: 10.0 + 2 * k for k, plant in enumerate(PLANTS)}
_GROUPS = {"east": list(PLANTS[:3]), "west": list(PLANTS[3:])}
_WITH_WEATHER = (PLANTS[0], PLANTS[-1])
PRODUCTS = ("day-ahead", "intraday")
_HISTORY_DAYS = 43
"""Enough for two blocks of moments."""
_TOLERANCE_MW = 1e-5
_PAUSE_SECONDS = 0.2


def day(days, hours=0):
    """A time counted from the first issue. Every whole day is an issue time of both products."""
    at = datetime(2024, 1, 1, tzinfo=UTC) + timedelta(_HISTORY_DAYS + days, hours=hours)
    return at.strftime("%Y-%m-%dT%H:%M:%SZ")


def write_federation(folder, settings, own_models):
    """Cells of three and four plants. Returns the federation file.

    Their forecasts are bought and pass unchanged, so a better base model does not look like a
    broken protocol. With `own_models`, plants correct what they buy, and two model their weather.
    """
    made_up = MadeUp(CAPACITIES, _GROUPS, history=_HISTORY_DAYS, days=24)
    folder.mkdir()
    plants = {plant: {"improve": True} for plant in PLANTS if own_models}
    for plant in _WITH_WEATHER if own_models else ():
        speed = 3 + 9 * made_up.forecast[plant] / CAPACITIES[plant]
        file = folder / f"weather-{plant}.csv"
        speed.rename("wind_speed").rename_axis("time").to_csv(file)
        plants[plant]["weather"] = file.name
    return made_up.write(folder, plain=["east"], plants=plants, **settings)


class Nodes(Deployment):
    """Each node is looked at by the commands of the version that runs it."""

    def __init__(self, root, folders=None):
        """`folders` gives the name of each node's folder that is not the node's own."""
        super().__init__(root)
        self.versions = {}
        self._folders = folders or {}

    def folder(self, node):
        return super().folder(self._folders.get(node, node))

    @classmethod
    def copy(cls, template, root):
        """The same folders on free ports."""
        nodes = cls(shutil.copytree(template, root, ignore=shutil.ignore_patterns("*.log")))
        nodes.use_free_ports()
        return nodes

    def use_free_ports(self):
        """Also turn off the clock and lift the deadline, so that a slow machine changes nothing."""
        listen, http = free_addresses(2)
        self.configure(COORDINATOR, listen=listen, http=http, schedule=False, deadline="1h")
        for plant in self.plants:
            self.configure(plant, coordinator=listen)

    def start(self, coordinator, *processes):
        """Start the coordinator in one version, and a process for each `(version, plants)`."""
        for version, plants in processes:
            self.versions |= dict.fromkeys(plants, version)
            self.start_agents(*plants, command=version.command)
        # A coordinator resumes its runs soon after it starts, with whoever is there.
        for _, plants in processes:
            self.wait(lambda plant=plants[-1]: self._is_up(plant), f"{plants} to start")
        self.versions[COORDINATOR] = coordinator
        self.start_coordinator(coordinator.command)
        self.wait_online()

    def upgrade(self, version, *nodes):
        """Stop the coordinator or a process of agents as an operator does, and start it anew."""
        assert self.stop(nodes[0]) == 0
        self.versions |= dict.fromkeys(nodes, version)
        if nodes == (COORDINATOR,):
            self.start_coordinator(version.command)
        else:
            self.wait(lambda: self.online().isdisjoint(nodes), f"{nodes} to be missed")
            self.start_agents(*nodes, command=version.command)
        self.wait_online()

    def running(self, version):
        """The nodes whose process is this version's interpreter."""
        return {
            node
            for node, process in self.processes.items()
            if psutil.Process(process.pid).cmdline()[0] == version.python[0]
        }

    @staticmethod
    def wait(condition, *arguments):
        """Look less often than other tests do. Each look runs a command, and slows the nodes."""
        return until(lambda: condition() or time.sleep(_PAUSE_SECONDS), *arguments)

    def run(self, node, command, *options, check=True):
        """Run `sumcast agent COMMAND` or `sumcast coordinator COMMAND` on a node's folder."""
        role = "coordinator" if node == COORDINATOR else "agent"
        return self.versions[node].run(role, command, self.folder(node), *options, check=check)

    def status(self):
        return json.loads(self.run(COORDINATOR, "status", "--json").stdout)

    def online(self):
        done = self.run(COORDINATOR, "status", "--json", check=False)
        plants = json.loads(done.stdout)["plants"] if done.returncode == 0 else []
        return {plant["id"] for plant in plants if plant["online"]}

    def issue(self, product, at):
        return read_rows(self.run(COORDINATOR, "issue", "--product", product, "--at", at).stdout)

    def forecasts(self, plant, product=None, at=None):
        options = ("--product", product, "--at", at) if product else ()
        return read_rows(self.run(plant, "forecasts", *options).stdout)

    def outcome(self, product, at):
        """Make an issue if need be. Returns the groups' rows, then those that plants adopted."""
        rows = self.issue(product, at)
        for plant in self.plants:
            rows += self.wait(
                lambda plant=plant: self.forecasts(plant, product, at),
                f"{plant} to adopt {product} at {at}",
            )
        return rows

    def ledger(self, plant):
        """A plant's entries. The command fails if their chain is broken."""
        return list(csv.DictReader(self.run(plant, "ledger").stdout.splitlines()))

    def ledgers(self):
        return {plant: self.ledger(plant) for plant in self.plants}

    def get(self, route):
        """The body of the answer to an HTTP request, which must succeed."""
        url = f"http://{self.settings(COORDINATOR)['http']}{route}"
        with build_opener(ProxyHandler({})).open(url, timeout=60) as answer:
            return answer.read().decode()

    def _is_up(self, plant):
        assert self.processes[plant].poll() is None, f"{plant} ended: {self.log(plant)[-3:]}"
        done = self.run(plant, "status", "--json", check=False)
        return done.returncode == 0 and json.loads(done.stdout)["running"]


def fingerprint_in(done):
    """The first fingerprint that a command printed."""
    return re.search(r"\b[0-9a-f]{64}\b", done.stdout)[0]


def kinds(entries):
    """How many of a ledger's entries are of each kind."""
    return Counter(entry["kind"] for entry in entries)


def senders(ledgers, kind):
    """The plants that have sent a message of this kind."""
    return [plant for plant, entries in ledgers.items() if kind in kinds(entries)]


def assert_no_refusal(ledgers):
    for plant, entries in ledgers.items():
        assert [kind for kind in kinds(entries) if "refusal" in kind] == [], plant


def assert_same_rows(found, released, tolerance_mw=_TOLERANCE_MW):
    """Rows agree in every column that the release has. A later version may have more."""
    assert len(found) == len(released) > 0
    for row, expected in zip(found, released, strict=True):
        for column, value in expected.items():
            close = pytest.approx(value, abs=tolerance_mw) if isinstance(value, float) else value
            assert row[column] == close, f"{column} of {expected}"
