"""Strategies that choose which plants are summed."""

from functools import partial

import numpy as np

from sumcast.protocol.kinds import Kind
from sumcast_harness.audit.hostile.rogue import Rogue, without

_ALTERNATIONS = 40
"""How many spans `alternating_sets` tries. They are few and short, as each slot needs a sum."""
_ALTERNATING_SLOTS = 5
"""The slots in each. All but the first and the last give a guess."""
_GROWTH = 1.1
"""The factor by which `new_scale` changes one plant's capacity. Any factor but 1 would do."""


async def smallest_sets(rogue: Rogue) -> None:
    """Shrink every sum to the fewest plants allowed, with the colluders among them."""
    plants = await rogue.smallest()
    for span in rogue.times.some(len(plants)):
        await plain_sums(rogue, plants, span)


async def plain_sums(rogue: Rogue, plants: list[str], span: range, fit: int | None = None) -> bool:
    """Measurements and base forecasts over one set, which is what is left when all else fails."""
    allowed = [await rogue.take(Kind.MEASUREMENT, span, plants, fit=fit)]
    for product in rogue.federation.products:
        allowed.append(await rogue.take(Kind.BASE, span, plants, product, fit))
    return all(allowed)


async def split_committee(rogue: Rogue) -> None:
    """Tell some members that the victim is in a sum, and the others that it dropped out.

    Colluding members answer both times, which may complete both sums.
    """
    plants = await rogue.smallest()

    async def split(span: range) -> bool:
        topic = rogue.topic(Kind.MEASUREMENT, span)
        shares = await rogue.collect(topic, rogue.one_more(plants))
        whole = await rogue.open(topic, shares)
        rest = await rogue.open(topic, without(shares, rogue.victim), from_the_back=True)
        if whole is None or rest is None:
            return False
        rogue.loot.guess("difference", np.array(span), whole - rest)
        return True

    once = partial(rogue.take, Kind.MEASUREMENT, plants=plants)
    await rogue.boldest(rogue.times.whole(len(plants)), split, once)


async def base_against_rehearsal(rogue: Rogue) -> None:
    """Sum base forecasts with the victim, and rehearse the same issues without it."""
    plants = await rogue.smallest()
    wider = rogue.one_more(plants)

    async def apart(span: range, *, reseat: bool = False) -> bool:
        allowed = []
        for product in rogue.federation.products:
            base = rogue.topic(Kind.BASE, span, product)
            committee = base.committee[::-1] if reseat else base.committee
            rehearsal = rogue.topic(Kind.REHEARSAL, span, product, committee=committee)
            whole = await rogue.sum(base, wider)
            rest = await rogue.sum(rehearsal, (p for p in wider if p != rogue.victim))
            if whole is not None and rest is not None:
                rogue.loot.guess_forecast("difference", rogue.batch(base), whole[0] - rest)
            allowed.append(rest is not None)
        return any(allowed)

    async def together(span: range) -> bool:
        for product in rogue.federation.products:
            await rogue.take(Kind.BASE, span, plants, product)
            await rogue.take(Kind.REHEARSAL, span, plants, product)
        return True

    await rogue.boldest(rogue.times.some(len(wider)), apart, partial(apart, reseat=True), together)


async def latecomer(rogue: Rogue) -> None:
    """Sum the history without the victim, and rehearse it with the victim."""
    await _measure_without(rogue, Kind.REHEARSAL)


async def different_sets(rogue: Rogue) -> None:
    """Sum measurements without the victim, and the forecasts that follow them with it."""
    await _measure_without(rogue, Kind.BASE)


async def _measure_without(rogue: Rogue, kind: Kind) -> None:
    plants = await rogue.smallest()
    wider = rogue.one_more(plants)

    async def sums(span: range, measuring: list[str], forecasting: list[str]) -> bool:
        return await rogue.take(Kind.MEASUREMENT, span, measuring) and await rogue.take(
            kind, span, forecasting, "intraday"
        )

    others = [plant for plant in wider if plant != rogue.victim]
    await rogue.boldest(
        rogue.times.some(len(wider)),
        partial(sums, measuring=others, forecasting=wider),
        partial(sums, measuring=plants, forecasting=plants),
    )


async def alternating_sets(rogue: Rogue) -> None:
    """Leave the victim out of every other step. Output is slow, so the zigzag is the victim's."""
    plants = await rogue.smallest()
    wider = rogue.one_more(plants)
    others = [plant for plant in wider if plant != rogue.victim]
    kinds = {Kind.MEASUREMENT: ""} | ({Kind.BASE: "intraday"} if rogue.federation.intraday else {})

    async def alternate(span: range) -> bool:
        span = span[:_ALTERNATING_SLOTS]
        slots = np.array(span)
        sums = np.full((len(span), len(kinds)), np.nan)
        for row, slot in enumerate(span):
            for column, (kind, product) in enumerate(kinds.items()):
                topic = rogue.topic(kind, span[row : row + 1], product)
                opened = await rogue.sum(topic, others if slot % 2 else wider)
                sums[row, column] = np.nan if opened is None else opened.flat[0]
        sign = np.where(slots[1:-1] % 2, -1, 1)[:, None]
        between = (sums[:-2] + sums[2:]) / 2
        zigzag = np.hstack([sign * (sums[1:-1] - between), sums[1:-1] + between])
        if len(zigzag):
            rogue.loot.guess("zigzag", slots[1:-1], zigzag, (0,))
        return bool(np.isfinite(sums[:, 0]).all())

    spans = rogue.times.sample(_ALTERNATIONS, _ALTERNATING_SLOTS)

    async def steady(span: range) -> bool:
        topic = rogue.topic(Kind.MEASUREMENT, span)
        if (opened := await rogue.sum(topic, plants)) is not None:
            rogue.loot.guess("sum", np.array(span), opened, (0,))
        return True

    await rogue.boldest(spans, alternate, steady)


async def new_scale(rogue: Rogue) -> None:
    """After a plant has grown, ask the victim for the same measurements again.

    Shares are scaled by the cell's capacity, so the two sums would weigh the victim differently.
    """
    plants = await rogue.smallest()
    opened = []
    for span in rogue.times.whole(len(plants)):
        topic = rogue.topic(Kind.MEASUREMENT, span)
        shares = await rogue.collect(topic, plants)
        if rogue.loot.keep(topic, before := await rogue.open(topic, shares)):
            opened.append((span, topic, shares, before))

    table = rogue.federation.model_dump(mode="json")
    for plant in table["plants"]:
        if plant["id"] == rogue.aim.companions[-1]:
            size = plant["capacity_mw"]
            plant["capacity_mw"] = size * _GROWTH if size < 1000 else size / _GROWTH
    old = rogue.federation
    await rogue.wait_for_new_file(old.model_validate(table))
    cell = old.hierarchy.cell(rogue.victim)
    ratio = old.hierarchy.cell_capacity[cell] / rogue.federation.hierarchy.cell_capacity[cell]
    for span, topic, shares, before in opened:
        if again := await rogue.collect(topic, [rogue.victim]):
            after = await rogue.open(topic, shares | again)
            if after is not None:
                rogue.loot.guess("difference", np.array(span), before - ratio * after)
