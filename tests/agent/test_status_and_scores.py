"""What a plant is told of its own health, and of what joining has gained it."""

import asyncio
import json
import os
import time
from contextlib import closing

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from sumcast.config.schedule import Schedule
from sumcast.core.grid import DAY, HOUR, iso
from sumcast.monitoring.observed import Observed
from sumcast.monitoring.timeline import scorecard
from sumcast.state import forecasts
from sumcast_agent.egress.agent import Agent
from sumcast_agent.transport.link import Link
from tests.support.deployment import edit_toml, refusal
from tests.support.deployment import sumcast_here as run
from tests.support.recent_files import write_power, write_weather

NOW = int(time.time()) // DAY * DAY + 22 * HOUR + 600
TIMES = NOW // HOUR * HOUR + HOUR * np.arange(-20 * 24, 0)
MW = np.round(5 + 3 * np.sin(TIMES / 3e4), 4)


@pytest.fixture
def agent(tmp_path, monkeypatch, request):
    """A connected agent with fresh files, ten minutes after 22:00."""
    write_power(tmp_path / "power.csv", TIMES, MW)
    write_weather(tmp_path / "weather.csv", NOW - 6 * HOUR)
    plant = {"kind": getattr(request, "param", "wind"), "capacity_mw": 10}
    plant |= {"power": "power.csv", "weather": "weather.csv"}
    file = tmp_path / "federation.toml"
    file.touch()
    edit_toml(file, day_ahead={}, intraday={}, plants=[plant | {"id": name} for name in "abc"])
    run("init", file, "--out", tmp_path / "nodes")
    monkeypatch.setattr(time, "time", lambda: NOW)
    with closing(Agent(tmp_path / "nodes/a")) as agent:
        Link(agent.store).note(None)
        yield agent


def look(agent, started=NOW):
    """The status, having checked that the exit code and the metrics agree with it."""
    Observed(started, {"a": asyncio.run(agent.plant.freshness(NOW))}).keep(agent.store)
    status = json.loads(run("agent", "status", agent.folder, "--json").stdout)
    status["names"] = [alarm["name"] for alarm in status["alarms"]]
    done = run("agent", "status", agent.folder, "--check", "--metrics", check=False)
    assert done.returncode == bool(status["names"])
    samples = (s for each in text_string_to_metric_families(done.stdout) for s in each.samples)
    raised = {s.labels["name"] for s in samples if s.name == "sumcast_agent_alarm" and s.value}
    assert raised == set(status["names"])
    return status


def store(agent, product, issues, status="ok", joined=0.0, alone=0.0, best=None):
    """Issues whose errors are `joined`, `alone` and `best`, with a band of 1 MW either side."""
    schedule = Schedule.of(agent.roster.federation, product)
    batch = schedule.batch(int(issues[0]), int(issues[-1]))
    times = schedule.grid.times(batch.slots)
    actual = np.round(5 + 3 * np.sin(times / 3e4), 4)[None]
    forecast = actual + np.resize(joined, len(times))
    statuses = np.full(actual.shape, forecasts.STATUSES.index(status))
    band = forecast[..., None] + [-1, 1]
    rows = (batch.issued, times, actual + alone, forecast, statuses, band)
    best = None if best is None else actual + best
    forecasts.Forecasts(product, ["a"], [0.1, 0.9], *rows, best).save(agent.store)


def test_old_weather_is_known_by_its_issue_time_or_else_by_its_file(agent, tmp_path):
    status = look(agent)
    assert (status["names"], status["warnings"]) == ([], [])
    assert (status["measurement_age_seconds"], status["weather_age_seconds"]) == (600, 6 * HOUR)
    path = tmp_path / "weather.csv"
    for issued, hours, dated, words in (
        (NOW - 4 * DAY, 240, True, "is 4 days old"),
        (NOW - 3 * DAY, 241, False, "is 3 days old"),
        (NOW - HOUR, 12, True, f"ends at {iso(NOW - 600 + 11 * HOUR)}"),
        (NOW + HOUR, 240, True, "has no run yet"),
    ):
        write_weather(path, issued, hours, dated=dated)
        os.utime(path, (NOW - 3 * DAY, NOW - 3 * DAY))
        (alarm,) = look(agent)["alarms"]
        assert alarm["name"] == "old_weather"
        assert words in alarm["message"]


def test_measurements_that_stop_or_stick_raise_an_alarm(agent, tmp_path):
    for mw in (np.r_[MW[:-3], [np.nan] * 3], np.r_[MW[:-48], [4.321] * 48]):
        write_power(tmp_path / "power.csv", TIMES, mw)
        assert look(agent)["names"] == ["old_measurements"]
    edit_toml(agent.folder / "agent.toml", alarms={"measurement_age": "3d"})
    assert look(agent)["names"] == []


@pytest.mark.parametrize("agent", ["pv"], indirect=True)
def test_a_logger_may_sleep_at_night_but_not_from_noon(agent, tmp_path):
    sun = 8 * np.sin((TIMES % DAY / HOUR - 5.5) / 12 * np.pi) * (1 + 0.1 * np.sin(TIMES))
    write_power(tmp_path / "power.csv", TIMES, sun)
    assert look(agent)["names"] == []
    write_power(tmp_path / "power.csv", TIMES[:-10], sun[:-10])
    status = look(agent)
    assert status["names"] == ["old_measurements"]
    assert status["measurement_age_seconds"] == 10 * HOUR + 600


def test_a_missing_issue_comes_before_a_lost_connection_and_a_lone_forecast(agent):
    assert look(agent, started=NOW - HOUR)["names"] == ["missing_issue"]
    noon = NOW // DAY * DAY + 12 * HOUR
    store(agent, "day-ahead", [noon], "alone")
    store(agent, "intraday", [NOW - 600 - HOUR])
    Link(agent.store).note("no route")
    status = look(agent)
    assert status["names"] == ["missing_issue", "not_connected", "left_out"]
    assert status["products"]["intraday"]["overdue"]
    store(agent, "intraday", [NOW - 600], "fallback")
    edit_toml(agent.folder / "agent.toml", policy={"products": ["intraday"]})
    status = look(agent)
    assert status["names"] == ["not_connected"]
    assert "fell back" in status["warnings"][0]


def test_scores_compare_what_the_plant_adopted_with_what_it_had_alone(agent):
    assert "no forecast in that time" in run("agent", "scores", agent.folder).stdout
    federation = agent.roster.federation
    gates = Schedule.of(federation, "day-ahead").issues(NOW - 12 * DAY, NOW)
    errors = np.random.default_rng(0).normal(0, 0.8, 12 * 24)
    store(agent, "day-ahead", gates, joined=errors, alone=1.5)
    store(agent, "intraday", TIMES[-30:-6], "fallback", joined=-2.0, alone=1.0)
    found = json.loads(run("agent", "scores", agent.folder, "--json").stdout)["products"]
    # Today has 22 measured hours, and tomorrow none.
    measured = errors[: 10 * 24 + 22]
    rmse = np.sqrt(np.mean(measured**2))
    expected = {"n": len(measured), "nrmse": 10 * rmse, "base_nrmse": 15, "base_bias": 15}
    expected |= {"skill_base": 100 * (1 - rmse / 1.5), "coverage": 100 * np.mean(abs(measured) < 1)}
    assert {key: found["day-ahead"][key] for key in expected} == pytest.approx(expected)
    assert found["intraday"]["statuses"] == {"fallback": 24 * 6}
    text = run("agent", "scores", agent.folder).stdout
    assert f"cut the error by {expected['skill_base']:.1f}%, more than chance explains" in text
    assert "raised the error by 100.0%, but it takes 7 days" in text

    period = ("--since", iso(NOW - 3 * DAY), "--until", iso(NOW - DAY))
    done = run("agent", "scores", agent.folder, "--json", "--product", "day-ahead", *period)
    assert {p: card["n"] for p, card in json.loads(done.stdout)["products"].items()} == {
        "day-ahead": 48
    }
    assert "no 'weekly'" in refusal("agent", "scores", agent.folder, "--product", "weekly")
    assert "not a time" in refusal("agent", "scores", agent.folder, "--since", "May")
    assert "must be after" in refusal("agent", "scores", agent.folder, *period, "--since", iso(NOW))


def test_the_best_forecast_is_scored_over_the_rows_that_have_one(agent):
    store(agent, "intraday", TIMES[-400:-30], joined=1.5, alone=1.0)
    text = run("agent", "scores", agent.folder).stdout
    assert "Best" not in text and f"An earlier release made {370 * 6} of these rows" in text
    store(agent, "intraday", TIMES[-30:-6], joined=1.5, alone=2.0, best=-0.5)
    card = json.loads(run("agent", "scores", agent.folder, "--json").stdout)["products"]["intraday"]
    expected = {"best_n": 24 * 6, "best_nrmse": 5, "best_nmae": 5, "best_bias": -5}
    expected |= {"best_skill_base": 75, "best_p_base": None, "n": 394 * 6, "nrmse": 15}
    assert {key: card[key] for key in expected} == pytest.approx(expected)
    assert card["p_base"] is not None
    text = run("agent", "scores", agent.folder).stdout
    assert "Best        5.00    5.00   -5.00" in text
    assert "The best forecast has cut the error by 75.0%, but it takes 7 days" in text


def test_nights_do_not_count_towards_coverage():
    actual = np.array([1e-9, 0, 0, 5, 9])
    band = {0.1: np.array([0.0, 0, 0, 4, 4]), 0.9: np.array([0.0, 0, 0, 6, 6])}
    assert scorecard(actual, actual, band, 10).coverage == 50
