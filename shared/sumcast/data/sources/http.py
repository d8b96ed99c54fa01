"""The HTTP client, for fetching sources and for delivering forecasts.

It uses the standard library because the usual clients log each address, and so its secrets.
`exchange` makes one request and follows no redirect. `get` adds redirects, and limits on time and
size. `explained` puts a failure into words that repeat no address.
"""

import io
import ssl
import time
from base64 import b64encode
from collections.abc import Mapping
from dataclasses import dataclass
from email.message import Message
from http import HTTPStatus
from http.client import HTTPException, HTTPResponse, InvalidURL
from typing import cast
from urllib import request
from urllib.error import URLError
from urllib.parse import SplitResult, quote, unquote, urljoin, urlsplit

from sumcast.core.errors import InputError
from sumcast.data.errors import too_large
from sumcast.data.sources.feed import UnavailableError, too_slow, within

FAILURES = (OSError, HTTPException, ValueError)
"""What an exchange raises when it gets no answer."""

_MOST_REDIRECTS = 5
_REDIRECTS = (301, 302, 303, 307, 308)
_LARGEST_ERROR = 2**16
"""Bytes that are read of an error's body, which serves only to find its reason."""
_LONGEST_WAIT = 86400
"""Seconds. A server's `Retry-After` cannot put a source to sleep for more than a day."""
_CURES = {
    401: "Check the credentials.",
    403: "Check the credentials.",
    404: "Check the address.",
}


@dataclass(frozen=True)
class Reply:
    """An answer of any status."""

    status: int
    headers: Message
    body: bytes

    def error(self, reason: str = "") -> InputError:
        """What this status means. `reason` is the server's own, if it is known how to find it."""
        said = f" ({reason})" if reason else ""
        message = f"it answered {status_text(self.status)}{said}. {_CURES.get(self.status, '')}"
        if self.status >= 500 or self.status in (408, 425, 429):
            after = self.headers.get("Retry-After", "").strip()
            wait = float(after) if after.isascii() and after.isdigit() else 0
            return UnavailableError(message, min(wait, _LONGEST_WAIT))
        return InputError(message)


def exchange(
    url: str,
    headers: Mapping[str, str],
    seconds: float,
    body: bytes | None = None,
    trust: ssl.SSLContext | None = None,
) -> HTTPResponse:
    """Send a GET, or a POST of `body`, and return the open response, whatever its status.

    Args:
        url: An address without credentials, as from `split_credentials`.
        headers: They are sent as they are.
        seconds: The longest wait for any one step, such as connecting or reading.
        body: What to post.
        trust: The authorities to trust in place of the system's.
    """
    # With only these handlers, no status is an exception and no redirect is followed.
    opener = request.OpenerDirector()
    secure = request.HTTPSHandler(context=trust)
    for handler in (request.ProxyHandler(), request.HTTPHandler(), secure):
        opener.add_handler(handler)
    asked = request.Request(url, body, {"User-Agent": "sumcast", **headers})
    return cast(HTTPResponse, opener.open(asked, timeout=seconds))


def split_credentials(url: SplitResult) -> tuple[str, str]:
    """The address to ask for, and the `USER:PASSWORD` that stood before its host, if any."""
    credentials, _, host = url.netloc.rpartition("@")
    # People paste a query as it is, with its spaces and quotes.
    target = quote(f"{url.path}?{url.query}".removesuffix("?"), safe="%/?&=+,:;@$!*'()")
    return f"{url.scheme}://{host}{target}", credentials


def basic_authorization(credentials: str) -> dict[str, str]:
    """The header for credentials that are percent-encoded, as in an address."""
    return {"Authorization": f"Basic {b64encode(unquote(credentials).encode()).decode()}"}


def status_text(status: int) -> str:
    """Like "404 Not Found". The server's own phrase is not used, as it could say anything."""
    return next((f"{status} {each.phrase}" for each in HTTPStatus if each == status), str(status))


def explained(error: Exception, authority_setting: str, *, verbatim: bool = False) -> InputError:
    """The error for one of `FAILURES`.

    Args:
        error: What the exchange raised.
        authority_setting: Where the user would name a private certificate authority.
        verbatim: Whether to quote the library's own words about a connection.
    """
    cause = error.reason if isinstance(error, URLError) else error
    if isinstance(cause, ssl.SSLCertVerificationError):
        return InputError(
            f"its certificate is not trusted ({cause.verify_message}). If a private authority "
            f"signed it, name that authority's file in {authority_setting}."
        )
    if isinstance(cause, ValueError | InvalidURL):
        return InputError("the address is malformed. Check it.")
    # Other errors quote an answer that is not HTTP, which could hold anything.
    otherwise = cause if verbatim and isinstance(cause, OSError) else type(cause).__name__
    words = getattr(cause, "strerror", None) or otherwise
    return UnavailableError(f"it cannot be reached ({words}).")


def get(url: str, headers: Mapping[str, str], seconds: int, room: int) -> Reply:
    """Ask for `url`. The whole exchange may take `seconds`, and the body `room` bytes."""
    deadline = time.monotonic() + seconds
    try:
        return within(seconds, lambda: _follow(url, dict(headers), deadline, room))
    except InputError:
        raise
    except TimeoutError:
        raise too_slow(seconds) from None
    except FAILURES as error:
        raise explained(error, "SSL_CERT_FILE", verbatim=True) from None


def _follow(url: str, headers: dict[str, str], deadline: float, room: int) -> Reply:
    for _ in range(_MOST_REDIRECTS + 1):
        here = urlsplit(url)
        if here.scheme not in ("http", "https") or not here.hostname:
            raise InputError("the address does not begin with http:// or https:// and a host.")
        url, credentials = split_credentials(here)
        if credentials:
            user, _, password = credentials.partition(":")
            headers = basic_authorization(f"{user}:{password}") | headers
        reply = _ask(url, headers, deadline, room)
        if reply.status not in _REDIRECTS or "Location" not in reply.headers:
            return reply
        url = urljoin(url, reply.headers["Location"])
        there = urlsplit(url)
        if here.scheme == "https" and there.scheme != "https":
            raise InputError("it redirects from HTTPS to an address that is not encrypted.")
        if (there.scheme, there.netloc) != (here.scheme, here.netloc.rpartition("@")[2]):
            headers = {}  # They may hold secrets, which are for the first server alone.
    raise InputError(f"it redirects more than {_MOST_REDIRECTS} times. Check the address.")


def _ask(url: str, headers: dict[str, str], deadline: float, room: int) -> Reply:
    with exchange(url, headers, max(deadline - time.monotonic(), 0.01)) as response:
        good = response.status == HTTPStatus.OK
        if good and (response.length or 0) > room:
            raise too_large(f"{room >> 20} MB")
        body = io.BytesIO()
        while block := response.read1(2**20):
            body.write(block)
            if time.monotonic() > deadline:
                raise TimeoutError
            if not good and body.tell() > _LARGEST_ERROR:
                break
            if body.tell() > room:
                raise too_large(f"{room >> 20} MB")
        if good and response.length:
            raise UnavailableError("the answer broke off.")
        return Reply(response.status, response.headers, body.getvalue())
