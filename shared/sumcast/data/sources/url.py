"""A file that a server gives over HTTP(S), or InfluxDB's answer to a query."""

import csv
import io
import json
import re
from http import HTTPStatus
from pathlib import Path
from typing import Any

from sumcast.config.source import Source
from sumcast.core.errors import InputError
from sumcast.data.errors import MOST_BYTES
from sumcast.data.sources import gridded, http
from sumcast.data.sources.feed import Feed, Needs, UnavailableError
from sumcast.data.sources.secrets import public_part
from sumcast.system.files import write_file

_CONDITIONS = {"ETag": "If-None-Match", "Last-Modified": "If-Modified-Since"}

_INFLUX_BEGINNING = re.compile(rb'\s*\{\s*"results"\s*:\s*\[\s*\{\s*"statement_id"')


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
            self._keep(self.pattern, _influx_table(reply.body) or self.secrets.scrub(reply.body))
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


def _influx_table(body: bytes) -> bytes | None:
    """What InfluxDB answers to `GET /query` as CSV, with a column for each tag. Otherwise None."""
    if not _INFLUX_BEGINNING.match(body):
        return None
    # An answer that was asked for in chunks has one document to a line.
    chunked = len(re.findall(rb'(?m)^\{"results"', body)) > 1
    try:
        documents = map(json.loads, body.splitlines() if chunked else [body])
        return _influx_rows([result for document in documents for result in document["results"]])
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise InputError("the answer begins like InfluxDB's, but is damaged.") from None


def _influx_rows(results: list[dict[str, Any]]) -> bytes:
    # A failed query, and one that the server cut short, both come with the status 200.
    for result in results:
        if "error" in result:
            raise InputError(f"InfluxDB refused the query ({result['error']}). Correct it.")
    series = [each for result in results for each in result.get("series", ())]
    if not series:
        raise InputError("the query finds no rows. Check its names and its period.")
    if results[-1].get("partial") or series[-1].get("partial"):
        raise InputError("InfluxDB cut the answer short. Add &chunked=true to the address.")
    names = (name for each in series for name in [*each["columns"], *each.get("tags", ())])
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(names)), lineterminator="\n")
    writer.writeheader()
    for each in series:
        for row in each.get("values", ()):
            writer.writerow(dict(zip(each["columns"], row, strict=True)) | each.get("tags", {}))
    return text.getvalue().encode()
