"""The key and certificate files in a node's folder."""

import os
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cached_property
from pathlib import Path
from typing import TypeVar

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from sumcast.core.errors import InputError
from sumcast.enrolment.certificates import Identity
from sumcast.system.files import read_file, write_file

AUTHORITY_CERTIFICATE = "ca.crt"
CERTIFICATE = "tls.crt"
TLS_KEY = "tls.key"
SEALING_KEY = "seal.key"
SIGNED_FEDERATION = "federation.signed"
REVOCATIONS = "revoked.crl"

EXPIRY_WARNING = timedelta(days=30)

K = TypeVar("K", ec.EllipticCurvePrivateKey, X25519PrivateKey)


@dataclass(frozen=True, repr=False)
class Credentials:
    """What a node needs for mutual TLS, in PEM."""

    authority: bytes
    certificate: bytes
    key: bytes

    @classmethod
    def load(cls, folder: Path) -> "Credentials":
        """Read a node's files and check that they belong together."""
        authority = read_certificate(folder / AUTHORITY_CERTIFICATE)
        certificate = read_certificate(folder / CERTIFICATE)
        key = read_key(folder / TLS_KEY, ec.EllipticCurvePrivateKey)
        if not is_issued_by(certificate, authority):
            raise InputError(
                f"{folder / CERTIFICATE}: is not from the authority in {AUTHORITY_CERTIFICATE}. "
                "Have this federation's authority approve the request."
            )
        if certificate.public_key() != key.public_key():
            raise InputError(
                f"{folder / CERTIFICATE}: is not for the key in {TLS_KEY}. "
                "Install the certificate that was approved for this folder's request."
            )
        return cls(certificate_pem(authority), certificate_pem(certificate), _key_pem(key))

    @cached_property
    def own(self) -> x509.Certificate:
        """The node's certificate."""
        return x509.load_pem_x509_certificate(self.certificate)

    @cached_property
    def root(self) -> x509.Certificate:
        """The authority's certificate."""
        return x509.load_pem_x509_certificate(self.authority)

    @property
    def identity(self) -> Identity:
        """Who the node is."""
        return Identity.of(self.own.subject)

    def warnings(self) -> list[str]:
        """One warning for each certificate that has expired or soon will."""
        found = (
            expiry_warning(self.own, CERTIFICATE),
            expiry_warning(self.root, AUTHORITY_CERTIFICATE),
        )
        return [warning for warning in found if warning]


def expiry_warning(certificate: x509.Certificate, name: str) -> str | None:
    """Say so if a certificate has less than 30 days left."""
    return expiry_notice(certificate.not_valid_after_utc, name)


def expiry_notice(expiry: datetime, name: str) -> str | None:
    """The same, from the time at which the certificate expires."""
    now = datetime.now(UTC)
    if expiry - now > EXPIRY_WARNING:
        return None
    return f"{name} {'expired' if expiry < now else 'expires'} on {expiry:%Y-%m-%d}. Renew it."


def read_certificate(path: Path) -> x509.Certificate:
    """Read a PEM certificate."""
    cure = "Get it from the consortium's authority."
    try:
        return x509.load_pem_x509_certificate(read_file(path, cure))
    except InputError:
        raise
    except (ValueError, x509.InvalidVersion):
        raise InputError(f"{path}: is not a PEM certificate. {cure}") from None


def is_issued_by(certificate: x509.Certificate, authority: x509.Certificate) -> bool:
    """Whether the authority signed the certificate."""
    try:
        certificate.verify_directly_issued_by(authority)
    except (InvalidSignature, ValueError, TypeError, UnsupportedAlgorithm):
        return False
    return True


def parse_revocations(
    content: bytes, authority: x509.Certificate, place: object
) -> x509.CertificateRevocationList:
    """Check a revocation list against the authority. `place` names it in errors."""
    cure = "Copy the one that `sumcast ca revoke` wrote."
    key = authority.public_key()
    try:
        listed = x509.load_pem_x509_crl(content)
    except (ValueError, x509.InvalidVersion):
        raise InputError(f"{place}: is not a revocation list. {cure}") from None
    if not isinstance(key, ec.EllipticCurvePublicKey) or not listed.is_signature_valid(key):
        raise InputError(f"{place}: is not from this federation's authority. {cure}")
    return listed


def certificate_pem(certificate: x509.Certificate) -> bytes:
    """A certificate in PEM."""
    return certificate.public_bytes(serialization.Encoding.PEM)


def read_key(path: Path, kind: type[K]) -> K:
    """Read a private key, which other users must not be able to read."""
    cure = "Restore it from a backup, or enrol again."
    content = read_file(path, cure)
    # Container platforms grant secrets through the group, so only "others" is refused.
    if os.name == "posix" and path.stat().st_mode & 0o007:
        raise InputError(f"{path}: other users can access this key. Run chmod 600 on it.")
    try:
        key = serialization.load_pem_private_key(content, password=None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, kind):
        raise InputError(f"{path}: is not the right kind of private key. {cure}")
    return key


def write_key(
    path: Path, key: ec.EllipticCurvePrivateKey | X25519PrivateKey, *, sync: bool = True
) -> None:
    """Write a private key that only its owner can read."""
    write_file(path, _key_pem(key), private=True, sync=sync)


def _key_pem(key: ec.EllipticCurvePrivateKey | X25519PrivateKey) -> bytes:
    return key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
