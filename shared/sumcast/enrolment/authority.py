"""The consortium's certificate authority. Its folder never goes to the coordinator."""

import json
from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from sumcast.config.federation import Federation
from sumcast.enrolment.certificates import Holder, certify, coordinator_name, fingerprint, new_key
from sumcast.enrolment.credentials import (
    AUTHORITY_CERTIFICATE,
    REVOCATIONS,
    SIGNED_FEDERATION,
    certificate_pem,
    read_certificate,
    read_key,
    write_key,
)
from sumcast.enrolment.request import Request
from sumcast.enrolment.roster import sign_roster
from sumcast.errors import InputError
from sumcast.files import read_file, write_file

FORMAT = 1
CERTIFICATE_DAYS = 365
_KEY = "ca.key"
_REGISTER = "register.json"


class Authority:
    """Approves requests, revokes certificates and signs the federation file."""

    def __init__(self, folder: Path):
        cure = "Name the folder that `sumcast ca init` wrote."
        self.folder = folder
        self._register: dict[str, Any] = json.loads(read_file(folder / _REGISTER, cure))
        if self._register["format"] > FORMAT:
            raise InputError(f"{folder / _REGISTER}: is from a newer Sumcast. Upgrade.")
        self._key = read_key(folder / _KEY, ec.EllipticCurvePrivateKey)
        self.certificate = read_certificate(folder / AUTHORITY_CERTIFICATE)

    @classmethod
    def create(cls, folder: Path, name: str) -> "Authority":
        """Start a new authority in `folder`."""
        if (folder / _KEY).exists():
            raise InputError(f"{folder}: already holds an authority. Choose another folder.")
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        key, holder = new_key(), Holder("authority", name)
        certificate = certify(holder, key.public_key(), holder.subject, key, days=7305)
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
            holder = request.holder
            certificate = certify(holder, request.key, self.certificate.subject, self._key, days)
            self._register["certificates"].append(
                {
                    "role": holder.role,
                    "name": holder.name,
                    "number": f"{certificate.serial_number:x}",
                    "key": fingerprint(request.key),
                    "sealing_key": request.sealing_key.hex(),
                    "tls_name": coordinator_name(request.key) if holder.role != "plant" else "",
                    "expires": certificate.not_valid_after_utc.isoformat(),
                    "revoked": None,
                }
            )
            certificates.append(certificate)
        self._save()
        return certificates

    def revoke(self, name: str) -> Path:
        """Revoke every certificate of a node, and write the revocation list."""
        entries = [entry for entry in self._register["certificates"] if entry["name"] == name]
        if not entries:
            raise InputError(f"{self.folder}: never approved {name!r}. Check the id.")
        now = datetime.now(UTC)
        for entry in entries:
            entry["revoked"] = entry["revoked"] or now.isoformat()
        self._register["revocations"] += 1
        self._save()
        builder = x509.CertificateRevocationListBuilder(
            self.certificate.subject, now, self.certificate.not_valid_after_utc
        ).add_extension(x509.CRLNumber(self._register["revocations"]), False)
        for entry in self._register["certificates"]:
            if entry["revoked"]:
                number, when = int(entry["number"], 16), datetime.fromisoformat(entry["revoked"])
                revoked = x509.RevokedCertificateBuilder(number, when).build()
                builder = builder.add_revoked_certificate(revoked)
        content = builder.sign(self._key, hashes.SHA256()).public_bytes(serialization.Encoding.PEM)
        write_file(self.folder / REVOCATIONS, content)
        return self.folder / REVOCATIONS

    def sign(self, federation: Federation) -> bytes:
        """Sign a federation's public part, with each node's newest approved key."""
        current = {
            (entry["role"], entry["name"]): entry
            for entry in self._register["certificates"]
            if not entry["revoked"]
        }
        needed = [("coordinator", "coordinator")] + [("plant", p.id) for p in federation.plants]
        if missing := [name for role, name in needed if (role, name) not in current]:
            raise InputError(
                f"{self.folder}: has no approved request from {', '.join(missing)}. "
                "Run `sumcast ca approve` for each, or take it out of the federation file."
            )
        keys = {name: bytes.fromhex(current[role, name]["sealing_key"]) for role, name in needed}
        self._register["serial"] += 1
        self._save()
        serial, coordinator = self._register["serial"], current[needed[0]]["tls_name"]
        signed = sign_roster(federation, serial, coordinator, keys, self._key)
        write_file(self.folder / SIGNED_FEDERATION, signed)
        return signed

    def _save(self) -> None:
        write_file(self.folder / _REGISTER, json.dumps(self._register, indent=1).encode())
