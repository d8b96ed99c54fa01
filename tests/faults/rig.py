"""A federation under traps, and what must hold of it whatever went wrong."""

import json
import shutil
import signal
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from threading import Thread

import numpy as np
import pytest

from sumcast.commands.terminal import parse_time
from sumcast.core.grid import DAY, iso
from sumcast.enrolment.held import roster_in_use
from sumcast.state import forecasts
from sumcast.state.store import Store
from sumcast_agent.egress.ledger import Ledger
from sumcast_agent.records import pending_runs
from sumcast_coordinator.cli import client
from sumcast_coordinator.config import load_config
from sumcast_coordinator.history import runs
from sumcast_coordinator.history.measured import History
from sumcast_coordinator.history.var import stored_var
from tests.faults import traps
from tests.faults.nursery import Child
from tests.faults.witness import assert_guarded, assert_opened_once, witnessed
from tests.support.deployment import COORDINATOR, Deployment, free_addresses, read_rows

EARLIER = parse_time("", "2024-01-11T00:00Z", "UTC")
"""Both products were issued at this time, when there was too little history for a VAR."""
NOW = EARLIER + 33 * DAY
"""An issue at this time takes every step: a refit is due, and two blocks are complete."""


class Rig(Deployment):
    """A deployment whose nodes come from a nursery."""

    nursery = None

    @classmethod
    def copy(cls, template, root, **coordinator):
        shutil.copytree(template, root, ignore=shutil.ignore_patterns("*.log"))
        rig = cls(root)
        rig.configure(COORDINATOR, **coordinator)
        return rig

    @property
    def plants(self):
        """All but the absent."""
        return [plant for plant in super().plants if not plant.startswith(traps.AWAY)]

    @property
    def absent(self):
        return [plant for plant in super().plants if plant.startswith(traps.AWAY)]

    @property
    def federation(self):
        return roster_in_use(self.folder(COORDINATOR)).federation

    def __enter__(self):
        [self.address] = free_addresses(1)
        self.configure(COORDINATOR, listen=self.address, http="127.0.0.1:0")
        for plant in self.plants:
            self.configure(plant, coordinator=self.address)
        return self

    def start(self, *apart, without=(), env=None):
        """Start the coordinator, the plants `apart` in a process each, and the rest in one."""
        self.start_coordinator(env=env)
        for plant in set(apart) - {COORDINATOR}:
            self.start_agents(plant)
        if rest := sorted(set(self.plants) - {*apart, *without}):
            self.start_agents(*rest)
        self.wait_online()

    def restart(self, node):
        self.processes[node].wait()
        return self.start_coordinator() if node == COORDINATOR else self.start_agents(node)

    def unseat(self, plant):
        """Restart a plant. A coordinator that remembers that picks committees without it."""
        self.kill(plant)
        self.restart(plant)
        self.wait(lambda: len(self.logged(COORDINATOR, "plant connected", plant=plant)) == 2)

    def close(self):
        for process in self._started:
            process.kill()
        for process in self._started:
            process.wait()

    def arm(self, node, *trap, **options):
        traps.arm(self.folder(node), *trap, **options)

    def sprung(self, node):
        return (self.folder(node) / traps.SPRUNG).exists()

    def disarm(self, node):
        (self.folder(node) / traps.TRAP).unlink()

    def store(self, node):
        return closing(Store(self.folder(node), read_only=True))

    def run(self, product, at):
        """The coordinator's record of an issue, or None. Its `estimated` omits the absent."""
        with self.store(COORDINATOR) as store:
            run = runs.run_at(store, product, at)
        return run and replace(run, estimated=[p for p in run.estimated if p not in self.absent])

    def is_under_way(self, product, at):
        with self.store(COORDINATOR) as store:
            return bool(runs.unfinished(store, product).get(at, at))

    def measured_before(self, at):
        """Whether the total's history has the interval that ends at this time."""
        slot = self.federation.grid.slot(at)
        with self.store(COORDINATOR) as store:
            history = History(store, self.federation).group("total", slot - 1, slot)
        return np.isfinite(history.values[0])

    def make(self, product, at):
        """Have an issue made, and return its record."""
        self.issue(product, iso(at))
        return self.run(product, at)

    def order_once(self, product, at):
        """Order an issue from a coordinator that will die before it answers."""
        with pytest.raises(client.NoAnswerError):
            client.make_issue(self.folder(COORDINATOR), product, at)

    @contextmanager
    def ordering(self, product, at):
        """Have an issue made while the block runs, and wait for it at the end."""
        thread = Thread(target=self.make, args=(product, at), daemon=True)
        thread.start()
        yield
        thread.join()

    def var(self, scope="total"):
        with self.store(COORDINATOR) as store:
            return stored_var(store, self.federation, scope)

    def has_var(self, scope="total"):
        return bool(self.var(scope))

    def signals_taken(self, plant):
        """The first and last issue of each signal that the plant has opened."""
        return list(map(json.loads, (self.folder(plant) / traps.SIGNALS).read_text().splitlines()))

    def witnessed(self, plant):
        return witnessed(self.folder(plant))

    def thaw(self, node):
        stat = Path(f"/proc/{self.processes[node].pid}/stat")
        self.wait(lambda: stat.read_text().rpartition(")")[2].split()[0] == "T", "the freeze")
        self.send(node, signal.SIGCONT)

    def rows(self, node, product, at, kind="forecasts"):
        with self.store(node) as store:
            stored = forecasts.stored(store, product, at, at, kind)
        return [row for run in stored for row in run.issue(at).rows()]

    def everything_stored(self, at):
        nodes = (COORDINATOR, *self.plants)
        return {(n, p): self.rows(n, p, at) for n in nodes for p in forecasts.PRODUCTS}

    def assert_whole(self, product, at):
        """Once the plants have caught up, the issue adds up and every status is true."""
        run = self.run(product, at)
        assert run.seconds < load_config(self.folder(COORDINATOR)).deadline
        self.wait(lambda: not any(map(self._pending, self.plants)), "plants to adopt")
        reconciled = [plant for cell in run.reconciled for plant in cell]
        assert sorted([*reconciled, *run.unreconciled, *run.estimated]) == self.plants

        parts = self.rows(COORDINATOR, product, at, "stand-ins")
        assert {(row["node"], row["status"]) for row in parts} == {
            (plant, "estimated") for plant in (*run.estimated, *self.absent)
        }
        for plant in self.plants:
            own = self.rows(plant, product, at)
            statuses = {row["status"] for row in own}
            if plant in run.estimated:
                assert statuses <= {"alone"}
                continue
            assert statuses == {"ok" if plant in reconciled else "unreconciled"}
            self.wait(lambda p=plant: self._has_written(p, product, at), f"{plant}'s output file")
            parts += own
        total = [row for row in self.rows(COORDINATOR, product, at) if row["node"] == "total"]
        assert len(total) == {"day-ahead": 24, "intraday": 2}[product]
        for row in total:
            values = [part["forecast_mw"] for part in parts if part["time"] == row["time"]]
            assert len(values) == len(self.federation.plants)
            assert sum(values) == pytest.approx(row["forecast_mw"], abs=1e-7)
        return run

    def assert_good_issue(self, product, at):
        """With everybody back, a new issue is as if nothing had happened."""
        self.wait_online()
        self.make(product, at)
        run = self.assert_whole(product, at)
        assert (run.unreconciled, run.estimated, run.converged) == ([], [], True), run
        if self.federation.guarded and product == "intraday":
            assert self.measured_before(at)
        return run

    def assert_nothing_opened_twice(self):
        """In a federation that was always guarded, its further rules hold too."""
        self.assert_no_second_opening()
        if (federation := self.federation).guarded:
            assert_guarded(self._all_witnessed(), federation.threshold, len(federation.plants))

    def assert_no_second_opening(self):
        assert_opened_once(self._all_witnessed())
        for node in (COORDINATOR, *self.plants):
            assert not [e for e in self.log(node) if e.get("rule") in ("once-only", "internal")]
        for plant in self.plants:
            with self.store(plant) as store:
                assert Ledger(store).first_broken() is None

    def assert_no_tracebacks(self):
        for node in self.processes:
            assert not [e for e in self.log(node) if "traceback" in json.dumps(e).lower()]

    def _all_witnessed(self):
        return [entry for plant in self.plants for entry in self.witnessed(plant)]

    def _pending(self, plant):
        with self.store(plant) as store:
            return any(pending_runs(store, name).overlapping() for name in forecasts.PRODUCTS)

    def _has_written(self, plant, product, at):
        with suppress(FileNotFoundError):
            rows = read_rows((self.folder(plant) / "forecasts.csv").read_text())
            return any(row["product"] == product and row["issued"] >= iso(at) for row in rows)

    def _start(self, command, nodes, env):
        log = self.root / f"{len(self._started)}-{self.folder(nodes[0]).name}.log"
        log.touch()
        arguments = [*command[-2:], *map(self.folder, nodes)]
        self._started.append(process := Child(self.nursery, arguments, log, env or {}))
        for node in nodes:
            self.processes[node] = process
            self._logs.setdefault(node, []).append(log)
        return process
