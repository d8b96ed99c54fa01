"""The coordinator's side of the once-only rule: store the committee, then the set, then ask.

After a crash the same request is repeated from the last stored stage, which plants accept.
"""

from collections.abc import Awaitable, Callable, Collection, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sumcast.arrays import Floats
from sumcast.protocol.topic import Topic
from sumcast.state.store import Record, Store
from sumcast.v1 import sumcast_pb2 as pb
from sumcast_coordinator.sums.bad_shares import spoilt_senders
from sumcast_coordinator.sums.cohort import Cohort, Sum, Terms, shares_of

Result = tuple[dict[str, Any], dict[str, Floats]]


@dataclass(frozen=True)
class RememberedSum(Sum):
    """A sum under the once-only rule."""

    min_plants: Floats
    """For each cell, the most that any plant in its sum asks for."""


def once_shelf(kind: str, product: str = "", scope: str = "") -> str:
    """Where the stages of one kind of sum are kept."""
    return f"sums/{kind}/{product}/{scope}"


async def once(
    store: Store,
    topic: Topic,
    collect: Callable[[Topic], Awaitable[pb.Relay]],
    finish: Callable[[pb.Relay], Awaitable[Result]],
) -> Record:
    """Collect and open a topic, or carry on with an earlier attempt at the same span."""
    first, last = topic.message.first, topic.message.last
    shelf = once_shelf(topic.kind, topic.message.product, topic.message.scope)
    record = store.get(shelf, first, last)
    if record is None:
        record = Record(first, last, {"stage": "asked"}, topic.message.SerializeToString())
        with store.durably():
            store.put(shelf, record)
    if record.note["stage"] == "asked":
        relay = await collect(Topic(pb.Topic.FromString(record.content), topic.federation))
        record = _fix(store, topic, relay)
    if record.note["stage"] == "fixed":
        note, arrays = await finish(pb.Relay.FromString(record.content))
        record = Record.of(first, last, note | {"stage": "opened"}, arrays)
        store.put(shelf, record)
    return record


async def sum_once(
    store: Store,
    cohort: Cohort,
    topic: Topic,
    terms: Terms,
    plants: Iterable[str] | None = None,
    whole: Collection[str] = (),
) -> RememberedSum:
    """Cell sums that are opened once and remembered. If the committee fails, they are empty."""
    tree = cohort.federation.hierarchy

    async def collect(topic: Topic) -> pb.Relay:
        return await cohort.collect_by_cell(topic, cohort.present(plants), terms, whole)

    async def finish(relay: pb.Relay) -> Result:
        opened = await cohort.open(relay)
        if not opened and (spoilt := await spoilt_senders(cohort, relay)):
            shares = {
                plant: sent for plant, sent in shares_of(relay).items() if plant not in spoilt
            }
            relay = cohort.relay_by_cell(
                Topic(relay.combines[0].topic, cohort.federation), shares, whole
            )
            _fix(store, topic, relay)
            opened = await cohort.open(relay)
        if not opened:
            return {}, {}
        asked = np.full(len(tree.cells), cohort.federation.quorum)
        for parcel in relay.combines[0].parcels:
            cell = tree.cell(parcel.sender)
            asked[cell] = max(asked[cell], parcel.conditions.min_plants)
        arrays = {"sum": opened.values, "min_plants": asked.astype(float)}
        return {"cells": tree.partition(opened.plants)}, arrays

    record = await once(store, topic, collect, finish)
    nothing = np.zeros((len(tree.cells), *topic.shape))
    plants = frozenset(plant for cell in record.note.get("cells", ()) for plant in cell)
    min_plants = record.arrays.get("min_plants", np.full(len(tree.cells), np.inf))
    return RememberedSum(record.arrays.get("sum", nothing), plants, min_plants)


def _fix(store: Store, topic: Topic, relay: pb.Relay) -> Record:
    """Store the set of plants, before any member is asked about it."""
    message = topic.message
    record = Record(message.first, message.last, {"stage": "fixed"}, relay.SerializeToString())
    with store.durably():
        store.put(once_shelf(topic.kind, message.product, message.scope), record)
    return record
