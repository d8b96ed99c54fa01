"""Keep what a server gave earlier, as it may serve only its latest rows."""

import io
import zipfile
from pathlib import Path

import numpy as np

from sumcast.core.series import ALWAYS, Runs, Series
from sumcast.system.files import write_file

Content = Series | Runs

_STRIDES = 24
"""How many times old rows are dropped while the window moves on by its own length."""


def overlaid(old: Content, new: Content, reach: int) -> Content:
    """`new`, and the rows of `old` that it lacks, for at least `reach` slots before its last."""
    before = _as_runs(old)
    after = _as_runs(new)
    if not len(after.slots):
        return old
    if not len(before.slots):
        return new
    columns = tuple(dict.fromkeys(after.columns + before.columns))
    issued = np.concatenate([after.issued, before.issued])
    slots = np.concatenate([after.slots, before.slots])
    values = np.concatenate([_in_columns(after, columns), _in_columns(before, columns)])
    is_old = np.arange(len(slots)) >= len(after.slots)
    # A window that moves on cuts into its first interval, which was whole before.
    first = after.slots.min()
    cut = ~is_old & (slots == first) & (issued == ALWAYS) & (before.slots < first).any()
    rank = np.where(cut, 2, is_old) + 3 * ~np.isfinite(values).any(axis=1)
    rows = np.lexsort((rank, slots, issued))
    rows = rows[np.append(True, (np.diff(slots[rows]) != 0) | (np.diff(issued[rows]) != 0))]
    # Old rows go a month or so at a time, since each loss of history makes a node fit again.
    stride = max(reach // _STRIDES, 1)
    rows = rows[slots[rows] >= min(first, (after.slots.max() - reach) // stride * stride)]
    return _like(new, Runs(columns, issued[rows], slots[rows], values[rows]))


def save(path: Path, content: Content) -> None:
    """Write content down."""
    runs = _as_runs(content)
    file = io.BytesIO()
    columns = np.array(runs.columns, dtype=str)
    np.savez(file, columns=columns, issued=runs.issued, slots=runs.slots, values=runs.values)
    write_file(path, file.getvalue(), private=True)


def restore(path: Path, like: Content) -> Content | None:
    """What `save` wrote, if it is there and whole."""
    try:
        with np.load(io.BytesIO(path.read_bytes())) as file:
            columns = tuple(file["columns"].tolist())
            return _like(like, Runs(columns, file["issued"], file["slots"], file["values"]))
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return None


def _as_runs(content: Content) -> Runs:
    if isinstance(content, Runs):
        return content
    issued = np.full(len(content.values), ALWAYS)
    return Runs(("power_mw",), issued, content.slots, content.values[:, None])


def _like(example: Content, runs: Runs) -> Content:
    if isinstance(example, Runs):
        return runs
    if not len(runs.slots):
        return Series(0, np.empty(0))
    start = int(runs.slots.min())
    values = np.full(runs.slots.max() + 1 - start, np.nan)
    values[runs.slots - start] = runs.values[:, 0]
    return Series(start, values)


def _in_columns(runs: Runs, columns: tuple[str, ...]) -> np.ndarray:
    values = np.full((len(runs.slots), len(columns)), np.nan)
    values[:, [columns.index(name) for name in runs.columns]] = runs.values
    return values
