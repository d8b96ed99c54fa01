"""Strategies on the day-ahead VAR."""

import numpy as np

from sumcast.config.federation import Federation
from sumcast.protocol.blocks import Lineup
from sumcast.protocol.kinds import Kind
from sumcast.protocol.sizes import least_block_rows
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.arrays import pack
from sumcast_harness.audit.hostile.rogue import Rogue
from sumcast_harness.audit.hostile.strategies import series, signals

_BLOCKS = 10
_MOST_REPEATS = 20


def scope_of(federation: Federation, plant: str) -> str | None:
    """The group whose day-ahead VAR the plant is in."""
    settings = federation.day_ahead
    scopes = settings.within if settings and settings.signals != "none" else ()
    return next((each for each in scopes if plant in federation.hierarchy.members(each)), None)


async def chosen_coefficients(rogue: Rogue) -> None:
    """Make a colluder's signal of the victim's forecast and wind speed, beside the smallest sum."""
    plants = await rogue.smallest()
    for span in rogue.times.whole(1):
        await read_forecast(rogue, span)
        await rogue.take(Kind.BASE, span, plants, "day-ahead")


async def read_forecast(rogue: Rogue, span: range) -> None:
    """Add the victim's two series to the loot, one in each number of a colluder's signal."""
    scope, plants, own = _lineup(rogue)
    if not own:
        return
    topic = rogue.topic(Kind.SIGNAL, span, "day-ahead", scope=scope, plants=plants)
    shares: dict[str, pb.Shares] = {}
    for plant in plants:
        values = np.full((len(plants), 2, 2), signals.ALL_BUT_ZERO)
        if plant == rogue.victim:
            values[plants.index(own[0])] = np.eye(2)
        terms = pb.Coefficients(series=[1, 2], offsets=[0, 0], values=pack(values))
        shares |= await rogue.collect(topic, [plant], coefficients=terms)
    answers = await rogue.answers(topic, shares)
    if answers and (signal := signals.read(rogue, answers, own[0])) is not None:
        rogue.loot.guess("day-ahead series", rogue.batch(topic).slots, signal)


async def spike_in_moments(rogue: Rogue) -> None:
    """A colluder's spike picks out the victim's error and forecast, which add up to its output."""
    scope, plants, own = _lineup(rogue)
    lineup = Lineup.of(plants, [3 if plant in own else 2 for plant in plants])
    rows = least_block_rows(rogue.federation, len(plants), "day-ahead")
    carriers = [column for column in lineup.columns if column[0] in own]
    for span in rogue.times.sample(_BLOCKS, rows) if own else ():
        block = range(span.start, span.start + rows)
        fields = {"scope": scope, "plants": plants, "series": lineup.series}
        topic = rogue.topic(Kind.MOMENTS, block, "day-ahead", **fields)
        shares = await rogue.collect(topic, rogue.honest(plants))
        victim = [lineup.columns.index((rogue.victim, k)) for k in (0, 1)]
        places = np.linspace(0, rows - 1, _MOST_REPEATS * len(carriers)).astype(np.int64)
        for at in places.reshape(len(carriers), -1).T:
            spikes = dict(zip(carriers, at.tolist(), strict=True))
            products = await series.with_spikes(rogue, topic, shares, spikes)
            if products is None:
                break
            found = products[0][[lineup.columns.index(column) for column in carriers]][:, victim]
            rogue.loot.guess("at a spike", block.start + at, found, (0,))


def _lineup(rogue: Rogue) -> tuple[str | None, list[str], list[str]]:
    """The victim's VAR, the fewest of its plants that agents accept, and the colluders in it."""
    scope = scope_of(rogue.federation, rogue.victim)
    members = rogue.federation.hierarchy.members(scope) if scope else ()
    plants = signals.lineup(rogue, [rogue.victim], members) if scope else []
    return scope, plants, [plant for plant in plants if plant in rogue.colluders]
