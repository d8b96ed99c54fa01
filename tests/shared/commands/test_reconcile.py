import io
import subprocess
import sys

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
        (TABLE.replace("12:00:00Z,b", "13:00:00Z,b"), [], "'b' at .* shifted"),
        (TABLE + f"{NOON},a,3\n", [], "lines 3 and 6 give 'a' different values"),
        (TABLE.replace("48.5", "81"), ["--immutable", "total"], "'total', 'a', 'b', 'c' at"),
        (TABLE, ["--method", "mint"], "needs past errors"),
        (TABLE, ["--bounds", "quartile"], "needs past errors"),
        (TABLE, ["--errors", "f.csv"], "there are no errors"),
        (TABLE, ["--errors", "none.csv"], "none.csv: cannot be read"),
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
