"""Every penalty and solver against scikit-learn or cvxpy, on the rows themselves."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Lasso, LassoCV
from sklearn.model_selection import KFold

from sumcast.var import VAR
from sumcast.var.pooled import GRID

PENALTIES = ["lasso", "row", "lag-group", "lag-sparse-group", "own-other", "causality"]


@pytest.fixture(scope="module")
def data(fleet):
    power = fleet(303, 4)
    forecasts = power + np.random.default_rng(1).normal(0, 0.3, power.shape)
    forecasts[:, [1, 3]] = np.nan
    return power, forecasts


def written_out(name, b, layout):
    """Equations 4 to 9 of Cavalcante et al., with the documented terms for exogenous series."""
    k, own = layout.plants, np.arange(layout.plants)[:, None] == layout.owner

    def norm(mask):
        return cp.norm(b[np.broadcast_to(mask, b.shape)], 2)

    if name in ("lasso", "row"):
        return cp.sum(cp.abs(b))
    if name == "causality":
        pairs = [(i, j) for i in range(k) for j in range(k) if i != j]
        return sum(cp.norm(b[i, np.flatnonzero(layout.owner == j)], 2) for i, j in pairs)
    lags = [(layout.offsets == -lag) & (layout.series < k) for lag in (1, 2)]
    windows = [(layout.offsets == offset) & (layout.series >= k) for offset in range(-2, 2)]
    if name == "own-other":
        power = sum(k**0.5 * norm(m & own) + (k * (k - 1)) ** 0.5 * norm(m & ~own) for m in lags)
        return power + sum(2**0.5 * norm(m & own) + 6**0.5 * norm(m & ~own) for m in windows)
    groups = sum(map(norm, lags)) + (2 / k) ** 0.5 * sum(map(norm, windows))
    alpha = 1 / (k + 1) if name == "lag-sparse-group" else 0
    return (1 - alpha) * groups + alpha * cp.sum(cp.abs(b))


@pytest.mark.parametrize("penalty", PENALTIES)
def test_every_solver_reaches_the_optimum_of_cvxpy(data, regression, penalty):
    power, forecasts = data
    settings = {"horizons": 2, "penalty": penalty, "standardise": False}
    strength = 0.15 * VAR(**settings).largest_strength(*data)
    models = [
        VAR(**settings, strength=strength, solver=solver, parts=3).fit(*data)
        for solver in ("whole", "consensus", "sharing")
    ]
    layout = models[0].layout
    z, y = regression(np.hstack([power, forecasts[:, [0, 2]]]), layout)
    b, intercept = cp.Variable(layout.shape[1:]), cp.Variable((1, 4))
    loss = cp.sum_squares(y[:, 1] - z @ b.T - np.ones((len(z), 1)) @ intercept) / (2 * len(z))
    cost = strength[1, 0] * written_out(penalty, b, layout)
    if penalty == "row":
        cost = strength[1] @ cp.sum(cp.abs(b), axis=1)
    problem = cp.Problem(cp.Minimize(loss + cost))
    optimum = problem.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10)
    expected = b.value.copy()
    for model in models:
        assert_allclose(model.coefficients[1], expected, atol=1e-4)
        b.value, intercept.value = model.coefficients[1], model.intercept[1:]
        assert problem.objective.value == pytest.approx(optimum, rel=1e-7)
        assert (model.coefficients == 0).any()


@pytest.mark.parametrize("penalty", PENALTIES)
def test_largest_strength_is_where_the_last_coefficient_vanishes(data, penalty):
    model = VAR(horizons=2, penalty=penalty)
    largest = model.largest_strength(*data)
    above, below = model.path(*data, strengths=[1.01 * largest, 0.99 * largest])
    own = VAR(horizons=2, penalty="none", neighbours=False).fit(*data)
    penalised = ~own.layout.own if penalty == "causality" else True
    assert not (above * penalised).any()
    assert (below * penalised).any(axis=2 if penalty == "row" else (1, 2)).all()
    if penalty == "causality":
        assert_allclose(above, own.coefficients, atol=1e-4)


def test_the_warm_path_is_scikit_learns(data, regression):
    strengths = [1e-2, 1e-3, 1e-4]
    model = VAR(horizons=2, standardise=False, strength=1e-4).fit(data[0])
    path = model.path(data[0], strengths=strengths)
    z, y = regression(data[0], model.layout)
    for strength, coefficients in zip(strengths, path, strict=True):
        oracle = Lasso(strength, tol=1e-12, max_iter=100_000).fit(z, y.reshape(len(y), -1))
        assert_allclose(coefficients.reshape(8, -1), oracle.coef_, atol=5e-5)
        assert np.array_equal(coefficients.reshape(8, -1) == 0, oracle.coef_ == 0)
    assert_allclose(path[-1], model.coefficients, atol=1e-4)


def test_cross_validation_chooses_as_lassocv_does(data, regression):
    model = VAR(horizons=2, penalty="row", standardise=False).fit(data[0])
    largest = model.largest_strength(data[0])
    z, y = regression(data[0], model.layout)
    z, y = z - z.mean(axis=0), y - y.mean(axis=0)
    for cell in np.ndindex(2, 4):
        oracle = LassoCV(alphas=GRID * largest[cell], cv=KFold(5), fit_intercept=False, tol=1e-8)
        losses = oracle.fit(z, y[:, *cell]).mse_path_.mean(axis=1)
        chosen = np.abs(oracle.alphas_ - model.chosen_strength[cell]).argmin()
        assert losses[chosen] == pytest.approx(losses.min(), rel=1e-4)


def test_a_penalised_fit_keeps_to_the_diurnal_lag_of_each_horizon(data, regression):
    model = VAR(horizons=2, diurnal=12, strength=1e-4, standardise=False).fit(data[0])
    z, y = regression(data[0], model.layout)
    used = np.isin(model.layout.offsets, [-1, -2, -11])
    oracle = Lasso(1e-4, tol=1e-12, max_iter=100_000).fit(z[:, used], y[:, 1])
    assert_allclose(model.coefficients[1][:, used], oracle.coef_, atol=5e-5)
    assert not model.coefficients[1][:, ~used].any()
