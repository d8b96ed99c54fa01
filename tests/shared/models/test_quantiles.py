import numpy as np
import pytest
from scipy.stats import norm

from sumcast import InputError
from sumcast.models import ErrorQuantiles

LEVELS = [0.1, 0.5, 0.9]


def test_quantiles_follow_the_true_ones_by_forecast_and_horizon():
    random = np.random.default_rng(0)
    forecast, horizon = random.uniform(0.3, 0.7, 24000), np.arange(24000) % 3
    spread = 0.05 * forecast * (1 + horizon)
    model = ErrorQuantiles(LEVELS).fit(forecast, random.normal(forecast + 0.02, spread), horizon)
    truth = norm.ppf(LEVELS, forecast[:, None] + 0.02, spread[:, None])
    assert np.abs(model.predict(forecast, horizon) - truth).mean() < 0.004


def test_unlike_horizons_are_kept_apart_with_only_a_few_weeks_of_errors():
    random = np.random.default_rng(0)
    forecast, horizon = np.full(1500, 0.5), np.arange(1500) % 3
    actual = random.normal(forecast, 0.03 * (1 + horizon))
    said = ErrorQuantiles(LEVELS).fit(forecast, actual, horizon).predict([0.5] * 4, [0, 1, 2, 9])
    np.testing.assert_allclose(said[:, 2] - said[:, 0], np.array([1, 2, 3, 3]) * 0.077, rtol=0.25)


def test_pv_errors_scale_with_the_ceiling_and_vanish_at_night():
    random = np.random.default_rng(0)
    ceiling = np.maximum(random.uniform(-1, 1, 20000), 0)
    actual, hours = ceiling * random.uniform(0.2, 1, 20000), np.arange(20000) % 24
    model = ErrorQuantiles(LEVELS).fit(0.6 * ceiling, actual, hours, ceiling)
    said = model.predict([0.12, 0.48, 0.1], [3, 12, 0], [0.2, 0.8, 0])
    np.testing.assert_allclose(said[:2] / [[0.2], [0.8]], [[0.28, 0.6, 0.92]] * 2, atol=0.1)
    assert not said[2].any()


def test_a_plant_that_is_often_idle_gets_a_lower_bound_of_exactly_zero():
    random = np.random.default_rng(0)
    forecast = random.uniform(0.02, 0.2, 3000)
    actual, zeros = np.maximum(random.normal(forecast, 0.4), 0), np.zeros(3000, dtype=int)
    lower = ErrorQuantiles(LEVELS).fit(forecast, actual, zeros).predict([0.01, 0.18], [0, 0])
    assert not lower[:, 0].any()
    assert (lower[:, 2] > 0.4).all()


@pytest.mark.parametrize("errors", [0, 1, 12])
def test_a_few_perfect_forecasts_do_not_narrow_the_band(errors):
    same = np.full(errors, 0.5)
    low, _, high = ErrorQuantiles(LEVELS).fit(same, same, 0 * same).predict([0.5], [0])[0]
    assert high - low > 0.5


@pytest.mark.parametrize("seed", range(20))
def test_quantiles_never_cross_stay_in_range_and_ignore_other_rows(seed):
    random = np.random.default_rng(seed)
    rows = int(random.choice([3, 150, 900, 5000]))
    forecast, actual, ceiling = random.uniform(-0.3, 1.3, (3, rows)).round(seed % 3 + 1)
    actual[random.random(rows) < 0.2] = random.choice([np.nan, np.inf, 0])
    condition = random.integers(0, random.choice([1, 6, 288]), rows)
    inputs = (forecast, condition, ceiling)[: 2 + seed % 2]
    model = ErrorQuantiles(np.arange(1, 100) / 100).fit(forecast, actual, *inputs[1:])
    said = model.predict(*inputs)
    assert ((said >= 0) & (said <= 1)).all()
    assert (np.diff(said) >= 0).all()
    np.testing.assert_array_equal(model.predict(*(each[2:3] for each in inputs)), said[2:3])


def test_levels_keep_their_order_and_bad_input_is_explained():
    high, low = ErrorQuantiles([0.9, 0.1]).predict([0.5], [0])[0]
    assert high > low
    assert ErrorQuantiles([]).fit([0.5], [0.4], [0]).predict([0.5], [0]).shape == (1, 0)
    with pytest.raises(InputError, match="between 0 and 1"):
        ErrorQuantiles([10, 90])
    with pytest.raises(InputError, match="actual has shape"):
        ErrorQuantiles(LEVELS).fit([0.5], [], [0])
