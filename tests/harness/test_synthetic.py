import numpy as np
import pandas as pd
import pvlib
import pytest

from sumcast import InputError
from sumcast.config.federation import load_federation
from sumcast.core.grid import day_number
from sumcast_harness.synthetic import write_federation


def column(source):
    return pd.read_csv(source.path, index_col="time", parse_dates=True).iloc[:, 0]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return write_federation(tmp_path_factory.mktemp("synthetic"))


def test_the_default_federates_spans_a_clock_change_and_says_it_is_synthetic(path):
    federation = load_federation(path)
    federation.check_can_federate(path)
    days = np.arange(day_number(federation.backtest.start), day_number(federation.backtest.end) + 1)
    assert set(np.diff(federation.grid.first_slots(days))) == {24, 25}
    assert federation.hierarchy.groups == ("total", "solar", "wind")
    assert all(group.weather for group in federation.groups.values())
    assert "synthetic" in path.read_text().splitlines()[0]


def test_power_is_physical_and_weather_forecasts_are_useful_but_imperfect(path):
    for plant in load_federation(path).plants:
        power = column(plant.power)
        assert len(power) == 134 * 24 + 1 + 6
        assert power.between(0, plant.capacity_mw).all()
        assert 0.6 < power.corr(column(plant.weather[0])) < 0.98


def test_pv_follows_the_sun(path):
    plant = load_federation(path).plants[-1]
    power = column(plant.power)
    start, end = (
        pvlib.solarposition.get_solarposition(
            times, plant.latitude, plant.longitude
        ).elevation.values
        for times in (power.index, power.index + pd.Timedelta("1h"))
    )
    assert (power[np.maximum(start, end) < 0] == 0).all()
    assert (power[np.maximum(start, end) > 5] > 0).all()


def test_western_plants_help_eastern_ones_and_not_the_reverse(path):
    west, east = (column(plant.power).to_numpy() for plant in load_federation(path).plants[2:4])

    def error(target, *series):
        lags = np.column_stack([x[k : len(x) - 2 + k] for x in series for k in (0, 1)])
        return np.std(target[2:] - lags @ np.linalg.lstsq(lags, target[2:])[0])

    assert error(east, east, west) < 0.85 * error(east, east)
    assert error(west, west, east) > 0.95 * error(west, west)


def test_the_seed_decides_the_data(tmp_path):
    texts = []
    for run, seed in enumerate((1, 1, 2)):
        write_federation(tmp_path / str(run), history_days=2, days=1, seed=seed)
        texts.append((tmp_path / str(run) / "wind-1/power.csv").read_text())
    assert texts[0] == texts[1] != texts[2]


@pytest.mark.parametrize(
    ("wind", "pv", "resolution", "rows"),
    [(3, 0, "5min", 576), (0, 3, "1d", 2), (1, 2, "6h", 8), (30, 2, "15min", 192)],
)
def test_any_mix_and_resolution_federates(tmp_path, wind, pv, resolution, rows):
    path = write_federation(
        tmp_path, wind=wind, pv=pv, resolution=resolution, history_days=1, days=1, intraday=False
    )
    federation = load_federation(path)
    federation.check_can_federate(path)
    assert list(federation.products) == ["day-ahead"]
    assert len(federation.groups["total"].weather) == min(wind + pv, 12)
    assert len(column(federation.plants[-1].power)) == rows + 6


@pytest.mark.parametrize(
    "bad", [{"wind": 2, "pv": 0}, {"pv": -1}, {"days": 0}, {"resolution": "x"}, {"timezone": "x"}]
)
def test_bad_requests_are_refused_before_anything_is_written(tmp_path, bad):
    with pytest.raises(InputError):
        write_federation(tmp_path, **bad)
    assert not list(tmp_path.iterdir())
