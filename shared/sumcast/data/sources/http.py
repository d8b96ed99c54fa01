"""One GET request, within limits of time and size.

It uses the standard library because the usual clients log each address, and so its secrets.
"""

import io
import ssl
import time
from base64 import b64encode
from collections.abc import Mapping
from dataclasses import dataclass
from email.message import Message
from http import HTTPStatus
from http.client import HTTPException, InvalidURL
from urllib import request
from urllib.error import URLError
from urllib.parse import quote, unquote, urljoin, urlsplit

from sumcast.core.errors import InputError
from sumcast.data.errors import too_large
from sumcast.data.sources.feed import UnavailableError, too_slow, within

_MOST_REDIRECTS = 5
_REDIRECTS = (301, 302, 303, 307, 308)
_LARGEST_ERROR = 2**16
_LONGEST_WAIT = 86400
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
        phrase = next((each.phrase for each in HTTPStatus if each == self.status), "")
        said = f" ({reason})" if reason else ""
        message = f"it answered {self.status} {phrase}{said}. {_CURES.get(self.status, '')}"
        if self.status >= 500 or self.status in (408, 425, 429):
            after = self.headers.get("Retry-After", "").strip()
            wait = float(after) if after.isascii() and after.isdigit() else 0
            return UnavailableError(message, min(wait, _LONGEST_WAIT))
        return InputError(message)


def get(url: str, headers: Mapping[str, str], seconds: int, room: int) -> Reply:
    """Ask for `url`. The whole exchange may take `seconds`, and the body `room` bytes."""
    deadline = time.monotonic() + seconds
    try:
        return within(seconds, lambda: _follow(url, dict(headers), deadline, room))
    except InputError:
        raise
    except TimeoutError:
        raise too_slow(seconds) from None
    except (ValueError, InvalidURL):
        raise InputError("the address is malformed. Check it.") from None
    except (OSError, HTTPException) as error:
        cause = error.reason if isinstance(error, URLError) else error
        if isinstance(cause, ssl.SSLCertVerificationError):
            raise InputError(
                f"its certificate is not trusted ({cause.verify_message}). If a private authority "
                "signed it, name that authority's file in SSL_CERT_FILE."
            ) from None
        # What is not HTTP is not quoted.
        words = (cause.strerror or cause) if isinstance(cause, OSError) else type(cause).__name__
        raise UnavailableError(f"it cannot be reached ({words}).") from None


def _follow(url: str, headers: dict[str, str], deadline: float, room: int) -> Reply:
    for _ in range(_MOST_REDIRECTS + 1):
        here = urlsplit(url)
        if here.scheme not in ("http", "https") or not here.hostname:
            raise InputError("the address does not begin with http:// or https:// and a host.")
        credentials, _, host = here.netloc.rpartition("@")
        if credentials:
            user, _, password = credentials.partition(":")
            basic = b64encode(f"{unquote(user)}:{unquote(password)}".encode()).decode()
            headers = {"Authorization": f"Basic {basic}"} | headers
        # People paste a query as it is, with its spaces and quotes.
        target = quote(f"{here.path}?{here.query}".removesuffix("?"), safe="%/?&=+,:;@$!*'()")
        url = f"{here.scheme}://{host}{target}"
        reply = _ask(url, headers, deadline, room)
        if reply.status not in _REDIRECTS or "Location" not in reply.headers:
            return reply
        url = urljoin(url, reply.headers["Location"])
        there = urlsplit(url)
        if here.scheme == "https" and there.scheme != "https":
            raise InputError("it redirects from HTTPS to an address that is not encrypted.")
        if (there.scheme, there.netloc) != (here.scheme, host):
            headers = {}  # They may hold secrets, which are for the first server alone.
    raise InputError(f"it redirects more than {_MOST_REDIRECTS} times. Check the address.")


def _ask(url: str, headers: dict[str, str], deadline: float, room: int) -> Reply:
    # With only these handlers, no status is an exception and no redirect is followed.
    opener = request.OpenerDirector()
    for handler in (request.ProxyHandler(), request.HTTPHandler(), request.HTTPSHandler()):
        opener.add_handler(handler)
    asked = request.Request(url, headers={"User-Agent": "sumcast"} | headers)
    with opener.open(asked, timeout=max(deadline - time.monotonic(), 0.01)) as response:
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
