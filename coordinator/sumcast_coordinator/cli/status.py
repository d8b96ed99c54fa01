"""`sumcast coordinator status`."""

import time
from pathlib import Path
from typing import Any

from sumcast.core.errors import InputError
from sumcast.core.grid import iso
from sumcast.enrolment.credentials import Credentials
from sumcast.enrolment.held import roster_in_use
from sumcast.enrolment.notices import protection
from sumcast.monitoring import concerns
from sumcast.monitoring.concerns import Concern, Kind
from sumcast.monitoring.observed import Observed, version_line, versions
from sumcast.state.folder import is_running, looking_at
from sumcast.state.forecasts import PRODUCTS
from sumcast_coordinator.cli import client
from sumcast_coordinator.config import load_config
from sumcast_coordinator.health import Verdict
from sumcast_coordinator.history import runs
from sumcast_coordinator.transport.admission import Callers

_RUNS = 3
"""How many of each product's latest runs are shown. The API has the rest."""


def read_status(folder: Path) -> dict[str, Any]:
    """The state of the coordinator in `folder`, as plain values."""
    config = load_config(folder)
    credentials = Credentials.load(folder)
    roster = roster_in_use(folder)
    running = is_running(folder)
    found = concerns.expiries(credentials.warnings() + roster.warnings())
    if not running:
        found.append(Concern(Kind.NOT_RUNNING, "The coordinator is not running."))
    online = None
    plants: dict[str, dict[str, Any]] = {
        plant: {"id": plant, "online": False, "since": None, "refusal": None}
        for plant in roster.federation.plant
    }
    try:
        for state in client.list_plants(folder).plants if running else ():
            plants[state.plant] = {
                "id": state.plant,
                "online": state.online,
                "since": iso(state.since) if state.since else None,
                "refusal": state.refusal or None,
            }
        online = {plant for plant in plants if plants[plant]["online"]} if running else None
    except (client.NoAnswerError, InputError) as error:
        found.append(Concern(Kind.NOT_RUNNING, f"{error} Who is online is unknown."))
    with looking_at(folder) as store:
        latest = (
            [run for p in PRODUCTS for run in runs.latest_runs(store, p, _RUNS)] if store else []
        )
        # What a stopped coordinator last saw may since have been mended.
        observed = Observed.read(store if running else None)
        verdict = Verdict(store, roster, config, observed, online, int(time.time()))
        found += verdict.concerns()
        callers = Callers.read(store) if store else Callers({}, {})
        version_fields = versions(store if running else None)
    found += concerns.expiries(callers.warnings(plants))
    newer = {
        plant: f"its signed federation file, number {serial}, is newer than the coordinator's"
        for plant, serial in observed.newer_files.items()
    }
    return {
        "federation": roster.federation.name,
        "serial": roster.serial,
        "guarded": roster.federation.guarded,
        "protection": protection(roster.federation),
        "federation_expires": iso(int(roster.expires.timestamp())) if roster.expires else None,
        "running": running,
        **version_fields,
        "address": client.address_of(folder) if running else None,
        "certificate_expires": iso(int(credentials.own.not_valid_after_utc.timestamp())),
        "plants": list(plants.values()),
        "turned_away": newer | callers.turned_away if running else {},
        "runs": [_summary(run) for run in latest],
        "overdue": list(verdict.overdue),
        "estimated_mw": {p: verdict.capacity(run.estimated) for p, run in verdict.latest.items()},
        **observed.ages(verdict.now),
        "alarms": concerns.alarms(found),
        "warnings": concerns.warnings(found),
    }


def describe(status: dict[str, Any]) -> str:
    """The result of `read_status` as text for a terminal."""
    plants = status["plants"]
    width = max(len(plant["id"]) for plant in plants)
    end = status["federation_expires"]
    lines = [
        f"Coordinator of {status['federation']}: "
        + (f"running at {status['address']}" if status["running"] else "not running"),
        version_line(status),
        f"Signed federation file: number {status['serial']}"
        + (f", expires {end}" if end else ", with no end date"),
        status["protection"],
        f"Certificate: expires {status['certificate_expires']}",
        f"Plants: {sum(plant['online'] for plant in plants)} of {len(plants)} online",
    ]
    for plant in plants:
        line = f"  {plant['id']:<{width}}  {'online' if plant['online'] else 'offline'}"
        line += f" since {plant['since']}" if plant["since"] else ""
        lines.append(line + (f", refused under {plant['refusal']}" if plant["refusal"] else ""))
    lines += [f"Turned away: {plant}, as {why}" for plant, why in status["turned_away"].items()]
    lines += concerns.age_lines(status)
    lines.append("Latest runs:" if status["runs"] else "Latest runs: none")
    for run in status["runs"]:
        work = f"{run['seconds']:.1f} s, rounds: {run['rounds']}"
        lines.append(f"  {run['product']:<9}  {run['issued']}  {work}")
        lines += [f"    {note}" for note in run["notes"]]
    return "\n".join(lines + concerns.lines(status))


def _summary(run: runs.PublishedRun) -> dict[str, Any]:
    return {
        "product": run.product,
        "issued": iso(run.last),
        "published": iso(int(run.published)),
        "seconds": run.seconds,
        "rounds": len(run.residuals),
        "converged": run.converged,
        "unreconciled": run.unreconciled,
        "estimated": run.estimated,
        "notes": client.notes_on(run),
    }
