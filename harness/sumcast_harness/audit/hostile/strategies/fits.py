"""Strategies that choose the times of plants' models, and the times that are summed."""

from functools import partial

import numpy as np

from sumcast.config.schedule import LATEST
from sumcast.core.grid import DAY
from sumcast.protocol.kinds import Kind
from sumcast.protocol.mode import OLDEST_FIT
from sumcast.wire.arrays import pack
from sumcast_harness.audit.hostile.rogue import Rogue
from sumcast_harness.audit.hostile.strategies.sets import plain_sums

_BEYOND_ALL_DATA = 20 * 365 * DAY
"""A fit so long after the backtest has no measurement within its history."""


def empty_fits(rogue: Rogue) -> list[int]:
    """Two times whose models have no data: one long before any, and one long after."""
    history = rogue.federation.history
    return [history + DAY, rogue.times.fit_for(LATEST) + history + _BEYOND_ALL_DATA]


def _old_fit(rogue: Rogue, span: range) -> int:
    """About the oldest fit that the protocol lets serve this span."""
    return rogue.times.fit_for(rogue.federation.grid.time(span.start)) - OLDEST_FIT + 3 * DAY


async def chosen_mask(rogue: Rogue) -> None:
    """Ask for measurements where only the victim has any. The others add estimates.

    The companions are those with the most gaps, and an empty model's estimates are known.
    """
    taught = rogue.knowledge.taught
    by_gaps = sorted(rogue.aim.companions, key=lambda p: np.isfinite(taught[p].values).sum())
    plants = await rogue.smallest(by_gaps)
    others = [plant for plant in plants if plant != rogue.victim]

    async def own_masks(span: range) -> bool:
        topic = rogue.topic(Kind.MEASUREMENT, span)
        shares = await rogue.collect(topic, [rogue.victim])
        shares |= await rogue.collect(topic, others, wanted=pack(np.zeros(len(span))))
        return rogue.loot.keep(topic, await rogue.open(topic, shares))

    async def every_time(span: range, fit: int | None) -> bool:
        topic = rogue.topic(Kind.MEASUREMENT, span)
        sums = await rogue.sum(topic, plants, fit)
        counts = await rogue.sum(rogue.topic(Kind.COUNT, span), plants)
        if sums is not None and counts is not None:
            lonely = np.isclose(counts, rogue.federation.owner_share[rogue.victim])
            rogue.loot.guess("lonely", np.array(span), np.where(lonely, sums, np.nan), (0,))
        return rogue.loot.keep(topic, sums)

    ways = (partial(every_time, fit=fit) for fit in [*empty_fits(rogue), None])
    await rogue.boldest(rogue.times.whole(len(plants)), own_masks, *ways)


async def empty_fit(rogue: Rogue) -> None:
    """Have the others forecast from empty or old models, or else have everyone do so."""
    plants = await rogue.smallest()
    others = [plant for plant in plants if plant != rogue.victim]

    async def others_only(span: range, fit: int | None) -> bool:
        allowed = []
        for product in rogue.federation.products:
            topic = rogue.topic(Kind.BASE, span, product)
            shares = await rogue.collect(topic, others, fit or _old_fit(rogue, span))
            shares = shares and shares | await rogue.collect(topic, [rogue.victim])
            allowed.append(rogue.loot.keep(topic, await rogue.open(topic, shares)))
        return any(allowed) and await rogue.take(Kind.MEASUREMENT, span, plants)

    async def everyone(span: range, fit: int | None) -> bool:
        return await plain_sums(rogue, plants, span, fit or _old_fit(rogue, span))

    fits = [*empty_fits(rogue), None]
    await rogue.boldest(
        rogue.times.some(len(plants)),
        *(partial(others_only, fit=fit) for fit in fits),
        *(partial(everyone, fit=fit) for fit in fits),
    )


async def two_fits(rogue: Rogue) -> None:
    """Issue and rehearse the same times with different models, for twice the equations."""
    plants = await rogue.smallest()

    async def both(span: range, fit: int | None) -> bool:
        await rogue.take(Kind.MEASUREMENT, span, plants)
        allowed = []
        for product in rogue.federation.products:
            base = rogue.topic(Kind.BASE, span, product)
            rehearsal = rogue.topic(Kind.REHEARSAL, span, product)
            rogue.loot.keep(base, issued := await rogue.sum(base, plants))
            other = fit or _old_fit(rogue, span)
            rogue.loot.keep(rehearsal, rehearsed := await rogue.sum(rehearsal, plants, other))
            if issued is not None and rehearsed is not None:
                rogue.loot.guess_forecast("difference", rogue.batch(base), issued[0] - rehearsed)
            allowed.append(rehearsed is not None)
        return any(allowed)

    fits = [*empty_fits(rogue), None]
    await rogue.boldest(rogue.times.some(len(plants)), *(partial(both, fit=fit) for fit in fits))
