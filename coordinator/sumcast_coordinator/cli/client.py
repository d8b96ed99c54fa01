"""How the command line talks to the running coordinator, with the coordinator's own key."""

import asyncio
from pathlib import Path

import grpc

from sumcast.core.errors import InputError
from sumcast.enrolment.addresses import to_dial
from sumcast.enrolment.certificates import coordinator_name
from sumcast.enrolment.credentials import Credentials
from sumcast.protocol.transport import LIST_PLANTS, MAKE_ISSUE, dial
from sumcast.state.read_only import looking_at
from sumcast.v1 import sumcast_pb2 as pb
from sumcast_coordinator.config import ADDRESS_SETTING, load_config

_NO_ANSWER = (
    grpc.StatusCode.UNAVAILABLE,
    grpc.StatusCode.CANCELLED,
    grpc.StatusCode.DEADLINE_EXCEEDED,
)


class NoAnswerError(Exception):
    """The coordinator is starting, stopping or frozen."""


def address_of(folder: Path) -> str:
    """Where the coordinator last listened, or else where it will."""
    with looking_at(folder) as store:
        stored = store.setting(ADDRESS_SETTING) if store else None
    return stored.decode() if stored else load_config(folder).listen


def make_issue(folder: Path, product: str, at: int) -> None:
    """Return once the issue is stored."""
    order = pb.IssueOrder(product=product, at=at)
    asyncio.run(_call(folder, MAKE_ISSUE, order.SerializeToString(), None))


def list_plants(folder: Path) -> pb.PlantStates:
    """Who is connected."""
    return pb.PlantStates.FromString(asyncio.run(_call(folder, LIST_PLANTS, b"", 10)))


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
