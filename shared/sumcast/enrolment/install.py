"""Put what the authority sends back into a node's folder: all of it, checked, or none."""

from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from sumcast.core.errors import InputError
from sumcast.enrolment import credentials as files
from sumcast.enrolment import notices
from sumcast.enrolment.certificates import Identity, coordinator_name, fingerprint, has_fingerprint
from sumcast.enrolment.held import held_revocations, held_roster, installed_revocations
from sumcast.enrolment.revocations import Revocations, verify_revocations
from sumcast.enrolment.roster import Roster, verify_roster
from sumcast.state.folder import looking_at
from sumcast.system.files import read_file, write_file

_NEEDED = {files.CERTIFICATE: "certificate", files.SIGNED_FEDERATION: "signed federation file"}


class Installed(NamedTuple):
    """What was done, and the newest files that the node has now."""

    report: str
    roster: Roster | None
    revocations: Revocations
    before: Roster | None
    """The newest signed file that it had until then."""


def install(
    folder: Path, identity: Identity, paths: list[Path], authority: str | None
) -> Installed:
    """Install a certificate, a signed federation file or a revocation list, and say what was done.

    Files are told apart by content. `authority` is its fingerprint, needed the first time.
    """
    given: dict[str, tuple[Path, bytes]] = {}
    for path in paths:
        content = read_file(path, "Check the path.")
        if (name := _destination(path, content)) in given:
            raise InputError(f"{path}: is of the same kind as {given[name][0]}. Name only one.")
        given[name] = path, content

    node = _Node(folder, identity, _trusted(folder, given.get(files.CERTIFICATE), authority))
    checks = {
        files.CERTIFICATE: node.certificate,
        files.SIGNED_FEDERATION: node.federation,
        files.REVOCATIONS: node.revocations,
    }
    checked = {name: checks[name](*file) for name, file in given.items()}
    roster = before = max(node.known_rosters(), key=lambda each: each.serial, default=None)
    revocations = max(node.known_revocations(), key=lambda each: each.number)
    if not (folder / files.AUTHORITY_CERTIFICATE).exists():
        write_file(folder / files.AUTHORITY_CERTIFICATE, files.certificate_pem(node.root))
    for name, (content, _) in checked.items():
        write_file(folder / name, content)
    lines = [f"Installed {what}." for _, what in checked.values()]
    if files.REVOCATIONS in checked:
        revocations = installed_revocations(folder, node.root)
    if files.SIGNED_FEDERATION in checked:
        roster = verify_roster(checked[files.SIGNED_FEDERATION][0], node.root, folder)
        lines += [notices.protection(roster.federation), notices.end_date(roster)]
    missing = (what for name, what in _NEEDED.items() if not (folder / name).exists())
    lines += [f"The node still needs its {what}." for what in missing]
    return Installed("\n".join(lines), roster, revocations, before)


class _Node:
    """A method for each kind of file checks it, and returns what to write and a description."""

    def __init__(self, folder: Path, identity: Identity, root: x509.Certificate):
        self.folder = folder
        self.identity = identity
        self.root = root
        self.key = files.read_key(folder / files.TLS_KEY, ec.EllipticCurvePrivateKey).public_key()

    def certificate(self, path: Path, content: bytes) -> tuple[bytes, str]:
        own = _certificates(path, content)[0]
        identity = Identity.of(own.subject)
        expiry = own.not_valid_after_utc
        cure = f"Have the authority approve {self.folder / 'request.csr'}."
        if not files.is_issued_by(own, self.root):
            raise InputError(f"{path}: is not from this federation's authority. {cure}")
        if identity != self.identity:
            raise InputError(
                f"{path}: is for {identity.name!r}, not {self.identity.name!r}. {cure}"
            )
        if own.public_key() != self.key:
            raise InputError(f"{path}: is not for the key in this folder. {cure}")
        if expiry < datetime.now(UTC):
            raise InputError(f"{path}: expired on {expiry:%Y-%m-%d}. {cure}")
        return files.certificate_pem(own), f"the certificate, which expires on {expiry:%Y-%m-%d}"

    def federation(self, path: Path, content: bytes) -> tuple[bytes, str]:
        roster = verify_roster(content, self.root, path)
        for known in self.known_rosters():
            roster.check_follows(known, path)
        if roster.has_expired():
            raise InputError(
                f"{path}: expired on {roster.expires:%Y-%m-%d}. Have the authority sign it again."
            )
        if self.identity.role == "plant":
            sealing = files.read_key(self.folder / files.SEALING_KEY, X25519PrivateKey).public_key()
            listed = roster.keys.get(self.identity.name) == sealing.public_bytes_raw()
        else:
            listed = roster.coordinator == coordinator_name(self.key)
        if not listed:
            raise InputError(
                f"{path}: does not list {self.identity.name!r} with this folder's key. "
                "Have the authority approve the request and then sign again."
            )
        federation = roster.federation
        return content, (
            f"signed federation file number {roster.serial} of {federation.name!r}, "
            f"with {len(federation.plants)} plants"
        )

    def revocations(self, path: Path, content: bytes) -> tuple[bytes, str]:
        offered = verify_revocations(content, self.root, path)
        if any(map(offered.is_older_than, self.known_revocations())):
            raise InputError(
                f"{path}: is older than a list that this node has seen. Get the newest one."
            )
        return content, f"the revocation list (certificates on it: {len(offered.certificates)})"

    def known_rosters(self) -> list[Roster]:
        """The signed file that the node holds, and the one in its folder."""
        with looking_at(self.folder) as store:
            known = [held] if store and (held := held_roster(store, self.root)) else []
        with suppress(InputError):  # Installing is how a damaged file is mended.
            known.append(verify_roster(self._present(files.SIGNED_FEDERATION), self.root, ""))
        return known

    def known_revocations(self) -> list[Revocations]:
        """The list that the node holds, and the one in its folder."""
        with looking_at(self.folder) as store:
            known = [held_revocations(store, self.root)]
        with suppress(InputError):
            known.append(installed_revocations(self.folder, self.root))
        return known

    def _present(self, name: str) -> bytes:
        return (self.folder / name).read_bytes() if (self.folder / name).exists() else b""


def _destination(path: Path, content: bytes) -> str:
    if b"-----BEGIN CERTIFICATE-----" in content:
        return files.CERTIFICATE
    if b"-----BEGIN X509 CRL-----" in content:
        return files.REVOCATIONS
    if content.lstrip().startswith(b"{"):
        return files.SIGNED_FEDERATION
    raise InputError(
        f"{path}: is not a certificate, signed federation file or revocation list. "
        "Name a file that `sumcast ca` wrote."
    )


def _trusted(folder: Path, sent: tuple[Path, bytes] | None, typed: str | None) -> x509.Certificate:
    """The authority that the node already trusts, or the one sent, if its fingerprint is right."""
    place = folder / files.AUTHORITY_CERTIFICATE
    if place.exists():
        root = files.read_certificate(place)
    elif sent is None:
        raise InputError(f"{folder}: has no certificate yet. Name the one approved for it too.")
    else:
        place = sent[0]
        root = _certificates(*sent)[-1]
        if Identity.of(root.subject).role != "authority" or not files.is_issued_by(root, root):
            raise InputError(
                f"{place}: lacks the authority's certificate. "
                "Name the file that `sumcast ca approve` wrote."
            )
        if typed is None:
            # Showing the fingerprint here would invite pasting it back, which checks nothing.
            raise InputError(
                f"{place}: is from an authority that this node does not know yet. Ask the "
                "authority for its fingerprint by another way, and give it as --fingerprint."
            )
    if typed is not None and not has_fingerprint(root.public_key(), typed):
        raise InputError(
            f"{place}: the authority's fingerprint begins {fingerprint(root.public_key())[:8]} and "
            "is not the one in --fingerprint. Check all 64 digits; if they are right, do not "
            "trust this file."
        )
    return root


def _certificates(path: Path, content: bytes) -> list[x509.Certificate]:
    try:
        return x509.load_pem_x509_certificates(content)
    except (ValueError, x509.InvalidVersion):
        raise InputError(f"{path}: is a damaged certificate. Have it sent again.") from None
