"""The two checks before a request is routed: who may read, and whose turn it is.

Whoever has the token may read or, if there is no token, any program on this machine. Requests then
take turns, and are slowed while an issue is being made.
"""

import asyncio
import base64
import hashlib
import hmac
import os
import re
import time
from collections.abc import Callable
from pathlib import Path

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from sumcast.core.errors import InputError
from sumcast.enrolment.addresses import is_loopback
from sumcast.system.files import read_file
from sumcast_coordinator.config import COORDINATOR_FILE, TOKEN_FILE

TOKEN_VARIABLE = "SUMCAST_HTTP_TOKEN"
HEALTH = "/healthz"

_MAKE_ONE = "`openssl rand -hex 32` makes a good one."
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}
MOST_WAITING = 64
"""The most requests in the queue. Any more get status 429, so a flood cannot fill the memory."""
_SHARE = 0.2
"""The share of the event loop's time that requests get while an issue is under way."""
_LONGEST_REST = 5
"""Seconds. Without this cap, a request during which the machine slept would block for hours."""


def required_token(folder: Path, address: str) -> str | None:
    """The token to demand when listening on `address`. Only loopback may go without."""
    path = folder / TOKEN_FILE
    if token := os.environ.get(TOKEN_VARIABLE):
        return _checked(token, TOKEN_VARIABLE)
    # A link to a secret that failed to mount must not leave the API open.
    if os.path.lexists(path):
        content = read_file(path, "Make it a file that the coordinator's user can read.")
        # Container platforms grant secrets through the group, so only "others" is refused.
        if os.name == "posix" and path.stat().st_mode & 0o007:
            raise InputError(f"{path}: other users can access this token. Run chmod 600 on it.")
        return _checked(content.decode("utf-8-sig", errors="replace"), path)
    if not is_loopback(address):
        raise InputError(
            f'{folder / COORDINATOR_FILE}: http = "{address}" is not a loopback address, so it '
            f"needs a token. Put one in {path} or in {TOKEN_VARIABLE}; {_MAKE_ONE}"
        )
    return None


class AccessControl:
    """Middleware that turns strangers away, and tells browsers what a response may do."""

    def __init__(self, app: ASGIApp, token: str | None):
        self._app = app
        self._digest = None if token is None else _digest(token.encode())

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Serve or refuse one request."""

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        guarded = scope["type"] != "lifespan" and scope["path"] != HEALTH
        refusal = self._refusal(Headers(scope=scope)) if guarded else None
        await (refusal or self._app)(scope, receive, send_with_headers)

    def _refusal(self, headers: Headers) -> Response | None:
        if self._digest is None:
            # A web site can point its own name at loopback, but the browser still sends that name.
            host = headers.get("host", "")
            if is_loopback(host if re.search(r":\d+$", host) else f"{host}:80"):
                return None
            detail = "Host is not a loopback name. Use localhost, or give the coordinator a token."
            return JSONResponse({"detail": detail}, 403)
        if hmac.compare_digest(_digest(_offered(headers.get("authorization", ""))), self._digest):
            return None
        detail = "The token is missing or wrong. Send it as `Authorization: Bearer TOKEN`."
        refusal = JSONResponse({"detail": detail}, 401)
        # Basic makes a browser ask for the token, which it then sends as the password.
        for scheme in ("Basic", "Bearer"):
            refusal.headers.append("WWW-Authenticate", f'{scheme} realm="sumcast"')
        return refusal


def _checked(text: str, place: object) -> str:
    token = text.strip()
    if not re.fullmatch(r"[!-~]{16,1024}", token):
        raise InputError(
            f"{place}: a token is 16 to 1024 ASCII characters with no spaces. {_MAKE_ONE}"
        )
    return token


def _offered(authorization: str) -> bytes:
    """The token in an Authorization header: a bearer token, or the password of any user."""
    scheme, _, value = authorization.partition(" ")
    if scheme.lower() == "basic":
        try:
            return base64.b64decode(value.strip(), validate=True).partition(b":")[2]
        except ValueError:
            return b""
    return value.strip().encode() if scheme.lower() == "bearer" else b""


def _digest(token: bytes) -> bytes:
    """Digests have one length, so comparing them hides the token's length too."""
    return hashlib.sha256(token).digest()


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
