import numpy as np
import pytest
from scipy import signal, stats
from sklearn import metrics

from sumcast import InputError, scores

CAPACITY = np.array([0.003, 20.0, 1000.0])


@pytest.fixture
def series():
    """Actuals and two forecasts of three plants, each with its own gaps."""
    rng = np.random.default_rng(0)
    actual = rng.uniform(size=(300, 3))
    three = [
        actual,
        actual + rng.normal(0.02, 0.1, (300, 3)),
        actual + rng.normal(0, 0.2, (300, 3)),
    ]
    return [np.where(rng.uniform(size=x.shape) < 0.1, np.nan, x * CAPACITY) for x in three]


def complete(k, *arrays):
    columns = np.array([array[:, k] for array in arrays])
    return columns[:, ~np.isnan(columns).any(axis=0)]


@pytest.mark.parametrize("k", range(3))
def test_point_scores_match_scikit_learn_on_the_times_without_gaps(series, k):
    actual, forecast, _ = series
    y, f = complete(k, actual, forecast) / CAPACITY[k]
    for score, expected in (
        (scores.nrmse, metrics.root_mean_squared_error(y, f)),
        (scores.nmae, metrics.mean_absolute_error(y, f)),
        (scores.bias, f.mean() - y.mean()),
    ):
        assert score(actual, forecast, CAPACITY)[k] == pytest.approx(expected)
        alone = score(actual[:, k], forecast[:, k], CAPACITY[k])
        assert isinstance(alone, float)
        assert alone == pytest.approx(expected)


def test_skill_compares_only_the_times_that_both_forecasts_cover(series):
    y, f, r = complete(1, *series)
    expected = 1 - metrics.root_mean_squared_error(y, f) / metrics.root_mean_squared_error(y, r)
    assert scores.skill(*series)[1] == pytest.approx(expected)


def test_snmse_adds_the_nodes_that_can_be_scored():
    actual = [[1, 10, np.nan], [1, 10, np.nan]]
    assert scores.snmse(actual, [[2, 13, 0], [0, 7, 0]], [10, 10, 1]) == pytest.approx(0.01 + 0.09)


def test_pinball_matches_scikit_learn(series):
    actual, forecast, _ = series
    levels = np.array([0.05, 0.5, 0.7])
    y, f = complete(1, actual, forecast)
    each = [metrics.mean_pinball_loss(y, f + level, alpha=level) / 20 for level in levels]
    found = scores.pinball(actual, forecast[..., None] + levels, levels, CAPACITY)
    assert found[1] == pytest.approx(np.mean(each))
    assert scores.pinball(y, f + 0.7, 0.7, 20) == pytest.approx(each[2])


def test_coverage_includes_the_edges_and_skips_gaps():
    assert scores.coverage([0, 1, 2, 3, np.nan, 1], [0] * 5 + [np.nan], [2] * 6) == 0.75


def test_diebold_mariano_is_a_t_test_on_the_slowest_cosines(series):
    actual, forecast, reference = series
    losses = (forecast - actual) ** 2, (reference - actual) ** 2 / 3
    found = scores.diebold_mariano(*losses)
    for k in range(3):
        d = np.subtract(*complete(k, *losses))
        n = len(d)
        freedom = round(0.4 * n ** (2 / 3))
        waves = [
            np.sqrt(2 / n) * np.cos(np.pi * j * (np.arange(n) + 0.5) / n)
            for j in range(1, freedom + 1)
        ]
        statistic = d.mean() / np.sqrt(np.mean([(wave @ d) ** 2 for wave in waves]) / n)
        assert found.statistic[k] == pytest.approx(statistic)
        assert found.p_value[k] == pytest.approx(2 * stats.t.sf(abs(statistic), freedom))


def test_diebold_mariano_keeps_its_size_where_a_plain_t_test_does_not_and_has_power():
    noise = np.random.default_rng(1).normal(size=(600, 2000))
    drift = signal.lfilter([1], [1, -0.8], noise, axis=0)
    zeros = np.zeros_like(drift)
    assert np.mean(stats.ttest_1samp(drift, 0).pvalue < 0.05) > 0.4
    assert 0.03 < np.mean(scores.diebold_mariano(drift, zeros).p_value < 0.05) < 0.08
    better = scores.diebold_mariano(drift - 0.8, zeros)
    assert np.mean((better.p_value < 0.05) & (better.statistic < 0)) > 0.9


def test_equal_losses_show_no_difference():
    assert scores.diebold_mariano(np.arange(50), np.arange(50)) == (0, 1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("nothing", [[], [np.nan] * 20])
def test_a_score_with_nothing_to_go_on_is_nan_and_quiet(nothing):
    ones = np.ones(len(nothing))
    found = [
        scores.nrmse(nothing, ones),
        scores.skill(nothing, ones, ones),
        scores.skill(ones, 2 * ones, ones),
        scores.snmse(nothing, ones),
        scores.pinball(nothing, ones, 0.5),
        scores.coverage(nothing, ones, ones),
        *scores.diebold_mariano(nothing, ones),
    ]
    assert np.isnan(found).all()


def test_inputs_that_would_give_a_wrong_score_are_refused():
    with pytest.raises(InputError, match=r"actual \(3,\), forecast \(3, 1\)"):
        scores.nrmse(np.ones(3), np.ones((3, 1)))
    with pytest.raises(InputError, match="capacity"):
        scores.nmae([1], [1], 0)
    with pytest.raises(InputError, match="levels"):
        scores.pinball([1], [1], 90)
    with pytest.raises(InputError, match="one column for each level"):
        scores.pinball([1], [[1, 2, 3]], [0.1, 0.9])
