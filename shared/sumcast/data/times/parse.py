"""Read the times of a table's rows as they are written, from one column or several."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sumcast.arrays import Bools
from sumcast.config.source import Source
from sumcast.data.cells.shapes import Shapes
from sumcast.data.errors import CellError, quoted, setting
from sumcast.data.table.layout import Layout
from sumcast.data.times.columns import TimeColumns
from sumcast.data.times.grammar import has_clock
from sumcast.data.times.stamps import DateFormat, Stamps, counted_stamps, order_in, parse_stamps
from sumcast.grid import DAY, HOUR

EARLIEST, LATEST = -20 * 365 * DAY, 230 * 365 * DAY
"""1950 and 2200. Times beyond them are placeholders."""
_PATTERN = re.compile(r"(?i)\b(dd|tt|mm|yy(yy)?)[-/.](dd|mm)[-/.](yy|jj|dd)")
_SAYS_END = re.compile(
    r"(?i)\b(time\w*|dates?|values?)\b.*\bend of (each |the |an? )?"
    r"(interval|period|hour)\b(?!\W*\d)"
    r"|\b(interval|hour)[ -]ending\b(?!\W*\d)"
)


@dataclass(frozen=True)
class Written:
    """The times of a table's rows as they are written."""

    text: pa.Array
    time: Stamps
    issued: Stamps | None
    label: str | None
    """One of "start" or "end", if the file or the source says which."""

    @property
    def plausible(self) -> Bools:
        """Rows with a time that is no placeholder."""
        return self.time.found & (self.time.wall > EARLIEST) & (self.time.wall < LATEST)


def read_times(
    cells: Mapping[int, pa.Array],
    columns: TimeColumns,
    layout: Layout,
    source: Source,
    dates: DateFormat,
    hint: str | None,
) -> Written:
    """Parse the time columns. `hint` is the order of day and month in the source's other files."""
    heading = " ".join(layout.names[column] for column in columns.time)
    notes = "\n".join(map(" ".join, layout.notes))
    if pattern := _PATTERN.search(f"{heading} {notes}"):
        hint = order_in(pattern[0])

    def parse(text: pa.Array, hint: str | None, zones: Sequence[int] = ()) -> Stamps:
        text = dates.rewrite(text)
        if zones and has_clock(f"{text[len(text) // 2]} UTC"):
            text = pc.utf8_rtrim(pc.binary_join_element_wise(text, cells[zones[0]], " "), " ")
        return parse_stamps(Shapes(text), dates.order, hint)

    label: str | None = source.label
    if not label and (columns.says_end or _SAYS_END.search(notes)):
        label = "end"
    text = _joined([cells[column] for column in columns.time], columns.style)
    time = _counted(text) if columns.style == "count" else parse(text, hint, columns.zones)
    if not columns.issued:
        _close_days(time, text)
    if columns.style in ("hour", "parts") and len(columns.time) in (2, 4) and not label:
        label = _label_of_hours(cells[columns.time[-1]])
    if columns.end:
        written = _joined([cells[column] for column in columns.end], "text")
        ends = parse(written, time.order, columns.zones[-1:])
        if columns.end[0] == columns.time[0]:
            ends.wall[ends.wall < time.wall - HOUR] += DAY
        time = replace(time, ends=ends)
    issued = None
    if columns.issued:
        written = _joined([cells[column] for column in columns.issued], "text")
        first = written[int(np.argmax(time.found))].as_py()
        counted = re.fullmatch(r"[\d.,]+", first) and not dates.is_stamp(first)
        issued = _counted(written) if counted else parse(written, time.order or hint)
        if (lacking := time.found & ~issued.found).any():
            row = int(np.argmax(lacking))
            raise CellError(
                f"the issue time {quoted(written[row].as_py())} is not a time. Correct it.", row
            )
    return Written(text, time, issued, "start" if time.ends else label)


def _close_days(time: Stamps, text: pa.Array) -> None:
    """Read 00:00 as 24:00 where it follows the last interval of its own date, and ends that day."""
    wall = time.wall
    for row in map(int, np.flatnonzero(wall[2:] % DAY == 0) + 2):
        earlier, previous, this = wall[row - 2 : row + 1]
        last = row + 1 == len(wall) or not time.found[row + 1] or wall[row + 1] >= this + DAY
        if last and time.found[row - 2 : row + 1].all() and this < earlier < previous < this + DAY:
            if not has_clock(cell := text[row].as_py()):
                raise CellError(f"{quoted(cell)} looks like the day's total. Remove it.", row)
            if previous - earlier == this + DAY - previous:
                wall[row] += DAY


def _joined(parts: Sequence[pa.Array], style: str) -> pa.Array:
    """One text for each row, from the columns that its time is spread over."""
    join = pc.binary_join_element_wise
    if style in ("parts", "hour"):
        parts = [pc.replace_substring_regex(part, r"^(\d{1,4})[.,]0$", r"\1") for part in parts]
    if style == "parts":
        parts = [join(*parts[:3], "-"), *parts[3:]]
    if len(parts) == 1:
        return parts[0]
    date, clock = parts[:2]
    if style != "text":
        # A number of three or four digits is hours and minutes.
        compact = len(parts) == 2 and pc.max(
            pc.utf8_length(clock.filter(pc.utf8_is_digit(clock)))
        ).as_py() in (3, 4)
        dotted = pc.any(pc.match_substring_regex(clock, r"^\d\d?\.\d\d$")).as_py()
        if compact:
            clock = pc.utf8_lpad(clock, 4, "0")
        elif not dotted:
            clock = join(clock, parts[2] if len(parts) > 2 else "00", ":")
    if pc.any(pc.match_substring(date, ":")).as_py():
        date = pc.replace_substring_regex(date, r"[ T]00?:00(:00(\.0+)?)?$", "")
    # Excel's 24:00 and its times of day may come with a day in 1899 or 1900.
    if pc.any(pc.starts_with(clock, "1900-")).as_py():
        clock = pc.replace_substring_regex(clock, r"^1900-01-01(T00:00:00)?$", "24:00")
    # A date may stand only in the first row of its day.
    blank = pc.and_(pc.equal(date, ""), pc.match_substring(clock, ":"))
    if pc.any(blank).as_py():
        date = pc.fill_null_forward(pc.if_else(blank, None, date)).fill_null("")
    return pc.utf8_trim(join(date, pc.if_else(pc.equal(clock, ""), "?", clock), " "), " ")


def _counted(text: pa.Array) -> Stamps:
    plain = pc.match_substring_regex(text, r"^\d+([.,]\d*)?([eE]\+?\d+)?$")
    numbers = pc.if_else(plain, pc.replace_substring(text, ",", "."), "0").cast(pa.float64())
    return counted_stamps(numbers.to_numpy())


def _label_of_hours(hours: pa.Array) -> str | None:
    """Hours numbered 1 to 24 are named for their ends, and 0 to 23 for their starts."""
    seen = {int(hour) for hour in hours.unique().to_pylist() if re.fullmatch(r"\d{1,4}", hour)}
    if not seen or 0 in seen or max(seen) > 99:
        return None
    if 24 in seen:
        return "end"
    raise CellError(
        f"hours could be numbered from 0 or from 1. Set {setting('label')} to 'start' or 'end'."
    )
