import importlib
import pkgutil
import tomllib
from datetime import date

import pandas as pd
import pytest
import tomli_w

from benchmarks.accuracy_conditions import conditions
from benchmarks.accuracy_stress import write_federation


def stressed(folder, stress):
    """Three plants with a year of days. The backtest is 80 days from 2 September."""
    times = pd.date_range("2023-01-01", "2023-12-31", tz="UTC", name="time")
    plants = [{"id": name, "power": f"{name}.csv", "weather": f"{name}-w.csv"} for name in "abc"]
    for plant in plants:
        pd.DataFrame({"power_mw": 1.0}, times).to_csv(folder / plant["power"])
        pd.DataFrame({"ghi": 1.0}, times).to_csv(folder / plant["weather"])
    (folder / "f.toml").write_text(tomli_w.dumps({"timezone": "UTC", "plants": plants}))
    path = write_federation(folder / "f.toml", folder / "copy", stress, days=80)
    span = tomllib.loads(path.read_text())["backtest"]
    assert span == {"start": date(2023, 9, 2), "end": date(2023, 11, 21)}
    return {file.stem: pd.read_csv(file) for file in path.parent.glob("*.csv")}


@pytest.mark.parametrize(
    ("stress", "cut", "first"),
    [("short", "a a-w b b-w c c-w", "2023-06-03"), ("late", "b b-w", "2023-09-12")],
)
def test_a_stress_cuts_the_start_of_power_and_weather(tmp_path, stress, cut, first):
    starts = {name: table.time[0][:10] for name, table in stressed(tmp_path, stress).items()}
    assert starts == dict.fromkeys(starts, "2023-01-01") | dict.fromkeys(cut.split(), first)


def test_a_plant_is_switched_off_for_four_weeks_and_returns(tmp_path):
    tables = stressed(tmp_path, "off")
    assert [tables[name].power_mw.sum() for name in "abc"] == [365, 365, 365 - 28]
    assert tables["c"].query("power_mw == 0").time.max().startswith("2023-10-11")


@pytest.mark.parametrize(("step", "met"), [(0.01, True), (-0.01, False)])
def test_each_condition_turns_at_its_limit(step, met):
    result = {
        "plant_mean": {"skill_base": -0.2 + step, "base_nrmse": 1, "nrmse": 1},
        "total": {"skill_sum": -0.5 + step, "sum_nrmse": 1, "nrmse": 1, "p_sum": None},
        "band_held": {"plants": 75 + step, "total": 88 - step},
    }
    # The larger loss is within chance, so the smaller one decides.
    plants = pd.DataFrame({"skill_base": [-9, -1 + step], "p_base": [0.3, 0.01]}, ["a", "b"])
    assert [condition.met for condition in conditions(result, plants)] == [met] * 5


def test_every_benchmark_can_be_imported():
    import benchmarks

    names = [each.name for each in pkgutil.iter_modules(benchmarks.__path__)]
    assert {"live", "scale"} <= set(names)
    # MPyC, which `moments` is set against, comes only with the extra `bench`.
    for name in set(names) - {"__main__", "moments"}:
        importlib.import_module(f"benchmarks.{name}")
