import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.stats import kendalltau
from sklearn.metrics.pairwise import rbf_kernel

from sumcast import InputError
from sumcast.models import RLS, SVR, TLLE, Blend, BoostedTrees, Lasso, SingleIndex
from sumcast.models.regressor import contiguous_folds, out_of_fold, spaced

MODELS = {
    "svr": SVR,
    "rls": RLS,
    "lasso": Lasso,
    "single-index": SingleIndex,
    "tlle": TLLE,
    "trees": lambda: BoostedTrees(trees=30, learning_rate=0.2),
    "blend": lambda: Blend([SVR(), RLS()]),
}
every_model = pytest.mark.parametrize("make", MODELS.values(), ids=MODELS)


def problem(rows=300, columns=4, seed=0):
    random = np.random.default_rng(seed)
    X = random.normal(size=(rows, columns))
    truth = 1 + np.tanh(0.8 * X[:, 0] - 0.6 * X[:, 2])
    return X, truth + 0.05 * random.normal(size=rows), truth


@every_model
def test_learns_and_does_not_depend_on_units(make):
    (X, y, _), (new, _, truth) = problem(), problem(seed=1)
    said = make().fit(X, y).predict(new)
    assert np.std(said - truth) < 0.35 * np.std(truth)
    units = np.array([1024, 1 / 512, 1, 8])
    rescaled = make().fit(pd.DataFrame(X * units), 2**20 * y).predict(new * units)
    np.testing.assert_allclose(rescaled / 2**20, said, atol=1e-6)


@every_model
def test_constant_features_and_targets_give_the_constant(make):
    X = problem(40)[0]
    np.testing.assert_allclose(make().fit(X, np.full(40, 3.0)).predict(X), 3, atol=1e-6)
    said = make().fit(np.full((40, 2), 0.1), np.arange(40) % 2).predict([[0.1, 7]])
    assert said == pytest.approx(0.5, abs=0.01)


@every_model
def test_rows_with_gaps_are_left_out_and_five_are_enough(make):
    X, y, _ = problem(7)
    X[0, 1], y[1] = np.nan, np.inf
    said = make().fit(X, y).predict(X)
    assert np.isnan(said[0])
    np.testing.assert_array_equal(said[1:], make().fit(X[2:], y[2:]).predict(X[1:]))


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda X, y: SVR().predict(X), "not fitted"),
        (lambda X, y: SVR().fit(X, y[1:]), "one value for each row"),
        (lambda X, y: SVR().fit(X[:, 0], y), "table"),
        (lambda X, y: SVR().fit(X[:3], y[:3]), "at least 5"),
        (lambda X, y: SVR().fit([["a"]], y), "not numeric"),
        (lambda X, y: SVR().fit(X, y).predict(X[:, :2]), "2 columns"),
        (lambda X, y: Blend([]), "one or more"),
    ],
)
def test_misuse_is_explained(misuse, message):
    with pytest.raises(InputError, match=message):
        misuse(*problem(30)[:2])


def test_svr_with_a_centre_on_every_row_is_kernel_ridge_regression():
    (X, y, _), new = problem(30), problem(seed=1)[0]
    Z, ahead = ((each - X.mean(0)) / X.std(0) / 2 for each in (X, new))
    kernel = lambda a: rbf_kernel(a, Z, gamma=0.7) + a @ Z.T  # noqa: E731
    system = np.block([[kernel(Z) + 0.1 * np.eye(30), np.ones((30, 1))], [np.ones(30), 0]])
    *dual, constant = np.linalg.solve(system, np.append(y, 0))
    said = SVR(gamma=0.7, ridge=0.1).fit(X, y).predict(new)
    np.testing.assert_allclose(said, kernel(ahead) @ dual + constant, atol=1e-3)


def test_svr_sees_past_many_irrelevant_features(monkeypatch):
    X = np.random.default_rng(0).normal(size=(2500, 20))
    y = np.sin(2 * X[:, 0]) + X[:, 1] ** 2 / 2
    weighted = SVR().fit(X[:2000], y[:2000]).predict(X[2000:])
    monkeypatch.setattr("sumcast.models.svr._ROWS_FOR_RELEVANCE", np.inf)
    plain = SVR().fit(X[:2000], y[:2000]).predict(X[2000:])
    assert np.std(weighted - y[2000:]) < 0.7 * np.std(plain - y[2000:])


@every_model
def test_held_out_predictions_of_noise_have_no_skill(make):
    random = np.random.default_rng(3)
    X, y, folds = random.normal(size=(200, 6)), random.normal(size=200), contiguous_folds(200)
    said = out_of_fold(make()._cross_fit(X, y, folds)[1], X, folds)
    assert np.mean((said - y) ** 2) > 0.97 * y.var()


def test_lasso_meets_its_optimality_conditions():
    X, y, _ = problem()
    model = Lasso(penalty=0.1).fit(X, y)
    slope = ((X - X.mean(0)) / X.std(0)).T @ (y - model.predict(X)) / y.std() / len(y)
    np.testing.assert_array_equal(np.sign(model.coefficients), [1, 0, -1, 0])
    np.testing.assert_allclose(slope[[0, 2]], [0.1, -0.1], atol=1e-5)
    assert np.abs(slope[[1, 3]]).max() < 0.1
    assert not Lasso(penalty=1).fit(X, y).coefficients.any()


def test_rls_forgets_an_old_relation():
    X = problem(600)[0]
    y = X[:, 0] * np.where(np.arange(600) < 300, 1, -1)
    np.testing.assert_allclose(RLS(0.95, ridge=1e-6).fit(X, y).predict(X), -X[:, 0], atol=1e-3)


def test_blend_weights_minimise_the_held_out_error_on_the_simplex():
    X, y, _ = problem()
    models, folds = [SVR(centres=3), RLS(), SingleIndex(penalty=5)], contiguous_folds(len(y))
    said = np.array([out_of_fold(m._cross_fit(X, y, folds)[1], X, folds) for m in models])
    oracle = minimize(
        lambda w: np.sum((w @ said - y) ** 2),
        np.ones(3) / 3,
        bounds=[(0, 1)] * 3,
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
        tol=1e-12,
    )
    np.testing.assert_allclose(Blend(models).fit(X, y).weights, oracle.x, atol=1e-4)


@pytest.mark.parametrize("penalty", ["cv", "path", 0.01])
def test_single_index_finds_a_sparse_direction_despite_outliers(penalty):
    X, y, _ = problem(1000, 6)
    y[::50] = 1000
    model = SingleIndex(penalty).fit(X, y)
    np.testing.assert_allclose(model.coefficients, [0.8, 0, -0.6, 0, 0, 0], atol=0.08)
    assert np.count_nonzero(model.coefficients) == 2
    assert np.linalg.norm(model.coefficients) == pytest.approx(1)
    assert model.ranking[:2] == [0, 2]


def test_single_index_reaches_the_best_tau_of_any_direction():
    X, y, _ = problem(100)
    X = ((X - X.mean(0)) / X.std(0))[:, [0, 2]]
    model = SingleIndex(penalty=0).fit(X, y)
    assert model.path[0] == pytest.approx(kendalltau(X @ model.coefficients, y).statistic)
    angles = np.linspace(0, 2 * np.pi, 360)
    best = max(kendalltau(X @ [np.cos(a), np.sin(a)], y).statistic for a in angles)
    assert model.path[0] > best - 0.005


def test_single_index_link_rises_and_stops_at_the_floor():
    X, y, _ = problem()
    model = SingleIndex(floor=0.5).fit(X, y)
    said = model.predict(np.linspace(-9, 9, 500)[:, None] * model.coefficients)
    assert said[0] == 0.5
    assert said[-1] > 1.8
    assert np.diff(said).min() > -1e-12


def test_a_large_penalty_leaves_one_variable():
    np.testing.assert_array_equal(SingleIndex(5).fit(*problem()[:2]).coefficients, [1, 0, 0, 0])


def test_thinning_does_not_fall_in_step_with_the_day():
    rows = spaced(24 * 1000, 1000)
    assert (np.diff(rows) > 0).all()
    assert np.bincount(rows % 24, minlength=24).min() >= 38
