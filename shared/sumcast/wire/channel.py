"""A two-way pipe of whole messages, over a gRPC stream or in memory."""

import asyncio
from collections.abc import Awaitable, Callable
from enum import StrEnum
from typing import Protocol, TypeVar

from google.protobuf.message import DecodeError, Message

from sumcast.core.refusals import ProtocolError
from sumcast.v1 import sumcast_pb2 as pb

PROTOCOL = 1
PART_BYTES = 2**20
"""The most content in one frame. It stays well under gRPC's default limit of 4 MB."""
MESSAGE_BYTES = 2**28
"""The largest message, so that a peer cannot fill a node's memory."""

M = TypeVar("M", bound=Message)


class Ability(StrEnum):
    """What an agent says in its hello that it understands, beyond the first release's requests.

    The values are those on the wire.
    """

    REVOCATIONS = "revocations"
    """`Request.revocations`."""
    PATCH = "patch"
    """`Welcome.patch`."""
    DEPUTIES = "deputies"
    """`Share.to_deputies`, `Request.add_up` and `Combine.subtotals`."""
    SEEDS = "seeds"
    """`Share.seeds`, and the parcels that come of it."""
    SETS_BY_KIND = "sets by kind"
    """As a guarded member, it takes a sum that leaves out a whole kind of plant."""
    CHECKS = "checks"
    """`Deliver.check`, and the reply `Checked`."""


class Channel(Protocol):
    """What agent and coordinator need of a transport."""

    async def send(self, message: bytes) -> None:
        """Send one message."""

    async def receive(self) -> bytes:
        """Wait for one message. Raises EOFError once the peer has gone."""


def parse(kind: type[M], content: bytes) -> M:
    """Parse a message from a peer."""
    try:
        return kind.FromString(content)
    except DecodeError:
        raise ProtocolError(f"a message is not a valid {kind.__name__}") from None


class FramedChannel:
    """Messages cut into numbered frames, so that their size is not tied to gRPC's limit."""

    def __init__(
        self, read: Callable[[], Awaitable[object]], write: Callable[[bytes], Awaitable[None]]
    ):
        """`read` returns a serialised frame, or anything else at the end of the stream."""
        self._read = read
        self._write = write
        self._sent = self._received = 0
        self._writing = asyncio.Lock()

    async def send(self, message: bytes) -> None:
        """Send one message."""
        async with self._writing:
            for start in range(0, max(len(message), 1), PART_BYTES):
                stop = start + PART_BYTES
                frame = pb.Frame(
                    protocol=PROTOCOL,
                    sequence=self._sent,
                    part=message[start:stop],
                    more=stop < len(message),
                ).SerializeToString()
                self._sent += 1
                await self._write(frame)

    async def receive(self) -> bytes:
        """Wait for one message."""
        message = bytearray()
        while isinstance(content := await self._read(), bytes):
            frame = parse(pb.Frame, content)
            if frame.protocol != PROTOCOL:
                raise ProtocolError(
                    f"protocol version {frame.protocol} is unknown; this node speaks {PROTOCOL}"
                )
            if frame.sequence != self._received:
                raise ProtocolError("a frame is replayed or out of order")
            self._received += 1
            if not (frame.more or message):
                return frame.part
            message += frame.part
            if len(message) > MESSAGE_BYTES:
                raise ProtocolError(f"a message is larger than {MESSAGE_BYTES} bytes")
            if not frame.more:
                return bytes(message)
        raise EOFError


class MemoryChannel:
    """One end of a pipe within a process."""

    def __init__(self, inbox: asyncio.Queue[bytes | None], outbox: asyncio.Queue[bytes | None]):
        self._inbox = inbox
        self._outbox = outbox

    @classmethod
    def pair(cls) -> tuple["MemoryChannel", "MemoryChannel"]:
        """Two connected ends."""
        up: asyncio.Queue[bytes | None] = asyncio.Queue()
        down: asyncio.Queue[bytes | None] = asyncio.Queue()
        return cls(up, down), cls(down, up)

    async def send(self, message: bytes) -> None:
        """Send one message."""
        self._outbox.put_nowait(message)

    async def receive(self) -> bytes:
        """Wait for one message."""
        message = await self._inbox.get()
        if message is None:
            raise EOFError
        return message

    def close(self) -> None:
        """End the pipe for both sides."""
        self._inbox.put_nowait(None)
        self._outbox.put_nowait(None)
