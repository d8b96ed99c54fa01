"""Read a file into pandas, at its own resolution."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ValidationError

from sumcast.config.source import Source
from sumcast.data.errors import about, listed, setting, warn
from sumcast.data.reader import Reading, read
from sumcast.data.regrid import check_span
from sumcast.errors import InputError
from sumcast.grid import to_index
from sumcast.series import ALWAYS


def read_power(path: str | Path, **keys: Any) -> "pd.Series[float]":
    """Read power in MW, before quality checks, from a file or a glob. `keys` are source keys.

    The index is the start of each interval in UTC, and gaps are NaN. A file with issue times has
    the index (issued, time).
    """
    source = source_of(path, keys)
    return to_frame(read(source, "power"), source)["power_mw"]


def read_weather(path: str | Path, **keys: Any) -> pd.DataFrame:
    """Read weather under the standard names and units, indexed like `read_power`."""
    source = source_of(path, keys)
    return to_frame(read(source, "weather"), source)


def source_of(path: str | Path, keys: dict[str, Any]) -> Source:
    """A source from arguments, with one clear message for a wrong one."""
    try:
        return Source.model_validate({"path": path, **keys})
    except ValidationError as error:
        problem = error.errors()[0]
        key = str(problem["loc"][0])
        if problem["type"] == "extra_forbidden":
            known = ", ".join(list(Source.model_fields)[1:])
            raise InputError(f"unknown key {listed([key])}. Use one of {known}.") from None
        cause = problem["msg"].removeprefix("Value error, ").replace("Input", "the value")
        raise InputError(f"{setting(key)}: {cause}.") from None


def to_frame(reading: Reading, source: Source) -> pd.DataFrame:
    """The rows of a reading, with a row of NaN for each missing one. Warnings are logged."""
    for text in reading.warnings:
        warn(text)
    if reading.zone_assumed:
        warn(
            f"{source.path}: no time zone is stated, so UTC is assumed. Set {setting('timezone')}."
        )
    starts, steps = reading.starts, reading.steps
    # What a counter adds across a gap belongs to no one interval.
    spans = bool(source.counter) & (reading.lengths >= 1.5 * steps)
    lengths = np.where(spans, steps, reading.lengths)
    holes = np.zeros(len(starts), dtype=np.int64)
    holes[:-1] = (np.diff(starts) - lengths[:-1]) * (np.diff(reading.issued) == 0)
    if source.counter and len(starts):
        holes[-1] = reading.lengths[-1] - lengths[-1]
    counts = 1 + np.maximum(np.rint(holes / steps), 0).astype(np.int64)
    with about(source.path):
        check_span(int(counts.sum()))
    rows = np.repeat(np.arange(len(starts)), counts)
    nth = np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
    times = starts[rows] + np.where(nth > 0, lengths[rows] + (nth - 1) * steps[rows], 0)
    values = np.where(((nth > 0) | spans[rows])[:, None], np.nan, reading.values[rows])
    index: pd.Index = to_index(times).rename("time")
    if (reading.issued != ALWAYS).any():
        index = pd.MultiIndex.from_arrays([to_index(reading.issued[rows]).rename("issued"), index])
    columns = reading.columns if reading.measures == "weather" else ("power_mw",)
    return pd.DataFrame(values, index, list(columns[: values.shape[1]]))
