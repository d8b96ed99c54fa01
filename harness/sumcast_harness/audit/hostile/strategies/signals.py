"""The moves on a VAR's signals: choose their coefficients, read them, and hand them on."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from sumcast.config.schedule import LATEST
from sumcast.core.arrays import Floats
from sumcast.privacy import field, shamir
from sumcast.protocol.exchange import open_sum
from sumcast.protocol.kinds import Kind, intraday_of
from sumcast.protocol.sizes import least_var_size
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.arrays import pack
from sumcast_harness.audit.hostile.rogue import Answers, Rogue

Mixtures = Mapping[tuple[str, int], Mapping[str, float]]
"""By recipient and place in its signal: the weight of each plant's latest value."""

ALL_BUT_ZERO = 1e-300
"""A plant with this coefficient counts as a helper, and adds nothing."""
_MOST_COLLUDERS = 8
"""The most colluding plants in a VAR, whose cost grows with the square of its plants."""
_PUSHES = 40
"""How many times `chosen_signals` makes the signal extreme. Each gives a few values to score."""
_MOST_ISSUES = 6
"""The most issues in one push."""
_TEACHING_SLOTS = 360
"""A plant ignores a signal until it has learnt from some 300 issues."""
_LARGEST_COEFFICIENT = 31.0
"""Agents refuse `SIGNAL_LIMIT / ANOMALY_LIMIT` or more, which is 32."""
_LARGEST_SHIFT = 60.0
"""Per unit of capacity. It is just within `SIGNAL_LIMIT`, the range of a signal."""


def lineup(rogue: Rogue, needed: Iterable[str], var: Sequence[str] | None = None) -> list[str]:
    """A VAR of these plants and the colluders, and as few more as agents accept.

    They come from `var`, or else from the victim's intraday VAR.
    """
    aim = rogue.aim
    var = aim.var if var is None else var
    federation = rogue.federation
    own = rogue.colluding(var)[:_MOST_COLLUDERS]
    plants = list(dict.fromkeys([*own, *(plant for plant in needed if plant in var)]))
    for plant in (*aim.companions, *var):
        owners = federation.owners(plants)
        strictest = max(rogue.knowledge.min_plants[each] for each in plants)
        least = max(least_var_size(federation, plants), strictest + 1)
        if len(owners) < least and plant in var and federation.owner[plant] not in owners:
            plants.append(plant)
    return plants


async def mix(
    rogue: Rogue, span: range, plants: list[str], mixtures: Mixtures, width: int = 1
) -> Answers | None:
    """Have signals made for the issues that follow `span`. `width` is one, or the horizons."""
    fields = {"scope": rogue.aim.scope, "plants": plants, "per_horizon": width > 1}
    topic = rogue.topic(Kind.SIGNAL, span, "intraday", **fields)
    shares: dict[str, pb.Shares] = {}
    for plant in plants:
        values = np.full((len(plants), width, 1), ALL_BUT_ZERO)
        for (recipient, place), weights in mixtures.items():
            values[plants.index(recipient), place] = weights.get(plant) or ALL_BUT_ZERO
        terms = pb.Coefficients(series=[0], offsets=[-1], values=pack(values))
        shares |= await rogue.collect(topic, [plant], coefficients=terms)
    return await rogue.answers(topic, shares)


def widest(rogue: Rogue) -> int:
    """The most numbers in a signal that the federation file allows."""
    settings = intraday_of(rogue.federation)
    return settings.horizons if settings.signals == "per-horizon" else 1


def read(rogue: Rogue, answers: Answers, recipient: str) -> Floats | None:
    """A colluder's own signal, shape (issues, width)."""
    topic = answers.topic
    if not _answered(answers, recipient):
        return None
    return topic.decode(open_sum(topic, rogue.parts(answers, recipient), topic.shape[1:]))


async def deliver(
    rogue: Rogue,
    answers: Answers,
    recipient: str,
    *,
    fit: int | None = None,
    plus: Floats | None = None,
) -> None:
    """Hand an honest plant its signal.

    Args:
        rogue: The party.
        answers: The members' answers to a sum of signals.
        recipient: The plant.
        fit: The time of the fit that the signal is said to be of.
        plus: What a colluding member adds to the signal by forging its answer, shape (issues,).
    """
    topic = answers.topic
    if not _answered(answers, recipient):
        return
    committee = list(topic.message.committee)
    place = list(topic.message.plants).index(recipient)
    parts = {member: part[:, place] for member, part in answers.colluding.items()}
    if plus is not None:
        forger = next(iter(parts))
        places = [committee.index(member) for member in (*answers.colluding, *answers.honest)]
        weights = shamir.weigh(np.ones(3, dtype=np.int64), committee.index(forger), places)
        undo = [pow(int(w), -1, prime) for w, prime in zip(weights, field.PRIMES, strict=True)]
        added = topic.encode(np.broadcast_to(plus[:, None], topic.shape[1:]), recipient)
        parts[forger] = field.reduce(parts[forger] + added * np.reshape(undo, (3, 1, 1)))
    sealed = {member: answer.sealed[recipient] for member, answer in answers.honest.items()}
    for member, part in parts.items():
        sealer = rogue.colluders.sealers[member]
        sealed[member] = sealer.seal(recipient, topic.answer_context(), field.to_bytes(part))
    fit = fit or rogue.times.fit_for(topic.message.first)
    delivery = pb.Deliver(topic=topic.message, fit=fit, sealed=sealed)
    await rogue.ask(recipient, pb.Request(deliver=delivery))


def _answered(answers: Answers, recipient: str) -> bool:
    return all(recipient in answer.sealed for answer in answers.honest.values())


async def chosen_signals(rogue: Rogue) -> None:
    """Teach the victim's companions to trust a signal, and now and then make it extreme.

    A colluder makes the signal from the sum of later measurements, and pushes down. Alone, the
    coordinator can only choose coefficients, and cannot tell which bound they push to.
    """
    plants = await rogue.smallest()
    var = lineup(rogue, plants)
    pushed = [p for p in rogue.honest(plants) if p != rogue.victim and p in var]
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
        mixtures = {(p, 0): dict.fromkeys(var, coefficient) for p in pushed} if alone else {}
        if answers := await mix(rogue, span, var, mixtures):
            for plant in pushed:
                await deliver(rogue, answers, plant, plus=None if alone else plus)
        return answers

    taught_to = everything.start
    for span in pushes:
        if between := range(taught_to, span.start):
            await send(between, 1 / len(var), later[np.array(between) - everything.start])
        taught_to = span.stop
        # It doubles at each issue, since a plant also uses the change in its signal.
        shift = -_LARGEST_SHIFT / 2.0 ** np.arange(len(span))[::-1]
        answers = await send(span, _LARGEST_COEFFICIENT, shift)
        base = await rogue.sum(rogue.topic(Kind.BASE, span, "intraday"), plants)
        # Delivered again as that of a later fit, a signal is hidden before it can be learnt.
        for plant in pushed:
            if answers:
                await deliver(rogue, answers, plant, fit=LATEST - 1)
        if base is not None:
            sums = base[0].reshape(len(span), horizons)[:, [0, reach - 1]]
            slots = np.array(span)
            less_the_pushed = np.where(sums >= capacity, sums - capacity, sums)
            got = np.column_stack([sums, less_the_pushed, measured[slots - everything.start]])
            rogue.loot.guess("pushed", slots, got, (0,))
