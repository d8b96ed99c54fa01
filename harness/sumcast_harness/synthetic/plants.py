"""Turn weather into the output of wind farms and PV sites."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtr

from sumcast.core.arrays import Floats
from sumcast.core.grid import DAY
from sumcast_harness.synthetic.weather import WeatherField


@dataclass(frozen=True)
class SyntheticPlant:
    """A plant's roster entry, and its series at the times for which its weather was drawn."""

    roster: dict[str, Any]
    power_mw: Floats
    weather: dict[str, Floats]


def wind_farm(rng: np.random.Generator, wind: WeatherField, east: float) -> SyntheticPlant:
    """Weibull speeds through a cubic power curve, in the ranges of Bai and Pinson (2019)."""
    capacity = round(rng.uniform(20, 30), 1)
    cut_in = rng.uniform(3, 4)
    rated = rng.uniform(12, 15)
    cut_out = rng.uniform(24, 25)
    shape = rng.uniform(1.6, 2)
    scale = rng.uniform(6, 8)
    # The Weibull quantile of a standard normal z, through the log of its tail to keep digits.
    speed, forecast = (scale * (-log_ndtr(-z)) ** (1 / shape) for z in wind.at(rng, east))
    turning = (speed >= cut_in) & (speed <= cut_out)
    share = np.minimum(speed / rated, 1) ** 3 + rng.normal(0, 0.02, speed.shape)
    return SyntheticPlant(
        {"kind": "wind", "capacity_mw": capacity},
        capacity * np.clip(share, 0, 1) * turning,
        {"wind_speed": forecast},
    )


def pv_plant(
    rng: np.random.Generator, clouds: WeatherField, east: float, times: Floats
) -> SyntheticPlant:
    """Haurwitz's (1945) clear sky, dimmed by clouds, somewhere in southern Iberia."""
    capacity = round(rng.uniform(8, 20), 1)
    latitude = round(rng.uniform(37.6, 38.8), 3)
    longitude = round(-8.7 + 2.2 * east, 3)
    height = np.maximum(_sun_height(times, latitude, longitude), 1e-3)
    clear = 1098 * height * np.exp(-0.059 / height)
    # Cloud takes from none to 80% of the clear sky.
    ghi, forecast = (clear * (1 - 0.8 * ndtr(1.3 * z - 0.5)) for z in clouds.at(rng, east))
    share = ghi / rng.uniform(850, 950) * rng.normal(1, 0.02, ghi.shape)
    return SyntheticPlant(
        {"kind": "pv", "capacity_mw": capacity, "latitude": latitude, "longitude": longitude},
        capacity * np.clip(share, 0, 1),
        {"ghi": forecast},
    )


def _sun_height(times: Floats, latitude: float, longitude: float) -> Floats:
    """The sine of the sun's elevation, to a degree.

    It is apart from `sumcast.models.sun`, so that a mistake there cannot hide in the test data.
    """
    year = 2 * np.pi * (times / DAY - 79.2) / 365.2422
    ecliptic = year + 0.033 * (np.sin(year + 1.33) - np.sin(1.33))
    declination = np.arcsin(np.sin(np.radians(23.44)) * np.sin(ecliptic))
    minutes_fast = 9.87 * np.sin(2 * ecliptic) - 7.66 * np.sin(year + 1.33)
    hour_angle = 2 * np.pi * ((times + 60 * minutes_fast) / DAY - 0.5) + np.radians(longitude)
    phi = np.radians(latitude)
    return np.asarray(
        np.sin(phi) * np.sin(declination) + np.cos(phi) * np.cos(declination) * np.cos(hour_angle)
    )
