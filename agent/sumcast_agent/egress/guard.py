"""Guarded: what is done to forecasts and to estimates before they are shared.

The coordinator chooses which plants are summed, when each is asked, the time of the fit and, with
a colluder, the signals. Nothing that is shared may follow any of those exactly.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from sumcast.core.arrays import Floats, Ints
from sumcast.core.grid import HOUR
from sumcast.core.series import Series
from sumcast.forecast.pipeline import NodeModel
from sumcast.protocol.kinds import Kind, weighs_by_errors
from sumcast.protocol.topic import Topic
from sumcast.reconcile.weights import MIN_VARIANCE
from sumcast.system.offload import compute
from sumcast_agent.egress.noise import Noise
from sumcast_agent.egress.policy import least_dither
from sumcast_agent.egress.veil import VeiledPull
from sumcast_agent.records import shared_claims
from sumcast_agent.values.base_forecast import Draft
from sumcast_agent.values.plant import Plant

_DITHER = 0.05
_REHEARSAL_DITHER = 0.3
"""Shares of each row's error. A rehearsal is never published, so it can bear more."""
_ECHO = 0.07
"""The same for the veil's echo."""
_LEAST_GAP_NOISE = 0.1
"""Per unit."""
_STALE_AFTER = 2 * HOUR
"""The age of the last measurement at which a forecast's gap noise has 1 - 1/e of its variance."""
_BLURRED_DAYS = 30
"""No model leans on any one measurement that is older."""


class Guard:
    """Every size of noise here comes from the plant's errors without the signal."""

    def __init__(self, plant: Plant, noise: Noise):
        self._plant = plant
        self._noise = noise
        self._pull = VeiledPull(plant, noise)
        self._capacity = plant.site.capacity_mw

    def gap_noise(self, model: NodeModel, slots: Ints) -> Floats:
        """MW to add to the estimates that fill gaps: about as much as they miss by.

        An estimate can be guessed. Without noise it would not hide the plants that did measure.
        """
        worst = max(errors.variance.max() for errors in model.errors_alone.values())
        size = max(float(np.sqrt(worst)), _LEAST_GAP_NOISE * self._capacity)
        return size * self._daylight(model, slots) * self._noise.broad("gap", slots)

    async def forecast(self, topic: Topic, draft: Draft) -> Draft:
        """The forecast with a limit on the signal's pull, and with noise."""
        own = draft.alone
        pull = np.zeros(len(draft.batch))
        noise = self._dither(topic, draft) + self._echo(draft) + self._stale(draft)
        if draft.batch.product == "day-ahead":
            # The latest errors and the signal's weight both come from blurred measurements.
            blur = partial(self._noise_on, draft)
            parts = (draft.batch, draft.data, draft.signals.day_ahead, blur)
            blurred = await compute(len(draft.batch), draft.model.day_ahead.forecast, *parts)
            own = blurred.alone
            pull = blurred.informed - own
            if draft.follows_output.any():
                noise = noise + self._blur(draft)
        elif self._follows_on(topic):
            pull = await self._pull.of(draft)
        # Left free, chosen signals could push all plants but one to a bound.
        pulled = replace(draft, wanted=own + np.clip(pull, -draft.error, draft.error))
        return pulled.moved_by(noise, where=draft.follows_output)

    def variance(self, draft: Draft) -> Floats:
        """How readily each row moves, as in `Draft.variance`.

        It has noise, since two fits an interval apart differ by that interval's squared errors.
        """
        if not weighs_by_errors(self._plant.federation, draft.batch.product):
            return np.ones(len(draft.batch))
        variance = draft.error**2 * self._noise.between(0.8, 1.2, "variance", draft.batch)
        return np.where(draft.pinned, MIN_VARIANCE * self._capacity**2, variance)

    def room(self, draft: Draft) -> tuple[Floats, Floats]:
        """The MW that the plant offers to move down and up: a private share of its error.

        A cell's plants all move by the same fraction of their rooms. The optimum moves each in
        proportion to its variance, so the reach also goes with capacity. It is one error for the
        largest plant of a crowd, and up to three for one that takes most of any correction.
        """
        federation = self._plant.federation
        reach = draft.error
        if weighs_by_errors(federation, draft.batch.product):
            tree = federation.hierarchy
            sizes = tree.capacity[tree.cell_of == tree.cell(self._plant.id)]
            reach = reach * self._capacity / min(sizes.max(), np.linalg.norm(sizes) / 3)
        # A room beyond the fixed-point range would be refused, which would show a private value.
        reach = np.minimum(reach, self._capacity)
        lower, upper = draft.bounds()
        down = self._noise.between(0.5, 1, "down", draft.batch) * np.minimum(-lower, reach)
        up = self._noise.between(0.5, 1, "up", draft.batch) * np.minimum(upper, reach)
        return down, up

    def _follows_on(self, topic: Topic) -> bool:
        """Whether this is a real issue, and later than every one before it.

        Going back in time, each issue could learn from one chosen signal alone, and give away the
        error that it learnt. Going forward, the signals of all earlier issues weigh against it.
        """
        later = shared_claims(self._plant.store, Kind.BASE, topic.batch.product)
        return topic.kind is Kind.BASE and not later.overlapping(topic.batch.first)

    def _dither(self, topic: Topic, draft: Draft) -> Floats:
        """Each row is another equation in the last measurements, and in their last change.

        So half of an intraday row's noise is as slow as the weather, and half is fresh.
        """
        batch = draft.batch
        if batch.product == "intraday":
            issues = topic.federation.grid.slots(batch.issues)
            purposes = (f"dither {topic.kind.label} {h}" for h in range(len(batch) // len(issues)))
            draws = np.column_stack([self._noise.broad(each, issues) for each in purposes]).ravel()
        else:
            draws = self._noise.dither(topic)
        share = _REHEARSAL_DITHER if topic.kind is Kind.REHEARSAL else _DITHER
        least = least_dither(self._plant.config.policy, topic.federation) * self._capacity
        return np.asarray(np.maximum(share * draft.error, least) * draws)

    def _echo(self, draft: Draft) -> Floats:
        """More dither, which is the veil's own noise on the last measurement.

        A pull that helps takes weight off that measurement, and so brings in minus its veil. This
        gives some back. Every forecast has it, with a signal or not, so nobody can choose it.
        """
        if draft.batch.product != "intraday":
            return np.zeros(len(draft.batch))
        last = self._plant.federation.grid.slots(draft.batch.issued) - 1
        return _ECHO * draft.error * self._noise.veil("power", last)

    def _stale(self, draft: Draft) -> Floats:
        """Gap noise for a forecast that lacks the last measurements, and so can be guessed too."""
        batch = draft.batch
        size = _LEAST_GAP_NOISE * self._capacity * np.sqrt(1 - np.exp(-draft.age / _STALE_AFTER))
        issue_slots = self._plant.federation.grid.slots(batch.issued)
        draws = self._noise.broad(f"stale {batch.product}", issue_slots)
        return np.asarray(size * self._daylight(draft.model, batch.slots) * draws)

    def _blur(self, draft: Draft) -> Floats:
        """What gap noise on the latest measurements would do to a day-ahead forecast.

        Its sum need not cover the same plants as theirs, and dither averages out over its rows.
        """
        batch = draft.batch
        grid = self._plant.federation.grid
        first, last = grid.slots([batch.first, batch.last]).tolist()
        slots = np.arange(first - _BLURRED_DAYS * grid.per_day, last)
        true = draft.data.measured.at(slots)
        blurred, plain = (
            draft.model.forecaster.predict(
                batch.slots, batch.issued, draft.data.drivers, Series(int(slots[0]), power)
            ).mw
            for power in (true + self._noise_on(draft, slots), true)
        )
        return blurred - plain

    def _noise_on(self, draft: Draft, slots: Ints) -> Floats:
        """MW on each measurement that a day-ahead forecast is made from."""
        size = _LEAST_GAP_NOISE * self._capacity * self._daylight(draft.model, slots)
        return size * self._noise.broad("day-ahead", slots)

    def _daylight(self, model: NodeModel, slots: Ints) -> Floats:
        """How much of its capacity the plant could deliver. Always all of it, for wind."""
        sky = model.forecaster.clear_sky(slots) / self._capacity
        return np.asarray(np.where(model.forecaster.night(slots), 0.0, sky))
