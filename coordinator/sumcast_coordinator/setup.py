"""Set up a coordinator's folder."""

import secrets
from pathlib import Path

from sumcast.enrolment import addresses
from sumcast.files import write_file

_TOKEN_FILE = "http.token"


def provide_token(folder: Path, http: str) -> Path | None:
    """The file with the API's bearer token, made if need be. On loopback there is none."""
    if addresses.is_loopback(http):
        return None
    path = folder / _TOKEN_FILE
    if not path.exists():
        write_file(path, f"{secrets.token_urlsafe(32)}\n".encode(), private=True)
    return path
