"""A backup comes back whole or not at all, and a restored plant shares nothing twice."""

import shutil
import time
import zipfile
from contextlib import closing
from unittest.mock import patch

import pytest

from sumcast.core.grid import DAY, HOUR
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.arrays import pack
from sumcast_agent.egress.agent import Agent
from tests.support.deployment import contents, refusal
from tests.support.deployment import sumcast_here as run
from tests.support.plants import NOW, Plants, column, parcels_for, without


def at(now, *arguments):
    with patch.object(time, "time", lambda: now):
        return run(*arguments)


class Backed(Plants):
    """p0 has been backed up."""

    def back_up(self):
        self.p0, self.file = self.nodes.plants["p0"], self.folder / "p0.zip"
        at(NOW - HOUR, "agent", "backup", self.p0, self.file)
        return self

    def lose_and_restore(self, *options):
        shutil.rmtree(self.p0)
        return at(NOW + 60, "agent", "restore", self.p0, self.file, *options).stdout

    def rule(self, kind, first, **fields):
        terms = column([0.1] * 5) if kind == pb.KIND_SIGNAL else {}
        return self.share("p0", self.topic(kind, first, **fields), **terms).refusal.rule


@pytest.fixture
def plants(tmp_path):
    return Backed(tmp_path).back_up()


def test_what_could_have_been_shared_since_the_backup_is_spent(plants):
    other = {"committee": ["p2", "p3", "p4"]}
    assert not plants.rule(pb.KIND_BASE, NOW) and not plants.rule(pb.KIND_BASE, NOW + DAY)
    assert "2024-02-02T00:00:00Z" in plants.lose_and_restore()
    for kind, last, step, fields in (
        (pb.KIND_BASE, NOW + DAY, DAY, {}),
        (pb.KIND_BASE, NOW + HOUR, HOUR, {"product": "intraday"}),
        (pb.KIND_COUNT, NOW, HOUR, {}),
    ):
        rules = [plants.rule(kind, last + k * step, **other, **fields) for k in (-1, 0, 1)]
        assert rules == ["once-only", "once-only", ""]


def test_so_is_a_later_gate_that_is_tied_to_a_lost_one(tmp_path):
    plants = Backed(tmp_path, day_ahead={"gate": ["14h", "6h"]}).back_up()
    plants.lose_and_restore()
    rules = [plants.rule(pb.KIND_BASE, NOW + hours * HOUR) for hours in (10, 18, 34)]
    assert rules == ["once-only", "once-only", ""]


def test_a_restored_member_does_not_open_a_sum_over_a_second_set(plants):
    topic = plants.topic()
    shares = plants.collect(topic)
    assert plants.combine(topic, parcels_for("p0", topic, shares)).HasField("answer")
    plants.lose_and_restore()
    fewer = parcels_for("p0", topic, without(shares, "p4"))
    assert plants.combine(topic, fewer).refusal.rule == "once-only"


def test_a_run_that_was_open_at_the_backup_gets_no_more_rounds(plants):
    assert not plants.rule(pb.KIND_BASE, NOW)
    delta = plants.topic(pb.KIND_DELTA, product="day-ahead")
    plants.back_up()
    assert plants.share("p0", delta, final_prices=pack([0.0] * 24)).HasField("shares")
    plants.lose_and_restore()
    assert plants.share("p0", delta, final_prices=pack([0.0] * 24)).refusal.rule == "unknown-run"


def test_a_guarded_plant_does_not_veil_an_interval_twice(tmp_path):
    plants = Backed(tmp_path, guarded=True).back_up()
    plants.lose_and_restore()
    # The next issue reaches to hour 6, and a signal has two lags.
    assert [plants.rule(pb.KIND_SIGNAL, NOW + k * HOUR) for k in (8, 9)] == ["once-only", ""]


def test_the_ledger_shows_the_gap(plants):
    plants.rule(pb.KIND_BASE, NOW)
    head = run("agent", "ledger", plants.p0).stderr.split()[-1]
    plants.lose_and_restore()
    verdict = run("agent", "ledger", plants.p0).stderr
    assert "At entry 1 it was restored from the backup of 2024-01-31T23:00:00Z" in verdict
    assert run("agent", "ledger", plants.p0, "--head", head, check=False).returncode == 1


def test_a_node_that_was_only_moved_goes_on_at_once(plants):
    plants.lose_and_restore("--moved")
    assert not plants.rule(pb.KIND_BASE, NOW)
    with closing(Agent(plants.p0)), patch("sumcast.commands.recovery.is_running", lambda _: True):
        run("agent", "backup", plants.p0, plants.file)
    assert "while the node ran" in refusal("agent", "restore", plants.p0, plants.file, "--moved")


def test_a_restore_keeps_newer_data_and_sets_aside_what_it_replaces(plants):
    folder = plants.p0
    plants.rule(pb.KIND_BASE, NOW)
    for name in ("kept.csv", "lost.csv"):
        (folder / name).write_text("old")
    plants.back_up()
    assert plants.file.stat().st_mode & 0o777 == 0o600
    settings = (folder / "agent.toml").read_text()
    (folder / "lost.csv").unlink()
    for name in ("kept.csv", "agent.toml", "state.db"):
        (folder / name).write_text("new")
    assert "cannot be copied whole" in refusal("agent", "backup", folder, plants.file)
    run("agent", "restore", folder, plants.file)
    found = [(folder / name).read_text() for name in ("kept.csv", "lost.csv", "agent.toml")]
    assert found == ["new", "old", settings]
    assert {p.name: p.read_text() for p in folder.glob("replaced-*/*")} == {
        "agent.toml": "new",
        "state.db": "new",
    }
    assert "base shares" in run("agent", "ledger", folder).stdout


def test_bad_input_changes_nothing(plants, tmp_path):
    folder, file = plants.p0, plants.file
    Agent(folder).close()
    content = file.read_bytes()
    (tmp_path / "cut.zip").write_bytes(content[:-200])
    (tmp_path / "flipped.zip").write_bytes(content[:400] + bytes(20) + content[420:])
    with zipfile.ZipFile(shutil.copy(file, tmp_path / "outside.zip"), "a") as zipped:
        zipped.writestr("node/../../outside", "x")
    before = contents(tmp_path)
    for name in ("cut.zip", "flipped.zip", "outside.zip", "federation.toml"):
        assert "is damaged" in refusal("agent", "restore", folder, tmp_path / name)
    assert "No such file" in refusal("agent", "restore", folder, tmp_path / "none.zip")
    assert "folder of 'p1'" in refusal("agent", "restore", plants.nodes.plants["p1"], file)
    assert "the authority" in refusal("agent", "restore", plants.nodes.authority, file)
    assert "sumcast agent restore" in refusal("coordinator", "restore", folder, file)
    assert "sumcast agent backup" in refusal("coordinator", "backup", folder, file)
    assert "lost with it" in refusal("agent", "backup", folder, folder / "b.zip")
    assert "not a backup" in refusal("agent", "backup", folder, tmp_path / "federation.toml")
    assert contents(tmp_path) == before
    with closing(Agent(folder)):
        assert "already running" in refusal("agent", "restore", folder, file)
