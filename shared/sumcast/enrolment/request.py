"""A node's request to join. It holds public keys only, and proves possession of the TLS key."""

from dataclasses import dataclass
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from sumcast.config.fields import RESERVED_IDS, check_name
from sumcast.core.errors import InputError
from sumcast.enrolment.certificates import Identity, fingerprint, new_key
from sumcast.enrolment.credentials import SEALING_KEY, TLS_KEY, read_key, write_key
from sumcast.system.files import read_file, write_file

REQUEST = "request.csr"
_SEALING_URI = "urn:sumcast:x25519:"
_PEM = serialization.Encoding.PEM
_MALFORMED = (
    ValueError,
    UnsupportedAlgorithm,
    x509.DuplicateExtension,
    x509.ExtensionNotFound,
    x509.InvalidVersion,
    x509.UnsupportedGeneralNameType,
)


@dataclass(frozen=True)
class Request:
    """A request whose signature has been checked."""

    identity: Identity
    key: ec.EllipticCurvePublicKey
    sealing_key: bytes
    """Empty for a coordinator, which opens no seals."""
    pem: bytes = b""


def make_request(folder: Path, identity: Identity, *, sync: bool = True) -> Path:
    """Write a request in `folder`, making the node's keys unless it has them."""
    folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    if not (folder / TLS_KEY).exists():
        write_key(folder / TLS_KEY, new_key(), sync=sync)
    builder = x509.CertificateSigningRequestBuilder().subject_name(identity.subject)
    if identity.role == "plant":
        if not (folder / SEALING_KEY).exists():
            write_key(folder / SEALING_KEY, X25519PrivateKey.generate(), sync=sync)
        public = read_key(folder / SEALING_KEY, X25519PrivateKey).public_key().public_bytes_raw()
        uri = x509.UniformResourceIdentifier(_SEALING_URI + public.hex())
        builder = builder.add_extension(x509.SubjectAlternativeName([uri]), False)
    request = builder.sign(read_key(folder / TLS_KEY, ec.EllipticCurvePrivateKey), hashes.SHA256())
    write_file(folder / REQUEST, request.public_bytes(_PEM), sync=False)
    return folder / REQUEST


def check_identity(identity: Identity) -> None:
    """Raise ValueError for a name that no federation file could list in this role."""
    check_name(identity.name)
    if identity.role == "plant" and identity.name.casefold() in RESERVED_IDS:
        raise ValueError(f"the id {identity.name!r} is reserved. Choose another")
    if identity.role == "coordinator" and identity.name != "coordinator":
        raise ValueError("a coordinator is named 'coordinator'")


def next_steps(path: Path, command: str) -> str:
    """What to tell whoever has just made the request at `path` with `sumcast COMMAND init`."""
    return (
        f"Request: {path}\n"
        f"Fingerprint: {fingerprint(read_request(path).key)}\n"
        "Send the authority the request, and the fingerprint by another way. The keys stay here.\n"
        "Then take in the certificate and signed federation file that it returns:\n"
        f"  sumcast {command} install {path.parent} FILE... --fingerprint AUTHORITY"
    )


def read_request(path: Path) -> Request:
    """Read and check a request."""
    cure = f"Use the {REQUEST} that `sumcast agent init` or `sumcast coordinator init` wrote."
    content = read_file(path, cure)
    try:
        request = x509.load_pem_x509_csr(content)
        identity = Identity.of(request.subject)
        key = request.public_key()
        sealing_key = b""
        if identity.role == "plant":
            names = request.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
            (uri,) = names.get_values_for_type(x509.UniformResourceIdentifier)
            sealing_key = bytes.fromhex(uri.removeprefix(_SEALING_URI))
        fits = (identity.role, len(sealing_key)) in (("plant", 32), ("coordinator", 0))
        check_identity(identity)
        if fits and request.is_signature_valid and isinstance(key, ec.EllipticCurvePublicKey):
            return Request(identity, key, sealing_key, request.public_bytes(_PEM))
    except _MALFORMED:
        pass
    raise InputError(f"{path}: is not a valid Sumcast request. {cure}")
