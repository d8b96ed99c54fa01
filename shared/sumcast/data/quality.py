"""Notice measurements that should not be trusted."""

from dataclasses import dataclass

import numpy as np

from sumcast.core.arrays import Bools, Floats, Ints
from sumcast.core.grid import HOUR, Grid
from sumcast.core.series import Series

_LOWEST = -0.1
"""A share of capacity. An idle plant draws a little power, but not more than this."""
_HIGHEST = 1.2
"""A share of capacity. A plant can pass its rating briefly, but not by more than this."""
_OFF = 1e-4
"""Up to this share of capacity, a plant counts as off."""
_IDLE = 0.02
"""A meter may rest at up to this share of capacity through a night or a calm."""
_RATED = 0.95
"""From this share of capacity on, steady output may be a plant at its rating."""
_LOWEST_LIMIT = 0.6
"""From this share on, it may be an inverter's or an export limit, if it is also near the peak."""
_NEAR_PEAK = 0.98
"""Near the peak means this share of the highest output so far."""

_STUCK = 6
"""Hours of one value after which a sensor is stuck. Fewer would flag true steady output too."""
_STUCK_AT_RATED = {"wind": 120, "mixed": 120, "pv": 24}
"""The same at a rating or limit: longer than a long gale, or than any day of sun."""
_OUTAGE = {"wind": 72, "mixed": 72, "pv": 30}
"""Hours without output that make an outage: longer than a long calm, or than any night."""
_FEWEST_SLOTS = 4
"""Each of those spans is at least this many slots, as a few coarse ones can be equal by chance."""

_DUSK = 0.03
"""A time of day that has not passed this share of capacity in a week is at or near night."""
_DAYS_TO_SHOW_NIGHT = 3
"""That week must have had this many days with output. Fewer could all have been overcast."""
FAR_ABOVE = 30
"""Power that peaks above this multiple of capacity is in a wrong unit. It lies midway, by ratio,
between the right unit and one that is 1,000 times smaller."""
FAR_BELOW = 1.5e-3
"""So is power that stays under this share of capacity: a thousandth, with room for a high peak."""


@dataclass(frozen=True)
class Screened:
    """Power fit for use, and the reasons for what was removed."""

    power: Series
    """MW within [0, capacity]. NaN where missing or flagged."""
    flags: dict[str, Bools]
    """`out_of_range`, `stuck` and `outage`, each with one entry for each slot."""

    @property
    def delivered(self) -> Series:
        """`power` with zeros in its outages. Those count in scores, but would mislead a fit."""
        return Series(self.power.start, np.where(self.flags["outage"], 0.0, self.power.values))


def screen(power: Series, capacity_mw: float, kind: str, grid: Grid, *, causal: bool) -> Screened:
    """Flag impossible values, stuck sensors and outages of a "wind", "pv" or "mixed" plant.

    With `causal`, a slot's result depends on no later slot, so a stretch is flagged only from the
    moment it has become too long. Otherwise all of it is. A gap neither ends nor lengthens one.
    """
    share = power.values / capacity_mw
    out_of_range = (share < _LOWEST) | (share > _HIGHEST)
    measured = np.isfinite(share) & ~out_of_range
    share = share[measured]

    def slots(hours: int) -> int:
        return max(-(-hours * HOUR // grid.step), _FEWEST_SLOTS)

    limit = np.where(_at_ceiling(share), slots(_STUCK_AT_RATED[kind]), slots(_STUCK))
    limit[share <= _IDLE] = slots(_OUTAGE[kind])
    off = share <= _OFF
    stuck = np.zeros_like(measured)
    outage = np.zeros_like(measured)
    stuck[measured] = ~off & (_stretch_lengths(share, causal) >= limit)
    outage[measured] = off & (_stretch_lengths(off, causal) >= slots(_OUTAGE[kind]))

    usable = measured & ~stuck & ~outage
    values = np.where(usable, np.clip(power.values, 0, capacity_mw), np.nan)
    flags = {"out_of_range": out_of_range, "stuck": stuck, "outage": outage}
    return Screened(Series(power.start, values), flags)


def with_nights(power: Series, capacity_mw: float, grid: Grid) -> Series:
    """A PV plant's power with zeros for its blank nights, as many loggers sleep in the dark.

    Each slot is judged by the week before it, so this needs no coordinates and no later data. The
    result runs on for a day, since a sleeping logger's file ends at dusk.
    """
    per_day = grid.per_day
    if per_day == 1 or not len(power.values):
        return power
    first = power.start // per_day * per_day
    slots = np.arange(first, (power.stop // per_day + 2) * per_day)
    days = power.at(slots).reshape(-1, per_day)
    lit = days > _DUSK * capacity_mw

    def in_week_before(happened: Bools) -> Ints:
        so_far = np.cumsum(np.pad(happened, ((8, 0), (0, 0))), axis=0)
        return np.asarray(so_far[7:-1] - so_far[:-8])

    # Only days with output show where the nights are. In an outage every hour is as dark.
    working_days = in_week_before(np.asarray(lit.any(axis=1, keepdims=True)))
    night = (working_days >= _DAYS_TO_SHOW_NIGHT) & (in_week_before(lit) == 0)
    filled = np.where(np.isnan(days) & night, 0.0, days)
    return Series(first, filled.ravel()).between(power.start, power.stop + per_day)


def unit_warning(power: Series, capacity_mw: float) -> str | None:
    """Say so if the power looks off by a factor of a thousand or more. It quotes no measurement."""
    producing = power.values[np.isfinite(power.values) & (power.values > 0)]
    if len(producing) < 3:
        return None
    # A quantile, so that a stray spike is not taken for the peak.
    peak = float(np.quantile(producing, 0.95, method="lower")) / capacity_mw
    if peak > FAR_ABOVE:
        size = "a million times" if peak > 1000 * FAR_ABOVE else "1,000 times"
    elif peak < FAR_BELOW and len(producing) >= 12:
        size = "a millionth of" if peak < FAR_BELOW / 1000 else "a thousandth of"
    else:
        return None
    return (
        f"power peaks at about {size} the capacity of {capacity_mw:g} MW, which is likely a unit "
        "mistake. Check the file's unit and capacity_mw."
    )


def _at_ceiling(share: Floats) -> Bools:
    """At rated power, or at an inverter or export limit: a high level not exceeded so far."""
    highest = np.maximum.accumulate(share)
    return (share >= _RATED) | ((share >= _LOWEST_LIMIT) & (share >= _NEAR_PEAK * highest))


def _stretch_lengths(values: Floats | Bools, causal: bool) -> Ints:
    """The length of the stretch of equal values that each is in: so far, or in all."""
    first = np.ones(len(values), dtype=bool)
    first[1:] = values[1:] != values[:-1]
    starts = np.flatnonzero(first)
    stretch = np.cumsum(first) - 1
    if causal:
        return np.asarray(np.arange(1, len(values) + 1) - starts[stretch])
    return np.asarray(np.diff(starts, append=len(values))[stretch])
