"""A committee member's job: combine other plants' shares, if the rules allow the result."""

import asyncio
import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from hashlib import sha256
from typing import assert_never

from sumcast.core.refusals import ProtocolError, RefusedError
from sumcast.privacy import field
from sumcast.privacy.sealing import Sealer
from sumcast.protocol import exchange
from sumcast.protocol.kinds import Reader, var_rules
from sumcast.protocol.sizes import least_confirmations, least_owners
from sumcast.protocol.teams import Teams
from sumcast.protocol.topic import Topic
from sumcast.v1 import sumcast_pb2 as pb
from sumcast_agent.egress.deputy import check_deputies_accepted, open_subtotal
from sumcast_agent.egress.once import Cells, Claims
from sumcast_agent.egress.policy import check_var_size

_Senders = Mapping[str, pb.Conditions]


@dataclass(frozen=True)
class _Received:
    """What a member has unsealed."""

    senders: dict[str, pb.Conditions]
    shares: dict[str, bytes]
    """By sender. A subtotal stands under the first of its plants."""
    cells: list[list[str]]
    """The sets of plants that the topic's results cover."""


class Member:
    """The plant on a committee. It sees one share of each sender's values, which says nothing.

    Each member keeps once-only for itself. That is not enough against a coordinator that tells
    half of them one set of senders and half another, since a colluding member completes both
    sums. So in a guarded federation members first confirm the set to each other.
    """

    def __init__(self, plant: str, claims: Claims, sealer: Sealer, teams: Teams):
        self._plant = plant
        self._claims = claims
        self._sealer = sealer
        self._teams = teams

    def confirm(self, topic: Topic, request: pb.Combine) -> pb.Confirmation:
        """Commit to these senders, and tell each other member so under a key of the pair's."""
        received = self._unseal(topic, request)
        _check_senders(topic, request.holder, received.senders)
        self._claims.answer_once(topic, received.cells, received.shares)
        statement = _statement(topic, received.cells)
        others = (member for member in topic.message.committee if member != self._plant)
        return pb.Confirmation(tags={m: self._sealer.seal(m, statement, b"") for m in others})

    async def combine(self, topic: Topic, request: pb.Combine) -> pb.Answer:
        """Answer with a share of the cell sums, of each plant's signal, or of a block's moments."""
        received = self._unseal(topic, request)
        shares = received.shares
        if len(received.senders) == 1:
            return pb.Answer()  # A lone parcel asks only whether its seal fits.
        _check_senders(topic, request.holder, received.senders)
        if topic.mode.confirms_senders:
            self._check_confirmed(topic, request, received.cells)
        self._claims.answer_once(topic, received.cells, shares)
        match topic.rules.reader:
            case Reader.COORDINATOR:
                return _cell_sums(topic, shares)
            case Reader.RECIPIENT:
                return self._signals(topic, received.senders, shares)
            case Reader.HOLDER:
                return await self._moments(topic, request, shares)
            case _:
                assert_never(topic.rules.reader)

    def _unseal(self, topic: Topic, request: pb.Combine) -> _Received:
        if self._plant not in topic.message.committee:
            raise ProtocolError("the plant is not on this committee")
        if not (request.parcels or request.subtotals):
            raise ProtocolError("there is nothing to combine")
        shares = exchange.unseal(topic, request.parcels, self._sealer)
        senders = {parcel.sender: parcel.conditions for parcel in request.parcels}
        for subtotal in request.subtotals:
            plants, share = open_subtotal(self._plant, self._teams, topic, subtotal, self._sealer)
            if not senders.keys().isdisjoint(plants):
                raise ProtocolError("a plant's share appears twice")
            senders |= dict.fromkeys(plants, subtotal.conditions)
            shares[plants[0]] = share
        check_deputies_accepted(self._teams, topic, request, senders)
        # Checked before any claim, so that one sender's misshapen share does not spend the sum.
        for sender, share in shares.items():
            if len(share) != 8 * topic.size(sender):
                raise ProtocolError("a share has the wrong size")
        cells = [sorted(senders)] if topic.in_var else topic.federation.hierarchy.partition(senders)
        return _Received(senders, shares, cells)

    def _check_confirmed(self, topic: Topic, request: pb.Combine, cells: Cells) -> None:
        statement = _statement(topic, cells)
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

    def _signals(self, topic: Topic, senders: _Senders, shares: dict[str, bytes]) -> pb.Answer:
        """A sealed share for each recipient for whom enough other owners have a coefficient."""
        owner = topic.federation.owner
        total = exchange.add(topic, list(shares.values()))
        helps = {sender: set(conditions.helps) for sender, conditions in senders.items()}
        answer = pb.Answer()
        for place, recipient in enumerate(topic.message.plants):
            helpers = {
                sender: conditions
                for sender, conditions in senders.items()
                if place in helps[sender] and owner[sender] != owner[recipient]
            }
            if _enough(topic, helpers, least_owners(topic.federation)):
                content = field.to_bytes(total[:, place])
                answer.sealed[recipient] = self._sealer.seal(
                    recipient, topic.answer_context(), content
                )
        return answer

    async def _moments(
        self, topic: Topic, request: pb.Combine, shares: dict[str, bytes]
    ) -> pb.Answer:
        """A masked share of the cross-products, sealed for the holder unless that is the asker."""
        holder = request.holder
        products = await asyncio.to_thread(
            exchange.multiply, topic, self._plant, shares, self._sealer, dict(request.mask_keys)
        )
        content = field.to_bytes(products)
        if not holder:
            return pb.Answer(share=content)
        return pb.Answer(
            sealed={holder: self._sealer.seal(holder, topic.answer_context(), content)}
        )


def _statement(topic: Topic, cells: Cells) -> bytes:
    """What members confirm to each other."""
    agreed = [topic.federation.threshold, cells]
    return topic.digest + b"confirm" + sha256(json.dumps(agreed).encode()).digest()


def _cell_sums(topic: Topic, shares: dict[str, bytes]) -> pb.Answer:
    """One sum for each cell that has any share, in the order of the cells."""
    cells = sorted(topic.federation.hierarchy.by_cell(shares).items())
    sums = (exchange.add(topic, [shares[sender] for sender in senders]) for _, senders in cells)
    return pb.Answer(share=b"".join(map(field.to_bytes, sums)))


def _check_senders(topic: Topic, holder: str, senders: _Senders) -> None:
    """Refuse a set of plants whose result would hide too little."""
    match topic.rules.reader:
        case Reader.COORDINATOR:
            _check_cells(topic, senders)
        case Reader.RECIPIENT:
            check_var_size(topic)
            if len(topic.federation.owners(senders)) < least_owners(topic.federation):
                raise RefusedError("min_plants", "too few owners contribute to any signal")
        case Reader.HOLDER:
            _check_block(topic, holder, senders)
        case _:
            assert_never(topic.rules.reader)


def _check_cells(topic: Topic, senders: _Senders) -> None:
    tree = topic.federation.hierarchy
    for cell, plants in tree.by_cell(senders).items():
        present = {plant: senders[plant] for plant in plants}
        if not _enough(topic, present, least_owners(topic.federation)):
            raise RefusedError(
                "min_plants", f"a sum would cover too few owners of '{tree.cells[cell].name}'"
            )
        if topic.mode.hides_by_kind_and_size and (
            exposed := set(plants).difference(topic.federation.hiding[cell].largest_safe(plants))
        ):
            raise RefusedError(
                "min_plants",
                f"a sum has too few plants of its kind and size to hide {min(exposed)}",
            )
        if len({conditions.terms for conditions in present.values()}) > 1:
            raise RefusedError("terms", "the plants of a cell were asked on different terms")


def _check_block(topic: Topic, holder: str, senders: _Senders) -> None:
    check_var_size(topic)
    if senders.keys() != set(topic.message.plants):
        raise RefusedError("blocks", "the shares are not those of exactly the block's plants")
    if not _enough(topic, senders, least_owners(topic.federation)):
        raise RefusedError("min_plants", "the block has the plants of too few owners")
    to_coordinator = var_rules(topic.federation, topic.message.product).to_coordinator
    if holder not in ([""] if to_coordinator else topic.message.plants):
        raise RefusedError("blocks", "the federation file does not let that party hold moments")


def _enough(topic: Topic, senders: _Senders, least: int) -> bool:
    """Rule 1, at the strictest of the federation's level and the contributors' own."""
    owners = topic.federation.owners(senders)
    return len(owners) >= max([least, *(each.min_plants for each in senders.values())])
