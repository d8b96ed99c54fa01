"""Prometheus metrics. No label holds a user's name, so series do not grow with the federation."""

from collections.abc import Callable, Iterator, Mapping
from typing import TypeVar, get_args

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from sumcast.state.forecasts import FEDERATED_STATUSES
from sumcast_coordinator.health import ALARMS
from sumcast_coordinator.web.schema import PlantState, Run
from sumcast_coordinator.web.selection import stored_issue
from sumcast_coordinator.web.view import View

_OF_A_RUN: dict[str, tuple[str, Callable[[Run], float]]] = {
    "timestamp_seconds": ("The latest issue time.", lambda run: run.issued.timestamp()),
    "duration_seconds": ("How long the latest issue took.", lambda run: run.seconds),
    "rounds": ("The latest issue's rounds of reconciliation.", lambda run: run.rounds),
    "converged": ("1 if the latest issue converged.", lambda run: run.converged),
}
Labels = TypeVar("Labels", bound=tuple[str, ...])


class Metrics(Collector):
    """Read at each scrape, so those about issues survive a restart."""

    def __init__(self, view: View):
        self._view = view

    def collect(self) -> Iterator[Metric]:
        """Every metric as it is now."""
        yield from self._service()
        yield from self._alarms()
        yield from self._latest_issues()

    def _alarms(self) -> Iterator[Metric]:
        verdict = self._view.verdict()
        raised = {concern.kind for concern in verdict.concerns()}
        states = {(kind.name.lower(),): kind in raised for kind in ALARMS}
        yield _gauge("alarm", "1 while an alarm is raised.", ["name"], states)
        products = verdict.roster.federation.products
        overdue = {(product,): product in verdict.overdue for product in products}
        yield _gauge("issue_overdue", "1 while an issue is missing.", ["product"], overdue)
        estimated = {(p,): verdict.capacity(run.estimated) for p, run in verdict.latest.items()}
        text = "The capacity that the latest issue estimates."
        yield _gauge("last_issue_estimated_mw", text, ["product"], estimated)
        for name, age in verdict.observed.ages(verdict.now).items():
            if age is not None:
                yield GaugeMetricFamily(f"sumcast_{name}", "Of the groups' oldest data.", age)

    def _service(self) -> Iterator[Metric]:
        scheduler = self._view.scheduler
        plants = self._view.plants()
        yield GaugeMetricFamily(
            "sumcast_healthy", "0 while a failed issue is not made good.", not scheduler.failing
        )
        yield CounterMetricFamily(
            "sumcast_issue_failures", "Attempts at an issue that failed.", scheduler.failures
        )
        yield CounterMetricFamily(
            "sumcast_plant_disconnects",
            "Plants' streams that ended.",
            sum(seen.drops for seen in self._view.coordinator.board.plants.values()),
        )
        states = [plant.state for plant in plants]
        counts = {(state,): states.count(state) for state in get_args(PlantState)}
        yield _gauge("plants", "Plants by the state of their connection.", ["state"], counts)

        credentials = self._view.coordinator.credentials
        expiry = {
            "authority": credentials.root.not_valid_after_utc,
            "coordinator": credentials.own.not_valid_after_utc,
        }
        if seen := [plant.certificate_expires for plant in plants if plant.certificate_expires]:
            expiry["plant"] = min(seen)
        yield _gauge(
            "certificate_expiry_timestamp_seconds",
            "When a certificate expires. For plants, the earliest of those seen.",
            ["holder"],
            {(whose,): moment.timestamp() for whose, moment in expiry.items()},
        )
        if end := self._view.coordinator.roster.expires:
            yield GaugeMetricFamily(
                "sumcast_federation_expiry_timestamp_seconds",
                "When the signed federation file expires.",
                end.timestamp(),
            )

    def _latest_issues(self) -> Iterator[Metric]:
        latest = self._view.latest_runs()
        for name, (text, read) in _OF_A_RUN.items():
            values = {(product,): read(run) for product, run in latest.items()}
            yield _gauge(f"last_issue_{name}", text, ["product"], values)

        plants: dict[tuple[str, ...], float] = {}
        rows: dict[tuple[str, ...], float] = {}
        for product, run in latest.items():
            plants[product, "reconciled"] = run.reconciled_count
            plants[product, "unreconciled"] = len(run.unreconciled)
            plants[product, "estimated"] = len(run.estimated)
            if issue := stored_issue(self._view.coordinator.store, product):
                for code, status in enumerate(FEDERATED_STATUSES):
                    rows[product, status] = int((issue.status == code).sum())
        labels = ["product", "status"]
        yield _gauge("last_issue_plants", "The latest issue's plants by outcome.", labels, plants)
        yield _gauge("last_issue_rows", "The latest issue's group rows by status.", labels, rows)


def _gauge(name: str, text: str, labels: list[str], values: Mapping[Labels, float]) -> Metric:
    gauge = GaugeMetricFamily(f"sumcast_{name}", text, labels=labels)
    for key, value in values.items():
        gauge.add_metric(key, value)
    return gauge
