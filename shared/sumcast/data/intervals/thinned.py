"""Tell a file of energy whose step changes from one whose rows are missing."""

from dataclasses import replace

import numpy as np

from sumcast.config.fields import format_duration
from sumcast.core.arrays import Floats
from sumcast.core.grid import DAY, iso
from sumcast.data.errors import setting
from sumcast.data.intervals.reading import Reading

_COMPARED = 14 * DAY


def mend_thinned(energy: Reading, *, ends: bool) -> tuple[Reading, str | None]:
    """Question each stretch with a longer step, whose rows should then hold more energy.

    If they do not, there is a warning. If the shorter step also returns, the rows get its length.
    With `ends`, the file's times mark the ends of intervals.
    """
    edges = np.flatnonzero(np.diff(energy.steps, prepend=0, append=0))
    steps = energy.steps.copy()
    warning = None
    for number in range(len(edges) - 1):
        own = slice(edges[number], edges[number + 1])
        step = int(energy.steps[own.start])
        before = slice(edges[max(number - 1, 0)], own.start)
        after = slice(own.stop, edges[min(number + 2, len(edges) - 1)])
        finer = [s for s in (before, after) if s.stop > s.start and energy.steps[s.start] < step]
        if not finer:
            continue
        short = int(energy.steps[finer[0].start])
        near = np.concatenate([_nearest(energy, side, own) for side in finer])
        usual = _mean(near)
        found = _mean(np.concatenate([_nearest(energy, own, side) for side in finer]))
        # Far less than either length would give is a night or a calm.
        if not usual or not 0.5 < found / usual < (step / short) ** 0.4:
            continue
        returns = len(finer) == 2
        if returns:
            steps[own] = short
        warning = warning or (
            f"from {iso(energy.starts[own.start])} the step seems to change from "
            f"{format_duration(short)} to {format_duration(step)}, but a row holds no more energy, "
            f"so rows are likely missing. "
            f"Each is read as {format_duration(int(steps[own.start]))}. "
            f"Set {setting('interval')}, or export the start and the end of each row."
        )
    lengths = np.where(steps < energy.steps, np.minimum(energy.lengths, steps), energy.lengths)
    starts = energy.starts + ends * (energy.lengths - lengths)
    return replace(energy, starts=starts, lengths=lengths, steps=steps), warning


def _nearest(energy: Reading, stretch: slice, to: slice) -> Floats:
    """The values of a stretch that lie next to another."""
    count = max(_COMPARED // int(energy.steps[stretch.start]), 1)
    values = energy.values[stretch, 0]
    return values[-count:] if stretch.start < to.start else values[:count]


def _mean(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(known.mean()) if len(known) else 0.0
