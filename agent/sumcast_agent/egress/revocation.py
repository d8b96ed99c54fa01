"""The authority's word has limits: its signed file expires, and it can revoke a key in it."""

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from sumcast.core.refusals import RefusedError
from sumcast.enrolment.revocations import Revocations
from sumcast.enrolment.roster import Roster
from sumcast.privacy.sealing import blank
from sumcast.protocol.teams import teams_of
from sumcast.state.store import Store
from sumcast.v1 import sumcast_pb2 as pb
from sumcast_agent.egress.own_keys import OwnKeys
from sumcast_agent.egress.rotation import RotatingSealer

_REVEALING = ("share", "confirm", "combine", "add_up", "solve")
"""The requests whose replies follow from some plant's values."""


class RevocationCheck:
    """Whom the plant may still deal with, under one signed file."""

    def __init__(self, plant: str, roster: Roster, revocations: Revocations):
        self._plant = plant
        self._roster = roster
        self.learn(revocations)

    def learn(self, revocations: Revocations) -> None:
        """Go by this list from now on, even in requests that are under way."""
        self.revoked = revocations.plants(self._roster)
        self._coordinator_revoked = revocations.bars_coordinator(self._roster)

    def check_coordinator(self) -> None:
        """Nothing at all is said to a revoked coordinator."""
        if self._coordinator_revoked:
            raise RefusedError(
                "revoked",
                "the coordinator's key is revoked. Install a signed federation file that names "
                "its new key",
            )

    def check_sharing(self) -> None:
        """Refuse if the file has expired, or the plant's own key is revoked."""
        if self._roster.has_expired():
            number = self._roster.serial
            raise RefusedError("expired", f"signed federation file number {number} has expired")
        if self._plant in self.revoked:
            raise RefusedError("revoked", "the plant's own key is revoked")

    def check(self, request: pb.Request) -> None:
        """Refuse a request before it can claim anything."""
        body = request.WhichOneof("body")
        if body not in _REVEALING:
            return
        self.check_sharing()
        if body != "solve":
            self._check_committee(getattr(request, body).topic)
        if body in ("confirm", "combine") and self.revoked:
            self._check_combine(getattr(request, body))

    def strip(self, reply: pb.Reply) -> None:
        """Remove the blanks that stand for messages to revoked plants, where none is needed."""
        for by_plant in (reply.answer.sealed, reply.confirmation.tags, reply.shares.for_deputies):
            for plant in self.revoked.intersection(by_plant):
                del by_plant[plant]

    def _check_combine(self, request: pb.Combine) -> None:
        if request.holder in self.revoked:
            raise RefusedError("revoked", "the holder's key is revoked")
        # A deputy may not have heard of the revocation.
        for subtotal in request.subtotals:
            if not self.revoked.isdisjoint(teams_of(self._roster).senders(subtotal)):
                raise RefusedError("revoked", "a subtotal holds a share from a revoked key")

    def _check_committee(self, topic: pb.Topic) -> None:
        """A revoked plant may keep a seat that no other owner could take. It then gets a blank.

        Moments need every member's answer, so their committee can have no such seat.
        """
        if not (seated := self.revoked.intersection(topic.committee)):
            return
        others = self._roster.federation.owners(self._roster.keys.keys() - self.revoked)
        if topic.kind == pb.KIND_MOMENTS or len(others) >= len(topic.committee):
            raise RefusedError("revoked", f"the key of the member {min(seated)!r} is revoked")


class WarySealer(RotatingSealer):
    """Seals nothing to a revoked key, and opens nothing from one."""

    def __init__(
        self,
        plant: str,
        key: X25519PrivateKey,
        roster: Roster,
        own: OwnKeys | None,
        store: Store,
        revocation: RevocationCheck,
    ):
        super().__init__(plant, key, roster, own, store)
        self._revocation = revocation

    def seal(self, recipient: str, context: bytes, content: bytes) -> bytes:
        """For a revoked key, a blank."""
        if recipient in self._revocation.revoked:
            return blank(content)
        return super().seal(recipient, context, content)

    def open(self, sender: str, context: bytes, sealed: bytes) -> bytes:
        """Refuse a parcel, a confirmation or an answer from a revoked key."""
        if sender in self._revocation.revoked:
            raise RefusedError("revoked", f"the key of the sender {sender!r} is revoked")
        return super().open(sender, context, sealed)
