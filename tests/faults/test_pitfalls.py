"""What federated systems are known to trip on."""

import resource
import signal
import time
from datetime import UTC, datetime, timedelta

import pytest

from sumcast.core.errors import InputError
from sumcast.core.grid import DAY, HOUR, iso
from sumcast.enrolment import certificates
from sumcast.protocol.transport import SERVER_OPTIONS
from sumcast_agent.egress.ledger import Ledger
from tests.faults import traps
from tests.faults.caller import HELLO, dial, ending, frame, keys_of, stream
from tests.faults.rig import EARLIER, NOW, Rig
from tests.faults.variants import (
    GUARDED,
    GUARDED_IN_FULL,
    IN_FULL,
    MEMBER,
    ONE_AWAY,
    ORDINARY,
    PLANTS,
    SLOW,
    UNGUARDED,
    cases,
    on,
)
from tests.support.deployment import COORDINATOR, read_rows
from tests.support.federations import MadeUp, equal_plants

SOON = EARLIER + DAY
QUIET_SECONDS = 180 if SLOW else 33
"""Past the 30 s in which a silent peer is dropped, and by gRPC's defaults one that pings so."""


@pytest.mark.slow
def test_heartbeats_keep_idle_and_busy_plants_and_drop_frozen_peers(new_rig):
    """These share one wait, since it is for the real settings."""
    idle, busy, stuck = new_rig(), new_rig(deadline="30s"), new_rig()
    idle.start(ORDINARY)
    stuck.start()
    busy.start(without=[ORDINARY])
    busy.start_agents(ORDINARY, env={traps.FIT_SECONDS: str(QUIET_SECONDS)})
    busy.wait_online()
    idle.send(ORDINARY, signal.SIGSTOP)
    stuck.send(COORDINATOR, signal.SIGSTOP)

    assert busy.make("day-ahead", NOW).estimated == [ORDINARY]
    busy.wait(lambda: busy.logged(COORDINATOR, "refitted"), "the fit", QUIET_SECONDS + 90)
    busy.assert_whole("day-ahead", NOW)
    busy.assert_good_issue("intraday", NOW + HOUR)
    assert busy.has_var()
    assert not busy.logged(COORDINATOR, "plant left")

    idle.wait(lambda: idle.logged(COORDINATOR, "plant left"), "the frozen plant to be dropped")
    assert [entry["plant"] for entry in idle.logged(COORDINATOR, "plant left")] == [ORDINARY]
    idle.thaw(ORDINARY)
    idle.assert_good_issue("day-ahead", SOON)

    def gave_up(plant):
        log = [entry["message"] for entry in stuck.log(plant) if entry.get("plant") == plant]
        return "not connected" in log[log.index("connected") :]

    stuck.wait(lambda: all(map(gave_up, PLANTS)), "the frozen coordinator to be dropped")
    stuck.thaw(COORDINATOR)
    stuck.wait(lambda: len(stuck.logged(MEMBER, "connected", serial=1)) == 2 * len(PLANTS))
    stuck.assert_good_issue("day-ahead", SOON)
    for rig in (idle, busy, stuck):
        rig.assert_nothing_opened_twice()
        rig.assert_no_tracebacks()


def test_an_agent_that_returns_during_a_run_replaces_its_lingering_stream(rig):
    rig.start(without=[ORDINARY])
    with dial(rig, keys_of(rig, ORDINARY)) as line, stream(line, [frame(HELLO)]) as old:
        next(old)
        with rig.ordering("day-ahead", SOON):
            next(old)  # A request that this stream will never answer.
            rig.start_agents(ORDINARY)
            assert ending(old)[1:] == ("ABORTED", "the plant has connected again")
    rig.assert_good_issue("day-ahead", SOON)
    assert len(rig.logged(COORDINATOR, "plant connected", plant=ORDINARY)) == 2


def test_agents_behind_one_address_reach_the_coordinator_by_ip_or_by_name(rig):
    """The certificate names neither. All five come from one address, and from one process."""
    assert rig.address.startswith("127.0.0.1:")
    rig.configure(ORDINARY, coordinator=rig.address.replace("127.0.0.1", "localhost"))
    rig.start()
    rig.assert_good_issue("day-ahead", SOON)
    assert not rig.logged(COORDINATOR, "plant left")


@pytest.mark.usefixtures("nursery")
def test_clocks_a_minute_apart_agree_on_the_issue_of_the_moment(tmp_path, monkeypatch):
    class Ahead(datetime):
        @classmethod
        def now(cls, tz=None):
            return datetime.now(tz) + timedelta(minutes=1)

    monkeypatch.setattr(certificates, "datetime", Ahead)  # So certificates are from the future.
    made_up = MadeUp(PLANTS, history=8, first_day=datetime.now(UTC).date() - timedelta(8))
    file = made_up.write(tmp_path, day_ahead=None, intraday={"horizons": 2})
    with Rig.init(file, tmp_path / "nodes", deadline="120s") as rig:
        due = (int(time.time()) // HOUR + 1) * HOUR
        offset = due - time.time()
        rig.start_agents("p0", "p1", env={traps.CLOCK: str(offset - 60)})
        rig.start_agents("p2", "p3", "p4", env={traps.CLOCK: str(offset + 60)})
        rig.start_coordinator(env={traps.CLOCK: str(offset)})
        rig.wait_online()
        rig.assert_good_issue("intraday", due)
        rig.assert_no_tracebacks()


@pytest.mark.usefixtures("nursery")
def test_messages_larger_than_grpc_may_carry_pass_both_ways(tmp_path):
    """A first fit with a plain-sum group rehearses hundreds of issues in one sum."""
    most = dict(SERVER_OPTIONS)["grpc.max_receive_message_length"]
    made_up = MadeUp(equal_plants(7), history=30, days=1)
    settings = {"day_ahead": None, "intraday": {"horizons": 60, "lags": 1, "signals": "none"}}
    file = made_up.write(tmp_path, plain=["total"], collusion=3, **settings)
    with Rig.init(file, tmp_path / "nodes", deadline="600s") as rig:
        rig.start()
        run = rig.make("intraday", int(made_up.times[30 * 24].timestamp()))
        assert (run.estimated, run.unreconciled, run.notes) == ([], [], [])
        with rig.store(MEMBER) as store:
            assert max(entry.size for entry in Ledger(store).entries()) > most
        # The first three members are sent only seeds.
        assert max(entry["size"] for entry in rig.witnessed("p3") if entry["opens"]) > most


def free_the_disk(rig, node):
    resource.prlimit(rig.processes[node].pid, resource.RLIMIT_FSIZE, (-1, -1))


FULL_AGENTS = on(
    IN_FULL,
    [
        (ORDINARY, "count shares", "asked", True),
        (ORDINARY, "base shares", "asked", True),
        (ORDINARY, "base shares", "stored", True),
        (ORDINARY, "commit", "asked", False),
        (ORDINARY, "commit", "stored", False),
        (MEMBER, "base answer", "asked", False),
    ],
) + on(GUARDED_IN_FULL, [(MEMBER, "base confirm", moment, False) for moment in ("asked", "stored")])
QUICK_FULL_AGENTS = [
    (UNGUARDED, ORDINARY, "base shares", "stored", True),
    (UNGUARDED, ORDINARY, "commit", "asked", False),
    (ONE_AWAY, MEMBER, "base confirm", "asked", False),
]


@pytest.mark.parametrize(
    ("variant", "plant", "step", "moment", "estimated"), cases(FULL_AGENTS, QUICK_FULL_AGENTS)
)
def test_an_agent_with_a_full_disk_sends_nothing_and_recovers(rig, plant, step, moment, estimated):
    earlier = rig.everything_stored(EARLIER)
    rig.arm(plant, step, moment, "fill the disk")
    rig.start(plant)
    assert rig.make("day-ahead", SOON).estimated == [plant] * estimated
    rig.wait(lambda: plant not in rig.online(), "the agent to hang up")
    assert rig.processes[plant].poll() is None
    free_the_disk(rig, plant)
    rig.assert_whole("day-ahead", SOON)
    rig.assert_good_issue("day-ahead", SOON + DAY)
    assert rig.everything_stored(EARLIER) == earlier
    rig.assert_nothing_opened_twice()


FULL_COORDINATORS = on(
    IN_FULL,
    [
        *((f"{kind} answer", "heard") for kind in ("count", "measurement", "signal", "base")),
        *(("refit", "heard"), ("moments shares", "heard"), ("solve", "heard")),
        *(("base shares", "heard"), ("publish", "before"), ("forecasts", "writing")),
    ],
) + on(
    GUARDED_IN_FULL,
    [(step, "heard") for step in ("base confirm", "last count answer", "last measurement shares")],
)
QUICK_FULL_COORDINATORS = [
    (UNGUARDED, "forecasts", "writing"),
    (GUARDED, "last measurement shares", "heard"),
]


@pytest.mark.parametrize(
    ("variant", "step", "moment"), cases(FULL_COORDINATORS, QUICK_FULL_COORDINATORS)
)
def test_a_coordinator_with_a_full_disk_says_so_and_then_makes_the_issue(rig, step, moment):
    earlier = rig.everything_stored(EARLIER)
    rig.arm(COORDINATOR, step, moment, "fill the disk")
    rig.start()
    with pytest.raises(InputError, match=r"cannot be written.*Free some disk space"):
        rig.make("intraday", NOW)
    assert not rig.rows(COORDINATOR, "intraday", NOW)
    assert rig.online() == set(PLANTS)
    free_the_disk(rig, COORDINATOR)
    rig.wait(lambda: rig.run("intraday", NOW), "the issue, with nobody asking for it again")
    rig.assert_good_issue("intraday", NOW)
    assert rig.has_var()
    assert rig.everything_stored(EARLIER) == earlier
    rig.assert_nothing_opened_twice()


@pytest.mark.parametrize("moment", cases(["opening", "open"], ["open"]))
@pytest.mark.parametrize("node", [COORDINATOR, ORDINARY])
def test_a_node_that_starts_on_a_full_disk_says_so(rig, node, moment):
    earlier = rig.everything_stored(EARLIER)
    rig.arm(node, "store", moment, "leave room for the log")
    process = rig.start_coordinator() if node == COORDINATOR else rig.start_agents(node)
    assert process.wait() == 2
    rig.assert_no_tracebacks()
    entry = rig.log(node)[-1]
    assert "state.db" in entry["message"]
    assert "disk" in entry["message"]
    assert rig.everything_stored(EARLIER) == earlier


@pytest.mark.usefixtures("nursery")
def test_names_stay_text_in_paths_queries_logs_and_tables(tmp_path):
    names = ["../up", "'); DROP TABLE records;--", '=1+1,"x"', '%s {0} \\n"}', "風/é?mode=ro#"]
    group = "a/b' OR '1'='1"
    made_up = MadeUp(dict.fromkeys(names, 10.0), {group: names}, history=43, days=1)
    intraday = {"block": "21d", "horizons": 2, "lags": 1, "within": [group]}
    file = made_up.write(tmp_path / "data", name="<b>%d</b>", intraday=intraday)
    with Rig.init(file, tmp_path / "in" / "nodes", deadline="120s") as rig:
        rig.start()
        rig.assert_good_issue("intraday", NOW)
        assert rig.has_var(group)
        assert rig.plants == sorted(names)
        assert list((tmp_path / "in").iterdir()) == [rig.root]
        assert {e["plant"] for e in rig.logged(COORDINATOR, "plant connected")} == set(names)
        assert all("level" in entry for node in rig.processes for entry in rig.log(node))
        assert {row["node"] for row in rig.issue("intraday", iso(NOW))} == {"total", group}
        for name in names:
            written = read_rows((rig.folder(name) / "forecasts.csv").read_text())
            assert written == rig.forecasts(name)
            assert {row["node"] for row in written} == {f"'{name}" if "=1" in name else name}
