"""Made-up fleets, each untidy in one way that real ones are. Every plant has 10 MW."""

from dataclasses import dataclass, field
from datetime import date, timedelta

import numpy as np
import pandas as pd
import tomli_w

from sumcast_harness.simulation import simulate

CAPACITY = 10.0
DAY_AHEAD = ("day_ahead",)
BOTH = ("day_ahead", "intraday")
_LATITUDE = 46.0
"""On the prime meridian, so that the sun is highest at noon UTC."""


@dataclass
class Fleet:
    """Tables by plant, in UTC. The backtest is the last `days` days. Change them, then `run`."""

    kind: str
    power: dict
    weather: dict
    days: int
    products: tuple = BOTH
    located: bool = True
    shut_from: dict = field(default_factory=dict)
    """When each of these plants' availability files says that it closed."""

    @property
    def times(self):
        return self.power["p0"].index

    def day(self, number):
        """The start of a day of the backtest, counted from 0."""
        return self.times[-1].ceil("D") + timedelta(number - self.days)

    def write(self, folder, **settings):
        """Write the files. `settings` replace keys at the top of the federation file."""
        folder.mkdir(parents=True, exist_ok=True)

        def saved(name, table):
            table.to_csv(folder / f"{name}.csv", index=False, date_format="%Y-%m-%dT%H:%MZ")
            return f"{name}.csv"

        plants = []
        for name, power in self.power.items():
            plant = {"id": name, "kind": self.kind, "capacity_mw": CAPACITY}
            plant["power"] = saved(name, power.rename("power_mw").round(4).reset_index())
            if name in self.weather:
                plant["weather"] = saved(f"{name}-weather", self.weather[name].reset_index())
            if name in self.shut_from:
                period = {"from": [self.shut_from[name]], "to": self.day(400), "available_mw": 0}
                plant["availability"] = saved(f"{name}-availability", pd.DataFrame(period))
            if self.kind == "pv" and self.located:
                plant |= {"latitude": _LATITUDE, "longitude": 0.0}
            plants.append(plant)
        table = {
            "resolution": f"{(self.times[1] - self.times[0]).seconds // 60}min",
            "backtest": {"start": self.day(0).date(), "end": self.day(self.days).date()},
            **{product: {} for product in self.products},
            "plants": plants,
        }
        if self.weather:
            table["groups"] = {"total": {"weather": [plant["weather"] for plant in plants]}}
        (folder / "federation.toml").write_text(tomli_w.dumps(table | settings), encoding="utf-8")
        return folder / "federation.toml"

    def run(self, folder, **settings):
        """Write the files and simulate them in this process."""
        return simulate(self.write(folder, **settings), folder / "out", "inline")


def wind_fleet(seed, *, history=60, days=28, count=4, products=BOTH):
    """Farms whose forecast wind speeds miss by about 1 m/s."""
    times = _times(date(2023, 9, 1), history, days)
    power, weather = {}, {}
    for name, foreseen, real in _skies(seed, len(times), count):
        speed = 8 + 2.8 * real
        power[name] = pd.Series(CAPACITY * np.clip((speed - 3) / 9.5, 0, 1) ** 1.7, times)
        weather[name] = pd.DataFrame({"wind_speed": np.abs(8 + 2.8 * foreseen).round(2)}, times)
    return Fleet("wind", power, weather, days, products)


def pv_fleet(seed, *, start=date(2023, 5, 10), history=60, days=28, count=4, products=BOTH):
    """Level panels under passing cloud. The backtest begins on `start`."""
    times = _times(start, history, days)
    clear = _clear_sky(times)
    power, weather = {}, {}
    for name, foreseen, real in _skies(seed, len(times), count):
        power[name] = pd.Series(CAPACITY * clear * _clearness(real), times)
        weather[name] = pd.DataFrame({"ghi": (1050 * clear * _clearness(foreseen)).round(1)}, times)
    return Fleet("pv", power, weather, days, products)


def shut_plant(seed):
    """p0 closes on day 2, and its availability file says so."""
    fleet = wind_fleet(seed, days=40, products=DAY_AHEAD)
    fleet.shut_from["p0"] = fleet.day(2)
    fleet.power["p0"].loc[fleet.day(2) :] = 0.0
    return fleet


def dead_plant(seed):
    """p0 stopped two weeks before the backtest, and no file says so."""
    fleet = wind_fleet(seed, history=90, days=14)
    fleet.power["p0"].loc[fleet.day(-14) :] = 0.0
    return fleet


def snow(seed):
    """Snow lies on every panel for three days in thirteen, as `snow_depth` foretells."""
    fleet = pv_fleet(seed, start=date(2023, 2, 1), history=70, days=26, products=DAY_AHEAD)
    covered = (fleet.times - fleet.day(4)).days % 13 < 3
    for name in fleet.power:
        fleet.power[name] = fleet.power[name].mask(covered, 0.0)
        fleet.weather[name]["snow_depth"] = np.where(covered, 0.15, 0.0)
    return fleet


def late_plant(seed):
    """p4 has neither power nor weather before day 6."""
    fleet = pv_fleet(seed, days=42, count=5)
    fleet.power["p4"] = fleet.power["p4"].loc[fleet.day(6) :]
    fleet.weather["p4"] = fleet.weather["p4"].loc[fleet.day(6) :]
    return fleet


def weather_stops(seed):
    """Every weather file ends as day 2 begins."""
    fleet = wind_fleet(seed, history=90, days=42)
    fleet.weather = {name: table.loc[: fleet.day(2)] for name, table in fleet.weather.items()}
    return fleet


def spring_bands(seed):
    """PV with no coordinates knows only winter, and is forecast while the days lengthen."""
    fleet = pv_fleet(seed, start=date(2023, 3, 15), history=75, days=42)
    fleet.located = False
    return fleet


def zero_nights(seed):
    """The tidy twin of `blank_nights`."""
    return pv_fleet(seed, history=45, days=10)


def blank_nights(seed):
    """The loggers leave a blank whenever there is no output."""
    fleet = zero_nights(seed)
    fleet.power = {name: power.replace(0.0, np.nan) for name, power in fleet.power.items()}
    return fleet


def nothing_to_gain(seed):
    """Five unrelated plants with no weather, which move about 1% of capacity in a quarter hour."""
    rng = np.random.default_rng(seed)
    times = _times(date(2023, 9, 1), 18, 8, "15min")
    levels = (0.5 + 0.13 * _red_noise(rng, len(times), 250) for _ in range(5))
    power = {f"p{k}": pd.Series(CAPACITY * v.clip(0, 1), times) for k, v in enumerate(levels)}
    return Fleet("wind", power, {}, 8, ("intraday",))


def _times(start, history, days, step="1h"):
    first, end = start - timedelta(history), start + timedelta(days)
    return pd.date_range(first, end, freq=step, tz="UTC", inclusive="left", name="time")


def _red_noise(rng, length, memory):
    """Unit variance, with a correlation that falls to 1/e in `memory` steps."""
    kept = np.exp(-1 / memory)
    values = rng.normal(size=length)
    for k in range(1, length):
        values[k] = kept * values[k - 1] + np.sqrt(1 - kept**2) * values[k]
    return values


def _skies(seed, hours, count):
    """Each plant's name, and its weather as foreseen and as it came, in standard deviations."""
    rng = np.random.default_rng(seed)
    region = _red_noise(rng, hours, 18)
    for k in range(count):
        foreseen = 0.8 * region + 0.55 * _red_noise(rng, hours, 14)
        yield f"p{k}", foreseen, foreseen + 0.3 * _red_noise(rng, hours, 5)


def _clear_sky(times):
    """The sine of the sun's height in the middle of each hour, and zero at night."""
    declination = 0.409 * np.sin(2 * np.pi * (times.day_of_year.to_numpy() - 80) / 365)
    turn = 2 * np.pi * (times.hour.to_numpy() + 0.5) / 24
    latitude = np.radians(_LATITUDE)
    swing = np.cos(latitude) * np.cos(declination)
    return (np.sin(latitude) * np.sin(declination) - swing * np.cos(turn)).clip(0)


def _clearness(sky):
    return 0.62 + 0.36 * np.tanh(0.8 * sky)
