"""Parties that lie, in real processes. Each issue comes in time, and its statuses are true."""

import pytest

from sumcast.core.grid import DAY, HOUR
from tests.faults import traps
from tests.faults.rig import EARLIER, NOW
from tests.faults.variants import (
    GUARDED,
    GUARDED_IN_FULL,
    IN_FULL,
    MEMBER,
    ORDINARY,
    TWO_AWAY,
    UNGUARDED,
    cases,
    on,
)
from tests.support.lies import ABSURD, BAD_SHARES, WRONG_ANSWER

SOON = EARLIER + DAY


def alarmed(rig):
    return [each["product"] for each in rig.status()["alarms"] if each["name"] == "failed_check"]


def issue_with(rig, at, liars, step, moment, action):
    """An intraday issue that adds up and raises the alarm, and the statuses of its total."""
    for plant in liars:
        rig.arm(plant, step, moment, action, again=True)
    rig.make("intraday", at)
    run = rig.assert_whole("intraday", at)
    assert alarmed(rig) == ["intraday"]
    for plant in liars:
        rig.disarm(plant)
    return run, {row["status"] for row in rig.rows("coordinator", "intraday", at)}


def assert_recovers(rig, at):
    assert rig.assert_good_issue("intraday", at).failed_checks == []
    assert alarmed(rig) == []


@pytest.mark.parametrize("variant", cases([UNGUARDED, GUARDED], [GUARDED]))
def test_no_row_from_a_failed_sum_is_ok_and_the_next_issue_is_whole(rig, variant):
    rig.start(ORDINARY, env={traps.GRACE: "0"})
    hours = iter(range(SOON, SOON + DAY, HOUR))
    run, total = issue_with(rig, next(hours), [MEMBER], "base answer", "asked", WRONG_ANSWER)
    # With t = 1, three answers show a wrong one, and the guard's fourth corrects it.
    corrected = variant == GUARDED
    assert (run.estimated, total) == (([], {"ok"}) if corrected else (rig.plants, {"estimated"}))

    for lie in (
        (rig.plants, "base answer", "stored", "invent an answer"),
        ([ORDINARY], "base shares", "asked", BAD_SHARES),
        ([ORDINARY], "base shares", "asked", ABSURD),
    ):
        run, total = issue_with(rig, next(hours), *lie)
        assert (run.estimated, total) == (rig.plants, {"estimated"})
        assert not [plant for plant in rig.plants if plant in str(run.failed_checks)]

    rig.kill(ORDINARY)
    rig.wait(lambda: ORDINARY not in rig.online())
    rig.make("intraday", at := next(hours))
    assert rig.assert_whole("intraday", at).estimated == [ORDINARY]
    assert alarmed(rig) == []
    rig.restart(ORDINARY)
    assert_recovers(rig, next(hours))
    rig.assert_nothing_opened_twice()
    rig.assert_no_tracebacks()


SUMS = on([*IN_FULL, TWO_AWAY], [("count",), ("measurement",), ("signal",), ("moments",)])
SUMS += on([UNGUARDED], [("delta",), ("final",)])
SUMS += on(GUARDED_IN_FULL, [("last count",), ("last measurement",)])


@pytest.mark.parametrize(("variant", "kind"), cases(SUMS, []))
def test_a_wrong_answer_is_caught_in_every_kind_of_sum(rig, kind):
    rig.start()
    issue_with(rig, NOW, [MEMBER], f"{kind} answer", "asked", WRONG_ANSWER)
    assert_recovers(rig, NOW + HOUR)
    rig.assert_nothing_opened_twice()
    rig.assert_no_tracebacks()


@pytest.mark.parametrize("variant", cases([UNGUARDED, GUARDED], []))
def test_a_failed_sum_stays_failed_after_a_crash(rig):
    rig.arm(ORDINARY, "base shares", "asked", ABSURD)
    rig.arm("coordinator", "publish", "before")
    rig.start()
    rig.order_once("intraday", SOON)
    rig.restart("coordinator")
    rig.wait(lambda: rig.run("intraday", SOON), "the issue")
    assert rig.assert_whole("intraday", SOON).estimated == rig.plants
    assert alarmed(rig) == ["intraday"]
    assert_recovers(rig, SOON + HOUR)
    rig.assert_nothing_opened_twice()
