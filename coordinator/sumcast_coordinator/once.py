"""The coordinator's side of the once-only rule: store the committee, then the set, then ask.

After a crash the same request is repeated from the last stored stage, which plants accept.
"""

from collections.abc import Awaitable, Callable, Collection, Iterable
from typing import Any

import numpy as np

from sumcast.arrays import Floats
from sumcast.privacy.topic import Topic
from sumcast.state.store import Record, Store
from sumcast.v1 import sumcast_pb2 as pb
from sumcast_coordinator.cohort import Cohort, Sum, Terms

Result = tuple[dict[str, Any], dict[str, Floats]]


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
        record = Record(first, last, {"stage": "fixed"}, relay.SerializeToString())
        with store.durably():
            store.put(shelf, record)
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
) -> Sum:
    """Cell sums that are opened once and remembered. If the committee fails, they are empty."""

    async def collect(topic: Topic) -> pb.Relay:
        return await cohort.collect_by_cell(topic, cohort.present(plants), terms, whole)

    async def finish(relay: pb.Relay) -> Result:
        opened = await cohort.open(relay)
        return ({"plants": sorted(opened.plants)}, {"sum": opened.values}) if opened else ({}, {})

    record = await once(store, topic, collect, finish)
    nothing = np.zeros((len(cohort.federation.hierarchy.cells), *topic.shape))
    return Sum(record.arrays.get("sum", nothing), frozenset(record.note.get("plants", ())))
