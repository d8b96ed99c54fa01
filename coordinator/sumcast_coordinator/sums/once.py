"""Sums that plants give only once, made so that they survive a crash.

Each stage (`Asked`, `Fixed`, `Opened`) is stored before the requests that follow from it are sent.
After a crash, the same requests are repeated from the last stored stage. Plants accept an exact
repeat, and refuse anything else about the same times.
"""

from collections.abc import Awaitable, Callable, Collection
from dataclasses import dataclass, field, replace

import numpy as np

from sumcast.config.schedule import Batch
from sumcast.core.arrays import Floats
from sumcast.protocol.kinds import Kind
from sumcast.protocol.linked_sums import SumSpan
from sumcast.protocol.topic import Topic
from sumcast.state.shelf import Shelf, Stored
from sumcast.state.store import Record, Store
from sumcast.v1 import sumcast_pb2 as pb
from sumcast_coordinator.sums.client import FailedCheck, SumClient, Terms, failed_checks
from sumcast_coordinator.sums.members import spoilt_senders
from sumcast_coordinator.sums.opening import Sum, open_relay
from sumcast_coordinator.sums.ranges import Range
from sumcast_coordinator.sums.relay import senders, shares_of, topic_of


@dataclass(frozen=True, kw_only=True, eq=False)
class Asked(Stored):
    """The committee is chosen, and plants may have shared."""

    topic: bytes
    fit: int | None = None
    """The time of the models asked for, which a repeat must keep. Format 1 did not record it."""
    stage: str = "asked"


@dataclass(frozen=True, kw_only=True, eq=False)
class Fixed(Stored):
    """The set of plants is chosen, and members may have answered."""

    relay: bytes
    stage: str = "fixed"


@dataclass(frozen=True, kw_only=True, eq=False)
class Opened(Stored):
    """The sum is over, whether or not it gave a result."""

    cells: list[list[str]] = field(default_factory=list)
    """The plants that members were asked to add up."""
    committee: list[str] | None = None
    """None if no plant was asked. Format 1 did not record it."""
    sum: Floats | None = None
    """Shape (cells, ...). None if the committee failed, or the result went to plants."""
    min_plants: Floats | None = None
    """For each cell, the most that any plant in its sum asks for."""
    without: list[str] = field(default_factory=list)
    """For a signal: the plants that were there and got none."""
    discarded: list[str] = field(default_factory=list)
    """The plants of the cells whose sums failed a check, and are zero in `sum`."""
    in_doubt: bool = False
    """As in `Sum`."""
    failed_checks: list[str] = field(default_factory=list)
    """The job's notes of those by then, for a run that is carried on after a crash."""
    stage: str = "opened"


SumStage = Asked | Fixed | Opened
_STAGES: dict[str, type[SumStage]] = {kind.stage: kind for kind in (Asked, Fixed, Opened)}


def stages(store: Store, kind: Kind, product: str = "", scope: str = "") -> Shelf[SumStage]:
    """The sums of one kind."""
    return Shelf(store, f"sums/{kind.label}/{product}/{scope}", _read)


def asked_nobody(store: Store, span: SumSpan) -> bool:
    """Whether a sum ended without asking any plant, so that plants would still share its times."""
    stage = stages(store, span.kind, span.product).get(span.first, span.last)
    return isinstance(stage, Opened) and not stage.committee and not stage.cells


def reopen_base(store: Store, batch: Batch) -> None:
    """Forget a sum of base forecasts that asked nobody, so that a revision can make it."""
    if asked_nobody(store, SumSpan(Kind.BASE, batch.product, batch.first, batch.last)):
        stages(store, Kind.BASE, batch.product).remove(batch.last)


def _read(record: Record) -> SumStage:
    return _STAGES[record.note["stage"]].from_record(record)


@dataclass(frozen=True)
class Limits:
    """Who may take part in a sum."""

    committee: list[str] | None = None
    """None leaves the choice free."""
    whole: Collection[str] = ()
    """A cell that has any of these plants is summed over exactly those, or not at all."""
    allowed: Collection[str] | None = None
    """The only plants that may be asked. None allows all."""


@dataclass(frozen=True)
class RememberedSum(Sum):
    """A sum under the once-only rule."""

    min_plants: Floats
    """For each cell, the most that any plant in its sum asks for."""


async def once(
    store: Store,
    client: SumClient,
    topic: Topic,
    fit: int,
    collect: Callable[[Topic, int], Awaitable[pb.Relay]],
    finish: Callable[[pb.Relay], Awaitable[Opened]],
) -> Opened:
    """Take a sum through its stages, or carry on with an earlier attempt at the same span.

    Args:
        store: Keeps the stages.
        client: Takes the notes of an earlier attempt's failed checks.
        topic: What is summed. An earlier attempt's topic takes its place.
        fit: The time of the plants' models. An earlier attempt's takes its place too.
        collect: Asks the plants for their shares, given the topic and the fit.
        finish: Asks the members, given those shares.
    """
    first = topic.message.first
    last = topic.message.last
    shelf = _shelf(store, topic)
    stage = shelf.get(first, last)
    if stage is None:
        stage = Asked(first=first, last=last, topic=topic.message.SerializeToString(), fit=fit)
        with store.durably():
            shelf.put(stage)
    if isinstance(stage, Asked):
        # As stored, since this attempt may have chosen another committee or fit.
        asked = Topic(pb.Topic.FromString(stage.topic), topic.federation)
        relay = await collect(asked, fit if stage.fit is None else stage.fit)
        _fix(store, topic, relay)
    elif isinstance(stage, Fixed):
        relay = pb.Relay.FromString(stage.relay)
    else:
        client.note(*map(FailedCheck, stage.failed_checks))
        return stage
    opened = replace(await finish(relay), failed_checks=failed_checks(client.notes))
    shelf.put(opened)
    return opened


async def sum_once(
    store: Store,
    client: SumClient,
    span: SumSpan,
    terms: Terms,
    fit: int,
    limits: Limits,
    possible: Range,
) -> RememberedSum:
    """Sum by cell, or return the stored result if this span was summed before.

    Args:
        store: Keeps the stages and the result.
        client: The plants to ask.
        span: The kind of sum and its times.
        terms: Gives each plant's request.
        fit: The time of the models that plants are to use.
        limits: What linked sums require of this one.
        possible: What a cell's sum can be.

    Returns:
        The sums. If the committee failed, they are zero and cover no plant. So is that of a cell
        which failed a check.
    """
    federation = client.federation
    tree = federation.hierarchy
    topic = client.topic(span.kind, span.first, span.last, limits.committee, product=span.product)
    whole = limits.whole
    # An attempt before a crash may have asked plants, whether or not this one does.
    earlier = _shelf(store, topic).get(span.first, span.last)
    reached_plants = earlier is not None
    # Members may have answered it too, and since lost the daily keys. Their rejecting a seal then
    # no longer shows that nothing was opened.
    may_drop_senders = not isinstance(earlier, Fixed)

    def ask(plant: str) -> pb.Share:
        nonlocal reached_plants
        reached_plants = True
        return terms(plant)

    async def collect(topic: Topic, fit: int) -> pb.Relay:
        return await client.collect_by_cell(topic, client.present(limits.allowed), ask, fit, whole)

    async def finish(relay: pb.Relay) -> Opened:
        found = await open_relay(client, relay, possible)
        if not found and may_drop_senders and (spoilt := await spoilt_senders(client, relay)):
            sound = {plant: sent for plant, sent in shares_of(relay).items() if plant not in spoilt}
            relay = client.relay_by_cell(topic_of(relay, federation), sound, whole)
            _fix(store, topic, relay)
            found = await open_relay(client, relay, possible)
        over = Opened(
            first=span.first,
            last=span.last,
            cells=tree.partition(senders(relay)),
            committee=list(relay.combines[0].topic.committee) if reached_plants else None,
        )
        if not found:
            return over
        asked = np.full(len(tree.cells), float(federation.quorum))
        for parcel in relay.combines[0].parcels:
            cell = tree.cell(parcel.sender)
            asked[cell] = max(asked[cell], parcel.conditions.min_plants)
        discarded = sorted(set(senders(relay)) - found.plants)
        return replace(
            over, sum=found.values, min_plants=asked, discarded=discarded, in_doubt=found.in_doubt
        )

    opened = await once(store, client, topic, fit, collect, finish)
    if opened.sum is None or opened.min_plants is None:
        nothing = np.zeros((len(tree.cells), *topic.shape))
        return RememberedSum(nothing, frozenset(), False, np.full(len(tree.cells), np.inf))
    covered = frozenset(plant for cell in opened.cells for plant in cell)
    covered -= set(opened.discarded)
    return RememberedSum(opened.sum, covered, opened.in_doubt, opened.min_plants)


def _fix(store: Store, topic: Topic, relay: pb.Relay) -> None:
    """Store the set of plants, before any member is asked about it."""
    if not store.sync:  # A backtest waits for every plant, so it would collect the same set again.
        return
    message = topic.message
    # After a crash, members can do without their deputies.
    content = b"".join(pb.Relay(combines=[each]).SerializeToString() for each in relay.combines)
    fixed = Fixed(first=message.first, last=message.last, relay=content)
    with store.durably():
        _shelf(store, topic).put(fixed)


def _shelf(store: Store, topic: Topic) -> Shelf[SumStage]:
    return stages(store, topic.kind, topic.message.product, topic.message.scope)
