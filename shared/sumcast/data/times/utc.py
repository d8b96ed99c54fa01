"""Place written times in UTC."""

from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from sumcast.arrays import Bools, Floats, Ints
from sumcast.config.source import Source, zone_named
from sumcast.data.errors import CellError, quoted, setting
from sumcast.data.table.layout import Layout
from sumcast.data.times.dst import latest_times, offsets_at, place
from sumcast.data.times.parse import EARLIEST, LATEST, Written
from sumcast.data.times.stamps import Stamps
from sumcast.data.times.zones import stated_zone
from sumcast.grid import DAY, HOUR
from sumcast.series import ALWAYS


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
            written.issued.wall[rows].clip(EARLIEST, LATEST),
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
    lengths = np.where(found, ends.wall[rows].clip(EARLIEST, LATEST) - wall, 0)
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
