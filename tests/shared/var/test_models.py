import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from sklearn.linear_model import LinearRegression

from sumcast import InputError
from sumcast.var import VAR, BoostedVAR, RecursiveVAR

MODELS = [VAR, BoostedVAR, RecursiveVAR]


@pytest.fixture
def power(fleet):
    times = pd.date_range("2025-03-20", periods=600, freq="h", tz="Europe/Lisbon")
    return pd.DataFrame(fleet(600, 4), index=times, columns=list("abcd"))


@pytest.fixture
def weather(power):
    return power[["c", "a"]] + np.random.default_rng(1).normal(0, 0.1, (600, 2))


@pytest.mark.parametrize("neighbours", [False, True])
@pytest.mark.parametrize("diurnal", [0, 24])
def test_least_squares_is_scikit_learns(power, weather, neighbours, diurnal):
    settings = {"horizons": 3, "neighbours": neighbours, "diurnal": diurnal}
    sources = power if neighbours else power[["c"]]
    columns = [sources.shift(lag) for lag in [1, 2, *([22] if diurnal else [])]]
    columns += [(weather if neighbours else weather[["c"]]).shift(lag) for lag in range(-2, 3)]
    used = slice(max(2, diurnal), -2)
    z, y = np.hstack(columns)[used], power["c"].shift(-2).to_numpy()[used]
    expected = LinearRegression().fit(z, y).predict(z)
    for model in (
        VAR(penalty="none", **settings),
        RecursiveVAR(forgetting=1, ridge=1e-9, **settings),
    ):
        found = model.fit(power, weather).hindcast(power, weather)["c"].to_numpy()[2::3]
        assert_allclose(found[used], expected, atol=1e-8)


@pytest.mark.parametrize("kind", MODELS)
def test_predict_continues_the_table_and_agrees_with_hindcast(power, weather, kind):
    model = kind(horizons=3).fit(power[:400], weather)
    forecast = model.predict(power[:500], weather)
    assert forecast.index.tolist() == power.index[500:503].tolist()
    assert_frame_equal(forecast, model.hindcast(power, weather).loc[power.index[500]])
    arrays = power.to_numpy(), weather.reindex(columns=power.columns).to_numpy()
    plain = kind(horizons=3).fit(arrays[0][:400], arrays[1])
    assert_allclose(plain.predict(arrays[0][:500], arrays[1]), forecast, atol=1e-9)


@pytest.mark.parametrize("kind", MODELS)
def test_units_and_the_order_of_rows_and_columns_do_not_matter(power, kind):
    sizes = pd.Series({"a": 3e-3, "b": 1e9, "c": 1.0, "d": 40.0})
    other = (power * sizes).sample(frac=1, random_state=0)[list("dbca")]
    found = kind(horizons=2).fit(other).predict(other[list("cabd")].tz_convert("UTC")) / sizes
    assert_allclose(found[list("abcd")], kind(horizons=2).fit(power).predict(power), atol=2e-5)


@pytest.mark.parametrize("kind", MODELS)
def test_gaps_cost_little_and_a_dead_plant_nothing(power, kind):
    holed = power.mask(np.random.default_rng(0).random(power.shape) < 0.03)
    holed = holed.drop(power.index[100:160]).assign(stuck=0.1, absent=np.nan)
    model = kind(horizons=1).fit(holed)
    found = model.hindcast(power.assign(stuck=0.1, absent=np.nan)).droplevel("issued")
    clean = kind(horizons=1).fit(power).hindcast(power).droplevel("issued")
    assert ((found[power.columns] - power).std() < 1.03 * (clean - power).std()).all()
    assert (found["stuck"] == 0.1).all()
    assert np.isfinite(model.hindcast(holed).to_numpy()).all()


def test_a_missing_row_is_a_gap(power):
    blank = power.copy()
    blank.iloc[[50, 598]] = np.nan
    assert_frame_equal(
        VAR(strength=0.01).fit(blank.dropna()).predict(blank.dropna()),
        VAR(strength=0.01).fit(blank).predict(blank),
    )


def test_a_hindcast_uses_no_later_measurement(power):
    values = power.to_numpy().copy()
    values[298:300, 1] = np.nan
    model = VAR(strength=0.01).fit(values[:200])
    before = model.hindcast(values)
    values[300:] = 0.5
    assert_array_equal(model.hindcast(values)[:301], before[:301])


def test_recursive_updates_do_not_depend_on_batches(power, weather):
    power.iloc[396:402, 1] = np.nan
    power = power.drop(power.index[450:460])
    settings = {"horizons": 3, "diurnal": 24, "forgetting": 0.99}
    once = RecursiveVAR(**settings).fit(power[:300], weather).update(power[300:], weather)
    often = RecursiveVAR(**settings).fit(power[:300], weather)
    for stop in (200, 301, 400, 401, 404, 450):
        often.update(power[:stop], weather)
    often.update(power[450:], weather)
    assert_allclose(often.coefficients, once.coefficients, atol=1e-8)


def test_recursive_updates_learn_every_issue_once(power):
    values, settings = power.to_numpy(), {"forgetting": 0.99, "ridge": 1e-9}
    model = RecursiveVAR(**settings).fit(values[:300]).update(values[300:301]).update(values[301:])
    assert_allclose(model.predict(values), RecursiveVAR(**settings).fit(values).predict(values))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: VAR().predict(p), "call fit first"),
        (lambda p: VAR(penalty="ridge").fit(p), "no penalty 'ridge'"),
        (lambda p: VAR(solver="cd").fit(p), "no solver 'cd'"),
        (lambda p: VAR(lags=0).fit(p), "lags is 0"),
        (lambda p: VAR(diurnal=True).fit(p), "rows in a day"),
        (lambda p: VAR(strength=-1).fit(p), "zero or more"),
        (lambda p: VAR(strength=np.arange(24).reshape(6, 4)).fit(p), "only the row penalty"),
        (lambda p: BoostedVAR(folds=1).fit(p), "folds is 1"),
        (lambda p: VAR().fit(p[:12]), "more history"),
        (lambda p: RecursiveVAR().fit(p[:3]), "more history"),
        (lambda p: VAR().fit(p.reset_index()), "times in the index"),
        (lambda p: VAR().fit(p["a"]), r"\(times, plants\)"),
        (lambda p: VAR().fit(p.assign(b=np.inf)), "infinite"),
        (lambda p: VAR().fit(pd.concat([p, p[5:6]])), "two rows for 2025-03-20 05:00"),
        (lambda p: VAR().fit(p, p.add_prefix("x")), "'xa', which names no plant"),
        (lambda p: VAR().fit(p, p.tz_convert(None)), "time zone"),
        (lambda p: VAR().fit(p, p.shift(freq="20min")), "none of the times"),
        (lambda p: VAR(strength=1).fit(p).predict(p[["a", "b"]]), "no column 'c'"),
        (lambda p: VAR(strength=1).fit(p).predict(p.resample("30min").ffill()), "off the step"),
        (lambda p: VAR(strength=1).fit(p, p).predict(p), "with exogenous"),
        (lambda p: VAR(strength=1).fit(p, p).predict(p, p), "6 rows after"),
        (lambda p: VAR(strength=1).fit(p, p).predict(p[:-2], p), "6 rows after"),
    ],
)
def test_bad_input_gets_its_cause_and_cure(power, call, message):
    with pytest.raises(InputError, match=message):
        call(power)


def test_gefcom_wind_scores_match_the_reference():
    if "SUMCAST_DATA" not in os.environ:
        pytest.skip("SUMCAST_DATA is not set")
    files = sorted(Path(os.environ["SUMCAST_DATA"], "gefcom2014-wind").glob("farm*/power.csv"))
    farms = {
        f.parent.name: pd.read_csv(f, index_col=0, parse_dates=True)["power_mw"] for f in files
    }
    power = pd.DataFrame(farms)
    references = [(VAR(), [9.79, 22.36]), (VAR(penalty="none", neighbours=False), [10.12, 23.84])]
    for model, reference in references:
        forecasts = model.fit(power.loc[:"2012"]).hindcast(power).loc["2013":].clip(0, 1)
        errors = (
            forecasts.to_numpy() - power.reindex(forecasts.index.get_level_values(1)).to_numpy()
        )
        scores = 100 * np.sqrt(np.nanmean(errors.reshape(-1, 6, 10) ** 2, axis=0)).mean(axis=1)
        assert_allclose(scores[[0, 5]], reference, atol=0.05)
