"""Keep names from users as plain text in spreadsheets and paths."""

import re
from urllib.parse import quote

_UNSAFE_IN_PATHS = re.compile(r'[\x00-\x1f<>:"/\\|?*%]|^[.\s-]|[.\s]$')


def csv_text(name: str) -> str:
    """Return `name` so that a spreadsheet does not run it as a formula."""
    return f"'{name}" if name.startswith(("=", "+", "-", "@", "\t", "\r")) else name


def file_name(name: str) -> str:
    """Return `name` as one path component. Distinct names stay distinct."""
    return _UNSAFE_IN_PATHS.sub(
        lambda found: quote(found[0], safe="").replace(".", "%2E").replace("-", "%2D"), name
    )
