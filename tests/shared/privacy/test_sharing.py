from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest
from scipy.stats import chisquare, kstest

from sumcast.core.refusals import RefusedError
from sumcast.privacy import field, shamir
from sumcast.privacy.randomness import dither, random_residues


def test_the_moduli_are_primes_with_room_for_the_results():
    assert all(p % d for p in field.PRIMES for d in range(2, 1025))
    assert max(field.PRIMES) < 2**20
    assert 2 * 2**field.BITS < field.MODULUS


@pytest.mark.parametrize("t", [1, 2, 3])
def test_any_t_plus_1_shares_of_a_sum_give_the_exact_sum(t):
    values = np.random.default_rng(t).uniform(-1, 1, (7, 2, 5))
    values[:, 0, :2] = [1, -1]
    shares = [
        shamir.split(field.encode(v, 55), t, 2 * t + 1, bytes([k]) * 32)
        for k, v in enumerate(values)
    ]
    sums = [field.reduce(sum(member)) for member in zip(*shares, strict=True)]
    exact = [float(sum(map(Fraction, column))) for column in values.reshape(7, -1).T]
    for places in combinations(range(2 * t + 1), t + 1):
        found = field.decode(shamir.interpolate({i: sums[i] for i in places}), 55)
        np.testing.assert_allclose(found.ravel(), exact, rtol=0, atol=1e-15)


@pytest.mark.parametrize("fewest", [1, 10**6], ids=["from seeds", "from one stream"])
@pytest.mark.parametrize("secret", [0.0, 0.731])
def test_any_t_shares_are_uniform_and_t_plus_1_are_not(secret, fewest, monkeypatch):
    monkeypatch.setattr(shamir, "FEWEST_FOR_A_SEED", fewest)
    shares = shamir.split(field.encode(np.full(20_000, secret), 40), 2, 5, bytes(32))
    for first, second in combinations(shares, 2):
        for prime, a, b in zip(field.PRIMES, first, second, strict=True):
            assert chisquare(np.bincount(a * 8 // prime * 8 + b * 8 // prime)).pvalue > 1e-4
        # The line through two shares would give a secret of degree 1 away.
        assert len(np.unique(shamir.interpolate({0: first, 1: second})[0])) > 19_000
    assert len(np.unique(shamir.interpolate(dict(enumerate(shares[:3])))[0])) == 1


@pytest.mark.parametrize("size", [shamir.FEWEST_FOR_A_SEED - 1, shamir.FEWEST_FOR_A_SEED])
def test_a_repeat_after_an_upgrade_does_not_unmask_the_first_releases_share(size):
    key = bytes(32)
    secret = field.encode(np.full(size, 0.731), 40)
    released = field.reduce(secret + random_residues(key, (1, size))[:, 0])
    repeated = shamir.split(secret, 1, 3, key)[0]
    assert not (field.reduce(released - repeated) == secret).any()


def test_products_of_shares_give_exact_cross_products_beyond_8192_rows():
    whole = np.random.default_rng(0).integers(-(2**20), 2**20, (9000, 3))
    shares = shamir.split(field.encode(whole / 2**20, 20), 1, 3, bytes(32))
    products = {i: shamir.cross_products(share, 3) for i, share in enumerate(shares)}
    exact = [whole[: 9000 - lag].T @ whole[lag:] for lag in range(3)]
    np.testing.assert_array_equal(field.decode(shamir.interpolate(products), 0), exact)


@pytest.mark.parametrize("value", [1.0001, -2, np.nan, np.inf])
def test_a_value_out_of_range_is_refused_not_clipped(value):
    with pytest.raises(RefusedError, match="outside the range"):
        field.encode(np.array([0.5, value]), 40)


@pytest.mark.parametrize("content", [bytes(7), b"\xff" * 8, (2**20 - 1).to_bytes(8, "little")])
def test_a_peers_share_must_be_in_the_field(content):
    with pytest.raises(RefusedError):
        field.from_bytes(content, (1,))


def test_dither_is_normal_and_follows_from_the_key_and_the_issue_alone():
    issues = np.arange(2000) * 3600
    noise = dither(b"a" * 32, issues, 6)
    assert kstest(noise.ravel(), "norm").pvalue > 0.01
    np.testing.assert_array_equal(dither(b"a" * 32, issues[77:78], 6), noise[77:78])
    assert abs(np.corrcoef(noise.ravel(), dither(b"b" * 32, issues, 6).ravel())[0, 1]) < 0.05
