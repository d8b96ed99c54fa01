"""A TCP link that can be slowed and cut."""

import asyncio
import threading
from contextlib import closing, suppress


class Relay:
    """Carries TCP to `target`, `delay` seconds late each way, from a thread of this process."""

    def __init__(self, target, host="127.0.0.1"):
        self.delay = 0.0
        self.down = False
        """Whether new connections are turned away."""
        self._target, self._ends, self._loop = target.split(":"), set(), asyncio.new_event_loop()
        self._server = self._loop.run_until_complete(asyncio.start_server(self._join, host, 0))
        self.address = f"{host}:{self._server.sockets[0].getsockname()[1]}"
        threading.Thread(target=self._loop.run_forever, daemon=True).start()

    def cut(self):
        """Reset the connections that are open now."""
        self._loop.call_soon_threadsafe(lambda: [end.transport.abort() for end in self._ends])

    async def _join(self, from_client, to_client):
        with closing(to_client), suppress(OSError):
            if self.down:
                return
            from_server, to_server = await asyncio.open_connection(*self._target)
            self._ends |= {to_client, to_server}
            await asyncio.gather(
                self._carry(from_client, to_server), self._carry(from_server, to_client)
            )
            self._ends -= {to_client, to_server}

    async def _carry(self, reader, writer):
        with suppress(OSError):
            while data := await reader.read(2**16):
                self._loop.call_later(
                    self.delay, lambda d=data: writer.is_closing() or writer.write(d)
                )
        self._loop.call_later(self.delay, writer.close)
