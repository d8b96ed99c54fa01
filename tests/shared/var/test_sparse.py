"""sVAR against a plain reading of its two stages, which tries every model on the rows."""

from itertools import combinations

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import minimize

from sumcast import InputError
from sumcast.var import SparseVAR
from sumcast.var.sparse import rank_pairs

TRUTH = np.zeros((4, 8))
TRUTH[range(4), range(4)] = 0.6, 0.5, 0.4, 0.7
TRUTH[1, 0], TRUTH[2, 5], TRUTH[0, 4] = 0.4, 0.3, -0.3


def simulated(rows, seed=0):
    mixing = np.linalg.cholesky(0.7 * np.eye(4) + 0.3)
    series = np.random.default_rng(seed).normal(size=(rows, 4)) @ mixing.T
    for t in range(2, rows):
        series[t] += TRUTH @ np.r_[series[t - 1], series[t - 2]]
    return series


def centred(series):
    z, y = np.hstack([series[1:-1], series[:-2]]), series[2:]
    return z - z.mean(axis=0), y - y.mean(axis=0)


def pairs_by_regression(series):
    """Partial coherence as the coherence of two series' residuals on all the others."""
    rows = len(series)
    waves = np.exp(-2j * np.pi * np.outer(np.arange(1, rows // 2 + 1), range(rows)) / rows) @ series

    def coherence(band, pair):
        others = np.delete(band, pair, axis=1)
        a, b = (band[:, pair] - others @ np.linalg.lstsq(others, band[:, pair])[0]).T
        return abs(np.vdot(a, b)) ** 2 / (np.vdot(a, a) * np.vdot(b, b)).real

    bands = np.array_split(waves, len(waves) // (2 * int(rows**0.5)))
    greatest = {p: max(coherence(band, p) for band in bands) for p in combinations(range(4), 2)}
    return sorted(greatest, key=greatest.get, reverse=True)


def by_stacking(z, y, free):
    """BIC, coefficients and t-statistics, from one whitened regression of all the plants."""
    design = block_diag(*(z[:, used] for used in free)).reshape(4, len(y), -1)
    coefficients = np.zeros(free.shape)
    for _ in range(12):
        whiten = np.linalg.inv(np.linalg.cholesky(np.cov((y - z @ coefficients.T).T, bias=True)))
        stacked = np.tensordot(whiten, design, 1).reshape(y.size, -1)
        coefficients[free] = np.linalg.lstsq(stacked, (whiten @ y.T).ravel())[0]
    bic = -2 * len(y) * np.log(whiten.diagonal()).sum() + np.log(len(y)) * free.sum()
    errors = np.sqrt(np.linalg.inv(stacked.T @ stacked).diagonal())
    return bic, coefficients, coefficients[free] / errors


@pytest.mark.parametrize("seed", range(4))
def test_both_stages_choose_what_trying_every_model_does(seed):
    series = simulated(200, seed)
    z, y = centred(series)
    pairs = pairs_by_regression(series)
    assert list(map(tuple, rank_pairs(series))) == pairs
    first = {}
    for order, count in np.ndindex(2, 7):
        linked = np.eye(4, dtype=bool)
        for a, b in pairs[:count]:
            linked[a, b] = linked[b, a] = True
        first[order + 1, count] = np.hstack([linked, linked & bool(order)])
    order, count = min(first, key=lambda key: by_stacking(z, y, first[key])[0])
    strength = np.zeros((4, 8))
    strength[first[order, count]] = np.abs(by_stacking(z, y, first[order, count])[2])
    second = [by_stacking(z, y, strength >= least) for least in strength[strength > 0]]
    expected = min(second, key=lambda fit: fit[0])[1]

    model = SparseVAR(horizons=1).fit(series)
    assert (model.chosen_lags, model.chosen_pairs) == (order, pairs[:count])
    np.testing.assert_allclose(model.coefficients[0], expected, atol=1e-3)


def test_it_finds_the_true_links_and_their_maximum_likelihood_in_any_units():
    series = simulated(3000, seed=1)
    units = np.array([1, 1000, 0.01, 5])
    model = SparseVAR(lags=2, horizons=1).fit(series * units + 7)
    free = TRUTH != 0
    np.testing.assert_array_equal(model.coefficients[0] != 0, free)
    z, y = centred(series)

    def deviance(values):
        coefficients = np.zeros((4, 8))
        coefficients[free] = values
        return np.linalg.slogdet(np.cov((y - z @ coefficients.T).T))[1]

    found = model.coefficients[0] * np.tile(units, 2) / units[:, None]
    np.testing.assert_allclose(found[free], minimize(deviance, TRUTH[free]).x, atol=1e-4)


def test_later_horizons_feed_on_the_first():
    series = simulated(400) + 5
    model = SparseVAR(lags=3, horizons=4).fit(series)
    expected = model.predict(series)
    for horizon in range(4):
        series = np.vstack([series, model.predict(series)[0]])
        np.testing.assert_allclose(series[-1], expected[horizon])


def test_constant_empty_and_copied_plants_do_no_harm():
    series = simulated(400)
    expected = SparseVAR().fit(series).predict(series)
    idle = np.column_stack([np.full(400, 3.0), series, np.full(400, np.nan)])
    said = SparseVAR().fit(idle).predict(idle)
    np.testing.assert_allclose(said, np.column_stack([[3] * 6, expected, [0] * 6]), atol=1e-6)
    copied = np.column_stack([series, 2 * series[:, 0]])
    assert SparseVAR().fit(copied).score(copied) > 0.9 * SparseVAR().fit(series).score(series)
    assert (SparseVAR().fit(idle[:, :1]).predict(idle[:, :1]) == 3).all()
    assert SparseVAR(neighbours=False).fit(series).chosen_pairs == []


def test_what_it_cannot_do_is_refused():
    series = simulated(60)
    for model, arguments in ((SparseVAR(), [series, series]), (SparseVAR(diurnal=24), [series])):
        with pytest.raises(InputError, match="neither exogenous nor diurnal"):
            model.fit(*arguments)
    with pytest.raises(InputError, match="more history"):
        SparseVAR().fit(series[:18])
