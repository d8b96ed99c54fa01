"""Find the tables of times in a JSON document, whose numbers have been left as text."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from sumcast.data.cells.names import names_time
from sumcast.data.errors import too_large

MOST_JSON_CELLS = 20_000_000

Path = tuple[str, ...]
"""The keys that lead to a value. Places in lists are left out."""
Record = dict[Path, Any]

_DEEPEST = 12
_TRIED = 5


@dataclass
class Found:
    """One table, with what the objects around it say."""

    path: Path
    columns: dict[Path, list[Any]]
    facts: Record = field(default_factory=dict)
    """What holds for the whole document."""
    labels: Record = field(default_factory=dict)
    """What tells this table from others in the same list, such as a meter's name."""

    @property
    def rows(self) -> int:
        """The length of each column."""
        return len(next(iter(self.columns.values()), []))


def find_tables(
    value: Any, is_stamp: Callable[[str], bool], path: Path = (), *, in_list: bool = False
) -> Iterator[Found]:
    """The tables within `value`, in the order of the document."""
    if len(path) > _DEEPEST or not value:
        return
    if isinstance(value, dict) and next(iter(value)) == "0":
        # pandas writes rows as an object with a key for each row's number.
        value = list(value.values())
    if isinstance(value, list):
        yield from _in_list(value, is_stamp, path)
    elif isinstance(value, dict):
        columns = _by_time(value, is_stamp, path) or _by_column(value, is_stamp)
        tables = [Found(path, columns)] if columns else []
        for key, inner in [] if columns else value.items():
            if isinstance(inner, dict | list):
                tables += find_tables(inner, is_stamp, (*path, key))
        if tables and not (columns and _keyed_by_time(value, is_stamp)):
            around = _flat({k: v for k, v in value.items() if not _has_times(v, is_stamp)})
            for table in tables:
                own = table.labels if in_list else table.facts
                own |= {key: fact for key, fact in around.items() if key not in own}
        yield from tables


def _in_list(items: list[Any], is_stamp: Callable[[str], bool], path: Path) -> Iterator[Found]:
    """A list of rows, or of objects that each hold a table."""
    if all(isinstance(item, list) for item in items):
        columns = _of_records([{(f"column {n}",): v for n, v in enumerate(r, 1)} for r in items])
        if _is_timed({("time",): next(iter(columns.values()), [])}, is_stamp):
            yield Found(path, {("time",): columns.pop(("column 1",)), **columns})
        return
    objects = [item for item in items if isinstance(item, dict)]

    def within(item: dict[str, Any]) -> Iterator[Found]:
        # The empty key counts the list towards the depth.
        return find_tables(item, is_stamp, (*path, ""), in_list=True)

    if any(next(within(item), None) for item in objects[:_TRIED]):
        for item in objects:
            yield from within(item)
    elif _is_timed(columns := _of_records([_flat(item) for item in objects]), is_stamp):
        yield Found(path, columns)


def _by_time(value: dict[str, Any], is_stamp: Callable[[str], bool], path: Path) -> dict[Path, Any]:
    """An object with a key for each time, or with such an object for each column."""
    if _keyed_by_time(value, is_stamp):
        name = next(filter(None, reversed(path)), "value")
        rows: list[Record] = [
            _flat(row) if isinstance(row, dict) else {(name,): row} for row in value.values()
        ]
        return {("time",): list(value), **_of_records(rows)}
    by_time: dict[str, Record] = {}
    series = {key: inner for key, inner in value.items() if _keyed_by_time(inner, is_stamp)}
    for key, inner in series.items():
        if isinstance(next(iter(inner.values())), dict | list):
            return {}
        for time, cell in inner.items():
            by_time.setdefault(time, {("time",): time})[key,] = cell
    if len({len(inner) for inner in series.values()}) > 1 and path:
        # Series of different lengths, such as hours and days, are tables of their own.
        return {}
    return _of_records(list(by_time.values()))


def _by_column(value: dict[str, Any], is_stamp: Callable[[str], bool]) -> dict[Path, Any]:
    """Lists side by side, or a list of rows beside a list of their `columns`."""
    names = value.get("columns")
    rows = value.get("values", value.get("data"))
    if isinstance(names, list) and isinstance(rows, list) and all(type(r) is list for r in rows):
        keys = [(str(name),) for name in names]
        columns = _of_records([dict(zip(keys, row, strict=False)) for row in rows])
        index = value.get("index")
        if isinstance(index, list) and len(index) == len(rows) and not _is_timed(columns, is_stamp):
            columns = {("time",): index, **columns}
        return columns or {key: [] for key in keys}
    lists: dict[Path, Any] = {
        (key,): inner
        for key, inner in value.items()
        if isinstance(inner, list) and not any(isinstance(cell, dict | list) for cell in inner[:1])
    }
    # pandas writes each column as an object with a key for each row's number.
    lists |= {
        (key,): list(inner.values())
        for key, inner in value.items()
        if isinstance(inner, dict) and next(iter(inner), None) == "0"
    }
    for key, cells in lists.items():
        if _is_timed({key: cells}, is_stamp):
            same = {name: other for name, other in lists.items() if len(other) == len(cells)}
            return same if len(same) > 1 else {}
    return {}


def _of_records(records: list[Record]) -> dict[Path, list[Any]]:
    keys = dict.fromkeys(key for record in records for key in record)
    if len(keys) * len(records) > MOST_JSON_CELLS:
        raise too_large(f"{MOST_JSON_CELLS:,} cells of JSON")
    return {key: [record.get(key) for record in records] for key in keys}


def _flat(value: dict[str, Any], path: Path = ()) -> Record:
    """The single values in an object and in the objects within it."""
    record: Record = {}
    for key, inner in value.items():
        if isinstance(inner, dict):
            record |= _flat(inner, (*path, key)) if len(path) < _DEEPEST else {}
        elif not isinstance(inner, list):
            record[*path, key] = inner
    return record


def _is_timed(columns: dict[Path, list[Any]], is_stamp: Callable[[str], bool]) -> bool:
    return any(
        is_stamp(cell) or (_is_unix_time(cell) and names_time(key[-1]))
        for key, cells in columns.items()
        for cell in cells[:_TRIED]
        if isinstance(cell, str)
    )


def _keyed_by_time(value: Any, is_stamp: Callable[[str], bool]) -> bool:
    first = next(iter(value), "") if isinstance(value, dict) else ""
    return is_stamp(first) or _is_unix_time(first)


def _has_times(value: Any, is_stamp: Callable[[str], bool]) -> bool:
    """Whether a value is data, or holds some, and so is no fact about a table."""
    if not isinstance(value, dict):
        return isinstance(value, list)
    inner = (each for each in value.values() if isinstance(each, dict))
    numbered = next(iter(value), None) == "0"
    return numbered or any(_keyed_by_time(each, is_stamp) for each in (value, *inner))


def _is_unix_time(text: str) -> bool:
    return len(text.partition(".")[0]) in (10, 13, 16, 19) and text.replace(".", "", 1).isdigit()
