"""Unfold a table that has a row for each day, and a column for each time or period of the day."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sumcast.core.arrays import Ints
from sumcast.data.cells.names import without_brackets
from sumcast.data.cells.units import unit_in
from sumcast.data.errors import MOST_BYTES, MOST_CELLS, MOST_ROWS, too_large
from sumcast.data.table.layout import PADDING, Table, TableLayout

_CLOCK = r"\d\d?[AB]?[:.h]\d\d(?::00)?(?: ?[ap]m)?"
_TIME_OF_DAY = re.compile(
    rf"(?:[kmg]?wh?[ _])?({_CLOCK}(?: ?[-–] ?{_CLOCK})?|\d\d? ?[ap]m)(?: ?(?:uhr|h|[kmg]?wh?))?",
    re.IGNORECASE,
)
_NUMBERED = re.compile(
    r"(?P<word>|h|he|hr|hour|hour.?ending|hora|heure|stunde|ora|hh|p|tp|sp|q|qh|"
    r"(?:settlement|trading)?.?period[eo]?|interval)[ _.-]?(?P<number>\d{1,3})(?:[ _][kmg]?wh?)?",
    re.IGNORECASE,
)
_MIDNIGHT = re.compile(r"00?[:.h]00(:00)?|12([:.]00(:00)?)? ?am", re.IGNORECASE)
_FEWEST_TIMES = 4
PERIOD_MINUTES = {
    count: minutes
    for minutes in (60, 30, 15, 10, 5)
    for count in (23 * 60 // minutes, 24 * 60 // minutes, 25 * 60 // minutes)
}
"""The length of a period, by the number of them in a day of 23, 24 or 25 hours."""


@dataclass(frozen=True)
class _Day:
    """The columns that run through a day."""

    times: dict[int, str]
    """Each column with its time of day or its number."""
    heading: str
    """What a long table would call a column of those."""


def unfold_days(table: Table) -> Table:
    """A row for each day and time, with its day's line. Any other table stays as it is."""
    layout = table.layout
    day = _times_of_day(layout) or _periods(layout)
    if day is None or _has_times_of_day(layout):
        return table
    kept = [column for column in range(len(layout.headings)) if column not in day.times]
    count = len(day.times)

    def fetch(columns: Sequence[int]) -> tuple[Ints, list[pa.Array]]:
        own = [kept[column] for column in columns if column < len(kept)]
        lines, fetched = table.fetch([*own, *day.times])
        # An empty row would otherwise pass for more times of the day above it.
        filled = np.any([pc.not_equal(pc.utf8_trim(c, PADDING), "") for c in fetched], axis=0)
        lines = lines[filled]
        fetched = [cells.filter(pa.array(filled)) for cells in fetched]
        days = len(lines)
        if days * count > MOST_ROWS:
            raise too_large(f"{MOST_ROWS:,} rows")
        if days * count * len(columns) > MOST_CELLS:
            raise too_large(f"{MOST_CELLS:,} cells")
        if count * sum(cells.nbytes for cells in fetched[: len(own)]) > 2 * MOST_BYTES:
            raise too_large()
        row, place = np.divmod(np.arange(days * count), count)
        unfolded = {kept.index(c): cells.take(row) for c, cells in zip(own, fetched, strict=False)}
        unfolded[len(kept)] = pa.array(list(day.times.values())).take(place)
        unfolded[len(kept) + 1] = pa.concat_arrays(fetched[len(own) :]).take(place * days + row)
        return lines[row], [unfolded[column] for column in columns]

    units = {unit_in(layout.headings[column]) for column in day.times} - {None}
    unit = units.pop() if len(units) == 1 else None
    value = ("value", unit.name) if unit else ("value",)
    unfolded_layout = replace(
        layout,
        headings=[*(layout.headings[column] for column in kept), (day.heading,), value],
        sample=[
            [*(row[column] for column in kept), time, row[place]]
            for row in layout.sample
            for place, time in day.times.items()
        ],
        labels=frozenset(range(len(kept) + 1)),
        periods=count,
    )
    description = f"{table.description}, with a row for each day"
    return replace(table, layout=unfolded_layout, fetch=fetch, description=description)


def _matches(layout: TableLayout, pattern: re.Pattern[str]) -> dict[int, re.Match[str]]:
    """The columns with a row of their heading that `pattern` explains."""
    return {
        column: found
        for column, heading in enumerate(layout.headings)
        for text in heading
        if len(text) < 40 and (found := pattern.fullmatch(without_brackets(text)))
    }


def _times_of_day(layout: TableLayout) -> _Day | None:
    times = {column: found[1] for column, found in _matches(layout, _TIME_OF_DAY).items()}
    if len(times) < _FEWEST_TIMES:
        return None
    hours = [int(re.split(r"\D", time)[0]) for time in times.values()]
    if np.sign(np.diff(hours)).sum() < 0:
        times = dict(reversed(times.items()))
    first, *_, last = times
    # A day that closes with midnight, and does not open with it, is labelled by ends.
    closes = _MIDNIGHT.fullmatch(times[last]) or re.fullmatch(r"24[:.h]00(:00)?", times[last])
    if closes:
        times[last] = "24:00"
    ends = closes and not _MIDNIGHT.fullmatch(times[first])
    times = {column: re.sub(r"(?<=\d)[.h](?=\d\d)", ":", time) for column, time in times.items()}
    return _Day(times, "time ending" if ends else "time")


def _periods(layout: TableLayout) -> _Day | None:
    matches = _matches(layout, _NUMBERED).items()
    found = dict(sorted(matches, key=lambda each: int(each[1]["number"])))
    numbers = [int(each["number"]) for each in found.values()]
    if len({each["word"].lower() for each in found.values()}) != 1:
        return None
    first = numbers[0]
    if len(numbers) not in PERIOD_MINUTES or numbers != list(range(first, first + len(numbers))):
        return None
    # With no column for a 25th hour, the numbers are those on the clock.
    if len(numbers) == 24 and first in (0, 1):
        return _Day(dict(zip(found, map(str, numbers), strict=True)), "hour")
    if first not in (0, 1):
        return None
    return _Day({column: str(n) for n, column in enumerate(found, 1)}, "settlement period")


def _has_times_of_day(layout: TableLayout) -> bool:
    """Whether the rows are finer than days. Numbered columns are then turbines or the like."""
    return any(
        len({clock[0] for row in layout.sample if (clock := re.search(r"\d:\d\d", row[c]))}) > 1
        for c, heading in enumerate(layout.headings)
        if not re.search(r"(?i)updat|load|creat|publi|issue", " ".join(heading))
    )
