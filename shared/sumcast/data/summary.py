"""Describe a reading in words: its span, its gaps and its flags."""

from typing import Any

import numpy as np
import pandas as pd

from sumcast.core.arrays import Bools, Ints
from sumcast.core.grid import DAY, Grid, iso, to_seconds
from sumcast.core.series import ALWAYS, Series
from sumcast.data.plausibility import question
from sumcast.data.quality import screen
from sumcast.data.reader import Reading
from sumcast.data.regrid import as_series, regrid
from sumcast.models.forecaster import Drivers
from sumcast.models.site import Site

_SHOWN = 5


def describe_rows(frame: pd.DataFrame) -> dict[str, str]:
    """The span, the range of each column and the gaps."""
    times = _times(frame)
    facts = {"span": f"{iso(times.min())} to {iso(times.max())}, {len(times):,} intervals"}
    if frame.index.nlevels > 1:
        facts["runs"] = f"{frame.index.get_level_values('issued').nunique():,}"
    facts["gaps"] = _stretches(frame.isna().all(axis=1).to_numpy(), times)
    ranges = []
    for name, column in frame.items():
        empty = int(column.isna().sum())
        spread = f"{column.min():.6g} to {column.max():.6g}" if empty < len(column) else "no values"
        ranges.append(f"{name}: {spread}" + (f", {empty:,} missing" if empty else ""))
    return facts | {"range": "\n".join(ranges)}


def describe_flags(
    frame: pd.DataFrame, capacity_mw: float | None, kind: str | None
) -> dict[str, str]:
    """What the quality checks find in measured power, at the file's own resolution."""
    times = _times(frame)
    values = frame["power_mw"].to_numpy()
    power = Series(0, values)
    producing = values[values > 0]
    if capacity_mw is None and not len(producing):
        return {"flags": "not checked, as there is no output and no --capacity-mw"}
    facts = {}
    if capacity_mw is None:
        capacity_mw = float(np.quantile(producing, 0.99, method="higher"))
        facts["capacity"] = f"taken as {capacity_mw:.6g} MW, near the peak; set --capacity-mw"
    flags = screen(power, capacity_mw, kind or "mixed", Grid(_step(times)), causal=False).flags
    for name, flagged in flags.items():
        if flagged.any():
            facts[name.replace("_", " ")] = _stretches(flagged, times)
    return facts if any(flagged.any() for flagged in flags.values()) else facts | {"flags": "none"}


def describe_doubts(
    reading: Reading,
    timezone: str | None,
    capacity_mw: float | None,
    kind: str | None,
    place: tuple[float, float] | None,
) -> dict[str, str]:
    """The notes that a node would make on this source alone. `place` is north and east."""
    step = max(int(np.median(reading.steps)), 60)
    step = next(each for each in range(min(step, DAY), 0, -1) if DAY % each == 0)
    # A fixed offset says nothing of where the plant is.
    grid = Grid(step, timezone if timezone and "/" in timezone else "UTC")
    runs = regrid(reading, grid, 0.5)
    power = Series(0, np.empty(0))
    drivers = Drivers()
    if reading.contents == "weather":
        drivers = Drivers(weather=(runs,))
    elif (runs.issued != ALWAYS).any():
        drivers = Drivers(bought=runs)
    else:
        power = as_series(runs)
    # With no capacity given, the peak stands in, and nothing is ever above it.
    capacity_mw = capacity_mw or float(np.nanmax(np.abs(runs.values), initial=0)) or 1.0
    known: Any = kind or "mixed"
    _, notes = question(Site(known, capacity_mw, *(place or ())), grid, power, drivers)
    return {"warning": "\n".join(notes)} if notes else {}


def _step(times: Ints) -> int:
    return int(np.clip(np.median(np.diff(times)), 1, DAY)) if len(times) > 1 else DAY


def _times(frame: pd.DataFrame) -> Ints:
    return to_seconds(pd.DatetimeIndex(frame.index.get_level_values("time")).tz_convert(None))


def _stretches(marked: Bools, times: Ints) -> str:
    """Count the marked intervals, and list their longest stretches."""
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False))
    starts = edges[::2]
    sizes = edges[1::2] - starts
    if not len(starts):
        return "none"
    lines = [f"{marked.sum():,} of {len(marked):,} intervals ({marked.mean():.1%})"]
    for place in np.sort(np.argsort(-sizes, kind="stable")[:_SHOWN]):
        lines.append(f"{sizes[place]:,} from {iso(times[starts[place]])}")
    if len(starts) > _SHOWN:
        lines.append(f"and {len(starts) - _SHOWN:,} more stretches, none longer")
    return "\n".join(lines)
