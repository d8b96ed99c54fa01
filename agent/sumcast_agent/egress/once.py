"""Rule 2: a value goes to one committee and is opened over one set of plants.

Two sums that differ by one plant reveal that plant. So a claim on a span of time reaches the disk
before anything about that span leaves, and any other request that touches the span is refused.
"""

import json
from collections.abc import Awaitable, Callable, Mapping
from hashlib import sha256

from sumcast.arrays import Floats
from sumcast.grid import iso
from sumcast.protocol.topic import Topic
from sumcast.state.store import Record, Store
from sumcast.wire.errors import RefusedError


def shared_shelf(kind: str, product: str) -> str:
    """Where the plant keeps what it has shared."""
    return f"shared/{kind}/{product}"


async def share_once(
    store: Store, topic: Topic, asked: bytes, compute: Callable[[], Awaitable[Mapping[str, Floats]]]
) -> Record:
    """The arrays behind the plant's shares: computed the first time, and the same ever after."""
    shelf, terms = shared_shelf(topic.kind, topic.message.product), _terms(topic) + asked.hex()
    if earlier := _earlier(store, shelf, topic, terms):
        return earlier
    arrays = await compute()
    # Another request may have claimed the span while this one was computing.
    if earlier := _earlier(store, shelf, topic, terms):
        return earlier
    record = Record.of(topic.message.first, topic.message.last, {"terms": terms}, arrays)
    with store.durably():
        store.put(shelf, record)
        if topic.kind == "base":
            store.put(pending_shelf(topic.message.product), Record(record.first, record.last, {}))
    return record


def answer_once(store: Store, topic: Topic, senders: list[str]) -> None:
    """As a member, fix the plants that this topic is opened over, and how they form cells."""
    message = topic.message
    shelf = f"answered/{topic.kind}/{message.product}/{message.scope}"
    cells = [sorted(senders)] if topic.in_var else topic.federation.hierarchy.partition(senders)
    terms = sha256(json.dumps([_terms(topic), cells]).encode()).hexdigest()
    if not _earlier(store, shelf, topic, terms):
        with store.durably():
            store.put(shelf, Record(message.first, message.last, {"terms": terms}))


def pending_shelf(product: str) -> str:
    """Where the plant lists the runs that it has opened and not yet adopted."""
    return f"pending/{product}"


def _terms(topic: Topic) -> str:
    """What a repeat must agree on. A block may go to a new committee, with the same plants."""
    if topic.kind != "moments":
        return topic.digest.hex()
    message = topic.message
    return sha256("\n".join([*message.plants, repr([*message.series])]).encode()).hexdigest()


def _earlier(store: Store, shelf: str, topic: Topic, terms: str) -> Record | None:
    first, last = topic.message.first, topic.message.last
    found = store.overlapping(shelf, first, last)
    if len(found) == 1 and (found[0].first, found[0].last) == (first, last):
        if found[0].note["terms"] == terms:
            return found[0]
    elif not found and first > store.forgotten(shelf):
        return None
    raise RefusedError(
        "once-only",
        f"the {topic.kind} from {iso(first)} to {iso(last)} has already gone to another "
        "committee, batch or set of plants, or is older than the retention",
    )
