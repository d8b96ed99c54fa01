"""A committee member's job: combine other plants' shares, if the rules allow the result."""

import asyncio
from collections.abc import Sequence
from typing import assert_never

from sumcast.privacy import field
from sumcast.privacy.sealing import Sealer
from sumcast.protocol import exchange
from sumcast.protocol.kinds import Reader, intraday_of
from sumcast.protocol.topic import Topic
from sumcast.state.store import Store
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.errors import ProtocolError, RefusedError
from sumcast_agent.egress.once import answer_once
from sumcast_agent.egress.policy import check_var_size


class Member:
    """The plant on a committee. It sees one share of each sender's values, which says nothing."""

    def __init__(self, plant: str, store: Store, sealer: Sealer):
        self._plant = plant
        self._store = store
        self._sealer = sealer

    async def combine(self, topic: Topic, request: pb.Combine) -> pb.Answer:
        """Answer with a share of the cell sums, of each plant's signal, or of a block's moments."""
        if self._plant not in topic.message.committee:
            raise ProtocolError("the plant is not on this committee")
        shares = exchange.unseal(topic, request.parcels, self._sealer)
        if len(shares) == 1:
            return pb.Answer()  # A lone parcel asks only whether its seal fits.
        _check_senders(topic, request)
        match topic.rules.reader:
            case Reader.COORDINATOR:
                answer = _cell_sums(topic, shares)
            case Reader.RECIPIENT:
                answer = self._signals(topic, request.parcels, shares)
            case Reader.HOLDER:
                answer = await self._moments(topic, request.holder, shares)
            case _:
                assert_never(topic.rules.reader)
        answer_once(self._store, topic, list(shares))
        return answer

    def _signals(
        self, topic: Topic, parcels: Sequence[pb.Parcel], shares: dict[str, bytes]
    ) -> pb.Answer:
        """A sealed share for each recipient whom enough other plants really help (rule 4)."""
        total = exchange.add(topic, list(shares.values()))
        helps = [(parcel, set(parcel.conditions.helps)) for parcel in parcels]
        answer = pb.Answer()
        for place, recipient in enumerate(topic.message.plants):
            helpers = [p for p, places in helps if place in places and p.sender != recipient]
            if _enough(topic, helpers):
                content = field.to_bytes(total[:, place])
                answer.sealed[recipient] = self._sealer.seal(recipient, topic.context(), content)
        return answer

    async def _moments(self, topic: Topic, holder: str, shares: dict[str, bytes]) -> pb.Answer:
        """A masked share of the cross-products, sealed for the holder unless that is the asker."""
        products = await asyncio.to_thread(
            exchange.multiply, topic, self._plant, shares, self._sealer
        )
        content = field.to_bytes(products)
        if not holder:
            return pb.Answer(share=content)
        return pb.Answer(sealed={holder: self._sealer.seal(holder, topic.context(), content)})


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
            if not {parcel.sender for parcel in request.parcels} <= set(topic.message.plants):
                raise ProtocolError("a share comes from outside the VAR")
        case Reader.HOLDER:
            _check_block(topic, request)
        case _:
            assert_never(topic.rules.reader)


def _check_cells(topic: Topic, parcels: Sequence[pb.Parcel]) -> None:
    tree = topic.federation.hierarchy
    by_sender = {parcel.sender: parcel for parcel in parcels}
    for cell, senders in tree.by_cell(by_sender).items():
        present = [by_sender[sender] for sender in senders]
        if not _enough(topic, present):
            raise RefusedError(
                "min_plants",
                f"a sum would cover {len(present)} plants of '{tree.cells[cell].name}'",
            )
        if len({parcel.conditions.terms for parcel in present}) > 1:
            raise RefusedError("terms", "the plants of a cell were asked on different terms")


def _check_block(topic: Topic, request: pb.Combine) -> None:
    check_var_size(topic)
    if {parcel.sender for parcel in request.parcels} != set(topic.message.plants):
        raise RefusedError("blocks", "the shares are not those of exactly the block's plants")
    if not _enough(topic, request.parcels):
        raise RefusedError("min_plants", f"the block has only {len(request.parcels)} plants")
    to_coordinator = intraday_of(topic.federation).solve_at == "coordinator"
    if request.holder not in ([""] if to_coordinator else topic.message.plants):
        raise RefusedError("blocks", "the federation file does not let that party hold moments")


def _enough(topic: Topic, parcels: Sequence[pb.Parcel]) -> bool:
    """Rule 1, at the strictest of the federation's and the contributors' own levels."""
    federation = topic.federation
    asked = (parcel.conditions.min_plants for parcel in parcels)
    return len(parcels) >= max(federation.quorum, federation.threshold + 2, *asked)
