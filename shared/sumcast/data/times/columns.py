"""Decide which columns make up a row's start, end and issue time."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Literal

from sumcast.config.source import Source
from sumcast.core.errors import InputError
from sumcast.data.cells.names import names_time, words
from sumcast.data.cells.numbers import is_number
from sumcast.data.errors import listed, setting
from sumcast.data.table.columns import find_column
from sumcast.data.table.layout import TableLayout
from sumcast.data.times.grammar import has_clock, is_clock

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
_PERIOD = re.compile(
    r"^((settlement|trading|delivery) ?)?(period[eo]?|half ?hour|quarter ?hour|viertelstunde|"
    r"interval|ptu|isp|sp|tp)( (number|n[or]|id))?$"
)
_MIDNIGHT = re.compile(r"[ T]00?:00(:00(\.0+)?)?$")
_ZONE = re.compile(r"^(time ?zone|tz|zeitzone|utc offset)\b")

Style = Literal["text", "count", "hour", "period", "parts"]
"""Written out; Unix or Excel numbers; a date and the number of an hour, or of a settlement period;
year, month, day and so on."""


@dataclass(frozen=True)
class TimeColumns:
    """The columns that make up each of a row's times, in the order in which they are joined."""

    time: tuple[int, ...]
    end: tuple[int, ...]
    issued: tuple[int, ...]
    zones: tuple[int, ...]
    """Columns that name the zone of the start, and perhaps of the end."""
    style: Style
    says_end: bool
    """The heading says that times mark the ends of intervals."""
    taken: frozenset[int]
    """All columns that are no values, as they have to do with time."""
    lead: int | None = None
    """If there is such a column, `time` is the issue time from which it counts."""

    @property
    def ends_in_hour_number(self) -> bool:
        """Whether the finest part of the time is the number of an hour, with no minutes."""
        return self.style in ("hour", "parts") and len(self.time) in (2, 4)


class _Sample:
    """A table's first cells and its names, by column."""

    def __init__(self, layout: TableLayout) -> None:
        self.headings = layout.names
        self.names = [words(name) for name in self.headings]
        self.unfolded = bool(layout.periods)
        self.rows = layout.sample
        top = layout.sample[:8]
        self.cells = [[row[c] for row in top if row[c]] for c in range(len(self.names))]

    def mostly(self, test: Callable[[str], object]) -> list[int]:
        """The columns in which most cells pass `test`."""
        return [
            column
            for column, cells in enumerate(self.cells)
            if sum(bool(test(cell)) for cell in cells) > len(cells) / 2
        ]

    def named(self, columns: Iterable[int], pattern: re.Pattern[str] | str) -> list[int]:
        """Those of `columns` whose name has `pattern` in it."""
        return [c for c in columns if re.search(pattern, self.names[c])]

    def ending(self, columns: Iterable[int]) -> list[int]:
        """Those of `columns` that are named as an end. "From - to" is not."""
        return [c for c in self.named(columns, _END) if not _START.search(self.names[c])]


def time_columns(
    layout: TableLayout, source: Source, is_stamp: Callable[[str], bool]
) -> TimeColumns:
    """Find a table's times."""
    sample = _Sample(layout)
    timelike = [c for c, name in enumerate(sample.headings) if names_time(name)]
    numeric = sample.mostly(is_number)
    clocks = sample.mostly(is_clock)
    chosen, named_issued, lead = _named_by_keys(layout, source)
    numeric = [c for c in numeric if c != lead]
    clocks = [c for c in clocks if c != lead]
    timelike = [c for c in timelike if c != lead] + [c for c in (named_issued,) if c is not None]
    dated = sample.mostly(is_stamp)
    # A meter reading can look like 20240115.
    dated = [c for c in dated if c not in numeric or c in timelike] or dated[:1]
    # Unix time and Excel's day numbers have at least five digits.
    large = sample.mostly(re.compile(r"\d{5}").match)
    counted = [c for c in large if c in numeric and c in timelike and c not in dated]
    zones = sample.named(sample.mostly(lambda zone: has_clock(f"2000-01-01 00:00 {zone}")), _ZONE)
    taken = {*dated, *clocks, *counted, *zones, *(c for c in (lead,) if c is not None)}

    # A table's only column of times is never the issue time, whatever its name.
    issued = sample.named(dated + counted, _ISSUED) if len(dated + counted) > 1 else []
    if named_issued is not None:
        issued = [named_issued]
    if chosen is not None:
        lead = None
    elif lead is not None:
        chosen = named_issued
    if chosen is not None:
        counted = [chosen] if chosen in counted else []
        dated = [] if counted else [chosen]
        issued = [c for c in issued if c != chosen]
    dated = [c for c in dated if c not in issued]
    counted = [c for c in counted if c not in issued]
    issued = (sample.named(issued, "^issue") or issued)[:1]
    if issued and not any(map(has_clock, sample.cells[issued[0]])):
        issued += sample.named(clocks, _ISSUED)[:1]
    clocks = [c for c in clocks if c not in issued]

    parts = [sample.named(numeric, f"^({part})$") for part in _PARTS]
    style: Style
    end: list[int] = []
    if not dated and all(parts[:3]):
        style = "parts"
        # Minutes count only beside hours, since "min" is also a minimum.
        time = [found[0] for found in parts[: 5 if parts[3] else 3] if found]
    elif not dated and counted:
        style = "count"
        time = counted[:1]
    elif dated := dated or [c for c in timelike if c not in issued][:1]:
        time, end, style = _written_out(sample, dated, clocks, numeric)
    else:
        raise InputError(
            f"none of the columns {listed(layout.names)} holds times. "
            f"Set {setting('time_column')} and {setting('date_format')}"
            + (f", or {setting('lead_column')}." if issued else ".")
        )
    # Of a date and a time of day, it is the second that is headed "Hour ending".
    says_end = bool(sample.ending(time[1:2] or time))
    taken |= {*time, *end, *issued}
    return TimeColumns(
        time=tuple(time),
        end=tuple(end) if lead is None else (),
        issued=tuple(issued),
        zones=tuple(zones),
        style=style,
        says_end=says_end,
        taken=frozenset(taken),
        lead=lead,
    )


def _named_by_keys(layout: TableLayout, source: Source) -> list[int | None]:
    """The columns of the time, the issue time and the lead, where the source names them."""
    if source.lead_column and not source.issued_column:
        raise InputError(f"a lead counts from an issue time. Set {setting('issued_column')}.")
    names = {
        "time_column": source.time_column,
        "issued_column": source.issued_column,
        "lead_column": source.lead_column,
    }
    return [find_column(layout, name, key) if name else None for key, name in names.items()]


def _written_out(
    sample: _Sample, dated: list[int], clocks: list[int], numeric: list[int]
) -> tuple[list[int], list[int], Style]:
    """The columns of the start and of the end: dates, with a time of day in them or beside them."""
    timed = [c for c in dated if any(map(has_clock, sample.cells[c]))]
    hours = [c for c in sample.named(numeric, _HOUR) if not _PERIOD.search(sample.names[c])]
    periods = [] if clocks or hours else sample.named(numeric, _PERIOD)
    periods = [c for c in periods if c not in dated and _divides_days(sample, c, dated[0])]
    if clocks or periods or sample.unfolded:
        # Excel gives a column of dates the time 00:00.
        timed = [c for c in timed if not all(map(_MIDNIGHT.search, sample.cells[c]))]
    if sample.unfolded and len(timed) < len(dated):
        # Beside the day there may be the moment at which its row was last changed.
        dated, timed = [c for c in dated if c not in timed], []
    ends = sample.ending(timed or dated)
    start = _clearest([c for c in timed or dated if c not in ends] or ends, sample)
    ends = [c for c in ends if c != start][:1]
    if not timed and clocks:
        closing = sample.ending(clocks)
        opening = [c for c in clocks if c not in closing] or closing
        clock = next((c for c in opening if c > start), opening[0])
        end = [*(ends or [start]), closing[0]] if closing and closing[0] != clock else []
        return [start, clock], end, "text"
    if not timed and periods:
        return [start, periods[0]], [], "period"
    if not timed and (hours := [c for c in hours if c != start]):
        return [start, hours[0], *sample.named(numeric, f"^({_PARTS[4]})$")[:1]], [], "hour"
    return [start], ends, "text"


def _divides_days(sample: _Sample, column: int, date: int) -> bool:
    """Whether a column numbers the parts of a day. A "period" may also be a length or a month."""
    pairs = {(row[date], row[column]) for row in sample.rows}
    several_a_day = len(pairs) > len({day for day, _ in pairs})
    return several_a_day or bool(re.match("settlement|trading|[st]p", sample.names[column]))


def _clearest(columns: list[int], sample: _Sample) -> int:
    """Of several columns of times, the one in UTC, or else the one named as the delivery time."""
    cells = sample.cells
    with_offsets = sample.mostly(re.compile(r":\d\d.*(Z|[-+]\d\d:?\d\d)$").search)
    for better in (
        sample.named(columns, r"\b(utc|gmt)\b") + with_offsets,
        sample.named(columns, _START) + sample.named(columns, _VALID),
    ):
        # A column that never changes is the time of the export, or the like.
        varying = [c for c in columns if len(set(cells[c])) > 1] or columns
        columns = [c for c in varying if c in better] or varying
    # Columns that say the same need no choice.
    if any(cells[c] != cells[columns[0]] for c in columns):
        raise InputError(
            f"the columns {listed(sample.headings[c] for c in columns)} all hold times. "
            f"Set {setting('time_column')}, and for forecast runs {setting('issued_column')}."
        )
    return columns[0]
