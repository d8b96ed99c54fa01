"""A coordinator's alarms and warnings, over made-up issues and real files."""

import time
from types import SimpleNamespace

import numpy as np
import pytest

from sumcast.config.schedule import Schedule
from sumcast.core.grid import DAY, HOUR, iso
from sumcast.wire.channel import MemoryChannel
from sumcast_coordinator.cli.status import read_status
from sumcast_coordinator.history.fit import Fit, PersistentNote
from sumcast_coordinator.history.measured import History
from sumcast_coordinator.run.measurements import fallbacks, late_cells
from sumcast_coordinator.transport.session import Session
from tests.support.deployment import edit_toml, sumcast_here
from tests.support.recent_files import write_weather
from tests.support.site import site_of
from tests.support.stored_issues import GROUP, PLANTS, enrolled, store_issue, store_output

EVERYONE = {"reconciled": [list(PLANTS)], "estimated": []}


@pytest.fixture
def now(monkeypatch):
    """Ten minutes into this hour, and standing still."""
    now = int(time.time()) // HOUR * HOUR + 600
    monkeypatch.setattr(time, "time", lambda: now)
    return now


@pytest.fixture
def site(tmp_path, now):
    """A coordinator on the clock, with which all is well."""
    nodes = enrolled(tmp_path)
    write_weather(nodes.coordinator / "weather.csv", now - 6 * HOUR)
    groups = {"total": {"weather": "weather.csv"}}
    edit_toml(nodes.coordinator / "coordinator.toml", schedule=True, groups=groups)
    store_output(nodes, now - DAY, now)
    with site_of(nodes) as site:
        for product in nodes.federation.products:
            issue(site, product)
        for plant in PLANTS:
            site.coordinator.board.plants[plant].session = site.run(session())
        yield site


async def session():
    return Session(MemoryChannel.pair()[0])


def issue(site, product, **outcome):
    at = Schedule.of(site.nodes.federation, product).latest(int(time.time()))
    store_issue(site.nodes, product, iso(at), **EVERYONE | outcome)


def look(site):
    """The status, having checked that the metrics raise the same alarms."""
    site.run(site.lookout.look(int(time.time())))
    status = site.get("/v1/status").json()
    status["names"] = [alarm["name"] for alarm in status["alarms"]]
    raised = {key[1] for key, value in site.metrics().items() if key[0] == "alarm" and value}
    assert raised == set(status["names"])
    assert site.get("/healthz").status_code == 200
    return status


def test_good_health_is_quiet(site):
    status = look(site)
    assert status["warnings"] == []
    assert (status["measurement_age_seconds"], status["weather_age_seconds"]) == (0, 6 * HOUR)
    assert site.metrics()["weather_age_seconds",] == 6 * HOUR
    assert "Sumcast-Overdue" not in site.get("/v1/forecasts").headers


def test_an_issue_is_overdue_once_its_time_to_run_has_passed(site, now, monkeypatch):
    issue(site, "intraday", notes=["Old news."])
    due = now + 3000
    monkeypatch.setattr(time, "time", lambda: due + 209)
    issue(site, "day-ahead")
    assert look(site)["warnings"] == ["Latest intraday issue: Old news."]
    monkeypatch.setattr(time, "time", lambda: due + 210)
    status = look(site)
    assert status["warnings"] == [f"The intraday issue of {iso(due)} is missing."]
    assert [product["overdue"] for product in status["products"]] == [False, True]
    assert site.metrics()["issue_overdue", "intraday"] == 1
    assert site.get("/v1/forecasts.csv").headers["Sumcast-Overdue"] == "intraday"
    assert "Sumcast-Overdue" not in site.get("/v1/forecasts", product="day-ahead").headers


def test_a_new_coordinator_owes_only_issues_since_its_start(tmp_path, now, monkeypatch):
    nodes = enrolled(tmp_path, day_ahead=None)
    edit_toml(nodes.coordinator / "coordinator.toml", schedule=True)
    with site_of(nodes) as site:
        assert look(site)["names"] == ["offline_capacity"]
        monkeypatch.setattr(time, "time", lambda: now + HOUR)
        assert look(site)["names"] == ["missing_issue", "offline_capacity"]


def test_estimated_capacity_is_an_alarm_from_its_share_on(site):
    issue(site, "day-ahead", reconciled=[[]], estimated=list(PLANTS), notes=["Nobody came."])
    issue(site, "intraday", estimated=["d"])
    site.coordinator.board.dismiss("d", "")
    status = look(site)
    assert status["names"] == ["no_plants", "estimated_capacity"]
    assert "10 MW, 16.7% of the capacity (d)" in status["warnings"][-1]
    assert site.metrics()["last_issue_estimated_mw", "day-ahead"] == 60
    config = site.coordinator.config
    limits = config.alarms.model_copy(update={"estimated_share": 0.2})
    site.coordinator.config = config.model_copy(update={"alarms": limits})
    assert (look(site)["names"], look(site)["warnings"]) == (["no_plants"], status["warnings"])


def test_old_weather_raises_an_alarm_until_a_new_run_comes(site, now):
    write_weather(site.nodes.coordinator / "weather.csv", now - 4 * DAY)
    (alarm,) = look(site)["alarms"]
    assert alarm["name"] == "old_weather"
    assert "for total is 4 days old" in alarm["message"]
    write_weather(site.nodes.coordinator / "weather.csv", now - HOUR)
    issue(site, "intraday", published=now)
    assert not look(site)["alarms"]


@pytest.mark.parametrize(("settle", "names"), [(0, ["old_measurements"]), (HOUR, [])])
def test_sums_that_stop_growing_raise_an_alarm(site, now, monkeypatch, settle, names):
    site.coordinator.config = site.coordinator.config.model_copy(update={"settle": settle})
    monkeypatch.setattr(time, "time", lambda: now + 4 * HOUR)
    for product in site.nodes.federation.products:
        issue(site, product)
    status = look(site)
    assert (status["names"], status["measurement_age_seconds"]) == (names, 4 * HOUR)


def test_warnings_are_few_and_in_order(site, now):
    refusals = [f"{plant} refused a request, by the rule 'once'." for plant in PLANTS]
    issue(site, "day-ahead", notes=refusals)
    issue(site, "intraday", notes=[*refusals, *(f"Note {k}." for k in range(20))])
    site.coordinator.serials["d"] = 7
    (site.nodes.coordinator / "weather.csv").write_text("time,wind_speed\nnever,calm\n")
    older, unreadable, refused, *others = look(site)["warnings"]
    assert "number 1, is older than that of d, number 7" in older
    assert "keeping the last good data" in unreadable
    assert refused.startswith("Latest day-ahead and intraday issues: ")
    assert refused.endswith(" and 3 more each refused a request, by the rule 'once'.")
    assert len(others) == 4
    assert "17 more" in others[-1]


def test_only_check_changes_the_exit_code(tmp_path):
    folder = enrolled(tmp_path).coordinator
    assert "alarm: The coordinator is not" in sumcast_here("coordinator", "status", folder).stdout
    assert sumcast_here("coordinator", "status", folder, "--check", check=False).returncode == 1
    assert [alarm["name"] for alarm in read_status(folder)["alarms"]] == ["not_running"]


def test_a_refit_is_told_of_once_and_its_state_always():
    notes = ["d refused a request.", PersistentNote("There is no signal.")]
    fit = Fit(0, 1, {})
    assert (
        fit.notes_to_report("intraday", notes) == fit.notes_to_report("day-ahead", notes) == notes
    )
    assert fit.notes_to_report("intraday", notes) == notes[1:]


def test_one_late_cell_and_the_fallback_that_follows_each_get_a_note(site, now):
    federation = site.nodes.federation
    history = History(site.coordinator.store, federation)
    slot = federation.grid.slot(now)
    assert not list(late_cells(history, federation, slot - 1))
    assert not list(late_cells(history, federation, slot))
    # Five plants measured, but only two of the second cell's three.
    counts = np.array([[3.0], [0.0]])
    history.add(slot, np.array([5.0]), history.per_unit(counts, frozenset(PLANTS), counts))
    (note,) = late_cells(history, federation, slot)
    assert f"in the cell '{federation.hierarchy.cells[1].name}'," in note

    at = federation.grid.time(slot + 1)
    batch = Schedule.of(federation, "intraday").batch(at, at)
    actual = history.groups(slot, slot + 1)
    for fell, words in (("total", "last interval's measurement"), (GROUP, "weather or history")):
        fallback = np.tile(np.array(federation.hierarchy.groups) == fell, (len(batch), 1))
        actual[GROUP].values[:] = 1
        (note,) = fallbacks(federation, batch, SimpleNamespace(fallback=fallback, actual=actual))
        assert f"'{fell}' fell back for lack of" in note
        assert words in note
