import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from sumcast import InputError
from sumcast.commands.reconcile import app

PLANTS = "".join(
    f'[[plants]]\nid = "{name}"\nkind = "wind"\ncapacity_mw = {mw}\npower = "absent.csv"\n'
    for name, mw in [("a", 20), ("b", 20), ("c", 40)]
)
FEDERATION = 'timezone = "Europe/Berlin"\n[day_ahead]\nmethod = "ols"\n' + PLANTS
NOON = "2025-06-13T12:00:00Z"
TABLE = "time,node,base_mw\n" + "".join(
    f"{NOON},{node},{mw}\n" for node, mw in [("total", 48.5), ("a", 19), ("b", 10), ("c", 9.5)]
)
OLS = {"total": 45.5, "a": 20, "b": 13, "c": 12.5}


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def invoke(table, *flags, federation=FEDERATION):
        (tmp_path / "federation.toml").write_text(federation)
        (tmp_path / "f.csv").write_bytes(table.encode() if isinstance(table, str) else table)
        arguments = ["federation.toml", "f.csv", *flags]
        return CliRunner().invoke(app, arguments, catch_exceptions=False)

    return invoke


def at_noon(result):
    frame = pd.read_csv(io.StringIO(result.stdout))
    assert list(frame) == ["time", "node", "base_mw", "forecast_mw"]
    return frame[frame["time"] == NOON].set_index("node")["forecast_mw"].to_dict()


def past(column):
    """Sixteen hours in which a and the total miss by 1, and b and c by 2, uncorrelated."""
    signs = 1 - 2 * (np.arange(16)[:, None] >> np.arange(4) & 1)
    return "".join(
        f"2025-06-01T{hour:02}:00Z,{node},{column(error)}\n"
        for hour, row in enumerate(signs * [1, 1, 2, 2])
        for node, error in zip(OLS, row, strict=True)
    )


def test_the_files_method_and_bounds_apply_unless_flags_say_otherwise(run):
    result = run(TABLE)
    assert at_noon(result) == pytest.approx(OLS)
    assert not result.stderr
    assert at_noon(run(TABLE, "--bounds", "none"))["a"] == pytest.approx(21.5)
    assert at_noon(run(TABLE, "--method", "bottom-up"))["total"] == 38.5


def test_wls_without_errors_uses_the_capacity_prior_and_says_so(run):
    result = run(TABLE, federation=PLANTS)
    assert "prior" in result.stderr
    assert at_noon(result)["c"] == pytest.approx(9.5 + 10 * 40**2 / (80**2 + 2 * 20**2 + 40**2))


@pytest.mark.parametrize("method", ["wls", "mint", "mint-shrink"])
def test_errors_come_from_actuals_or_from_a_file(run, tmp_path, method):
    expected = pytest.approx({"total": 47.5, "a": 20, "b": 14, "c": 13.5})
    table = TABLE.replace("\n", ",\n").replace("mw,", "mw,actual_mw") + past(lambda e: f"5,{5 + e}")
    result = run(table, "--method", method)
    assert at_noon(result) == expected
    assert not result.stderr
    (tmp_path / "e.csv").write_text("time,node,error_mw\n" + past(str))
    assert at_noon(run(TABLE, "--method", method, "--errors", "e.csv")) == expected


def test_quartile_bounds_limit_each_plants_change(run, tmp_path):
    (tmp_path / "e.csv").write_text("time,node,error_mw\n" + past(str))
    found = at_noon(run(TABLE, "--bounds", "quartile", "--errors", "e.csv"))
    assert found == pytest.approx({"total": 43.5, "a": 20, "b": 12, "c": 11.5})


def test_immutable_nodes_come_from_the_file_and_from_flags(run):
    found = at_noon(run(TABLE, "--immutable", "total", federation=FEDERATION + "immutable = true"))
    assert found == pytest.approx({"total": 48.5, "a": 20, "b": 19, "c": 9.5})


def test_a_plain_sum_gets_a_row_and_names_stay_text(run):
    found = at_noon(run(TABLE, federation=FEDERATION + '[groups."=x,y"]\nplants = ["a"]'))
    assert found == pytest.approx(OLS | {"'=x,y": 20})


@pytest.mark.parametrize(
    "table",
    [
        TABLE.replace("\n", "\r\n").encode("utf-16"),
        "Forecasts\n\n" + TABLE.replace(",", ";").replace(".", ",") + "Sum;;87\n",
        TABLE.replace(NOON, "13.06.2025 14:00").replace("node,base_mw", " Node ,Base (MW)"),
        TABLE.replace("mw", "kw")
        .replace(".5", "500")
        .replace("19", "19000")
        .replace(",10", ",10000"),
        TABLE + TABLE,
    ],
)
def test_other_forms_of_a_table_give_the_same(run, table):
    assert at_noon(run(table)) == pytest.approx(OLS)


def test_names_match_in_any_case_and_unicode_form(run):
    federation = FEDERATION.replace('"b"', '"Mühle"')
    found = at_noon(run(TABLE.replace("Z,b,", "Z,MU\u0308HLE,"), federation=federation))
    assert found["Mühle"] == pytest.approx(OLS["b"])


def base_forecasts(result):
    """The base forecasts of plant a, by time."""
    frame = pd.read_csv(io.StringIO(result.stdout))
    return frame[frame["node"] == "a"].set_index("time")["base_mw"].to_dict()


def plants_at(*times):
    """A table in which every plant has 1 MW at the first time, 2 MW at the second, and so on."""
    rows = [f"{time},{node},{mw}\n" for mw, time in enumerate(times, 1) for node in "abc"]
    return "time,node,base_mw\n" + "".join(rows)


def test_a_column_of_zones_places_the_times(run):
    table = (Path(__file__).parent / "reconcile-with-zone.csv").read_text()
    federation = FEDERATION.replace("Europe/Berlin", "UTC").partition('[[plants]]\nid = "c"')[0]
    assert run(table, federation=federation).stdout.split() == [
        "time,node,base_mw,forecast_mw",
        "2025-06-01T10:00:00Z,total,40,35",
        "2025-06-01T10:00:00Z,a,10,15",
        "2025-06-01T10:00:00Z,b,20,20",
    ]


def with_column(name, cell, table=TABLE):
    header, *rows = table.splitlines()
    return "\n".join([f"{header},{name}", *(f"{row},{cell}" for row in rows)]) + "\n"


@pytest.mark.parametrize(
    "table",
    [
        with_column("tz", "America/New_York", TABLE.replace(NOON, "2025-06-13 08:00")),
        with_column("timezone", "Europe/Berlin"),
        with_column("unit", "MW", TABLE.replace("base_mw", "base")),
        with_column("issued", "2025-06-12T09:00Z"),
        TABLE.replace("19", "１９"),
        TABLE + f"{NOON},a,\n",
        TABLE + "Total,total,87\n",
        TABLE.replace(",19\n", ",19\n,Subtotal,19\ntime,node,base_mw\n"),
    ],
)
def test_what_other_data_files_may_hold_is_read_here_too(run, table):
    assert at_noon(run(table)) == pytest.approx(OLS)


@pytest.mark.parametrize(
    ("times", "flags", "starts"),
    [
        (["12:15", "12:30", "12:45"], [], ["12:00", "12:15", "12:30"]),
        (["13:00"], [], ["12:00"]),
        (["13:00", "15:00"], [], ["12:00", "14:00"]),
        (["13:00"], ["--interval", "15min"], ["12:45"]),
    ],
)
def test_an_end_label_goes_back_by_the_length_of_a_row(run, times, flags, starts):
    table = plants_at(*(f"2025-06-13T{time}Z" for time in times))
    found = base_forecasts(run(table, "--label", "end", *flags))
    assert found == {f"2025-06-13T{start}:00Z": mw for mw, start in enumerate(starts, 1)}


def test_midnight_under_the_old_date_ends_that_day_for_each_node(run):
    table = plants_at(*(f"2025-06-13T{hour}:00Z" for hour in ("22", "23", "00")))
    assert base_forecasts(run(table, "--label", "end"))["2025-06-13T23:00:00Z"] == 3


def test_a_repeated_clock_hour_that_is_there_once_is_warned_of(run, caplog):
    result = run(plants_at(*(f"2025-10-26 {hour}:00" for hour in ("01", "02", "03"))))
    assert base_forecasts(result)["2025-10-26T00:00:00Z"] == 2
    assert "f.csv: line 5: the clock repeats this hour" in caplog.text


def test_a_forecast_years_after_the_past_is_no_stray(run):
    history = past(lambda error: f"5,{5 + error}").replace("2025", "2015")
    table = TABLE.replace("\n", ",\n").replace("mw,", "mw,actual_mw") + history
    assert at_noon(run(table)) == pytest.approx(OLS)


def test_a_glob_is_one_table_and_none_of_its_files_is_overwritten(run, tmp_path):
    header = "time,node,error_mw\n"
    rows = past(str).splitlines(keepends=True)
    (tmp_path / "e1.csv").write_text(header + "".join(rows[:20]))
    (tmp_path / "e2.csv").write_text(header + "".join(rows[20:]))
    flags = ["--method", "wls", "--errors", "e*.csv"]
    assert at_noon(run(TABLE, *flags)) == pytest.approx(
        {"total": 47.5, "a": 20, "b": 14, "c": 13.5}
    )
    with pytest.raises(InputError, match="would overwrite an input"):
        run(TABLE, *flags, "--out", "e2.csv")


def test_a_repeated_clock_hour_is_two_times(run):
    hours = ["01", "02", "02", "03"]
    rows = [f"2025-10-26 {hour}:00,{node},{n}\n" for n, hour in enumerate(hours) for node in "abc"]
    frame = pd.read_csv(io.StringIO(run("time,node,base_mw\n" + "".join(rows)).stdout))
    total = frame[frame["node"] == "total"]
    assert [time[11:13] for time in total["time"]] == ["23", "00", "01", "02"]
    assert total["forecast_mw"].tolist() == [0, 3, 6, 9]


@pytest.mark.parametrize(
    ("table", "flags", "message"),
    [
        ("", [], "f.csv: the file is empty"),
        ("time,node,base_mw\n", [], "no rows"),
        (TABLE.replace("base_mw", "mw"), [], "needs time, node and base_mw"),
        (TABLE.replace("total", "totl"), [], "line 2: 'totl' .* Did you mean 'total'"),
        (TABLE.replace("48.5", "inf"), [], "line 2: 'inf' is not a finite"),
        (TABLE.replace(",19", ",high"), [], "line 3: 'high' is not a number"),
        (TABLE.replace(",19", ","), [], f"'a' at {NOON}: there is no base forecast"),
        (TABLE.replace(f"{NOON},b", "soon,b"), [], "line 4: 'soon' is not a date"),
        (TABLE + "soon,total,3\n", [], "line 6: 'soon' is not a date"),
        (TABLE.replace(",10\n", ",10\ntime,node,base_kw\n"), [], "line 5: another table"),
        (with_column("unit", "MWh", TABLE.replace("base_mw", "base")), [], "is energy"),
        (plants_at("2025-03-30 01:00", "2025-03-30 02:00"), [], "line 5: .* does not exist"),
        (TABLE.replace("12:00:00Z,b", "13:00:00Z,b"), [], "'b' at .* shifted"),
        (TABLE + f"{NOON},a,3\n", [], "lines 3 and 6 give 'a' different values"),
        (TABLE.replace("48.5", "81"), ["--immutable", "total"], "'total', 'a', 'b', 'c' at"),
        (TABLE, ["--method", "mint"], "needs past errors"),
        (TABLE, ["--bounds", "quartile"], "needs past errors"),
        (TABLE, ["--errors", "f.csv"], "there are no errors"),
        (TABLE, ["--errors", "none.csv"], "none.csv: there is no such file"),
        (TABLE, ["--method", "wsl"], "Did you mean 'wls'"),
        (TABLE, ["--out", "f.csv"], "would overwrite an input"),
    ],
)
def test_bad_input_gets_one_message(run, table, flags, message):
    with pytest.raises(InputError, match=message):
        run(table, *flags)


def test_the_installed_command_writes_out(run, tmp_path):
    printed = run(TABLE).stdout
    command = [sys.executable, "-m", "sumcast", "reconcile", "federation.toml", "f.csv"]
    done = subprocess.run([*command, "--out", "o.csv"], capture_output=True, check=True)
    assert not done.stdout
    assert (tmp_path / "o.csv").read_text() == printed


@pytest.mark.skipif(not Path("/dev/stdin").exists(), reason="there is no /dev/stdin")
def test_the_table_may_come_down_a_pipe(run):
    printed = run(TABLE).stdout
    command = [sys.executable, "-m", "sumcast", "reconcile", "federation.toml", "/dev/stdin"]
    assert subprocess.run(command, input=TABLE, capture_output=True, text=True).stdout == printed
