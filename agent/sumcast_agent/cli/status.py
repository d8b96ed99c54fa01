"""`sumcast agent status`. It neither writes nor connects."""

from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

from sumcast.enrolment.credentials import SIGNED_FEDERATION, Credentials
from sumcast.enrolment.held import revocations_in_use, roster_in_use
from sumcast.enrolment.notices import protection
from sumcast.enrolment.revocations import Revocations
from sumcast.enrolment.roster import verify_roster
from sumcast.errors import InputError
from sumcast.files import read_file
from sumcast.grid import iso
from sumcast.node.notes import kept_notes
from sumcast.state import forecasts
from sumcast.state.read_only import is_running, looking_at
from sumcast_agent.cli.concerns import own_warnings, policy_refusal, standing_refusal
from sumcast_agent.config import load_config
from sumcast_agent.transport.link import last_link


def read_status(folder: Path) -> dict[str, Any]:
    """The state of the agent in `folder`, as plain values. What is not there yet is None."""
    config = load_config(folder)
    running = is_running(folder)
    status: dict[str, Any] = {
        "id": config.id,
        "coordinator": config.coordinator,
        "proxy": config.proxy.address if config.proxy else None,
        "running": running,
        "connected": False,
        **dict.fromkeys(["cause", "since", "federation", "serial", "certificate_expires"]),
        **dict.fromkeys(["guarded", "protection", "federation_expires", "folder_serial"]),
        "revoked": [],
        "products": {},
        "warnings": [],
    }
    try:
        credentials = Credentials.load(folder)
        status["certificate_expires"] = iso(int(credentials.own.not_valid_after_utc.timestamp()))
        status["warnings"] += credentials.warnings()
        roster = roster_in_use(folder)
    except InputError as error:
        status["warnings"].append(str(error))
        return status
    federation = roster.federation
    status |= {
        "federation": federation.name,
        "serial": roster.serial,
        "guarded": federation.guarded,
        "protection": protection(federation),
        "federation_expires": iso(int(roster.expires.timestamp())) if roster.expires else None,
    }
    revocations = Revocations()
    try:
        revocations = revocations_in_use(folder, credentials.root)
        status["folder_serial"] = _folder_serial(folder, credentials)
    except InputError as error:
        status["warnings"].append(str(error))
    status["revoked"] = sorted(revocations.plants(roster))
    if config.id not in federation.plant:
        status["warnings"].append(f"The signed federation file does not list {config.id!r}.")
        return status
    status["warnings"] += own_warnings(config.id, roster, revocations)
    stopped = standing_refusal(config.id, roster, revocations)
    with looking_at(folder) as store:
        status |= asdict(last_link(store)) if store and running else {}
        status["warnings"] += kept_notes(store)
        for product in federation.products:
            runs = forecasts.latest(store, product) if store else []
            newest = runs[0].issue(int(runs[0].issued[-1])) if runs else None
            status["products"][product] = {
                "refusal": stopped or policy_refusal(config, federation, product),
                "issued": iso(newest.issued[0]) if newest else None,
                "status": forecasts.STATUSES[newest.status.max()] if newest else None,
            }
    return status


def describe(status: dict[str, Any]) -> str:
    """The same for a terminal."""
    lines = [f"Agent of {status['id']}: {'running' if status['running'] else 'not running'}"]
    link = f", connected since {status['since']}" if status["connected"] else ""
    link += f", not connected: {status['cause']!r}" if status["cause"] else ""
    proxy = f" through the proxy {status['proxy']}" if status["proxy"] else ""
    lines.append(f"Coordinator: {status['coordinator']}{proxy}{link}")
    if status["serial"]:
        lines += _signed_file(status)
    if status["certificate_expires"]:
        lines.append(f"Certificate: expires {status['certificate_expires']}")
    for product, state in status["products"].items():
        line = (
            f"latest issue {state['issued']}, {state['status']}" if state["issued"] else "no issue"
        )
        refusal = f"; refused under {state['refusal']}" if state["refusal"] else ""
        lines.append(f"{product.capitalize()}: {line}{refusal}")
    return "\n".join(lines + [f"warning: {warning}" for warning in status["warnings"]])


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
    if status["revoked"]:
        yield f"Revoked plants: {', '.join(status['revoked'])}"
