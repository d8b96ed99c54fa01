"""Put the rows of a source's files into one order, without duplicates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime

import numpy as np

from sumcast.core.arrays import Bools, Floats, Ints
from sumcast.core.errors import InputError
from sumcast.core.grid import DAY
from sumcast.data.errors import listed, quoted, setting
from sumcast.data.rows.parse import ParsedFile
from sumcast.data.values.convert import Measure

_FAR = 3 * 365 * DAY
"""Seconds. A few rows this far from all others come from a clock that was reset."""
_MOST_COMPARED = 500
"""Rows of one time that are searched for a column that tells them apart, for a message."""


@dataclass(frozen=True)
class MergedRows:
    """Rows from any number of files. The arrays are those of `ParsedFile`, end to end."""

    files: Sequence[ParsedFile]
    node_names: Sequence[str]
    columns: dict[str, Measure]
    file_numbers: Ints
    lines: Ints
    nodes: Ints
    issued: Ints
    times: Ints
    lengths: Ints
    values: Floats
    """Shape (rows, columns). NaN where a file lacks the column."""

    def take(self, rows: Ints | Bools) -> "MergedRows":
        """Some of the rows."""
        return replace(
            self,
            file_numbers=self.file_numbers[rows],
            lines=self.lines[rows],
            nodes=self.nodes[rows],
            issued=self.issued[rows],
            times=self.times[rows],
            lengths=self.lengths[rows],
            values=self.values[rows],
        )

    def place(self, *rows: int) -> str:
        """The file and line of one or two rows, for a message."""
        paths = [self.files[self.file_numbers[row]].path for row in rows]
        lines = [self.lines[row] for row in rows]
        if len(rows) == 2 and paths[0] == paths[1]:
            return f"{paths[0]}: lines {lines[0]} and {lines[1]}"
        return " and ".join(f"{path}: line {n}" for path, n in zip(paths, lines, strict=True))


def merge(files: Sequence[ParsedFile]) -> MergedRows:
    """One row for each node, issue and time, sorted by those."""
    node_names = list(dict.fromkeys(name for file in files for name in file.node_names))
    numbers = {name: number for number, name in enumerate(node_names)}
    renumbered = (np.array([numbers[name] for name in file.node_names] or [0]) for file in files)
    columns = _columns(files)
    names = list(columns)
    counts = [len(file.times) for file in files]
    values = np.full((sum(counts), len(names)), np.nan)
    for file, stop in zip(files, np.cumsum(counts), strict=True):
        places = [names.index(name) for name in file.values.names]
        values[stop - len(file.times) : stop, places] = file.values.array
    rows = MergedRows(
        files=files,
        node_names=node_names,
        columns=columns,
        file_numbers=np.repeat(np.arange(len(files)), counts),
        lines=np.concatenate([file.lines for file in files]),
        nodes=np.concatenate(
            [new[file.nodes] for file, new in zip(files, renumbered, strict=True)]
        ),
        issued=np.concatenate([file.issued for file in files]),
        times=np.concatenate([file.times for file in files]),
        lengths=np.concatenate([file.lengths for file in files]),
        values=values,
    )
    one_run = not np.diff(rows.issued).any() and not np.diff(rows.nodes).any()
    if one_run and (np.diff(rows.times) > 0).all():
        return rows
    order = np.lexsort((rows.times, rows.issued, rows.nodes))
    return _without_duplicates(rows.take(order))


def stray_rows(times: Ints) -> Bools:
    """The few rows that lie years from the rest, as when a logger's clock was reset."""
    if not len(times) or np.ptp(times) <= _FAR:
        return np.zeros(len(times), dtype=bool)
    ordered = np.sort(times)
    cluster_starts = ordered[1:][np.diff(ordered) > _FAR]
    cluster = np.searchsorted(cluster_starts, times, side="right")
    sizes = np.bincount(cluster)
    few = (sizes <= max(2, len(times) / 100)) & (sizes < sizes.max())
    return np.asarray(few[cluster])


def _columns(files: Sequence[ParsedFile]) -> dict[str, Measure]:
    """The columns of all files, which must agree on what they measure and what a time marks."""
    columns: dict[str, Measure] = {}
    for file in files:
        for name, measure in zip(file.values.names, file.values.measures, strict=True):
            if columns.setdefault(name, measure) != measure:
                raise InputError(
                    f"{file.path}: it holds {measure} where earlier files hold {columns[name]}. "
                    f"Set {setting('column')}, or export them alike."
                )
        if (file.label == "end") != (files[0].label == "end"):
            raise InputError(
                f"{file.path} and {files[0].path}: one marks the starts of intervals and the "
                f"other their ends. Set {setting('label')}, or export them alike."
            )
    return columns


def _without_duplicates(rows: MergedRows) -> MergedRows:
    """Merge sorted rows of one time. A missing value gives way, but two that differ are refused."""
    moved_on = (np.diff(rows.times) != 0) | (np.diff(rows.issued) != 0) | (np.diff(rows.nodes) != 0)
    first = np.append(True, moved_on)
    if first.all():
        return rows
    starts = np.flatnonzero(first)
    low = np.fmin.reduceat(rows.values, starts)
    high = np.fmax.reduceat(rows.values, starts)
    # The same value in kW and in MW may differ in its last digit.
    conflicts = np.argwhere(high - low > 1e-9 * np.abs(high))
    if len(conflicts):
        group, column = conflicts[0]
        onwards = rows.values[starts[group] :, column]
        pair = [starts[group] + np.argmax(onwards == v[group, column]) for v in (low, high)]
        raise _conflict(rows, min(pair), max(pair), column, starts[group : group + 2])
    merged = rows.take(first)
    merged.values[:] = high
    return merged


def _conflict(rows: MergedRows, first: int, second: int, column: int, bounds: Ints) -> InputError:
    """The error for two rows of one time. The rows of that time start at the first of `bounds`."""
    zone = rows.files[rows.file_numbers[first]].zone
    when = f"{datetime.fromtimestamp(int(rows.times[first]), zone or UTC):%Y-%m-%d %H:%M %Z}"
    stop = min(bounds[1] if len(bounds) > 1 else len(rows.times), bounds[0] + _MOST_COMPARED)
    if differing := _differing_tags(rows, [first, second, *range(bounds[0], stop)]):
        name, values = next(iter(differing.items()))
        told = "; ".join(f"{quoted(name)} ({listed(cells)})" for name, cells in differing.items())
        return InputError(
            f"{rows.place(first, second)} give conflicting values for {when}. "
            f"The rows of that time differ in {told}. Choose among them with {setting('where')}, "
            f"like {{ {quoted(name)} = {quoted(values[0])} }}, "
            f"or add them up with {setting('sum_over')}."
        )
    if rows.node_names:
        node = rows.node_names[rows.nodes[first]]
        cause = f"give {quoted(node)} different values at {when}. Keep one."
    else:
        of = f" of {listed([list(rows.columns)[column]])}" if len(rows.columns) > 1 else ""
        cause = (
            f"give conflicting values{of} for {when}. Remove one. "
            f"Forecast runs need {setting('issued_column')}, and perhaps {setting('lead_column')}. "
            f"Several plants need {setting('where')} or {setting('sum_over')}."
        )
    cure = f" If the clock was put back then, set {setting('timezone')}." if zone else ""
    return InputError(f"{rows.place(first, second)} {cause}{cure}")


def _differing_tags(rows: MergedRows, among: Sequence[int]) -> dict[str, list[str]]:
    """The columns in which some rows differ, each with its values."""
    seen: dict[str, dict[str, None]] = {}
    for row in sorted(set(among)):
        file = rows.files[rows.file_numbers[row]]
        place = int(np.searchsorted(file.lines, rows.lines[row]))
        for name, cells in file.tags.items():
            seen.setdefault(name, {})[cells[place].as_py()] = None
    return {name: list(values) for name, values in seen.items() if len(values) > 1}
