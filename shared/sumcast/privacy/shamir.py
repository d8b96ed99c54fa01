"""Shamir's secret sharing (1979) over `field`. The member at place i holds the point x = i + 1."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from math import prod

import numpy as np

from sumcast.core.arrays import Ints
from sumcast.privacy import field
from sumcast.privacy.randomness import derive, random_residues

FEWEST_FOR_A_SEED = 50
"""For fewer numbers a seed costs more time than it saves."""
_EXACT_ROWS = 8192


def split(secret: Ints, threshold: int, members: int, key: bytes) -> Ints:
    """Make a share of degree t for each member, along a new first axis. Any t + 1 give it.

    The first t are drawn at random, and with the secret they fix the others. From
    `FEWEST_FOR_A_SEED` numbers on, each is drawn from its own `seed`.
    """
    shape = secret.shape[1:]
    if prod(shape) >= FEWEST_FOR_A_SEED:
        drawn = [random_residues(seed(key, place), shape) for place in range(threshold)]
    else:
        # Not from `key` itself, which gave the first release its coefficients. A repeat after an
        # upgrade would hand a member the very numbers that hid the secret in its earlier share.
        drawn = list(random_residues(derive(key, b"drawn"), (threshold, *shape)).swapaxes(0, 1))
    known = np.stack([secret, *drawn], axis=1).reshape(3, threshold + 1, -1)
    others = _extension(threshold, members) @ known
    others %= field.primes_like(others)
    return np.concatenate([drawn, others.swapaxes(0, 1).reshape(-1, *secret.shape)])


def seed(key: bytes, place: int) -> bytes:
    """What may be sent in place of one of the first t shares."""
    return derive(key, b"seed", b"%d" % place)


def interpolate(shares: Mapping[int, Ints]) -> Ints:
    """The secret behind shares, given by their members' places."""
    places = tuple(shares)
    return field.reduce(np.sum([weigh(shares[place], place, places) for place in places], axis=0))


def weigh(share: Ints, place: int, places: Sequence[int]) -> Ints:
    """Multiply by the Lagrange weight, after which the shares of `places` add up to the secret."""
    return share * _lagrange(place, tuple(places)).reshape(field.primes_like(share).shape)


def cross_products(shares: Ints, reach: int) -> Ints:
    """Shares of degree 2t of Σ_t x[t, i] x[t + lag, j], shape (3, reach, series, series)."""
    _, rows, series = shares.shape
    values = shares.astype(float)
    products = np.zeros((3, reach, series, series), dtype=np.int64)
    for lag in range(reach):
        for start in range(0, rows - lag, _EXACT_ROWS):
            stop = min(start + _EXACT_ROWS, rows - lag)
            part = values[:, start:stop].swapaxes(1, 2) @ values[:, start + lag : stop + lag]
            products[:, lag] += field.reduce(part.astype(np.int64))
    return field.reduce(products)


@lru_cache
def _extension(threshold: int, members: int) -> Ints:
    """From the values at x = 0 to t, those at the later points: shape (3, later, t + 1)."""
    known = range(threshold + 1)
    weights = [[_weight(x, known, at) for x in known] for at in range(threshold + 1, members + 1)]
    return np.array(weights).transpose(2, 0, 1)


@lru_cache(maxsize=1024)
def _lagrange(place: int, places: tuple[int, ...]) -> Ints:
    return np.array(_weight(place + 1, [other + 1 for other in places], at=0))


def _weight(point: int, points: Sequence[int], at: int) -> list[int]:
    """For each prime, how much the value at one of `points` counts in the value `at` another."""
    above = prod(at - other for other in points if other != point)
    below = prod(point - other for other in points if other != point)
    return [above * pow(below, -1, p) % p for p in field.PRIMES]
