"""Finding wrong shares, against a solver that tries every subset in Python's own integers."""

from itertools import combinations

import numpy as np
import pytest

from sumcast.privacy import field, shamir
from sumcast.privacy.decoding import wrong_places


def on_one_polynomial(points, values, degree, prime):
    """By Newton's divided differences, of which those beyond the degree must vanish."""
    for order in range(1, degree + 2):
        values = [
            (values[k + 1] - values[k]) * pow(points[k + order] - points[k], -1, prime) % prime
            for k in range(len(values) - 1)
        ]
    return not any(values)


def by_brute_force(shares, t):
    numbers = {place: share.reshape(3, -1).tolist() for place, share in shares.items()}
    for count in range((len(shares) - t - 1) // 2 + 1):
        for wrong in combinations(shares, count):
            kept = [place for place in shares if place not in wrong]
            if all(
                on_one_polynomial(kept, column, t, prime)
                for k, prime in enumerate(field.PRIMES)
                for column in zip(*(numbers[place][k] for place in kept), strict=True)
            ):
                return set(wrong)
    return None


def spoil(rng, shares, liars, t):
    """One number each, all numbers, the same error each, or errors that frame honest members."""
    style = rng.integers(4)
    honest = [place for place in shares if place not in liars]
    framed = rng.permutation(honest)[:t]
    for liar in liars:
        error = np.zeros_like(shares[liar])
        if style == 0:
            error.flat[rng.integers(error.size)] = rng.integers(1, 10**6)
        elif style == 1:
            error[:] = rng.integers(1, 10**6, error.shape)
        else:
            error[:] = 1 if style == 2 else np.prod(liar - framed)
        shares[liar] = field.reduce(shares[liar] + error)


@pytest.mark.parametrize("t", [1, 2, 3])
def test_decoding_agrees_with_brute_force_and_keeps_its_promises(t):
    rng = np.random.default_rng(t)
    outcomes = set()
    for _ in range(150):
        seats = 3 * t + 1
        made = shamir.split(field.encode(rng.uniform(-1, 1, 2), 50), t, seats, rng.bytes(32))
        present = rng.permutation(seats)[: rng.integers(t + 1, seats + 1)].tolist()
        shares = {place: made[place] for place in present}
        liars = set(present[: rng.integers(t + 2)])
        spoil(rng, shares, liars, t)

        found = wrong_places(shares, t)
        assert found == by_brute_force(shares, t)
        spare = len(shares) - t - 1
        if 2 * len(liars) <= spare:
            assert found == liars
        elif len(liars) <= spare:
            assert found != set()
        outcomes.add(None if found is None else len(found))
    assert outcomes == {None, *range(t + 1)}


def test_errors_in_different_numbers_and_primes_add_up():
    made = shamir.split(field.encode(np.zeros(1000), 50), 2, 7, bytes(32))
    made[1, 0, 5] ^= 1
    made[6, 2, 999] ^= 1
    assert wrong_places(dict(enumerate(made)), 2) == {1, 6}
    made[3, 1, 0] ^= 1  # Each number could be corrected alone, but no five shares are right.
    assert wrong_places(dict(enumerate(made)), 2) is None
