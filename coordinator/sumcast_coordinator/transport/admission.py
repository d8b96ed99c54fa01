"""Letting a plant in: the checks on its certificate, and the answer to its hello.

TLS proves only that the authority signed a certificate. `CallerCheck` checks its role, that the
plant is in the signed file, and that it is neither revoked nor expired, also while it is connected.
`Welcomes` then brings the plant's copy of the signed file up to date.
"""

import json
import sqlite3
from collections.abc import Container
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple, Protocol

from cryptography import x509

from sumcast.config.federation import Federation
from sumcast.core.recent import Recent
from sumcast.enrolment.certificates import Identity
from sumcast.enrolment.credentials import Credentials, expiry_notice
from sumcast.enrolment.held import accept_revocations, installed_revocations
from sumcast.enrolment.roster import Roster, make_patch
from sumcast.state.shelf import Shelf, Stored
from sumcast.state.store import Store
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.channel import Ability, Channel
from sumcast_coordinator.config import CoordinatorConfig
from sumcast_coordinator.transport.switchboard import Switchboard

_REVOKED = "revoked certificates"
_CALLERS = "callers"
_AT_ONCE = datetime.min.replace(tzinfo=UTC)
_NEVER = datetime.max.replace(tzinfo=UTC)
_MOST_FORMER = 20
"""How many replaced signed files are kept to make patches from. An older one is sent whole."""


class Node(Protocol):
    """What the transport needs of `Coordinator`, which is in a layer above it.

    The credentials and the federation change while it runs, so they are read at each use.
    """

    folder: Path
    config: CoordinatorConfig
    credentials: Credentials
    roster: Roster
    federation: Federation
    store: Store
    board: Switchboard

    async def attend(self, plant: str, channel: Channel) -> None:
        """Greet an authenticated plant and serve it until its stream ends, which always raises."""


class Callers(NamedTuple):
    """What is known of the plants' calls, which is stored for the status command."""

    expiries: dict[str, str]
    """When the certificate that each plant last connected with expires, in ISO 8601."""
    turned_away: dict[str, str]
    """Why, for each plant that was last refused entry since the coordinator started."""

    @classmethod
    def read(cls, store: Store) -> "Callers":
        """What was last stored."""
        return cls(*json.loads(store.setting(_CALLERS) or "[{}, {}]"))

    def warnings(self, plants: Container[str]) -> list[str]:
        """One for each of these plants whose certificate is running out."""
        notices = (
            expiry_notice(datetime.fromisoformat(expiry), f"The certificate of {plant}")
            for plant, expiry in self.expiries.items()
            if plant in plants
        )
        return [notice for notice in notices if notice]


class CallerCheck:
    """Decides whose certificates are accepted, and remembers the plants' for `status`."""

    def __init__(self, coordinator: Node):
        self._coordinator = coordinator
        self._revoked = set(json.loads(coordinator.store.setting(_REVOKED) or "[]"))
        self.certificates: dict[str, x509.Certificate] = {}
        """The one that each plant last connected with."""
        self._stored = Callers.read(coordinator.store)
        self._next_sweep = _AT_ONCE
        """When the first certificate expires, unless something has changed."""
        self._turned_away: dict[str, str] = {}
        self.read_revocations()

    def objection(self, certificate: x509.Certificate, role: str) -> str | None:
        """Why this certificate may not act in this role now, if it may not."""
        identity = Identity.of(certificate.subject)
        if identity.role != role:
            return f"the certificate is not that of a {role}"
        reason = self._lapse(certificate)
        if role == "plant":
            self._next_sweep = _AT_ONCE
            if identity.name not in self._coordinator.federation.plant:
                reason = "the plant is not in the signed federation file"
            self._turned_away.pop(identity.name, None)
            if reason:
                self._turned_away[identity.name] = reason
        return reason

    def read_revocations(self) -> None:
        """Take in the authority's list, and pass it on. Removing the file restores nobody."""
        store = self._coordinator.store
        root = self._coordinator.credentials.root
        listed = installed_revocations(self._coordinator.folder, root)
        self._next_sweep = _AT_ONCE
        if listed.certificates:
            self._revoked |= listed.certificates
            with store.durably():
                store.set(_REVOKED, json.dumps(sorted(self._revoked)).encode())
        self._coordinator.board.announce(accept_revocations(store, listed, root))

    def sweep(self) -> None:
        """End the streams whose certificates have expired or been revoked. Store the callers."""
        now = datetime.now(UTC)
        if now <= self._next_sweep:
            return
        for plant, certificate in self.certificates.items():
            if reason := self._lapse(certificate):
                self._coordinator.board.dismiss(plant, reason)
        with suppress(sqlite3.Error):  # The next sweep tries again.
            if (callers := self._callers()) != self._stored:
                self._coordinator.store.set(_CALLERS, json.dumps(callers).encode())
                self._stored = callers
            ends = (each.not_valid_after_utc for each in self.certificates.values())
            self._next_sweep = min((end for end in ends if end >= now), default=_NEVER)

    def warnings(self) -> list[str]:
        """One for the signed file, and for each node's certificate, that is running out."""
        node = self._coordinator
        plants = self._callers().warnings(node.federation.plant)
        return [*node.roster.warnings(), *node.credentials.warnings(), *plants]

    def _callers(self) -> Callers:
        expiries = {p: c.not_valid_after_utc.isoformat() for p, c in self.certificates.items()}
        return Callers(self._stored.expiries | expiries, dict(self._turned_away))

    def _lapse(self, certificate: x509.Certificate) -> str | None:
        if certificate.serial_number in self._revoked:
            return "the certificate is revoked"
        if certificate.not_valid_after_utc < datetime.now(UTC):
            return "the certificate has expired"
        return None


@dataclass(frozen=True, kw_only=True, eq=False)
class _Former(Stored):
    """A signed file that was replaced. Its span is its number."""

    digest: str
    signed: bytes


class Welcomes:
    """Answers hellos under one signed file. A plant with a recent one is sent only the changes."""

    def __init__(self, store: Store, roster: Roster, replaced: Roster | None):
        self._roster = roster
        self._former = Shelf(store, "former signed files", _Former.from_record)
        self._patches: Recent[bytes, pb.Welcome] = Recent(_MOST_FORMER)
        self._whole = pb.Welcome(signed_federation=roster.signed)
        if replaced and replaced.serial < roster.serial:
            number = replaced.serial
            self._former.put(
                _Former(
                    first=number, last=number, digest=replaced.digest.hex(), signed=replaced.signed
                )
            )
            for old in self._former.overlapping(0, number - _MOST_FORMER):
                self._former.remove(old.last)

    def answer(self, hello: pb.Hello) -> pb.Welcome:
        """Nothing, a patch or the whole file."""
        if hello.digest == self._roster.digest:
            return pb.Welcome()
        if Ability.PATCH not in hello.abilities:
            return self._whole
        return self._patches.get(hello.digest) or self._patch(hello)

    def _patch(self, hello: pb.Hello) -> pb.Welcome:
        former = self._former.get(hello.serial, hello.serial)
        if former is None or former.digest != hello.digest.hex():
            return self._whole
        patch = pb.Welcome(patch=make_patch(former.signed, self._roster.signed))
        return self._patches.put(hello.digest, min(patch, self._whole, key=pb.Welcome.ByteSize))
