"""`sumcast agent status --metrics`. An agent opens no port, so a collector reads this instead."""

from datetime import datetime
from typing import Any

from prometheus_client import CollectorRegistry, Gauge, generate_latest

from sumcast.monitoring.concerns import Kind

_ALARMS = (
    Kind.NOT_RUNNING,
    Kind.MISSING_ISSUE,
    Kind.FAILED_DELIVERY,
    Kind.FAILED_CHECK,
    Kind.NOT_CONNECTED,
    Kind.LEFT_OUT,
    Kind.OLD_MEASUREMENTS,
    Kind.OLD_WEATHER,
)


def as_metrics(status: dict[str, Any]) -> str:
    """A status in Prometheus's text format. The label `plant` keeps an owner's agents apart."""
    registry = CollectorRegistry()
    gauges: dict[str, Gauge] = {}

    def add(name: str, text: str, value: float, /, **labels: str) -> None:
        if name not in gauges:
            gauges[name] = Gauge(
                f"sumcast_agent_{name}", text, ["plant", *labels], registry=registry
            )
        gauges[name].labels(plant=status["id"], **labels).set(value)

    raised = {alarm["name"] for alarm in status["alarms"]}
    for alarm in (kind.name.lower() for kind in _ALARMS):
        add("alarm", "1 while an alarm is raised.", alarm in raised, name=alarm)
    for key in ("measurement_age_seconds", "weather_age_seconds"):
        if status[key] is not None:
            add(key, "Of the plant's newest data.", status[key])
    for product, state in status["products"].items():
        if state["issued"]:
            issued = datetime.fromisoformat(state["issued"]).timestamp()
            add("last_issue_timestamp_seconds", "The latest issue time.", issued, product=product)
    return generate_latest(registry).decode()
