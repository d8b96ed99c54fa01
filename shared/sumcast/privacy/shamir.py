"""Shamir's secret sharing (1979) over `field`. The member at place i holds the point x = i + 1."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from math import prod

import numpy as np

from sumcast.arrays import Ints
from sumcast.privacy import field
from sumcast.privacy.randomness import random_residues

_EXACT_ROWS = 8192


def split(secret: Ints, threshold: int, members: int, key: bytes) -> Ints:
    """Make a share of degree t for each member, along a new first axis. Any t + 1 give it."""
    flat = secret.reshape(3, 1, -1)
    coefficients = random_residues(key, (threshold, flat.shape[-1]))
    shares = _powers(threshold, members) @ coefficients
    shares += flat
    shares %= field.primes_like(shares)
    return shares.swapaxes(0, 1).reshape(-1, *secret.shape)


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
def _powers(threshold: int, members: int) -> Ints:
    points = range(1, members + 1)
    degrees = range(1, threshold + 1)
    return np.array([[[pow(x, d, p) for d in degrees] for x in points] for p in field.PRIMES])


@lru_cache(maxsize=1024)
def _lagrange(place: int, places: tuple[int, ...]) -> Ints:
    others = [other for other in places if other != place]
    above = prod(other + 1 for other in others)
    below = prod(other - place for other in others)
    return np.array([above * pow(below, -1, p) % p for p in field.PRIMES])
