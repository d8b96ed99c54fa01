"""What HTTP can see of a running coordinator's runs, plants and health."""

import time
from dataclasses import dataclass, replace
from datetime import UTC, datetime

from sumcast import __version__
from sumcast.config.products import Product
from sumcast.config.schedule import Schedule
from sumcast.monitoring import concerns
from sumcast.monitoring.observed import Observed
from sumcast.state.store import EVER
from sumcast_coordinator.coordinator import Coordinator
from sumcast_coordinator.health import Verdict
from sumcast_coordinator.history import runs
from sumcast_coordinator.scheduler import RunScheduler
from sumcast_coordinator.transport.admission import CallerCheck
from sumcast_coordinator.web import schema


@dataclass(frozen=True)
class View:
    """Reads the store, so it must be used from the coordinator's own thread."""

    coordinator: Coordinator
    scheduler: RunScheduler
    admission: CallerCheck

    def runs(self, query: schema.RunQuery) -> list[schema.Run]:
        """Newest issue first."""
        until = int(query.until.timestamp()) if query.until else EVER
        products = [query.product] if query.product else self.coordinator.federation.products
        found = [
            _describe(run)
            for product in products
            for run in runs.latest_runs(self.coordinator.store, product, query.limit, until)
        ]
        return sorted(found, key=lambda run: run.issued, reverse=True)

    def latest_runs(self) -> dict[Product, schema.Run]:
        """The run of the newest issue of each product that has one, newest first."""
        return {run.product: run for run in self.runs(schema.RunQuery(limit=1))}

    def plants(self) -> list[schema.Plant]:
        """Every plant of the roster, by id."""
        return [self._plant(plant) for plant in self.coordinator.federation.hierarchy.plants]

    def verdict(self) -> Verdict:
        """How things stand now."""
        coordinator = self.coordinator
        store = coordinator.store
        # From memory, as a full disk would keep a failure out of the store.
        observed = replace(Observed.read(store), failing=self.scheduler.failing)
        online = set(filter(coordinator.board.connected, coordinator.federation.plant))
        now = int(time.time())
        return Verdict(store, coordinator.roster, coordinator.config, observed, online, now)

    def status(self) -> schema.Status:
        """The federation, and what needs attention."""
        federation = self.coordinator.federation
        verdict = self.verdict()
        found = verdict.concerns() + concerns.expiries(self.admission.warnings())
        alarms = [schema.Alarm.model_validate(alarm) for alarm in concerns.alarms(found)]
        tree = federation.hierarchy
        sizes = zip(tree.groups, tree.group_capacity, tree.membership.sum(axis=1), strict=True)
        return schema.Status(
            name=federation.name,
            version=__version__,
            timezone=federation.timezone,
            resolution_seconds=federation.resolution,
            guarded=federation.guarded,
            federation_expires=self.coordinator.roster.expires,
            healthy=not self.scheduler.failing,
            products=[self._product(product, verdict) for product in federation.products],
            groups=[
                schema.Group(name=name, capacity_mw=capacity, plant_count=int(count))
                for name, capacity, count in sizes
            ],
            **verdict.observed.ages(verdict.now),
            alarms=alarms,
            warnings=[alarm.message for alarm in alarms] + concerns.warnings(found),
        )

    def _product(self, product: Product, verdict: Verdict) -> schema.ProductStatus:
        run = verdict.latest.get(product)
        return schema.ProductStatus(
            name=product,
            latest_issue=_moment(run.last) if run else None,
            next_issue=self._next_issue(product),
            overdue=product in verdict.overdue,
            estimated_mw=verdict.capacity(run.estimated) if run else None,
        )

    def _plant(self, name: str) -> schema.Plant:
        board = self.coordinator.board
        plant = self.coordinator.federation.plant[name]
        seen = board.plants[name]
        certificate = self.admission.certificates.get(name)
        connected: schema.PlantState = "online" if board.available(name) else "overdue"
        return schema.Plant(
            id=name,
            kind=plant.kind,
            capacity_mw=plant.capacity_mw,
            state=connected if seen.session else "offline",
            since=_moment(seen.since) if seen.since else None,
            disconnects=seen.drops,
            refusal=seen.refusal or None,
            certificate_expires=certificate.not_valid_after_utc if certificate else None,
        )

    def _next_issue(self, product: Product) -> datetime | None:
        if not self.coordinator.config.schedule:
            return None
        schedule = Schedule.of(self.coordinator.federation, product)
        return _moment(schedule.following(int(time.time())))


def _describe(run: runs.PublishedRun) -> schema.Run:
    return schema.Run(
        product=run.product,
        issued=_moment(run.last),
        revision=run.revision,
        published=_moment(run.published),
        seconds=run.seconds,
        rounds=len(run.residuals),
        converged=run.converged,
        reconciled_count=sum(map(len, run.reconciled)),
        unreconciled=run.unreconciled,
        estimated=run.estimated,
        notes=run.notes,
    )


def _moment(seconds: float) -> datetime:
    return datetime.fromtimestamp(int(seconds), UTC)
