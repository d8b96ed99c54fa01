"""Turn what InfluxDB answers to `GET /query` into a table."""

import csv
import io
import json
import re
from typing import Any

from sumcast.core.errors import InputError

_BEGINNING = re.compile(rb'\s*\{\s*"results"\s*:\s*\[\s*\{\s*"statement_id"')


def as_table(body: bytes) -> bytes | None:
    """The rows as CSV, with a column for each tag. None if this is no answer of InfluxDB's."""
    if not _BEGINNING.match(body):
        return None
    # An answer that was asked for in chunks has one document to a line.
    chunked = len(re.findall(rb'(?m)^\{"results"', body)) > 1
    try:
        documents = map(json.loads, body.splitlines() if chunked else [body])
        return _table([result for document in documents for result in document["results"]])
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise InputError("the answer begins like InfluxDB's, but is damaged.") from None


def _table(results: list[dict[str, Any]]) -> bytes:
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
