"""Read a source as intervals in UTC, at the resolution of its own files."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from sumcast.arrays import Bools, Floats, Ints
from sumcast.config.fields import format_duration
from sumcast.config.source import Source
from sumcast.data.errors import CellError, setting
from sumcast.data.rows.gather import parse_files
from sumcast.data.rows.merge import Rows, merge, stray_rows
from sumcast.data.rows.parse import ParsedFile
from sumcast.data.rows.select import Quantity, Request
from sumcast.data.sources.files import files_of
from sumcast.data.times.spacing import Intervals, find_intervals
from sumcast.data.values.convert import Measure
from sumcast.data.values.counter import increments, looks_cumulative
from sumcast.data.values.weather import for_models
from sumcast.errors import InputError
from sumcast.grid import HOUR

Contents = Literal["power", "share", "weather"]
"""MW, a share of capacity, or weather in its standard units."""

_CONTENTS: dict[Measure, Contents] = {
    "power": "power",
    "energy": "power",
    "share": "share",
    "weather": "weather",
    "accumulated": "weather",
}
_ZONE_FROM = {"key": "from the `timezone` key", "file": "from the file", "fallback": "assumed"}


@dataclass(frozen=True)
class Reading:
    """Intervals that do not overlap within a run, sorted by issue time and start."""

    columns: tuple[str, ...]
    contents: Contents
    issued: Ints
    starts: Ints
    lengths: Ints
    """Seconds."""
    steps: Ints
    """The seconds between rows around each row, where none is missing."""
    values: Floats
    """Shape (rows, columns)."""
    lengths_stated: bool
    """The lengths come from the file or the `interval` key, not from the spacing of the rows."""
    zone_assumed: bool
    detected: dict[str, str]
    """In words, for `sumcast inspect`."""
    warnings: list[str]


def read(
    source: Source,
    quantity: Quantity,
    *,
    timezone: str = "UTC",
    step: int | None = None,
    growing: bool = False,
) -> Reading:
    """Read all files of a source.

    `timezone` and `step`, in seconds, apply where the files do not tell. With `growing`, a file
    may be in the middle of a write.
    """
    files = parse_files(files_of(source), Request(source, quantity, timezone), growing=growing)
    if not files:
        return _nothing(quantity)
    first = files[0]
    rows = merge(files)
    warnings = []
    if (stray := stray_rows(rows.times)).any():
        place = rows.place(int(np.argmax(stray)))
        warnings.append(f"{place}: rows dated years from all others are left out.")
        rows = rows.take(~stray)
    warnings += [f"{file.path}: {text}" for file in files for text in file.warnings]

    # Only weather has several columns, so the first speaks for all.
    measure = first.values.measures[0]
    _check_counter(source, measure, rows)
    ends = first.label == "end" and not source.counter
    intervals = _intervals(rows, source, quantity, step, ends=ends)
    reading = Reading(
        columns=tuple(rows.columns),
        contents=_CONTENTS[measure],
        issued=rows.issued,
        starts=intervals.starts,
        lengths=intervals.lengths,
        steps=intervals.steps,
        values=rows.values,
        lengths_stated=bool(source.interval or rows.lengths.any()),
        zone_assumed=any(file.zone_from == "fallback" for file in files),
        detected={},
        warnings=warnings,
    )
    if source.counter:
        reading = _between_meter_readings(reading, rows.lengths)
    elif measure == "energy" and len(reading.starts) == 1 and not reading.lengths_stated:
        reading.values[:] = np.nan
        warnings.append(
            f"{first.path}: one row of energy has no length. Set {setting('interval')}."
        )

    # Sums over an interval become means: MWh to MW, and J/m² to W/m².
    for column, summed in enumerate(rows.columns.values()):
        if summed in ("energy", "accumulated"):
            reading.values[:, column] *= (HOUR if summed == "energy" else 1) / reading.lengths
    if reading.contents == "weather":
        columns, values = for_models(reading.columns, reading.values)
        reading = replace(reading, columns=columns, values=values)
    return replace(reading, detected=_detected(first, reading.steps, source, ends=ends))


def _nothing(quantity: Quantity) -> Reading:
    """The reading of files that are all still empty."""
    none = np.empty(0, dtype=np.int64)
    columns = () if quantity == "weather" else (quantity,)
    return Reading(
        columns=columns,
        contents="power",
        issued=none,
        starts=none,
        lengths=none,
        steps=none,
        values=np.empty((0, len(columns))),
        lengths_stated=False,
        zone_assumed=False,
        detected={},
        warnings=[],
    )


def _check_counter(source: Source, measure: Measure, rows: Rows) -> None:
    first = rows.files[0]
    described = first.values.described
    # A column with no values yet may not have shown its unit.
    unknown = measure == "power" and np.isnan(rows.values).all()
    if source.counter and measure != "energy" and not unknown:
        raise InputError(
            f"{first.path}: a counter adds up energy, but the values are {described}. "
            f"Set {setting('unit')} to Wh, kWh or MWh, or remove {setting('counter')}."
        )
    undecided = source.counter is None and measure == "energy"
    if undecided and looks_cumulative(rows.values[:, 0], described):
        raise InputError(
            f"{first.path}: the energy keeps rising, like a meter's running total. If it is one, "
            f"set {setting('counter')} to true, and otherwise to false (--no-counter)."
        )


def _intervals(
    rows: Rows, source: Source, quantity: Quantity, step: int | None, *, ends: bool
) -> Intervals:
    first = rows.files[0]
    measure = first.values.measures[0]
    try:
        return find_intervals(
            rows.times,
            rows.issued,
            rows.lengths,
            first.zone,
            interval=source.interval,
            if_alone=step or HOUR,
            # A wrong length would scale energy, but leaves power as it is.
            if_few=step if measure == quantity == "power" else None,
            ends=ends,
            weather=_CONTENTS[measure] == "weather",
        )
    except CellError as overlap:
        raise InputError(f"{rows.place(overlap.row, overlap.row + 1)} {overlap}") from None


def _between_meter_readings(counter: Reading, stated_lengths: Ints) -> Reading:
    """The MWh from each of a counter's readings to the next, which may be several rows on."""
    known: Bools = np.isfinite(counter.values[:, 0])
    # A row that states its interval gives the counter as it stood at the end.
    times = (counter.starts + stated_lengths)[known]
    issued = counter.issued[known]
    steps = counter.steps[known][:-1]
    same_run = np.diff(issued) == 0
    energy = np.where(same_run, increments(counter.values[known, 0]), np.nan)
    return replace(
        counter,
        issued=issued[:-1],
        starts=times[:-1],
        lengths=np.where(same_run, np.diff(times), steps),
        steps=steps,
        values=energy[:, None],
    )


def _detected(first: ParsedFile, steps: Ints, source: Source, *, ends: bool) -> dict[str, str]:
    zone = "from the offsets in the values"
    if first.zone_from != "offsets":
        zone = f"{first.zone}, {_ZONE_FROM[first.zone_from]}"
    sizes = ", ".join(format_duration(int(size)) for size in np.unique(steps)[:5])
    marks = "meter readings" if source.counter else f"times mark the {'end' if ends else 'start'}"
    return first.detected | {"time zone": zone, "intervals": f"{sizes}; {marks}"}
