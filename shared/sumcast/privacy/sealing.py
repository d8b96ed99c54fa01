"""Authenticated encryption between two plants, which the coordinator relays but cannot read."""

import json
import os
from collections.abc import Mapping

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from sumcast.core.refusals import RefusedError

_NONCE_BYTES = 12
SEAL_BYTES = _NONCE_BYTES + 16
"""How much longer sealing makes a message."""


def blank(content: bytes) -> bytes:
    """What stands for a message that may not be sealed: zeros of the length that it would have."""
    return bytes(len(content) + SEAL_BYTES)


class Sealer:
    """One plant's keys with each other plant, agreed by X25519 from the signed roster."""

    def __init__(
        self, federation: str, plant: str, key: X25519PrivateKey, roster: Mapping[str, bytes]
    ):
        self._federation = federation
        self._plant = plant
        self._key = key
        self._roster = roster
        self._daily_secret = b""
        self._secrets: dict[str, bytes] = {}
        self._ciphers: dict[tuple[str, str], AESGCM] = {}

    def with_daily_keys(self, own: X25519PrivateKey, peer: bytes) -> "Sealer":
        """A sealer for one peer, whose keys follow from these two as well as from the roster's."""
        sealer = Sealer(self._federation, self._plant, self._key, self._roster)
        sealer._daily_secret = own.exchange(X25519PublicKey.from_public_bytes(peer))
        return sealer

    def seal(self, recipient: str, context: bytes, content: bytes) -> bytes:
        """Encrypt for `recipient`, bound to the federation, both plants and `context`."""
        nonce = os.urandom(_NONCE_BYTES)
        return nonce + self._cipher(recipient, self._plant, recipient).encrypt(
            nonce, content, context
        )

    def open(self, sender: str, context: bytes, sealed: bytes) -> bytes:
        """Decrypt what `sender` sealed for this plant in the same context."""
        try:
            cipher = self._cipher(sender, sender, self._plant)
            return cipher.decrypt(sealed[:_NONCE_BYTES], sealed[_NONCE_BYTES:], context)
        except (InvalidTag, ValueError):
            raise RefusedError("seal", f"the seal of {sender!r} does not fit") from None

    def mask_key(self, peer: str, daily: Mapping[str, bytes] | None = None) -> bytes:
        """A key that only this plant and `peer` have.

        `daily` names each member's daily key, for a sealer that has several to choose from.
        """
        return self._derive(peer, "mask", *sorted([self._plant, peer]))

    def _cipher(self, peer: str, sender: str, recipient: str) -> AESGCM:
        if (sender, recipient) not in self._ciphers:
            self._ciphers[sender, recipient] = AESGCM(self._derive(peer, "seal", sender, recipient))
        return self._ciphers[sender, recipient]

    def _derive(self, peer: str, *purpose: str) -> bytes:
        if peer not in self._roster:
            raise RefusedError("seal", f"{peer!r} is not on the roster")
        if peer not in self._secrets:
            public = X25519PublicKey.from_public_bytes(self._roster[peer])
            self._secrets[peer] = self._key.exchange(public) + self._daily_secret
        info = json.dumps(["sumcast/v1", self._federation, *purpose]).encode()
        return HKDF(hashes.SHA256(), 32, salt=None, info=info).derive(self._secrets[peer])
