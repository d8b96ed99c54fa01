"""Add up the turbines or meters of one plant."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sumcast.core.grid import iso
from sumcast.data.errors import quoted, setting
from sumcast.data.intervals.reading import Reading

_NOTED = 0.05
"""The share of intervals without a sum from which that is worth a warning."""


def add_up(parts: Mapping[str, Reading]) -> tuple[Reading, str | None]:
    """The sum of readings of one column, by their names, and a warning if it has many gaps.

    The sum is missing wherever a part is, since a smaller sum would pass for a measurement.
    """
    readings = list(parts.values())
    rows = replace(
        readings[0],
        issued=np.concatenate([each.issued for each in readings]),
        starts=np.concatenate([each.starts for each in readings]),
        lengths=np.concatenate([each.lengths for each in readings]),
        steps=np.concatenate([each.steps for each in readings]),
        values=np.concatenate([each.values for each in readings]),
        warnings=list(dict.fromkeys(text for each in readings for text in each.warnings)),
    )
    if not len(rows.starts):
        return rows, None
    rows = rows.take(np.lexsort((rows.lengths, rows.starts, rows.issued)))
    opens = np.flatnonzero(
        np.append(True, (np.diff(rows.starts) != 0) | (np.diff(rows.issued) != 0))
    )
    counts = np.add.reduceat(np.isfinite(rows.values[:, 0]), opens)
    alike = np.maximum.reduceat(rows.lengths, opens) == rows.lengths[opens]
    whole = alike & (counts == len(parts))
    sums = np.where(whole, np.add.reduceat(rows.values[:, 0], opens), np.nan)
    total = replace(rows.take(opens), values=sums[:, None])
    # Parts that are out of step give empty rows which reach into each other.
    reaching = np.flatnonzero(
        (np.diff(total.starts) < total.lengths[:-1]) & (np.diff(total.issued) == 0)
    )
    total.lengths[reaching] = np.diff(total.starts)[reaching]

    lost = (counts > 0) & ~whole
    # The newest row may only be waiting for its other parts.
    stopped = len(lost) > 24 and lost[-24:].all()
    if not stopped and lost[:-1].sum() <= _NOTED * (counts > 0).sum():
        return total, None
    since = total.starts[lost][-24 if stopped else 0]
    worst = min(parts, key=lambda name: _seconds_known(parts[name], since))
    return total, (
        f"the sum is missing in {lost.sum():,} of {(counts > 0).sum():,} intervals, the last at "
        f"{iso(total.starts[lost][-1])}, where a part has no value or other times. "
        f"{quoted(worst)} has the fewest. If it stood still, write zeros. Otherwise leave it out "
        f"of {setting('where')} or {setting('column')}."
    )


def _seconds_known(part: Reading, since: int) -> int:
    return int(part.lengths[np.isfinite(part.values[:, 0]) & (part.starts >= since)].sum())
