"""Forecasts, actuals and scores by the time of delivery, checked against pandas."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from sumcast.config.federation import Federation
from sumcast.config.schedule import Schedule
from sumcast.core.grid import DAY, iso
from sumcast_coordinator.history.measured import History
from sumcast_coordinator.web import schema
from tests.support.deployment import edit_toml, read_rows
from tests.support.site import site_of
from tests.support.stored_issues import GROUP, enrolled, store_issue, store_output

ZONE = "Europe/Berlin"
SPRING, AUTUMN = "2025-03-30", "2025-10-26"
NIGHT = [f"2025-10-26T{time}:00Z" for time in ("00:30", "00:45", "01:00", "01:30")]
"""Intraday issues through the repeated hour, with that of 01:15 missing."""


def seconds(text):
    return int(pd.Timestamp(text, tz=ZONE).timestamp())


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    nodes = enrolled(tmp_path_factory.mktemp("nodes"), resolution="15min", timezone=ZONE)
    schedule = Schedule.of(nodes.federation, "day-ahead")
    for day in (SPRING, AUTUMN):
        for at in schedule.issues(seconds(day) - 2 * DAY, seconds(day) + DAY):
            store_issue(nodes, "day-ahead", iso(at))
        store_output(nodes, seconds(day) - DAY, seconds(day) + DAY + DAY // 2)
    with site_of(nodes) as site:
        site.intraday = [store_issue(nodes, "intraday", at) for at in NIGHT]
        yield site


def table(site, name, **query):
    if name != "actuals":
        query.setdefault("product", "day-ahead")
    response = site.get(f"/v1/{name}", **{"group": "total"} | query)
    assert response.status_code == 200, response.text
    rows = response.json()
    model = {"forecasts": schema.Forecast, "actuals": schema.Actual, "scores": schema.Score}[name]
    assert all(model.model_validate(row) for row in rows)
    frame = pd.DataFrame(rows)
    return (
        frame.set_index(pd.DatetimeIndex(frame.time).tz_convert(ZONE)) if "time" in frame else frame
    )


@pytest.mark.parametrize(("day", "hours"), [(SPRING, 23), (AUTUMN, 25), ("2025-10-25", 24)])
@pytest.mark.parametrize(("name", "column"), [("forecasts", "forecast"), ("actuals", "actual")])
def test_a_day_has_the_same_energy_at_every_resolution(site, day, hours, name, column):
    fine = table(site, name, date=day)[f"{column}_mw"]
    assert len(fine) == 4 * hours
    assert fine.index[0] == pd.Timestamp(day, tz=ZONE)
    hourly = table(site, name, date=day, resolution="1h")[f"{column}_mw"]
    assert hourly.to_dict() == pytest.approx(fine.resample("1h").mean().to_dict())
    for resolution, rows in (("15min", 4 * hours), ("1h", hours), ("4h", 6), ("1d", 1)):
        found = table(site, name, date=day, resolution=resolution, unit="MWh")
        assert len(found) == rows
        assert found[f"{column}_mwh"].sum() == pytest.approx(fine.sum() / 4)
        assert list(found.end[:-1]) == list(found.time[1:])
    assert found[f"{column}_mw"].item() == pytest.approx(fine.mean())


def test_each_interval_has_its_newest_forecast(site):
    every = pd.concat(issue.frame() for issue in site.intraday).query("node == 'total'")
    for lead, least in ((None, 0), ("30min", 1800)):
        early = every[every.time - every.issued >= least]
        expected = early.sort_values("issued").groupby("time").last()
        query = {"product": "intraday"} | ({"lead": lead} if lead else {})
        for period in ({"date": AUTUMN}, {"since": "2025-10-26T00:00+02:00"}):
            found = table(site, "forecasts", **query, **period)
            assert list(found.time) == list(map(iso, expected.index))
            assert list(found.issued) == list(map(iso, expected.issued))
            assert list(found.q90_mw) == list(expected.q90_mw)
    found = table(site, "forecasts", product="intraday", since=NIGHT[2], until=NIGHT[3])
    assert list(found.issued) == [NIGHT[2]] * 2
    found = table(site, "forecasts", product="intraday", issued=NIGHT[0], since=NIGHT[3])
    assert list(found.issued) == [NIGHT[0]] * 2


def test_several_gates_and_days_give_each_day_its_latest_issue(tmp_path):
    nodes = enrolled(tmp_path, day_ahead={"gate": ["14h", "6h"], "days": 3})
    for at in ("19T18", "20T10", "20T18", "21T10"):
        store_issue(nodes, "day-ahead", f"2025-10-{at}:00:00Z")

    def issues(**query):
        found = table(site, "forecasts", since="2025-10-01T00:00Z", resolution="1d", **query)
        return {time.day: issued[8:13] for time, issued in found.issued.items()}

    with site_of(nodes) as site:
        assert issues() == {20: "19T18", 21: "20T18", 22: "21T10", 23: "21T10", 24: "21T10"}
        assert issues(lead="12h") == {21: "20T18", 22: "21T10", 23: "21T10", 24: "21T10"}
        assert set(table(site, "forecasts", date="2025-10-24").issued) == {"2025-10-21T10:00:00Z"}


def test_only_whole_intervals_are_merged(site):
    hours = table(site, "forecasts", product="intraday", date=AUTUMN, resolution="1h")
    assert list(hours.time) == ["2025-10-26T01:00:00Z", "2025-10-26T02:00:00Z"]
    assert list(hours.issued) == [NIGHT[3]] * 2
    days = table(site, "actuals", since="2025-10-24T12:00Z", resolution="1d")
    assert list(days.index.day) == [25, 26]


def test_issues_may_overlap_and_differ_in_groups_levels_and_status(tmp_path):
    nodes = enrolled(tmp_path)
    first = store_issue(nodes, "day-ahead")
    hours = slice(6, 9)
    with site_of(nodes) as site:
        later = replace(
            first,
            nodes=["total"],
            levels=[0.5],
            issued=first.issued[hours] + 3600,
            times=first.times[hours],
            base=np.full((1, 3), np.nan),
            forecast=np.ones((1, 3)),
            status=np.array([[0, 1, 0]]),
            quantiles=np.full((1, 3, 1), 2.0),
        )
        later.save(site.coordinator.store)
        expected = first.forecast.copy()
        expected[0, hours] = 1
        for group, values in zip(first.nodes, expected, strict=True):
            found = table(site, "forecasts", date="2025-10-21", group=group)
            assert list(found.forecast_mw) == list(values)
        found = table(site, "forecasts", date="2025-10-21", resolution="6h")
        assert list(found.status) == ["ok", "fallback", "ok", "ok"]
        assert list(found.q10_mw.isna()) == list(found.base_mw.isna()) == [0, 1, 0, 0]
        assert found.q50_mw.iloc[1] == pytest.approx((6 + first.quantiles[0, 9:12, 1].sum()) / 6)


@pytest.mark.parametrize("resolution", ["15min", "4h"])
def test_scores_are_those_of_the_rows_that_the_same_selection_gives(site, resolution):
    query = {"since": "2025-10-25T00:00+02:00", "resolution": resolution, "unit": "mwh"}
    rows = table(site, "forecasts", **query).join(
        table(site, "actuals", **query)[["actual_mw", "actual_mwh"]], how="inner"
    )
    error = rows.forecast_mw - rows.actual_mw
    held = rows.actual_mw.between(rows.q10_mw, rows.q90_mw)
    assert 0 < held.mean() < 1
    expected = {
        "n": len(rows),
        "nrmse": 100 * np.sqrt((error**2).mean()) / 60,
        "nmae": 100 * error.abs().mean() / 60,
        "bias": 100 * error.mean() / 60,
        "bias_mw": error.mean(),
        "mae_mwh": (rows.forecast_mwh - rows.actual_mwh).abs().mean(),
        "coverage": 100 * held.mean(),
        "nominal_coverage": 80,
    }
    assert table(site, "scores", **query).iloc[0][list(expected)].to_dict() == pytest.approx(
        expected
    )


def test_scores_default_to_the_last_week_and_are_null_with_nothing_to_go_on(site):
    assert table(site, "scores").n.item() == 4 * 24 + 4 * 13
    assert table(site, "scores", product="intraday", issued=NIGHT[0]).n.item() == 6
    (empty,) = site.get("/v1/scores", date="2020-01-01", product="intraday", group="total").json()
    assert (empty["n"], empty["nrmse"], empty["coverage"]) == (0, None, None)


def test_csv_keeps_names_as_text(site):
    for name in ("actuals", "scores"):
        rows = read_rows(site.get(f"/v1/{name}.csv", date=AUTUMN).text)
        assert {row["node"] for row in rows} == {"total", f"'{GROUP}"}


def test_actuals_are_those_of_the_plants_of_their_time_or_of_the_groups_own_meter(tmp_path):
    nodes = enrolled(tmp_path)
    start = seconds(AUTUMN)
    output = store_output(nodes, start, start + 7200)
    (nodes.coordinator / "meter.csv").write_text(
        f"time,power_mw\n{iso(start)},7\n{iso(start + 3600)},8\n"
    )
    edit_toml(nodes.coordinator / "coordinator.toml", groups={GROUP: {"power": "meter.csv"}})
    with site_of(nodes) as site:
        assert list(
            table(site, "actuals", since=iso(start), until=iso(start + DAY), group=GROUP).actual_mw
        ) == [7, 8]
        grown = nodes.federation.public().model_dump(mode="json")
        grown["plants"].append({"id": "new", "kind": "wind", "capacity_mw": 60})
        history = History(site.coordinator.store, Federation.model_validate(grown))
        slot = nodes.federation.grid.slot(start)
        assert history.in_mw(["total"], slot, slot + 2)["total"] == pytest.approx(output)


@pytest.mark.parametrize("name", ["forecasts", "actuals", "scores"])
def test_a_bad_selection_is_told_what_is_wrong(site, name):
    noon = "2025-10-20T12:00Z"
    for query, words in (
        ({"date": "26.10.2025"}, "Write it like 2026-03-01."),
        ({"date": AUTUMN, "since": noon}, "Leave out since"),
        ({"until": noon}, "needs since"),
        ({"since": noon, "until": noon}, "must be after"),
        ({"since": noon[:-1]}, "Write it like 2026-03-01T12"),
        ({"since": "0001-01-01T00:00+23:00"}, "shorter period"),
        ({"since": noon, "until": "9999-12-31T23:59-23:00", "product": "intraday"}, "shorter"),
        ({"lead": "soon"}, "not a duration"),
        ({"unit": "kwh"}, "'mw' or 'mwh'"),
        *(({"resolution": each}, "federation's 15min") for each in ("0s", "5min", "45min", "2d")),
    ):
        response = site.get(f"/v1/{name}", **query)
        assert response.status_code == 422, query
        assert words in response.json()["detail"]
    for date in ("0001-01-01", "9999-12-31"):
        assert site.get(f"/v1/{name}", date=date, resolution="1d").status_code == 200
