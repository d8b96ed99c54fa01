"""Notice that a node stands still, as in an outage or under snow, and guess for how much longer.

No output is no news in a calm or at night. So what counts is the energy that the node has missed:
what the base model expected of it since it last made anything. The first output ends a stop.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sumcast.core.arrays import Bools, Floats, Ints, zero_gaps
from sumcast.core.running import total_since, trailing_mean
from sumcast.core.series import Series
from sumcast.forecast.base_model import BaseFit, Baseline
from sumcast.forecast.inputs import ForecastInputs
from sumcast.models.persistence import last_before

STILL = 0.005
"""Output up to this share of capacity is no output. Meters rest a little above zero."""
USUAL_DAYS = 14
"""The node's usual output is the mean forecast over so many days, which follows the season."""
_CALM = 0.4
"""A forecast below this share of the usual output may well meet a true calm or a dark sky."""
_DAYS_TO_STOP = 0.5
"""Having missed so many days' usual energy, the node is more likely stopped than not. Less would
take a badly forecast calm for a stop, and more would be slow to see a real one."""
_DAYS_TO_STOP_UNFORESEEN = 1.5
"""The same for wind with no forecast of it, where every calm looks like a stop."""
_SUDDENNESS = 3
"""The power of the missed energy in the chance of a stop. It keeps that near 0 for small misses."""
_LONGEST_STOP_DAYS = 30
"""A stop that has lasted longer is not taken to be any more lasting."""
_STAYING = 0.7
"""A stop of age a lasts a further b with the chance a / (a + b), raised to this power."""


def likely_stopped(chance: Floats) -> Bools:
    """Where a stop is more likely than not. Such slots teach nothing about the weather."""
    return chance > 0.5


@dataclass(frozen=True, eq=False)
class Stops:
    """A stage: after each slot, the chance that the node was stopped, and since when."""

    base: BaseFit
    days_to_stop: float
    chance: Series
    """NaN in a gap, which neither ends nor lengthens a stop."""
    still_for: Series
    """How many measured slots had passed since the last output."""
    missed: float = 0.0
    """The energy expected beyond `_CALM` since the last output, in days of usual output."""

    @classmethod
    def begin(cls, base: BaseFit, inputs: ForecastInputs, *, foreseen: bool) -> "Stops":
        """`foreseen` is whether weather or the sun says what the node should have made."""
        output = inputs.output
        nothing = Series(output.start if len(output.values) else base.now, np.empty(0))
        return cls(base, _DAYS_TO_STOP if foreseen else _DAYS_TO_STOP_UNFORESEEN, nothing, nothing)

    def learn(self, until: int, inputs: ForecastInputs, baseline: Baseline) -> Self:
        """Take in the slots that have ended by the time `until`."""
        grid = inputs.data.grid
        start, stop = self.chance.stop, grid.slot(until)
        if stop <= start:
            return self
        width = USUAL_DAYS * grid.per_day
        expected = baseline.recorded(np.arange(start - width, stop))
        with np.errstate(invalid="ignore", divide="ignore"):
            beyond_a_calm = (expected / trailing_mean(expected, width))[width:] - _CALM
        at_stake = zero_gaps(np.maximum(beyond_a_calm, 0)) / grid.per_day

        output = inputs.free_output(np.arange(start, stop))
        known = np.isfinite(output)
        still = known & (zero_gaps(output) <= STILL * self.base.capacity)
        working = known & ~still
        missed = total_since(working, still * at_stake, self.missed)
        chance = 1 - np.exp(-((missed / self.days_to_stop) ** _SUDDENNESS))
        still_for = total_since(working, still, self.still_for.values[-1:].sum())
        return replace(
            self,
            chance=self.chance.followed_by(np.where(known, chance, np.nan)),
            still_for=self.still_for.followed_by(still_for),
            missed=float(missed[-1]),
        )

    def stopped(self, slots: Ints, now: Ints) -> Floats:
        """The chance that the node stands still in each slot, as judged before its slot `now`."""
        if not len(slots):
            return np.empty(0)
        per_day = self.base.forecaster.grid.per_day
        # After so long without a measurement, a stop is forgotten.
        memory = (_LONGEST_STOP_DAYS + USUAL_DAYS) * per_day
        recent = self.chance.between(int(now.min()) - memory, int(now.max()))
        last = last_before(now, recent.start, np.isfinite(recent.values))
        chance = zero_gaps(recent.at(last)) * (last >= now - memory)
        if not chance.any():
            return chance
        lasted = np.minimum(zero_gaps(self.still_for.at(last)), _LONGEST_STOP_DAYS * per_day)
        return np.asarray(chance * (lasted / np.maximum(lasted + slots - last, 1)) ** _STAYING)
