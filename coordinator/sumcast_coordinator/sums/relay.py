"""A relay: the sealed shares of one topic, sorted by the member that they are for.

In a large federation a member would receive too many *parcels* (one plant's share for one member).
So plants are in teams, and seal a copy for a *deputy* in their team. The deputy adds those up, and
the member gets one subtotal in their place.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping

from sumcast.config.federation import Federation
from sumcast.core.refusals import ProtocolError
from sumcast.privacy.sealing import SEAL_BYTES
from sumcast.protocol.teams import Teams
from sumcast.protocol.topic import Topic
from sumcast.v1 import sumcast_pb2 as pb
from sumcast_coordinator.transport.switchboard import expect

NUMBER_BYTES = 8
"""The size of one number of a share, on the wire."""
_FEWEST = 4
"""The fewest parcels for a deputy. With fewer, the extra exchange would save a member little."""


def relay_of(topic: Topic, shares: Mapping[str, pb.Shares]) -> pb.Relay:
    """Sort plants' sealed shares by the member that they are for."""
    relay = pb.Relay()
    combines = [relay.combines.add(topic=topic.message) for _ in topic.message.committee]
    for plant, sent in sorted(shares.items()):
        for combine, sealed in zip(combines, sent.sealed, strict=True):
            combine.parcels.add(sender=plant, conditions=sent.conditions, sealed=sealed)
    return relay


def shares_of(relay: pb.Relay) -> dict[str, pb.Shares]:
    """Undo `relay_of`."""
    return {
        sent[0].sender: pb.Shares(conditions=sent[0].conditions, sealed=[p.sealed for p in sent])
        for sent in zip(*(combine.parcels for combine in relay.combines), strict=True)
    }


def senders(relay: pb.Relay) -> list[str]:
    """The plants whose shares a relay carries."""
    return [parcel.sender for parcel in relay.combines[0].parcels]


def topic_of(relay: pb.Relay, federation: Federation) -> Topic:
    """What a relay is about."""
    return Topic(relay.combines[0].topic, federation)


def add_for_deputies(
    relay: pb.Relay, topic: Topic, shares: Mapping[str, pb.Shares], teams: Teams
) -> None:
    """Give each deputy, in a relay, the parcels that have its team's usual conditions."""
    by_team: dict[int, dict[str, pb.Shares]] = defaultdict(dict)
    for plants in topic.federation.hierarchy.partition(shares):
        # Members take subtotals only in a cell whose every plant accepts them.
        if all(shares[plant].conditions.deputies == teams.digest for plant in plants):
            for plant in plants:
                by_team[teams.team_of[plant]][plant] = shares[plant]
    for team, sent in by_team.items():
        stated = {plant: each.conditions.SerializeToString() for plant, each in sent.items()}
        [(usual, _)] = Counter(stated.values()).most_common(1)
        for deputy in teams.deputies(topic, team).values():
            parcels = [
                pb.Parcel(
                    sender=plant, conditions=each.conditions, sealed=each.for_deputies[deputy]
                )
                for plant, each in sent.items()
                if stated[plant] == usual and deputy in each.for_deputies
            ]
            if len(parcels) >= _FEWEST:
                relay.for_deputies[deputy].topic.CopyFrom(topic.message)
                relay.for_deputies[deputy].parcels.extend(parcels)


def read_subtotal(topic: Topic, teams: Teams, deputy: str, reply: pb.Reply) -> tuple[str, bytes]:
    """The member that a deputy serves, and what it sealed for that member."""
    sealed = expect(reply, "answer").answer.sealed
    size = NUMBER_BYTES * topic.size(deputy) + SEAL_BYTES
    for member, each in teams.deputies(topic, teams.team_of.get(deputy)).items():
        if each == deputy and len(sealed.get(member, b"")) == size:
            return member, sealed[member]
    raise ProtocolError("a subtotal is not for the deputy's member, or is of the wrong size")


def with_subtotals(
    relay: pb.Relay, teams: Teams, subtotals: Mapping[str, tuple[str, bytes]]
) -> list[pb.Combine]:
    """Each member's request. It gets the parcels themselves where its deputy did not answer."""
    committee = relay.combines[0].topic.committee
    requests = {member: pb.Combine(topic=relay.combines[0].topic) for member in committee}
    covered: dict[str, set[str]] = defaultdict(set)
    for deputy, (member, sealed) in sorted(subtotals.items()):
        parcels = relay.for_deputies[deputy].parcels
        added = {parcel.sender for parcel in parcels}
        team = teams.team_of[deputy]
        requests[member].subtotals.add(
            team=team,
            without=[plant for plant in teams.plants[team] if plant not in added],
            conditions=parcels[0].conditions,
            sealed=sealed,
        )
        covered[member] |= added
    for member, whole in zip(committee, relay.combines, strict=True):
        requests[member].parcels.extend(p for p in whole.parcels if p.sender not in covered[member])
    return list(requests.values())
