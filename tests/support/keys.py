"""Open what was sealed for a plant, with the keys in its folder."""

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from sumcast.enrolment.credentials import SEALING_KEY, SIGNED_FEDERATION, Credentials, read_key
from sumcast.enrolment.roster import verify_roster
from sumcast.privacy.sealing import Sealer


def roster_in(folder):
    """The signed federation file in a node's folder."""
    signed = (folder / SIGNED_FEDERATION).read_bytes()
    return verify_roster(signed, Credentials.load(folder).root, folder)


def sealer_in(folder):
    """The sealer of the plant whose folder this is."""
    roster = roster_in(folder)
    plant = Credentials.load(folder).identity.name
    key = read_key(folder / SEALING_KEY, X25519PrivateKey)
    return Sealer(roster.realm, plant, key, roster.keys)
