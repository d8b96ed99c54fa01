"""A guarded federation: the coordinator may ask anything, and some plants may help it.

It chooses which plants are summed, when each is asked, the time of the fit and, with a colluder,
the signals. So a shared value must not follow any of those choices exactly. `table` has the size of
each noise and the attack that it answers.

A forecast is made in three parts:

    own    The pipeline's forecast without a signal. Day-ahead, its corrections come from blurred
           measurements.
    pull   What the signal adds, cut to one error. The pipeline works it out from blurred
           measurements day-ahead, and from the veiled series intraday.
    noise  On the rows that follow the latest measurements: dither, echo, stale noise and blur.
"""

from dataclasses import replace

import numpy as np

from sumcast.config.schedule import LATEST
from sumcast.core.arrays import Bools, Floats, Ints
from sumcast.core.grid import HOUR
from sumcast.core.series import Series
from sumcast.forecast.anomalies import Window
from sumcast.forecast.neighbour_signal import intraday_series
from sumcast.forecast.pipeline import Pipeline
from sumcast.forecast.rows import ForecastRows
from sumcast.protocol.kinds import Kind, weighs_by_errors
from sumcast.protocol.topic import Topic
from sumcast.reconcile.weights import MIN_VARIANCE
from sumcast.system.offload import compute
from sumcast.v1 import sumcast_pb2 as pb
from sumcast_agent.egress.disclosure import table
from sumcast_agent.egress.disclosure.common import Disclosure, Offer
from sumcast_agent.egress.disclosure.noise import Noise
from sumcast_agent.egress.disclosure.veil import Veil
from sumcast_agent.egress.policy import least_dither
from sumcast_agent.records import shared_claims
from sumcast_agent.values.draft import Draft, draft
from sumcast_agent.values.plant import Plant

_STALE_AFTER = 2 * HOUR
"""The age of the last measurement at which the stale noise has 1 - 1/e of its variance."""
_BLURRED_DAYS = 30
"""No base model leans on any one measurement that is older."""
_LARGEST_SIGNAL = 1.0
"""Per unit. No honest signal is larger, and a larger one could outweigh all the rest in a model."""
_MOST_ERRORS_OF_ROOM = 3
"""The room of a plant that dwarfs its cell, in its errors. It takes most of any correction."""


class GuardedDisclosure(Disclosure):
    """See `Disclosure` for what each method decides."""

    # Or a request that named a new fit would tell by its delay whether this plant has a gap.
    fits_without_a_gap = True

    def __init__(self, plant: Plant, noise: Noise):
        super().__init__(plant, noise)
        self._veil = Veil(plant.store, noise, plant.federation.veil)
        self._latest_begun = 0
        """The latest intraday issue that was begun. It has no claim until it is finished."""

    def intervals(self, topic: Topic, request: pb.Share) -> Bools:
        """All of them. The coordinator could tell each plant something else."""
        return np.ones(len(topic.slots), dtype=bool)

    def estimates(self, mw: Floats, slots: Ints, pipeline: Pipeline) -> Floats:
        """With gap noise, about as large as their errors, so that they hide those who measured."""
        worst = max(errors.variance.max() for errors in pipeline.errors_alone.values())
        size = max(float(np.sqrt(worst)), table.GAP_NOISE.size * self._capacity)
        return mw + size * pipeline.base.daylight(slots) * self._noise.broad("gap", slots)

    async def forecast(self, topic: Topic, fit: int) -> Draft:
        """In the three parts that the top of this file describes."""
        # The coordinator says which fit a signal is from, and must not hide a signal by that.
        true = await draft(self._plant, topic.batch, fit, newest_signal=LATEST)
        follows_output = _follows_output(true)
        noise = self._dither(topic, true) + self._echo(true) + self._stale(true)
        own = true.alone
        pull = np.zeros(len(true.batch))
        if topic.batch.product == "day-ahead":
            blurred = await self._fed_back(true, self._blurred(true, _first_slot_read(true)))
            own, pull = blurred.alone, blurred.informed - blurred.alone
            if follows_output.any():
                noise = noise + self._blur_of_base_model(true)
        elif self._goes_forward(topic):
            pull = await self.veiled_pull(true)
        # Left free, chosen signals could push all plants but one to a bound.
        pulled = replace(true, wanted=own + np.clip(pull, -true.error, true.error))
        noisy = pulled.moved_by(noise, where=follows_output)
        # The first day too: it was a later day in yesterday's sum. And though a day's gates cover
        # the same plants, the coordinator can time them so that only one plant has news in between.
        return self._with_repeat_dither(topic, noisy, first_day=True)

    def offer(self, draft: Draft) -> Offer:
        """A variance with jitter, and room to move: a private share of the plant's error.

        A cell's plants all move by the same fraction of their rooms. The optimum moves each in
        proportion to its variance, so the room is its error times its capacity over a typical
        one. Among many plants of like size, that is the largest, whose room is then one error.
        """
        federation = self._plant.federation
        batch = draft.batch
        lower, upper = draft.bounds(draft.errors.proven)
        variance = np.ones(len(batch))
        reach = draft.error
        if weighs_by_errors(federation, batch.product):
            jitter = table.VARIANCE_JITTER.size
            variance = draft.error**2 * self._noise.between(
                1 - jitter, 1 + jitter, "variance", batch
            )
            variance[draft.pinned(draft.errors.proven)] = MIN_VARIANCE * self._capacity**2
            tree = federation.hierarchy
            sizes = tree.capacity[tree.cell_of == tree.cell(self._plant.id)]
            typical = min(sizes.max(), np.linalg.norm(sizes) / _MOST_ERRORS_OF_ROOM)
            reach = reach * self._capacity / typical
        # Room beyond the range of the sum would be refused, and the refusal would tell its size.
        reach = np.minimum(reach, self._capacity)
        down, up = (
            self._noise.between(1 - table.ROOM_JITTER.size, 1, side, batch) * np.minimum(way, reach)
            for side, way in (("down", -lower), ("up", upper))
        )
        return Offer(variance, lower, upper, down, up)

    def window(self, true: Window, pipeline: Pipeline) -> Window:
        """With each reading in one place only, as two veils over it could be averaged.

        So a gap is not filled from the reading before it. And where the base model follows the
        output, as persistence and a fallback do, the usual output takes the place of its forecast.
        """
        weather = np.where(true.fallback | pipeline.base.forecaster.repeats_output, 0, true.weather)
        return replace(true, weather=weather, power=np.where(true.read, true.power, weather))

    def series(
        self, name: str, start: int, values: Floats, night: Bools, bounds: Floats | None = None
    ) -> Floats:
        """Veiled."""
        return self._veil.over(name, start, values, night, bounds)

    def joins_block(self, measured: Bools) -> bool:
        """Always, since a veiled series has noise in its gaps too."""
        return True

    def keep_signals(self, product: str, first: int, signals: Floats, fit: int) -> None:
        """A colluder can make a signal anything. So each is cut, and only a slot's first counts."""
        signals = np.clip(signals, -_LARGEST_SIGNAL, _LARGEST_SIGNAL)
        self._plant.signals.keep(product, first, signals, fit, replace=False)

    async def veiled_pull(self, true: Draft) -> Floats:
        """The MW that the signal adds to each intraday row, had the output been the veiled series.

        The more a signal foretells, the less a model leans on the plant's last measurement. So
        whoever chooses the signals also chooses a coefficient on that measurement. With one plant's
        far from the others', the sums of forecasts and of measurements would solve for it.
        """
        signals = true.inputs.signals.intraday
        if not signals:
            return np.zeros(len(true.batch))
        first, last = self._plant.federation.grid.slots(
            [true.batch.first, true.batch.last]
        ).tolist()
        start = max(min(signals[0].start, first - 1), self._veil.oldest)
        assert true.pipeline.intraday
        parts = (true.pipeline.intraday, start, last, true.inputs.data)
        window = self.window(await compute(last - start, intraday_series, *parts), true.pipeline)
        veiled = self._veil.over("power", start, window.power, window.night, window.bounds)
        mw = self._capacity * np.clip(window.usual + window.scale * veiled, 0, 1)
        rows = await self._fed_back(true, Series(start, mw))
        return rows.informed - rows.alone

    async def _fed_back(self, true: Draft, output: Series) -> ForecastRows:
        """The pipeline's rows with another output in place of the measurements."""
        inputs = replace(true.inputs, feedback=output)
        work = len(true.batch) + len(output.values)
        return (await compute(work, true.pipeline.issue, true.batch, inputs)).rows

    def _goes_forward(self, topic: Topic) -> bool:
        """Whether an intraday issue is real, and the latest so far. Only such a one gets a pull.

        Going back in time, each issue could learn from one chosen signal alone, and give away the
        error that it learnt. Going forward, the signals of all earlier issues weigh against it.
        """
        batch = topic.batch
        if topic.kind is not Kind.BASE or batch.last < self._latest_begun:
            return False
        self._latest_begun = batch.last
        since = shared_claims(self._plant.store, Kind.BASE, batch.product).overlapping(batch.first)
        return not since

    def _dither(self, topic: Topic, true: Draft) -> Floats:
        """Each row is another equation in the last measurements, and in their last change.

        So half of an intraday row's noise is as slow as the weather, and half is fresh.
        """
        batch = true.batch
        if batch.product == "intraday":
            issues = topic.federation.grid.slots(batch.issues)
            purposes = (f"dither {topic.kind.label} {h}" for h in range(len(batch) // len(issues)))
            draws = np.column_stack([self._noise.broad(each, issues) for each in purposes]).ravel()
        else:
            draws = self._noise.dither(topic)
        term = table.REHEARSAL_DITHER if topic.kind is Kind.REHEARSAL else table.DITHER
        least = least_dither(self._plant.config.policy, topic.federation) * self._capacity
        return np.asarray(np.maximum(term.size * true.error, least) * draws)

    def _echo(self, true: Draft) -> Floats:
        """Intraday, a little of the veil's own noise on the last measurement.

        A pull that helps takes weight off that measurement, and so brings in minus its veil. This
        gives some back. Every forecast has it, with a signal or not, so nobody can choose it.
        """
        if true.batch.product != "intraday":
            return np.zeros(len(true.batch))
        last = self._plant.federation.grid.slots(true.batch.issued) - 1
        return table.ECHO.size * true.error * self._noise.veil("power", last)

    def _stale(self, true: Draft) -> Floats:
        """Noise for a forecast that lacks the last measurements, and so can be guessed."""
        batch = true.batch
        data = true.inputs.data
        base = true.pipeline.base
        now = data.grid.slots(batch.issued)
        age = data.age(now, base.forecaster.night) * float(data.grid.step)
        size = table.STALE_NOISE.size * self._capacity * np.sqrt(1 - np.exp(-age / _STALE_AFTER))
        draws = self._noise.broad(f"stale {batch.product}", now)
        return np.asarray(size * base.daylight(batch.slots) * draws)

    def _blur_of_base_model(self, true: Draft) -> Floats:
        """What blur changes in a day-ahead base model that itself follows the output.

        The first guess never follows feedback, so this is not counted twice. Dither would not do,
        since it averages out over the rows of a day.
        """
        grid = true.inputs.data.grid
        start = grid.slot(true.batch.first) - _BLURRED_DAYS * grid.per_day
        blurred = self._blurred(true, start)
        exact = Series(start, true.inputs.output.at(blurred.slots))
        with_blur, without = (
            true.pipeline.base_forecast(true.batch, replace(true.inputs, feedback=output))
            for output in (blurred, exact)
        )
        return with_blur - without

    def _blurred(self, true: Draft, start: int) -> Series:
        """The measurements with blur, from a slot up to the last gate or the fit."""
        base = true.pipeline.base
        slots = np.arange(
            start, max(true.inputs.data.grid.slot(true.batch.last), base.now, start + 1)
        )
        size = table.BLUR.size * self._capacity * base.daylight(slots)
        blur = size * self._noise.broad("day-ahead", slots)
        return Series(start, true.inputs.output.at(slots) + blur)


def _first_slot_read(true: Draft) -> int:
    """Day-ahead corrections read no measurement from before the fitted history."""
    base = true.pipeline.base
    return min(base.history.start, base.now)


def _follows_output(true: Draft) -> Bools:
    """The rows that come from the latest measurements, and not from weather or a vendor."""
    driven = true.inputs.data.drivers.files and not true.pipeline.base.forecaster.repeats_output
    return true.issue.rows.fallback | (true.batch.product == "intraday" or not driven)
