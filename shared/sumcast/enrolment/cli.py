"""`sumcast ca`."""

import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sumcast.core.errors import InputError

if TYPE_CHECKING:
    from sumcast.enrolment.authority import Authority

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, no_args_is_help=True)
Folder = Annotated[Path, typer.Argument(metavar="DIR")]


@app.callback()
def ca() -> None:
    """Run the consortium's certificate authority. Keep its folder off the coordinator."""


@app.command()
def init(
    folder: Folder,
    name: Annotated[str, typer.Option(help="The name on its certificate.")] = "sumcast",
) -> None:
    """Start an authority in DIR, and print the fingerprint that every node checks."""
    from sumcast.config.fields import check_name
    from sumcast.enrolment.authority import Authority

    try:
        check_name(name)
    except ValueError as error:
        raise InputError(f"--name: {error}.") from None
    print(f"Authority's fingerprint: {Authority.create(folder, name).fingerprint}")
    print(f"Give it to every node by another way than their files. Back up {folder}.")


@app.command()
def approve(
    folder: Folder,
    file: Annotated[Path, typer.Argument(metavar="REQUEST.csr")],
    expected: Annotated[
        str | None,
        typer.Option("--fingerprint", metavar="HEX", help="Refuse a request with any other."),
    ] = None,
    days: Annotated[int, typer.Option(min=1, max=3650, help="How long it is valid.")] = 365,
    replace: Annotated[
        bool, typer.Option("--replace", help="Allow new keys for a node, and revoke its old ones.")
    ] = False,
    reinstate: Annotated[
        bool, typer.Option("--reinstate", help="Allow keys that were revoked.")
    ] = False,
) -> None:
    """Certify a node's request. Approving the same request again renews its certificate."""
    from sumcast.enrolment.certificates import fingerprint, has_fingerprint
    from sumcast.enrolment.credentials import REVOCATIONS
    from sumcast.enrolment.request import read_request

    request = read_request(file)
    name = request.identity.name
    found = fingerprint(request.key)
    if expected is not None and not has_fingerprint(request.key, expected):
        raise InputError(
            f"{file}: its fingerprint begins {found[:8]} and is not the one in --fingerprint. "
            f"Check all 64 digits; if they are right, {name!r} did not make this request."
        )
    with _opened(folder) as authority:
        done = authority.admit(request, days, replace=replace, reinstate=reinstate)
    print(f"{'Renewed' if done.renewed else 'Approved'} {name!r} until {done.expires:%Y-%m-%d}.")
    print(f"Request's fingerprint: {found}")
    print(f"Authority's fingerprint: {authority.fingerprint}")
    print(f"Send the node {done.path}")
    if done.replaced:
        print(f"Its old keys are revoked. Send the coordinator {folder / REVOCATIONS}")
    elif done.reinstated:
        print(f"Its keys are no longer revoked. Send the coordinator {folder / REVOCATIONS}")
    if not done.renewed:
        if expected is None:
            print("Confirm the request's fingerprint with the node's owner first.")
        print("The node takes part once `sumcast ca sign` has listed these keys.")


@app.command()
def revoke(
    folder: Folder, name: Annotated[str, typer.Argument(help="A plant's id, or coordinator.")]
) -> None:
    """Revoke every certificate of a node, and write the list that nodes install."""
    with _opened(folder) as authority:
        print(f"Revoked {name!r}. Send the coordinator {authority.revoke(name)}")
    if name == "coordinator":
        print("Send it to every plant too: each trusts the key until it installs the list.")
    else:
        print("The coordinator passes it on. Send it to the plants too, in case it does not.")
        print("Then sign a federation file without the plant, or with its new keys.")


@app.command()
def sign(
    folder: Folder,
    file: Annotated[Path, typer.Argument(metavar="FEDERATION.toml")],
    days: Annotated[
        int | None,
        typer.Option(
            min=1, max=3650, help="How long it is valid. By default 365 if guarded, else for good."
        ),
    ] = None,
) -> None:
    """Sign the public part of a federation file, with the keys of the approved nodes."""
    from sumcast.config.exposure import exposure_warnings, weakenings
    from sumcast.config.federation import load_federation
    from sumcast.enrolment import notices
    from sumcast.enrolment.credentials import SIGNED_FEDERATION
    from sumcast.enrolment.roster import verify_roster

    federation = load_federation(file).public()
    federation.check_can_federate(file)
    with _opened(folder) as authority:
        before = authority.last_signed()
        if before:
            old = before.federation
            if (old.name, old.grid) != (federation.name, federation.grid):
                raise InputError(
                    f"{file}: the name, resolution or time zone differs from "
                    f"{folder / SIGNED_FEDERATION}, and nodes that hold that file would refuse "
                    "this one. Restore them, or delete that file if no node has installed it."
                )
        roster = verify_roster(authority.sign(federation, days), authority.certificate, file)
    weaker = [text for _, text in weakenings(before.federation, federation)] if before else []
    for warning in weaker + exposure_warnings(federation) + notices.committee_warnings(federation):
        print(f"warning: {warning}", file=sys.stderr)
    print(f"Signed number {roster.serial} of {federation.name!r}, with {len(roster.keys)} plants.")
    print(notices.protection(federation))
    print(notices.end_date(roster))
    if before:
        changes = notices.changes(before, roster)
        heading = f"Since number {before.serial}" + (":" if changes else ", nothing has changed.")
        print(heading, *changes, sep="\n")
    if before and roster.format > before.format:
        print(
            f"This file has format {roster.format}, which older nodes refuse. Upgrade them first."
        )
    print(f"Send the coordinator and each new plant {folder / SIGNED_FEDERATION}")


@contextmanager
def _opened(folder: Path) -> Iterator["Authority"]:
    """Two commands at once would each write the register without the other's entries."""
    from sumcast.enrolment.authority import Authority
    from sumcast.state.folder import is_running, lock_folder

    Authority(folder)  # Leave no lock file in a folder that is not an authority's.
    try:
        lock = lock_folder(folder)
    except InputError:
        if not is_running(folder):
            raise
        raise InputError(f"{folder}: another `sumcast ca` is at work. Try again.") from None
    with closing(lock):
        yield Authority(folder)
