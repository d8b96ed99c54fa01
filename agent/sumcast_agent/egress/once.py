"""Rule 2: a value goes to one committee and is opened over one set of plants.

Two sums that differ by one plant reveal that plant. So a span of time is claimed before anything
about it leaves, and any other request that touches the span is refused. A claim reaches the disk
with the ledger entry of the message that follows it.

A claim's *terms* are a digest of the topic, committee included, and of what the plant was asked:
prices, coefficients, intervals and the fit. Only a request with the same terms is answered again.

Some sums of different kinds are *tied*, since their values are close: a rehearsal and the issue of
its time, an intraday forecast and the measurement before it, and the gates of one day. Those must
go to one committee and cover the same plants. Deltas have no claim, only a limit on their rounds.
"""

import json
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import replace
from hashlib import sha256
from typing import NoReturn, TypeVar, assert_never

from sumcast.config.schedule import Batch, Schedule
from sumcast.core.grid import iso
from sumcast.core.refusals import RefusedError
from sumcast.enrolment.daily_keys import live_days, today
from sumcast.protocol.kinds import Kind, Once
from sumcast.protocol.linked_sums import SumSpan, tied_spans
from sumcast.protocol.sizes import GATES_APART
from sumcast.protocol.topic import Topic, topic_digest
from sumcast.state.shelf import Shelf
from sumcast.state.store import Store
from sumcast.v1 import sumcast_pb2 as pb
from sumcast_agent.egress.after_restore import check_not_lost
from sumcast_agent.records import (
    Answered,
    Claim,
    Contribution,
    PendingRun,
    answered,
    pending_runs,
    shared_claims,
    shared_forecasts,
    shared_name,
)

C = TypeVar("C", bound=Claim)
Cells = Sequence[Sequence[str]]

_FORECASTS = (Kind.BASE, Kind.REHEARSAL)


class Claims:
    """What the plant has spent, as a contributor and as a member."""

    def __init__(self, plant: str, store: Store, serial: int, *, live: bool = False):
        """`serial` is that of the signed file in force. Only a `live` plant's repeats run out."""
        self._live = live
        self._plant = plant
        self._store = store
        self._serial = serial

    async def share_once(
        self,
        topic: Topic,
        asked: bytes,
        deputies: bytes,
        compute: Callable[[], Awaitable[Contribution]],
    ) -> Contribution:
        """The values behind the plant's shares: computed the first time, and the same ever after.

        `asked` is a digest of the request's terms, which a repeat must agree on too. A repeat
        keeps the `deputies` of the first request, whatever it asks for.
        """
        product = topic.message.product
        shelf = Shelf(self._store, shared_name(topic.kind, product), Contribution.from_record)
        terms = _terms(topic) + asked.hex()
        if earlier := self._shared_before(shelf, topic, terms):
            return earlier
        writes = self._store.writes
        contribution = replace(
            await compute(),
            terms=terms,
            scale=topic.scale(self._plant),
            deputies=deputies.hex(),
            day=today() if self._live else None,
        )
        # Another request may have claimed the span while this one was computing.
        if self._store.writes > writes and (earlier := self._shared_before(shelf, topic, terms)):
            return earlier
        with self._store.atomically():
            shelf.put(contribution)
            if topic.kind is Kind.BASE:
                run = PendingRun(first=contribution.first, last=contribution.last)
                pending_runs(self._store, product).put(run)
        return contribution

    def answer_once(self, topic: Topic, cells: Cells, shares: Mapping[str, bytes]) -> None:
        """As a member, fix the plants that this topic is opened over, and how they form cells."""
        if topic.rules.once is Once.NEVER:
            return
        message = topic.message
        shelf = answered(self._store, topic.kind, message.product, message.scope)
        terms = _answer_terms(_terms(topic), cells)
        if topic.rules.multiplied and topic.mode.one_committee_for_a_block:
            # A colluder that could change its series would read another part of each other's.
            terms += sha256(b"".join(shares[plant] for plant in message.plants)).hexdigest()
        if _earlier(shelf, topic, terms):
            return
        check_not_lost(self._store, topic)
        for span in tied_spans(topic.federation, topic.span):
            for claim in _tied_claims(answered(self._store, span.kind, span.product), span):
                if not _same_plants(claim, _as_claimed(topic, span, claim), cells):
                    _refuse(span)
        kept = None if topic.in_var else [list(cell) for cell in cells]
        shelf.put(Answered(first=message.first, last=message.last, terms=terms, cells=kept))

    def count_round(self, topic: Topic, request: pb.Share) -> Claim:
        """Deltas are summed anew in every round, so their rounds are limited.

        A run has one MinT request. Each would be another equation in the plant's past errors.
        Returns the claim of the run's base forecast.
        """
        batch = topic.batch
        base = shared_claims(self._store, Kind.BASE, batch.product).get(batch.first, batch.last)
        run = pending_runs(self._store, batch.product).get(batch.first, batch.last)
        if base is None or run is None:
            raise RefusedError("unknown-run", "the run is not open at this plant")
        most = topic.federation.products[topic.batch.product].most_rounds
        if run.rounds >= most:
            raise RefusedError("rounds", f"the run has had its {most} rounds")
        if request.HasField("mint"):
            terms = topic.terms(request).hex()
            if run.mint_terms not in (None, terms):
                raise RefusedError("once-only", "the run has had another MinT request")
            run = replace(run, mint_terms=terms)
        pending_runs(self._store, topic.batch.product).put(replace(run, rounds=run.rounds + 1))
        return base

    def _shared_before(
        self, shelf: Shelf[Contribution], topic: Topic, terms: str
    ) -> Contribution | None:
        """The contribution that this request repeats, or None if it is free to be made."""
        if earlier := _earlier(shelf, topic, terms):
            if not self._same_scale(earlier, topic):
                _refuse(topic.span)
            _check_recent(earlier, topic)
            return earlier
        check_not_lost(self._store, topic)
        for span in tied_spans(topic.federation, topic.span):
            for claim in _tied_claims(shared_claims(self._store, span.kind, span.product), span):
                # Members can hold tied sums to the same plants only if both sums come to them.
                if not claim.terms.startswith(_as_claimed(topic, span, claim)):
                    _refuse(span)
                # Asked for both at different moments, one plant's news would be their difference.
                if topic.mode.rehearsal_excludes_issue and {span.kind, topic.kind} == set(
                    _FORECASTS
                ):
                    _refuse(span)
        if topic.message.product == "day-ahead" and topic.kind is not Kind.MOMENTS:
            self._check_delivery_days(Schedule.of(topic.federation, "day-ahead"), topic.batch)
        return None

    def _check_delivery_days(self, schedule: Schedule, batch: Batch) -> None:
        """Under another gate a day has another issue time, and would be summed a second time."""
        if self._serial == 1:
            return
        for kind in _FORECASTS:
            shelf = shared_forecasts(self._store, kind, batch.product)
            for shared in shelf.overlapping(batch.first - GATES_APART, batch.last + GATES_APART):
                if schedule.overlaps_another(batch, shared.issued, shared.slots):
                    _refuse(SumSpan(kind, batch.product, shared.first, shared.last))

    def _same_scale(self, earlier: Contribution, topic: Topic) -> bool:
        if earlier.scale is not None:
            return earlier.scale == topic.scale(self._plant)
        # An unrecorded scale is the same under the first signed file, and a block's always is.
        return topic.mode.accepts_unrecorded_scale and (self._serial == 1 or topic.rules.multiplied)


def _check_recent(earlier: Contribution, topic: Topic) -> None:
    """A repeat is sealed under today's keys, so repeats without end would undo their erasure.

    Only a block may be repeated later, or a lost holder's moments would be gone for good.
    """
    if earlier.day is not None and earlier.day < live_days().start and not topic.rules.multiplied:
        raise RefusedError(
            "once-only",
            f"the {topic.kind.label} of {iso(earlier.first)} was shared before yesterday, under "
            "keys that are erased",
        )


def _terms(topic: Topic) -> str:
    """What a repeat must agree on."""
    message = topic.message
    match topic.rules.once:
        case Once.COMMITTEE | Once.NEVER:
            return topic.digest.hex()
        case Once.PLANTS:
            if topic.mode.one_committee_for_a_block:
                return topic.digest.hex()
            lines = [*message.plants, repr([*message.series])]
            return sha256("\n".join(lines).encode()).hexdigest()
        case _:
            assert_never(topic.rules.once)


def _answer_terms(topic_terms: str, cells: Cells) -> str:
    return sha256(json.dumps([topic_terms, cells]).encode()).hexdigest()


def _earlier(shelf: Shelf[C], topic: Topic, terms: str) -> C | None:
    """The claim that this request repeats, or None if its span is free. All else is refused."""
    span = topic.span
    found = shelf.overlapping(span.first, span.last)
    if not found and span.first > shelf.forgotten:
        return None
    if [(claim.first, claim.last, claim.terms) for claim in found] != [
        (span.first, span.last, terms)
    ]:
        _refuse(span)
    return found[0]


def _tied_claims(shelf: Shelf[C], span: SumSpan) -> list[C]:
    if span.first <= shelf.forgotten:
        _refuse(span)
    return shelf.overlapping(span.first, span.last)


def _as_claimed(topic: Topic, span: SumSpan, claim: Claim) -> str:
    """The digest that a tied claim's topic had, if its committee was that of `topic`."""
    message = pb.Topic(
        kind=pb.Kind.Name(span.kind),
        product=span.product,
        first=claim.first,
        last=claim.last,
        committee=topic.message.committee,
    )
    return topic_digest(message).hex()


def _same_plants(claim: Answered, topic_terms: str, cells: Cells) -> bool:
    """Whether each of `cells` is one that the claim summed, or has no plant of any."""
    if claim.cells is None:
        return claim.terms == _answer_terms(topic_terms, cells)
    summed = {plant for cell in claim.cells for plant in cell}
    return all(list(cell) in claim.cells or summed.isdisjoint(cell) for cell in cells)


def _refuse(span: SumSpan) -> NoReturn:
    raise RefusedError(
        "once-only",
        f"the {span.kind.label} from {iso(span.first)} to {iso(span.last)} has already gone to "
        "another committee, batch, set of plants or scale, or is older than the retention",
    )
