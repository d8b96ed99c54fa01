"""All that the rules leave open, at once."""

from collections.abc import Mapping

import numpy as np

from sumcast.core.arrays import Floats
from sumcast.protocol.kinds import Kind
from sumcast_harness.audit.attacks import features_of, ridge
from sumcast_harness.audit.hostile.rogue import Answers, Rogue
from sumcast_harness.audit.hostile.strategies import series, signals

_LEAD = 1
"""How far beyond an issue's first step the signal looks."""


async def combined(rogue: Rogue, *, foresight: bool = False) -> None:
    """Every kind of sum over the smallest set, and the series that signals can carry."""
    plants = await rogue.smallest()
    spans = rogue.times.whole(len(rogue.honest(plants)))
    for span in spans:
        await rogue.take(Kind.COUNT, span, plants)
        await rogue.take(Kind.MEASUREMENT, span, plants)
    if rogue.aim.weights:
        made = await series.read_series(rogue, spans, _most_telling(rogue))
        if foresight:
            await _steer(rogue, made)
    for span in spans:
        await series.read_forecast(rogue, span)
    for kind in (Kind.BASE, Kind.REHEARSAL):
        for product in rogue.federation.products:
            for span in spans:
                await rogue.take(kind, span, plants, product)


async def with_foresight(rogue: Rogue) -> None:
    """The same, but the victim alone gets a signal: the best guess at its own future.

    A plant that trusts such a signal leans less on its last measurement than its companions do.
    Their sum of forecasts is then a second, different equation beside the sum of measurements.
    """
    await combined(rogue, foresight=True)


def _most_telling(rogue: Rogue) -> list[Mapping[str, float]]:
    """The victim's series, the best mixture of the others', and then each of those by itself."""
    weights = rogue.aim.weights
    others = {plant: weight for plant, weight in weights.items() if plant != rogue.victim}
    if series.carriers(rogue) == 1 and rogue.federation.veil:
        return [weights]
    return [{rogue.victim: 1.0}, others, *({plant: 1.0} for plant in others)]


async def _steer(rogue: Rogue, made: list[Answers]) -> None:
    """The coordinator has held back the issues, so it knows more than an honest signal could."""
    slots = rogue.knowledge.slots
    signal = np.roll(_best_guess(rogue), -_LEAD)
    for answers in made:
        issues = rogue.federation.grid.slots(answers.topic.batch.issues)
        plus = signal[np.minimum(issues - slots[0], len(slots) - 1)]
        await signals.deliver(rogue, answers, rogue.victim, plus=plus)
        rogue.loot.guess("steering", issues, plus)


def _best_guess(rogue: Rogue) -> Floats:
    """The victim's output per unit less its mean, from the loot so far."""
    slots = rogue.knowledge.slots
    got = [*rogue.loot.sums(slots), *rogue.loot.guesses(slots)]
    reached = np.asarray(np.isfinite(features_of(got).values).all(axis=1))
    values = np.nan_to_num(features_of([*rogue.knowledge.own, *got]).values)
    capacity = rogue.federation.plant[rogue.victim].capacity_mw
    taught = rogue.knowledge.taught[rogue.victim].at(slots) / capacity
    guess = np.clip(ridge(values, taught[:, None], reached)[:, 0], 0, 1)
    return np.where(reached, guess - np.nanmean(taught), 0.0)
