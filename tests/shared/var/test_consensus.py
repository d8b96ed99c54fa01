import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import Lasso

from sumcast import InputError
from sumcast.var import admm, consensus
from sumcast.var.consensus import (
    Describe,
    Holder,
    Ridge,
    Score,
    converse,
    fit_alone,
    fit_by_consensus,
    reply_shapes,
    summed_moments,
)
from sumcast.var.layout import Layout
from sumcast.var.moments import Moments, combine, cross_products
from sumcast.var.penalties import PENALTIES

LAYOUT = Layout(plants=5, lags=2, horizons=2, exogenous=(0, 3))
ROWS = 300


@pytest.fixture
def series(fleet):
    power = fleet(6 * ROWS, 5)
    noise = np.random.default_rng(1).normal(0, 0.2, (len(power), 2))
    return np.hstack([power, power[:, [0, 3]] + noise])


def blocks_of(series, count=6):
    """Moments with the rounding error of the secure product."""
    rng, blocks = np.random.default_rng(2), {}
    for i in range(count):
        products = cross_products(series[i * ROWS : (i + 1) * ROWS], LAYOUT.reach)
        products *= 1 + rng.normal(0, 1e-7, products.shape)
        blocks[i] = Moments.from_products(products, ROWS, LAYOUT)
    return blocks, {i: 0.9 ** (count - 1 - i) for i in blocks}


def federate(blocks, weights, penalty, warm=None):
    """With four holders, the second holds only held-out blocks."""
    holdings = {f"plant{h}": [i for i in blocks if i % 4 == h] for h in range(4)}
    holders = {name: Holder({i: blocks[i] for i in ids}) for name, ids in holdings.items()}
    return converse(fit_by_consensus(holdings, weights, LAYOUT, penalty, warm), holders)


def forecasts(fit, series):
    issues = np.arange(2, len(series) - 2)
    return fit.coefficients @ LAYOUT.predictors(series - series.mean(axis=0), issues).T


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("count", [1, 2, 6])
def test_holders_reach_the_fit_of_one_party(series, penalty, count):
    blocks, weights = blocks_of(series, count)
    together, alone = (
        federate(blocks, weights, penalty),
        fit_alone(blocks, weights, LAYOUT, penalty),
    )
    assert together.converged
    assert 0 < together.rounds <= 12
    assert_array_equal(together.strength, alone.strength)
    assert_allclose(forecasts(together, series), forecasts(alone, series), atol=2e-5)


def test_the_fit_is_scikit_learns_at_a_strength_that_beats_its_neighbours(series, regression):
    blocks, weights = blocks_of(series)
    fit = federate(blocks, weights, "lasso")

    def rows(ids):
        parts = []
        for i in ids:
            block = series[i * ROWS : (i + 1) * ROWS]
            z, y = regression(np.pad(block - block.mean(axis=0), [(4, 4), (0, 0)]), LAYOUT)
            parts.append(np.sqrt(weights[i]) * np.hstack([z, y[:, 1]]))
        return np.split(np.vstack(parts), [-5], axis=1)

    def lasso(ids, strength):
        z, y = rows(ids)
        alpha = strength * ROWS * sum(weights[i] for i in ids) / len(z)
        return Lasso(alpha, fit_intercept=False, tol=1e-12, max_iter=100_000).fit(z, y).coef_

    strength, (z, y) = fit.strength[1, 0], rows([1, 5])
    expected = lasso(range(6), strength)
    assert_allclose(fit.coefficients[1], expected, atol=5e-5)
    assert_array_equal(fit.coefficients[1] == 0, expected == 0)
    losses = [np.square(y - z @ lasso([0, 2, 3, 4], strength * f).T).sum() for f in (0.25, 1, 4)]
    assert np.argmin(losses) == 1


def test_a_warm_start_changes_nothing(series):
    blocks, weights = blocks_of(series, 1)
    cold = federate(blocks, weights, "lasso")
    warm = federate(blocks, weights, "lasso", cold)
    assert_allclose(forecasts(warm, series), forecasts(cold, series), atol=2e-5)


def test_a_few_replies_give_the_weighted_sum_of_the_blocks(series):
    blocks, weights = blocks_of(series, 3)
    holders = {"a": Holder(blocks), "b": Holder(blocks)}
    held = {"a": {0: weights[0], 2: weights[2]}, "b": {1: weights[1]}}
    found = converse(summed_moments(held), holders)
    expected = combine(blocks.values(), weights.values())
    assert LAYOUT.shape[2] > 2 * 5, "one request would have been enough"
    for name in ("gram", "cross", "squares", "rows"):
        assert_allclose(getattr(found, name), getattr(expected, name), rtol=1e-12, atol=1e-12)


def test_consensus_rounds_mend_a_poor_start(series, monkeypatch):
    blocks, weights = blocks_of(series)
    alone = fit_alone(blocks, weights, LAYOUT, "lasso")
    monkeypatch.setattr(consensus, "_START_TOLERANCE", 0.1)
    together = federate(blocks, weights, "lasso")
    assert together.converged
    assert together.rounds > 20
    assert_allclose(forecasts(together, series), forecasts(alone, series), atol=2e-5)


def test_holders_may_restart_at_every_round_and_replies_have_their_shapes(series):
    blocks, weights = blocks_of(series, 2)
    kinds = []

    class Restarting:
        def answer(self, request):
            reply = Holder(blocks).answer(request)
            assert {key: v.shape for key, v in reply.items()} == reply_shapes(request, LAYOUT)
            kinds.append(type(request))
            return reply

    exchange = fit_by_consensus({"a": [0], "b": [1]}, weights, LAYOUT, "lasso")
    fit = converse(exchange, {"a": Restarting(), "b": Restarting()})
    assert set(kinds) == {Describe, Ridge, Score}
    assert_array_equal(fit.coefficients, federate(blocks, weights, "lasso").coefficients)


@pytest.mark.parametrize("method", [*PENALTIES, "boosting", "multivariate-boosting"])
def test_constant_collinear_and_late_plants_give_a_sound_fit(series, method):
    healthy, _ = blocks_of(series)
    series[:, 1] = 0.3
    series[:, 3] = series[:, 2]
    series[: 5 * ROWS, 4] = 0
    blocks, weights = blocks_of(series)
    if "boosting" in method:
        fit = fit_alone(blocks, weights, LAYOUT, "lasso", method)
    else:
        warm = federate(healthy, weights, method)
        fit = federate(blocks, weights, method, warm)
        alone = fit_alone(blocks, weights, LAYOUT, method)
        assert_allclose(forecasts(fit, series), forecasts(alone, series), atol=1e-4)
    assert fit.converged
    assert not fit.coefficients[:, 1].any()
    assert not fit.coefficients[:, :, LAYOUT.series == 1].any()
    assert np.abs(fit.coefficients).max() < 2
    varying = np.s_[0, [0, 2, 3, 4]]
    assert (blocks[5].losses(fit.coefficients)[varying] < 0.5 * blocks[5].squares[varying]).all()


@pytest.mark.parametrize("estimator", ["admm", "boosting", "multivariate-boosting"])
@pytest.mark.parametrize("count", [1, 3])
def test_a_fleet_that_never_varies_has_no_coefficients(estimator, count):
    blocks, weights = blocks_of(np.full((3 * ROWS, 7), 0.2), count)
    fit = fit_alone(blocks, weights, LAYOUT, "lasso", estimator)
    assert fit.converged
    assert not fit.coefficients.any()


def test_running_out_of_rounds_is_reported(series, monkeypatch):
    monkeypatch.setattr(admm, "_MAX_ROUNDS", 3)
    fit = federate(*blocks_of(series), "lasso")
    assert not fit.converged
    assert np.isfinite(fit.coefficients).all()


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (Describe({7: 1.0}), "block 7"),
        (Describe({0: -1.0}), "positive weights"),
        (Ridge({0: 1.0}, 0.0, np.zeros(LAYOUT.shape)), "rho"),
        (Score({0: 1.0}, np.zeros(3)), "shape"),
    ],
)
def test_a_holder_refuses_a_bad_request(series, bad, message):
    with pytest.raises(InputError, match=message):
        Holder(blocks_of(series, 1)[0]).answer(bad)


def test_a_block_without_a_holder_is_named():
    with pytest.raises(InputError, match="Block 1"):
        next(fit_by_consensus({"a": [0]}, {0: 1.0, 1: 1.0}, LAYOUT, "lasso"))
