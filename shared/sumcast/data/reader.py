"""Read a source as intervals in UTC, at the resolution of its own files."""

from dataclasses import replace

import numpy as np

from sumcast.config.fields import format_duration
from sumcast.config.source import Source
from sumcast.core.arrays import Bools, Ints
from sumcast.core.errors import InputError
from sumcast.core.grid import HOUR
from sumcast.data.errors import CellError, setting
from sumcast.data.intervals.radiation import as_weather
from sumcast.data.intervals.reading import Contents, Reading, add_up, mend_thinned
from sumcast.data.rows.gather import parse_files
from sumcast.data.rows.merge import MergedRows, merge, stray_rows
from sumcast.data.rows.nodes import rows_by_node
from sumcast.data.rows.parse import ParsedFile
from sumcast.data.rows.select import Quantity, ReadRequest
from sumcast.data.sources.files import files_of
from sumcast.data.times.spacing import find_intervals
from sumcast.data.values.convert import Measure
from sumcast.data.values.counter import increments, looks_cumulative

__all__ = ["Reading", "read"]

_CONTENTS: dict[Measure, Contents] = {
    "power": "power",
    "energy": "power",
    "share": "share",
    "weather": "weather",
    "accumulated": "weather",
}
_ZONE_FROM = {"key": "from the `timezone` key", "file": "from the file", "fallback": "assumed"}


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
    files = parse_files(files_of(source), ReadRequest(source, quantity, timezone), growing=growing)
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

    ends = first.label == "end" and not _is_meter(source, rows)
    split = _parts(rows)
    fullest = max(split, key=lambda name: len(split[name].times))
    reading = _series(split[fullest], source, quantity, step, ends=ends)
    if len(split) > 1:
        # A part with a few rows cannot show its own step.
        shared = int(reading.steps.min()) if len(reading.steps) else None
        parts = {fullest: reading} | {
            name: _series(part, source, quantity, step, ends=ends, shared_step=shared)
            for name, part in split.items()
            if name != fullest
        }
        if any(part.contents == "share" for part in parts.values()):
            raise InputError(f"{first.path}: shares cannot be added up. Give them in kW or MW.")
        reading, gaps = add_up(parts)
        reading.warnings.extend(filter(None, [gaps]))
    warnings += [f"{source.path}: {text}" for text in reading.warnings]
    detected = _detected(first, reading.steps, ends=ends, meter=_is_meter(source, rows))
    return replace(reading, detected=detected | reading.detected, warnings=warnings)


def _is_weather(rows: MergedRows) -> bool:
    return _CONTENTS[next(iter(rows.columns.values()))] == "weather"


def _is_meter(source: Source, rows: MergedRows) -> bool:
    return bool(source.counter) and not _is_weather(rows)


def _parts(rows: MergedRows) -> dict[str, MergedRows]:
    """The series that are added up, by name. Each may have its own unit, gaps and resets."""
    if _is_weather(rows) or (len(rows.columns) == 1 and not rows.node_names):
        return {"": rows}
    parts = {}
    for own in rows_by_node(rows.nodes):
        of_node = rows.take(own)
        node = [rows.node_names[of_node.nodes[0]]] if rows.node_names and len(own) else []
        for column, (name, measure) in enumerate(rows.columns.items()):
            label = " / ".join(node + [name] * (len(rows.columns) > 1))
            parts[label] = replace(
                of_node, columns={name: measure}, values=of_node.values[:, [column]]
            )
    return parts


def _series(
    rows: MergedRows,
    source: Source,
    quantity: Quantity,
    step: int | None,
    *,
    ends: bool,
    shared_step: int | None = None,
) -> Reading:
    """Give the rows of one series their intervals, and turn sums over those into means."""
    # Only weather has several columns, so the first speaks for all.
    measure = next(iter(rows.columns.values()))
    try:
        intervals = find_intervals(
            rows.times,
            rows.issued,
            rows.lengths,
            rows.files[0].zone,
            interval=source.interval,
            if_alone=shared_step or step or HOUR,
            # A wrong length would scale energy, but leaves power as it is.
            if_few=shared_step or (step if measure == quantity == "power" else None),
            ends=ends,
            weather=_is_weather(rows),
        )
    except CellError as overlap:
        raise InputError(f"{rows.place(overlap.row, overlap.row + 1)} {overlap}") from None
    reading = Reading(
        columns=tuple(rows.columns),
        contents=_CONTENTS[measure],
        issued=rows.issued,
        starts=intervals.starts,
        lengths=intervals.lengths,
        steps=intervals.steps,
        values=rows.values,
        lengths_stated=bool(source.interval or rows.lengths.any()),
        zone_assumed=any(file.zone_from == "fallback" for file in rows.files),
        detected={},
        warnings=[],
    )
    if reading.contents == "weather":
        return as_weather(reading, rows, source)
    _check_counter(source, measure, rows)
    if source.counter:
        reading = _between_meter_readings(reading, rows.lengths)
    elif measure == "energy" and not reading.lengths_stated:
        reading, thinned = mend_thinned(reading, ends=ends)
        reading.warnings.extend(filter(None, [thinned]))
        if len(reading.starts) == 1:
            reading.values[:] = np.nan
            reading.warnings.append(f"one row of energy has no length. Set {setting('interval')}.")
    if measure == "energy":
        reading.values[:, 0] *= HOUR / reading.lengths
    return reading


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


def _check_counter(source: Source, measure: Measure, rows: MergedRows) -> None:
    first = rows.files[0]
    described = first.values.described
    # A column with no values yet may not have shown its unit.
    unknown = measure == "power" and np.isnan(rows.values).all()
    if source.counter and measure != "energy" and not unknown:
        raise InputError(
            f"{first.path}: a counter adds up energy, but the values are {described}. "
            f"Set {setting('unit')} to Wh, kWh or MWh, or remove {setting('counter')}."
        )
    # A market settles the energy of each period, never a running total.
    undecided = source.counter is None and measure == "energy" and not first.conventions.period
    if undecided and looks_cumulative(rows.values[:, 0], described):
        raise InputError(
            f"{first.path}: the energy keeps rising, like a meter's running total. If it is one, "
            f"set {setting('counter')} to true, and otherwise to false (--no-counter)."
        )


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


def _detected(first: ParsedFile, steps: Ints, *, ends: bool, meter: bool) -> dict[str, str]:
    zone = "from the offsets in the values"
    if first.zone_from != "offsets":
        zone = f"{first.zone}, {_ZONE_FROM[first.zone_from]}"
    sizes = ", ".join(format_duration(int(size)) for size in np.unique(steps)[:5])
    marks = "meter readings" if meter else f"times mark the {'end' if ends else 'start'}"
    return first.detected | {"time zone": zone, "intervals": f"{sizes}; {marks}"}
