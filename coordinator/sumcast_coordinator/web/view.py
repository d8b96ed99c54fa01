"""What HTTP can see of a running coordinator's runs, plants and health."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime

from sumcast.config.exposure import exposure_warnings
from sumcast.config.products import Product
from sumcast.grid import iso
from sumcast.node.notes import kept_notes
from sumcast.schedule import Schedule
from sumcast.state.store import EVER
from sumcast_coordinator.coordinator import Coordinator
from sumcast_coordinator.known import runs
from sumcast_coordinator.scheduler import Scheduler
from sumcast_coordinator.transport.admission import Admission
from sumcast_coordinator.web import schema


@dataclass(frozen=True)
class View:
    """Reads the store, so it must be used from the coordinator's own thread."""

    coordinator: Coordinator
    scheduler: Scheduler
    admission: Admission

    def runs(self, query: schema.RunQuery) -> list[schema.Run]:
        """Newest issue first."""
        until = int(query.until.timestamp()) if query.until else EVER
        found = [
            _describe(run)
            for product in self._products(query.product)
            for run in runs.latest_runs(self.coordinator.store, product, query.limit, until)
        ]
        return sorted(found, key=lambda run: run.issued, reverse=True)

    def latest_runs(self) -> dict[Product, schema.Run]:
        """The run of the newest issue of each product that has one."""
        return {run.product: run for run in self.runs(schema.RunQuery(limit=1))}

    def plants(self) -> list[schema.Plant]:
        """Every plant of the roster, by id."""
        return [self._plant(plant) for plant in self.coordinator.federation.hierarchy.plants]

    def status(self) -> schema.Status:
        """The federation, and what needs attention."""
        federation = self.coordinator.federation
        latest = self.latest_runs()
        tree = federation.hierarchy
        sizes = zip(tree.groups, tree.group_capacity, tree.membership.sum(axis=1), strict=True)
        return schema.Status(
            name=federation.name,
            timezone=federation.timezone,
            resolution_seconds=federation.resolution,
            guarded=federation.guarded,
            federation_expires=self.coordinator.roster.expires,
            healthy=not self.scheduler.failing,
            products=[
                schema.ProductStatus(
                    name=product,
                    latest_issue=latest[product].issued if product in latest else None,
                    next_issue=self._next_issue(product),
                )
                for product in federation.products
            ],
            groups=[
                schema.Group(name=name, capacity_mw=capacity, plant_count=int(count))
                for name, capacity, count in sizes
            ],
            warnings=list(dict.fromkeys(self._warnings(latest))),
        )

    def _products(self, product: Product | None) -> list[Product]:
        return [product] if product else list(self.coordinator.federation.products)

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

    def _warnings(self, latest: dict[Product, schema.Run]) -> Iterator[str]:
        federation = self.coordinator.federation
        config = self.coordinator.config
        if self.scheduler.failing:
            yield "An issue has failed and is being tried again. The log says why."
        for product, run in latest.items():
            # An issue is missing only once its whole time to run has passed.
            allowed = config.delay + config.deadline
            due = Schedule.of(federation, product).latest(int(time.time()) - allowed)
            if config.schedule and run.issued.timestamp() < due:
                yield f"The {product} issue of {iso(due)} is missing."
            if not run.converged:
                yield f"The latest {product} run stopped before it converged."
            if missing := len(run.unreconciled) + len(run.estimated):
                total = missing + run.reconciled_count
                yield f"The latest {product} run could not reconcile {missing} of {total} plants."
            yield from run.notes
        yield from kept_notes(self.coordinator.store)
        yield from self.admission.warnings()
        yield from exposure_warnings(federation)


def _describe(run: runs.Run) -> schema.Run:
    return schema.Run(
        product=run.product,
        issued=_moment(run.last),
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
