"""Parse the times of a table's rows, from one column or several."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sumcast.config.source import Source
from sumcast.core.arrays import Bools, Ints
from sumcast.core.grid import DAY, HOUR
from sumcast.data.cells.shapes import Shapes
from sumcast.data.errors import CellError, quoted, setting
from sumcast.data.table.days import PERIOD_MINUTES
from sumcast.data.table.layout import TableLayout
from sumcast.data.times.columns import Style, TimeColumns
from sumcast.data.times.date_format import DateFormat, order_in
from sumcast.data.times.elapsed import Elapsed, parse_leads, parse_periods
from sumcast.data.times.grammar import forms, has_clock
from sumcast.data.times.stamps import Stamps, counted_stamps, parse_stamps

# 1950 and 2200. Times beyond them are placeholders.
EARLIEST = -20 * 365 * DAY
LATEST = 230 * 365 * DAY
# "10:00-11:00" is left out, as it may be an interval.
_OWN_OFFSET = re.compile(r"0(Z|\+00(:?00)?)$|(T00:00|:00:00(\.0+)?)-00:?00$")
_PATTERN = re.compile(r"(?i)\b(dd|tt|mm|yy(yy)?)[-/.](dd|mm)[-/.](yy|jj|dd)")
_SAYS_END = re.compile(
    r"(?i)\b(time\w*|dates?|values?)\b.*\bend of (each |the |an? )?"
    r"(interval|period|hour)\b(?!\W*\d)"
    r"|\b(interval|hour)[ -]ending\b(?!\W*\d)"
)


Label = Literal["start", "end"]
"""Which end of its interval a time marks."""


@dataclass(frozen=True)
class ParsedTimes:
    """The times of all of a table's rows, by the clock that they are written in."""

    heading: str
    text: pa.Array
    """Each row's time, joined from its columns."""
    time: Stamps
    issued: Stamps | None
    label: Label | None
    """None if neither the file nor the source says."""
    elapsed: Elapsed | None = None
    """Leads or settlement periods, which count from `time`."""

    @property
    def plausible(self) -> Bools:
        """Rows with a time that is no placeholder."""
        return self.time.found & (self.time.wall > EARLIEST) & (self.time.wall < LATEST)


def parse_times(
    cells: Mapping[int, pa.Array],
    columns: TimeColumns,
    layout: TableLayout,
    source: Source,
    dates: DateFormat,
    hint: str | None,
    sequences: Sequence[Ints | slice],
    period_hint: int | None = None,
) -> ParsedTimes:
    """Parse the time columns.

    `hint` is the order of day and month in the source's other files. Each of the `sequences` is
    a set of rows that follow each other in time. `period_hint` is the seconds that a settlement
    period lasts in the other files.
    """
    heading = " ".join(layout.names[column] for column in columns.time)
    notes = "\n".join(map(" ".join, layout.notes))
    if pattern := _PATTERN.search(f"{heading} {notes}"):
        hint = order_in(pattern[0])

    def parse(text: pa.Array, hint: str | None, zones: Sequence[int] = ()) -> Stamps:
        text = dates.rewrite(text)
        if zones:
            text = _with_zones(text, cells[zones[0]])
        return parse_stamps(Shapes(text), dates.order, hint)

    written = columns.time[:1] if columns.style == "period" else columns.time
    text = _joined([cells[column] for column in written], columns.style)
    time = _counted(text) if columns.style == "count" else parse(text, hint, columns.zones)
    elapsed = None
    if columns.lead is not None:
        counted_by = cells[columns.lead]
        elapsed = parse_leads(counted_by, layout.names[columns.lead])
    elif columns.style == "period":
        counted_by = cells[columns.time[1]]
        stated = source.interval or 60 * PERIOD_MINUTES.get(layout.periods, 0)
        elapsed = parse_periods(counted_by, heading, time.wall, time.found, stated, period_hint)
    if elapsed:
        text = pc.if_else(time.found, pc.binary_join_element_wise(text, counted_by, " "), text)
        time = replace(time, found=time.found & elapsed.found)
    # A new run may start again at midnight, so with runs a step back means nothing.
    # Unix time has no way to write 24:00, so there a step back is just a row that came late.
    elif not columns.issued and not (columns.style == "count" and (time.offsets == 0).all()):
        for own in sequences:
            _close_days(time, text, own)

    label = source.label
    if not label and (columns.says_end or _SAYS_END.search(notes)):
        label = "end"
    if not label and columns.ends_in_hour_number:
        label = _label_of_hours(cells[columns.time[-1]])

    if columns.end:
        end_text = _joined([cells[column] for column in columns.end], "text")
        ends = parse(end_text, time.order, columns.zones[-1:])
        if columns.end[0] == columns.time[0]:
            # Both share one date, so an end well before its start is on the next day.
            ends.wall[ends.wall < time.wall - HOUR] += DAY
        time = replace(time, ends=ends)

    issued = None
    if columns.issued:
        issue_text = _joined([cells[column] for column in columns.issued], "text")
        first = issue_text[int(np.argmax(time.found))].as_py()
        counted = re.fullmatch(r"[\d.,]+", first) and not dates.is_stamp(first)
        issued = _counted(issue_text) if counted else parse(issue_text, time.order or hint)
        if (lacking := time.found & ~issued.found).any():
            row = int(np.argmax(lacking))
            raise CellError(
                f"the issue time {quoted(issue_text[row].as_py())} is not a time. Correct it.", row
            )
    if time.ends or (elapsed and elapsed.period):
        label = "start"
    return ParsedTimes(heading, text, time, issued, label, elapsed)


def _with_zones(text: pa.Array, zones: pa.Array) -> pa.Array:
    """Put each row's zone behind its time, unless that has a zone of its own."""
    endings = np.full(len(text), None, dtype=object)
    for shape, rows in Shapes(text):
        if has_clock(f"{shape} UTC") and not _OWN_OFFSET.search(shape):
            endings[rows] = " "
        elif forms(shape) and not has_clock(shape):
            # A zone can follow only a time of day.
            endings[rows] = " 00:00 "
    zones = pc.if_else(pc.equal(zones, ""), None, zones)
    # A null among the parts makes the whole null, and the time then stays as it is.
    joined = pc.binary_join_element_wise(text, pa.array(endings, pa.string()), zones, "")
    return pc.coalesce(joined, text)


def _close_days(time: Stamps, text: pa.Array, own: Ints | slice) -> None:
    """Read 00:00 as 24:00 where it follows the last interval of its own date, and ends that day."""
    wall = time.wall[own]
    found = time.found[own]
    for at in map(int, np.flatnonzero(wall[2:] % DAY == 0) + 2):
        earlier, previous, midnight = wall[at - 2 : at + 1]
        next_midnight = midnight + DAY
        steps_back = found[at - 2 : at + 1].all() and midnight < earlier < previous < next_midnight
        last_of_date = at + 1 == len(wall) or not found[at + 1] or wall[at + 1] >= next_midnight
        if not (steps_back and last_of_date):
            continue
        row = at if isinstance(own, slice) else int(own[at])
        if not has_clock(cell := text[row].as_py()):
            raise CellError(f"{quoted(cell)} looks like the day's total. Remove it.", row)
        if previous - earlier == next_midnight - previous:
            wall[at] = next_midnight
    time.wall[own] = wall


def _joined(parts: Sequence[pa.Array], style: Style) -> pa.Array:
    """One text for each row, from the columns that its time is spread over."""
    join = pc.binary_join_element_wise
    if style in ("parts", "hour"):
        # A program that held the numbers as floats writes 2024.0.
        parts = [pc.replace_substring_regex(part, r"^(\d{1,4})[.,]0$", r"\1") for part in parts]
    if style == "parts":
        parts = [join(*parts[:3], "-"), *parts[3:]]
    if len(parts) == 1:
        return parts[0]
    date, clock = parts[:2]
    if style != "text":
        # A number of three or four digits is hours and minutes.
        most_digits = pc.max(pc.utf8_length(clock.filter(pc.utf8_is_digit(clock)))).as_py()
        compact = len(parts) == 2 and most_digits in (3, 4)
        dotted = pc.any(pc.match_substring_regex(clock, r"^\d\d?\.\d\d$")).as_py()
        if compact:
            clock = pc.utf8_lpad(clock, 4, "0")
        elif not dotted:
            clock = join(clock, parts[2] if len(parts) > 2 else "00", ":")
    # Excel gives a column of dates the time 00:00.
    if pc.any(pc.match_substring(date, ":")).as_py():
        date = pc.replace_substring_regex(date, r"[ T]00?:00(:00(\.0+)?)?$", "")
    # Excel's 24:00 and its times of day may come with a day in 1899 or 1900.
    if pc.any(pc.starts_with(clock, "1900-")).as_py():
        clock = pc.replace_substring_regex(clock, r"^1900-01-01(T00:00:00)?$", "24:00")
    # A date may stand only in the first row of its day.
    blank = pc.and_(pc.equal(date, ""), pc.match_substring(clock, ":"))
    if pc.any(blank).as_py():
        date = pc.fill_null_forward(pc.if_else(blank, None, date)).fill_null("")
    # The "?" keeps a date without its time of day from passing for midnight.
    clock = pc.if_else(pc.equal(clock, ""), "?", clock)
    return pc.utf8_trim(join(date, clock, " "), " ")


def _counted(text: pa.Array) -> Stamps:
    """Times that are plain numbers. Other cells become 0, which is no time."""
    plain = pc.match_substring_regex(text, r"^\d+([.,]\d*)?([eE]\+?\d+)?$")
    numbers = pc.if_else(plain, pc.replace_substring(text, ",", "."), "0").cast(pa.float64())
    return counted_stamps(numbers.to_numpy())


def _label_of_hours(hours: pa.Array) -> Label | None:
    """Hours numbered 1 to 24 are named for their ends, and 0 to 23 for their starts."""
    seen = {int(hour) for hour in hours.unique().to_pylist() if re.fullmatch(r"\d{1,4}", hour)}
    if not seen or 0 in seen or max(seen) > 99:
        return None
    if 24 in seen:
        return "end"
    raise CellError(
        f"hours could be numbered from 0 or from 1. Set {setting('label')} to 'start' or 'end'."
    )
