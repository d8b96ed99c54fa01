"""Repeatable randomness from cipher streams under secret keys."""

from math import prod

import numpy as np
from cryptography.hazmat.primitives import hashes, hmac
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from sumcast.arrays import Floats, Ints
from sumcast.privacy.field import PRIMES


def derive(key: bytes, *labels: bytes) -> bytes:
    """An independent key for each list of labels."""
    code = hmac.HMAC(key, hashes.SHA256())
    for label in labels:
        code.update(len(label).to_bytes(8, "big"))
        code.update(label)
    return code.finalize()


def random_residues(key: bytes, shape: tuple[int, ...]) -> Ints:
    """Residues of this shape, uniform to within 2^-44. Use each key for one purpose."""
    words = _stream(key, 3 * prod(shape)).reshape(3, -1)
    return (words % np.array(PRIMES, dtype=np.uint64)[:, None]).view(np.int64).reshape(3, *shape)


def dither(key: bytes, issues: Ints, horizons: int) -> Floats:
    """Standard normal noise of shape (issues, horizons) that depends on the issue time alone."""
    words = [_stream(derive(key, b"dither", b"%d" % issue), 2 * horizons) for issue in issues]
    uniform = ((np.reshape(words, (-1, 2, horizons)) >> np.uint64(11)) + 0.5) / 2**53
    return np.asarray(np.sqrt(-2 * np.log(uniform[:, 0])) * np.cos(2 * np.pi * uniform[:, 1]))


def _stream(key: bytes, words: int) -> np.typing.NDArray[np.uint64]:
    cipher = Cipher(algorithms.AES(key), modes.CTR(bytes(16))).encryptor()
    return np.frombuffer(cipher.update(bytes(8 * words)), dtype="<u8")
