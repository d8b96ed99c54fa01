"""Serve HTTP inside the coordinator's event loop, leaving signals and logging to the node."""

import asyncio
import logging
import os
import socket
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager

import uvicorn
from uvicorn.protocols.http.h11_impl import H11Protocol

from sumcast.core.errors import InputError
from sumcast_coordinator.config import COORDINATOR_FILE
from sumcast_coordinator.coordinator import Coordinator
from sumcast_coordinator.scheduler import RunScheduler
from sumcast_coordinator.transport.admission import CallerCheck
from sumcast_coordinator.web.access import required_token
from sumcast_coordinator.web.app import create_app
from sumcast_coordinator.web.view import View

log = logging.getLogger(__name__)

_STOP_SECONDS = 1
"""How long a stopping coordinator waits for answers that are still being sent."""
REQUEST_SECONDS = 10.0
"""How long a client has to send a whole request, from connecting or from the last answer. Without a
limit, idle connections could use up the process's file descriptors."""


@asynccontextmanager
async def serving_http(
    coordinator: Coordinator, scheduler: RunScheduler, admission: CallerCheck
) -> AsyncIterator[str]:
    """Listen on the `http` setting, and give the address, with the real port if that was 0."""
    setting = coordinator.config.http
    token = required_token(coordinator.folder, setting)
    config = uvicorn.Config(
        create_app(View(coordinator, scheduler, admission), token),
        http=Connection,
        lifespan="off",
        ws="none",
        log_config=None,
        # Below this level, any caller could fill the log with malformed requests.
        log_level="error",
        access_log=False,
        proxy_headers=False,
        server_header=False,
    )
    with _listen(coordinator) as listener:
        address = f"{setting.rpartition(':')[0]}:{listener.getsockname()[1]}"
        server = _Guest(config)
        serving = asyncio.create_task(server.serve([listener]))
        log.info("serving http", extra={"url": f"http://{address}/", "token": token is not None})
        try:
            yield address
        finally:
            server.should_exit = True
            # A client that has stopped reading must not keep the coordinator from stopping.
            if (await asyncio.wait([serving], timeout=_STOP_SECONDS))[0]:
                serving.result()
            serving.cancel()


class _Guest(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Leave signals to the node."""
        yield


def _listen(coordinator: Coordinator) -> socket.socket:
    address = coordinator.config.http
    host, _, port = address.rpartition(":")
    family = socket.AF_INET6 if host.startswith("[") else socket.AF_INET
    try:
        listener = socket.create_server((host.strip("[]"), int(port)), family=family)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "unknown host"
        raise InputError(
            f"{coordinator.folder / COORDINATOR_FILE}: cannot serve HTTP on {address} ({cause}). "
            "Stop whatever holds that port, or change `http`."
        ) from None
    # asyncio sets this only on sockets that it made. Without it each answer waits for an ACK.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


class Connection(H11Protocol):
    """One HTTP connection, which is closed if a whole request does not arrive in time.

    Uvicorn's own timer does not do that: it starts only after an answer, and one byte stops it.
    """

    _request_timer: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        """Await the first request."""
        super().connection_made(transport)
        self._await_request()

    def on_response_complete(self) -> None:
        """Await the next."""
        super().on_response_complete()
        self._await_request()

    def connection_lost(self, exc: Exception | None) -> None:
        """Await no more."""
        self._stop_waiting()
        super().connection_lost(exc)

    def _await_request(self) -> None:
        self._stop_waiting()
        self._request_timer = self.loop.call_later(REQUEST_SECONDS, self._time_is_up)

    def _stop_waiting(self) -> None:
        if self._request_timer:
            self._request_timer.cancel()

    def _time_is_up(self) -> None:
        """Close the connection, unless a whole request has arrived and is waiting for its turn."""
        cycle = self.cycle
        if not cycle or cycle.response_complete or cycle.more_body:
            self.transport.close()
