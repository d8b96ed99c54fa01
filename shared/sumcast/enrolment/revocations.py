"""The authority's revocation list: certificates for the coordinator, and keys for the plants."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from sumcast.enrolment.credentials import parse_revocations
from sumcast.enrolment.roster import Roster

# The extension is not critical, so a coordinator that does not know it reads the rest.
# Its identifier is made from a GUID, in arcs that are small enough for any parser.
_KEYS = x509.ObjectIdentifier(
    "1.2.840.113556.1.8000.2554.48213.7730.52961.18214.41877.9356102.5120447"
)


@dataclass(frozen=True)
class Revocations:
    """A list whose signature has been checked. The default revokes nothing."""

    number: int = 0
    """Rises with each list that the authority writes."""
    certificates: frozenset[int] = frozenset()
    serial: int | None = None
    """That of the newest signed file when the list was written. None if it names no keys."""
    sealing_keys: frozenset[bytes] = frozenset()
    coordinators: frozenset[str] = frozenset()
    """By TLS name."""
    pem: bytes = b""

    def is_older_than(self, other: "Revocations") -> bool:
        """A certificate never leaves the list. A key does, when it is reinstated."""
        if self.certificates == other.certificates:
            return self.number < other.number
        return not self.certificates > other.certificates

    def plants(self, roster: Roster) -> frozenset[str]:
        """The plants that a signed file lists with a revoked key."""
        if not self._concerns(roster):
            return frozenset()
        return frozenset(plant for plant, key in roster.keys.items() if key in self.sealing_keys)

    def bars_coordinator(self, roster: Roster) -> bool:
        """Whether the coordinator that a signed file names is revoked."""
        return self._concerns(roster) and roster.coordinator in self.coordinators

    def _concerns(self, roster: Roster) -> bool:
        """The authority signs no revoked key, so any that is in a later file was reinstated."""
        return self.serial is not None and roster.serial <= self.serial


def sign_revocations(
    number: int,
    certificates: Mapping[int, datetime],
    serial: int,
    sealing_keys: Iterable[bytes],
    coordinators: Iterable[str],
    authority: x509.Certificate,
    key: ec.EllipticCurvePrivateKey,
) -> bytes:
    """Make a list in PEM. `certificates` has the time at which each was revoked."""
    keys = {
        "serial": serial,
        "sealing_keys": sorted(each.hex() for each in sealing_keys),
        "coordinators": sorted(coordinators),
    }
    builder = (
        x509.CertificateRevocationListBuilder(
            authority.subject, datetime.now(UTC), authority.not_valid_after_utc
        )
        .add_extension(x509.CRLNumber(number), False)
        .add_extension(x509.UnrecognizedExtension(_KEYS, _octets(json.dumps(keys))), False)
    )
    for certificate, when in certificates.items():
        entry = x509.RevokedCertificateBuilder(certificate, when).build()
        builder = builder.add_revoked_certificate(entry)
    return builder.sign(key, hashes.SHA256()).public_bytes(serialization.Encoding.PEM)


def verify_revocations(content: bytes, authority: x509.Certificate, place: object) -> Revocations:
    """Check a list against the authority. `place` names it in errors."""
    listed = parse_revocations(content, authority, place)
    extensions = {extension.oid: extension.value for extension in listed.extensions}
    number = extensions[x509.CRLNumber.oid].crl_number
    certificates = frozenset(entry.serial_number for entry in listed)
    pem = listed.public_bytes(serialization.Encoding.PEM)
    if _KEYS not in extensions:
        return Revocations(number, certificates, pem=pem)
    keys = json.loads(_text(extensions[_KEYS].value))
    sealing_keys = frozenset(map(bytes.fromhex, keys["sealing_keys"]))
    coordinators = frozenset(keys["coordinators"])
    return Revocations(number, certificates, keys["serial"], sealing_keys, coordinators, pem)


def _octets(text: str) -> bytes:
    """An extension's value must be DER. This is an OCTET STRING."""
    content = text.encode()
    if len(content) < 0x80:
        return bytes([0x04, len(content)]) + content
    length = len(content).to_bytes((len(content).bit_length() + 7) // 8)
    return bytes([0x04, 0x80 + len(length)]) + length + content


def _text(octets: bytes) -> str:
    return octets[2 + max(octets[1] - 0x80, 0) :].decode()
