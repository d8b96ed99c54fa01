"""A committee member's job: combine other plants' shares, if the rules allow the result."""

import asyncio
import json
from collections.abc import Iterable, Sequence
from contextlib import suppress
from hashlib import sha256
from typing import assert_never

from sumcast.privacy import field
from sumcast.privacy.sealing import Sealer
from sumcast.protocol import exchange
from sumcast.protocol.kinds import Reader, var_rules
from sumcast.protocol.sizes import least_confirmations, least_in_cell, least_owners
from sumcast.protocol.topic import Topic
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.errors import ProtocolError, RefusedError
from sumcast_agent.egress.once import Claims
from sumcast_agent.egress.policy import check_var_size


class Member:
    """The plant on a committee. It sees one share of each sender's values, which says nothing.

    Each member keeps once-only for itself. That is not enough against a coordinator that tells
    half of them one set of senders and half another, since a colluding member completes both
    sums. So in a guarded federation members first confirm the set to each other.
    """

    def __init__(self, plant: str, claims: Claims, sealer: Sealer):
        self._plant = plant
        self._claims = claims
        self._sealer = sealer

    def confirm(self, topic: Topic, request: pb.Combine) -> pb.Confirmation:
        """Commit to these senders, and tell each other member so under a key of the pair's."""
        shares = self._unseal(topic, request)
        _check_senders(topic, request)
        self._claims.answer_once(topic, _cells(topic, shares), shares)
        statement = _statement(topic, shares)
        others = (member for member in topic.message.committee if member != self._plant)
        return pb.Confirmation(tags={m: self._sealer.seal(m, statement, b"") for m in others})

    async def combine(self, topic: Topic, request: pb.Combine) -> pb.Answer:
        """Answer with a share of the cell sums, of each plant's signal, or of a block's moments."""
        shares = self._unseal(topic, request)
        if len(shares) == 1:
            return pb.Answer()  # A lone parcel asks only whether its seal fits.
        _check_senders(topic, request)
        if topic.federation.guarded:
            self._check_confirmed(topic, request, shares)
        self._claims.answer_once(topic, _cells(topic, shares), shares)
        match topic.rules.reader:
            case Reader.COORDINATOR:
                return _cell_sums(topic, shares)
            case Reader.RECIPIENT:
                return self._signals(topic, request.parcels, shares)
            case Reader.HOLDER:
                return await self._moments(topic, request.holder, shares)
            case _:
                assert_never(topic.rules.reader)

    def _unseal(self, topic: Topic, request: pb.Combine) -> dict[str, bytes]:
        if self._plant not in topic.message.committee:
            raise ProtocolError("the plant is not on this committee")
        if not request.parcels:
            raise ProtocolError("there is nothing to combine")
        shares = exchange.unseal(topic, request.parcels, self._sealer)
        # Checked before any claim, so that one sender's misshapen share does not spend the sum.
        for sender, share in shares.items():
            if topic.in_var and sender not in topic.message.plants:
                raise ProtocolError("a share comes from outside the VAR")
            if len(share) != 8 * topic.size(sender):
                raise ProtocolError("a share has the wrong size")
        return shares

    def _check_confirmed(self, topic: Topic, request: pb.Combine, shares: dict[str, bytes]) -> None:
        statement = _statement(topic, shares)
        agreed = {self._plant}  # By the claim that follows.
        for member in topic.message.committee:
            with suppress(RefusedError):  # A bad tag is as good as none.
                self._sealer.open(member, statement, request.confirmations.get(member, b""))
                agreed.add(member)
        needed = least_confirmations(topic.federation, len(topic.message.committee))
        if len(agreed) < needed:
            raise RefusedError(
                "unconfirmed", f"{len(agreed)} members agree on the senders, and {needed} must"
            )

    def _signals(
        self, topic: Topic, parcels: Sequence[pb.Parcel], shares: dict[str, bytes]
    ) -> pb.Answer:
        """A sealed share for each recipient whom enough other owners really help (rule 4)."""
        owner = topic.federation.owner
        total = exchange.add(topic, list(shares.values()))
        helps = [(parcel, set(parcel.conditions.helps)) for parcel in parcels]
        answer = pb.Answer()
        for place, recipient in enumerate(topic.message.plants):
            helpers = [
                parcel
                for parcel, places in helps
                if place in places and owner[parcel.sender] != owner[recipient]
            ]
            if _enough(topic, helpers, least_owners(topic.federation)):
                content = field.to_bytes(total[:, place])
                answer.sealed[recipient] = self._sealer.seal(
                    recipient, topic.answer_context(), content
                )
        return answer

    async def _moments(self, topic: Topic, holder: str, shares: dict[str, bytes]) -> pb.Answer:
        """A masked share of the cross-products, sealed for the holder unless that is the asker."""
        products = await asyncio.to_thread(
            exchange.multiply, topic, self._plant, shares, self._sealer
        )
        content = field.to_bytes(products)
        if not holder:
            return pb.Answer(share=content)
        return pb.Answer(
            sealed={holder: self._sealer.seal(holder, topic.answer_context(), content)}
        )


def _cells(topic: Topic, senders: Iterable[str]) -> list[list[str]]:
    """The sets of plants that the topic's results cover."""
    return [sorted(senders)] if topic.in_var else topic.federation.hierarchy.partition(senders)


def _statement(topic: Topic, senders: Iterable[str]) -> bytes:
    """What members confirm to each other."""
    agreed = [topic.federation.threshold, _cells(topic, senders)]
    return topic.digest + b"confirm" + sha256(json.dumps(agreed).encode()).digest()


def _cell_sums(topic: Topic, shares: dict[str, bytes]) -> pb.Answer:
    """One sum for each cell that has any share, in the order of the cells."""
    cells = sorted(topic.federation.hierarchy.by_cell(shares).items())
    sums = (exchange.add(topic, [shares[sender] for sender in senders]) for _, senders in cells)
    return pb.Answer(share=b"".join(map(field.to_bytes, sums)))


def _check_senders(topic: Topic, request: pb.Combine) -> None:
    """Refuse a set of plants whose result would hide too little."""
    match topic.rules.reader:
        case Reader.COORDINATOR:
            _check_cells(topic, request.parcels)
        case Reader.RECIPIENT:
            check_var_size(topic)
            senders = (parcel.sender for parcel in request.parcels)
            if len(topic.federation.owners(senders)) < least_owners(topic.federation):
                raise RefusedError("min_plants", "too few owners contribute to any signal")
        case Reader.HOLDER:
            _check_block(topic, request)
        case _:
            assert_never(topic.rules.reader)


def _check_cells(topic: Topic, parcels: Sequence[pb.Parcel]) -> None:
    tree = topic.federation.hierarchy
    by_sender = {parcel.sender: parcel for parcel in parcels}
    for cell, senders in tree.by_cell(by_sender).items():
        present = [by_sender[sender] for sender in senders]
        if not _enough(topic, present, least_in_cell(topic.federation, cell)):
            raise RefusedError(
                "min_plants", f"a sum would cover too few owners of '{tree.cells[cell].name}'"
            )
        if len({parcel.conditions.terms for parcel in present}) > 1:
            raise RefusedError("terms", "the plants of a cell were asked on different terms")


def _check_block(topic: Topic, request: pb.Combine) -> None:
    check_var_size(topic)
    if {parcel.sender for parcel in request.parcels} != set(topic.message.plants):
        raise RefusedError("blocks", "the shares are not those of exactly the block's plants")
    if not _enough(topic, request.parcels, least_owners(topic.federation)):
        raise RefusedError("min_plants", "the block has the plants of too few owners")
    to_coordinator = var_rules(topic.federation, topic.message.product).to_coordinator
    if request.holder not in ([""] if to_coordinator else topic.message.plants):
        raise RefusedError("blocks", "the federation file does not let that party hold moments")


def _enough(topic: Topic, parcels: Sequence[pb.Parcel], least: int) -> bool:
    """Rule 1, at the strictest of the federation's level and the contributors' own."""
    owners = topic.federation.owners(parcel.sender for parcel in parcels)
    return len(owners) >= max([least, *(parcel.conditions.min_plants for parcel in parcels)])
