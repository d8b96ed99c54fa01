"""Read a file into pandas, at its own resolution."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ValidationError

from sumcast.config.origin import key_for
from sumcast.config.source import Source
from sumcast.core.errors import InputError
from sumcast.core.grid import to_index
from sumcast.core.series import ALWAYS
from sumcast.data.errors import about, listed, setting, warn
from sumcast.data.reader import Reading, read
from sumcast.data.regrid import repeat_rows
from sumcast.data.sources.feed import Needs
from sumcast.data.sources.once import as_files


def read_power(path: str | Path | None = None, **keys: Any) -> "pd.Series[float]":
    """Read power at the file's own resolution, before quality checks.

    Energy becomes the mean power of its interval. Warnings go to the logger "sumcast.data".

    Args:
        path: A file or a glob: text, JSON, xlsx or Parquet, which may be compressed. Or a URL, or
            None beside the keys `sql` and `query`.
        **keys: Source keys, for what the file does not show. Each is detected if it is left out.

    Keyword Args:
        column: The column of values: its name, with or without its unit, or like "column 3".
            A list of columns is added up.
        where: The rows of a long table to read, like {"Region": "North"}. A value may be a list.
        sum_over: The column, or a list, that tells apart the turbines or meters to add up.
        unit: "W" to "GW", or for energy "Wh" to "GWh". It is never guessed.
        timezone: For times without an offset: an IANA name, or like "UTC+1". If the file states
            none either, UTC is assumed, with a warning.
        label: Whether times mark the "start" or the "end" of intervals.
        decimal: The decimal mark, "." or ",".
        date_format: A `strptime` format, or just an order like "DD/MM/YYYY".
        counter: True if the energy is a meter's running total.
        interval: How long each row lasts, like "15min".
        time_column: The column of times, where there are several.
        issued_column: The column of issue times.
        lead_column: The column that says how long after its issue time a row is valid.
        missing: More words or numbers that mean "no value".
        sheet: The sheet of a workbook, or the table in JSON.
        encoding: The code page of text, like "cp1250".

    Returns:
        The Series "power_mw", in MW, of shape (intervals,). Its index "time" is the start of each
        interval in UTC, sorted, and a missing interval is NaN. If the file has issue times, the
        index is ("issued", "time").

    Raises:
        InputError: The file cannot be read, or can be read in two ways. The message names the
            place and the key that settles it.
    """
    with as_files(_source_of(path, keys), Needs("power")) as (source, _):
        return to_frame(read(source, "power"), source)["power_mw"]


def read_weather(path: str | Path | None = None, **keys: Any) -> pd.DataFrame:
    """Read weather under the standard names and units, at the file's own resolution.

    Args:
        path: As in `read_power`; or GRIB or NetCDF, beside the keys `latitude` and `longitude`.
        **keys: Source keys. `where`, `timezone`, `label`, `decimal`, `date_format`, `interval`,
            `time_column`, `issued_column`, `lead_column`, `missing`, `sheet` and `encoding` are
            as in `read_power`.

    Keyword Args:
        column: The column or columns to read. By default all numeric columns are.
        unit: Of wind speed, radiation or temperature, or one of each, like "km/h, J/m2, K". By
            default that of the heading, the cells or the notes, or else m/s, W/m² and °C.
        counter: True if radiation in J/m² or Wh/m² is a running total.

    Returns:
        A frame of shape (intervals, variables), indexed like the result of `read_power`, with NaN
        for gaps. It has whichever of these the file gives:

        - `u10`, `v10`, `u100`, `v100` and so on: the wind towards the east and the north at that
          height in metres, in m/s.
        - `wind_speed` in m/s, and `wind_direction` in degrees from north, where it comes from.
        - `ghi`, `dni`, `dhi` and `poa_global`: irradiance in W/m².
        - `temp_air` in °C, and `relative_humidity` as given.

        Other numeric columns keep their values, under their names in lower case.

    Raises:
        InputError: As in `read_power`.
    """
    with as_files(_source_of(path, keys), Needs("weather")) as (source, _):
        return to_frame(read(source, "weather"), source)


def _source_of(path: str | Path | None, keys: dict[str, Any]) -> Source:
    """A source from arguments, with one clear message for a wrong one."""
    try:
        return Source.model_validate(keys if path is None else {key_for(path): path, **keys})
    except ValidationError as error:
        problem = error.errors()[0]
        key = str(next(iter(problem["loc"]), ""))
        if problem["type"] == "extra_forbidden":
            known = ", ".join(list(Source.model_fields)[1:])
            raise InputError(f"unknown key {listed([key])}. Use one of {known}.") from None
        cause = problem["msg"].removeprefix("Value error, ").replace("Input", "the value")
        raise InputError(f"{setting(key) if key else 'the source'}: {cause}.") from None


def source_from_flags(path: str | Path | None, flags: Mapping[str, Any]) -> Source:
    """A source from those of a command's flags that were given and are named like source keys."""
    given = {key: value for key, value in flags.items() if value not in (None, (), [])}
    return _source_of(path, {key: given[key] for key in given if key in Source.model_fields})


def where_from_flags(flags: list[str] | None) -> dict[str, list[str]] | None:
    """The `where` key from flags like "Region=North". A column may come several times."""
    where: dict[str, list[str]] = {}
    for flag in flags or ():
        column, equals, value = flag.partition("=")
        if not equals:
            raise InputError(f"--where is {listed([flag])}. Write it like Region=North.")
        where.setdefault(column.strip(), []).append(value.strip())
    return where or None


def to_frame(reading: Reading, source: Source) -> pd.DataFrame:
    """The rows of a reading, with a row of NaN for each missing one. Warnings are logged."""
    for text in reading.warnings:
        warn(text)
    if reading.zone_assumed:
        warn(
            f"{source.path}: no time zone is stated, so UTC is assumed. Set {setting('timezone')}."
        )
    starts = reading.starts
    steps = reading.steps
    # What a counter adds across a gap belongs to no one interval.
    meter = bool(source.counter) and reading.contents != "weather"
    spans_gap = meter & (reading.lengths >= 1.5 * steps)
    lengths = np.where(spans_gap, steps, reading.lengths)
    # The seconds from the end of each row to the next of its run.
    holes = np.zeros(len(starts), dtype=np.int64)
    holes[:-1] = (np.diff(starts) - lengths[:-1]) * (np.diff(reading.issued) == 0)
    if meter and len(starts):
        holes[-1] = reading.lengths[-1] - lengths[-1]
    counts = 1 + np.maximum(np.rint(holes / steps), 0).astype(np.int64)
    with about(source.path):
        rows, nth = repeat_rows(counts)
    # Each row's first copy is the row itself, and the others fill the hole after it.
    times = starts[rows] + np.where(nth > 0, lengths[rows] + (nth - 1) * steps[rows], 0)
    values = np.where(((nth > 0) | spans_gap[rows])[:, None], np.nan, reading.values[rows])
    index: pd.Index = to_index(times).rename("time")
    if (reading.issued != ALWAYS).any():
        index = pd.MultiIndex.from_arrays([to_index(reading.issued[rows]).rename("issued"), index])
    columns = reading.columns if reading.contents == "weather" else ("power_mw",)
    return pd.DataFrame(values, index, list(columns[: values.shape[1]]))
