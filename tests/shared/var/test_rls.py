import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import Ridge

from sumcast import InputError
from sumcast.var import RecursiveLeastSquares
from sumcast.var.rls import learnt_in_steps


@pytest.fixture
def rows():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(4000, 5))
    return x, x @ rng.normal(size=(5, 2)) + rng.normal(size=(4000, 2))


@pytest.mark.parametrize("forgetting", [1.0, 0.999, 0.7])
def test_every_step_is_a_weighted_ridge_regression(rows, forgetting):
    x, y = rows
    path = RecursiveLeastSquares(5, 2, forgetting, ridge=0.1).trace(x, y)
    for n in (2, 300, 4000):
        weights = forgetting ** np.arange(n)[::-1]
        oracle = Ridge(0.1, fit_intercept=False).fit(x[:n], y[:n], sample_weight=weights)
        assert_allclose(path[n - 1], oracle.coef_.T, atol=1e-9)


def test_batches_do_not_matter(rows):
    x, y = rows
    whole = RecursiveLeastSquares(5, 2).trace(x, y)
    model = RecursiveLeastSquares(5, 2)
    model.update(x[:1000], y[:1000])
    model.update(x[:0], y[:0])
    assert model.trace(x[:0], y[:0]).shape == (0, 5, 2)
    assert_allclose(model.trace(x[1000:1001], y[1000:1001])[0], whole[1000], atol=1e-10)
    assert_allclose(model.trace(x[1001:], y[1001:]), whole[1001:], atol=1e-10)
    assert model.rows == 4000


def test_later_rows_change_no_bit_of_earlier_results(rows):
    x, y = rows
    whole = RecursiveLeastSquares(5, 2).trace(x, y)
    assert_array_equal(RecursiveLeastSquares(5, 2).trace(x[:2501], y[:2501]), whole[:2501])


def test_gaps_are_skipped_without_forgetting(rows):
    x, y = (part[:100].copy() for part in rows)
    x[[0, 40], 1] = y[41:60, 0] = np.nan
    kept = np.r_[1:40, 60:100]
    model, batch = RecursiveLeastSquares(5, 2, 0.9), RecursiveLeastSquares(5, 2, 0.9)
    path = model.trace(x, y)
    batch.update(x, y)
    assert_array_equal(path[kept], RecursiveLeastSquares(5, 2, 0.9).trace(x[kept], y[kept]))
    assert_array_equal(path[59], path[39])
    assert not path[0].any()
    assert_allclose(batch.coefficients, path[-1])
    assert model.rows == batch.rows == len(kept)


@pytest.mark.parametrize("level", [0.0, 1.0, 1e9])
def test_it_recovers_after_months_of_constant_input(rows, level):
    x, y = rows
    model, fresh = RecursiveLeastSquares(5, 2, 0.98), RecursiveLeastSquares(5, 2, 0.98)
    assert np.abs(model.trace(np.full((50_000, 5), level), np.full((50_000, 2), level))).max() < 1
    model.update(x, y)
    fresh.update(x, y)
    assert_allclose(model.coefficients, fresh.coefficients, atol=1e-8)


def test_bad_arguments_are_named():
    with pytest.raises(InputError, match="forgetting"):
        RecursiveLeastSquares(2, forgetting=1.1)
    with pytest.raises(InputError, match=r"\(n, 2\) and \(n, 1\)"):
        RecursiveLeastSquares(2).update(np.ones((3, 2)), np.ones(3))


@pytest.mark.parametrize("stops", [[], [0], [3, 3, 50], list(range(7, 400, 9))])
def test_learning_in_steps_gives_the_coefficients_of_learning_row_by_row(stops):
    rng = np.random.default_rng(0)
    X, Y = rng.normal(size=(400, 4)), rng.normal(size=(400, 2))
    Y[rng.random(400) < 0.3] = X[100:130] = np.nan
    begun = RecursiveLeastSquares(4, 2, forgetting=0.97)
    learnt, path = learnt_in_steps(begun, X, Y, stops)
    assert begun.rows == 0
    traced = np.concatenate([np.zeros((1, 4, 2)), begun.trace(X, Y)])
    np.testing.assert_allclose(path, traced[stops], atol=1e-10)
    np.testing.assert_allclose(learnt.coefficients, traced[-1], atol=1e-10)
    assert learnt.rows == begun.rows
