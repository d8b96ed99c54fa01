"""A plant's signed announcement of its daily sealing keys.

The key in the signed federation file lives for years, so it alone would let a thief open all that
was ever recorded. A running plant therefore also makes an X25519 key for each day in UTC, and
erases it when the next day ends. It signs the public halves with its TLS key, which the authority
has certified. The coordinator passes them on, and can neither forge them nor change their days.
"""

import json
import time
from collections.abc import Container, Mapping
from contextlib import suppress

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey

from sumcast.core.grid import DAY
from sumcast.core.refusals import ProtocolError
from sumcast.enrolment.certificates import Identity
from sumcast.enrolment.credentials import Credentials, is_issued_by
from sumcast.v1 import sumcast_pb2 as pb

DAYS_KEPT = 1
"""How many days a key outlives its own. One lets a sum finish across midnight, or after a crash.
Keys are made as many days ahead, so that peers have them in time, even if their clocks differ."""
_SIGNATURE = ec.ECDSA(hashes.SHA256())


def today() -> int:
    """Days since 1970 in UTC, by this machine's clock."""
    return int(time.time()) // DAY


def live_days() -> range:
    """The days whose keys a plant has now: yesterday, today and tomorrow."""
    day = today()
    return range(day - DAYS_KEPT, day + DAYS_KEPT + 1)


def sign_daily_keys(
    keys: Mapping[int, X25519PrivateKey], realm: str, credentials: Credentials
) -> pb.DailyKeys:
    """Announce the public halves of the keys of consecutive days."""
    identity = serialization.load_pem_private_key(credentials.key, password=None)
    assert isinstance(identity, ec.EllipticCurvePrivateKey)
    announced = pb.DailyKeys(
        first_day=min(keys),
        keys=[keys[day].public_key().public_bytes_raw() for day in sorted(keys)],
        certificate=credentials.own.public_bytes(serialization.Encoding.DER),
    )
    announced.signature = identity.sign(_statement(announced, realm), _SIGNATURE)
    return announced


def verify_daily_keys(
    announced: pb.DailyKeys,
    plant: str,
    realm: str,
    authority: x509.Certificate,
    revoked: Container[int],
) -> dict[int, bytes]:
    """The public keys by day, if `plant` signed them under a certificate that is not `revoked`.

    A certificate's expiry is not checked, as a renewed one is for the same key.
    """
    certificate = _signer(announced, realm, authority)
    if certificate is None or Identity.of(certificate.subject) != Identity("plant", plant):
        raise ProtocolError(f"the daily keys of {plant!r} are unusable, or are not signed by it")
    if certificate.serial_number in revoked:
        raise ProtocolError(f"the daily keys of {plant!r} are signed under a revoked certificate")
    return dict(enumerate(announced.keys, announced.first_day))


def _signer(
    announced: pb.DailyKeys, realm: str, authority: x509.Certificate
) -> x509.Certificate | None:
    if len(announced.keys) != len(live_days()):
        return None
    with suppress(InvalidSignature, ValueError, UnsupportedAlgorithm, x509.InvalidVersion):
        certificate = x509.load_der_x509_certificate(announced.certificate)
        identity = certificate.public_key()
        if is_issued_by(certificate, authority) and isinstance(identity, ec.EllipticCurvePublicKey):
            identity.verify(announced.signature, _statement(announced, realm), _SIGNATURE)
            # With a key of low order, one member could make every other plant's sealing fail.
            trial = X25519PrivateKey.generate()
            for key in announced.keys:
                trial.exchange(X25519PublicKey.from_public_bytes(key))
            return certificate
    return None


def _statement(announced: pb.DailyKeys, realm: str) -> bytes:
    """Its first line sets it apart from all else that a TLS key signs."""
    facts = [realm, announced.first_day, [key.hex() for key in announced.keys]]
    return b"sumcast daily keys\n" + json.dumps(facts).encode()
