"""`sumcast init`: ready folders for a pilot, in which one person holds every key."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from sumcast.core.errors import InputError

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)

_NODE_FILES = ("ca.key", "tls.key", "seal.key", "agent.toml", "coordinator.toml", "state.db")


@app.command()
def init(
    file: Annotated[Path, typer.Argument(metavar="FEDERATION.toml")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write.")],
    address: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Where agents find the coordinator.")
    ] = "127.0.0.1:7450",
    http: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Where the API and status page listen.")
    ] = "127.0.0.1:7451",
) -> None:
    """Write DIR/ca, DIR/coordinator and a folder for each plant, ready to run."""
    from sumcast.config.exposure import exposure_warnings
    from sumcast.config.federation import load_federation
    from sumcast.enrolment import addresses, notices
    from sumcast_coordinator.config import provide_token
    from sumcast_harness.nodes import Nodes, check_runnable

    addresses.check("--address", address)
    addresses.check("--http", http, any_port=True)
    addresses.check_apart(address, http)
    federation = load_federation(file)
    check_runnable(federation, file)
    nodes = Nodes(federation, out)
    for folder in (nodes.authority, nodes.coordinator, *nodes.plants.values()):
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder}: is a file, where a node's folder goes. Change --out.")
        for name in _NODE_FILES:
            if (folder / name).exists():
                raise InputError(
                    f"{folder / name}: exists, and a node is never overwritten. "
                    "Choose another --out."
                )

    roster = nodes.enrol().last_signed()
    nodes.configure_coordinator(listen=addresses.to_listen(address), http=http)
    nodes.configure_agents(addresses.to_dial(address), guarded=federation.guarded)
    for warning in exposure_warnings(federation) + notices.committee_warnings(federation):
        print(f"warning: {warning}", file=sys.stderr)
    print(
        f"Wrote the folders of the coordinator and {len(nodes.plants)} plants. Start them with\n"
        f"  sumcast coordinator run {nodes.coordinator}\n"
        f"  sumcast agent run {next(iter(nodes.plants.values()))}    (and so on)\n"
        f"Every key was made on this machine. Keep {nodes.authority} away from the coordinator."
    )
    print(notices.protection(federation))
    if roster and roster.expires:
        print(notices.end_date(roster))
    if token := provide_token(nodes.coordinator, http):
        print(f"The API at {http} demands the bearer token in {token}.")
