"""The strategy that pushes the other plants' forecasts to a bound."""

import numpy as np

from sumcast.config.schedule import LATEST
from sumcast.core.arrays import Floats
from sumcast.protocol.kinds import Kind, intraday_of
from sumcast_harness.audit.hostile.rogue import Answers, Rogue
from sumcast_harness.audit.hostile.strategies import signals

_PUSHES = 40
_MOST_ISSUES = 6
_TEACHING_SLOTS = 360
"""A plant ignores a signal until it has learnt from some 300 issues."""
_LARGEST_COEFFICIENT = 31.0
_LARGEST_SHIFT = 60.0


async def chosen_signals(rogue: Rogue) -> None:
    """Teach the victim's companions to trust a signal, and now and then make it extreme.

    A colluder makes the signal from the sum of later measurements, and pushes down. Alone, the
    coordinator can only choose coefficients, and cannot tell which bound they push to.
    """
    plants = await rogue.smallest()
    lineup = signals.lineup(rogue, plants)
    pushed = [p for p in rogue.honest(plants) if p != rogue.victim and p in lineup]
    capacity = sum(rogue.federation.plant[plant].capacity_mw for plant in pushed)
    horizons = intraday_of(rogue.federation).horizons
    # A horizon learns of a push once its target has passed, so a longer one would wear off.
    reach = min(horizons, _MOST_ISSUES)
    pushes = rogue.times.sample(_PUSHES, reach, after=_TEACHING_SLOTS)
    if not pushes:
        return
    everything = range(pushes[0].start - _TEACHING_SLOTS, pushes[-1].stop)
    eras = rogue.times.by_fit(everything)
    pieces = [await rogue.sum(rogue.topic(Kind.MEASUREMENT, era), plants) for era in eras]
    if any(piece is None for piece in pieces):
        return
    measured = np.concatenate([piece for piece in pieces if piece is not None])
    later = np.roll(measured - measured.mean(), -reach) / (4 * measured.std() or 1.0)

    async def send(span: range, coefficient: float, plus: Floats) -> Answers | None:
        alone = not rogue.aim.party.plants
        mixtures = {(p, 0): dict.fromkeys(lineup, coefficient) for p in pushed} if alone else {}
        if answers := await signals.mix(rogue, span, lineup, mixtures):
            for plant in pushed:
                await signals.deliver(rogue, answers, plant, plus=None if alone else plus)
        return answers

    taught_to = everything.start
    for span in pushes:
        if between := range(taught_to, span.start):
            await send(between, 1 / len(lineup), later[np.array(between) - everything.start])
        taught_to = span.stop
        # It doubles at each issue, since a plant also uses the change in its signal.
        shift = -_LARGEST_SHIFT / 2.0 ** np.arange(len(span))[::-1]
        answers = await send(span, _LARGEST_COEFFICIENT, shift)
        base = await rogue.sum(rogue.topic(Kind.BASE, span, "intraday"), plants)
        # Delivered again as that of a later fit, a signal is hidden before it can be learnt.
        for plant in pushed:
            if answers:
                await signals.deliver(rogue, answers, plant, fit=LATEST - 1)
        if base is not None:
            sums = base[0].reshape(len(span), horizons)[:, [0, reach - 1]]
            slots = np.array(span)
            less_the_pushed = np.where(sums >= capacity, sums - capacity, sums)
            got = np.column_stack([sums, less_the_pushed, measured[slots - everything.start]])
            rogue.loot.guess("pushed", slots, got, (0,))
