"""The commands that run nodes and look at them, beside real processes."""

import csv
import json
import shutil
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from datetime import UTC, datetime, timedelta
from unittest.mock import patch

import pytest

from sumcast.core.grid import DAY, iso
from tests.support.deployment import (
    COORDINATOR,
    DAY_AHEAD,
    Deployment,
    edit_toml,
    read_rows,
    refusal,
    small_federation,
)
from tests.support.deployment import sumcast_here as run

LATER = "2025-10-20T15:00:00Z"


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    """Running nodes, whose first issue was asked for as they started, and that command's result."""
    folder = tmp_path_factory.mktemp("live")
    with Deployment.init(small_federation(folder / "data", intraday=True), folder / "n") as nodes:
        power = folder / "data/wind-1/power.csv"
        text = power.read_text()
        power.write_text(text[: text.index(DAY_AHEAD)])
        nodes.start_agents()
        nodes.start_coordinator()
        options = ("--product", "day-ahead", "--at", "2025-10-20T12:00")
        with patch(
            "sumcast_coordinator.cli.client._LAUNCH_SECONDS", 120
        ):  # However slow the start.
            first = run("coordinator", "issue", nodes.folder(COORDINATOR), *options)
        nodes.wait_online()
        yield nodes, first


def test_issue_waits_for_a_starting_coordinator_and_reads_local_time(live):
    nodes, first = live
    rows = read_rows(first.stdout)
    assert [(row["issued"], row["node"]) for row in rows] == [(DAY_AHEAD, "total")] * 24
    (note,) = first.stderr.splitlines()
    assert note.startswith("note: There is no day-ahead signal")
    intraday = ("coordinator", "issue", nodes.folder(COORDINATOR), "--product", "intraday")
    notes = run(*intraday, "--at", DAY_AHEAD).stderr
    assert notes.startswith("note: ") and "no signal" in notes
    assert nodes.issue("day-ahead", "2025-10-20T13:00+02:00") == rows


def test_issue_shows_what_is_stored_while_the_coordinator_is_down(live, tmp_path, monkeypatch):
    nodes, first = live
    command = ("coordinator", "issue", at_rest(nodes, COORDINATOR, tmp_path), "--product")
    assert run(*command, "day-ahead", "--at", DAY_AHEAD).stdout == first.stdout
    monkeypatch.setattr("sumcast_coordinator.cli.client._LAUNCH_SECONDS", 0)
    assert "is not running" in refusal(*command, "day-ahead", "--at", "2025-10-22T12:00")


@pytest.mark.parametrize(
    ("product", "at", "cause"),
    [
        ("weekly", DAY_AHEAD, "Use day-ahead or intraday"),
        ("day-ahead", "noon", "is not a time"),
        ("day-ahead", "2025-10-20T13:00", f"nearest are {DAY_AHEAD} and 2025-10-21T11:00:00Z"),
        ("intraday", "2025-10-26T01:00", "Europe/Lisbon repeat"),
        ("intraday", "2025-03-30T01:00", "Europe/Lisbon skip"),
        ("intraday", "2150-01-01T00:00Z", "in the future"),
        ("intraday", "0025-10-20T11:00Z", "Check the year"),
    ],
)
def test_issue_refuses_a_bad_product_or_time(live, product, at, cause):
    folder = live[0].folder(COORDINATOR)
    assert cause in refusal("coordinator", "issue", folder, "--product", product, "--at", at)


def test_status_shows_both_sides(live):
    nodes, _ = live
    hub, plant = nodes.folder(COORDINATOR), nodes.folder("wind-2")
    status = json.loads(run("coordinator", "status", hub, "--json").stdout)
    assert status["running"] and status["address"] == nodes.settings(COORDINATOR)["listen"]
    assert [each["id"] for each in status["plants"] if each["online"]] == nodes.plants
    shown = run("coordinator", "status", hub).stdout
    assert "4 of 4 online" in shown and f"day-ahead  {DAY_AHEAD}" in shown
    nodes.wait(lambda: nodes.forecasts("wind-2"))
    shown = run("agent", "status", plant).stdout
    assert "wind-2: running" in shown and ", connected since" in shown
    assert f"Day-ahead: latest issue {DAY_AHEAD}, ok" in shown


def test_an_agent_reads_its_grown_file_and_writes_its_newest_forecasts(live):
    nodes, _ = live
    power, output = nodes.root.parent / "data/wind-1/power.csv", nodes.folder("wind-1")
    capacity = json.loads((output / "federation.signed").read_text())["content"]["federation"]
    capacity = capacity["plants"][0]["capacity_mw"]
    nodes.issue("intraday", DAY_AHEAD)
    with power.open("a") as file:
        file.writelines(f"2025-10-20T{h}:00:00Z,{capacity * h / 16}\n" for h in range(11, 15))
    nodes.issue("intraday", LATER)
    rows = nodes.wait(lambda: nodes.forecasts("wind-1", "intraday", LATER))
    calm = nodes.forecasts("wind-1", "intraday", DAY_AHEAD)
    assert calm[0]["base_mw"] < 0.2 * capacity and rows[0]["base_mw"] > 0.4 * capacity
    assert {row["status"] for row in rows} == {"ok"}
    newest = nodes.forecasts("wind-1", "day-ahead") + rows
    nodes.wait(lambda: read_rows((output / "forecasts.csv").read_text()) == newest)

    def shown(*options):
        return read_rows(run("agent", "forecasts", output, *options).stdout)

    assert len(shown()) == 24 + 6 + 6
    assert shown("--since", "2025-10-20T16:00") == shown("--at", LATER) == rows
    assert shown("--product", "intraday", "--until", LATER) == calm
    assert "day-ahead or intraday" in refusal("agent", "forecasts", output, "--product", "x")


def at_rest(nodes, node, tmp_path):
    """A backup of a running node's folder."""
    live, ignore = nodes.folder(node), shutil.ignore_patterns("state.db*", ".*")
    copy = shutil.copytree(live, tmp_path / node, ignore=ignore)
    with closing(sqlite3.connect(live / "state.db")) as store:
        store.execute("VACUUM INTO ?", (str(copy / "state.db"),))
    return copy


def test_the_ledger_is_shown_and_verified_beside_the_running_agent(live):
    folder = live[0].folder("wind-3")
    done = run("agent", "ledger", folder)
    entries = list(csv.DictReader(done.stdout.splitlines()))
    assert [int(entry["number"]) for entry in entries] == list(range(1, len(entries) + 1))
    assert {"hello", "base shares", "delta shares"} <= {entry["kind"] for entry in entries}
    assert f"head is entry {len(entries)}: {entries[-1]['chain']}" in done.stderr
    done = run("agent", "ledger", folder, "--last", 2, "--head", entries[3]["chain"])
    assert done.stdout.count("\n") == 3
    assert run("agent", "ledger", folder, "--head", "0" * 64, check=False).returncode == 1


@pytest.mark.parametrize(
    ("change", "verdict"),
    [
        ("UPDATE ledger SET kind = char(27) || '[2J' WHERE number IN (3, 6)", "at entry 3:"),
        ("DELETE FROM ledger WHERE number = 4", "at entry 4:"),
        ("DELETE FROM ledger WHERE number > 5", "at entry 6:"),
        ("DELETE FROM ledger", "at entry 1:"),
        ("INSERT INTO settings VALUES ('ledger anchor', 'x')", "start of its chain"),
    ],
)
def test_a_tampered_ledger_names_its_first_broken_entry(live, tmp_path, change, verdict):
    copy = at_rest(live[0], "wind-3", tmp_path)
    run("agent", "ledger", copy)
    with closing(sqlite3.connect(copy / "state.db")) as store, store:
        store.execute(change)
    done = run("agent", "ledger", copy, check=False)
    assert done.returncode == 1 and verdict in done.stderr and "\x1b" not in done.stdout


def test_looking_at_a_node_loads_no_heavy_library():
    code = (
        "import sys, sumcast_agent.cli.views, sumcast.enrolment.install, "
        "sumcast_coordinator.cli.status; "
        "print({'pandas', 'scipy', 'sklearn', 'pyarrow', 'fastapi'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_a_policy_refusal_names_its_rule_on_both_sides(tmp_path):
    file = small_federation(tmp_path / "data", wind=7, intraday=True)
    edit_toml(file, collusion=1)
    policies = {
        "wind-1": {"products": ["day-ahead"]},
        "wind-2": {"min_plants": 8},
        "wind-3": {"collusion": 2},
        "wind-4": {"dither": 0.02},
    }
    with Deployment.init(file, tmp_path / "nodes") as nodes:
        for plant, policy in policies.items():
            nodes.configure(plant, policy=policy)
        nodes.start_coordinator()
        nodes.start_agents()
        nodes.wait_online()
        nodes.issue("intraday", DAY_AHEAD)
        status = nodes.status()
        refusals = {each["id"]: each["refusal"] for each in status["plants"] if each["refusal"]}
        assert refusals == {plant: next(iter(policy)) for plant, policy in policies.items()}
        assert status["runs"][0]["estimated"] == list(policies)
        for plant, rule in refusals.items():
            assert nodes.logged(plant, "refused", plant=plant, rule=rule)
            assert nodes.logged(COORDINATOR, "plant refused", plant=plant, rule=rule)
            assert f"refused under {rule}" in run("agent", "status", nodes.folder(plant)).stdout
        nodes.issue("day-ahead", DAY_AHEAD)
        assert nodes.status()["runs"][0]["estimated"] == ["wind-2", "wind-3"]


def test_the_clock_makes_an_issue_and_sigterm_stops_cleanly(tmp_path):
    start = (datetime.now(UTC) - timedelta(days=2)).date()
    file = small_federation(tmp_path / "data", start=start, timezone="UTC")
    edit_toml(file, day_ahead={"gate": f"{(DAY // 2 - int(time.time())) % DAY}s"})
    with Deployment.init(file, tmp_path / "nodes", schedule=True) as nodes:
        ca, hub = nodes.folder("ca"), nodes.folder(COORDINATOR)
        nodes.start_coordinator()
        nodes.start_agents()
        nodes.wait_online()
        # The gate is set once the nodes are up, however long that took.
        due = int(time.time()) + 5
        edit_toml(file, day_ahead={"gate": f"{-due % DAY}s"})
        run("ca", "sign", ca, file)
        run("coordinator", "install", hub, ca / "federation.signed")
        rows = nodes.wait(lambda: nodes.forecasts("wind-1", at=iso(due)), "the scheduled issue")
        assert {(row["issued"], row["status"]) for row in rows} == {(iso(due), "ok")}
        (made,) = nodes.status()["runs"]
        assert made["published"] >= iso(due)

        for node in ("wind-1", COORDINATOR):
            assert nodes.stop(node) == 0
            assert nodes.log(node)[-1]["message"] == "stopped"
            assert {entry["level"] for entry in nodes.log(node)} <= {"info", "warning"}
        assert "not running" in run("agent", "status", nodes.folder("wind-1")).stdout
        assert not nodes.status()["running"]
        assert {row["issued"] for row in nodes.issue("day-ahead")} == {iso(due)}
