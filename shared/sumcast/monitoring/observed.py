"""What a running node records about itself in its store, and the alarms that follow from that.

`status` runs in a process of its own, so the store is all that it can see. The node records times
and not verdicts, so that the data of a frozen node still grows old. It also records its version,
which differs from the installed one between an upgrade and the restart. It never sends that version
to another node.
"""

import json
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from typing import Any

from sumcast import __version__
from sumcast.config.federation import Federation
from sumcast.config.node import Alarms
from sumcast.config.schedule import Schedule
from sumcast.core.grid import iso
from sumcast.monitoring.concerns import Concern, Kind, length, some
from sumcast.state import outbox
from sumcast.state.store import Store

_SETTING = "observed"
NEVER = 0
"""The time of data that a node should have and has none of. Its age is then over 50 years."""

_VERSION = "version"


@dataclass(frozen=True)
class Freshness:
    """How far the data of one plant or group reaches. None is for data that it does without."""

    measured_until: int | None = None
    """The end of the usable measurements."""
    summed_at: int | None = None
    """For sums of measurements: the latest issue time, as they grow only with issues."""
    weather_issued: int | None = None
    """The newest run of weather or of a bought forecast, in the source that is furthest behind."""
    weather_until: int | None = None
    """The end of the last interval that any of them covers."""


@dataclass(frozen=True)
class Observed:
    """A node's record of its own state. Only a coordinator sets `failing` and `newer_files`."""

    started: int | None = None
    nodes: Mapping[str, Freshness] = field(default_factory=dict)
    failing: bool = False
    """Whether an issue has failed and not yet been made good."""
    newer_files: Mapping[str, int] = field(default_factory=dict)
    """The number of the signed file that a plant holds, if that is above the coordinator's."""

    @classmethod
    def read(cls, store: Store | None) -> "Observed":
        """What was last kept."""
        stored = json.loads((store and store.setting(_SETTING)) or "{}")
        nodes = {name: Freshness(**each) for name, each in stored.pop("nodes", {}).items()}
        return cls(nodes=nodes, **stored)

    def keep(self, store: Store) -> None:
        """Store it, if it has changed."""
        content = json.dumps(asdict(self)).encode()
        with suppress(sqlite3.Error):  # A full disk is reported where it matters.
            if content != store.setting(_SETTING):
                store.set(_SETTING, content)

    def ages(self, now: int) -> dict[str, int | None]:
        """The age of the oldest data of each kind, by its name in `status`, the API and metrics."""
        return {
            "measurement_age_seconds": max(self._measurement_ages(now).values(), default=None),
            "weather_age_seconds": max(self._weather_ages(now).values(), default=None),
        }

    def _measurement_ages(self, now: int) -> dict[str, int]:
        """Seconds for each node that has measurements."""
        return {
            name: max((each.summed_at or now) - each.measured_until, 0)
            for name, each in self.nodes.items()
            if each.measured_until is not None
        }

    def _weather_ages(self, now: int) -> dict[str, int]:
        """The same for weather and bought forecasts."""
        return {
            name: max(now - each.weather_issued, 0)
            for name, each in self.nodes.items()
            if each.weather_issued is not None
        }

    def overdue(self, schedule: Schedule, latest: int | None, by: int) -> int | None:
        """The last issue time up to `by`, if the `latest` issue is older and the node owes it."""
        due = schedule.latest(by)
        # A new node owes no issue from before its start.
        after = self.started if latest is None else latest
        return due if after is not None and after < due else None

    def data_alarms(
        self, federation: Federation, limits: Alarms, now: int, settle: int = 0
    ) -> Iterator[Concern]:
        """At most one alarm for measurements and one for weather. Sums may lag by `settle` too."""
        ages = self._measurement_ages(now)
        limit = limits.oldest_measurement(federation)
        if late := [n for n in ages if ages[n] > limit + settle * bool(self.nodes[n].summed_at)]:
            worst = self.nodes[max(late, key=ages.__getitem__)]
            yield Concern(Kind.OLD_MEASUREMENTS, _late_measurements(some(late), worst, now))
        if message := self._poor_weather(federation, limits.weather_age, now):
            yield Concern(Kind.OLD_WEATHER, message)

    def _poor_weather(self, federation: Federation, limit: int, now: int) -> str | None:
        ages = self._weather_ages(now)
        if lacking := [name for name in ages if self.nodes[name].weather_issued == NEVER]:
            return f"A source of weather or bought forecasts for {some(lacking)} has no run yet."
        if old := [name for name, age in ages.items() if age > limit]:
            age = max(ages.values())
            return (
                f"The weather or bought forecast for {some(old)} is {length(age)} old, "
                f"from {iso(now - age)}. Check what fetches it."
            )
        needed = _end_of_latest_issues(federation, now) if ages else now
        ends = {name: self.nodes[name].weather_until or NEVER for name in ages}
        if short := [name for name, end in ends.items() if end < needed]:
            return (
                f"The weather or bought forecast for {some(short)} ends at "
                f"{iso(min(ends.values()))}, and issues reach {iso(needed)}."
            )
        return None


def delivery_alarms(store: Store | None) -> Iterator[Concern]:
    """An alarm for each destination whose latest attempt failed."""
    if store is None:
        return
    for key, route in outbox.routes(store).items():
        if route.failure and route.since:
            owed = sum(len(outbox.waiting(store, key, p).overlapping()) for p in route.products)
            yield Concern(
                Kind.FAILED_DELIVERY,
                f"Deliveries to {route.label} have failed since {iso(route.since)}: "
                f"{route.failure} {owed} {'waits' if owed == 1 else 'wait'} to be sent.",
            )


def record_version(store: Store) -> None:
    """Note that this version is starting to run the node."""
    store.set(_VERSION, __version__.encode())


def versions(running: Store | None) -> dict[str, str | None]:
    """The fields of `status`, given the node's store if the node is running.

    `running_version` is None for a stopped node, and for releases before 0.3.0, which record none.
    """
    recorded = running.setting(_VERSION) if running else None
    return {"version": __version__, "running_version": recorded.decode() if recorded else None}


def version_line(status: Mapping[str, Any]) -> str:
    """The fields of `versions` as a line for a terminal."""
    line = f"Version: {status['version']}"
    if status["running"] and status["running_version"] != status["version"]:
        other = status["running_version"] or "an earlier one"
        line += f" is installed, but the node runs {other}. Restart it."
    return line


def _late_measurements(names: str, worst: Freshness, now: int) -> str:
    cure = "Check the file or the meter."
    if worst.summed_at:
        cure = "Too few of their plants have measured: each sees why in `sumcast agent status`."
    if not worst.measured_until:
        return f"There is no recent measurement of {names}. {cure}"
    age = length(now - worst.measured_until)
    return f"Usable measurements of {names} end {age} ago, at {iso(worst.measured_until)}. {cure}"


def _end_of_latest_issues(federation: Federation, now: int) -> int:
    ends = []
    for product in federation.products:
        schedule = Schedule.of(federation, product)
        at = schedule.latest(now)
        ends.append(federation.grid.time(int(schedule.batch(at, at).slots.max()) + 1))
    return max(ends)
