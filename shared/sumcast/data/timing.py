"""Work out which rows of a table are data, and when each one is, in UTC."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sumcast.arrays import Bools, Floats, Ints
from sumcast.config.source import Source, zone_named
from sumcast.data.clock import latest_times, offsets_at, place
from sumcast.data.columns import TimeColumns
from sumcast.data.layout import Layout
from sumcast.data.problems import CellError, quoted, setting
from sumcast.data.shapes import Shapes
from sumcast.data.stamps import DateFormat, Stamps, counted_stamps, order_in, parse_stamps
from sumcast.data.zones import stated_zone
from sumcast.grid import DAY, HOUR
from sumcast.series import ALWAYS

_EARLIEST, _LATEST = -20 * 365 * DAY, 230 * 365 * DAY
"""1950 and 2200. Times beyond them are placeholders."""
_PATTERN = re.compile(r"(?i)\b(dd|tt|mm|yy(yy)?)[-/.](dd|mm)[-/.](yy|jj|dd)")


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
        return self.time.found & (self.time.wall > _EARLIEST) & (self.time.wall < _LATEST)


@dataclass(frozen=True)
class Timing:
    """The times of the rows of data, in UTC."""

    times: Ints
    lengths: Ints
    """Seconds, or 0 where a row does not state its end."""
    issued: Ints
    exists: Bools
    """False for the filler rows of an hour that the clock skipped."""
    unsure: Bools
    zone: tzinfo | None
    zone_from: str
    """One of "offsets", "key", "file" or "fallback"."""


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
    if pattern := _PATTERN.search(" ".join([heading, *map(" ".join, layout.notes)])):
        hint = order_in(pattern[0])

    def parse(text: pa.Array, hint: str | None) -> Stamps:
        return parse_stamps(Shapes(dates.rewrite(text)), dates.order, hint)

    label = source.label or ("end" if columns.says_end else None)
    text = _joined([cells[column] for column in columns.time], columns.style)
    time = _counted(text) if columns.style == "count" else parse(text, hint)
    if columns.style in ("hour", "parts") and len(columns.time) in (2, 4) and not label:
        label = _label_of_hours(cells[columns.time[-1]])
    if columns.end:
        ends = parse(_joined([cells[column] for column in columns.end], "text"), time.order)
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


def in_utc(
    written: Written,
    rows: Ints,
    values: Floats,
    heading: str,
    layout: Layout,
    source: Source,
    fallback: str,
) -> Timing:
    """Place the given rows in time. Errors count within `rows`."""
    stamps = written.time
    wall, offsets = stamps.wall[rows], stamps.offsets[rows]
    local = np.isnan(offsets)
    issued_local = written.issued is not None and np.isnan(written.issued.offsets[rows]).any()
    zone, zone_from = None, "offsets"
    if local.any() or issued_local:
        even = len(np.unique(np.diff(wall))) < 2
        if source.timezone:
            zone, zone_from = zone_named(source.timezone), "key"
        elif zone := stated_zone(sorted(stamps.zones), heading, layout.notes, even=even):
            zone_from = "file"
        elif not local.any() and not offsets.any():
            zone = zone_named("UTC")
        else:
            zone, zone_from = zone_named(fallback), "fallback"
    issued = np.full(len(rows), ALWAYS)
    if written.issued:
        clock, ahead = (
            written.issued.wall[rows].clip(_EARLIEST, _LATEST),
            written.issued.offsets[rows],
        )
        issued = clock - np.nan_to_num(ahead).astype(np.int64)
        if zone and issued_local:
            issued = np.where(np.isnan(ahead), latest_times(clock, zone), issued)

    times = wall - np.nan_to_num(offsets).astype(np.int64)
    skipped, unsure = np.zeros((2, len(rows)), dtype=bool)
    if zone and local.any():
        placed = place(
            wall, zone, values, issued, ends=written.label == "end" and not source.counter
        )
        times = np.where(local, placed.times, times)
        skipped, unsure = placed.skipped & local, placed.unsure & local
        # Where the clock changes at midnight, the day itself still exists.
        skipped &= bool((wall % DAY).any())
        if (real := skipped & np.nan_to_num(values).any(axis=1)).any() and not source.counter:
            row = int(np.argmax(real))
            raise CellError(
                f"{quoted(written.text[rows[row]].as_py())} does not exist in {zone}, where the "
                f"clock skips that hour. Set {setting('timezone')} to the file's own zone, such as "
                "'UTC' or 'UTC+1', or check whether times mark the start or the end.",
                row,
            )
    lengths = np.zeros(len(rows), dtype=np.int64)
    if stamps.ends:
        lengths = _lengths(stamps.ends, rows, wall, times, zone)
    return Timing(times, lengths, issued, ~skipped, unsure, zone, zone_from)


def _lengths(ends: Stamps, rows: Ints, wall: Ints, times: Ints, zone: tzinfo | None) -> Ints:
    """The seconds from each start to its written end."""
    found, offsets = ends.found[rows], ends.offsets[rows]
    lengths = np.where(found, ends.wall[rows].clip(_EARLIEST, _LATEST) - wall, 0)
    # An end such as 10:14:59 or 10:14 is the last moment within the interval.
    lengths += lengths % 60 == 59
    if (lengths[found] % 300 == 240).all():
        lengths += 60 * found
    usual = int(np.median(lengths)) if len(lengths) else 0
    stated = found & ~np.isnan(offsets)
    lengths -= np.where(stated, np.nan_to_num(offsets).astype(np.int64) - (wall - times), 0)
    if zone:
        # Across a clock change the end may be written by the old clock or by the new.
        change = offsets_at(times + np.maximum(lengths, usual), zone) - offsets_at(times, zone)
        lengths -= np.where(found & ~stated & ((lengths != usual) | (usual > HOUR)), change, 0)
    if (lengths < 0).any():
        raise CellError(
            "the interval ends before it starts. Correct it.", int(np.argmax(lengths < 0))
        )
    return lengths
