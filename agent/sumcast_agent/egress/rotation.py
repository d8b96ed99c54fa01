"""Which keys a seal is made under, so that keys stolen later do not open it.

Two plants seal under their long-lived keys *and* their daily keys of one day. The first say who
they are. Once both have erased the second, nobody can open the seal, themselves included.

    The peer                                                 It is sent
    has announced a key for today                            a seal under today's keys
    has announced keys before, or the signed file            a blank, as if it were absent
        requires them, and there is none for today
    has never been seen to announce any (an older release)   a seal under long-lived keys alone

So a coordinator that holds keys back or replays old ones stops a sum, and does not weaken it.
"""

import json
import logging
from collections.abc import Container, Iterator, Mapping
from contextlib import suppress

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from sumcast.core.refusals import ProtocolError, RefusedError
from sumcast.enrolment.daily_keys import live_days, today, verify_daily_keys
from sumcast.enrolment.roster import Roster
from sumcast.privacy.sealing import Sealer, blank
from sumcast.state.store import Store
from sumcast.v1 import sumcast_pb2 as pb
from sumcast_agent.egress.own_keys import OwnKeys

log = logging.getLogger(__name__)

_ROTATING = "rotating plants"


def known_to_rotate(store: Store) -> set[bytes]:
    """The plants that were ever seen to announce daily keys, each by its long-lived key."""
    return set(map(bytes.fromhex, json.loads(store.setting(_ROTATING) or "[]")))


class RotatingSealer(Sealer):
    """Seals under daily keys wherever the peer has them."""

    def __init__(
        self, plant: str, key: X25519PrivateKey, roster: Roster, own: OwnKeys | None, store: Store
    ):
        """A backtest has no keys of its `own`, and seals under long-lived keys alone."""
        super().__init__(roster.realm, plant, key, roster.keys)
        self._own = own
        self._store = store
        self._required = roster.federation.require_daily_keys
        self._rotating = known_to_rotate(store)
        self._announced: dict[str, dict[int, bytes]] = {}
        """By peer and day. The coordinator sends them again on each connection."""
        self._sealers: dict[tuple[int, bytes], Sealer] = {}
        """By the day of the plant's own key, and the peer's key."""
        self._warned: set[tuple[str, str]] = set()

    def learn(
        self,
        announced: Mapping[str, pb.DailyKeys],
        authority: x509.Certificate,
        revoked: Container[int],
    ) -> None:
        """Take up the peers' keys that came with a request. One bad set costs only its plant."""
        if self._own is None:
            return
        seen = set()
        for peer in self._roster.keys() & set(announced):
            try:
                keys = verify_daily_keys(
                    announced[peer], peer, self._federation, authority, revoked
                )
            except ProtocolError as error:
                self._warn(peer, f"ignored: {error}")
            else:
                self._announced[peer] = keys
                seen.add(self._roster[peer])
        if not seen <= self._rotating:
            rotating = self._rotating | seen
            self._store.set(_ROTATING, json.dumps(sorted(key.hex() for key in rotating)).encode())
            self._rotating = rotating

    def forget_erased(self) -> None:
        """Let go of all that was derived from keys whose time is over."""
        days = live_days()
        for pair in [pair for pair in list(self._sealers) if pair[0] not in days]:
            del self._sealers[pair]

    def seal(self, recipient: str, context: bytes, content: bytes) -> bytes:
        """As the table above says."""
        if self._own is None:
            return super().seal(recipient, context, content)
        if sealer := self._with_keys_of(recipient, today()):
            return sealer.seal(recipient, context, content)
        if self._must_rotate(recipient):
            self._warn(recipient, "sealed nothing for a plant, as it has no daily key for today")
            return blank(content)
        self._warn(recipient, "sealed under long-lived keys for a plant that has no daily keys")
        return super().seal(recipient, context, content)

    def open(self, sender: str, context: bytes, sealed: bytes) -> bytes:
        """A seal does not say which keys it is under, so each is tried.

        One under long-lived keys alone is opened too. It is as authentic, and to refuse it now
        would not make it secret.
        """
        for sealer in self._live_sealers(sender):
            with suppress(RefusedError):
                return sealer.open(sender, context, sealed)
        return super().open(sender, context, sealed)

    def mask_key(self, peer: str, daily: Mapping[str, bytes] | None = None) -> bytes:
        """Under exactly the keys that the request names, or not at all.

        If two members each chose their newest, their masks might not cancel, and nothing would
        show it.
        """
        named = daily or {}
        if self._own is None:
            return super().mask_key(peer)
        if self._plant in named and peer in named:
            own = {key.public_key().public_bytes_raw(): d for d, key in self._own.by_day.items()}
            day = own.get(named[self._plant])
            announced = self._announced.get(peer, {})
            live = named[peer] in map(announced.get, live_days())
            if live and day is not None and (sealer := self._sealer(day, named[peer])):
                return sealer.mask_key(peer)
        elif not self._must_rotate(peer):
            return super().mask_key(peer)
        raise RefusedError("seal", f"the request names no live daily keys for a mask with {peer!r}")

    def _must_rotate(self, peer: str) -> bool:
        return self._required or self._roster.get(peer) in self._rotating

    def _live_sealers(self, peer: str) -> Iterator[Sealer]:
        if peer in self._announced:
            now = today()
            for day in sorted(live_days(), key=lambda day: abs(day - now)):
                if sealer := self._with_keys_of(peer, day):
                    yield sealer

    def _with_keys_of(self, peer: str, day: int) -> Sealer | None:
        key = self._announced.get(peer, {}).get(day)
        return self._sealer(day, key) if key else None

    def _sealer(self, day: int, peer_key: bytes) -> Sealer | None:
        own = self._own.by_day.get(day) if self._own else None
        if own is None:
            return None
        if (sealer := self._sealers.get((day, peer_key))) is None:
            sealer = self._sealers[day, peer_key] = self.with_daily_keys(own, peer_key)
        return sealer

    def _warn(self, peer: str, message: str) -> None:
        if (peer, message) not in self._warned:
            self._warned.add((peer, message))
            log.warning(message, extra={"plant": self._plant, "peer": peer})
