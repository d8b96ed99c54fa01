"""The moves on a VAR's signals: choose their coefficients, read them, and hand them on."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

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


def lineup(rogue: Rogue, needed: Iterable[str], var: Sequence[str] | None = None) -> list[str]:
    """A VAR of these plants and the colluders, and as few more as agents accept.

    They come from `var`, or else from the victim's intraday VAR.
    """
    aim = rogue.aim
    var = aim.var if var is None else var
    federation = rogue.federation
    own = [plant for plant in var if plant in rogue.colluders][:_MOST_COLLUDERS]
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
    sealer = rogue.colluders.sealers[recipient]
    place = list(topic.message.plants).index(recipient)
    parts = {m: field.to_bytes(part[:, place]) for m, part in answers.colluding.items()}
    for member, answer in answers.honest.items():
        parts[member] = sealer.open(member, topic.answer_context(), answer.sealed[recipient])
    return topic.decode(open_sum(topic, parts, topic.shape[1:]))


async def deliver(
    rogue: Rogue,
    answers: Answers,
    recipient: str,
    *,
    fit: int | None = None,
    plus: Floats | None = None,
) -> None:
    """Hand an honest plant its signal. A colluding member can add to it after the fact."""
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
