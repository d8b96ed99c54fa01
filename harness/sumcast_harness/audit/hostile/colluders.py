"""The colluding owners' plants. They run no agent: they do with their keys as they are told."""

import os
from collections.abc import Collection, Mapping

import numpy as np
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from sumcast.core.arrays import Floats, Ints
from sumcast.core.refusals import RefusedError
from sumcast.enrolment.credentials import SEALING_KEY, read_key
from sumcast.enrolment.held import roster_in_use
from sumcast.privacy.sealing import Sealer
from sumcast.protocol import exchange
from sumcast.protocol.teams import teams_of
from sumcast.protocol.topic import Topic
from sumcast.v1 import sumcast_pb2 as pb
from sumcast_agent.egress.committee import Member
from sumcast_agent.egress.once import Cells, Claims
from sumcast_harness.nodes import Nodes


class Colluders:
    """The only keys that a strategy can use."""

    def __init__(self, enrolled: Nodes, plants: Collection[str]):
        roster = roster_in_use(enrolled.coordinator)
        self._teams = teams_of(roster)
        folders = enrolled.plants
        keys = {plant: read_key(folders[plant] / SEALING_KEY, X25519PrivateKey) for plant in plants}
        self.sealers = {p: Sealer(roster.realm, p, key, roster.keys) for p, key in keys.items()}

    def __contains__(self, plant: str) -> bool:
        return plant in self.sealers

    def share(
        self, topic: Topic, plant: str, request: pb.Share, values: Floats | None = None
    ) -> pb.Shares:
        """Shares that count towards every quorum. Zeros leave nothing to subtract afterwards."""
        if values is None:
            rows = (len(topic.slots), topic.series_of(plant)) if topic.rules.multiplied else None
            values = np.zeros(rows or topic.shape)
        helps = range(len(topic.message.plants))
        conditions = pb.Conditions(terms=topic.terms(request), helps=helps)
        return exchange.share(topic, plant, values, conditions, self.sealers[plant], os.urandom(32))

    def confirm(self, topic: Topic, member: str, request: pb.Combine) -> Mapping[str, bytes]:
        """Tags for any set of senders that an honest member could accept, however many sets."""
        try:
            careless = Member(member, _NoClaims(), self.sealers[member], self._teams)
            return careless.confirm(topic, request).tags
        except RefusedError:
            return {}

    def combine(self, topic: Topic, member: str, request: pb.Combine) -> Ints:
        """A member's share of the result, with no check at all."""
        sealer = self.sealers[member]
        shares = exchange.unseal(topic, request.parcels, sealer)
        if topic.rules.multiplied:
            return exchange.multiply(topic, member, shares, sealer)
        return exchange.add(topic, list(shares.values()))


class _NoClaims(Claims):
    """A member's records that keep nothing."""

    def __init__(self) -> None:
        pass

    def answer_once(self, topic: Topic, cells: Cells, shares: Mapping[str, bytes]) -> None:
        pass
