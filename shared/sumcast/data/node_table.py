"""Read a table with a row for each time and node, in any form that a data file may have."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sumcast.config.source import Source
from sumcast.core.arrays import Floats, Ints
from sumcast.core.errors import InputError
from sumcast.core.grid import Grid
from sumcast.data.errors import MOST_CELLS, warn
from sumcast.data.rows.gather import parse_files
from sumcast.data.rows.merge import merge
from sumcast.data.rows.select import ReadRequest
from sumcast.data.sources.files import files_of
from sumcast.data.times.spacing import find_intervals


@dataclass(frozen=True)
class NodeTable:
    """Whichever of the columns "base", "actual" and "error" a source has."""

    paths: Sequence[Path]
    times: Ints
    """The starts of the intervals, sorted."""
    columns: Mapping[str, Floats]
    """In MW, shape (times, nodes). NaN marks a gap."""


def read_node_table(source: Source, nodes: Sequence[str], grid: Grid) -> NodeTable:
    """Read `source`. The zone and the step of `grid` apply where it does not tell."""
    # The table is read just once, so it may come down a pipe.
    paths = [source.path] if source.path.is_fifo() else files_of(source)
    files = parse_files(paths, ReadRequest(source, "power", grid.timezone, nodes))
    if not any(len(file.times) for file in files):
        raise InputError(f"{source.path}: there are no rows with a time and a node. Add some.")
    # A node has one value at a time, whenever that was issued. No row counts as a stray,
    # because one day's forecasts may stand beside a past that ended years ago.
    rows = merge([replace(file, issued=np.zeros_like(file.issued)) for file in files])
    times, time_numbers = np.unique(rows.times, return_inverse=True)
    if len(times) * len(nodes) > MOST_CELLS:
        raise InputError(
            f"{source.path}: there are over {MOST_CELLS:,} pairs of time and node. Split it."
        )
    if files[0].label == "end":
        # All nodes share one spacing, so that one with gaps stays in step with the others.
        none = np.zeros_like(times)
        times = find_intervals(
            times,
            issued=none,
            stated_lengths=none,
            zone=files[0].zone,
            interval=source.interval,
            if_alone=grid.step,
            if_few=grid.step,
            ends=True,
        ).starts
    for file in files:
        for text in file.warnings:
            warn(f"{file.path}: {text}")
    wide = np.full((len(rows.columns), len(times), len(nodes)), np.nan)
    wide[:, time_numbers, rows.nodes] = rows.values.T
    return NodeTable(paths, times, dict(zip(rows.columns, wide, strict=True)))
