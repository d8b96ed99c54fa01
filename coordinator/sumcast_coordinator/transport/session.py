"""One plant's live stream."""

import asyncio
from collections.abc import Callable
from itertools import count

from sumcast.core.refusals import ProtocolError
from sumcast.system.service import first_to_end
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.channel import Channel, parse
from sumcast_coordinator.transport.daily_keys import KeyDirectory

Listener = Callable[[pb.Reply | None], None]
"""Called once with the reply, or with None if the stream ends first."""


class DismissedError(Exception):
    """The coordinator has ended a stream, for a reason that the plant may be told."""


class Session:
    """Matches replies to requests. Asking never blocks, even if the plant has stopped reading."""

    def __init__(self, channel: Channel, plant: str = "", keys: KeyDirectory | None = None):
        """Requests take along the `keys` that `plant` needs, and its own are recorded there."""
        self._channel = channel
        self._plant = plant
        self._keys = keys or KeyDirectory()
        self._keys_sent: dict[str, pb.DailyKeys] = {}
        self._ids = count(1)
        self._listeners: dict[int, Listener] = {}
        self._outbox: asyncio.Queue[bytes] = asyncio.Queue()
        self._dismissal: asyncio.Future[str] = asyncio.get_running_loop().create_future()
        self.overdue: set[int] = set()
        """Requests that timed out. Until they are answered the plant is not asked for more."""

    def ask(self, request: pb.Request, listener: Listener) -> int:
        """Queue a request, and return its id."""
        request.id = next(self._ids)
        self._listeners[request.id] = listener
        self._keys.enclose(self._plant, request, self._keys_sent)
        self._outbox.put_nowait(request.SerializeToString())
        return request.id

    def dismiss(self, reason: str) -> None:
        """End the stream."""
        if not self._dismissal.done():
            self._dismissal.set_result(reason)

    async def run(self) -> None:
        """Carry messages until the stream ends, which always raises."""
        await first_to_end(self._read(), self._write(), self._await_dismissal())

    def abandon(self) -> None:
        """Tell the listeners that no reply will come."""
        while self._listeners:
            self._listeners.popitem()[1](None)

    async def _read(self) -> None:
        while True:
            self._on_reply(parse(pb.Reply, await self._channel.receive()))

    def _on_reply(self, reply: pb.Reply) -> None:
        if reply.HasField("daily_keys"):
            self._keys.record(self._plant, reply.daily_keys)
            return
        if reply.id not in self._listeners:
            raise ProtocolError("a reply is replayed, or answers no request")
        self.overdue.discard(reply.id)
        self._listeners.pop(reply.id)(reply)

    async def _write(self) -> None:
        while True:
            await self._channel.send(await self._outbox.get())

    async def _await_dismissal(self) -> None:
        raise DismissedError(await self._dismissal)
