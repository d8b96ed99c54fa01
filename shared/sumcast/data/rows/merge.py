"""Put the rows of a source's files into one order, without duplicates or strays."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from sumcast.arrays import Bools, Floats, Ints
from sumcast.data.errors import listed, setting
from sumcast.data.rows.parse import Export
from sumcast.errors import InputError
from sumcast.grid import DAY

_FAR = 3 * 365 * DAY


@dataclass(frozen=True)
class Rows:
    """Rows from any number of files."""

    paths: list[Path]
    files: Ints
    lines: Ints
    issued: Ints
    times: Ints
    lengths: Ints
    values: Floats

    def take(self, rows: Ints | Bools) -> "Rows":
        """Some of the rows."""
        arrays = (self.files, self.lines, self.issued, self.times, self.lengths)
        files, lines, issued, times, lengths = (array[rows] for array in arrays)
        return Rows(self.paths, files, lines, issued, times, lengths, self.values[rows])

    def place(self, *rows: int) -> str:
        """The file and line of one or two rows."""
        files = [self.paths[self.files[row]] for row in rows]
        lines = [self.lines[row] for row in rows]
        if len(rows) == 2 and files[0] == files[1]:
            return f"{files[0]}: lines {lines[0]} and {lines[1]}"
        return " and ".join(f"{f}: line {n}" for f, n in zip(files, lines, strict=True))


def merge(exports: Sequence[Export]) -> tuple[dict[str, str], Rows, list[str]]:
    """What each column measures, the rows sorted by issue and time, and any warnings."""
    measures: dict[str, str] = {}
    for export in exports:
        for name, measure in zip(export.values.names, export.values.measures, strict=True):
            if measures.setdefault(name, measure) != measure:
                raise InputError(
                    f"{export.path}: it holds {measure} where earlier files hold {measures[name]}. "
                    f"Set {setting('column')}, or export them alike."
                )
        if (export.label == "end") != (exports[0].label == "end"):
            raise InputError(
                f"{export.path} and {exports[0].path}: one marks the starts of intervals and the "
                f"other their ends. Set {setting('label')}, or export them alike."
            )
    names = list(measures)
    counts = [len(export.times) for export in exports]
    values = np.full((sum(counts), len(names)), np.nan)
    for export, stop in zip(exports, np.cumsum(counts), strict=True):
        columns = [names.index(name) for name in export.values.names]
        values[stop - len(export.times) : stop, columns] = export.values.table
    rows = Rows(
        [export.path for export in exports],
        np.repeat(np.arange(len(exports)), counts),
        np.concatenate([export.lines for export in exports]),
        np.concatenate([export.issued for export in exports]),
        np.concatenate([export.times for export in exports]),
        np.concatenate([export.lengths for export in exports]),
        values,
    )
    if (np.diff(rows.times) <= 0).any() or np.diff(rows.issued).any():
        rows = _without_duplicates(rows.take(np.lexsort((rows.times, rows.issued))), names, exports)
    warnings = []
    if (stray := _strays(rows.times)).any():
        warnings.append(
            f"{rows.place(int(np.argmax(stray)))}: rows dated years from all others are left out."
        )
        rows = rows.take(~stray)
    return measures, rows, warnings


def _without_duplicates(rows: Rows, names: list[str], exports: Sequence[Export]) -> Rows:
    """Merge rows of one time. A missing value gives way, but two that differ are an error."""
    first = np.append(True, (np.diff(rows.times) != 0) | (np.diff(rows.issued) != 0))
    if first.all():
        return rows
    starts = np.flatnonzero(first)
    low, high = np.fmin.reduceat(rows.values, starts), np.fmax.reduceat(rows.values, starts)
    conflicts = np.argwhere(high - low > 1e-9 * np.abs(high))
    if len(conflicts):
        group, column = conflicts[0]
        after = rows.values[starts[group] :, column]
        pair = sorted(starts[group] + np.argmax(after == v[group, column]) for v in (low, high))
        zone = exports[rows.files[pair[0]]].zone
        when = datetime.fromtimestamp(int(rows.times[pair[0]]), zone or UTC)
        of = f" of {listed([names[column]])}" if len(names) > 1 else ""
        cure = f" If the clock was put back then, set {setting('timezone')}." if zone else ""
        raise InputError(
            f"{rows.place(*pair)} give conflicting values{of} for {when:%Y-%m-%d %H:%M %Z}. Remove "
            f"one. Forecast runs need an 'issued' column, and each plant its own column.{cure}"
        )
    merged = rows.take(first)
    merged.values[:] = high
    return merged


def _strays(times: Ints) -> Bools:
    """The few rows that lie years from the rest, as when a logger's clock was reset."""
    if not len(times) or np.ptp(times) <= _FAR:
        return np.zeros(len(times), dtype=bool)
    ordered = np.sort(times)
    cluster = np.searchsorted(ordered[1:][np.diff(ordered) > _FAR], times, side="right")
    sizes = np.bincount(cluster)
    few = (sizes <= max(2, len(times) / 100)) & (sizes < sizes.max())
    return np.asarray(few[cluster])
