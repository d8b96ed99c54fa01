"""Fixed-point numbers modulo three primes just under 2^20.

*Residues* are int64 arrays whose first axis has one entry for each prime. Together they hold
about 60 bits. Products of residues stay far inside int64, and sums of up to 8,192 of them are
exact in float64, so BLAS can compute cross-products.
"""

from math import prod

import numpy as np

from sumcast.core.arrays import Floats, Ints
from sumcast.core.refusals import ProtocolError, RefusedError

PRIMES = (1048573, 1048571, 1048559)
MODULUS = prod(PRIMES)
BITS = 58
"""Results up to 2^58 in size are told from their negatives."""

_PRIMES = np.array(PRIMES, dtype=np.int64)
_SHIFTS = np.array([[0], [20], [40]], dtype=np.int64)


def primes_like(residues: Ints) -> Ints:
    """The primes, shaped to broadcast against `residues`."""
    return _PRIMES.reshape(3, *[1] * (residues.ndim - 1))


def reduce(residues: Ints) -> Ints:
    """Bring each entry into the range of its prime."""
    return residues % primes_like(residues)


def encode(values: Floats, bits: int) -> Ints:
    """Round values in [-1, 1] to `bits` binary places. Others are refused, never clipped."""
    if not (np.abs(values) <= 1).all():
        raise RefusedError("range", "a value is outside the range that the topic allows")
    return reduce(np.rint(np.ldexp(values, bits)).astype(np.int64)[None].repeat(3, axis=0))


def decode(residues: Ints, bits: int) -> Floats:
    """Undo `encode`, joining the residues by the Chinese remainder theorem in Garner's form."""
    p, q, r = PRIMES
    whole = residues[0] + p * ((residues[1] - residues[0]) * pow(p, -1, q) % q)
    whole += p * q * ((residues[2] - whole) % r * pow(p * q, -1, r) % r)
    signed: Floats = np.where(whole > MODULUS // 2, whole - MODULUS, whole).astype(float)
    return np.ldexp(signed, -bits)


def to_bytes(residues: Ints) -> bytes:
    """Pack the three residues of each number into eight bytes."""
    words: Ints = residues[0] | residues[1] << 20 | residues[2] << 40
    return words.astype("<i8", copy=False).tobytes()


def from_bytes(content: bytes, shape: tuple[int, ...]) -> Ints:
    """Undo `to_bytes` for a peer's numbers, which must have this shape and be in range."""
    if len(content) != 8 * prod(shape):
        raise ProtocolError("a share has the wrong size")
    words = np.frombuffer(content, dtype="<i8")
    residues: Ints = words >> _SHIFTS & 0xFFFFF
    if (words >> 60).any() or (residues >= primes_like(residues)).any():
        raise ProtocolError("a share is outside the field")
    return residues.reshape(3, *shape)
