"""A release's backups restore in the working tree, and what a release restored stays safe."""

import sqlite3
from contextlib import closing

import pytest

from tests.release.lives import CUT_SHORT, PLANS, each_life, issues_of, resumed_outcomes
from tests.release.nodes import PLANTS, Nodes, assert_no_refusal, assert_same_rows, day, kinds
from tests.release.versions import NEW
from tests.support.deployment import COORDINATOR

WITH_BACKUPS = [name for name, plan in PLANS.items() if plan.release != "0.1.0"]
ROLES = {COORDINATOR: "coordinator"} | dict.fromkeys(PLANTS, "agent")


def content(folder):
    """A node's keys, certificates and settings, and the rows in each table of its store."""
    endings = (".key", ".crt", ".signed", ".toml")
    found = {file.name: file.read_bytes() for file in folder.iterdir() if file.suffix in endings}
    with closing(sqlite3.connect(folder / "state.db")) as sql:
        for table in ("settings", "records", "forgotten", "ledger"):
            found[f"table {table}"] = set(sql.execute(f"SELECT * FROM {table}"))
    return found


@pytest.fixture
def backups(life, tmp_path):
    """By node, the release's backup of the folder that the kill left."""
    nodes = Nodes.copy(life.killed, tmp_path / "killed")
    files = {node: tmp_path / f"{node}.zip" for node in ROLES}
    for node, role in ROLES.items():
        life.release.run(role, "backup", nodes.folder(node), files[node])
    return files


@each_life(among=WITH_BACKUPS, in_ci=WITH_BACKUPS)
def test_a_moved_node_has_every_file_and_record_that_it_had(life, backups, tmp_path):
    for node, role in ROLES.items():
        NEW.run(role, "restore", tmp_path / node, backups[node], "--moved")
        found, stored = (content(root / node) for root in (tmp_path, tmp_path / "killed"))
        assert {"tls.key", "federation.signed", "table records"} <= stored.keys()
        assert stored["table records"]
        assert {name: found[name] for name in stored} == stored


@each_life(among=WITH_BACKUPS, in_ci=[])
def test_a_federation_goes_on_from_the_releases_backups(life, expected_by, backups, tmp_path):
    expected = expected_by("at once").outcomes
    with Nodes(tmp_path / "moved") as nodes:
        for node, role in ROLES.items():
            NEW.run(role, "restore", nodes.folder(node), backups[node], "--moved")
        life.correct_measurements(nodes)
        nodes.start(NEW, (NEW, PLANTS))
        found = resumed_outcomes(nodes)
        found |= {issue: nodes.outcome(*issue) for issue in issues_of("on the stored fit")}
        ledgers = nodes.ledgers()
    for issue, rows in found.items():
        assert_same_rows(rows, expected[issue])
    assert_no_refusal(ledgers)
    for plant, entries in life.ledgers.items():
        assert_same_rows(ledgers[plant][: len(entries)], entries)


@each_life(among=WITH_BACKUPS, in_ci=[])
def test_a_plant_that_lost_its_disk_shares_nothing_twice(life, backups, tmp_path):
    """Either version may have restored it. Its backup lacks whatever it shared afterwards."""
    restored_by = {PLANTS[0]: life.release, PLANTS[-1]: NEW}
    with Nodes.copy(life.killed, tmp_path / "nodes") as nodes:
        for plant, version in restored_by.items():
            version.run("agent", "restore", nodes.folder(plant), backups[plant])
        nodes.use_free_ports()
        nodes.start(NEW, (NEW, PLANTS))
        for issue in CUT_SHORT:
            nodes.issue(*issue)
        before = nodes.ledgers()
        nodes.issue("day-ahead", day(2))
        for plant, entries in nodes.ledgers().items():
            sent = kinds(entries[len(before[plant]) :])
            assert ("refusal (once-only)" in sent) == (plant in restored_by), plant
            assert ("signal shares" in sent) == (plant not in restored_by), plant
