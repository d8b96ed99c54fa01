"""Put a source's data on the federation's grid."""

import glob
from collections.abc import Hashable
from pathlib import Path

import numpy as np
import pandas as pd

from sumcast.config.source import Source
from sumcast.errors import InputError
from sumcast.grid import Grid, to_seconds
from sumcast.series import ALWAYS, Runs, Series


def files_of(source: Source) -> list[Path]:
    """The files of a source."""
    if source.path.is_file():
        return [source.path]
    if found := sorted(map(Path, glob.glob(str(source.path)))):  # noqa: PTH207
        return found
    raise InputError(f"{source.path}: there is no such file. Check the path.")


def fingerprint(source: Source) -> Hashable:
    """A value that changes when the files do."""
    return tuple((path, path.stat().st_mtime_ns, path.stat().st_size) for path in files_of(source))


def load_power(source: Source, grid: Grid, *, growing: bool = False) -> Series:
    """MW as read, before quality checks."""
    runs = load_weather(source, grid)
    if not len(runs.slots):
        return Series(0, np.empty(0))
    start = int(runs.slots.min())
    values = np.full(runs.slots.max() + 1 - start, np.nan)
    values[runs.slots - start] = runs.values[:, 0]
    return Series(start, values)


def load_weather(source: Source, grid: Grid, *, growing: bool = False) -> Runs:
    """Weather runs."""
    table = pd.concat([pd.read_csv(path) for path in files_of(source)])
    times = {
        name: to_seconds(pd.DatetimeIndex(pd.to_datetime(table.pop(name), utc=True)))
        for name in ("time", "issued")
        if name in table
    }
    issued = times.get("issued", np.full(len(table), ALWAYS))
    return Runs(tuple(table.columns), issued, grid.slots(times["time"]), table.to_numpy(float))


def load_forecast(source: Source, grid: Grid, *, growing: bool = False) -> Runs:
    """Bought forecasts, in MW."""
    return load_weather(source, grid)


def load_availability(
    source: Source, grid: Grid, capacity_mw: float, *, growing: bool = False
) -> Runs:
    """Available MW."""
    return load_weather(source, grid)
