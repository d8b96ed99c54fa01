"""Find a place on a weather grid, and join the values that grids hold for it into a table."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sumcast.core.arrays import Floats, Ints
from sumcast.core.errors import InputError
from sumcast.core.grid import HOUR, iso

RADIATION = ("ghi", "direct", "dhi")
"""Global, direct and diffuse, each on level ground."""
_LONGEST_STEP = 6 * HOUR
"""Seconds. Models write at least this often, so a longer step is a gap and is not interpolated."""

Spans = dict[tuple[int, int], float]
"""Values by their start and end."""

_ALWAYS_NEAR = 30.0
"""Kilometres. A file that was cut down to one point has no spacing to judge by."""
_EARTH = 6371.0
"""The Earth's mean radius in kilometres."""


class Point(NamedTuple):
    """One value: wind in m/s or degrees, temperature in °C, or radiation in J/m²."""

    run: int | None
    """When the model's run began. None in a reanalysis."""
    name: str
    start: int
    end: int
    """Radiation adds up from `start` to `end`. For an instant they are the same."""
    value: float


def as_table(points: Iterable[Point], issued: Mapping[int, int], kind: str) -> bytes:
    """CSV with a row for each hour of each run, or for each step if those are shorter.

    Of two values for the same thing the later counts. A `kind` of plant gets only its weather.
    """
    runs: dict[int | None, dict[str, Spans]] = defaultdict(lambda: defaultdict(dict))
    for point in points:
        unwanted = {"wind": point.name in RADIATION, "pv": point.name[0] in "uvw"}.get(kind)
        if not unwanted and math.isfinite(point.value):
            runs[point.run][point.name][point.start, point.end] = point.value
    if not runs:
        raise InputError("there is no wind, temperature or sunshine that this plant can use.")
    if None in runs and len(runs) > 1:
        raise InputError("some files are forecasts and some are not. Give each kind as a source.")
    tables = {run: _columns(runs[run]) for run in sorted(runs, key=lambda run: run or 0)}
    names = sorted({name for _, columns in tables.values() for name in columns})
    lines = [",".join(["issued"] * (None not in runs) + ["time", *names])]
    latest = 0
    for run, (times, columns) in tables.items():
        # Files that came together must not give two runs one time.
        latest = latest if run is None else max(issued[run], latest + 1)
        dated = [] if run is None else [iso(latest)]
        values = np.column_stack([columns.get(name, times * np.nan) for name in names])
        for when, row in zip(times.tolist(), values.tolist(), strict=True):
            cells = ["" if math.isnan(value) else f"{value:.7g}" for value in row]
            if any(cells):
                lines.append(",".join([*dated, iso(when), *cells]))
    return "\n".join([*lines, ""]).encode()


def _columns(run: Mapping[str, Spans]) -> tuple[Ints, dict[str, Floats]]:
    edges = np.unique([edge for spans in run.values() for span in spans for edge in span])
    step = max(int(np.gcd.reduce([HOUR, *np.diff(edges)])), 300)
    times = np.arange(edges[0], edges[-1] + 1, step)
    columns = {
        name: _means(spans, times, step) if name in RADIATION else _instants(name, spans, times)
        for name, spans in run.items()
    }
    direct = columns.pop("direct", None)
    if "ghi" not in columns and direct is not None and "dhi" in columns:
        columns["ghi"] = direct + columns["dhi"]
    return times, columns or {"ghi": times * np.nan}


def _instants(name: str, spans: Spans, times: Ints) -> Floats:
    """In a straight line from each value to the next, but not across a gap."""
    known = np.array(sorted(end for _, end in spans))
    values = np.array([spans[when, when] for when in known.tolist()])
    angles = name.startswith("wind_direction")
    values = np.unwrap(values, period=360) if angles else values
    found = np.interp(times, known, values, left=np.nan, right=np.nan)
    after = np.searchsorted(known, times).clip(max=len(known) - 1)
    in_gap = (known[after] != times) & (known[after] - known[after - 1] > _LONGEST_STEP)
    return np.where(in_gap, np.nan, found % 360 if angles else found)


def _means(spans: Spans, times: Ints, step: int) -> Floats:
    """Mean W/m² from each of `times` on, out of sums over any spans.

    Centres add up from the start of a run, or start again every hour or every six. Either way, two
    sums with one start differ by what fell between their ends.
    """
    from scipy.interpolate import PchipInterpolator

    totals: dict[int, dict[int, float]] = defaultdict(dict)
    for (start, end), value in spans.items():
        totals[start] |= {start: 0.0, end: value}
    pieces = sorted(
        # Packing rounds the sums, so that a night's difference can be a little below zero.
        (early, late, max(sums[late] - sums[early], 0.0))
        for sums in totals.values()
        for early, late in pairwise(sorted(sums))
        if late - early <= _LONGEST_STEP
    )
    stretches: list[list[tuple[int, float]]] = []
    for early, late, energy in pieces:
        if not stretches or early > stretches[-1][-1][0]:
            stretches.append([(early, 0.0)])
        if early == stretches[-1][-1][0]:
            stretches[-1].append((late, stretches[-1][-1][1] + energy))
    means = np.full(len(times), np.nan)
    for stretch in stretches:
        edges, energies = np.array(stretch).T
        inside = (times >= edges[0]) & (times + step <= edges[-1])
        # A smooth, rising curve shares a long step's energy among its hours and loses none.
        total = PchipInterpolator(edges, energies)
        means[inside] = (total(times[inside] + step) - total(times[inside])).clip(0) / step
    return means


def nearest_point(latitudes: Floats, longitudes: Floats, *, place: tuple[float, float]) -> int:
    """The index of the nearest point. It must lie within about one step of the grid."""
    distances = _kilometres(latitudes, longitudes, place)
    nearest = int(np.nanargmin(distances))
    around = _kilometres(latitudes, longitudes, (latitudes[nearest], longitudes[nearest]))
    # Far north, the neighbours to the east and west are much nearer than those of the next row.
    others = around[np.abs(latitudes - latitudes[nearest]) > 1e-6]
    spacing = float(np.nanmin(others)) if len(others) else 0.0
    if distances[nearest] > max(1.5 * spacing, _ALWAYS_NEAR):
        raise InputError(
            f"its grid ends {distances[nearest]:.0f} km from the plant. "
            "Check the coordinates, and the area of the file."
        )
    return nearest


def _kilometres(latitudes: Floats, longitudes: Floats, place: tuple[float, float]) -> Floats:
    """By the haversine formula, for which longitudes may run from -180 or from 0."""
    north = np.radians(latitudes)
    here = np.radians(place[0])
    across = np.cos(north) * np.cos(here) * np.sin(np.radians(longitudes - place[1]) / 2) ** 2
    chord = np.sqrt(np.sin((north - here) / 2) ** 2 + across)
    return np.asarray(2 * _EARTH * np.arcsin(chord.clip(max=1)))
