"""The newest signed federation file that a node has seen, so that it refuses older ones."""

from pathlib import Path

from cryptography import x509

from sumcast.enrolment.credentials import SIGNED_FEDERATION
from sumcast.enrolment.roster import Roster, verify_roster
from sumcast.files import read_file
from sumcast.state.store import Store

_SETTING = "signed federation"


def held_roster(store: Store, authority: x509.Certificate) -> Roster | None:
    """The file that the node last accepted."""
    signed = store.setting(_SETTING)
    return verify_roster(signed, authority, store.path) if signed else None


def newest_roster(store: Store, folder: Path, authority: x509.Certificate) -> Roster:
    """The file in the folder, unless the node has since been sent a newer one."""
    path = folder / SIGNED_FEDERATION
    signed = read_file(path, "Get it from the authority, which writes it with `sumcast ca sign`.")
    held = held_roster(store, authority)
    if held and verify_roster(signed, authority, path).serial < held.serial:
        return held
    return accept_roster(store, signed, authority, path)


def accept_roster(
    store: Store, signed: bytes, authority: x509.Certificate, place: object
) -> Roster:
    """Verify a file and hold it from now on. `place` names it in errors."""
    roster, held = verify_roster(signed, authority, place), held_roster(store, authority)
    if held is None or held.signed != signed:
        if held:
            roster.check_follows(held, place)
        with store.durably():
            store.set(_SETTING, signed)
    return roster
