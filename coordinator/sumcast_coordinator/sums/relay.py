"""A relay: the sealed shares of one topic, sorted by the member that they are for."""

from collections.abc import Mapping

from sumcast.config.federation import Federation
from sumcast.protocol.topic import Topic
from sumcast.v1 import sumcast_pb2 as pb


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
