"""All that a forecast depends on, but for the times of its fit and its issue."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sumcast.config.federation import Federation
from sumcast.config.plant import Inputs, PlantInputs
from sumcast.config.products import DayAhead, Intraday
from sumcast.config.schedule import Schedule
from sumcast.core.arrays import Floats, Ints
from sumcast.core.series import Series
from sumcast.inputs.table import NodeData

_NO_SIGNAL = Series(0, np.empty(0))


@dataclass(frozen=True)
class PipelineSettings:
    """The part of a node's settings that shapes its forecasts. None of it is about privacy."""

    model: str | None
    model_options: Mapping[str, Any]
    is_plant: bool
    """If not, it is a group."""
    history: int
    """How many seconds of history a fit learns from."""
    least_rows: int
    """With fewer measurements than this in that history, a fit learns from none."""
    day_ahead: DayAhead | None
    intraday: Intraday | None
    schedules: Mapping[str, Schedule]
    """For each product that is on, day-ahead first."""
    products: frozenset[str]
    """Those of them that this node forecasts."""

    @classmethod
    def of(
        cls, federation: Federation, node: Inputs, products: Collection[str], least_rows: int = 0
    ) -> "PipelineSettings":
        """From the federation's file and the node's own."""
        return cls(
            model=node.model,
            model_options=node.model_options,
            is_plant=isinstance(node, PlantInputs),
            history=federation.history,
            least_rows=least_rows,
            day_ahead=federation.day_ahead,
            intraday=federation.intraday,
            schedules={name: Schedule.of(federation, name) for name in federation.products},
            products=frozenset(products) & frozenset(federation.products),
        )


@dataclass(frozen=True)
class NeighbourSignals:
    """What the VARs have told a plant. All are per unit, with NaN where no signal came."""

    intraday: Sequence[Series] = ()
    """The neighbours' part of the plant's next anomalies: a series for each horizon, by the slot
    of the issue. Empty if none has come."""
    day_ahead: Series | None = None
    """The error that the neighbours' weather foretells, by the slot of delivery."""
    gates: Schedule | None = None
    """The day-ahead schedule. Each slot's day-ahead signal is known from its first gate."""

    def same_until(self, other: "NeighbourSignals", until: int, now: int, stop: int) -> bool:
        """Whether both agree on what was known at the time `until`, which is in the slot `now`.

        Day-ahead signals count only for the slots before `stop`.
        """
        if gates := self.gates or other.gates:
            stop = now + int((gates.known_at(np.arange(now, stop)) <= until).sum())
        return (
            len(self.intraday) == len(other.intraday)
            and all(
                mine.same_before(theirs, now + 1)
                for mine, theirs in zip(self.intraday, other.intraday, strict=True)
            )
            and (self.day_ahead or _NO_SIGNAL).same_before(other.day_ahead or _NO_SIGNAL, stop)
        )


@dataclass(frozen=True, eq=False)
class ForecastInputs:
    """A node's data, and the signals that it has received."""

    data: NodeData
    signals: NeighbourSignals = field(default_factory=NeighbourSignals)
    feedback: Series | None = None
    """A substitute for the measured output, in MW.

    A plant that must not show its last measurements passes a noisy copy here, and gets the forecast
    that would follow from that copy. Day-ahead, the recent errors are both learnt and applied on
    it, and it decides the trust in the signal. Intraday, every stage but the level follows it.
    `Pipeline.fit` ignores it.
    """

    @property
    def output(self) -> Series:
        """MW: the feedback or, if there is none, the measurements."""
        return self.feedback or self.data.measured

    def free_output(self, slots: Ints) -> Floats:
        """The output in these slots, with gaps where a stated limit held it down."""
        return self.data.unless_curtailed(self.output.at(slots), slots)

    def same_until(self, other: "ForecastInputs", until: int, ahead: int) -> bool:
        """Whether both agree on all that was available at the time `until`.

        Forecasts of the weather and the like count for up to `ahead` seconds after that time.
        """
        now, stop = self.data.grid.slots([until, until + ahead]).tolist()
        if self.feedback or other.feedback:
            mine, theirs = self.output, other.output
            if mine.start != theirs.start or not mine.same_before(theirs, now):
                return False
        return self.data.same_until(other.data, until, ahead) and self.signals.same_until(
            other.signals, until, now, stop
        )
