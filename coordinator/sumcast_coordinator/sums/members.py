"""The second half of a secure sum: members combine the shares, and the result is opened."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from sumcast.arrays import Floats
from sumcast.privacy import field
from sumcast.privacy.sealing import SEAL_BYTES
from sumcast.protocol.exchange import open_sum
from sumcast.protocol.sizes import least_confirmations
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.abilities import Ability
from sumcast.wire.errors import ProtocolError
from sumcast_coordinator.sums.cohort import Cohort
from sumcast_coordinator.sums.relay import senders, topic_of
from sumcast_coordinator.sums.subtotals import read_subtotal, with_subtotals
from sumcast_coordinator.transport.switchboard import expect

_TIME_FOR_DEPUTIES = 0.1
"""The share of the time left. A member can do their work itself."""


@dataclass(frozen=True)
class Sum:
    """An opened sum."""

    values: Floats
    """Shape (cells, ...). Zero for a cell that was not opened."""
    plants: frozenset[str]


async def answers_to(
    cohort: Cohort, relay: pb.Relay, enough: int, check: Callable[[pb.Answer], object]
) -> dict[str, pb.Answer] | None:
    """Have the members combine their shares. None if fewer than `enough` do."""

    def read(_: str, reply: pb.Reply) -> pb.Answer:
        check(expect(reply, "answer").answer)
        return reply.answer

    combines = await _ask_deputies(cohort, relay) if relay.for_deputies else relay.combines
    members = zip(relay.combines[0].topic.committee, combines, strict=True)
    requests = {member: pb.Request(combine=combine) for member, combine in members}
    if cohort.federation.guarded and not await _add_confirmations(cohort, requests):
        cohort.note("Too few members of a committee confirmed a sum.")
        return None
    answers = await cohort.ask(requests, read, enough, sparing=True)
    if len(answers) < enough:
        cohort.note("Too few members of a committee answered.")
        return None
    return answers


async def open_relay(cohort: Cohort, relay: pb.Relay) -> Sum | None:
    """The cell sums behind a relay. None if the committee failed."""
    topic = topic_of(relay, cohort.federation)
    plants = senders(relay)
    values = np.zeros((len(cohort.federation.hierarchy.cells), *topic.shape))
    if cells := sorted(cohort.federation.hierarchy.by_cell(plants)):
        shape = (len(cells), *topic.shape)
        answers = await answers_to(
            cohort,
            relay,
            cohort.federation.threshold + 1,
            lambda answer: field.from_bytes(answer.share, shape),
        )
        if answers is None:
            return None
        residues = open_sum(topic, {m: answer.share for m, answer in answers.items()}, shape)
        for place, cell in enumerate(cells):
            values[cell] = topic.decode(residues[:, place], cell)
    return Sum(values, frozenset(plants))


async def _ask_deputies(cohort: Cohort, relay: pb.Relay) -> Sequence[pb.Combine]:
    """The members' requests, with subtotals in place of most parcels."""
    requests = {
        deputy: pb.Request(add_up=relay.for_deputies[deputy])
        for deputy in cohort.present(relay.for_deputies)
        if Ability.DEPUTIES in cohort.board.plants[deputy].abilities
    }
    read = partial(read_subtotal, topic_of(relay, cohort.federation), cohort.teams)
    # A deputy that fails costs nothing but its member's time, so the run has no note of it.
    asked = await cohort.board.exchange(requests, read, cohort.pace.step(_TIME_FOR_DEPUTIES))
    return with_subtotals(relay, cohort.teams, asked.replies)


async def _add_confirmations(cohort: Cohort, requests: Mapping[str, pb.Request]) -> bool:
    """Have members confirm the senders, and put their tags for each other in `requests`."""
    needed = least_confirmations(cohort.federation, len(requests))

    def read(sender: str, reply: pb.Reply) -> Mapping[str, bytes]:
        tags = expect(reply, "confirmation").confirmation.tags
        # A revoked plant may keep its seat, and is sent nothing.
        others = requests.keys() - {sender, *cohort.barred()}
        if any(len(tags.get(member, b"")) != SEAL_BYTES for member in others):
            raise ProtocolError("a confirmation does not have one tag for each other member")
        return {member: tags[member] for member in others}

    asks = {member: pb.Request(confirm=request.combine) for member, request in requests.items()}
    confirmations = await cohort.ask(asks, read, needed, sparing=True)
    for sender, tags in confirmations.items():
        for member, tag in tags.items():
            requests[member].combine.confirmations[sender] = tag
    return len(confirmations) >= needed
