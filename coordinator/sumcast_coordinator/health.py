"""The coordinator's alarms and warnings, from its store and its connections.

`status`, the API and the metrics all build a `Verdict`, so they always agree.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

from sumcast.config.exposure import exposure_warnings
from sumcast.config.products import Product
from sumcast.config.schedule import Schedule
from sumcast.core.grid import iso
from sumcast.enrolment.roster import Roster
from sumcast.inputs.notes import kept_notes
from sumcast.monitoring.concerns import Concern, Kind, each_of, some
from sumcast.monitoring.observed import Observed, delivery_alarms
from sumcast.state.store import Store
from sumcast_coordinator.config import CoordinatorConfig
from sumcast_coordinator.history import runs

_UNSEEN = (Kind.NOT_RUNNING, Kind.NOT_CONNECTED, Kind.LEFT_OUT)
ALARMS = [kind for kind in Kind if kind.is_alarm and kind not in _UNSEEN]
"""The alarms that a running coordinator can raise. The rest are an agent's, or need it stopped."""
_BY_A_RULE = re.compile(r"(.+?) ((?:refused a request|was left out), by the rule '\w+'\.)")


@dataclass(frozen=True)
class Verdict:
    """What is wrong with the coordinator at the time `now`. `store` is None before a first
    start."""

    store: Store | None
    roster: Roster
    config: CoordinatorConfig
    observed: Observed
    online: Collection[str] | None
    """The connected plants, or None if the coordinator could not be asked."""
    now: int

    @cached_property
    def latest(self) -> dict[Product, runs.PublishedRun]:
        """The run of the newest issue of each product that has one."""
        return runs.newest_runs(self.store, self.roster.federation) if self.store else {}

    @cached_property
    def overdue(self) -> dict[Product, int]:
        """For each product that lacks its last issue, that issue's time."""
        federation = self.roster.federation
        # An issue is missing only once its whole time to run has passed.
        by = self.now - self.config.delay - self.config.deadline
        found = {}
        for product in federation.products if self.config.schedule else ():
            latest = self.latest[product].last if product in self.latest else None
            if due := self.observed.overdue(Schedule.of(federation, product), latest, by):
                found[product] = due
        return found

    def capacity(self, plants: Iterable[str]) -> float:
        """The capacity of these plants in MW. One that has left the federation counts as zero."""
        listed = self.roster.federation.plant
        return sum(listed[plant].capacity_mw for plant in plants if plant in listed)

    def concerns(self) -> list[Concern]:
        """Every alarm and warning, unsorted. The caller adds those about expiring certificates."""
        federation = self.roster.federation
        config = self.config
        return [
            *self._service(),
            *self._issues(),
            *self._offline(),
            *delivery_alarms(self.store),
            *self.observed.data_alarms(federation, config.alarms, self.now, config.settle),
            *each_of(Kind.INPUT, kept_notes(self.store)),
            *each_of(Kind.RUN, self._run_notes()),
            *each_of(Kind.EXPOSURE, exposure_warnings(federation)),
        ]

    def _service(self) -> Iterator[Concern]:
        if newer := self.observed.newer_files:
            yield Concern(
                Kind.OLDER_SIGNED_FILE,
                f"The coordinator's signed federation file, number {self.roster.serial}, is older "
                f"than that of {some(sorted(newer))}, number {max(newer.values())}, so they cannot "
                "connect. Install the newer one with `sumcast coordinator install`.",
            )
        if self.observed.failing:
            message = "An issue has failed and is being tried again. The log says why."
            yield Concern(Kind.FAILED_ISSUE, message)

    def _issues(self) -> Iterator[Concern]:
        for product, due in self.overdue.items():
            message = f"The {product} issue of {iso(due)} is missing."
            yield Concern(Kind.MISSING_ISSUE, message, product)
        for product, run in self.latest.items():
            issue = f"{product} issue of {iso(run.last)}"
            if run.failed_checks:
                first, *others = run.failed_checks
                more = f" The issue's notes have {len(others)} more." if others else ""
                message = f"A check failed for the {issue}. {first}{more}"
                yield Concern(Kind.FAILED_CHECK, message, product)
            if not run.had_plants:
                message = f"No plant took part in the {issue}. All of it is an estimate."
                yield Concern(Kind.NO_PLANTS, message, product)
            elif self.capacity(run.estimated):
                kind = Kind.ESTIMATED_CAPACITY if self._is_much(run.estimated) else Kind.RUN
                message = f"The {issue} estimates {self._share(run.estimated)}."
                yield Concern(kind, message + self._closed_cells(run), product)

    def _offline(self) -> Iterator[Concern]:
        """An alarm if much capacity is offline, unless other alarms already name those plants."""
        if self.online is None or not self.config.schedule:
            return
        offline = [plant for plant in self.roster.federation.plant if plant not in self.online]
        named = {plant for run in self.latest.values() for plant in run.estimated}
        if self._is_much(offline) and not named.union(self.observed.newer_files) >= set(offline):
            yield Concern(Kind.OFFLINE_CAPACITY, f"Offline now: {self._share(offline)}.")

    def _run_notes(self) -> Iterator[str]:
        """The latest issues' notes, each once. An issue with an alarm of its own gives none."""
        products = defaultdict(list)
        for product, run in self.latest.items():
            if product not in self.overdue and run.had_plants:
                for note in _notes(run):
                    products[note].append(product)
        for note, whose in products.items():
            yield f"Latest {' and '.join(whose)} issue{'s' * (len(whose) > 1)}: {note}"

    def _closed_cells(self, run: runs.PublishedRun) -> str:
        """Why plants that are online may be estimated all the same."""
        federation = self.roster.federation
        estimated = set(run.estimated)
        if any(estimated.issuperset(cell.plants) for cell in federation.hierarchy.cells):
            return f" A cell is estimated whole unless {federation.quorum} of its owners take part."
        return ""

    def _is_much(self, plants: Iterable[str]) -> bool:
        whole = self.capacity(self.roster.federation.plant)
        return self.capacity(plants) > self.config.alarms.estimated_share * whole

    def _share(self, plants: list[str]) -> str:
        mw = self.capacity(plants)
        share = 100 * mw / self.capacity(self.roster.federation.plant)
        return f"{mw:.4g} MW, {share:.3g}% of the capacity ({some(plants)})"


def _notes(run: runs.PublishedRun) -> Iterator[str]:
    """A run's notes, with one for all the plants that the same rule kept out."""
    if not run.converged and not any("converge" in note for note in run.notes):
        yield "The run stopped before it converged."
    if run.unreconciled:
        yield f"{some(run.unreconciled)} could not be reconciled."
    plants = defaultdict(list)
    for note in run.notes:
        if found := _BY_A_RULE.fullmatch(note):
            plants[found[2]].append(found[1])
    for what, names in plants.items():
        yield f"{some(names)}{' each' * (len(names) > 1)} {what}"
    in_alarm = run.failed_checks[:1]
    yield from (n for n in run.notes if not _BY_A_RULE.fullmatch(n) and n not in in_alarm)
