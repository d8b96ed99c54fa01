"""Copy a real federation, and make it less tidy by fixed rules that look at no result."""

import tomllib
from datetime import date, timedelta
from pathlib import Path

import pandas as pd
import tomli_w

_HISTORY = timedelta(days=91)
_OUTAGE = timedelta(days=28)

Tables = dict[str, pd.DataFrame]
"""The data files by name, indexed by local day."""


def short(tables: Tables, plants: list[dict], start: date, end: date) -> None:
    """Every file begins three months before the backtest."""
    for name, table in tables.items():
        tables[name] = table[table.index >= start - _HISTORY]


def late(tables: Tables, plants: list[dict], start: date, end: date) -> None:
    """Plants 2, 5 and 8 have no power and no weather until 1/8, 2/8 and 3/8 of the backtest."""
    for eighths, plant in zip((1, 2, 3), plants[1::3], strict=False):
        first = start + (end - start) * eighths / 8
        for name in _files(plant):
            tables[name] = tables[name][tables[name].index >= first]


def off(tables: Tables, plants: list[dict], start: date, end: date) -> None:
    """Plants 3, 6 and 9 make nothing for four weeks, until 4/8, 5/8 and 6/8 of the backtest."""
    for eighths, plant in zip((4, 5, 6), plants[2::3], strict=False):
        back = start + (end - start) * eighths / 8
        power = tables[plant["power"]]
        power.loc[(power.index >= back - _OUTAGE) & (power.index < back), "power_mw"] = 0.0


STRESSES = {"short": short, "late": late, "off": off}


def write_federation(
    source: Path,
    folder: Path,
    stress: str = "",
    *,
    days: int | None = None,
    guarded: bool = False,
    percentiles: bool = False,
    scenarios: int = 0,
    latest_errors: bool = True,
) -> Path:
    """Write the federation at `source` and its data into `folder`. Return the new file."""
    settings = tomllib.loads(source.read_text())
    plants = settings["plants"]
    names = [name for plant in plants for name in _files(plant)]
    tables = {name: _read(source.parent / name, settings["timezone"]) for name in names}
    start, end = _span(settings.get("backtest", {}), tables[plants[0]["power"]])
    if days:
        end = min(end, start + timedelta(days))
    settings["backtest"] = settings.get("backtest", {}) | {"start": start, "end": end}
    if guarded:
        settings["guarded"] = True
    if percentiles:
        settings["day_ahead"]["quantiles"] = [k / 100 for k in range(1, 100)]
    if scenarios:
        settings["day_ahead"]["scenarios"] = scenarios
    if not latest_errors and "day_ahead" in settings:
        settings["day_ahead"]["latest_errors"] = False
    if stress:
        STRESSES[stress](tables, plants, start, end)
    for name, table in tables.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        table.to_csv(folder / name, index=False)
    (folder / source.name).write_text(tomli_w.dumps(settings))
    return folder / source.name


def _files(plant: dict) -> list[str]:
    return [plant[key] for key in ("power", "weather") if key in plant]


def _read(path: Path, timezone: str) -> pd.DataFrame:
    table = pd.read_csv(path)
    times = pd.to_datetime(table["time"], format="ISO8601")
    return table.set_axis(times.dt.tz_convert(timezone).dt.date.rename("day"))


def _span(backtest: dict, power: pd.DataFrame) -> tuple[date, date]:
    """The backtest's days. They are written out, or cutting the data would move the default."""
    end = backtest.get("end", power.index[-1] + timedelta(1))
    return backtest.get("start", end - timedelta((end - power.index[0]).days // 3)), end
