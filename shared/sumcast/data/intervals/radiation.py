"""Radiation that is a running total, or that describes the interval before its time."""

from collections.abc import Collection
from dataclasses import replace
from datetime import UTC, tzinfo

import numpy as np

from sumcast.config.source import Source
from sumcast.core.arrays import Bools, Floats, Ints
from sumcast.core.errors import InputError
from sumcast.core.grid import DAY
from sumcast.core.series import ALWAYS
from sumcast.data.errors import listed, setting
from sumcast.data.intervals.reading import Reading
from sumcast.data.rows.merge import MergedRows
from sumcast.data.times.dst import offsets_at
from sumcast.data.values.counter import is_running_total
from sumcast.data.values.names import is_radiation
from sumcast.data.values.weather import for_models

_NOISE = 0.01
"""A total that falls by less than this share was only rounded, as GRIB's packing does."""


def as_weather(reading: Reading, rows: MergedRows, source: Source) -> Reading:
    """The reading of weather `rows`, with its radiation as the mean W/m² of each row's interval."""
    first = rows.files[0]
    summed = [name for name, measure in rows.columns.items() if measure == "accumulated"]
    preceding = {name for file in rows.files for name in file.values.preceding}
    if source.counter and not summed:
        raise InputError(
            f"{first.path}: in weather, a counter adds up radiation, but no column is in J/m2 or "
            f"Wh/m2. Set {setting('unit')} to one of those, or remove {setting('counter')}."
        )
    if source.counter:
        for name in summed:
            column = reading.columns.index(name)
            own_day = _restarts_with_the_day(reading, column, first.zone)
            reading.values[:, column] = _gains(reading, column, own_day=own_day)
            preceding |= set() if own_day else {name}
    elif source.counter is None:
        reading.warnings.extend(filter(None, [_running_total_warning(reading, summed)]))

    # What the file or the source says of its times holds for every column.
    if preceding and not first.label:
        moved = [column for column, name in enumerate(reading.columns) if name in preceding]
        names = listed(reading.columns[column] for column in moved)
        reading = _one_row_earlier(reading, np.array(moved))
        reading.detected["radiation"] = f"{names}, of the interval that ends at each time"
    for name in summed:
        reading.values[:, reading.columns.index(name)] /= reading.lengths
    columns, values = for_models(reading.columns, reading.values)
    is_mean = bool(summed or preceding)
    return replace(reading, columns=columns, values=values, radiation_is_mean=is_mean)


def _running_total_warning(reading: Reading, summed: Collection[str]) -> str | None:
    """Say so if radiation keeps rising. The `summed` columns are in J/m²."""
    columns = zip(reading.columns, reading.values.T, strict=True)
    rising = [name for name, column in columns if is_radiation(name) and is_running_total(column)]
    # The sun of one morning rises too.
    if not rising or np.ptp(reading.starts) < DAY / 2:
        return None
    unit = "" if set(rising) <= set(summed) else f", and {setting('unit')} to J/m2 or Wh/m2"
    return (
        f"{listed(rising)} keeps rising, like a running total of radiation. "
        f"If it is one, set {setting('counter')} to true{unit}."
    )


def _restarts_with_the_day(reading: Reading, column: int, zone: tzinfo | None) -> bool:
    """Whether a total starts again in each day's first row, so that it includes a row's own part.

    Weather centres write the day's total at midnight instead, and start again a row later.
    """
    starts = reading.starts[_restarts(reading, column)]
    if not len(starts) or (reading.issued != ALWAYS).any():
        return False
    midnight = (starts % DAY == 0) | ((starts + offsets_at(starts, zone or UTC)) % DAY == 0)
    return bool(midnight.mean() > 0.5)


def _gains(reading: Reading, column: int, *, own_day: bool) -> Floats:
    """What a running total has gained at each row, since the row before or since its restart."""
    totals = reading.values[:, column]
    gained = np.where(reading.follows, np.diff(totals, prepend=np.nan), np.nan)
    # A run's total starts at its issue time, so one step later it is that step's.
    first_step = np.isnan(gained) & (reading.starts - reading.issued == reading.lengths)
    anew = _restarts(reading, column) | first_step | (totals == 0)
    # Where a total starts with the issue, the zero at that time is about no interval of the run.
    anew &= own_day | (reading.starts != reading.issued)
    return np.where(anew, totals, gained).clip(0)


def _one_row_earlier(reading: Reading, columns: Ints) -> Reading:
    """Move `columns` to the interval that ends at their time. Other columns are instants."""
    follows = reading.follows
    values = reading.values.copy()
    values[:, columns] = np.nan
    values[np.ix_(np.flatnonzero(follows) - 1, columns)] = reading.values[np.ix_(follows, columns)]

    # The first row, and one after a gap, describes an interval that has no row yet.
    opens = ~follows & np.isfinite(reading.values[:, columns]).any(axis=1)
    if len(columns) < len(reading.columns):
        # In a run, a row of radiation alone would hide the wind of the run before.
        opens &= reading.issued == ALWAYS
    rows = np.flatnonzero(opens)
    ends_before = np.append(ALWAYS, (reading.starts + reading.lengths)[:-1])
    ends_before[1:][np.diff(reading.issued) != 0] = ALWAYS
    lengths = np.minimum(reading.steps, reading.starts - ends_before)[rows]
    rows, lengths = rows[lengths > 0], lengths[lengths > 0]
    added = np.full((len(rows), len(reading.columns)), np.nan)
    added[:, columns] = reading.values[np.ix_(rows, columns)]
    moved = replace(
        reading,
        issued=np.insert(reading.issued, rows, reading.issued[rows]),
        starts=np.insert(reading.starts, rows, reading.starts[rows] - lengths),
        lengths=np.insert(reading.lengths, rows, lengths),
        steps=np.insert(reading.steps, rows, reading.steps[rows]),
        values=np.insert(values, rows, added, axis=0),
    )
    emptied = ~np.append(moved.follows[1:], False) & np.isnan(moved.values).all(axis=1)
    return moved.take(~emptied) if len(moved.starts) else moved


def _restarts(reading: Reading, column: int) -> Bools:
    totals = reading.values[:, column]
    return reading.follows & (totals < (1 - _NOISE) * np.roll(totals, 1))
