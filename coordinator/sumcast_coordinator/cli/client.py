"""Calls from the command line to the running coordinator, and `sumcast coordinator issue`.

A call is authenticated with the coordinator's own key, so only someone who can read its folder can
make one. An issue's rows are always read from the store. The call only has it made.
"""

import asyncio
import time
from pathlib import Path
from typing import NamedTuple

import grpc

from sumcast.commands.terminal import parse_time
from sumcast.core.errors import InputError
from sumcast.core.grid import iso
from sumcast.core.text import csv_table
from sumcast.enrolment.addresses import to_dial
from sumcast.enrolment.certificates import coordinator_name
from sumcast.enrolment.credentials import Credentials
from sumcast.enrolment.held import roster_in_use
from sumcast.protocol.transport import LIST_PLANTS, MAKE_ISSUE, dial
from sumcast.state import forecasts
from sumcast.state.folder import is_running, looking_at
from sumcast.v1 import sumcast_pb2 as pb
from sumcast_coordinator.config import ADDRESS_SETTING, load_config
from sumcast_coordinator.history import runs
from sumcast_coordinator.history.runs import check_issue_time, schedule_for

_NO_ANSWER = (
    grpc.StatusCode.UNAVAILABLE,
    grpc.StatusCode.CANCELLED,
    grpc.StatusCode.DEADLINE_EXCEEDED,
)
_LAUNCH_SECONDS = 30
"""How long a process may take to load its libraries and lock its folder, on a busy machine."""
_OPENING_SECONDS = 60
"""How long it may then take to read its data and listen."""
_LIST_SECONDS = 10
"""How long `status` waits for the list of plants. It must end even if the coordinator is frozen."""
_POLL_SECONDS = 0.2
"""Between looks at a coordinator that is starting. It is short, as a user is waiting."""


class NoAnswerError(Exception):
    """The coordinator is starting, stopping or frozen."""


def address_of(folder: Path) -> str:
    """Where the coordinator last listened, or else where it will."""
    with looking_at(folder) as store:
        stored = store.setting(ADDRESS_SETTING) if store else None
    return stored.decode() if stored else load_config(folder).listen


def make_issue(folder: Path, product: str, at: int) -> None:
    """Have the coordinator make the issue of the time `at`, and wait until it is stored."""
    order = pb.IssueOrder(product=product, at=at)
    asyncio.run(_call(folder, MAKE_ISSUE, order.SerializeToString(), None))


def list_plants(folder: Path) -> pb.PlantStates:
    """Who is connected."""
    return pb.PlantStates.FromString(asyncio.run(_call(folder, LIST_PLANTS, b"", _LIST_SECONDS)))


async def _call(folder: Path, method: str, message: bytes, timeout: float | None) -> bytes:
    credentials = Credentials.load(folder)
    address = to_dial(address_of(folder))
    name = coordinator_name(credentials.own.public_key())
    try:
        async with dial(address, credentials, name) as line:
            call: grpc.aio.UnaryUnaryMultiCallable[bytes, bytes] = line.unary_unary(method)
            return await call(message, timeout=timeout)
    except grpc.aio.AioRpcError as error:
        if error.code() in _NO_ANSWER:
            causes = [f"The coordinator does not answer at {address}.", *credentials.warnings()]
            raise NoAnswerError(" ".join(causes)) from None
        if error.code() == grpc.StatusCode.FAILED_PRECONDITION:
            raise InputError(str(error.details())) from None
        raise InputError(
            f"{folder}: the coordinator failed or refused ({error.details()}). See its log."
        ) from None


class PrintedIssue(NamedTuple):
    """The groups' rows, and what a reader should know of them."""

    csv: str
    notes: list[str]


def get_issue(folder: Path, product: str, when: str | None) -> PrintedIssue:
    """The issue at the ISO 8601 time `when`, or the latest that is due."""
    load_config(folder)
    federation = roster_in_use(folder).federation
    at = None if when is None else parse_time("--at", when, federation.timezone)
    # What is stored is shown even if the federation's schedule has since changed.
    if at is not None and (issue := _stored(folder, product, at)):
        return issue
    schedule = schedule_for(federation, product)
    if at is None:
        at = schedule.latest(int(time.time()))
    check_issue_time(federation, schedule, at)
    return _once_made(folder, product, at)


def _once_made(folder: Path, product: str, at: int) -> PrintedIssue:
    """Ask until the issue is stored. Asking again is harmless, so this survives a restart."""
    since = time.monotonic()
    was_running = False
    while not (issue := _stored(folder, product, at)):
        running = is_running(folder)
        if running != was_running:
            since = time.monotonic()
            was_running = running
        waited = time.monotonic() - since
        if running:
            try:
                make_issue(folder, product, at)
                if issue := _stored(folder, product, at):
                    break
                raise InputError(f"{folder}: the issue is already past `retention`. Raise that.")
            except NoAnswerError as error:
                if waited > _OPENING_SECONDS:
                    raise InputError(f"{folder}: {error} See its log.") from None
        elif waited > _LAUNCH_SECONDS:
            raise InputError(
                f"{folder}: the {product} issue of {iso(at)} is not stored, and the coordinator "
                "is not running. Start it with `sumcast coordinator run`."
            )
        time.sleep(_POLL_SECONDS)
    return issue


def _stored(folder: Path, product: str, at: int) -> PrintedIssue | None:
    with looking_at(folder) as store:
        run = runs.run_at(store, product, at) if store else None
        if store is None or run is None:
            return None
        stored = forecasts.stored(store, product, at, at)
    rows = [row for batch in stored for row in batch.issue(at).rows()]
    return PrintedIssue(csv_table(forecasts.COLUMNS, rows), notes_on(run)) if rows else None


def notes_on(run: runs.PublishedRun) -> list[str]:
    """What sets a run apart from one in which all went well."""
    absent = {"unreconciled": run.unreconciled, "estimated": run.estimated}
    return [
        *([] if run.converged else ["the reconciliation did not converge"]),
        *(f"{status}: {', '.join(plants)}" for status, plants in absent.items() if plants),
        *run.notes,
    ]
