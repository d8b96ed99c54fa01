"""Fill in a source's placeholders, and keep what they stand for out of every message."""

import os
import re
from base64 import b64encode
from pathlib import Path
from urllib.parse import quote, quote_plus, unquote

from sumcast.config.origin import PLACEHOLDER
from sumcast.core.errors import InputError

_LARGEST_FILE = 2**16
_CREDENTIAL = re.compile(r"(?i)key|token|secret|sig|auth|cred|pass|pwd|cookie|^p$|^code$")
"""The name of a header or a parameter that holds one."""
_SHORT = 6
"""A shorter secret is hidden only as a whole word, or it would blot out parts of other words."""


class Secrets:
    """The secrets that one source has used. Each is read anew when it is needed, so it can change.

    Drivers and servers repeat what they were sent, so their words must pass through `conceal`.
    """

    def __init__(self) -> None:
        self._known: frozenset[str] = frozenset()
        self._credentials: frozenset[str] = frozenset()

    def header(self, name: str, template: str) -> str:
        """A header's value. A credential is secret even if it was written out."""
        text = PLACEHOLDER.sub(self._value, template)
        if not re.fullmatch(r"[ -~]*", text):
            raise InputError("a header or key holds a line break or a letter that is not ASCII.")
        if _CREDENTIAL.search(name):
            # The last word is the secret in "Bearer WORD".
            self._learn_credential(text.rpartition(" ")[2])
        return text

    def address(self, template: str) -> str:
        """A URL. What fills its credentials or its query is percent-encoded."""
        masked = PLACEHOLDER.sub(lambda found: "x" * len(found[0]), template)
        credentials = re.match(r"[\w+]+://[^/?]*@", masked)

        def fill(found: re.Match[str]) -> str:
            in_credentials = credentials and found.start() < credentials.end()
            in_query = "?" in masked[: found.start()]
            value = self._value(found)
            return quote(value, safe="") if in_credentials or in_query else value

        url = PLACEHOLDER.sub(fill, template)
        if written := re.match(r"[\w+]+://([^:/]*):(.*)@", url):
            user, password = map(unquote, written.groups())
            # A parser takes the pieces of a password with a bare @ or / for a host or a path.
            self._learn(*re.split(r"[@/:?#]", written[2]))
            self._learn_credential(password, b64encode(f"{user}:{password}".encode()).decode())
        for name, value in re.findall(r"[?&;]([^=&;]*)=([^&;]*)", url):
            if _CREDENTIAL.search(name):
                self._learn_credential(value, unquote(value))
        return url

    def conceal(self, text: str) -> str:
        """`text` without any secret."""
        for secret in sorted(self._known, key=len, reverse=True):
            pattern = re.escape(secret)
            if len(secret) < _SHORT:
                pattern = rf"(?<!\w){pattern}(?!\w)"
            text = re.sub(pattern, "***", text, flags=re.IGNORECASE)
        return text

    def scrub(self, content: bytes) -> bytes:
        """An answer without the credentials that it repeats, as in a comment on the request."""
        for credential in self._credentials:
            # Anything shorter, or a number, might be part of the data.
            if len(credential) >= 8 and not credential.isdigit():
                content = content.replace(credential.encode(), b"*" * len(credential.encode()))
        return content

    def _learn_credential(self, *credentials: str) -> None:
        self._learn(*credentials)
        self._credentials |= set(credentials)

    def _value(self, placeholder: re.Match[str]) -> str:
        if name := placeholder["variable"]:
            value = os.environ.get(name, "").strip()
            if not value:
                raise InputError(f"the environment variable {name} is not set. Set it.")
        else:
            value = _read(Path(placeholder["file"]))
        self._learn(value)
        return value

    def _learn(self, *secrets: str) -> None:
        for secret in filter(None, secrets):
            forms = {secret, quote(secret, safe=""), quote_plus(secret), repr(secret)[1:-1]}
            self._known |= forms


def _read(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(_LARGEST_FILE)
        wide = content.startswith((b"\xff\xfe", b"\xfe\xff"))
        value = content.decode("utf-16" if wide else "utf-8-sig").strip()
    except OSError as error:
        raise InputError(f"the secret in {path} cannot be read ({error.strerror}).") from None
    except UnicodeError:
        raise InputError(f"the secret in {path} is not text. Save it as UTF-8.") from None
    if not value:
        raise InputError(f"the file {path} is empty. Put the secret in it.")
    return value


def public_part(template: str) -> str:
    """As much of an address as may be shown: its scheme and host, or its placeholder."""
    if found := PLACEHOLDER.match(template):
        return found[0]
    scheme, _, rest = template.partition("://")
    if scheme.startswith("sqlite") and "@" not in rest:
        return template.partition("?")[0]
    rest = PLACEHOLDER.sub("***", rest)
    authority = re.split(r"[/?#;]", rest)[0]
    # An @ further on is part of a path or a query, or ends a password that was not encoded.
    if "@" in rest[len(authority) :] and ":" in authority:
        return f"{scheme}://***"
    return f"{scheme}://{authority.rpartition('@')[2]}"
