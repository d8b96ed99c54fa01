import io
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from sumcast import InputError
from sumcast.data.cli import app

EXPORTS = Path(__file__).parent / "exports"
CASES = tomllib.loads((EXPORTS / "cases.toml").read_text())["case"]


def inspect(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


@pytest.mark.parametrize("case", [c for c in CASES if "mw" in c], ids=lambda c: c["file"])
def test_portal_exports_give_their_known_values(case):
    table = pd.read_csv(io.StringIO(inspect(EXPORTS / case["file"], "--csv", *case["flags"])))
    times = pd.date_range(case["start"], periods=len(case["mw"]), freq=case["step"])
    assert list(table.columns) == ["time", "power_mw"]
    assert list(pd.to_datetime(table["time"])) == list(times)
    np.testing.assert_allclose(table["power_mw"], case["mw"])


@pytest.mark.parametrize("case", [c for c in CASES if "mw" not in c], ids=lambda c: c["file"])
def test_ambiguous_exports_are_refused_with_their_cause(case):
    with pytest.raises(InputError) as refusal:
        inspect(EXPORTS / case["file"], "--csv", *case["flags"])
    assert case["error_names"] in str(refusal.value).partition(case["file"])[2]


def test_summary_shows_detection_span_gaps_and_flags(write):
    values = [*np.linspace(1, 9, 20), *[4.2] * 8, "", "", 50, 3]
    times = pd.date_range("2024-01-14", periods=len(values), freq="h")
    rows = " / ".join(f"{t:%d.%m.%Y %H:%M};{v}" for t, v in zip(times, values, strict=True))
    shown = inspect(write(f"Zeit;Leistung [MW] / {rows}"), "--capacity-mw", 10, "--kind", "wind")
    facts = " ".join(shown.split())
    for fact in (
        "separated by semicolons",
        "day first",
        "in MW, from the heading",
        "time zone UTC, assumed",
        "2024-01-14T00:00:00Z to 2024-01-15T07:00:00Z",
        "gaps 2 of 32 intervals (6.2%) 2 from 2024-01-15T04:00:00Z",
        "out of range 1 of 32",
        "stuck 8 of 32 intervals (25.0%) 8 from 2024-01-14T20:00:00Z",
    ):
        assert fact in facts


def test_a_likely_unit_mistake_is_shown():
    assert "unit mistake" in inspect(EXPORTS / "no-unit.csv", "--unit", "MW", "--capacity-mw", 2)


def test_weather_is_detected(write):
    path = write("time,wind_speed (km/h) / 2024-01-14T00:00Z,36 / 2024-01-14T01:00Z,18")
    assert inspect(path, "--csv").split() == [
        "time,wind_speed",
        "2024-01-14T00:00:00Z,10",
        "2024-01-14T01:00:00Z,5",
    ]


def test_names_stay_text_in_the_terminal(write):
    shown = inspect(write("time,[red]\x1b[2J (kW) / 2024-01-14T00:00Z,1"))
    assert "[red]" in shown
    assert "\x1b" not in shown


def test_the_command_keeps_notes_out_of_the_csv_and_exits_2_on_bad_input():
    def run(*arguments):
        command = [sys.executable, "-m", "sumcast", "inspect", *arguments]
        return subprocess.run(command, capture_output=True, text=True)

    assumed = run(EXPORTS / "workbook.xlsx", "--csv")
    assert assumed.stdout.startswith("time,power_mw\n2024-09-14T06:00:00Z,3.2\n")
    assert "UTC is assumed" in assumed.stderr
    refused = run(EXPORTS / "workbook.xlsx", "--timezone", "Europe/Berln")
    assert (refused.returncode, refused.stdout) == (2, "")
    assert refused.stderr.count("\n") == 1
    assert "Europe/Berlin" in refused.stderr


def test_a_column_of_zones_beside_plain_dates():
    assert (
        inspect(EXPORTS / "zone-column-daily.csv", "--csv").split()[1]
        == "2024-04-30T23:00:00Z,0.001"
    )


def test_long_headings_are_listed_by_what_tells_them_apart(write):
    with pytest.raises(InputError, match=r"'GridMs.TotW \(Avg\)', 'GridMs.W.phsA \(Avg\)'"):
        inspect(EXPORTS / "long-headings.csv")
    alike = "A very long name that an inverter's portal gives to every one of its columns"
    with pytest.raises(InputError, match=r"east \(kW\)', .*west \(kW\)'"):
        inspect(write(f"time,{alike} east (kW),{alike} west (kW) / 2024-01-14T00:00Z,1,2"))


def test_a_counter_beside_the_power_shows_that_times_are_ends(write, caplog):
    flags = ["--csv", "--column", "GridMs.TotW (Avg)", "--timezone", "UTC"]
    as_ends = inspect(EXPORTS / "long-headings.csv", *flags, "--label", "end")
    assert "2024-06-15T10:00:00Z,0.0012" in as_ends
    rows = [f"2024-01-14T0{n}:00Z,{n + 1},{n * (n + 1) // 2}" for n in range(6)]
    inspect(write(" / ".join(["time,Power (kW),Total (kWh)", *rows])), "--column", "Power")
    assert not caplog.text
    inspect(EXPORTS / "long-headings.csv", *flags)
    assert "`label`" in caplog.text


def test_rows_of_energy_that_are_missing_do_not_lengthen_the_others(write, caplog):
    minutes = [*range(0, 300, 15), *range(300, 1200, 60), *range(1200, 1500, 15)]
    times = pd.Timestamp("2024-01-14T00:00Z") + pd.to_timedelta(minutes, "min")
    rows = [f"{time},{1000 if 20 <= n < 35 else 250}" for n, time in enumerate(times)]
    coarser = pd.read_csv(io.StringIO(inspect(write(" / ".join(["time,kWh", *rows])), "--csv")))
    assert set(coarser["power_mw"]) == {1}
    assert not caplog.text
    thinned = pd.read_csv(io.StringIO(inspect(EXPORTS / "thinned-energy.csv", "--csv")))
    np.testing.assert_allclose(thinned["power_mw"].dropna(), 1, atol=0.01)
    assert "the step seems to change" in caplog.text


@pytest.mark.parametrize("count", [1, 2])
def test_dated_rows_above_a_second_header_are_not_dropped_silently(write, caplog, count):
    above = " / ".join(f"2024-01-14T0{n}:00Z,1" for n in range(count))
    below = " / ".join(f"2024-01-14T0{n}:00Z,1000" for n in range(count, 6))
    with pytest.raises(InputError, match=f"line {count + 2}: another table"):
        inspect(write(f"time,MW / {above} / time,kW / {below}"))
    inspect(write(f"Exported,2024-01-15 10:00 / time,kW / {below}"))
    assert not caplog.text
    inspect(write(f"{above} / time,kW / {below}"))
    assert "'2024-01-14T00:00Z' stands above the header" in caplog.text
