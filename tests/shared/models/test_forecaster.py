from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy.signal import lfilter

from sumcast import InputError
from sumcast.core.grid import DAY, HOUR, Grid
from sumcast.core.series import ALWAYS, Runs, Series
from sumcast.models.daylight import sine_of_elevation
from sumcast.models.forecaster import Drivers, Forecaster
from sumcast.models.persistence import PERSISTENCE
from sumcast.models.site import Site

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

CAPACITY = 20.0
NOTHING = Series(0, np.empty(0))


@dataclass(frozen=True)
class Case:
    """A made-up site whose last five days are to be forecast, each at its midnight."""

    site: Site
    grid: Grid
    power: Series
    drivers: Drivers

    @property
    def ahead(self):
        return self.power.slots[-5 * self.grid.per_day :]

    @property
    def history(self):
        return self.power.between(0, self.ahead[0])

    def known_at(self, slots):
        return self.grid.times(slots - slots % self.grid.per_day)

    def fit(self, model=None, history=None, **options):
        history = history or self.history
        forecaster = Forecaster(self.site, self.grid, model, options)
        forecaster.fit(history, self.drivers, self.known_at(history.slots))
        return forecaster

    def predict(self, forecaster, drivers=None, power=None):
        known_at = self.known_at(self.ahead)
        return forecaster.predict(
            self.ahead, known_at, drivers or self.drivers, power or self.power
        )

    def error(self, prediction):
        return np.mean((prediction.mw - self.power.at(self.ahead)) ** 2) ** 0.5 / CAPACITY

    def with_weather(self, change):
        return Drivers(tuple(change(runs) for runs in self.drivers.weather))


def make(kind="wind", days=35, step=HOUR, files=1, timezone="UTC"):
    grid, random = Grid(step, timezone), np.random.default_rng(0)
    slots = (20150 * grid.per_day) + np.arange(days * grid.per_day)
    keep = np.exp(-step / (8 * HOUR))
    drift = lambda: lfilter([np.sqrt(1 - keep**2)], [1, -keep], random.normal(size=len(slots)))  # noqa: E731
    times = grid.times(slots)[:, None] + np.linspace(0, step, 25)
    sun = np.maximum(sine_of_elevation(times, -30, 140), 0).mean(axis=1)
    shared, weather, outputs = drift(), [], []
    for _ in range(files):
        speed = np.abs(7 + 2 * shared + 2 * drift())
        ghi = 1000 * sun * np.clip(0.7 + 0.3 * drift(), 0.1, 1)
        wind, pv = 1 / (1 + np.exp(7 - speed)), 0.7e-3 * ghi
        outputs.append({"wind": wind, "pv": pv, "mixed": (wind + pv) / 2}[kind])
        values = np.column_stack([0.6 * speed, 0.8 * speed, 0.4 * speed, 0.6 * speed, ghi, drift()])
        columns = ("u100", "v100", "u10", "v10", "ghi", "temp_air")
        weather.append(Runs(columns, np.full(len(slots), ALWAYS), slots, values))
    output = np.average(outputs, axis=0, weights=2.0 ** -np.arange(files))
    power = CAPACITY * np.clip(output * random.normal(1, 0.03, len(slots)), 0, 1)
    return Case(Site(kind, CAPACITY), grid, Series(slots[0], power), Drivers(tuple(weather)))


def keeping(runs, *names):
    columns = [runs.columns.index(name) for name in names]
    return replace(runs, columns=names, values=runs.values[:, columns])


def blanked(runs, rows=slice(None)):
    values = runs.values.copy()
    values[rows] = np.nan
    return replace(runs, values=values)


@pytest.mark.parametrize("kind", ["wind", "pv"])
@pytest.mark.parametrize(
    ("model", "options"),
    [
        (None, {}),
        ("rls", {}),
        ("lasso", {}),
        ("single-index", {"penalty": "path"}),
        ("boosted-trees", {"trees": 25, "learning_rate": 0.2}),
        ("auto", {}),
        ("sklearn.ensemble.ExtraTreesRegressor", {"n_estimators": 5}),
    ],
)
def test_every_weather_model_beats_having_no_weather(kind, model, options):
    case = make(kind, days=20)
    forecaster, blind = case.fit(model, **options), replace(case, drivers=Drivers())
    said = case.predict(forecaster)
    assert not said.fallback.any()
    assert case.error(said) < 0.6 * case.error(blind.predict(blind.fit()))
    assert np.std(forecaster.held_out().values - case.history.values) < 0.06 * CAPACITY
    assert forecaster.night(case.ahead).any() == (kind == "pv")
    assert not said.mw[forecaster.night(case.ahead)].any()


@pytest.mark.parametrize("kind", ["wind", "pv", "mixed"])
@pytest.mark.parametrize(("step", "days"), [(300, 15), (3 * HOUR, 60), (DAY, 80)])
def test_any_resolution_works_across_a_clock_change(kind, step, days):
    case = make(kind, days, step, timezone="Australia/Adelaide")
    said = case.predict(case.fit())
    assert not said.fallback.any()
    assert case.error(said) < 0.08


@pytest.mark.parametrize("kind", ["wind", "pv"])
def test_units_and_the_order_of_files_and_columns_do_not_matter(kind):
    case = make(kind, days=50, files=4)
    said = case.predict(case.fit())
    assert case.error(said) < 0.05
    shuffled = case.with_weather(lambda runs: keeping(runs, *runs.columns[::-1])).weather[::-1]
    other = Case(
        Site(kind, CAPACITY * 1e-4),
        case.grid,
        Series(case.power.start, case.power.values * 1e-4),
        Drivers(shuffled),
    )
    np.testing.assert_allclose(other.predict(other.fit()).mw * 1e4, said.mw, atol=1e-5)


def test_a_missing_column_or_file_is_imputed_but_most_files_missing_is_a_fallback():
    case = make(files=4)
    forecaster, files = case.fit(), case.drivers.weather
    for drivers in (
        case.with_weather(lambda runs: keeping(runs, "u100", "v100")),
        case.with_weather(lambda runs: keeping(runs, "u10", "v10", "temp_air")),
        Drivers((*files[:3], blanked(files[3]))),
        Drivers(files[1:]),
    ):
        said = case.predict(forecaster, drivers)
        assert not said.fallback.any()
        assert case.error(said) < 0.2
    assert case.predict(forecaster, Drivers((files[0], *map(blanked, files[1:])))).fallback.all()


def test_weather_that_ends_or_says_nothing_of_the_wind_is_a_fallback():
    case = make()
    forecaster = case.fit()
    said = case.predict(forecaster, case.with_weather(lambda runs: blanked(runs, slice(-30, None))))
    np.testing.assert_array_equal(said.fallback, np.arange(120) >= 90)
    useless = case.with_weather(lambda runs: keeping(runs, "temp_air", "ghi"))
    assert case.predict(forecaster, useless).fallback.all()
    assert case.predict(forecaster, Drivers()).fallback.all()


@pytest.mark.parametrize("kind", ["wind", "pv"])
def test_without_history_a_typical_plant_stands_in(kind):
    case = make(kind)
    said = case.predict(case.fit(history=NOTHING), power=NOTHING)
    assert said.fallback.all()
    assert case.error(said) < 0.2


def test_without_drivers_the_last_measurement_fades_into_climatology():
    case = replace(make(), drivers=Drivers())
    forecaster, now = case.fit(), case.ahead[0]
    full = Series(now - 1, np.array([CAPACITY]))
    said = forecaster.predict(case.ahead, np.full(120, now * HOUR), Drivers(), full)
    assert not said.fallback.any()
    assert said.mw[0] > 0.85 * CAPACITY
    assert said.mw[-24:].mean() == pytest.approx(case.history.values.mean(), rel=0.03)
    assert case.predict(case.fit(history=NOTHING)).fallback.all()
    assert case.predict(case.fit("svr")).fallback.all()


def test_bought_forecasts_pass_unclipped_unless_absurd():
    case = make("pv")
    values = case.power.values.copy()
    values[-6:] = [-1, 30, np.nan, np.inf, -9999, 20_000]
    bought = Runs(("mw",), np.full(len(values), ALWAYS), case.power.slots, values[:, None])
    case = replace(case, drivers=Drivers(bought=bought))
    forecaster = case.fit()
    said = case.predict(forecaster)
    np.testing.assert_array_equal(said.mw[:-4], values[-120:-4])
    np.testing.assert_array_equal(said.fallback, np.arange(120) >= 116)
    assert ((said.mw[-4:] >= 0) & (said.mw[-4:] <= CAPACITY)).all()
    np.testing.assert_array_equal(forecaster.held_out().values, case.history.values)


def test_persistence_repeats_the_right_measurement_until_it_is_stale():
    case = make()
    for model, source in (
        ("persistence", case.ahead // 24 * 24 - 1),
        ("persistence-24h", case.ahead - 24),
    ):
        forecaster = case.fit(model)
        np.testing.assert_allclose(case.predict(forecaster).mw, case.power.at(source))
        stale = case.predict(forecaster, power=case.history).fallback
        np.testing.assert_array_equal(stale, np.arange(120) >= 48)
        hour_ahead = forecaster.held_out(case.history.slots * HOUR).values
        lag = 1 if model == "persistence" else 24
        np.testing.assert_allclose(hour_ahead[lag:], case.history.values[:-lag])


@pytest.mark.parametrize("model", ["persistence-clear-sky", "persistence-clear-sky-24h"])
def test_clear_sky_persistence_carries_the_cloud_through_the_night(model):
    case = make("pv")
    forecaster = case.fit(model)
    hazy = Series(case.power.start, 0.4 * forecaster.clear_sky(case.power.slots))
    said = case.predict(forecaster, power=hazy)
    assert not said.fallback.any()
    np.testing.assert_allclose(said.mw, hazy.at(case.ahead), atol=0.005 * CAPACITY)


@pytest.mark.parametrize("kind", ["wind", "pv"])
@pytest.mark.parametrize("model", [None, *PERSISTENCE])
def test_a_row_depends_on_no_later_data_and_no_other_row(kind, model):
    case = make(kind)
    case = replace(case, drivers=case.with_weather(lambda runs: blanked(runs, slice(-80, -60))))
    forecaster = case.fit(model)
    together = case.predict(forecaster)
    for row in range(0, 120, 7):
        slots = case.ahead[[row]]
        midnight = slots[0] // 24 * 24
        cut = slice(midnight + 24 - case.power.start, None)
        drivers = case.with_weather(lambda runs, cut=cut: blanked(runs, cut))
        alone = forecaster.predict(
            slots, case.known_at(slots), drivers, case.power.between(0, midnight)
        )
        assert alone.mw[0] == pytest.approx(together.mw[row], abs=1e-8)
        assert alone.fallback[0] == together.fallback[row]


def test_only_runs_known_at_the_time_are_used():
    case = make()
    exact = case.drivers.weather[0]
    rough = exact.values + np.random.default_rng(1).normal(0, 1, (len(exact.slots), 1))
    midnight = case.known_at(exact.slots)
    runs = Runs(
        exact.columns,
        np.concatenate([midnight - HOUR, midnight + 1]),
        np.tile(exact.slots, 2),
        np.vstack([rough, exact.values]),
    )
    both = replace(case, drivers=Drivers((runs,)))
    early = replace(case, drivers=Drivers((blanked(runs, slice(len(rough), None)),)))
    forecaster = both.fit()
    np.testing.assert_array_equal(both.predict(forecaster).mw, early.predict(early.fit()).mw)
    first = forecaster.held_out().values
    later = forecaster.held_out(case.known_at(case.history.slots) + 1).values
    assert np.std(later - case.history.values) < 0.8 * np.std(first - case.history.values)
    np.testing.assert_array_equal(forecaster.held_out().values, first)


def test_held_out_forecasts_have_not_seen_their_own_measurements_and_cover_gaps():
    case = make()
    values = case.history.values.copy()
    values[300:320] = np.nan
    changed = values.copy()
    changed[:100] = CAPACITY - changed[:100]
    before, after = (
        case.fit("svr", Series(case.power.start, each), gamma=0.3, ridge=0.1).held_out().values
        for each in (values, changed)
    )
    assert np.isfinite(before).all()
    np.testing.assert_allclose(after[:100], before[:100], atol=1e-5)
    assert np.abs(after[200:] - before[200:]).max() > 0.05 * CAPACITY


def test_there_are_no_held_out_forecasts_from_before_the_weather_began():
    case = make()
    case = replace(case, drivers=case.with_weather(lambda runs: blanked(runs, slice(240))))
    np.testing.assert_array_equal(np.isnan(case.fit().held_out().values), np.arange(720) < 240)


def test_a_regressor_that_refuses_the_data_is_named():
    case = make()
    with pytest.raises(InputError, match=r"KNeighborsRegressor.*n_neighbors"):
        case.predict(case.fit("sklearn.neighbors.KNeighborsRegressor", n_neighbors=10**6))


@pytest.mark.parametrize("seed", range(120))
def test_any_damage_to_the_data_still_gives_physical_forecasts(seed):
    random = np.random.default_rng(seed)
    step = int(random.choice([900, HOUR, 6 * HOUR, DAY]))
    days = int(random.choice([5, 6, 9, 14]) * (1 + 3 * (step > HOUR)))
    case = make(random.choice(["wind", "pv", "mixed"]), days, step, int(random.integers(1, 4)))

    def damaged(values):
        hit = random.random(values.shape) < random.choice([0, 0.05, 0.9, 1])
        return np.where(hit, random.choice([np.nan, np.inf, 0, -9999, 1e300]), values)

    def damaged_runs(runs):
        names = random.permutation(runs.columns)[: random.choice([0, 1, 4, 6, 6])].tolist()
        runs, rows = keeping(runs, *names), slice(random.choice([0, None, None, None]))
        return Runs(runs.columns, runs.issued[rows], runs.slots[rows], damaged(runs.values[rows]))

    case = replace(
        case,
        site=replace(case.site, latitude=-30, longitude=140) if seed % 2 else case.site,
        power=Series(case.power.start, damaged(case.power.values)),
        drivers=case.with_weather(damaged_runs),
    )
    forecaster = case.fit(random.choice([None, None, None, None, "rls", *PERSISTENCE]))
    said = case.predict(forecaster, case.with_weather(damaged_runs))
    assert ((said.mw >= 0) & (said.mw <= CAPACITY)).all()
    past = forecaster.held_out(case.grid.times(case.history.slots)).values
    assert not ((past < 0) | (past > CAPACITY)).any()
    none = case.ahead[:0]
    assert not len(forecaster.predict(none, none, case.drivers, NOTHING).mw)
