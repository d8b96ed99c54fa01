"""Names in tables and paths. A name from a user stays plain text in both."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any
from urllib.parse import quote

_UNSAFE_IN_PATHS = re.compile(r'[\x00-\x1f<>:"/\\|?*%]|^[.\s-]|[.\s]$')


def csv_text(name: str) -> str:
    """Return `name` so that a spreadsheet does not run it as a formula."""
    return f"'{name}" if name.startswith(("=", "+", "-", "@", "\t", "\r")) else name


def csv_table(
    columns: Sequence[str], rows: Iterable[Mapping[str, Any]], last: Sequence[str] = ()
) -> str:
    """Rows about nodes as CSV that is safe to open in a spreadsheet.

    `columns` come first and `last` last, even with no rows. Any further ones go between them.
    """
    rows = list(rows)
    names = dict.fromkeys(columns)
    for row in rows:
        names.update(row)
    names = dict.fromkeys([*(name for name in names if name not in last), *last])
    node = list(names).index("node")
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(names)
    for row in rows:
        cells = list(map(row.get, names))
        cells[node] = csv_text(row["node"])
        writer.writerow(cells)
    return text.getvalue()


def file_name(name: str) -> str:
    """Return `name` as one path component. Distinct names stay distinct."""
    return _UNSAFE_IN_PATHS.sub(
        lambda found: quote(found[0], safe="").replace(".", "%2E").replace("-", "%2D"), name
    )


def quantile_column(level: float) -> str:
    """`q10_mw` for the level 0.1."""
    return f"q{level * 100:.8g}_mw"
