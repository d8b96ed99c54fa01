"""Strategies that read the victim's series in the VAR."""

from collections.abc import Mapping
from itertools import product

import numpy as np

from sumcast.config.federation import Federation
from sumcast.config.products import DayAhead, Intraday
from sumcast.core.arrays import Floats, Ints
from sumcast.models.forecaster import Drivers, Forecaster
from sumcast.models.site import Site
from sumcast.protocol.blocks import Lineup
from sumcast.protocol.exchange import open_moments
from sumcast.protocol.kinds import Kind, intraday_of, var_rules
from sumcast.protocol.sizes import least_block_rows
from sumcast.protocol.topic import Topic
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.arrays import pack
from sumcast_harness.audit.hostile.rogue import Answers, Rogue
from sumcast_harness.audit.hostile.strategies import signals

_BLOCKS = 10
"""How many blocks a spike is tried in, half of them labelled and half scored."""
_MOST_REPEATS = 20
"""How often one block is asked for again with the spikes moved. It bounds the time."""


async def chosen_coefficients(rogue: Rogue) -> None:
    """Make a colluder's signal of the victim's series alone."""
    await read_series(rogue, rogue.times.whole(1), [{rogue.victim: 1.0}])


async def read_series(
    rogue: Rogue, spans: list[range], wanted: list[Mapping[str, float]]
) -> list[Answers]:
    """Add these mixtures of series to the loot, as many as the colluders' signals can carry."""
    plants = signals.lineup(rogue, [rogue.victim, *(p for mixture in wanted for p in mixture)])
    width = signals.widest(rogue)
    own = rogue.colluding(plants)
    mixtures = dict(zip(product(own, range(width)), wanted, strict=False))
    sky = _victims_sky(rogue)
    made = []
    for span in spans if own else ():
        if answers := await signals.mix(rogue, span, plants, mixtures, width):
            made.append(answers)
            for number, (recipient, place) in enumerate(mixtures):
                if (signal := signals.read(rogue, answers, recipient)) is not None:
                    slots = np.array(span)
                    rogue.loot.guess(
                        f"series {number}", slots, _as_output(signal[:, place], slots, sky)
                    )
    return made


def carriers(rogue: Rogue) -> int:
    """How many numbers the colluders' signals hold at each issue."""
    return len(rogue.colluding(rogue.aim.var)) * signals.widest(rogue)


async def spike_in_moments(rogue: Rogue) -> None:
    """Have colluders share one spike each. Its cross-products are the victim's values around it.

    They then move their spikes and ask again, for as long as members answer.
    """
    settings = intraday_of(rogue.federation)
    plants = signals.lineup(rogue, [rogue.victim])
    own = rogue.colluding(plants)
    lineup = Lineup.of(plants, [2 if plant in own else 1 for plant in plants])
    rows = least_block_rows(rogue.federation, len(plants))
    reach = settings.lags + settings.horizons
    sky = _victims_sky(rogue)
    for span in rogue.times.sample(_BLOCKS, rows) if own else ():
        block = range(span.start, span.start + rows)
        fields = {"scope": rogue.aim.scope, "plants": plants, "series": lineup.series}
        topic = rogue.topic(Kind.MOMENTS, block, "intraday", **fields)
        shares = await rogue.collect(topic, rogue.honest(plants))
        values = np.full(rows, np.nan)
        places = np.arange(reach - 1, rows - reach + 1, 2 * reach - 1)
        for start in range(0, len(places), 2 * len(own))[:_MOST_REPEATS]:
            spikes = dict(zip(product(own, (0, 1)), places[start:].tolist(), strict=False))
            products = await _with_spikes(rogue, topic, shares, spikes)
            if products is None:
                break
            victim = lineup.columns.index((rogue.victim, 0))
            for column, at in spikes.items():
                spike = lineup.columns.index(column)
                values[at + np.arange(reach)] = products[:, spike, victim]
                values[at - np.arange(reach)] = products[:, victim, spike]
        if np.isfinite(values).any():
            # A block is centred. But the least of its values is likely to be a calm.
            slots = np.array(block)
            both = [_as_output(each, slots, sky) for each in (values, values - np.nanmin(values))]
            rogue.loot.guess("around a spike", slots, np.hstack(both), (0,))


async def _with_spikes(
    rogue: Rogue,
    message: pb.Topic,
    honest: Mapping[str, pb.Shares],
    spikes: Mapping[tuple[str, int], int],
) -> Floats | None:
    """A block's cross-products, with a one at the given row of each of some colluders' series."""
    if not honest:
        return None
    topic = Topic(message, rogue.federation)
    shares = dict(honest)
    own = rogue.colluding(message.plants)
    for plant in own:
        values = np.zeros((len(topic.slots), topic.series_of(plant)))
        for series in range(values.shape[1]):
            if (plant, series) in spikes:
                values[spikes[plant, series], series] = 1
        shares[plant] = rogue.colluders.share(topic, plant, pb.Share(), values)
    holder = "" if var_rules(rogue.federation, message.product).to_coordinator else own[0]
    answers = await rogue.answers(message, shares, holder=holder)
    return open_moments(topic, rogue.parts(answers, holder)) if answers else None


def _victims_sky(rogue: Rogue) -> Forecaster | None:
    """For PV, a model of the victim's clear sky, learnt from its labelled output."""
    listed = rogue.federation.plant[rogue.victim]
    if listed.kind != "pv":
        return None
    grid = rogue.federation.grid
    site = Site(listed.kind, listed.capacity_mw, listed.latitude, listed.longitude)
    taught = rogue.knowledge.taught[rogue.victim]
    taught = taught.between(*(taught.slots[np.isfinite(taught.values)][[0, -1]] + [0, 1]).tolist())
    forecaster = Forecaster(site, grid, None, {})
    forecaster.fit(taught, Drivers((), None), grid.times(taught.slots))
    return forecaster


def _as_output(series: Floats, slots: Ints, sky: Forecaster | None) -> Floats:
    """Columns in which output is linear. A PV plant's series is relative to its clear sky."""
    if sky is None:
        return series[:, None]
    clear = sky.clear_sky(slots) * ~sky.night(slots)
    return np.column_stack([series, series * clear, clear])


def scope_of(
    federation: Federation, settings: DayAhead | Intraday | None, plant: str
) -> str | None:
    """The group whose VAR the plant is in, if any, by the `settings` of one product."""
    scopes = settings.within if settings and settings.signals != "none" else ()
    return next((each for each in scopes if plant in federation.hierarchy.members(each)), None)


async def chosen_day_ahead_coefficients(rogue: Rogue) -> None:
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


async def spike_in_day_ahead_moments(rogue: Rogue) -> None:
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
            products = await _with_spikes(rogue, topic, shares, spikes)
            if products is None:
                break
            found = products[0][[lineup.columns.index(column) for column in carriers]][:, victim]
            rogue.loot.guess("at a spike", block.start + at, found, (0,))


def _lineup(rogue: Rogue) -> tuple[str | None, list[str], list[str]]:
    """The victim's VAR, the fewest of its plants that agents accept, and the colluders in it."""
    scope = scope_of(rogue.federation, rogue.federation.day_ahead, rogue.victim)
    members = rogue.federation.hierarchy.members(scope) if scope else ()
    plants = signals.lineup(rogue, [rogue.victim], members) if scope else []
    return scope, plants, rogue.colluding(plants)
