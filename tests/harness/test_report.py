import io
import json
import re
from dataclasses import replace

import numpy as np
import pytest
from rich.console import Console

from sumcast_harness.results import RunSummary, print_scores, write_results
from tests.harness.made_up_backtest import made_up_backtest, off_by
from tests.support.browser import chromium, watched_page

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
NAMES = ("</script><u>x", r"$\nope{$", "風力 & {{ 1 }}")


def report(backtest, out):
    print_scores(backtest, write_results(backtest, out), Console(file=io.StringIO()))
    page = (out / "report.html").read_text(encoding="utf-8")
    assert not re.search(r">[^<]*\b(nan|None)\b[^<]*</(td|p|b|text)>", page)
    return page


@pytest.fixture(scope="module")
def full(tmp_path_factory):
    backtest = made_up_backtest(pv=NAMES, wind=[f"w{k:02}" for k in range(20)], days=10, name="<u>")
    rows = backtest.forecasts
    # This leaves both groups with no day-ahead gain.
    rows.loc[(rows["node"] == NAMES[1]) & (rows["product"] == "day-ahead"), "status"] = "estimated"
    late = RunSummary("intraday", 0, 2, False, [1.0, 0.0], 0.1, [])
    backtest = replace(backtest, notes=["<u>no signal"], runs=[*backtest.runs, late])
    out = tmp_path_factory.mktemp("report")
    return backtest, report(backtest, out), out / "report.html"


def test_the_page_has_every_chart_and_warning_and_refers_to_nothing_outside(full):
    _, page, _ = full
    assert page.count("<svg") == 5
    for words in (
        "Synthetic data",
        "&lt;u&gt;no signal",
        "1 of the runs stopped before converging",
    ):
        assert words in page
    assert "<u>" not in page
    assert all(re.match("#|data:", link) for link in re.findall(r'(?:src|href)="([^"]*)', page))


def test_a_reader_can_find_sort_and_plot_plants_in_a_browser(full):
    backtest, _, path = full
    with chromium() as browser:
        page, problems = watched_page(browser)
        page.goto(path.as_uri())
        assert set(NAMES) <= set(page.locator("#gains svg text").all_text_contents())

        page.locator("#gains").get_by_role("button", name="Gain").first.click()
        gains = page.locator("#gains tbody td:nth-child(7)").all_text_contents()
        numbers = [float(gain.replace("−", "-").rstrip("%")) for gain in gains[:-2]]
        assert (numbers, gains[-2:]) == (sorted(numbers), ["–", "–"])

        assert page.locator("#key .best").count() == 0, "a group has no best forecast"
        page.fill("#gains input", "W07")
        page.locator("#gains tbody tr:visible a").click()
        assert page.input_value("#node") == "w07"
        page.hover("#trace", position={"x": 1, "y": 100})
        measured = float(page.inner_text("#key .actual").split()[1])
        assert measured == pytest.approx(backtest.actuals["w07"].values[-169], abs=0.01)
        assert page.locator("#trace .best").count() == 1
        page.click("#earlier")
        assert page.is_disabled("#earlier")
        assert "26 Oct" in page.text_content("#trace")

        page.select_option("#node", NAMES[0])
        assert page.text_content("#trace title").endswith(NAMES[0])
        assert page.locator("u").count() == 0
    assert not problems


def test_a_gap_in_the_measurements_breaks_their_line(tmp_path):
    backtest = made_up_backtest(days=2, intraday=None)
    total = backtest.actuals["total"]
    last = backtest.federation.grid.slot(backtest.forecasts["time"].max()) - total.start
    total.values[[last - 9, last - 7, last]] = np.nan
    report(backtest, tmp_path)
    with chromium() as browser:
        page, problems = watched_page(browser)
        page.goto((tmp_path / "report.html").as_uri())
        assert page.locator("#trace .forecast").count() == 1
        _, lone_value, after = page.locator("#trace .actual").all()
        assert lone_value.bounding_box()["width"] > 0
        assert len(after.get_attribute("points").split()) == 6
        page.hover(
            "#trace", position={"x": page.locator("#trace").bounding_box()["width"] - 2, "y": 100}
        )
        assert page.inner_text("#key .actual") == "Measured –"
    assert not problems


def test_a_large_federation_gets_charts_without_a_name_for_each_plant(tmp_path):
    plants = [f"w{k:03}" for k in range(205)]
    page = report(made_up_backtest(wind=plants, pv=(), days=1, day_ahead=None), tmp_path)
    assert len(re.findall(r">w\d+</text>", page)) <= 30
    assert "Each square covers several plants" in page
    assert all(f">{plant}</a>" in page for plant in plants)


def test_no_measurements_and_no_quantiles_are_said_plainly(tmp_path):
    backtest = made_up_backtest(days=1, intraday=None, day_ahead={"quantiles": []})
    for series in backtest.actuals.values():
        series.values[:] = np.nan
    page = report(backtest, tmp_path)
    assert "No measurements to score against" in page
    assert "band should hold" not in page


def test_the_total_is_shown_against_the_plain_sum_and_never_against_its_own_model(tmp_path):
    page = report(off_by({"a": (1, 2), "b": (1, 1), "c": (1, 1)}), tmp_path)
    assert "33.3% <small>more error" in page
    assert "33.33 plain sum → 44.44 together" in page
    assert "The total did <b>worse</b> than the plain sum" in page
    assert '<td>33.33</td><td>44.44</td><td class="worse">−33.3%</td>' in page
    assert '<td>25.00</td><td class="better">+50.0%</td>' in page
    assert "the mean plant’s error is <b>18.06</b>" in page
    assert "88.89" not in page
    view = json.loads(re.search(r'id="traces">(.*?)</script>', page)[1])["views"][0]
    assert np.subtract(view["base"][0], view["actual"][0]) == pytest.approx(333, abs=1)


def test_many_notes_are_summed_up_and_all_kept(tmp_path):
    notes = [f"Run {k} was late." for k in range(50)]
    page = report(replace(made_up_backtest(days=1, intraday=None), notes=notes), tmp_path)
    assert "<li>Run 0 was late. (And 49 more like it.)</li>" in page
    assert all(f"<li>{note}</li>" in page for note in notes)


def test_a_single_daily_forecast_with_no_plain_sum(tmp_path):
    backtest = made_up_backtest(
        days=1, resolution="1d", intraday=None, day_ahead={"quantiles": [0.5]}
    )
    backtest.forecasts.loc[0, "base_mw"] = np.nan
    backtest.forecasts.loc[2, "status"] = "estimated"
    runs = [RunSummary("day-ahead", 0, 0, True, [], 0.1, [])]
    page = report(replace(backtest, runs=runs), tmp_path)
    assert "No forecast made alone to compare" in page
    assert "leave out times when one of its plants was estimated" in page


def test_a_backtest_that_issued_nothing(tmp_path):
    backtest = made_up_backtest(days=1)
    empty = {"forecasts": backtest.forecasts[:0], "ledger": backtest.ledger[:0], "runs": []}
    assert "No forecast was issued" in report(replace(backtest, influence=None, **empty), tmp_path)
    assert json.loads((tmp_path / "summary.json").read_text())["admm_rounds"] is None
