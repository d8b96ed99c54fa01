import io
from dataclasses import replace

import numpy as np
from rich.console import Console

from sumcast_harness.results import RunSummary, print_scores
from sumcast_harness.results.panel import make_panels
from sumcast_harness.results.scoring import score
from tests.harness.made_up_backtest import made_up_backtest, off_by
from tests.support.deployment import sumcast
from tests.support.federations import MadeUp, equal_plants

WIDTH = 80


def printed(backtest):
    console = Console(file=io.StringIO(), width=WIDTH)
    print_scores(backtest, score(make_panels(backtest), backtest.nodes), console)
    return console.file.getvalue()


def rows(text, name):
    """The cells after the name, in each row of the tables that has it."""
    lines = [line.strip() for line in text.splitlines() if line.startswith(f" {name} ")]
    return [line.removeprefix(name).split() for line in lines]


def notes_in(text):
    return [line[2:] for line in text.splitlines() if line.startswith("- ")]


def test_a_total_that_beats_only_the_coordinators_model_is_shown_as_a_loss():
    text = printed(off_by({"a": (1, 2), "b": (1, 1), "c": (1, 1)}))
    assert rows(text, "total")[0][1:] == ["33.33", "44.44", "-33.3%*"]
    assert rows(text, "a")[0][1:] == ["50.00", "100.00", "-100.0%*", "25.00", "+50.0%*"]
    assert rows(text, "Mean plant")[0][1:] == ["36.11", "52.78", "-46.2%", "18.06", "+50.0%"]
    assert "Plants: 0 better, 1 worse, 2 unclear.\n" in text
    assert "Their best forecasts: 3 better, 0 worse, 0 unclear.\n" in text
    assert "The 80% band held 67% for the mean plant and 0% for the total.\n" in text
    assert "Notes" not in text
    assert "estimated" not in text


def test_a_stand_in_is_not_taken_for_a_plants_own_forecast():
    backtest = off_by({"a": (1, 1), "b": (1, 1), "c": (1, 1)}, days=1)
    table = backtest.forecasts
    table.loc[table.index[table["node"] == "a"][:6], ["status", "base_mw"]] = "estimated", 50.0
    text = printed(backtest)
    assert rows(text, "total")[0][1:] == ["33.33", "33.33", "+0.0%"]
    assert "Of the plants' rows: 8.33% estimated.\n" in text
    assert "leave out times when one of its plants was estimated" in text


def test_the_band_of_pv_is_judged_by_day():
    backtest = made_up_backtest(wind=(), intraday=None)
    backtest.forecasts[["q10_mw", "q90_mw"]] = 0.0
    assert "held 0% for the mean plant and 0% for the total (PV by day)." in printed(backtest)


def test_a_small_federation_lists_every_node_at_the_first_and_last_horizon():
    text = printed(made_up_backtest(days=1, day_ahead=None))
    for node in ("Mean plant", "total", "solar", *"abcxyz"):
        assert [row[0] for row in rows(text, node)] == ["1h", "3h"]


def test_a_large_federation_is_counted_and_only_its_worst_are_named():
    errors = {f"w{k}": (1, 0.5 if k < 20 else 1) for k in range(40)}
    errors |= {"w25": (1, 2), "w31": (1, 4), "w33": (1, 3), "w35": (1, 1.5)}
    groups = {f"g{k}": {"plants": list(errors)[10 * k :][:10]} for k in range(4)}
    backtest = off_by(errors, groups=groups, days=1)
    for node in ("w0", "g0", "total"):
        backtest.actuals[node].values[:] = np.nan
    text = printed(backtest)
    named = [line.split()[0] for line in text.splitlines() if line.startswith((" w", " g"))]
    assert named == ["g3", "g2", "w31", "w33", "w25"]
    assert "Plants: 19 better, 4 worse, 16 unclear, 1 not compared.\n" in text
    assert "Groups: 1 better, 2 worse, 0 unclear, 2 not compared.\n" in text


def test_hundreds_of_plants_and_thousands_of_notes_fit_a_screen():
    plants = [f"farm {k}" for k in range(300)]
    groups = {f"g{k}": {"plants": plants[k::30]} for k in range(30)}
    backtest = made_up_backtest(wind=plants, pv=(), groups=groups, days=1)
    backtest.actuals["farm 299"].values[:] = np.nan
    flagged = [f"{plant}: {k}% is flagged ({'ab'[k % 2]})." for k, plant in enumerate(plants)]
    lists = [f"No signal for {', '.join(plants[k:])}: too few." for k in range(200)]
    assorted = [f"Something {'x' * k} happened {n} times." for k in range(20) for n in range(100)]
    runs = [RunSummary("intraday", 0, 1, True, [], 0.1, lists + assorted)] * 2
    text = printed(replace(backtest, runs=runs, notes=[*flagged[:-1], "farm 299: wrong unit."]))
    assert sum(len(line) // (WIDTH + 1) + 1 for line in text.splitlines()) <= 50
    notes = notes_in(text)
    assert notes[:2] == [
        "farm 299: wrong unit.",
        "farm 0: 0% is flagged (a). (Likewise farm 1, farm 2, farm 3 and 295 more.)",
    ]
    assert notes[2].startswith("No signal for farm 0, farm 1, ")
    assert "farm 8, farm 9 ... farm 2" in notes[2]
    assert notes[2].endswith("farm 299: too few. (And 199 more like it.)")
    assert notes[6:] == ["And 1,700 more of other kinds."]


def test_a_few_notes_are_each_shown_once_and_as_text():
    backtest = made_up_backtest(days=1, intraday=None)
    runs = [RunSummary("day-ahead", 0, 1, True, [], 0.1, ["[red]late[/] :smile:\x1b[2J"])] * 2
    text = printed(replace(backtest, runs=runs, notes=["a: 2% flagged.", "b: 3% flagged."]))
    assert notes_in(text) == ["a: 2% flagged.", "b: 3% flagged.", "[red]late[/] :smile: [2J"]


def test_a_file_in_kilowatts_under_a_heading_of_megawatts_is_named(tmp_path):
    made = MadeUp(equal_plants(3), days=1)
    made.power["p1"] *= 1000
    done = sumcast("simulate", made.write(tmp_path), "--out", tmp_path, "--engine", "inline")
    assert notes_in(done.stdout)[0].startswith("p1: power peaks at about 1,000 times the capacity")
