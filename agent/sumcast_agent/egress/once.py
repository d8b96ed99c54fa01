"""Rule 2: a value goes to one committee and is opened over one set of plants.

Two sums that differ by one plant reveal that plant. So a claim on a span of time reaches the disk
before anything about that span leaves, and any other request that touches the span is refused.
"""

import json
from collections.abc import Awaitable, Callable
from dataclasses import replace
from hashlib import sha256
from typing import TypeVar, assert_never

from sumcast.grid import iso
from sumcast.protocol.kinds import Kind, Once
from sumcast.protocol.topic import Topic
from sumcast.state.shelf import Shelf
from sumcast.state.store import Store
from sumcast.wire.errors import RefusedError
from sumcast_agent.records import (
    Claim,
    Contribution,
    PendingRun,
    answered,
    pending_runs,
    shared_name,
)

C = TypeVar("C", bound=Claim)


async def share_once(
    store: Store, topic: Topic, asked: bytes, compute: Callable[[], Awaitable[Contribution]]
) -> Contribution:
    """The values behind the plant's shares: computed the first time, and the same ever after.

    `asked` is a digest of the request's terms, which a repeat must agree on too.
    """
    product = topic.message.product
    shelf = Shelf(store, shared_name(topic.kind, product), Contribution.from_record)
    terms = _terms(topic) + asked.hex()
    if earlier := _earlier(shelf, topic, terms):
        return earlier
    contribution = replace(await compute(), terms=terms)
    # Another request may have claimed the span while this one was computing.
    if earlier := _earlier(shelf, topic, terms):
        return earlier
    with store.durably():
        shelf.put(contribution)
        if topic.kind is Kind.BASE:
            run = PendingRun(first=contribution.first, last=contribution.last)
            pending_runs(store, product).put(run)
    return contribution


def answer_once(store: Store, topic: Topic, senders: list[str]) -> None:
    """As a member, fix the plants that this topic is opened over, and how they form cells."""
    if topic.rules.once is Once.NEVER:
        return
    message = topic.message
    shelf = answered(store, topic.kind, message.product, message.scope)
    cells = [sorted(senders)] if topic.in_var else topic.federation.hierarchy.partition(senders)
    terms = sha256(json.dumps([_terms(topic), cells]).encode()).hexdigest()
    if not _earlier(shelf, topic, terms):
        with store.durably():
            shelf.put(Claim(first=message.first, last=message.last, terms=terms))


def _terms(topic: Topic) -> str:
    """What a repeat must agree on."""
    message = topic.message
    match topic.rules.once:
        case Once.COMMITTEE | Once.NEVER:
            return topic.digest.hex()
        case Once.PLANTS:
            lines = [*message.plants, repr([*message.series])]
            return sha256("\n".join(lines).encode()).hexdigest()
        case _:
            assert_never(topic.rules.once)


def _earlier(shelf: Shelf[C], topic: Topic, terms: str) -> C | None:
    """The claim that this request repeats, or None if its span is free. All else is refused."""
    first = topic.message.first
    last = topic.message.last
    found = shelf.overlapping(first, last)
    if not found and first > shelf.forgotten:
        return None
    if len(found) == 1 and (found[0].first, found[0].last, found[0].terms) == (first, last, terms):
        return found[0]
    raise RefusedError(
        "once-only",
        f"the {topic.kind.label} from {iso(first)} to {iso(last)} has already gone to another "
        "committee, batch or set of plants, or is older than the retention",
    )
