"""Boosting on moments against the thesis's algorithms run on the rows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sumcast.var import BoostedVAR
from sumcast.var.layout import Layout


def boost(z, y, steps, precision=None):
    """The coefficients after each step. Multivariate if there is a precision matrix."""
    b, squares = np.zeros((y.shape[1], z.shape[1])), np.square(z).sum(axis=0)
    weights = np.eye(y.shape[1]) if precision is None else precision
    path = [b.copy()]
    for _ in range(steps):
        pull = weights @ (y - z @ b.T).T @ z
        moves = pull / np.outer(weights.diagonal(), squares)
        gains = moves * pull
        if precision is None:
            chosen = np.arange(len(b)), gains.argmax(axis=1)
        else:
            chosen = np.unravel_index(gains.argmax(), gains.shape)
        b[chosen] += 0.1 * moves[chosen]
        path.append(b.copy())
    return np.array(path)


@pytest.fixture
def rows(fleet, regression):
    power = fleet(43, 4)
    z, y = regression(power, Layout(4, 2, 2))
    return power, z - z.mean(axis=0), (y - y.mean(axis=0))[:, 1]


@pytest.mark.parametrize("kind", ["univariate", "identity", "covariance"])
def test_steps_and_stopping_are_those_of_boosting_on_rows(rows, kind):
    power, z, y = rows

    def path(used):
        errors = y[used] - z[used] @ np.linalg.lstsq(z[used], y[used])[0]
        loading = 0.1 * np.square(errors).sum(axis=0) + 1e-4 * np.square(y[used]).sum(axis=0)
        inverse = np.linalg.inv(errors.T @ errors + np.diag(loading))
        precision = {"univariate": None, "identity": np.eye(4), "covariance": inverse}[kind]
        return boost(z[used], y[used], 400, precision)

    losses, everything = np.zeros((401, 4)), np.arange(len(z))
    for fold in np.array_split(everything, 4):
        errors = y[fold].T - path(np.setdiff1d(everything, fold)) @ z[fold].T
        losses += np.square(errors).sum(axis=2)
    multivariate = kind != "univariate"
    stops = np.full(4, losses.sum(axis=1).argmin()) if multivariate else losses.argmin(axis=0)
    model = BoostedVAR(
        horizons=2,
        multivariate=multivariate,
        covariance=kind == "covariance",
        steps=400,
        folds=4,
        standardise=False,
    ).fit(power)
    assert ((stops > 0) & (stops < 400)).any()
    assert model.chosen_steps[1].tolist() == stops.tolist()
    assert_allclose(model.coefficients[1], path(everything)[stops, np.arange(4)], atol=1e-10)


@pytest.mark.parametrize("multivariate", [False, True])
def test_boosting_ends_at_least_squares(rows, multivariate):
    power, z, y = rows
    model = BoostedVAR(horizons=2, multivariate=multivariate, shrinkage=1, steps=3000, folds=None)
    assert_allclose(model.fit(power).coefficients[1], np.linalg.lstsq(z, y)[0].T, atol=1e-4)
