"""A file that a server gives over HTTP(S)."""

import json
from http import HTTPStatus
from pathlib import Path

from sumcast.config.source import Source
from sumcast.core.errors import InputError
from sumcast.data.errors import MOST_BYTES
from sumcast.data.sources import gridded, http, influx
from sumcast.data.sources.feed import Feed, Needs, UnavailableError
from sumcast.data.sources.secrets import public_part
from sumcast.system.files import write_file

_CONDITIONS = {"ETag": "If-None-Match", "Last-Modified": "If-Modified-Since"}


class Url(Feed):
    """The copy is the latest answer, or what lies at the node's place if that is a grid."""

    pattern = "latest"
    on_demand = True
    forgets = True

    def __init__(self, source: Source, folder: Path, needs: Needs) -> None:
        super().__init__(source, folder, needs, public_part(source.url or ""))
        self._unless_unchanged: dict[str, str] = {}

    def _fetch(self) -> None:
        source = self.source
        headers = {name: self.secrets.header(name, value) for name, value in source.headers}
        if self.has_copy:
            headers |= self._unless_unchanged
        url = self.secrets.address(source.url or "")
        reply = http.get(url, headers, source.timeout, MOST_BYTES)
        if reply.status == HTTPStatus.NOT_MODIFIED:
            return
        if reply.status != HTTPStatus.OK:
            raise reply.error(_reason(reply.body))
        if not reply.body.strip():
            raise UnavailableError("it answered with an empty file.")
        if reply.body[:200].lstrip().lower().startswith((b"<!doctype html", b"<html")):
            raise InputError("it answered with a web page. Check the address and the credentials.")
        if gridded.is_gridded(reply.body):
            self._keep(self.pattern, self._at_the_place(reply.body))
        else:
            self._keep(self.pattern, influx.as_table(reply.body) or self.secrets.scrub(reply.body))
        self._unless_unchanged = _conditions(reply)

    def _at_the_place(self, grid: bytes) -> bytes:
        write_file(path := self.folder / "download", grid, private=True, sync=False)
        try:
            return gridded.table_at(path, self.source, self.needs)
        finally:
            path.unlink()


def _conditions(reply: http.Reply) -> dict[str, str]:
    """The headers that ask for the file only if it has changed since this reply."""
    conditions = {
        ask: reply.headers[mark] for mark, ask in _CONDITIONS.items() if mark in reply.headers
    }
    # A file that was changed in this very second may change again within it.
    if reply.headers.get("Last-Modified") == reply.headers.get("Date"):
        conditions.pop("If-Modified-Since", None)
    return conditions


def _reason(body: bytes) -> str:
    """The message of an error in JSON, as databases give it."""
    try:
        found = json.loads(body)
        return str(found.get("error") or found.get("message") or "")
    except (ValueError, AttributeError, RecursionError):
        return ""
