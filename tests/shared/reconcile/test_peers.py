"""Agreement with hierarchicalforecast and with independent solvers."""

import warnings

import numpy as np
import pytest

from sumcast.reconcile import reconcile
from tests.shared.reconcile.cases import make_case, miss, optimum

TAGS = {"total": np.array([0]), "region": np.arange(1, 4), "plant": np.arange(4, 16)}


@pytest.fixture(scope="module")
def peer():
    return pytest.importorskip("hierarchicalforecast.methods")


@pytest.mark.parametrize("shape", ["nested", "crossed"])
@pytest.mark.parametrize(
    ("method", "theirs"),
    [
        ("ols", "ols"),
        ("structural", "wls_struct"),
        ("wls", "wls_var"),
        ("mint", "mint_cov"),
        ("mint-shrink", "mint_shrink"),
    ],
)
def test_least_squares_agrees_with_hierarchicalforecast(peer, shape, method, theirs):
    case = make_case(0, shape=shape)
    # The peer adds an absolute 2e-8 to variances, which large errors make negligible.
    errors = 1000 * (case.errors + 0.3)
    expected = peer.MinTrace(theirs)(
        S=case.summing, y_hat=case.base.T, y_insample=errors.T, y_hat_insample=0 * errors.T
    )["mean"].T
    if method.startswith("mint"):
        errors = errors - errors.mean(axis=0)
    found = reconcile(case.base, case.membership, method, errors=errors)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize("method", ["top-down", "middle-out"])
@pytest.mark.parametrize(
    "proportions", ["forecast-proportions", "average-proportions", "proportion-averages"]
)
def test_splits_agree_with_hierarchicalforecast(peer, method, proportions):
    case = make_case(1, shape="nested")
    # The peer expects each group's plants to be adjacent.
    membership = np.vstack([np.ones(12), np.repeat(np.eye(3), 4, axis=1)])
    summing, base = np.vstack([membership, np.eye(12)]), np.abs(case.base) + 1
    actuals = np.random.default_rng(1).uniform(1, 9, (40, 12)) @ summing.T
    name = proportions.replace("-", "_")
    theirs = peer.TopDown(name) if method == "top-down" else peer.MiddleOut("region", name)
    with warnings.catch_warnings(action="ignore"):
        expected = theirs(S=summing, y_hat=base.T, y_insample=actuals.T, tags=TAGS)["mean"].T
    found = reconcile(
        base, membership, method, middle=[1, 2, 3], proportions=proportions, actuals=actuals
    )
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-8)


def test_bottom_up_agrees_with_hierarchicalforecast(peer):
    case = make_case(2)
    expected = peer.BottomUp()(S=case.summing, y_hat=case.base.T)["mean"].T
    found = reconcile(case.base, case.membership, "bottom-up")
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize("method", ["ols", "structural", "wls", "mint", "mint-shrink"])
def test_bounded_results_are_the_optimum_of_bvls(method):
    case = make_case(3, plants=20, mixed=True, calm=True)
    case.base[::2, 2] = np.nan
    if method.startswith("mint"):
        covariance = case.errors.T @ case.errors
        pull = 0.3 if method == "mint-shrink" else 0.0
        covariance = pull * np.diag(np.diag(covariance)) + (1 - pull) * covariance
    else:
        covariance = case.variance(method)
    found = reconcile(
        case.base,
        case.membership,
        method,
        errors=case.errors,
        shrinkage=0.3,
        lower=case.lower,
        upper=case.upper,
    )
    assert miss(case, found, optimum(case, covariance)) < 1e-7


@pytest.mark.parametrize("method", ["ols", "wls", "mint"])
@pytest.mark.parametrize("limit", [0.2, 1.0])
def test_immutable_and_bounded_groups_give_the_optimum_of_clarabel(method, limit):
    cvxpy = pytest.importorskip("cvxpy")
    case = make_case(4, rows=6)
    case.base[:, 0] = np.clip(case.base[:, 0], 0.15 * case.capacity[0], 0.6 * case.capacity[0])
    case.upper[:, 1] = limit * case.capacity[1]
    fixed = [0, case.groups + 1]
    found = reconcile(
        case.base,
        case.membership,
        method,
        errors=case.errors,
        lower=case.lower,
        upper=case.upper,
        immutable=fixed,
    )
    full = case.errors.T @ case.errors / len(case.errors)
    covariance = full if method == "mint" else np.diag(case.variance(method))
    plants = cvxpy.Variable((6, 12))
    series = plants @ case.summing.T
    loss = cvxpy.sum_squares((series - case.base) @ np.linalg.inv(np.linalg.cholesky(covariance)).T)
    rules = [
        plants >= 0,
        plants <= case.upper[:, case.groups :],
        series[:, 1] <= case.upper[:, 1],
        series[:, fixed] == case.base[:, fixed],
    ]
    tight = {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-12}
    cvxpy.Problem(cvxpy.Minimize(loss), rules).solve("CLARABEL", canon_backend="SCIPY", **tight)
    assert miss(case, found, series.value) < 1e-7
    assert np.array_equal(found[:, fixed], case.base[:, fixed])
    assert np.isclose(found[:, 1], case.upper[:, 1]).any() == (limit < 1)
