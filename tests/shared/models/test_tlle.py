import numpy as np
import pytest
from sklearn.linear_model import Ridge

from sumcast.models import TLLE

X = np.random.default_rng(0).normal([5, 0], [2, 30], (60, 2))
DRIFT = np.linspace(-1, 1, 61)
Y = DRIFT[:-1] * X[:, 0] + 0.01 * X[:, 1] + 3 * DRIFT[:-1]


def by_scikit_learn(y, row, bandwidth, ridge):
    """The forecast of a row from those before it."""
    z = (X - X[: len(y)].mean(axis=0)) / X[: len(y)].std(axis=0)
    time = (np.arange(60)[:, None] - row) / bandwidth
    design = np.hstack([z, time, z * time])
    weights = np.exp(-(time[:row, 0] ** 2) / 2)
    return Ridge(ridge).fit(design[:row], y[:row], weights).predict(design[[row]])[0]


def test_coefficients_that_drift_in_a_line_are_found_exactly():
    model = TLLE(bandwidth=10, ridge=1e-9).fit(X, Y)
    np.testing.assert_allclose(model.coefficients, [1, 0.01], atol=1e-6)
    assert model.predict([[2, 0]]) == pytest.approx(5)


def test_it_is_the_weighted_regression_that_forecast_the_later_rows_best():
    y = (np.sin(8 * DRIFT[:-1]) * X[:, 0] + np.random.default_rng(1).normal(size=60))[:16]

    def loss(setting):
        return sum((by_scikit_learn(y, row, *setting) - y[row]) ** 2 for row in range(8, 16))

    best = min(((b, r) for b in (2, 4, 8, 16, 32) for r in (0.01, 0.1, 1, 10, 100)), key=loss)
    model = TLLE().fit(X[:16], y)
    assert (model.chosen_bandwidth, model.chosen_ridge) == best
    assert model.predict(X[[16]]) == pytest.approx(by_scikit_learn(y, 16, *best))
