"""The federation that the fault benchmarks run, and the checks on its issues."""

import time
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from sumcast.enrolment.held import roster_in_use
from sumcast.grid import DAY, day_number, iso
from sumcast.state import forecasts
from sumcast.state.store import Store
from sumcast_coordinator.known import runs
from tests.support.deployment import COORDINATOR, Deployment
from tests.support.federations import MadeUp, equal_plants

PLANTS = list(equal_plants(10))


def deploy(folder, days, **coordinator):
    """Ten plants in two regions with history enough for a VAR, and the first issue time."""
    regions = {"north": PLANTS[:5], "south": PLANTS[5:]}
    made_up = MadeUp(equal_plants(10), regions, history=30, days=days)
    # Models grow with their history, so its window is full from the start, as in an old node.
    settings = {"intraday": {"block": "21d"}, "backtest": {"refit": "5d"}}
    file = made_up.write(folder / "data", history="30d", **settings)
    return Deployment.init(file, folder / "nodes", **coordinator), day_number(made_up.start) * DAY


@dataclass
class Seen:
    """An issue, with each node's rows as they were first read."""

    run: runs.Run
    rows: dict


class Witness:
    """Checks issues against the nodes' own stores, while the nodes run."""

    def __init__(self, nodes, retention=np.inf):
        self.violations, self.statuses, self.waiting, self.whole = [], Counter(), [], []
        self.worst_gap, self.read_again = 0.0, 0
        self._nodes, self._retention = nodes, retention
        self._tree = roster_in_use(nodes.folder(COORDINATOR)).federation.hierarchy
        self._stores = {n: Store(nodes.folder(n), read_only=True) for n in (COORDINATOR, *PLANTS)}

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
        self.waiting.append(Seen(run, rows))
        return run

    def look(self, everything=False):
        """Add up the issues that every plant now holds, and read again those that have aged."""
        for seen in list(self.waiting):
            seen.rows = self._read(seen.run) | seen.rows
            missing = sorted(set(PLANTS) - seen.rows.keys())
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
        tables += [each for p in PLANTS if p not in run.estimated for each in stored(p)]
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
        self.statuses.update(seen.rows[plant][0]["status"] for plant in PLANTS)


def name_of(run):
    return f"the {run.product} issue of {iso(run.first)}"
