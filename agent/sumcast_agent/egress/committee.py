"""A committee member's job: combine other plants' shares, if the rules allow the result."""

import asyncio
from collections.abc import Sequence

from sumcast.privacy import field
from sumcast.privacy.sealing import Sealer
from sumcast.protocol import exchange
from sumcast.protocol.topic import Topic, intraday_of
from sumcast.state.store import Store
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.errors import ProtocolError, RefusedError
from sumcast_agent.egress.once import answer_once
from sumcast_agent.egress.policy import check_var_size


async def combine(
    store: Store, sealer: Sealer, member: str, topic: Topic, request: pb.Combine
) -> pb.Answer:
    """Answer with a share of the cell sums, of each plant's signal, or of a block's moments."""
    if member not in topic.message.committee:
        raise ProtocolError("the plant is not on this committee")
    shares = exchange.unseal(topic, request.parcels, sealer)
    if len(shares) == 1:
        return pb.Answer()  # A lone parcel asks only whether its seal fits.
    if topic.kind == "moments":
        _check_block(topic, request)
        answer_once(store, topic, list(shares))
        products = await asyncio.to_thread(exchange.multiply, topic, member, shares, sealer)
        if not request.holder:
            return pb.Answer(share=field.to_bytes(products))
        sealed = sealer.seal(request.holder, topic.context(), field.to_bytes(products))
        return pb.Answer(sealed={request.holder: sealed})
    if topic.kind == "signal":
        answer = _signals(topic, request.parcels, shares, sealer)
    else:
        answer = _cell_sums(topic, request.parcels, shares)
    if topic.kind != "delta":
        answer_once(store, topic, list(shares))
    return answer


def _cell_sums(topic: Topic, parcels: Sequence[pb.Parcel], shares: dict[str, bytes]) -> pb.Answer:
    """One sum for each cell that has any share, in the order of the cells."""
    tree = topic.federation.hierarchy
    by_sender = {parcel.sender: parcel for parcel in parcels}
    sums = []
    for cell, senders in sorted(tree.by_cell(by_sender).items()):
        present = [by_sender[sender] for sender in senders]
        if not _enough(topic, present):
            raise RefusedError(
                "min_plants",
                f"a sum would cover {len(present)} plants of '{tree.cells[cell].name}'",
            )
        if len({parcel.conditions.terms for parcel in present}) > 1:
            raise RefusedError("terms", "the plants of a cell were asked on different terms")
        sums.append(field.to_bytes(exchange.add(topic, [shares[sender] for sender in senders])))
    return pb.Answer(share=b"".join(sums))


def _signals(
    topic: Topic, parcels: Sequence[pb.Parcel], shares: dict[str, bytes], sealer: Sealer
) -> pb.Answer:
    """A sealed share for each recipient whom enough other plants really help (rule 4)."""
    check_var_size(topic)
    if not set(shares) <= set(topic.message.plants):
        raise ProtocolError("a share comes from outside the VAR")
    total = exchange.add(topic, list(shares.values()))
    helps = [(parcel, set(parcel.conditions.helps)) for parcel in parcels]
    answer = pb.Answer()
    for place, recipient in enumerate(topic.message.plants):
        helpers = [p for p, places in helps if place in places and p.sender != recipient]
        if _enough(topic, helpers):
            content = field.to_bytes(total[:, place])
            answer.sealed[recipient] = sealer.seal(recipient, topic.context(), content)
    return answer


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
