"""The choices that a disclosure makes. Only counts and deltas leave without one."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from sumcast.config.schedule import Schedule
from sumcast.core.arrays import Bools, Floats, Ints
from sumcast.forecast.anomalies import Window
from sumcast.forecast.pipeline import Pipeline
from sumcast.protocol.topic import Topic
from sumcast.v1 import sumcast_pb2 as pb
from sumcast_agent.egress.disclosure.noise import Noise
from sumcast_agent.egress.disclosure.table import REPEAT_DITHER
from sumcast_agent.values.draft import Draft
from sumcast_agent.values.plant import Plant


@dataclass(frozen=True)
class Offer:
    """How the plant lets reconciliation move each row of its forecast."""

    variance: Floats
    """How readily the row moves: MW², or one if the method does not weigh by errors."""
    lower: Floats
    """The least MW that may be added, as `upper` is the most. Neither is shared."""
    upper: Floats
    down: Floats | None = None
    """Guarded: the MW by which it offers to move down, as `up` is those to move up."""
    up: Floats | None = None


class Disclosure(ABC):
    """Turns the plant's true values into those that it shares."""

    fits_without_a_gap = False
    """Whether a sum of measurements waits for the fit that it names, even with no gap to fill."""

    def __init__(self, plant: Plant, noise: Noise):
        self._plant = plant
        self._noise = noise
        self._capacity = plant.site.capacity_mw

    @abstractmethod
    def intervals(self, topic: Topic, request: pb.Share) -> Bools:
        """Which intervals of a sum of measurements the plant fills. It adds zero to the others."""

    @abstractmethod
    def estimates(self, mw: Floats, slots: Ints, pipeline: Pipeline) -> Floats:
        """What fills the gaps in its measurements, given the pipeline's estimates."""

    @abstractmethod
    async def forecast(self, topic: Topic, fit: int) -> Draft:
        """A base forecast or a rehearsal by the fit of that time. Its `standing` is shared."""

    @abstractmethod
    def offer(self, draft: Draft) -> Offer:
        """What goes with that base forecast."""

    @abstractmethod
    def window(self, true: Window, pipeline: Pipeline) -> Window:
        """The plant's intraday series, as they are given to `series`."""

    @abstractmethod
    def series(
        self, name: str, start: int, values: Floats, night: Bools, bounds: Floats | None = None
    ) -> Floats:
        """What stands for one of the plant's series in a VAR, from the slot `start` on.

        `bounds`, of shape (2, slots), are the values of no output and of full output.
        """

    @abstractmethod
    def joins_block(self, measured: Bools) -> bool:
        """Whether the plant's series go into a block, given which daylight slots were measured."""

    @abstractmethod
    def keep_signals(self, product: str, first: int, signals: Floats, fit: int) -> None:
        """Store signals that have come in. They will shape the forecasts that go out."""

    def _with_repeat_dither(self, topic: Topic, draft: Draft, *, first_day: bool = False) -> Draft:
        """Noise on the day-ahead rows after the first delivery day, or on those of that day too.

        A later day is summed again tomorrow, maybe over other plants.
        """
        batch = draft.batch
        # A lead is one gate and one delivery day. With a single one, no interval is summed twice.
        if (
            batch.product != "day-ahead"
            or len(Schedule.of(topic.federation, "day-ahead").leads) < 2
        ):
            return draft
        days = topic.federation.grid.days
        first_slot_of_issue = batch.slots - batch.ahead
        repeated = (days(batch.slots) > days(first_slot_of_issue)) | first_day
        draws = self._noise.white(f"far {topic.kind.label}", batch)
        return draft.moved_by(REPEAT_DITHER.size * draft.error * draws, where=repeated)
