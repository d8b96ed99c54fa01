"""The public models among scikit-learn, pickle, polars, local clocks and mistaken units."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.base import clone, is_regressor
from sklearn.exceptions import NotFittedError
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.validation import check_is_fitted

from sumcast import InputError
from sumcast.models import (
    RLS,
    SVR,
    TLLE,
    Blend,
    BoostedTrees,
    ClearSky,
    ErrorQuantiles,
    Lasso,
    SingleIndex,
)
from sumcast.var import VAR, BoostedVAR, RecursiveVAR, SparseVAR

TREES = BoostedTrees(trees=5, learning_rate=0.5)
REGRESSORS = [SVR(20), RLS(), Lasso(0.01), SingleIndex(0.01), TLLE(), TREES, Blend([TREES, RLS()])]
VARS = [VAR(strength=0.01), BoostedVAR(steps=20), RecursiveVAR(), SparseVAR(horizons=2)]
RANDOM = np.random.default_rng(0)
X = pd.DataFrame(RANDOM.uniform(1, 9, (240, 3)), columns=["speed", "heat", "damp"])
Y = X["speed"] + X["damp"] / 4


def fleet(times):
    wave = np.sin(np.random.default_rng(0).normal(0, 0.4, len(times) + 1).cumsum())
    return pd.DataFrame({"west": 12 + 12 * wave[1:], "east": 5 + 5 * wave[:-1] ** 3}, times)


POWER = fleet(pd.date_range("2025-03-25", periods=240, freq="h", tz="Europe/Berlin", name="at"))


@pytest.mark.parametrize("model", REGRESSORS, ids=repr)
def test_a_regressor_is_cloned_piped_pickled_and_matched_by_name(model):
    assert is_regressor(model)
    fitted = clone(model).fit(X, Y)
    expected = fitted.predict(X.to_numpy())
    assert fitted.score(X, Y) == pytest.approx(r2_score(Y, expected))
    assert list(fitted.feature_names_in_) == list(X)
    assert fitted.n_features_in_ == 3
    assert repr(clone(fitted)) == repr(model)
    with pytest.raises(NotFittedError):
        check_is_fitted(clone(fitted))
    swapped = X[["damp", "speed", "heat"]]
    for table in (swapped, pl.from_pandas(swapped)):
        np.testing.assert_allclose(pickle.loads(pickle.dumps(fitted)).predict(table), expected)
    piped = make_pipeline(StandardScaler().set_output(transform="polars"), clone(model))
    assert cross_val_score(piped, X, Y, cv=2, error_score="raise").min() > 0.5


@pytest.mark.parametrize("model", VARS, ids=lambda model: type(model).__name__)
def test_a_var_is_cloned_piped_pickled_and_takes_polars(model):
    fitted = clone(model).fit(POWER)
    assert clone(fitted).get_params() == model.get_params()
    with pytest.raises(NotFittedError):
        check_is_fitted(clone(fitted))
    assert pickle.loads(pickle.dumps(fitted)).predict(POWER).equals(fitted.predict(POWER))
    piped = make_pipeline(StandardScaler(), clone(model)).fit(POWER)
    unscaled = piped[0].inverse_transform(piped.predict(POWER))
    np.testing.assert_allclose(unscaled, fitted.predict(POWER), atol=1e-3)

    table = pl.from_pandas(POWER.reset_index())
    twin = clone(model).fit(table.reverse())
    for method in ("predict", "hindcast"):
        expected = pl.from_pandas(getattr(fitted, method)(POWER).reset_index())
        assert getattr(twin, method)(table.select("east", "at", "west")).equals(expected)


def test_searches_find_the_better_setting():
    piped = make_pipeline(StandardScaler(), Lasso())
    search = GridSearchCV(piped, {"lasso__penalty": [0.9, 0.01]}, error_score="raise").fit(X, Y)
    assert search.best_params_ == {"lasso__penalty": 0.01}
    model = VAR(penalty="none", horizons=1)
    search = GridSearchCV(model, {"neighbours": [False, True]}, cv=TimeSeriesSplit(2)).fit(POWER)
    assert search.best_params_ == {"neighbours": True}
    said = search.best_estimator_.hindcast(POWER)
    assert search.score(POWER) == pytest.approx(r2_score(POWER[2:], said[2:]))


def test_settings_are_checked_and_a_change_forgets_the_fit():
    model = SVR().fit(X, Y)
    with pytest.raises(InputError, match="Did you mean 'centres'"):
        model.set_params(centers=9)
    with pytest.raises(InputError, match="gamma is -1"):
        model.set_params(gamma=-1)
    assert model.score(X, Y) > 0.9
    with pytest.raises(InputError, match="not fitted"):
        model.set_params(gamma=1).predict(X)
    assert repr(model) == "SVR(gamma=1)"
    assert len(clone(Blend()).models) == 3
    assert clone(ClearSky(0.7)).quantile == 0.7
    assert clone(ErrorQuantiles([0.2, 0.6])).levels.tolist() == [0.2, 0.6]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (X.rename(columns={"heat": "hot"}), "no column 'heat'"),
        (X.assign(more=1), "a column 'more'"),
        (X[["speed", "heat", "damp", "heat"]], "two columns of one name"),
        (X.assign(heat=POWER.index), "holds times"),
        (X.assign(heat=1000 * X["heat"])[:1], "'heat' of X reaches .* same unit"),
        (X / 1000, "'speed' of X reaches .* same unit"),
    ],
)
def test_other_columns_and_units_are_refused(table, message):
    with pytest.raises(InputError, match=message):
        RLS().fit(X, Y).predict(table)


def test_gaps_of_any_kind_and_unusual_weather_are_not_refused():
    model = RLS().fit(X.assign(heat=0.01 * (X["heat"] > 8)), Y)
    gappy = X.astype("Float64").mask(X > 8.9)
    for table in (gappy, pl.from_pandas(gappy)):
        np.testing.assert_array_equal(np.isnan(model.predict(table)), (X > 8.9).any(axis=1))
    model = VAR(penalty="none").fit(POWER)
    spike = POWER.copy()
    spike.iloc[5] = 9999
    for power in (spike, 3 * POWER, 0 * POWER, -POWER / 1000, POWER[:50] / 1000):
        assert np.isfinite(model.predict(power)).all(axis=None)


def test_power_and_times_on_another_scale_are_refused():
    model = RecursiveVAR().fit(POWER[:30], POWER)
    later = POWER.shift(30, freq="h")
    for call in (model.hindcast, model.update):
        with pytest.raises(InputError, match="'east' of power reaches"):
            call(later * [1, 1000], later)
        with pytest.raises(InputError, match="'west' of power reaches"):
            call(later / 1000, later)
        with pytest.raises(InputError, match="'west' of exogenous reaches"):
            call(later, 1000 * later)
    share = POWER["west"].to_numpy() / 24
    for at, name in enumerate(("forecast", "actual", "ceiling")):
        forecast, actual, ceiling = share * np.where(np.arange(3) == at, 24, 1)[:, None]
        with pytest.raises(InputError, match=f"{name} reaches .* not per unit"):
            ErrorQuantiles([0.5]).fit(forecast, actual, 0 * share, ceiling)
    with pytest.raises(InputError, match="seconds since 1970"):
        ClearSky().fit(POWER.index.as_unit("ms").asi8, share)


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/Santiago"])
@pytest.mark.parametrize(("step", "hour"), [("1D", 0), ("1D", 6), ("6h", 0), ("2h", 0), ("7D", 0)])
@pytest.mark.parametrize("summer", [True, False])
def test_rows_on_a_local_clock_are_as_regular_as_an_arrays(zone, step, hour, summer):
    faces = pd.date_range(f"2025-01-05 {hour}:00", "2026-01-05", freq=step)
    times = faces.tz_localize(zone, np.full(len(faces), summer), "shift_forward")
    power = fleet(times)
    expected = RecursiveVAR().fit(power.to_numpy())
    model = RecursiveVAR().fit(power[:9])
    model.update(power[5:30]).update(power[30:].tz_convert("UTC"))
    whole = RecursiveVAR().fit(power)
    np.testing.assert_allclose(whole.coefficients, expected.coefficients)
    by_position = RecursiveVAR().fit(power[:9].to_numpy()).update(power[9:].to_numpy())
    np.testing.assert_allclose(model.coefficients, by_position.coefficients, atol=1e-6)
    assert whole.hindcast(power).index.levels[0].equals(times)


def test_forecasts_keep_to_the_clock_of_their_rows_when_it_changes():
    local = pd.date_range("2025-01-01", "2025-04-03", freq="D", tz="Europe/London")
    elapsed = pd.date_range("2025-01-01", "2025-04-03", freq="D", tz="UTC").tz_convert(local.tz)
    power = fleet(local[:-6])
    assert VAR(penalty="none").fit(power).predict(power).index.equals(local[-6:])
    for times in (local, elapsed):
        model = VAR(penalty="none").fit(power, fleet(times))
        assert model.predict(power, fleet(times)).index.equals(times[-6:])
    days = pl.from_pandas(power).with_columns(day=pl.Series(local[:-6].date.tolist()))
    assert VAR(penalty="none").fit(days).predict(days)["time"].to_list() == list(local[-6:].date)
