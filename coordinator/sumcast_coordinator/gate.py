"""Decide who a caller is and whether it may stay: certificates, the roster and revocations."""

import json
from datetime import UTC, datetime

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec

from sumcast.enrolment.certificates import Holder
from sumcast.enrolment.credentials import REVOCATIONS, expiry_warning
from sumcast.errors import InputError
from sumcast.files import read_file
from sumcast_coordinator.coordinator import Coordinator

_REVOKED = "revoked certificates"


class Gate:
    """TLS has shown that a certificate is the authority's. This checks the rest."""

    def __init__(self, coordinator: Coordinator):
        self._coordinator = coordinator
        self._revoked = set(json.loads(coordinator.store.setting(_REVOKED) or "[]"))
        self.certificates: dict[str, x509.Certificate] = {}
        """The one that each plant last connected with."""
        self.read_revocations()

    def objection(self, certificate: x509.Certificate, role: str) -> str | None:
        """Why this certificate may not act in this role now, if it may not."""
        holder = Holder.of(certificate.subject)
        if holder.role != role:
            return f"the certificate is not that of a {role}"
        if role == "plant" and holder.name not in self._coordinator.federation.plant:
            return "the plant is not in the signed federation file"
        return self._lapse(certificate)

    def read_revocations(self) -> None:
        """Take in the authority's list. Removing or rolling back the file restores nobody."""
        path, store = self._coordinator.folder / REVOCATIONS, self._coordinator.store
        if not path.exists():
            return
        cure = "Copy the one that `sumcast ca revoke` wrote."
        content, key = read_file(path, cure), self._coordinator.credentials.root.public_key()
        try:
            listed = x509.load_pem_x509_crl(content)
        except ValueError:
            raise InputError(f"{path}: is not a revocation list. {cure}") from None
        if not isinstance(key, ec.EllipticCurvePublicKey) or not listed.is_signature_valid(key):
            raise InputError(f"{path}: is not from this federation's authority. {cure}")
        self._revoked |= {entry.serial_number for entry in listed}
        with store.durably():
            store.set(_REVOKED, json.dumps(sorted(self._revoked)).encode())

    def sweep(self) -> None:
        """End the streams whose certificates have expired or been revoked."""
        for plant, certificate in self.certificates.items():
            if reason := self._lapse(certificate):
                self._coordinator.board.dismiss(plant, reason)

    def warnings(self) -> list[str]:
        """One for each certificate, the coordinator's or a plant's, that is running out."""
        plants = (
            expiry_warning(certificate, f"The certificate of {plant}")
            for plant, certificate in self.certificates.items()
            if plant in self._coordinator.federation.plant
        )
        return [*self._coordinator.credentials.warnings(), *filter(None, plants)]

    def _lapse(self, certificate: x509.Certificate) -> str | None:
        if certificate.serial_number in self._revoked:
            return "the certificate is revoked"
        if certificate.not_valid_after_utc < datetime.now(UTC):
            return "the certificate has expired"
        return None
