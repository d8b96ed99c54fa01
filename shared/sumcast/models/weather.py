"""Features derived from weather runs, by the names of their columns."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sumcast.core.arrays import Floats, Ints
from sumcast.core.grid import HOUR, Grid
from sumcast.core.series import Runs
from sumcast.models.site import Site

_HOURS_AROUND = (1, 2, 3, 5, 8)
"""Features look this far either side of a slot, as a forecast is often early or late."""
FEATURE_REACH = max(_HOURS_AROUND) * HOUR
"""No feature of a slot reads the weather for a later time than this, in seconds."""
_CHUNK = 2048
"""Slots whose windows are built at once. It bounds memory, and changes no result."""
SHEAR = 10 ** (1 / 7)
"""Wind at 100 m over wind at 10 m, by the one-seventh power law."""
_OUTPUT_PER_GHI = 0.85e-3
"""A typical PV plant gives 85% of its capacity at 1,000 W/m²."""
_SOURCES = {"wind": ("wind",), "pv": ("sun",), "mixed": ("wind", "sun")}
_MOST_GHI = 1500
"""W/m². More is a mistake in the data, and is clipped."""
_MOST_SPEED = 50
"""m/s. Likewise."""
_CURVE_TOP = 0.92
"""The per-unit output of a typical wind farm in a strong wind. Losses keep it under 1."""
_CURVE_SPEED = 9.0
"""m/s at hub height, at which that farm gives 63% of its top. A low-wind turbine needs less."""
_NEARBY_OFFSETS = 2
"""A feature that is called "nearby" is the mean over this many of `_HOURS_AROUND` on each side."""


@dataclass(frozen=True)
class Weather:
    """The weather at some slots. NaN marks a gap."""

    features: dict[str, Floats]
    """Each feature's mean over the files that have it."""
    local: dict[tuple[str, int], Floats]
    """By source and file number, the output of a typical plant in that file's weather."""
    typical: Floats
    """The per-unit output of typical plants, over all files. It needs no history."""
    files: int
    files_present: Floats
    """How many of the files have a row."""


def weather_at(
    site: Site, grid: Grid, files: Sequence[Runs], slots: Ints, known_at: Ints
) -> Weather:
    """Derive features from the weather. Files are read one at a time, to save memory.

    Args:
        site: Its kind decides whether wind, sunshine or both become features.
        grid: The federation's intervals.
        files: One for each source or place, under the standard names and units.
        slots: Shape (rows,).
        known_at: Seconds since 1970, shape (rows,). A row uses the newest runs issued by then.
    """
    steps = sorted({hours * HOUR // grid.step for hours in _HOURS_AROUND} - {0})
    offsets = np.array([*(-step for step in reversed(steps)), 0, *steps])
    end_of_day = grid.first_slots(grid.days(slots) + 1)
    sums: dict[str, Floats] = defaultdict(lambda: np.zeros(len(slots)))
    counts: dict[str, Floats] = defaultdict(lambda: np.zeros(len(slots)))
    local: dict[tuple[str, int], Floats] = defaultdict(lambda: np.empty(len(slots)))
    present = np.zeros(len(slots))
    for number, runs in enumerate(files):
        for start in range(0, len(slots), _CHUNK):
            part = slice(start, start + _CHUNK)
            window = runs.window(slots[part], known_at[part], offsets.tolist())
            window[~(np.abs(window) < 1e30)] = np.nan
            if runs.is_undated:
                # A file without issue times often joins daily runs, so its values for the next
                # day come from a run that was not out yet.
                window[slots[part, None] + offsets >= end_of_day[part, None]] = np.nan
            present[part] += np.isfinite(window[:, len(steps)]).any(axis=1)
            derived = _derive(site, dict(zip(runs.columns, window.transpose(2, 1, 0), strict=True)))
            for name, values in derived.items():
                there = np.isfinite(values)
                sums[name][part] += np.where(there, values, 0)
                counts[name][part] += there
            for source in _SOURCES[site.kind]:
                if source in derived:
                    local[source, number][part] = derived[f"{source} nearby"]
    with np.errstate(invalid="ignore"):
        features = {name: sums[name] / counts[name] for name in sorted(sums)}
    outputs = [features[source] for source in _SOURCES[site.kind] if source in features]
    typical = np.mean(outputs, axis=0) if outputs else np.full(len(slots), np.nan)
    return Weather(features, dict(local), typical, len(files), present)


def _derive(site: Site, columns: dict[str, Floats]) -> dict[str, Floats]:
    """Features from one file's columns, each of shape (offsets, slots)."""
    features: dict[str, Floats] = {}
    speed = _wind(columns, features)
    if speed is not None and site.kind != "pv":
        speed = _hold_outwards(speed)
        features |= _course("speed", speed)
        output = _power_curve(speed)
        features |= {"wind": _now(output), "wind nearby": _nearby(output)}
    if site.kind != "wind" and "ghi" in columns:
        output = _hold_outwards(np.clip(columns.pop("ghi"), 0, _MOST_GHI)) * _OUTPUT_PER_GHI
        features |= _course("sunshine", output)
        features |= {"sun": _now(output), "sun nearby": _nearby(output)}
    for name, values in columns.items():
        features[f"column {name}"] = _now(values)
        if site.kind != "wind":
            features[f"column {name} nearby"] = _nearby(_hold_outwards(values))
    return features


def _wind(columns: dict[str, Floats], features: dict[str, Floats]) -> Floats | None:
    """Move the wind columns into `features`, and return the speed nearest to hub height."""
    speeds: list[Floats] = []
    heading = None
    if "wind_direction" in columns:
        angle = np.radians(_now(columns.pop("wind_direction")))
        # A direction says where the wind comes from, and u and v where it goes.
        heading = -np.sin(angle), -np.cos(angle)
    # From the least preferred to the most: the last speed is used, and the others fill its gaps.
    for height, factor in (("10", SHEAR), ("", 1.0), ("100", 1.0)):
        if height and f"u{height}" in columns and f"v{height}" in columns:
            east, north = columns.pop(f"u{height}"), columns.pop(f"v{height}")
            speed = np.sqrt(east**2 + north**2)
            length = np.maximum(_now(speed), 1e-9)
            heading = _now(east) / length, _now(north) / length
        elif not height and "wind_speed" in columns:
            speed = columns.pop("wind_speed")
        else:
            continue
        speeds.append(np.clip(speed, 0, _MOST_SPEED) * factor)
    if heading is not None:
        features["eastward"], features["northward"] = heading
    if not speeds:
        return None
    hub = speeds.pop()
    for lower in reversed(speeds):
        hub = np.where(np.isfinite(hub), hub, lower)
    if speeds:
        features["shear"] = _now(hub - speeds[0])
    features["speed"] = _now(hub)
    return hub


def _power_curve(speed: Floats) -> Floats:
    """A wind farm's per-unit output, smoothed as the error of a forecast speed smooths it."""
    return np.asarray(_CURVE_TOP * (1 - np.exp(-((speed / _CURVE_SPEED) ** 3))))


def _course(name: str, window: Floats) -> dict[str, Floats]:
    """How a quantity runs before and after the slot, which makes up for errors of timing."""
    middle = len(window) // 2
    return {
        f"{name} {offset - middle:+}": values
        for offset, values in enumerate(window)
        if offset != middle
    }


def _hold_outwards(window: Floats) -> Floats:
    """Where a run has no value at an offset, repeat the next one towards the slot."""
    held = window.copy()
    middle = len(window) // 2
    for step in range(1, middle + 1):
        for side in (-1, 1):
            outer = held[middle + side * step]
            np.copyto(outer, held[middle + side * (step - 1)], where=np.isnan(outer))
    return held


def _now(window: Floats) -> Floats:
    return np.asarray(window[len(window) // 2])


def _nearby(window: Floats) -> Floats:
    middle = len(window) // 2
    near = slice(max(middle - _NEARBY_OFFSETS, 0), middle + _NEARBY_OFFSETS + 1)
    return np.asarray(window[near].mean(axis=0))
