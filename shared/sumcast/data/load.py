"""Put a source's data on the federation's grid.

With `growing`, a file may be in the middle of a write, and a last line without a line end is
left out until the file has been still for a minute.
"""

from dataclasses import replace

import numpy as np

from sumcast.config.fields import format_duration
from sumcast.config.source import Source
from sumcast.core.arrays import Floats
from sumcast.core.errors import InputError
from sumcast.core.grid import Grid
from sumcast.core.series import Runs, Series
from sumcast.data.errors import about, setting, warn
from sumcast.data.plausibility.timing import offset_note
from sumcast.data.quality import FAR_ABOVE
from sumcast.data.reader import Reading, read
from sumcast.data.regrid import as_series, longest_slot, regrid
from sumcast.data.rows.select import Quantity
from sumcast.data.sources.files import files_of, fingerprint

__all__ = [
    "files_of",
    "fingerprint",
    "load_availability",
    "load_forecast",
    "load_power",
    "load_weather",
]


def load_power(source: Source, grid: Grid, *, growing: bool = False) -> Series:
    """Measured MW as read, before quality checks. No slot uses an interval that ends after it."""
    return _measured(_read(source, "power", grid, growing), source, grid)


def load_weather(source: Source, grid: Grid, *, growing: bool = False) -> Runs:
    """Weather runs under the standard names, in m/s, degrees, °C and W/m²."""
    return _weather_runs(_read(source, "weather", grid, growing), source, grid)


def load_forecast(source: Source, grid: Grid, *, growing: bool = False) -> Runs:
    """Bought forecasts: one column, in MW. A coarser value holds throughout its interval."""
    reading = replace(_read(source, "power", grid, growing), columns=("power_mw",))
    with about(source.path):
        return regrid(reading, grid, source.completeness)


def load_availability(
    source: Source, grid: Grid, capacity_mw: float, *, growing: bool = False
) -> Runs:
    """Available power: one column, in MW within [0, capacity]. Slots with no row are unknown."""
    reading = _read(source, "availability", grid, growing)
    share = reading.values / (1 if reading.contents == "share" else capacity_mw)
    with about(source.path):
        # A rating a little above the capacity is clipped. Thirty times it is a wrong unit.
        if (share > (1.05 if reading.contents == "share" else FAR_ABOVE)).any():
            raise InputError(
                f"availability reaches {np.nanmax(share):.3g} times the capacity. "
                f"Set {setting('unit')} to kW, MW, % or share."
            )
        available = reading.values * (capacity_mw if reading.contents == "share" else 1)
        reading = replace(reading, columns=("available_mw",), values=available.clip(0, capacity_mw))
        if not reading.lengths_stated:
            reading = _as_changes(reading, share[:, 0])
        return regrid(reading, grid, source.completeness)


def _measured(reading: Reading, source: Source, grid: Grid) -> Series:
    """Put measured power on the grid."""
    with about(source.path):
        if np.diff(reading.issued).any():
            reading = _as_one_run(reading)
        have = np.isfinite(reading.values[:, 0])
        coarse = have & (reading.lengths > longest_slot(grid))
        usable = replace(reading, values=np.where(coarse[:, None], np.nan, reading.values))
        runs = regrid(usable, grid, source.completeness, causal=True)
        resolution = format_duration(grid.step)
        # Old history may be coarse, but a source that still is would never give a measurement.
        if coarse.any() and coarse.sum() >= 0.9 * have.sum() and reading.steps[-1] > grid.step:
            raise InputError(
                f"its intervals of {format_duration(int(reading.steps[-1]))} are longer than the "
                f"federation's resolution of {resolution}, so they would be used before they end. "
                "Export finer data, or choose a coarser `resolution`."
            )
        if (coarse & (reading.steps > grid.step)).any():
            warn(f"{source.path}: rows that last longer than {resolution} are left out.")
        # If only waiting for their ends empties every slot, the intervals straddle the slots.
        lost = have.sum() > 3 and not np.isfinite(runs.values).any()
        if lost and np.isfinite(regrid(usable, grid, source.completeness).values).any():
            raise InputError(
                f"its intervals are out of step with the federation's, which last {resolution} "
                f"from midnight in {grid.timezone}. Check {setting('timezone')}, export finer "
                "data, or lower `completeness`."
            )
        if note := offset_note(usable, grid):
            warn(f"{source.path}: {note}")
        if not have.any():
            return Series(int(runs.slots[0]) if len(runs.slots) else 0, np.empty(0))
        return as_series(runs)


def _weather_runs(reading: Reading, source: Source, grid: Grid) -> Runs:
    """Put weather on the grid."""
    # PVGIS dates each hour by the minute of its satellite image, such as 10:10.
    late = reading.starts - grid.times(grid.slots(reading.starts))
    if (reading.lengths == grid.step).all() and (late <= grid.step // 4).all():
        reading = replace(reading, starts=reading.starts - late)
    with about(source.path):
        return regrid(reading, grid, source.completeness)


def _read(source: Source, quantity: Quantity, grid: Grid, growing: bool) -> Reading:
    reading = read(source, quantity, timezone=grid.timezone, step=grid.step, growing=growing)
    for text in reading.warnings:
        warn(text)
    return reading


def _as_one_run(reading: Reading) -> Reading:
    """Measurements with a column of publication times are one series, if no time repeats."""
    starts, rows = np.unique(reading.starts, return_index=True)
    if len(starts) < len(reading.starts):
        raise InputError(
            "it has several issues for one time, as a forecast does. Measurements have one."
        )
    return replace(
        reading,
        issued=np.zeros_like(starts),
        starts=starts,
        lengths=reading.lengths[rows],
        steps=reading.steps[rows],
        values=reading.values[rows],
    )


def _as_changes(reading: Reading, share: Floats) -> Reading:
    """Let each row of a log of changes hold until the next.

    Such a log is unevenly spaced, changes in most rows and comes back to full power. A list of
    just the curtailed intervals does not.
    """
    gaps = np.diff(reading.starts)
    linked = np.diff(reading.issued) == 0
    if not linked.any() or not (share >= 0.999).any():
        return reading
    uneven = np.mean((gaps > reading.lengths[:-1])[linked]) >= 0.5
    if not uneven or np.mean((np.diff(share) != 0)[linked]) < 0.75:
        return reading
    lengths = np.append(np.where(linked, gaps, reading.lengths[:-1]), reading.lengths[-1])
    return replace(reading, lengths=lengths)
