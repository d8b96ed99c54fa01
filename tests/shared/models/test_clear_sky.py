import numpy as np
import pandas as pd
import pytest
from pvlib.solarposition import get_solarposition
from sklearn.linear_model import QuantileRegressor

from sumcast import InputError
from sumcast.core.grid import DAY, HOUR, Grid, to_index
from sumcast.core.series import Series
from sumcast.models import ClearSky
from sumcast.models.clear_sky import YEAR
from sumcast.models.daylight import Daylight, sine_of_elevation
from sumcast.models.site import Site

NEW_YEAR = 20089  # 2025, in days
NOTHING = Series(0, np.empty(0))
PLACES = [(38.7, -9.1), (-35.3, 149.1), (21.3, -157.9), (60.2, 24.9), (-17.0, 179.9)]


def sunshine(grid, first_day, days, place):
    """Slots, their clear-sky output, and that under random daily cloud."""
    slots = np.arange(first_day * grid.per_day, (first_day + days) * grid.per_day)
    times = grid.times(slots)[:, None] + np.linspace(0, grid.step, 7)
    clear = 0.9 * np.maximum(sine_of_elevation(times, *place), 0).mean(axis=1)
    cloud = np.minimum(np.random.default_rng(0).uniform(0.2, 1.6, days), 1)
    return slots, clear, clear * np.repeat(cloud, grid.per_day)


@pytest.mark.parametrize("place", [*PLACES, (78.2, 15.6)])
def test_the_sun_is_where_pvlib_puts_it(place):
    times = np.random.default_rng(0).integers(0, 80 * YEAR, 500)
    ours = np.degrees(np.arcsin(sine_of_elevation(times, *place)))
    np.testing.assert_allclose(
        ours, get_solarposition(to_index(times), *place).elevation, atol=0.02
    )


def test_the_curve_solves_the_weighted_quantile_regression():
    random = np.random.default_rng(0)
    wanted = 55 * YEAR  # a knot of the table, at the turn of the year
    times = wanted + HOUR * random.choice(np.arange(-400, 400), 500, replace=False)
    power = random.random(500)
    weights = np.exp(
        (np.cos(2 * np.pi * (times - wanted) / DAY) - 1) / 0.05
        + (np.cos(2 * np.pi * ((times % YEAR // DAY + 0.5) * DAY) / YEAR) - 1) / 0.02
    )
    oracle = QuantileRegressor(quantile=0.85, alpha=0).fit(np.zeros((500, 1)), power, weights)
    ours = ClearSky(0.85, sigma_hour=0.05, sigma_day=0.02).fit(times, power).predict([wanted])
    assert ours[0] == pytest.approx(oracle.intercept_)


@pytest.mark.parametrize("place", PLACES)
def test_a_year_of_cloudy_output_gives_next_years_clear_sky_anywhere(place):
    slots, clear, power = sunshine(Grid(HOUR), NEW_YEAR, 730, place)
    times = to_index(slots * HOUR).tz_convert("Asia/Kolkata")
    curve = ClearSky().fit(times[:8760], power[:8760]).predict(pd.Series(times[8760:]))
    assert np.abs(curve - clear[8760:]).mean() < 0.012


def test_misuse_is_explained():
    with pytest.raises(InputError, match="not fitted"):
        ClearSky().predict([0])
    with pytest.raises(InputError, match="all gaps"):
        ClearSky().fit([0, 1], [np.nan, np.nan])
    with pytest.raises(InputError, match="times"):
        ClearSky().fit(["soon"], [1.0])


@pytest.mark.parametrize("step", [300, HOUR, 3 * HOUR])
@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("located", [True, False])
def test_night_never_cuts_off_output_as_days_lengthen(step, place, located):
    grid = Grid(step)
    slots, clear, power = sunshine(grid, NEW_YEAR + (40 if place[0] > 0 else 220), 60, place)
    site, cut = Site("pv", 1, *(place if located else ())), 21 * grid.per_day
    daylight = Daylight(site, grid, Series(slots[0], power[:cut]))
    night = daylight.night(slots)
    assert clear[night].max() < 0.006
    assert night[:cut].mean() > 0.8 * (clear[:cut] == 0).mean()
    np.testing.assert_array_equal(daylight.clear_sky(slots) == 0, night)


def test_an_outage_is_not_night_and_a_stray_reading_is_not_day():
    slots, clear, power = sunshine(Grid(HOUR), NEW_YEAR, 90, PLACES[0])
    power[30 * 24 : 75 * 24], power[15 * 24 + 1] = 0, 0.3
    night = Daylight(Site("pv", 1), Grid(HOUR), Series(slots[0], power)).night(slots)
    assert clear[night].max() < 0.006
    assert night[1::24].all()


@pytest.mark.parametrize(
    ("site", "step"), [(Site("pv", 1), HOUR), (Site("pv", 1, 85, 0), DAY), (Site("mixed", 1), HOUR)]
)
def test_no_night_where_it_is_unknown_or_a_day_long(site, step):
    assert not Daylight(site, Grid(step), NOTHING).night(np.arange(1000)).any()


def test_polar_night_and_midnight_sun():
    daylight = Daylight(Site("pv", 1, 78.2, 15.6), Grid(HOUR), NOTHING)
    assert daylight.night(NEW_YEAR * 24 + np.arange(24)).all()
    assert not daylight.night((NEW_YEAR + 172) * 24 + np.arange(24)).any()
