"""The three stages that both products begin with: the base model's forecasts, stops and level."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sumcast.core.arrays import Floats, Ints
from sumcast.forecast.base_model import Baseline
from sumcast.forecast.inputs import ForecastInputs
from sumcast.forecast.level import Level
from sumcast.forecast.stops import Stops
from sumcast.inputs.table import NodeData


@dataclass(frozen=True, eq=False)
class ExpectedOutput:
    """A stage of stages. A node is expected to make `baseline` × `ratio` × (1 − `stopped`)."""

    baseline: Baseline
    stops: Stops | None = None
    level: Level | None = None
    """Without these two the baseline passes unchanged."""

    @classmethod
    def begin(cls, baseline: Baseline, inputs: ForecastInputs) -> "ExpectedOutput":
        """One that follows both stops and the level."""
        stops = Stops.begin(baseline.base, inputs, foreseen=is_foreseen(inputs.data))
        return cls(baseline, stops, Level.begin(baseline.base))

    def learn(self, until: int, inputs: ForecastInputs) -> Self:
        """Take each stage on to the time `until`. Each builds on those before it."""
        baseline = self.baseline.learn(until, inputs)
        stops = self.stops and self.stops.learn(until, inputs, baseline)
        level = self.level.learn(until, inputs, baseline, stops) if self.level and stops else None
        return replace(self, baseline=baseline, stops=stops, level=level)

    def ratio(self, now: Ints) -> Floats:
        """The level for forecasts that are made in each of the slots `now`."""
        return self.level.ratio(now) if self.level else np.ones(len(now))

    def stopped(self, slots: Ints, now: Ints) -> Floats:
        """The chance that the node stands still in each slot, as judged before its slot `now`."""
        return self.stops.stopped(slots, now) if self.stops else np.zeros(len(slots))


def is_foreseen(data: NodeData) -> bool:
    """Whether anything but its own output says what a node should make: weather, or the sun."""
    return data.site.kind == "pv" or bool(data.drivers.files)
