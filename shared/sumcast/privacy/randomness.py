"""Repeatable randomness from cipher streams under secret keys."""

from math import ceil, log, prod

import numpy as np
from cryptography.hazmat.primitives import hashes, hmac
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from numpy.typing import NDArray

from sumcast.core.arrays import Floats, Ints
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
    draws = uniform(key, issues, 2 * horizons).reshape(-1, 2, horizons)
    return _normal(draws[:, 0], draws[:, 1])


def uniform(key: bytes, issues: Ints, count: int) -> Floats:
    """Numbers between 0 and 1, of shape (issues, count), that depend on the issue time alone."""
    words = [_stream(derive(key, b"dither", b"%d" % issue), count) for issue in issues]
    return _unit(np.reshape(words, (-1, count)))


def white_noise(key: bytes, start: int, stop: int) -> Floats:
    """Standard normal for the slots from `start` up to `stop`, each from one block of a cipher."""
    draws = _unit(_stream(key, 2 * (stop - start), start % 2**128)).reshape(-1, 2)
    return _normal(draws[:, 0], draws[:, 1])


def slow_noise(key: bytes, start: int, stop: int, memory: float) -> Floats:
    """Standard normal AR(1) noise for the slots from `start` up to `stop`.

    `memory` is the correlation from one slot to the next. A slot's value does not depend on the
    span that it is asked in, as the recursion is cut off once a shock has faded to a thousandth.
    """
    weights = memory ** np.arange(ceil(log(1e-3) / log(memory)) + 1)
    shocks = white_noise(key, start - len(weights) + 1, stop)
    return np.convolve(shocks, weights / np.linalg.norm(weights), mode="valid")


def _unit(words: NDArray[np.uint64]) -> Floats:
    return np.asarray(((words >> np.uint64(11)) + 0.5) / 2**53)


def _normal(first: Floats, second: Floats) -> Floats:
    """The transform of Box and Muller (1958)."""
    return np.asarray(np.sqrt(-2 * np.log(first)) * np.cos(2 * np.pi * second))


def _stream(key: bytes, words: int, first_block: int = 0) -> NDArray[np.uint64]:
    counter = first_block.to_bytes(16, "big")
    cipher = Cipher(algorithms.AES(key), modes.CTR(counter)).encryptor()
    return np.frombuffer(cipher.update(bytes(8 * words)), dtype="<u8")
