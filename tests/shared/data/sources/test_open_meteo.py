import json
import time

import numpy as np
import pytest

from sumcast.core.errors import InputError
from sumcast.core.grid import DAY, HOUR, Grid
from sumcast.data import read_weather
from sumcast.data.load import load_weather
from sumcast.data.sources import open_meteo, open_meteo_api
from sumcast.data.sources.feed import Needs, UnavailableError
from sumcast.data.sources.once import fetch_all
from tests.support.deployment import refusal, sumcast_here
from tests.support.open_meteo import LAG, OpenMeteo, error, value

RUN = 6 * HOUR
SPREAD = 600


@pytest.fixture
def service():
    with OpenMeteo() as server:
        yield server


@pytest.fixture
def feed(service, feed_of):
    def feed(runs=4, kind="wind", **keys):
        start = service.newest - (runs - 1) * RUN
        needs = Needs("weather", kind, ((53.61234, 8.1),), start=start)
        return feed_of(needs, **{"open_meteo": "ecmwf_ifs", "url": service.url} | keys)

    return feed


@pytest.fixture
def clock(monkeypatch):
    """Add to `clock[0]` to move the feed's time on."""
    now = [time.time()]

    class Time:
        time = staticmethod(lambda: now[0])

    for module in (open_meteo, open_meteo_api):
        monkeypatch.setattr(module, "time", Time)
    return now


def runs_of(feed):
    return load_weather(feed.copy(feed.source), Grid(HOUR, "UTC"))


def issues(feed):
    return np.unique(runs_of(feed).issued).tolist()


def test_no_run_is_known_before_it_was_available(service, feed):
    fetch_all(wind := feed())
    runs = runs_of(wind)
    assert issues(wind) == [service.newest - k * RUN + LAG + SPREAD for k in (3, 2, 1, 0)]
    valid = service.newest + 30 * HOUR
    out = service.available + SPREAD
    found = runs.newest(np.full(2, valid // HOUR), np.array([out - 1, out]))
    expected = [value("wind_speed", run, valid) for run in (service.newest - RUN, service.newest)]
    assert found[:, runs.columns.index("u100")] == pytest.approx(expected)
    assert {(asked["latitude"], asked["cell_selection"]) for asked in service.asked} == {
        ("53.61", "nearest")
    }


def test_radiation_goes_to_the_hour_that_it_describes(service, feed):
    fetch_all(pv := feed(1, "pv"))
    runs = runs_of(pv)
    assert set(runs.columns) == {"ghi", "dni", "dhi", "temp_air"}
    times = runs.slots * HOUR
    assert times.tolist() == list(range(service.newest, service.newest + 4 * DAY, HOUR))
    for name, ahead in (("ghi", HOUR), ("dni", HOUR), ("dhi", HOUR), ("temp_air", 0)):
        expected = [value("", service.newest, when + ahead) for when in times]
        assert runs.values[:, runs.columns.index(name)] == pytest.approx(expected)


def test_new_runs_come_as_they_appear_and_nothing_is_fetched_twice(service, feed, clock):
    fetch_all(feed())
    again = feed()  # As after a restart.
    service.newest += RUN
    service.available = service.newest + LAG + 2345
    clock[0] = service.available + SPREAD - 1
    fetch_all(again)
    assert len(service.asked) == 4
    clock[0] += 100
    fetch_all(again)
    assert len(service.asked) == 5
    assert issues(again)[-2:] == [service.newest - RUN + LAG + SPREAD, service.available + SPREAD]


def test_a_run_that_is_announced_and_not_there_counts_from_when_it_is(service, feed, clock):
    service.missing[service.newest] = error(400, "The requested model run is not available")
    fetch_all(late := feed())
    assert len(issues(late)) == 3
    service.missing.clear()
    clock[0] += 300
    fetch_all(late)
    assert issues(late)[-1] == int(clock[0])


def test_past_runs_take_the_stated_delay_but_keep_their_order(service, feed):
    fetch_all(slow := feed(3, delay="12h"))
    out = service.available + SPREAD
    assert issues(slow) == [service.newest, out - 1, out]


def test_a_model_that_publishes_no_times(service, feed):
    service.has_meta = False
    fetch_all(blind := feed())
    assert {issued % RUN for issued in issues(blind)} == {SPREAD}


def test_missing_runs_are_skipped_and_the_backfill_ends_with_the_archive(
    service, feed, monkeypatch
):
    monkeypatch.setattr(open_meteo, "_END_OF_ARCHIVE", 10)
    monkeypatch.setattr(open_meteo, "_RUNS_AT_ONCE", 10)
    service.oldest = service.newest - 19 * RUN
    nulls = {"latitude": 1, "hourly_units": {"cape": ""}, "hourly": {"time": [1], "cape": [None]}}
    service.missing = {
        service.newest - 10 * RUN: "Unexpected error while streaming data: modelRunUnavailable",
        service.newest - 11 * RUN: json.dumps(nulls),
    }
    steps = []
    fetch_all(long := feed(1000, variables=["cape"]), lambda *step: steps.append(step))
    assert len(issues(long)) == 18
    assert steps[:2] == [(10, 1000), (20, 1000)]
    fetch_all(feed(1000, variables=["cape"]))
    assert len(service.asked) == 30
    service.missing.clear()
    monkeypatch.setattr(open_meteo, "_MISSING_FOR", -60)
    long.fetch()
    assert len(issues(long)) == 20


@pytest.mark.parametrize(
    ("fault", "message", "passes"),
    [
        (
            error(400, "Cannot initialize MultiDomains from invalid String value x"),
            "Check `open",
            0,
        ),
        (error(400, "The supplied API key is invalid."), "key is invalid", 0),
        (error(401, "API key required."), "Set `api_key`", 0),
        (error(403, "Your plan does not include this API"), "Professional plan", 0),
        ('{"latitude":nan,"longitude":nan,"elevation":nan}', "does not cover this place", 0),
        (error(503, "The service is overloaded"), "503.*overloaded", 1),
        ((502, "<html>Bad gateway"), "502", 1),
        ('{"latitude":1,"hourly":{"ti', "not in Open-Meteo's form", 1),
        ('{"latitude":1,"hourly":{"time":[1]}}', "not in Open-Meteo's form", 1),
    ],
)
def test_every_error_is_explained_and_loses_nothing(service, feed, fault, message, passes):
    service.faults = [None, fault]
    with pytest.raises(InputError, match=message) as raised:
        (wind := feed()).fetch()
    assert isinstance(raised.value, UnavailableError) == passes
    assert len(issues(wind)) == 1
    fetch_all(wind)
    assert len(issues(wind)) == 4


@pytest.mark.parametrize(("word", "period"), [("Minutely", 60), ("Hourly", HOUR), ("Daily", DAY)])
def test_a_refusal_for_quota_is_obeyed_across_a_restart(service, feed, clock, word, period):
    service.faults = [None, error(429, f"{word} API request limit exceeded. Please try again.")]
    with pytest.raises(UnavailableError, match="quota") as raised:
        feed().fetch()
    assert (clock[0] + raised.value.wait) % period == pytest.approx(1, abs=0.01)
    calls = len(service.requests)
    with pytest.raises(UnavailableError, match="quota"):
        feed().fetch()
    assert len(service.requests) == calls
    clock[0] += raised.value.wait + 0.1
    fetch_all(wind := feed())
    assert len(issues(wind)) == 4


def test_the_free_quota_is_kept_with_room_for_new_runs(service, feed, clock, monkeypatch):
    monkeypatch.setattr(open_meteo_api, "SERVICE", service.url + "/{}")
    monkeypatch.setattr(open_meteo, "FREE_CALLS", {60: 600, DAY: 20})
    monkeypatch.setattr(open_meteo, "_ARCHIVED_FROM", {"ecmwf_ifs": open_meteo.date(2000, 1, 1)})
    with pytest.raises(UnavailableError, match="quota") as raised:
        feed(50, url=None).fetch()
    assert len(service.requests) == 18
    assert raised.value.wait == pytest.approx(DAY, abs=1)
    assert {request.path.split("/")[1] for request in service.requests} == {
        "api",
        "single-runs-api",
    }
    with pytest.raises(UnavailableError, match="quota"):
        feed(50, "pv", url=None).fetch()
    assert len(service.requests) == 20
    assert len(issues(feed(50, "pv", url=None))) == 1

    monkeypatch.setenv("KEY", "hunter2")
    fetch_all(feed(50, url=None, api_key="${KEY}"))
    last = service.requests[-1]
    assert last.path.startswith("/customer-single-runs-api/")
    assert (last.headers["X-Api-Key"], "hunter2" in last.path) == ("hunter2", False)


def test_inspect_tells_of_the_licence_and_the_location(service, caplog):
    flags = ("inspect", "--open-meteo", "ecmwf_ifs", "--url", service.url)
    assert "needs coordinates" in refusal(*flags)
    assert not service.requests
    printed = sumcast_here(*flags, "--latitude", 47.123, "--longitude", 8, "--kind", "wind").stdout
    assert "u100" in printed
    assert "CC BY 4.0" in caplog.text
    assert "sees the location 47.12, 8.0" in caplog.text
    service.faults = [error(400, "The supplied API key hunter2-key is invalid.")]
    keys = {"url": service.url, "latitude": 1, "longitude": 1, "api_key": "hunter2-key"}
    with pytest.raises(InputError, match=r"key \*\*\* is invalid"):
        read_weather(open_meteo="ecmwf_ifs", **keys)
