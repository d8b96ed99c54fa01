"""Keep HTTP requests from crowding out the issues that share their event loop."""

import asyncio
import time
from collections.abc import Callable

from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from sumcast_coordinator.web.access import HEALTH

MOST_WAITING = 64
_SHARE = 0.2
"""The part of the loop's time that requests get while an issue is under way."""
_LONGEST_REST = 5
"""In seconds. A request can seem to take hours, if the machine was suspended during it."""


class Throttle:
    """Middleware that answers one request at a time, and rests in between while `busy`."""

    def __init__(self, app: ASGIApp, busy: Callable[[], bool]):
        self._app = app
        self._busy = busy
        self._one_at_a_time = asyncio.Lock()
        self._waiting = 0
        self._rest_until = 0.0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Serve one request when its turn comes."""
        if scope["type"] != "http" or scope["path"] == HEALTH:
            await self._app(scope, receive, send)
        elif self._waiting >= MOST_WAITING:
            detail = {"detail": "Too many requests are waiting. Try again shortly."}
            await JSONResponse(detail, 429, {"Retry-After": "1"})(scope, receive, send)
        else:
            # The answer is sent after the turn, so that a slow reader holds up nobody else.
            for message in await self._answer(scope, receive):
                await send(message)

    async def _answer(self, scope: Scope, receive: Receive) -> list[Message]:
        messages: list[Message] = []

        async def keep(message: Message) -> None:
            messages.append(message)

        self._waiting += 1
        try:
            async with self._one_at_a_time:
                await asyncio.sleep(self._rest_until - time.monotonic() if self._busy() else 0)
                started = time.monotonic()
                await self._app(scope, receive, keep)
                ended = time.monotonic()
                # The rest is sized so that the answer took `_SHARE` of the two together.
                self._rest_until = ended + min((ended - started) * (1 / _SHARE - 1), _LONGEST_REST)
        finally:
            self._waiting -= 1
        return messages
