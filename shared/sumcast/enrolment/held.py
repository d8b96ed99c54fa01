"""The newest signed file and revocation list that a node has seen, so that it never goes back."""

from pathlib import Path

from cryptography import x509

from sumcast.enrolment.credentials import (
    AUTHORITY_CERTIFICATE,
    REVOCATIONS,
    SIGNED_FEDERATION,
    read_certificate,
)
from sumcast.enrolment.revocations import Revocations, verify_revocations
from sumcast.enrolment.roster import Roster, verify_roster
from sumcast.state.folder import looking_at
from sumcast.state.store import Store
from sumcast.system.files import read_file

_SETTING = "signed federation"
_REVOCATIONS = "revocation list"


def held_roster(store: Store, authority: x509.Certificate) -> Roster | None:
    """The file that the node last accepted."""
    signed = store.setting(_SETTING)
    return verify_roster(signed, authority, store.path) if signed else None


def newest_roster(
    store: Store, folder: Path, authority: x509.Certificate, *, hold: bool = True
) -> Roster:
    """The file in the folder, unless the node has since been sent a newer one.

    A backtest need not `hold` a copy. With one at each plant, disk would grow with their square.
    """
    path = folder / SIGNED_FEDERATION
    signed = read_file(path, "Get it from the authority, which writes it with `sumcast ca sign`.")
    held = held_roster(store, authority)
    if held and verify_roster(signed, authority, path).serial < held.serial:
        return held
    if not (hold or held):
        return verify_roster(signed, authority, path)
    return accept_roster(store, signed, authority, path)


def accept_roster(
    store: Store, signed: bytes, authority: x509.Certificate, place: object
) -> Roster:
    """Verify a file and hold it from now on. `place` names it in errors."""
    roster = verify_roster(signed, authority, place)
    held = held_roster(store, authority)
    if held is None or held.signed != signed:
        if held:
            roster.check_follows(held, place)
        with store.durably():
            store.set(_SETTING, signed)
    return roster


def roster_in_use(folder: Path) -> Roster:
    """The signed federation file that the node last took up, or else the one it will start with."""
    root = read_certificate(folder / AUTHORITY_CERTIFICATE)
    path = folder / SIGNED_FEDERATION
    with looking_at(folder) as store:
        if held := store and held_roster(store, root):
            return held
    return verify_roster(read_file(path, "Install the one from the authority."), root, path)


def held_revocations(store: Store | None, authority: x509.Certificate) -> Revocations:
    """The list that the node last accepted."""
    if store and (pem := store.setting(_REVOCATIONS)):
        return verify_revocations(pem, authority, store.path)
    return Revocations()


def installed_revocations(folder: Path, authority: x509.Certificate) -> Revocations:
    """The list in the folder."""
    path = folder / REVOCATIONS
    if not path.exists():
        return Revocations()
    content = read_file(path, "Copy the one that `sumcast ca revoke` wrote.")
    return verify_revocations(content, authority, path)


def accept_revocations(
    store: Store, offered: Revocations, authority: x509.Certificate
) -> Revocations:
    """Hold a list from now on, if it is newer than the one held. Returns the one to go by."""
    held = held_revocations(store, authority)
    if offered == held or offered.is_older_than(held):
        return held
    with store.durably():
        store.set(_REVOCATIONS, offered.pem)
    return offered


def revocations_in_use(folder: Path, authority: x509.Certificate) -> Revocations:
    """The list that the node goes by, or will as soon as it has looked at its folder."""
    installed = installed_revocations(folder, authority)
    with looking_at(folder) as store:
        held = held_revocations(store, authority)
    return held if installed.is_older_than(held) else installed
