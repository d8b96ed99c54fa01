"""An HTTP connection that is dropped if it sends no whole request in time."""

import asyncio

from uvicorn.protocols.http.h11_impl import H11Protocol

REQUEST_SECONDS = 10.0
"""From connecting, or from the last answer, to the end of the next request."""


class Connection(H11Protocol):
    """Uvicorn's own timer starts only after an answer, and a single byte stops it."""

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
        """A whole request may wait its turn for as long as that takes."""
        cycle = self.cycle
        if not cycle or cycle.response_complete or cycle.more_body:
            self.transport.close()
