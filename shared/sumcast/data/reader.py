"""Read a source as intervals in UTC, at the resolution of its own files."""

from dataclasses import dataclass
from datetime import tzinfo
from pathlib import Path

import numpy as np

from sumcast.arrays import Floats, Ints
from sumcast.config.fields import format_duration
from sumcast.config.source import Source
from sumcast.data.errors import MOST_BYTES, MOST_ROWS, AmbiguousError, about, setting, too_large
from sumcast.data.formats.detect import open_table
from sumcast.data.rows.merge import Rows, merge
from sumcast.data.rows.parse import Conventions, Export, Quantity, read_export
from sumcast.data.sources.files import files_of, just_written, unpack
from sumcast.data.times.dst import offsets_at
from sumcast.data.times.spacing import nominal_lengths, snapped, usual_step
from sumcast.data.times.stamps import DateFormat
from sumcast.data.values.counter import increments, looks_cumulative
from sumcast.data.values.weather import for_models
from sumcast.errors import InputError
from sumcast.grid import DAY, HOUR

_ZONE_FROM = {"key": "from the `timezone` key", "file": "from the file", "fallback": "assumed"}


@dataclass(frozen=True)
class Reading:
    """Intervals that do not overlap within a run, sorted by issue time and start."""

    columns: tuple[str, ...]
    measures: str
    """One of "power" (MW), "share" or "weather"."""
    issued: Ints
    starts: Ints
    lengths: Ints
    steps: Ints
    """The seconds between rows around each row, where none is missing."""
    values: Floats
    """Shape (rows, columns)."""
    stated: bool
    """The lengths come from the file or the `interval` key, not from the spacing of the rows."""
    zone_assumed: bool
    found: dict[str, str]
    """What was detected, in words."""
    warnings: list[str]


def read(
    source: Source,
    quantity: Quantity,
    *,
    timezone: str = "UTC",
    step: int | None = None,
    growing: bool = False,
) -> Reading:
    """Read all files of a source. `timezone` and `step` apply where the files do not tell."""
    exports = _read_files(source, quantity, timezone, growing)
    exports = [export for export in exports if len(export.times)] or exports[:1]
    if not exports:
        none = np.empty(0, dtype=np.int64)
        names: tuple[str, ...] = () if quantity == "weather" else (quantity,)
        empty = np.empty((0, len(names)))
        return Reading(names, "power", none, none, none, none, empty, False, False, {}, [])
    measures, rows, warnings = merge(exports)
    warnings += [f"{export.path}: {text}" for export in exports for text in export.warnings]
    first = exports[0]
    kinds = list(measures.values())
    weather = kinds[0] in ("weather", "accumulated")
    _check_counter(source, kinds[0], rows, first)
    ends = first.label == "end" and not source.counter
    few = step if kinds[0] == "power" and quantity == "power" else None
    times, lengths, steps = _intervals(rows, source, step or HOUR, few, ends, weather, first.zone)
    issued, values = rows.issued, rows.values
    stated = bool(source.interval or rows.lengths.any())
    if source.counter:
        have = np.isfinite(values[:, 0])
        times, issued, steps = (times + rows.lengths)[have], issued[have], steps[have][:-1]
        same = np.diff(issued) == 0
        values = np.where(same, increments(values[have, 0]), np.nan)[:, None]
        times, lengths, issued = times[:-1], np.where(same, np.diff(times), steps), issued[:-1]
    elif kinds[0] == "energy" and len(times) == 1 and not stated:
        values = np.full_like(values, np.nan)
        warnings.append(
            f"{first.path}: one row of energy has no length. Set {setting('interval')}."
        )
    for column, kind in enumerate(kinds):
        if kind in ("energy", "accumulated"):
            values[:, column] *= (HOUR if kind == "energy" else 1) / lengths
    names = tuple(measures)
    if weather:
        names, values = for_models(names, values)

    zone = f"{first.zone}, {_ZONE_FROM.get(first.zone_from, '')}"
    sizes = ", ".join(format_duration(int(size)) for size in np.unique(steps)[:5])
    marks = "meter readings" if source.counter else f"times mark the {'end' if ends else 'start'}"
    found = first.found | {
        "time zone": "from the offsets in the values" if first.zone_from == "offsets" else zone,
        "intervals": f"{sizes}; {marks}",
    }
    return Reading(
        names,
        "weather" if weather else "share" if kinds[0] == "share" else "power",
        issued,
        times - lengths if ends else times,
        lengths,
        steps,
        values,
        stated,
        any(export.zone_from == "fallback" for export in exports),
        found,
        warnings,
    )


def _read_files(source: Source, quantity: Quantity, timezone: str, growing: bool) -> list[Export]:
    paths = files_of(source)
    with about(source.path):
        dates = DateFormat(source.date_format)
        if sum(path.stat().st_size for path in paths) > MOST_BYTES:
            raise too_large()
    exports: dict[Path, Export] = {}
    sizes: dict[Path, int] = {}
    unpacked = rows = 0

    def read_file(path: Path, hints: Conventions) -> None:
        nonlocal unpacked, rows
        unpacked -= sizes.get(path, 0)
        with about(path):
            content = unpack(path, MOST_BYTES - unpacked)
            sizes[path] = len(content)
            unpacked += len(content)
            table = open_table(
                content, source, dates.is_stamp, unfinished=growing and just_written(path)
            )
            del content
            if table:
                exports[path] = read_export(path, table, source, quantity, dates, timezone, hints)
                if (rows := rows + len(exports[path].times)) > MOST_ROWS:
                    raise too_large(f"{MOST_ROWS:,} rows")
            elif len(paths) == 1 and not growing:
                raise InputError("the file is empty. Export it again.")

    # The file of 3 April cannot say whether the day comes first, but that of the 13th can.
    doubtful = []
    for path in paths:
        try:
            read_file(path, Conventions())
        except AmbiguousError:
            doubtful.append(path)
    orders = {export.conventions.order for export in exports.values()} - {None}
    marks = {export.conventions.decimal for export in exports.values()} - {None}
    hints = Conventions(*(seen.pop() if len(seen) == 1 else None for seen in (orders, marks)))
    for path in doubtful:
        read_file(path, hints)
    return [exports[path] for path in paths if path in exports]


def _check_counter(source: Source, measures: str, rows: Rows, first: Export) -> None:
    described = first.values.described
    unknown = measures == "power" and np.isnan(rows.values).all()
    if source.counter and measures != "energy" and not unknown:
        raise InputError(
            f"{first.path}: a counter adds up energy, but the values are {described}. "
            f"Set {setting('unit')} to Wh, kWh or MWh, or remove {setting('counter')}."
        )
    if (
        source.counter is None
        and measures == "energy"
        and looks_cumulative(rows.values[:, 0], described)
    ):
        raise InputError(
            f"{first.path}: the energy keeps rising, like a meter's running total. If it is one, "
            f"set {setting('counter')} to true, and otherwise to false (--no-counter)."
        )


def _intervals(
    rows: Rows,
    source: Source,
    default: int,
    if_few: int | None,
    ends: bool,
    weather: bool,
    zone: tzinfo | None,
) -> tuple[Ints, Ints, Ints]:
    """Each row's time, its length, and the step of the rows around it."""
    times, linked = rows.times, np.diff(rows.issued) == 0
    if not len(times):
        return times, times, times
    step, regular = usual_step(np.diff(times)[linked]) if linked.any() else (default, True)
    # Two or three rows far apart are a new plant with gaps, not a coarse meter.
    if if_few and len(times) < 4 and step % if_few == 0:
        step = if_few
    step = source.interval or step
    if regular:
        times = snapped(times, linked, step)
    gaps = np.diff(times) * linked
    if len(overlap := np.flatnonzero(linked & (rows.lengths[:-1] > gaps + 60))):
        raise InputError(
            f"{rows.place(overlap[0], overlap[0] + 1)} give intervals that overlap. Remove one."
        )
    # An end label is a start label with time reversed.
    way = slice(None, None, -1 if ends else 1)
    gaps = np.append(gaps[way], 0)
    steps = np.full(len(times), step)
    if not source.interval:
        steps = nominal_lengths(gaps, step, *((3, 6 * HOUR) if weather else (12, DAY)))
    gaps, steps = gaps[way], steps[way]
    reach = steps * (1 if source.interval and step <= HOUR else 1.5 if regular else 3)
    whole = steps
    if zone and step == DAY:
        far = times - steps if ends else times + steps
        whole = steps - (offsets_at(far, zone) - offsets_at(times, zone)) * (-1 if ends else 1)
    lengths = np.where((gaps > 0) & (gaps < reach), gaps, whole)
    stated = rows.lengths > 0
    return (
        times,
        np.where(stated, rows.lengths, lengths),
        np.where(stated & (rows.lengths <= HOUR), rows.lengths, steps),
    )
