"""Find wrong shares among spare ones.

Shares of degree t are a Reed-Solomon code. Any t + 1 fix the polynomial, so each further one is a
check: s spare shares show that something is wrong if up to s are, and show which if up to s / 2
are. An array modulo three primes is many such codes side by side, and a share counts as wrong if
any of its numbers is.
"""

from collections.abc import Mapping
from functools import lru_cache
from math import prod

import numpy as np

from sumcast.core.arrays import Ints
from sumcast.privacy import field


def wrong_places(shares: Mapping[int, Ints], threshold: int) -> set[int] | None:
    """The fewest shares without which the others lie on one polynomial of degree `threshold`.

    Args:
        shares: Residues of one shape, by their member's place. There are over `threshold`.
        threshold: t.

    Returns:
        Their places, or None if that would take more than half as many as are spare.
    """
    places = sorted(shares)
    numbers = np.stack([shares[place].reshape(3, -1) for place in places], axis=1)
    checks = _parity_checks(tuple(places), threshold)
    failures = syndromes = field.reduce(checks @ numbers)
    wrong: set[int] = set()
    # Each turn decodes one number on which the shares that are left still disagree, and so finds
    # another wrong one. Nothing is sampled, so no choice of errors can slip through.
    while failures.any():
        prime, _, column = np.unravel_index(failures.argmax(), failures.shape)
        found = _locate(syndromes[prime, :, column].tolist(), places, field.PRIMES[prime])
        if found is None or 2 * len(wrong | found) > checks.shape[1]:
            return None
        wrong |= found
        left = [k for k, place in enumerate(places) if place not in wrong]
        remaining = _parity_checks(tuple(places[k] for k in left), threshold)
        failures = field.reduce(remaining @ numbers[:, left])
    return wrong


@lru_cache(maxsize=256)
def _parity_checks(places: tuple[int, ...], threshold: int) -> Ints:
    """Rows that take right shares to zero: shape (3, spare shares, shares).

    Row j is the leading coefficient of the polynomial through each share times its x to the j.
    """
    points = [place + 1 for place in places]
    spare = len(points) - threshold - 1
    gaps = {x: prod(x - other for other in points if other != x) for x in points}
    rows = [
        [[x**j * pow(gaps[x], -1, p) % p for x in points] for j in range(spare)]
        for p in field.PRIMES
    ]
    return np.array(rows, dtype=np.int64).reshape(3, spare, len(points))


def _locate(syndromes: list[int], places: list[int], prime: int) -> set[int] | None:
    """The places whose errors give one number these syndromes, or None if no few do.

    An error at x adds a multiple of 1, x, x², ... to them. So they follow a linear recurrence
    whose roots are the wrong points, and Berlekamp and Massey's algorithm finds the shortest.
    """
    size = len(syndromes) + 1
    recurrence = [1] + [0] * (size - 1)
    correction = recurrence
    length = 0
    for step in range(len(syndromes)):
        correction = [0, *correction[:-1]]
        miss = sum(recurrence[k] * syndromes[step - k] for k in range(length + 1)) % prime
        if miss:
            mended = [(a - miss * b) % prime for a, b in zip(recurrence, correction, strict=True)]
            if 2 * length <= step:
                correction = [a * pow(miss, -1, prime) % prime for a in recurrence]
                length = step + 1 - length
            recurrence = mended
    roots = {
        place
        for place in places
        if sum(recurrence[k] * (place + 1) ** (length - k) for k in range(length + 1)) % prime == 0
    }
    return roots if len(roots) == length else None
