"""Decide which columns hold the times and which the values."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from sumcast.config.source import Source
from sumcast.data.grammar import has_clock, is_clock
from sumcast.data.layout import Layout
from sumcast.data.names import names_time, squeezed, without_brackets, words
from sumcast.data.numbers import is_missing, is_number
from sumcast.data.problems import listed, quoted, setting
from sumcast.data.units import unit_in
from sumcast.errors import InputError

_ISSUED = re.compile(
    r"\b(issued?\w*|init\w*|run|runtime|reference|reftime|base ?time|created|creation|publi\w+|"
    r"made|origin|cutoff|as ?of)\b"
)
_END = re.compile(r"\b(end|ende|ending|endtime|enddate|to|until|bis|fin|stop|till?|tot|he)\b")
_START = re.compile(r"\b(start\w*|begin\w*|from|von|ab|debut|inicio|fra|van)\b")
_VALID = re.compile(r"^(time|timestamp|date ?time)$|\b(valid|delivery|target)\b")
_HOUR = re.compile(r"\b(hours?|hr|he|stunde|hora|heure|ora|uur|godzina|time|uhrzeit)\b")
_PARTS = (
    "year|yyyy|yr|jahr",
    "month|mo|mm|monat",
    "day|dy|dd|tag",
    "hour|hr|hh|stunde",
    "min(ute)?",
)
_COUNTING = re.compile(r"(unnamed.*|index|id|n[or]|row|record|column \d+)?")
_OUTPUT = re.compile(
    r"power|output|produ|generat|energ|yield|export|feed|leistung|ertrag|erzeug|einspeis|"
    r"puissance|poten|forecast|\bp ?(ac)?\b"
)
_NOT_OUTPUT = re.compile(
    r"\b(min|max|minimum|maximum|std\w*|dev|deviation|set ?point|limit|rated|nominal|installed|"
    r"capacity|availab\w+|potential|possible|theoretical|expected|reactive|apparent|factor|dc|"
    r"consum\w+|import\w*|lost|loss\w*|blind\w*|schein\w*|verbrauch|bezug|soll\w*)\b"
)
_AVAILABLE = re.compile(r"avail|verfug|disponib")


@dataclass(frozen=True)
class TimeColumns:
    """The columns that make up each of a row's times, in the order in which they are joined."""

    time: tuple[int, ...]
    end: tuple[int, ...] = ()
    issued: tuple[int, ...] = ()
    style: str = "text"
    """One of "text", "count" (Unix or Excel), "hour" (a date and an hour's number) or "parts"."""
    says_end: bool = False
    """The heading says that times mark the ends of intervals."""
    others: tuple[int, ...] = ()
    """Further columns of times, which are not values either."""


def time_columns(layout: Layout, source: Source, is_stamp: Callable[[str], bool]) -> TimeColumns:
    """Find a table's times."""
    names = [words(name) for name in layout.names]
    cells = [[row[c] for row in layout.sample[:8] if row[c]] for c in range(len(names))]

    def mostly(test: Callable[[str], bool]) -> list[int]:
        return [c for c, some in enumerate(cells) if 2 * sum(map(test, some)) > len(some)]

    def named(columns: Sequence[int], pattern: re.Pattern[str]) -> list[int]:
        return [c for c in columns if pattern.search(names[c])]

    timelike = [c for c, name in enumerate(layout.names) if names_time(name)]
    numeric = mostly(is_number)
    dated = mostly(is_stamp)
    # A meter reading can look like 20240115.
    dated = [
        c for c in dated if c not in numeric or c in timelike or _ISSUED.search(names[c])
    ] or dated[:1]
    counted = [c for c in mostly(lambda cell: bool(re.match(r"\d{5}", cell))) if c not in dated]
    counted = [c for c in counted if c in numeric and (c in timelike or names[c] == "issued")]
    clocks = mostly(is_clock)
    others = (*dated, *clocks, *counted)
    issued = named([*dated, *counted], _ISSUED) if len(dated) + len(counted) > 1 else []
    if source.time_column:
        chosen = find_column(layout, source.time_column, "time_column")
        dated, counted = ([], [chosen]) if chosen in counted else ([chosen], [])
        issued = [c for c in issued if c != chosen]
    issued = sorted(issued, key=lambda c: not names[c].startswith("issue"))
    dated, counted = ([c for c in some if c not in issued] for some in (dated, counted))
    run = tuple(issued[:1])
    if run and not any(map(has_clock, cells[run[0]])):
        run += tuple(named(clocks, _ISSUED)[:1])
    clocks = [c for c in clocks if c not in run]

    if not dated:
        parts = [[c for c in numeric if re.fullmatch(part, names[c])] for part in _PARTS]
        if all(parts[:3]):
            joined = tuple(found[0] for found in parts[: 5 if parts[3] else 3] if found)
            return TimeColumns(joined, (), run, "parts", others=others)
        if counted:
            ending = bool(_END.search(names[counted[0]]))
            return TimeColumns((counted[0],), (), run, "count", ending, others)
        if not timelike:
            raise InputError(
                f"none of the columns {listed(layout.names)} holds times. "
                f"Set {setting('time_column')} and {setting('date_format')}."
            )
        dated = timelike[:1]

    # Excel gives a column of dates the time 00:00.
    timed = [c for c in dated if any(has_clock(x) and not _midnight(x) for x in cells[c])]
    timed = timed or ([] if clocks else [c for c in dated if any(map(has_clock, cells[c]))])
    candidates = timed or dated
    ends = [c for c in named(candidates, _END) if not _START.search(names[c])]
    starts = [c for c in candidates if c not in ends] or ends
    start = _clearest(starts, layout, cells)
    ends = [c for c in ends if c > start][:1]
    time, end, style = [start], ends, "text"
    if not timed and clocks:
        closing = [c for c in named(clocks, _END) if not _START.search(names[c])]
        opening = [c for c in clocks if c not in closing] or closing
        time.append(next((c for c in opening if c > start), opening[0]))
        end = [*(ends or [start]), closing[0]] if closing and closing[0] != time[1] else []
    elif not timed and (hours := [c for c in named(numeric, _HOUR) if c != start]):
        minutes = [c for c in numeric if re.fullmatch(_PARTS[4], names[c])]
        time, end, style = [start, hours[0], *minutes[:1]], [], "hour"
    heading = names[time[1] if len(time) > 1 else start]
    ending = bool(_END.search(heading)) and not _START.search(heading)
    return TimeColumns(tuple(time), tuple(end), run, style, ending, others)


def _midnight(cell: str) -> bool:
    return bool(re.search(r"[ T]00?:00(:00(\.0+)?)?$", cell))


def _clearest(columns: list[int], layout: Layout, cells: list[list[str]]) -> int:
    """Of several columns of times, the one in UTC, or else the one named as the delivery time."""
    names = {c: words(layout.names[c]) for c in columns}
    for test in (
        lambda c: len(set(cells[c])) > 1,
        lambda c: (
            re.search(r"\b(utc|gmt)\b", names[c])
            or all(re.search(r":\d\d.*(Z|[-+]\d\d:?\d\d)$", cell) for cell in cells[c])
        ),
        lambda c: _START.search(names[c]) or _VALID.search(names[c]),
    ):
        columns = list(filter(test, columns)) or columns
    if any(cells[c] != cells[columns[0]] for c in columns):
        raise InputError(
            f"the columns {listed(layout.names[c] for c in columns)} all hold times. "
            f"Set {setting('time_column')}, and name a column of issue times 'issued'."
        )
    return columns[0]


def find_column(layout: Layout, wanted: str, key: str) -> int:
    """The column that a key names, in full or without its unit."""
    names = layout.names
    spellings: list[Callable[[int], Sequence[str]]] = [
        lambda c: [names[c]],
        lambda c: [*layout.headings[c], without_brackets(names[c])],
        lambda c: [" ".join(layout.headings[c][:2]), re.sub(r"(?i)[ _][kmg]?wh?$", "", names[c])],
    ]
    for spell in spellings:
        for form in (str.strip, squeezed):
            found = [c for c in range(len(names)) if form(wanted) in map(form, spell(c))]
            if len(found) == 1:
                return found[0]
            if found:
                raise InputError(
                    f"{quoted(wanted)} fits the columns {listed(names[c] for c in found)}. "
                    f"Set {setting(key)} to a full name, or to a place like 'column {found[0] + 1}'."
                )
    if (place := re.fullmatch(r"column (\d{1,6})", wanted)) and 0 < int(place[1]) <= len(names):
        return int(place[1]) - 1
    garbled = (
        "" if "".join(names).isascii() else f" If they are garbled, set {setting('encoding')}."
    )
    raise InputError(
        f"there is no column {quoted(wanted)}. Set {setting(key)} to one of {listed(names)}.{garbled}"
    )


def numeric_columns(layout: Layout, times: TimeColumns, missing: Sequence[str]) -> list[int]:
    """The columns that may hold values: not times, text, row numbers or empty padding."""
    taken = {*times.time, *times.end, *times.issued, *times.others}
    found, counting = [], []
    for column, name in enumerate(layout.names):
        if column in taken:
            continue
        cells = [row[column] for row in layout.sample]
        numbers = any(map(is_number, cells))
        blank = not numbers and all(is_missing(cell) or cell in missing for cell in cells)
        if numbers and _COUNTING.fullmatch(words(name)) and all(map(str.isdigit, cells)):
            counting.append(column)
        elif numbers or (layout.headings[column] and blank) or unit_in(layout.headings[column]):
            found.append(column)
    return found or counting


def value_column(layout: Layout, candidates: list[int], source: Source, quantity: str) -> int:
    """The one column of "power" or "availability"."""
    if source.column:
        return find_column(layout, source.column, "column")
    if not candidates:
        raise InputError(
            f"none of the columns {listed(layout.names)} holds numbers. Set {setting('column')}."
        )
    if len(candidates) == 1:
        return candidates[0]
    names = {c: words(layout.names[c]) for c in candidates}
    measures = {c: unit.measures for c in candidates if (unit := unit_in(layout.headings[c]))}
    if quantity == "availability":
        left = [c for c in candidates if _AVAILABLE.search(names[c])] or list(measures)
    else:
        left = [c for c in measures if measures[c] != "share"]
        left = left or [c for c in candidates if _OUTPUT.search(names[c])]
        # Plants side by side are never chosen among: only the quantities of one plant.
        output = [c for c in left if not _NOT_OUTPUT.search(names[c])]
        if output and all(_OUTPUT.search(names[c]) for c in output):
            wanted = "energy" if source.counter else "power"
            left = [c for c in output if measures.get(c) == wanted] or output
    if len(left) != 1:
        raise InputError(
            f"several columns could hold the {quantity}. "
            f"Set {setting('column')} to one of {listed(layout.names[c] for c in left or candidates)}."
        )
    return left[0]
