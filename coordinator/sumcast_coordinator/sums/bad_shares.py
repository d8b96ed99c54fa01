"""Find the plants whose shares no member can unseal, so that they do not cost a whole sum."""

import asyncio

from sumcast.protocol.sizes import least_confirmations
from sumcast.v1 import sumcast_pb2 as pb
from sumcast_coordinator.sums.client import SumClient
from sumcast_coordinator.sums.relay import senders
from sumcast_coordinator.transport.switchboard import expect


async def spoilt_senders(client: SumClient, relay: pb.Relay) -> set[str]:
    """The plants to leave out of a sum that failed. None, unless it is safe to ask again.

    It is safe only if every member rejects some parcel, for then none can have answered. A single
    answer and the shares of t colluders would open the first sum, and the difference between
    the two would be the plant that was left out. So that colluders cannot frame a plant, more
    than t members must reject its parcel.

    Guarded, nobody answers until most members have confirmed. If as many reject, that cannot have
    happened, even if t of them lie. So there the absent need not be heard.
    """
    federation = client.federation
    committee = relay.combines[0].topic.committee
    plants = senders(relay)
    seats = len(committee)
    needed = least_confirmations(federation, seats) if federation.guarded else seats
    if len(client.present(committee)) < needed:
        return set()

    async def rejecting(place: int) -> list[str]:
        """Members check the seal of a parcel that comes alone, and add up nothing."""
        requests = {
            member: pb.Request(combine=pb.Combine(topic=each.topic, parcels=[each.parcels[place]]))
            for member, each in zip(committee, relay.combines, strict=True)
        }
        exchange = await client.board.exchange(
            requests, lambda _, reply: expect(reply, "answer"), client.deadline.step()
        )
        return [member for member, rule in exchange.refusals.items() if rule == "seal"]

    verdicts = await asyncio.gather(*map(rejecting, range(len(plants))))
    if len(set().union(*verdicts)) < needed:
        return set()
    threshold = federation.threshold
    spoilt = {p for p, members in zip(plants, verdicts, strict=True) if len(members) > threshold}
    for plant in sorted(spoilt):
        client.note(f"{plant} was left out, by the rule 'seal'.")
    return spoilt
