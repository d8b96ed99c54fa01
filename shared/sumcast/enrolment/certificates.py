"""The X.509 profile: what a certificate says about its node, and how one is made."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from hashlib import sha256

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.types import CertificatePublicKeyTypes
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

# Certificates are valid from a little before they are made, as clocks differ.
_CLOCK_SLACK = timedelta(hours=1)


@dataclass(frozen=True)
class Identity:
    """Who a certificate or a request is for."""

    role: str
    name: str

    @classmethod
    def of(cls, subject: x509.Name) -> "Identity":
        """Read a subject."""
        role, name = (
            "".join(str(each.value) for each in subject.get_attributes_for_oid(oid))
            for oid in (NameOID.ORGANIZATIONAL_UNIT_NAME, NameOID.COMMON_NAME)
        )
        return cls(role, name)

    @property
    def subject(self) -> x509.Name:
        """The identity as a subject."""
        return x509.Name(
            [
                x509.NameAttribute(NameOID.ORGANIZATIONAL_UNIT_NAME, self.role),
                x509.NameAttribute(NameOID.COMMON_NAME, self.name),
            ]
        )


def new_key() -> ec.EllipticCurvePrivateKey:
    """A key for TLS or for the authority."""
    return ec.generate_private_key(ec.SECP256R1())


def fingerprint(key: CertificatePublicKeyTypes) -> str:
    """The SHA-256 of a public key, which people compare over a second channel."""
    der = serialization.Encoding.DER
    info = serialization.PublicFormat.SubjectPublicKeyInfo
    return sha256(key.public_bytes(der, info)).hexdigest()


def has_fingerprint(key: CertificatePublicKeyTypes, typed: str) -> bool:
    """Whether `typed` is the key's whole fingerprint, whatever its case, spaces and colons."""
    return "".join(typed.replace(":", "").split()).lower() == fingerprint(key)


def coordinator_name(key: CertificatePublicKeyTypes) -> str:
    """The TLS name of the coordinator with this key. A new key is a new coordinator."""
    return f"{fingerprint(key)[:32]}.coordinator.sumcast.invalid"


def certify(
    identity: Identity,
    key: CertificatePublicKeyTypes,
    issuer: x509.Name,
    issuer_key: ec.EllipticCurvePrivateKey,
    days: float,
) -> x509.Certificate:
    """Sign a certificate. Only a coordinator's can serve, and only the authority's can sign."""
    now = datetime.now(UTC)
    expiry = now + timedelta(days=days)
    is_authority = identity.role == "authority"
    builder = (
        x509.CertificateBuilder(
            issuer_name=issuer,
            subject_name=identity.subject,
            public_key=key,
            serial_number=x509.random_serial_number(),
            not_valid_before=min(now, expiry) - _CLOCK_SLACK,
            not_valid_after=expiry,
        )
        .add_extension(x509.BasicConstraints(is_authority, 0 if is_authority else None), True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key), False)
        .add_extension(
            x509.AuthorityKeyIdentifier.from_issuer_public_key(issuer_key.public_key()), False
        )
    )
    if is_authority:
        signs_only = x509.KeyUsage(True, False, False, False, False, True, True, False, False)
        builder = builder.add_extension(signs_only, True)
    else:
        uses = [ExtendedKeyUsageOID.CLIENT_AUTH]
        if identity.role == "coordinator":
            uses.append(ExtendedKeyUsageOID.SERVER_AUTH)
            names = x509.SubjectAlternativeName([x509.DNSName(coordinator_name(key))])
            builder = builder.add_extension(names, False)
        builder = builder.add_extension(x509.ExtendedKeyUsage(uses), False)
    return builder.sign(issuer_key, hashes.SHA256())
