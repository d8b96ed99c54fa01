"""Describe a reading in words: its span, its gaps and its flags."""

import numpy as np
import pandas as pd

from sumcast.arrays import Bools, Ints
from sumcast.data.quality import screen, unit_warning
from sumcast.grid import DAY, Grid, iso, to_seconds
from sumcast.series import Series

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
    elif warning := unit_warning(power, capacity_mw):
        facts["warning"] = warning
    step = int(np.clip(np.median(np.diff(times)), 1, DAY)) if len(times) > 1 else DAY
    flags = screen(power, capacity_mw, kind or "mixed", Grid(step), causal=False).flags
    for name, flagged in flags.items():
        if flagged.any():
            facts[name.replace("_", " ")] = _stretches(flagged, times)
    return facts if any(flagged.any() for flagged in flags.values()) else facts | {"flags": "none"}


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
