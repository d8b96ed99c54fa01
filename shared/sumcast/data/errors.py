"""The ways in which a file can be refused or warned of, and the limits on its size."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache
from itertools import takewhile
from pathlib import Path

from sumcast.core.errors import InputError

MOST_BYTES = 512 * 2**20
"""Of all the files of one source, once unpacked."""
MOST_ROWS = 20_000_000
MOST_CELLS = 100_000_000
"""Of the columns that are read."""

_COLLECTED: ContextVar[list[str] | None] = ContextVar("warnings", default=None)


class CellError(InputError):
    """A problem in one row. The reader, which knows the row's file and line, adds them."""

    def __init__(self, message: str, row: int = 0) -> None:
        super().__init__(message)
        self.row = int(row)


class AmbiguousError(CellError):
    """A file can be read in two ways. Another file of the same source may settle it."""


class NoRowsError(InputError):
    """A file has rows, but none that `where` asks for. Another file of the source may have."""


@contextmanager
def about(path: Path) -> Iterator[None]:
    """Put the path in front of any error in the block."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None


def warn(text: str) -> None:
    """Hand a warning to whoever collects them, or else log it."""
    if (collected := _COLLECTED.get()) is None:
        _log_once(text)
    else:
        collected.append(text)


@contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Gather the warnings of the block in a list, in place of logging them."""
    collected: list[str] = []
    token = _COLLECTED.set(collected)
    try:
        yield collected
    finally:
        _COLLECTED.reset(token)


@lru_cache(maxsize=1024)
def _log_once(text: str) -> None:
    logging.getLogger("sumcast.data").warning("%s", text)


def too_large(limit: str = f"{MOST_BYTES >> 20} MB, unpacked") -> InputError:
    """The error for input past a size limit."""
    return InputError(
        f"the data is too large: the limit for one source is {limit}. "
        "Export fewer columns, a shorter period or a coarser resolution."
    )


def check_size(*, rows: int = 0, cells: int = 0) -> None:
    """Refuse a table with more than `MOST_ROWS` or `MOST_CELLS`."""
    if rows > MOST_ROWS:
        raise too_large(f"{MOST_ROWS:,} rows")
    if cells > MOST_CELLS:
        raise too_large(f"{MOST_CELLS:,} cells")


def setting(key: str) -> str:
    """Name a source key together with its flag in `sumcast inspect`."""
    return f"`{key}` (--{key.replace('_', '-')})"


def quoted(text: str) -> str:
    """A user's text, short and safe to print."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(names: Iterable[str]) -> str:
    """The first few of `names`, quoted."""
    names = list(names)
    more = f" and {len(names) - 12} more" if len(names) > 12 else ""
    shown = names[:12]
    if len(set(map(quoted, shown))) < len(set(shown)):
        # Long names that start alike are shown from where they differ.
        letters = zip(*(name for name in shown if len(name) > 60), strict=False)
        common = sum(1 for _ in takewhile(lambda each: len(set(each)) == 1, letters))
        skipped = max(common - 15, 0)
        shown = [f"...{name[skipped:]}" if len(name) > 60 else name for name in shown]
    return ", ".join(map(quoted, shown)) + more
