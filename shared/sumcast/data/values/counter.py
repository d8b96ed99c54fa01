"""Meter readings that add up energy over time."""

import re

import numpy as np

from sumcast.core.arrays import Floats

_NAMED = re.compile(
    r"counter|cumul|accum|lifetime|register|reading|index|total|z.{1,2}hler|gesamt|today", re.I
)


def is_named_counter(heading: str) -> bool:
    """Whether a heading of energy sounds like that of a running total."""
    return bool(_NAMED.search(heading) or re.search(r"(?i)meter|yield|ertrag", heading))


def increments(readings: Floats) -> Floats:
    """The energy from each reading to the next. NaN across a reset, whose moment is unknown."""
    steps = np.diff(readings)
    unknown = steps < 0
    # A meter that drops out reads 0 for a while, and then jumps back to where it was.
    moves = np.flatnonzero(steps)
    down = moves[:-1]
    up = moves[1:]
    dropout = (steps[down] < 0) & (readings[up + 1] >= readings[down])
    for start, stop in zip(down[dropout], up[dropout], strict=True):
        unknown[start : stop + 1] = True
    return np.where(unknown, np.nan, steps)


def is_running_total(values: Floats) -> bool:
    """Like `looks_cumulative`, for a total that rounding makes waver while it stands still."""
    peak = np.nanmax(values, initial=0)
    return bool(peak) and looks_cumulative(np.round(500 * values / peak), "")


def looks_cumulative(energy: Floats, heading: str) -> bool:
    """Whether values rise as a counter's do, and fall only to start again."""
    energy = energy[np.isfinite(energy)]
    steps = np.diff(energy)
    rises = (steps > 0).sum()
    falls = (steps < 0).sum()
    # A reset falls nearly to zero, while the output of an afternoon falls by degrees.
    gentle_falls = ((steps < 0) & (energy[1:] > energy[:-1] / 5)).sum()
    if gentle_falls > rises / 100 or rises < 4 * falls:
        return False
    # A morning rises too, so a few rises count only with a meter's name or a lifetime's total.
    enough_rises = 2 if _NAMED.search(heading) else 30
    total_dwarfs_steps = rises >= 3 and energy[0] > 200 * steps.max()
    return bool(rises >= enough_rises or total_dwarfs_steps)
