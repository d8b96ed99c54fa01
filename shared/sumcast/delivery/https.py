"""Deliver one file as the body of a POST."""

import ssl
from base64 import b64encode
from http import HTTPStatus
from http.client import HTTPException
from urllib import request
from urllib.error import URLError
from urllib.parse import quote, unquote, urlsplit

from sumcast.config.destination import Destination
from sumcast.core.errors import InputError
from sumcast.data.sources.secrets import Secrets
from sumcast.delivery.errors import RejectedError

_ABOUT_THE_FILE = (400, 409, 410, 413, 415, 422)


def send(to: Destination, secrets: Secrets, name: str, content: bytes) -> None:
    """Any 2xx is success. A redirect is not followed, as it could take the file elsewhere."""
    # With only these handlers, no status is an exception and no redirect is followed.
    opener = request.OpenerDirector()
    opener.add_handler(request.ProxyHandler())
    opener.add_handler(request.HTTPSHandler(context=_trust(to)))
    try:
        with opener.open(_request(to, secrets, name, content), timeout=to.timeout) as response:
            status = response.status
    except InputError:
        raise
    except (OSError, HTTPException, ValueError) as error:
        raise _explained(error.reason if isinstance(error, URLError) else error) from None
    if not 200 <= status < 300:
        phrase = next((f" {each.phrase}" for each in HTTPStatus if each == status), "")
        kind = RejectedError if status in _ABOUT_THE_FILE else InputError
        raise kind(f"it answered {status}{phrase}.")


def _trust(to: Destination) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=to.ca_file)
    except OSError:
        raise InputError(f"{to.ca_file} is missing, or holds no certificate in PEM.") from None


def _request(to: Destination, secrets: Secrets, name: str, content: bytes) -> request.Request:
    url = urlsplit(secrets.address(to.url or ""))
    if url.scheme != "https" or not url.hostname:
        raise InputError("the address does not begin with https:// and a host.")
    encoded = quote(name)
    headers = {
        "User-Agent": "sumcast",
        "Content-Type": "text/csv; charset=utf-8",
        "Content-Disposition": f"attachment; filename=\"{encoded}\"; filename*=UTF-8''{encoded}",
        "Idempotency-Key": f'"{encoded}"',
    }
    credentials, _, host = url.netloc.rpartition("@")
    if credentials:
        headers["Authorization"] = f"Basic {b64encode(unquote(credentials).encode()).decode()}"
    headers |= {header: secrets.header(header, template) for header, template in to.headers}
    target = quote(f"{url.path}?{url.query}".removesuffix("?"), safe="%/?&=+,:;@$!*'()")
    return request.Request(f"https://{host}{target}", content, headers, method="POST")


def _explained(cause: object) -> Exception:
    """In our own words, since a library's may repeat the address."""
    if isinstance(cause, TimeoutError):
        return TimeoutError()
    if isinstance(cause, ssl.SSLCertVerificationError):
        return InputError(
            f"its certificate is not trusted ({cause.verify_message}). If a private authority "
            "signed it, name that authority's file in ca_file."
        )
    if isinstance(cause, ValueError):
        return InputError("the address is malformed. Check it.")
    words = getattr(cause, "strerror", None) or type(cause).__name__
    return InputError(f"it cannot be reached ({words}).")
