"""The consortium's certificate authority. Its folder never goes to the coordinator."""

import json
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec

from sumcast.config.federation import Federation, FederationFile
from sumcast.core.errors import InputError, did_you_mean
from sumcast.core.text import file_name
from sumcast.enrolment.certificates import Identity, certify, coordinator_name, fingerprint, new_key
from sumcast.enrolment.credentials import (
    AUTHORITY_CERTIFICATE,
    REVOCATIONS,
    SIGNED_FEDERATION,
    TLS_KEY,
    certificate_pem,
    read_certificate,
    read_key,
    write_key,
)
from sumcast.enrolment.request import Request
from sumcast.enrolment.revocations import sign_revocations
from sumcast.enrolment.roster import Roster, sign_roster, verify_roster
from sumcast.system.files import read_file, write_file

FORMAT = 1
CERTIFICATE_DAYS = 365
GUARDED_DAYS = 365
_KEY = "ca.key"
_REGISTER = "register.json"
_ISSUED = "issued"


class Admission(NamedTuple):
    """What came of approving a request."""

    path: Path
    """The node's certificate, followed by the authority's."""
    expires: datetime
    renewed: bool
    replaced: bool
    reinstated: bool


class Authority:
    """Approves requests, revokes certificates and signs the federation file."""

    def __init__(self, folder: Path):
        self.folder = folder
        self._register = _read_register(folder / _REGISTER)
        self._key = read_key(folder / _KEY, ec.EllipticCurvePrivateKey)
        self.certificate = read_certificate(folder / AUTHORITY_CERTIFICATE)

    @classmethod
    def create(cls, folder: Path, name: str) -> "Authority":
        """Start a new authority in `folder`."""
        if (folder / _KEY).exists():
            raise InputError(f"{folder}: already holds an authority. Choose another folder.")
        if any((folder / each).exists() for each in (AUTHORITY_CERTIFICATE, TLS_KEY, _REGISTER)):
            raise InputError(f"{folder}: holds a node's or authority's files. Choose another one.")
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        key = new_key()
        identity = Identity("authority", name)
        certificate = certify(identity, key.public_key(), identity.subject, key, days=7305)
        register = {"format": FORMAT, "serial": 0, "revocations": 0, "certificates": []}
        write_file(folder / AUTHORITY_CERTIFICATE, certificate_pem(certificate))
        write_file(folder / _REGISTER, json.dumps(register).encode())
        write_key(folder / _KEY, key)
        return cls(folder)

    @property
    def fingerprint(self) -> str:
        """What each node checks before it trusts this authority."""
        return fingerprint(self.certificate.public_key())

    def approve(
        self, requests: Iterable[Request], days: float = CERTIFICATE_DAYS
    ) -> list[x509.Certificate]:
        """Certify each request. Approving a request again renews its certificate."""
        certificates = []
        for request in requests:
            identity = request.identity
            certificate = certify(identity, request.key, self.certificate.subject, self._key, days)
            self._register["certificates"].append(
                {
                    "role": identity.role,
                    "name": identity.name,
                    "number": f"{certificate.serial_number:x}",
                    "key": fingerprint(request.key),
                    "sealing_key": request.sealing_key.hex(),
                    "tls_name": coordinator_name(request.key) if identity.role != "plant" else "",
                    "expires": certificate.not_valid_after_utc.isoformat(),
                    "revoked": None,
                }
            )
            certificates.append(certificate)
        self._save()
        return certificates

    def admit(
        self, request: Request, days: float, *, replace: bool = False, reinstate: bool = False
    ) -> Admission:
        """Approve a request unless that looks like a mistake, and write what goes back to the node.

        `replace` allows a new key for a name that has a live one, which is then revoked.
        `reinstate` allows a key that was revoked.
        """
        name = request.identity.name
        keys = (fingerprint(request.key), request.sealing_key.hex())
        entries = self._register["certificates"]
        known = [e for e in entries if e["key"] == keys[0] or e["sealing_key"] == keys[1] != ""]
        live = [e for e in entries if e["name"] == name and not e["revoked"]]
        others = [e for e in live if (e["key"], e["sealing_key"]) != keys]
        renewal = len(others) < len(live)
        if owner := next((e["name"] for e in known if e["name"] != name), None):
            raise InputError(
                f"{self.folder}: a key in the request of {name!r} was approved for {owner!r}. "
                "Each node needs its own: have it start from a new folder."
            )
        reinstated = not renewal and any(e["revoked"] for e in known)
        if reinstated and not reinstate:
            raise InputError(
                f"{self.folder}: a key in the request of {name!r} was revoked. Have the node make "
                "new keys, or add --reinstate if you know that nobody else holds the old ones."
            )
        if others and not replace:
            raise InputError(
                f"{self.folder}: {name!r} is already approved with other keys (fingerprint "
                f"{others[-1]['key']}). If they really have changed, add --replace to revoke those."
            )
        path = self.folder / _ISSUED / f"{file_name(name)}.crt"
        path.parent.mkdir(exist_ok=True)
        _mark_revoked(others)
        (certificate,) = self.approve([request], days)
        if others or reinstated:
            self._write_revocations()
        write_file(path, certificate_pem(certificate) + certificate_pem(self.certificate))
        write_file(path.with_suffix(".csr"), request.pem)  # Renewal then needs nothing sent.
        return Admission(path, certificate.not_valid_after_utc, renewal, bool(others), reinstated)

    def revoke(self, name: str) -> Path:
        """Revoke every certificate of a node, and write the revocation list."""
        entries = [entry for entry in self._register["certificates"] if entry["name"] == name]
        if not entries:
            approved = {entry["name"] for entry in self._register["certificates"]}
            cure = did_you_mean(name, approved, otherwise="Check the id.")
            raise InputError(f"{self.folder}: never approved {name!r}. {cure}")
        _mark_revoked(entries)
        return self._write_revocations()

    def sign(self, federation: Federation, days: float | None = None) -> bytes:
        """Sign a federation's public part, with each node's newest approved key.

        The file expires in `days`. By default a guarded one lasts a year, and any other for good.
        """
        if days is None and federation.guarded:
            days = GUARDED_DAYS
        expires = None if days is None else datetime.now(UTC) + timedelta(days)
        federation = federation.public() if isinstance(federation, FederationFile) else federation
        current = {
            (entry["role"], entry["name"]): entry
            for entry in self._register["certificates"]
            if not entry["revoked"]
        }
        needed = [("coordinator", "coordinator")] + [("plant", p.id) for p in federation.plants]
        if missing := [name for role, name in needed if (role, name) not in current]:
            raise InputError(
                f"{self.folder}: has no approved, unrevoked request from {', '.join(missing)}. "
                "Run `sumcast ca approve` for each, or take it out of the federation file."
            )
        keys = {name: bytes.fromhex(current[role, name]["sealing_key"]) for role, name in needed}
        serial = self._register["serial"] + 1
        coordinator = current[needed[0]]["tls_name"]
        signed = sign_roster(federation, serial, coordinator, keys, self._key, expires)
        self._register["serial"] = serial
        self._save()
        write_file(self.folder / SIGNED_FEDERATION, signed)
        return signed

    def last_signed(self) -> Roster | None:
        """The file that `sign` last wrote, if it is still here."""
        path = self.folder / SIGNED_FEDERATION
        return verify_roster(path.read_bytes(), self.certificate, path) if path.exists() else None

    def _write_revocations(self) -> Path:
        """A key is revoked if a certificate for it is, and it has no other that is live."""
        self._register["revocations"] += 1
        self._save()
        revoked = [entry for entry in self._register["certificates"] if entry["revoked"]]
        live = [entry for entry in self._register["certificates"] if not entry["revoked"]]

        def only_revoked(field: str) -> set[str]:
            return {e[field] for e in revoked} - {e[field] for e in live} - {""}

        content = sign_revocations(
            self._register["revocations"],
            {int(e["number"], 16): datetime.fromisoformat(e["revoked"]) for e in revoked},
            self._register["serial"],
            map(bytes.fromhex, only_revoked("sealing_key")),
            only_revoked("tls_name"),
            self.certificate,
            self._key,
        )
        write_file(self.folder / REVOCATIONS, content)
        return self.folder / REVOCATIONS

    def _save(self) -> None:
        write_file(self.folder / _REGISTER, json.dumps(self._register, indent=1).encode())


def _mark_revoked(entries: list[dict[str, Any]]) -> None:
    now = datetime.now(UTC).isoformat()
    for entry in entries:
        entry["revoked"] = entry["revoked"] or now


def _read_register(path: Path) -> dict[str, Any]:
    content = read_file(path, "Name the folder that `sumcast ca init` wrote.")
    try:
        register: dict[str, Any] = json.loads(content)
        newer = register["format"] > FORMAT
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path}: is damaged. Restore it from a backup.") from None
    if newer:
        raise InputError(f"{path}: is from a newer Sumcast. Upgrade.")
    return register
