"""The signed federation file: public settings, plants and their sealing keys.

A federation is signed in the oldest format that can state it, so that older nodes can join. A node
of format 1 refuses keys and values that it does not know, but passes over a new part of the file
beside `federation`. So a newer default that only refines an old setting is written as that setting,
and the part `refined` tells newer nodes what was meant. That part also has the new keys that an
older node can do without.

A plant that holds an earlier file is sent only a patch, so that a small change to a large roster
costs little traffic.
"""

import json
import time
from base64 import b64decode, b64encode
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property, lru_cache
from hashlib import sha256
from itertools import accumulate
from math import inf
from typing import Any

from cryptography import x509
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec

from sumcast.config.exposure import Exposure, exposures, weakenings
from sumcast.config.federation import Federation
from sumcast.core.errors import InputError
from sumcast.core.refusals import ProtocolError
from sumcast.enrolment.certificates import fingerprint
from sumcast.enrolment.credentials import EXPIRY_WARNING
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.channel import MESSAGE_BYTES

FORMAT = 3
_SIGNATURE = ec.ECDSA(hashes.SHA256())

_NEW_KEYS: dict[str, Any] = {
    "guarded": True,
    "require_daily_keys": True,
    "day_ahead": {"max_rounds", "days"},
    "intraday": {"max_rounds", "veil"},
    "plants": {"__all__": {"owner"}},
}
_KEYS_OF_FORMAT_3 = {"require_daily_keys"}
_OPTIONAL_KEYS = {
    "day_ahead": ("scenarios", "latest_errors", "signals", "within", "block", "forgetting"),
    "intraday": ("scenarios",),
}
_NEAREST = {("method", "auto"): "wls", ("dither", None): 0.005}
"""For a plant, `auto` is the protocol of `wls`. Each plant's dither is its own affair."""


@dataclass(frozen=True, eq=False)
class Roster:
    """A signed federation file whose signature has been checked."""

    federation: Federation
    serial: int
    """Rises with each file that the authority signs."""
    coordinator: str
    """The TLS name of the coordinator."""
    keys: Mapping[str, bytes]
    """Each plant's X25519 public key."""
    realm: str
    """The authority's fingerprint and the federation's name, which every seal binds."""
    signed: bytes
    content_digest: bytes
    """The SHA-256 of what was signed. Anyone can change the file's spacing, and so its `digest`."""
    expires: datetime | None = None
    """From then on, plants share nothing under this file."""

    @property
    def format(self) -> int:
        """The format of the file. Seals go by `Federation.format`, which an end date leaves be."""
        return _format(self.federation, self.expires)

    def has_expired(self) -> bool:
        """Whether the end date has come, by this machine's clock."""
        return self._seconds_left() <= 0

    def warnings(self) -> list[str]:
        """A warning if the file has expired, or will within 30 days."""
        if self._seconds_left() > EXPIRY_WARNING.total_seconds():
            return []
        if self.has_expired():
            state = f"expired on {self.expires:%Y-%m-%d}, so plants share nothing"
        else:
            state = f"expires on {self.expires:%Y-%m-%d}"
        return [f"The signed federation file {state}. Have the authority sign it again."]

    def exposure_of(self, plant: str) -> list[str]:
        """The warnings about one plant's own values."""
        return [warning for exposed, warning in self._exposures if plant in exposed]

    def weakening_of(self, plant: str, before: "Roster | None") -> list[str]:
        """Warnings on how this file protects a plant less than an earlier one did."""
        if before is None or before.serial == self.serial:
            return []
        found = weakenings(before.federation, self.federation)
        return [warning for exposed, warning in found if plant in exposed]

    @cached_property
    def _exposures(self) -> list[Exposure]:
        return exposures(self.federation)

    @cached_property
    def digest(self) -> bytes:
        """The SHA-256 of the file."""
        return sha256(self.signed).digest()

    @cached_property
    def seating(self) -> tuple[str, ...]:
        """The plants in the order in which they are offered seats on committees.

        It follows from the signature, which is random, so no choice of name can buy a seat.
        """
        plants = self.federation.hierarchy.plants
        return tuple(sorted(plants, key=lambda p: sha256(self.digest + p.encode()).digest()))

    def check_follows(self, held: "Roster", place: object) -> None:
        """Refuse this file as the successor of one that a node already holds."""
        if self.serial < held.serial or (
            self.serial == held.serial and self.content_digest != held.content_digest
        ):
            raise InputError(
                f"{place}: signed federation file number {self.serial} is older than or conflicts "
                f"with number {held.serial}, which this node has seen. Install the newest one."
            )
        if (self.realm, self.federation.grid) != (held.realm, held.federation.grid):
            raise InputError(
                f"{place}: the name, resolution and time zone of a running federation cannot "
                "change. Restore them, or start a new federation in new folders."
            )

    def _seconds_left(self) -> float:
        return self.expires.timestamp() - time.time() if self.expires else inf


def sign_roster(
    federation: Federation,
    serial: int,
    coordinator: str,
    keys: Mapping[str, bytes],
    key: ec.EllipticCurvePrivateKey,
    expires: datetime | None = None,
) -> bytes:
    """Make a signed federation file. It is JSON, so that a plant can read what it joins."""
    file_format = _format(federation, expires)
    too_new = _KEYS_OF_FORMAT_3 if file_format < 3 else None
    content = {
        "format": file_format,
        "serial": serial,
        **({"expires": expires.isoformat(timespec="seconds")} if expires else {}),
        "coordinator": coordinator,
        **(
            in_format_1(federation)
            if file_format == 1
            else {"federation": federation.model_dump(mode="json", exclude=too_new)}
        ),
        "keys": {plant.id: b64encode(keys[plant.id]).decode() for plant in federation.plants},
    }
    signature = b64encode(key.sign(_canonical(content), _SIGNATURE)).decode()
    return json.dumps({"content": content, "signature": signature}, indent=1).encode()


def verify_roster(signed: bytes, authority: x509.Certificate, place: object) -> Roster:
    """Check a signed federation file against the authority. `place` names it in errors."""
    try:
        return _verify(signed, authority)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    except (InvalidSignature, ValueError, KeyError, TypeError, RecursionError):
        raise InputError(
            f"{place}: is not a federation file signed by this authority, or it was altered. "
            "Get the one that `sumcast ca sign` wrote."
        ) from None


@lru_cache(maxsize=4)  # Hundreds of agents in one process all verify the same file.
def _verify(signed: bytes, authority: x509.Certificate) -> Roster:
    key = authority.public_key()
    document = json.loads(signed, object_pairs_hook=_without_repeats)
    if not isinstance(key, ec.EllipticCurvePublicKey):
        raise InvalidSignature
    content = document["content"]
    key.verify(b64decode(document["signature"]), _canonical(content), _SIGNATURE)
    if content["format"] > FORMAT:
        raise InputError("was signed by a newer Sumcast. Upgrade this node.")
    if document.keys() != {"content", "signature"}:
        raise InvalidSignature
    federation = Federation.model_validate(as_meant(content))
    expires = datetime.fromisoformat(content["expires"]) if "expires" in content else None
    if federation.guarded and not expires:
        raise InputError("is guarded and has no end date. Have the authority sign it again.")
    keys = {plant: b64decode(text) for plant, text in content["keys"].items()}
    realm = f"{fingerprint(key)}/{federation.name}"
    coordinator = content["coordinator"]
    digest = sha256(_canonical(content)).digest()
    return Roster(federation, content["serial"], coordinator, keys, realm, signed, digest, expires)


def _format(federation: Federation, expires: datetime | None) -> int:
    """A node that knows only format 1 would overlook an end date."""
    return max(federation.format, 2 if expires else 1)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """People read the file too. Of a key that is there twice, they might believe the unsigned."""
    table = dict(pairs)
    if len(table) < len(pairs):
        raise InvalidSignature
    return table


def _canonical(content: object) -> bytes:
    return b"sumcast federation file\n" + json.dumps(content, sort_keys=True).encode()


def make_patch(old: bytes, new: bytes) -> list[pb.Piece]:
    """The file `new` as pieces of `old`, and the text between them.

    Whole lines are matched in one pass. `difflib` takes minutes over a roster's repeated lines.
    """
    lines = old.splitlines(keepends=True)
    found_at = dict(zip(lines, accumulate(map(len, lines), initial=0), strict=False))
    pieces: list[pb.Piece] = []
    for line in new.splitlines(keepends=True):
        last = pieces[-1] if pieces else None
        if last and not last.added and old.startswith(line, last.start + last.size):
            last.size += len(line)
        elif line in found_at:
            pieces.append(pb.Piece(start=found_at[line], size=len(line)))
        elif last and not last.added:
            last.added = line
        else:
            pieces.append(pb.Piece(added=line))
    return pieces


def apply_patch(old: bytes, pieces: Sequence[pb.Piece]) -> bytes:
    """Undo `make_patch`. The result is a peer's word, and must be verified as a whole file is."""
    if sum(piece.size + len(piece.added) for piece in pieces) > MESSAGE_BYTES:
        raise ProtocolError(f"a patched file is larger than {MESSAGE_BYTES} bytes")
    return b"".join(old[piece.start : piece.start + piece.size] + piece.added for piece in pieces)


def in_format_1(federation: Federation) -> dict[str, Any]:
    """The parts `federation` and `refined` of the signed content."""
    table = federation.model_dump(mode="json", exclude=_NEW_KEYS)
    refined: dict[str, dict[str, Any]] = {}
    for product, optional in _OPTIONAL_KEYS.items():
        if not table[product]:
            continue
        refined[product] = {key: table[product].pop(key) for key in optional}
        for (key, meant), nearest in _NEAREST.items():
            if key in table[product] and table[product][key] == meant:
                table[product][key] = nearest
                refined[product][key] = meant
    return {"federation": table, "refined": refined}


def as_meant(content: dict[str, Any]) -> dict[str, Any]:
    """The table of the federation in signed content of any format."""
    table: dict[str, Any] = content["federation"]
    refined = content.get("refined", {})
    table = table | {product: table[product] | meant for product, meant in refined.items()}
    if table["day_ahead"]:
        # Those who joined under a file that does not name this signal never agreed to it.
        table["day_ahead"] = {"signals": "none"} | table["day_ahead"]
    return table
