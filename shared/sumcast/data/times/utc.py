"""Choose the zone of a table's times, and place them in UTC."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from typing import Literal

import numpy as np

from sumcast.config.source import Source, zone_named
from sumcast.core.arrays import Bools, Floats, Ints
from sumcast.core.grid import DAY, HOUR
from sumcast.core.series import ALWAYS
from sumcast.data.errors import CellError, quoted, setting
from sumcast.data.table.layout import TableLayout
from sumcast.data.times.dst import latest_times, offsets_at, place_readings
from sumcast.data.times.elapsed import Elapsed
from sumcast.data.times.parse import EARLIEST, LATEST, ParsedTimes
from sumcast.data.times.stamps import Stamps
from sumcast.data.times.zones import stated_zone

ZoneOrigin = Literal["offsets", "key", "file", "fallback"]
"""Where a zone can come from. The first that applies counts."""


@dataclass(frozen=True)
class UtcTimes:
    """The times of the rows of data."""

    times: Ints
    lengths: Ints
    """Seconds, or 0 where a row does not state its end."""
    issued: Ints
    exists: Bools
    """False for the filler rows of an hour that the clock skipped."""
    unsure: Bools
    """In an hour that the clock repeats but the file has once."""
    zone: tzinfo | None
    """None if every time has its own offset."""
    zone_from: ZoneOrigin


def in_utc(
    parsed: ParsedTimes,
    rows: Ints,
    values: Floats,
    layout: TableLayout,
    source: Source,
    fallback_zone: str,
    sequences: Sequence[Ints | slice],
) -> UtcTimes:
    """Place the given `rows` in time. `values`, `sequences` and errors count within them.

    The order of the rows within each of the `sequences` tells a repeated hour's passes apart.
    """
    stamps = parsed.time
    wall = stamps.wall[rows]
    offsets = stamps.offsets[rows]
    local = np.isnan(offsets)
    zone, zone_from = _zone(parsed, rows, sequences, layout, source, fallback_zone)
    issued = _issue_times(parsed.issued, rows, zone)
    if parsed.elapsed:
        return _counted_on(parsed, parsed.elapsed, rows, values, issued, zone, zone_from)

    times = wall - np.nan_to_num(offsets).astype(np.int64)
    skipped = np.zeros(len(rows), dtype=bool)
    unsure = np.zeros(len(rows), dtype=bool)
    if zone and local.any():
        ends = parsed.label == "end" and not source.counter
        for own in sequences:
            placed = place_readings(wall[own], zone, values[own], issued[own], ends=ends)
            times[own] = np.where(local[own], placed.times, times[own])
            skipped[own] = placed.skipped & local[own]
            unsure[own] = placed.unsure & local[own]
        # Where the clock changes at midnight, the day itself still exists.
        skipped &= bool((wall % DAY).any())
        # Some exports fill the skipped hour with blanks or zeros, and a counter with its total.
        real = skipped & np.nan_to_num(values).any(axis=1)
        if real.any() and not source.counter:
            row = int(np.argmax(real))
            raise CellError(
                f"{quoted(parsed.text[rows[row]].as_py())} does not exist in {zone}, where the "
                f"clock skips that hour. Set {setting('timezone')} to the file's own zone, such as "
                "'UTC' or 'UTC+1', or check whether times mark the start or the end.",
                row,
            )
    lengths = np.zeros(len(rows), dtype=np.int64)
    if stamps.ends:
        lengths = _lengths(stamps.ends, rows, wall, times, zone)
    return UtcTimes(times, lengths, issued, ~skipped, unsure, zone, zone_from)


def _counted_on(
    parsed: ParsedTimes,
    elapsed: Elapsed,
    rows: Ints,
    values: Floats,
    issued: Ints,
    zone: tzinfo | None,
    zone_from: ZoneOrigin,
) -> UtcTimes:
    """Leads and settlement periods count the time that has passed, whatever the clock does."""
    origins = _issue_times(parsed.time, rows, zone)
    times = origins + elapsed.seconds[rows]
    lengths = np.full(len(rows), elapsed.period)
    never = np.zeros(len(rows), dtype=bool)
    if not elapsed.period:
        return UtcTimes(times, lengths, origins, ~never, never, zone, zone_from)
    next_day = _issue_times(replace(parsed.time, wall=parsed.time.wall + DAY), rows, zone)
    beyond = times >= next_day
    filled = np.nan_to_num(values).any(axis=1)
    # A date with an offset of its own does not show how long its day is.
    if (wrong := beyond & filled & np.isnan(parsed.time.offsets[rows])).any():
        row = int(np.argmax(wrong))
        raise CellError(
            f"the period {quoted(parsed.text[rows[row]].as_py())} does not exist, as that day has "
            f"{(next_day - origins)[row] // elapsed.period} in {zone}. Set {setting('timezone')} "
            "to the zone of the market, or to an offset like 'UTC+1' if all days are equally long.",
            row,
        )
    return UtcTimes(times, lengths, issued, ~beyond | filled, never, zone, zone_from)


def _zone(
    parsed: ParsedTimes,
    rows: Ints,
    sequences: Sequence[Ints | slice],
    layout: TableLayout,
    source: Source,
    fallback_zone: str,
) -> tuple[tzinfo | None, ZoneOrigin]:
    """The zone of those times and issue times that have no offset."""
    offsets = parsed.time.offsets[rows]
    local = np.isnan(offsets).any()
    issued_local = parsed.issued is not None and np.isnan(parsed.issued.offsets[rows]).any()
    if not local and not issued_local:
        return None, "offsets"
    if source.timezone:
        return zone_named(source.timezone), "key"
    wall = parsed.time.wall[rows]
    if parsed.elapsed:
        wall = wall + parsed.elapsed.seconds[rows]
    even = all(len(np.unique(np.diff(wall[own]))) < 2 for own in sequences)
    if zone := stated_zone(sorted(parsed.time.zones), parsed.heading, layout.notes, even=even):
        return zone, "file"
    if not local and not offsets.any():
        # A file whose times are all in UTC has its issue times in UTC too.
        return zone_named("UTC"), "offsets"
    return zone_named(fallback_zone), "fallback"


def _issue_times(issued: Stamps | None, rows: Ints, zone: tzinfo | None) -> Ints:
    if not issued:
        return np.full(len(rows), ALWAYS)
    wall = issued.wall[rows].clip(EARLIEST, LATEST)
    offsets = issued.offsets[rows]
    times: Ints = wall - np.nan_to_num(offsets).astype(np.int64)
    if zone and (local := np.isnan(offsets)).any():
        return np.where(local, latest_times(wall, zone), times)
    return times


def _lengths(ends: Stamps, rows: Ints, wall: Ints, times: Ints, zone: tzinfo | None) -> Ints:
    """The seconds from each start to its written end."""
    found = ends.found[rows]
    offsets = ends.offsets[rows]
    lengths = np.where(found, ends.wall[rows].clip(EARLIEST, LATEST) - wall, 0)
    # An end such as 10:14:59 or 10:14 is the last moment within the interval.
    lengths += lengths % 60 == 59
    if (lengths[found] % 300 == 240).all():
        lengths += 60 * found
    usual = int(np.median(lengths)) if len(lengths) else 0
    # So far these are differences of clock readings, which a change of offset lengthens.
    has_offset = found & ~np.isnan(offsets)
    start_offsets = wall - times
    lengths -= np.where(has_offset, np.nan_to_num(offsets).astype(np.int64) - start_offsets, 0)
    if zone:
        # Across a clock change the end may be written by the old clock or by the new.
        change = offsets_at(times + np.maximum(lengths, usual), zone) - offsets_at(times, zone)
        by_new_clock = (lengths != usual) | (usual > HOUR)
        lengths -= np.where(found & ~has_offset & by_new_clock, change, 0)
    if (lengths < 0).any():
        raise CellError(
            "the interval ends before it starts. Correct it.", int(np.argmax(lengths < 0))
        )
    return lengths
