"""The second half of a secure sum: members combine the shares, and answer."""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TypeVar

from sumcast.core.refusals import ProtocolError
from sumcast.privacy.sealing import SEAL_BYTES
from sumcast.protocol.mode import mode_of
from sumcast.protocol.sizes import least_confirmations
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.channel import Ability
from sumcast_coordinator.sums.client import SumClient
from sumcast_coordinator.sums.relay import read_subtotal, senders, topic_of, with_subtotals
from sumcast_coordinator.transport.switchboard import expect

T = TypeVar("T")

_TIME_FOR_DEPUTIES = 0.1
"""The share of the time left that deputies get. It is small, as a member can do without them."""


async def answers_to(
    client: SumClient, relay: pb.Relay, parse: Callable[[pb.Answer], T], needed: int, wanted: int
) -> dict[str, T] | None:
    """Have the members combine their shares, after confirming the senders if the mode asks it.

    Args:
        client: The plants to ask.
        relay: The sealed shares.
        parse: Gives what to keep of an answer. It raises `ProtocolError` for one of the wrong form.
        needed: The fewest answers that open the result.
        wanted: How many to ask for, so that they can be checked.

    Returns:
        The answers by member, or None if there are too few.
    """

    def read(_: str, reply: pb.Reply) -> T:
        return parse(expect(reply, "answer").answer)

    combines = await _ask_deputies(client, relay) if relay.for_deputies else relay.combines
    members = zip(relay.combines[0].topic.committee, combines, strict=True)
    requests = {member: pb.Request(combine=combine) for member, combine in members}
    confirms = mode_of(client.federation).confirms_senders
    if confirms and not await _add_confirmations(client, requests):
        client.note("Too few members of a committee confirmed a sum.")
        return None
    answers = await client.ask(requests, read, needed, spare=wanted - needed, sparing=True)
    if len(answers) < needed:
        client.note("Too few members of a committee answered.")
        return None
    return answers


async def deliver(client: SumClient, deliveries: Mapping[str, pb.Deliver]) -> dict[str, pb.Checked]:
    """Hand plants the answers that are sealed for them, and return what each made of those.

    An agent before 0.3.0 checks nothing, so what it takes counts as passed.
    """

    def read(plant: str, reply: pb.Reply) -> pb.Checked:
        checked = expect(reply, "checked" if requests[plant].deliver.check else "done").checked
        if not set(checked.outvoted) <= deliveries[plant].sealed.keys():
            raise ProtocolError("a check names a member whose answer was not delivered")
        return checked

    requests = {plant: pb.Request(deliver=each) for plant, each in deliveries.items()}
    for plant, request in requests.items():
        request.deliver.check = Ability.CHECKS in client.board.plants[plant].abilities
    return await client.ask(requests, read)


async def _ask_deputies(client: SumClient, relay: pb.Relay) -> Sequence[pb.Combine]:
    """The members' requests, with subtotals in place of most parcels."""
    requests = {
        deputy: pb.Request(add_up=relay.for_deputies[deputy])
        for deputy in client.present(relay.for_deputies)
        if Ability.DEPUTIES in client.board.plants[deputy].abilities
    }
    read = partial(read_subtotal, topic_of(relay, client.federation), client.teams)
    # A deputy that fails costs nothing but its member's time, so the run has no note of it.
    asked = await client.board.exchange(requests, read, client.deadline.step(_TIME_FOR_DEPUTIES))
    return with_subtotals(relay, client.teams, asked.replies)


async def _add_confirmations(client: SumClient, requests: Mapping[str, pb.Request]) -> bool:
    """Have members confirm the senders, and put their tags for each other in `requests`."""
    needed = least_confirmations(client.federation, len(requests))

    def read(sender: str, reply: pb.Reply) -> Mapping[str, bytes]:
        tags = expect(reply, "confirmation").confirmation.tags
        # A revoked plant may keep its seat, and is sent nothing.
        others = requests.keys() - {sender, *client.barred()}
        if any(len(tags.get(member, b"")) != SEAL_BYTES for member in others):
            raise ProtocolError("a confirmation does not have one tag for each other member")
        return {member: tags[member] for member in others}

    asks = {member: pb.Request(confirm=request.combine) for member, request in requests.items()}
    confirmations = await client.ask(asks, read, needed, sparing=True)
    for sender, tags in confirmations.items():
        for member, tag in tags.items():
            requests[member].combine.confirmations[sender] = tag
    return len(confirmations) >= needed


async def spoilt_senders(client: SumClient, relay: pb.Relay) -> set[str]:
    """The plants whose seals made a sum fail. Empty unless it is safe to ask again without them.

    It is safe only if every member rejects some parcel, for then none can have answered. A single
    answer and the shares of t colluders would open the first sum, and the difference between
    the two would be the plant that was left out. So that colluders cannot frame a plant, more
    than t members must reject its parcel.

    Guarded, nobody answers until most members have confirmed. If as many reject, that cannot have
    happened, even if t of them lie. So there, absent members need not be waited for.
    """
    federation = client.federation
    committee = relay.combines[0].topic.committee
    plants = senders(relay)
    seats = len(committee)
    confirms = mode_of(federation).confirms_senders
    needed = least_confirmations(federation, seats) if confirms else seats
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
