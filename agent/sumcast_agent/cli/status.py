"""`sumcast agent status`. It neither writes nor connects."""

import time
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

from sumcast.config.schedule import Schedule
from sumcast.core.errors import InputError
from sumcast.core.grid import iso
from sumcast.enrolment.credentials import SIGNED_FEDERATION, Credentials
from sumcast.enrolment.held import revocations_in_use, roster_in_use
from sumcast.enrolment.notices import protection
from sumcast.enrolment.revocations import Revocations
from sumcast.enrolment.roster import verify_roster
from sumcast.inputs.notes import kept_notes
from sumcast.monitoring import concerns
from sumcast.monitoring.concerns import Concern, Kind
from sumcast.monitoring.observed import Observed, delivery_alarms, version_line, versions
from sumcast.state import forecasts
from sumcast.state.folder import is_running, looking_at
from sumcast.system.files import read_file
from sumcast_agent.cli.concerns import (
    issue_concerns,
    own_concerns,
    policy_refusal,
    revocation_refusal,
)
from sumcast_agent.config import AgentConfig, load_config
from sumcast_agent.egress.rotation import known_to_rotate
from sumcast_agent.records import recent_weakenings, wrong_signals
from sumcast_agent.transport.link import last_link

_TIME_TO_FIT = 120
"""Seconds that an agent gets, once its patience has run out, to forecast alone."""


def read_status(folder: Path) -> dict[str, Any]:
    """The state of the agent in `folder`, as plain values. What is not there yet is None."""
    config = load_config(folder)
    running = is_running(folder)
    status: dict[str, Any] = {
        "id": config.id,
        "coordinator": config.coordinator,
        "proxy": config.proxy.address if config.proxy else None,
        "running": running,
        **versions(None),
        "connected": False,
        **dict.fromkeys(["cause", "since", "federation", "serial", "certificate_expires"]),
        **dict.fromkeys(["guarded", "protection", "federation_expires", "folder_serial"]),
        "revoked": [],
        "require_daily_keys": None,
        "daily_keys_of": [],
        "products": {},
        **Observed().ages(0),
    }
    found = [] if running else [Concern(Kind.NOT_RUNNING, "The agent is not running.")]
    if running:
        with looking_at(folder) as store:
            status |= versions(store)
    found += _look(folder, config, status)
    return status | {"alarms": concerns.alarms(found), "warnings": concerns.warnings(found)}


def describe(status: dict[str, Any]) -> str:
    """The result of `read_status` as text for a terminal."""
    lines = [f"Agent of {status['id']}: {'running' if status['running'] else 'not running'}"]
    link = f", connected since {status['since']}" if status["connected"] else ""
    link += f", not connected: {status['cause']!r}" if status["cause"] else ""
    proxy = f" through the proxy {status['proxy']}" if status["proxy"] else ""
    lines.append(f"Coordinator: {status['coordinator']}{proxy}{link}")
    lines.append(version_line(status))
    if status["serial"]:
        lines += _signed_file(status)
    if status["certificate_expires"]:
        lines.append(f"Certificate: expires {status['certificate_expires']}")
    for product, state in status["products"].items():
        line = (
            f"latest issue {state['issued']}, {state['status']}" if state["issued"] else "no issue"
        )
        line += "; overdue" * state["overdue"]
        refusal = f"; refused under {state['refusal']}" if state["refusal"] else ""
        lines.append(f"{product.capitalize()}: {line}{refusal}")
    return "\n".join([*lines, *concerns.age_lines(status), *concerns.lines(status)])


def _look(folder: Path, config: AgentConfig, status: dict[str, Any]) -> Iterator[Concern]:
    """Fill `status` in, as far as the folder allows, and give what needs attention."""
    try:
        credentials = Credentials.load(folder)
        status["certificate_expires"] = iso(int(credentials.own.not_valid_after_utc.timestamp()))
        yield from concerns.expiries(credentials.warnings())
        roster = roster_in_use(folder)
    except InputError as error:
        yield Concern(Kind.KEYS, str(error))
        return
    federation = roster.federation
    status |= {
        "federation": federation.name,
        "serial": roster.serial,
        "guarded": federation.guarded,
        "protection": protection(federation),
        "require_daily_keys": federation.require_daily_keys,
        "federation_expires": iso(int(roster.expires.timestamp())) if roster.expires else None,
    }
    revocations = Revocations()
    try:
        revocations = revocations_in_use(folder, credentials.root)
        status["folder_serial"] = _folder_serial(folder, credentials)
    except InputError as error:
        yield Concern(Kind.KEYS, str(error))
    status["revoked"] = sorted(revocations.plants(roster))
    if config.id not in federation.plant:
        yield Concern(Kind.KEYS, f"The signed federation file does not list {config.id!r}.")
        return
    yield from own_concerns(config.id, roster, revocations)
    stopped = revocation_refusal(config.id, roster, revocations)
    now = int(time.time())
    with looking_at(folder) as store:
        rotating = known_to_rotate(store) if store else set()
        status["daily_keys_of"] = sorted(p for p, key in roster.keys.items() if key in rotating)
        # What a stopped agent last saw may since have been mended.
        observed = Observed.read(store if status["running"] else None)
        status |= observed.ages(now)
        yield from observed.data_alarms(federation, config.alarms, now)
        yield from concerns.each_of(Kind.INPUT, kept_notes(store))
        yield from concerns.each_of(Kind.EXPOSURE, list(recent_weakenings(store)))
        if store and status["running"]:
            yield from delivery_alarms(store)
            status |= asdict(last_link(store))
            if not status["connected"]:
                message = f"The agent is not connected: {status['cause']!r}."
                yield Concern(Kind.NOT_CONNECTED, message)
        for product in federation.products:
            runs = forecasts.latest(store, product) if store else []
            latest = int(runs[0].issued[-1]) if runs else None
            by = now - config.patience - _TIME_TO_FIT
            due = observed.overdue(Schedule.of(federation, product), latest, by)
            wanted = product in config.policy.products
            worst = forecasts.STATUSES[runs[0].issue(latest).status.max()] if latest else None
            status["products"][product] = state = {
                "refusal": stopped or policy_refusal(config, federation, product),
                "issued": iso(latest) if latest else None,
                "status": worst,
                "overdue": wanted and due is not None,
            }
            yield from issue_concerns(product, state, due) if wanted else ()
            if store and latest and wrong_signals(store, product).overlapping(latest, latest):
                message = f"The {product} issue of {iso(latest)} did without a wrong signal."
                yield Concern(Kind.FAILED_CHECK, message, product)


def _folder_serial(folder: Path, credentials: Credentials) -> int:
    path = folder / SIGNED_FEDERATION
    signed = read_file(path, "Install the one from the authority.")
    return verify_roster(signed, credentials.root, path).serial


def _signed_file(status: dict[str, Any]) -> Iterator[str]:
    end = status["federation_expires"]
    line = f"Signed federation file: number {status['serial']} of {status['federation']}"
    yield line + (f", expires {end}" if end else ", with no end date")
    if (other := status["folder_serial"]) not in (None, status["serial"]):
        waiting = " The agent takes it up when it next connects." * (other > status["serial"])
        yield (
            f"The folder's {SIGNED_FEDERATION} is number {other}, and is not the one in force, "
            f"which `sumcast agent federation` prints.{waiting}"
        )
    yield status["protection"]
    demand = "required" if status["require_daily_keys"] else "not required"
    yield f"Daily keys: {demand} by the signed file; plants seen: {len(status['daily_keys_of'])}"
    if status["revoked"]:
        yield f"Revoked plants: {', '.join(status['revoked'])}"
