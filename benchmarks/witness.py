"""The federation that the fault benchmarks run, and the checks on its issues."""

import time
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from sumcast.core.grid import DAY, HOUR, day_number, iso
from sumcast.enrolment.held import roster_in_use
from sumcast.protocol.kinds import Kind
from sumcast.state import forecasts
from sumcast.state.store import Store
from sumcast_agent.records import answered
from sumcast_coordinator.history import runs
from sumcast_coordinator.history.measured import History
from sumcast_coordinator.sums.once import Opened, stages
from tests.support.deployment import COORDINATOR, Deployment
from tests.support.federations import MadeUp, equal_plants

PLANTS = list(equal_plants(10))


def deploy(folder, days, plants=10, guarded=False, **coordinator):
    """Plants in two regions with history enough for a VAR, and the first issue time."""
    names = list(capacities := equal_plants(plants))
    regions = {"north": names[: plants // 2], "south": names[plants // 2 :]}
    made_up = MadeUp(capacities, regions, history=30, days=days)
    # Models grow with their history, so its window is full from the start, as in an old node.
    settings = {"intraday": {"block": "21d"}, "backtest": {"refit": "5d"}}
    file = made_up.write(folder / "data", history="30d", guarded=guarded, **settings)
    return Deployment.init(file, folder / "nodes", **coordinator), day_number(made_up.start) * DAY


@dataclass
class Seen:
    """An issue, with each node's rows as they were first read."""

    run: runs.PublishedRun
    rows: dict


class Witness:
    """Checks issues against the nodes' own stores, while the nodes run."""

    def __init__(self, nodes, retention=np.inf, absent=()):
        """The plants that are `absent` never run."""
        self.plants = [plant for plant in nodes.plants if plant not in absent]
        self.ok, self.groups, self.intraday = Counter(), Counter(), Counter()
        self.violations, self.statuses, self.waiting, self.whole = [], Counter(), [], []
        self.worst_gap, self.read_again = 0.0, 0
        self._nodes, self._retention = nodes, retention
        self._federation = roster_in_use(nodes.folder(COORDINATOR)).federation
        self._tree, self._absent = self._federation.hierarchy, set(absent)
        running = (COORDINATOR, *self.plants)
        self._stores = {node: Store(nodes.folder(node), read_only=True) for node in running}

    def expect(self, holds, violation):
        """Note a violation unless `holds`."""
        if not holds:
            self.violations.append(violation)
            print(f"VIOLATION: {violation}", flush=True)

    def see(self, product, at, printed):
        """Take in an issue for which `coordinator issue` gave the rows `printed`."""
        run = runs.run_at(self._stores[COORDINATOR], product, at)
        rows = self._read(run)
        for group in self._tree.groups:
            shown = [row["forecast_mw"] for row in printed if row["node"] == group]
            count = {"day-ahead": 24, "intraday": 6}[product]
            same = shown == [row["forecast_mw"] for row in rows.get(group, ())]
            self.expect(same and len(shown) == count, f"{name_of(run)} lacks rows of {group}")
        self.expect(self._absent <= set(run.estimated), f"{name_of(run)} has an absent plant")
        if self._federation.guarded:
            self._check_guarded(run)
        if product == "intraday":
            self._count_inputs(run)
        self.waiting.append(Seen(run, rows))
        return run

    def look(self, everything=False):
        """Add up the issues that every plant now holds, and read again those that have aged."""
        for seen in list(self.waiting):
            seen.rows = self._read(seen.run) | seen.rows
            missing = sorted(set(self._tree.plants) - seen.rows.keys())
            if not missing:
                self._add_up(seen)
                self.whole.append(seen)
            if not missing or self._age(seen) > self._retention:
                self.waiting.remove(seen)
                self.expect(not missing, f"{name_of(seen.run)} never reached {missing}")
        aged = [s for s in self.whole if everything or self._age(s) > 0.7 * self._retention]
        for seen in aged:
            rows = self._read(seen.run)
            if self._age(seen) < self._retention:
                self.read_again += 1
                self.expect(rows == seen.rows, f"{name_of(seen.run)} was changed or lost")
            self.whole.remove(seen)

    def finish(self):
        """Wait for every plant to catch up, then check what is left, and the logs."""
        self._nodes.wait_online()
        with suppress(AssertionError):
            self._nodes.wait(lambda: self.look() or not self.waiting, timeout=30)
        self.look(everything=True)
        self.expect(not self.waiting, f"{len(self.waiting)} issues never reached every plant")
        for node in self._stores:
            for entry in self._nodes.log(node):
                wrong = entry.get("level") not in ("info", "warning")
                self.expect(not wrong and "rule" not in entry, f"{node} logged {entry}")

    def store_bytes(self):
        """The size of each store, with what is still in its write-ahead log."""
        query = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
        return {node: s.sql.execute(query).fetchone()[0] for node, s in self._stores.items()}

    def longest_kept(self):
        """The most seconds between the oldest and newest records or ledger entries of a store."""
        queries = (
            "SELECT max(written) - min(written) FROM records",
            "SELECT 86400 * (julianday(max(sent)) - julianday(min(sent))) FROM ledger",
        )
        stores = self._stores.values()
        return max(s.sql.execute(query).fetchone()[0] or 0 for s in stores for query in queries)

    def _age(self, seen):
        return time.time() - seen.run.published

    def _read(self, run):
        def stored(node, kind="forecasts"):
            return forecasts.stored(self._stores[node], run.product, run.first, run.last, kind)

        tables = stored(COORDINATOR) + stored(COORDINATOR, "stand-ins")
        own = (each for p in self.plants if p not in run.estimated for each in stored(p))
        # A plant that was cut off has its own forecast until the result reaches it.
        tables += [each for each in own if (each.status != forecasts.ALONE).all()]
        rows = defaultdict(list)
        for row in (row for table in tables for row in table.rows()):
            rows[row["node"]].append(row)
        return dict(rows)

    def _add_up(self, seen):
        tree, run = self._tree, seen.run
        mw = {node: [row["forecast_mw"] for row in rows] for node, rows in seen.rows.items()}
        for group, capacity in zip(tree.groups, tree.group_capacity, strict=True):
            plants = np.sum([mw[plant] for plant in tree.members(group)], axis=0)
            gap = np.abs(plants - mw[group]).max() / capacity
            self.worst_gap = max(self.worst_gap, gap)
            self.expect(gap <= 1e-6, f"{name_of(run)}: {group} is {gap:.1e} from its plants' sum")
        status = {node: rows[0]["status"] for node, rows in seen.rows.items()}
        self.statuses.update(status[plant] for plant in self.plants)
        self.groups.update(status[group] for group in tree.groups)
        self.ok.update(plant for plant in self.plants if status[plant] == "ok")

    def _check_guarded(self, run):
        """By the members' own records: one set for each cell, in this sum and any tied to it."""
        self.expect(not run.residuals and not run.unreconciled, f"{name_of(run)} had rounds")
        sums = [(Kind.BASE, run.product, run.first)]
        if run.product == "intraday":
            sums.append((Kind.MEASUREMENT, "", run.first - HOUR))
        sets = {
            frozenset(cell)
            for kind, product, at in sums
            for plant in self.plants
            for claim in answered(self._stores[plant], kind, product).overlapping(at, at)
            for cell in claim.cells
        }
        cells = [self._tree.cell(min(plants)) for plants in sets]
        self.expect(len(cells) == len(set(cells)), f"{name_of(run)} had two sets in one cell")
        published = {frozenset(cell) for cell in run.reconciled if cell}
        self.expect(published <= sets, f"{name_of(run)} has a set that no member recorded")
        for plants, cell in zip(sets, cells, strict=True):
            enough = 3 * len(plants) >= 2 * len(self._tree.cells[cell].plants)
            self.expect(enough, f"{name_of(run)} has under two thirds of a cell")

    def _count_inputs(self, run):
        """Whether an intraday issue had the last measurement of every cell, and a signal."""
        store, slot = self._stores[COORDINATOR], self._federation.grid.slot(run.first)
        last = History(store, self._federation).group("total", slot - 1, slot).values[0]
        signal = stages(store, Kind.SIGNAL, "intraday", "total").get(run.first, run.last)
        helped = isinstance(signal, Opened) and len(signal.without) < len(self.plants) / 2
        self.intraday.update(issues=1, measured=int(np.isfinite(last)), signalled=int(helped))


def name_of(run):
    return f"the {run.product} issue of {iso(run.first)}"
