"""`sumcast agent status`. It neither writes nor connects."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from sumcast.config.federation import Federation
from sumcast.enrolment.credentials import Credentials
from sumcast.enrolment.held import roster_in_use
from sumcast.errors import InputError
from sumcast.grid import iso
from sumcast.state import forecasts
from sumcast.state.read_only import is_running, looking_at
from sumcast.wire.errors import RefusedError
from sumcast_agent.config import AgentConfig, load_config
from sumcast_agent.egress.policy import check_product
from sumcast_agent.transport.link import last_link


def read_status(folder: Path) -> dict[str, Any]:
    """The state of the agent in `folder`, as plain values. What is not there yet is None."""
    config = load_config(folder)
    running = is_running(folder)
    status: dict[str, Any] = {
        "id": config.id,
        "coordinator": config.coordinator,
        "running": running,
        "connected": False,
        **dict.fromkeys(["cause", "since", "federation", "serial", "certificate_expires"]),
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
    status |= {"federation": federation.name, "serial": roster.serial}
    if config.id not in federation.plant:
        status["warnings"].append(f"The signed federation file does not list {config.id!r}.")
        return status
    with looking_at(folder) as store:
        status |= asdict(last_link(store)) if store and running else {}
        for product in federation.products:
            runs = forecasts.latest(store, product) if store else []
            newest = runs[0].issue(int(runs[0].issued[-1])) if runs else None
            status["products"][product] = {
                "refusal": _refusal(config, federation, product),
                "issued": iso(newest.issued[0]) if newest else None,
                "status": forecasts.STATUSES[newest.status.max()] if newest else None,
            }
    return status


def describe(status: dict[str, Any]) -> str:
    """The same for a terminal."""
    lines = [f"Agent of {status['id']}: {'running' if status['running'] else 'not running'}"]
    link = f", connected since {status['since']}" if status["connected"] else ""
    link += f", not connected: {status['cause']!r}" if status["cause"] else ""
    lines.append(f"Coordinator: {status['coordinator']}{link}")
    if status["serial"]:
        lines.append(f"Signed federation file: number {status['serial']} of {status['federation']}")
    if status["certificate_expires"]:
        lines.append(f"Certificate: expires {status['certificate_expires']}")
    for product, state in status["products"].items():
        line = (
            f"latest issue {state['issued']}, {state['status']}" if state["issued"] else "no issue"
        )
        refusal = f"; refused under {state['refusal']}" if state["refusal"] else ""
        lines.append(f"{product.capitalize()}: {line}{refusal}")
    return "\n".join(lines + [f"warning: {warning}" for warning in status["warnings"]])


def _refusal(config: AgentConfig, federation: Federation, product: str) -> str | None:
    try:
        check_product(config.policy, federation, config.id, product)
    except RefusedError as refusal:
        return f"{refusal.rule}: {refusal}"
    return None
