"""Which cross-products can be true, against the eigenvalues of the whole Toeplitz matrix."""

import numpy as np

from sumcast.protocol.checks import possible_moments
from sumcast.var.moments import cross_products

ROWS = 500


def least_eigenvalue(products):
    lags = range(len(products))
    blocks = [[products[j - i] if j >= i else products[i - j].T for j in lags] for i in lags]
    return np.linalg.eigvalsh(np.block(blocks))[0]


def test_moments_pass_exactly_if_their_toeplitz_matrix_is_semi_definite():
    rng = np.random.default_rng(0)
    verdicts = []
    for _ in range(200):
        reach = rng.integers(1, 7)
        series = np.sin(rng.normal(size=(ROWS, 4)).cumsum(axis=0) * 0.3)
        products = cross_products(series, reach)
        error = rng.normal(size=(4, 4)) * 10 ** rng.uniform(-0.5, 2)
        lag = rng.integers(reach)
        products[lag] += error if lag else error + error.T
        verdicts.append(possible_moments(products, ROWS))
        assert verdicts[-1] == (least_eigenvalue(products) > 0)
    assert 50 < sum(verdicts) < 150


def test_true_moments_pass_however_degenerate():
    wave = np.sin(np.arange(ROWS) * np.pi / 144)
    extremes = 2.0 * (-1) ** np.arange(ROWS)
    series = np.column_stack([wave, wave, np.roll(wave, 1), np.zeros(ROWS), extremes, -extremes])
    assert possible_moments(cross_products(series, 80), ROWS)
    assert possible_moments(np.zeros((3, 2, 2)), ROWS)


def test_series_beyond_their_limits_and_lopsided_products_do_not_pass():
    series = np.random.default_rng(0).choice([-1.0, 1.0], (ROWS, 3))
    assert not possible_moments(cross_products(series * [1, 1, 2.1], 2), ROWS)
    products = cross_products(series, 1)
    assert possible_moments(products, ROWS)
    products[0, 0, 1] += 1
    assert not possible_moments(products, ROWS)
