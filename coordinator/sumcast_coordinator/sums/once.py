"""The coordinator's side of the once-only rule: store the committee, then the set, then ask."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass, replace

import numpy as np

from sumcast.core.arrays import Floats
from sumcast.protocol.linked_sums import SumSpan
from sumcast.protocol.topic import Topic
from sumcast.state.shelf import Shelf
from sumcast.state.store import Store
from sumcast.v1 import sumcast_pb2 as pb
from sumcast_coordinator.sums.bad_shares import spoilt_senders
from sumcast_coordinator.sums.client import SumClient, Terms
from sumcast_coordinator.sums.linked_sums import Limits
from sumcast_coordinator.sums.members import Sum, open_relay
from sumcast_coordinator.sums.relay import senders, shares_of, topic_of
from sumcast_coordinator.sums.stages import Asked, Fixed, Opened, Stage, stages


@dataclass(frozen=True)
class RememberedSum(Sum):
    """A sum under the once-only rule."""

    min_plants: Floats
    """For each cell, the most that any plant in its sum asks for."""


async def once(
    store: Store,
    topic: Topic,
    fit: int,
    collect: Callable[[Topic, int], Awaitable[pb.Relay]],
    finish: Callable[[pb.Relay], Awaitable[Opened]],
) -> Opened:
    """Collect and open a topic, or carry on with an earlier attempt at the same span."""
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
        return stage
    opened = await finish(relay)
    shelf.put(opened)
    return opened


async def sum_once(
    store: Store,
    client: SumClient,
    span: SumSpan,
    terms: Terms,
    fit: int,
    limits: Limits,
) -> RememberedSum:
    """Cell sums that are opened once and remembered. If the committee fails, they are empty."""
    federation = client.federation
    tree = federation.hierarchy
    topic = client.topic(span.kind, span.first, span.last, limits.committee, product=span.product)
    whole = limits.whole
    # An attempt before a crash may have asked plants, whether or not this one does.
    reached_plants = _shelf(store, topic).get(span.first, span.last) is not None

    def ask(plant: str) -> pb.Share:
        nonlocal reached_plants
        reached_plants = True
        return terms(plant)

    async def collect(topic: Topic, fit: int) -> pb.Relay:
        return await client.collect_by_cell(topic, client.present(limits.allowed), ask, fit, whole)

    async def finish(relay: pb.Relay) -> Opened:
        found = await open_relay(client, relay)
        if not found and (spoilt := await spoilt_senders(client, relay)):
            sound = {plant: sent for plant, sent in shares_of(relay).items() if plant not in spoilt}
            relay = client.relay_by_cell(topic_of(relay, federation), sound, whole)
            _fix(store, topic, relay)
            found = await open_relay(client, relay)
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
        return replace(over, sum=found.values, min_plants=asked)

    opened = await once(store, topic, fit, collect, finish)
    if opened.sum is None or opened.min_plants is None:
        nothing = np.zeros((len(tree.cells), *topic.shape))
        return RememberedSum(nothing, frozenset(), np.full(len(tree.cells), np.inf))
    covered = frozenset(plant for cell in opened.cells for plant in cell)
    return RememberedSum(opened.sum, covered, opened.min_plants)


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


def _shelf(store: Store, topic: Topic) -> Shelf[Stage]:
    return stages(store, topic.kind, topic.message.product, topic.message.scope)
