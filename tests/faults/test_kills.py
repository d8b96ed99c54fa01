"""SIGKILL and SIGSTOP at each step of a run. `traps` explains the steps and their moments."""

import signal

import pytest

from sumcast.grid import DAY, HOUR
from tests.faults import traps
from tests.faults.rig import EARLIER, MEMBER, NOW, ORDINARY, STEPS, cases, steps_of
from tests.support.deployment import COORDINATOR

PRODUCTS = ("day-ahead", "intraday")


def passes(product, step):
    """The first signal warms up a new VAR. Only an intraday issue has a second, its own."""
    return int(product == "intraday" and step.startswith("signal"))


def outcome(run, plant):
    return (
        "estimated"
        if plant in run.estimated
        else "unreconciled"
        if plant in run.unreconciled
        else "ok"
    )


def outcomes_allowed(step, moment):
    """What may become of a plant that is gone from this moment until the issue is out."""

    def once_missing(place):
        if place <= STEPS.index("base shares"):
            return "estimated"
        return "unreconciled" if place <= STEPS.index("final shares") else "ok"

    place = STEPS.index("commit" if step == "forecasts" else step)
    # A reply that has left the process may yet be lost with its connection, or be the last one.
    return {once_missing(place), once_missing(place + (moment == "sent"))}


def assert_recovers(rig, product, earlier):
    published = rig.everything_stored(NOW)
    rig.assert_good_issue(product, NOW + (DAY if product == "day-ahead" else HOUR))
    if product == "day-ahead":
        assert rig.has_var(), "a day later there is still no signal"
    assert rig.everything_stored(EARLIER) == earlier
    # A thawed plant that was estimated may still be adding rows of its own.
    now = rig.everything_stored(NOW)
    assert all(now[key] == rows for key, rows in published.items() if rows)
    rig.assert_nothing_opened_twice()
    rig.assert_no_tracebacks()


KILLS = [
    (product, plant, *place)
    for product in PRODUCTS
    for plant in (ORDINARY, MEMBER)
    for place in [
        *((step, moment) for step in steps_of(plant) for moment in ("asked", "stored", "sent")),
        ("forecasts", "writing"),
    ]
]
QUICK_KILLS = [
    ("day-ahead", ORDINARY, "measurement shares", "stored"),
    ("intraday", ORDINARY, "moments delivery", "asked"),
    ("intraday", ORDINARY, "solve", "stored"),
    ("day-ahead", ORDINARY, "base shares", "stored"),
    ("day-ahead", ORDINARY, "commit", "stored"),
    ("intraday", MEMBER, "signal answer", "stored"),
    ("day-ahead", MEMBER, "base answer", "stored"),
    ("intraday", MEMBER, "delta shares", "sent"),
]


@pytest.mark.parametrize(("product", "plant", "step", "moment"), cases(KILLS, QUICK_KILLS))
def test_an_issue_appears_without_a_killed_plant(new_rig, product, plant, step, moment):
    # Moments need every member, so that refit waits for its return and the issue goes without it.
    rig = new_rig(deadline="40s" if plant == MEMBER and "moments" in step else "120s")
    earlier = rig.everything_stored(EARLIER)
    rig.arm(plant, step, moment, skip=passes(product, step))
    rig.start(plant)
    run = rig.make(product, NOW)
    assert rig.processes[plant].wait() == -signal.SIGKILL
    assert outcome(run, plant) in outcomes_allowed(step, moment)
    assert {*run.estimated, *run.unreconciled} <= {plant}
    assert run.converged
    if step in ("moments delivery", "solve"):
        assert rig.has_var(), "the lost holder's block went to no other"
    rig.restart(plant)
    rig.assert_whole(product, NOW)
    assert_recovers(rig, product, earlier)


CRASHES = [
    (product, *place)
    for product in PRODUCTS
    for place in [
        *((step, moment) for step in STEPS for moment in ("asking", "heard")),
        *(("publish", "before"), ("forecasts", "writing"), ("publish", "after")),
    ]
]
QUICK_CRASHES = [
    ("day-ahead", "measurement answer", "heard"),
    ("intraday", "signal answer", "heard"),
    ("intraday", "base shares", "heard"),
    ("intraday", "final answer", "heard"),
    ("day-ahead", "forecasts", "writing"),
    ("intraday", "publish", "after"),
]


@pytest.mark.parametrize(("product", "step", "moment"), cases(CRASHES, QUICK_CRASHES))
def test_a_restarted_coordinator_resumes_the_issue(rig, product, step, moment):
    earlier = rig.everything_stored(EARLIER)
    rig.arm(COORDINATOR, step, moment, skip=passes(product, step))
    rig.start(MEMBER)
    # A coordinator that remembers this drop picks another committee than one that starts afresh.
    rig.kill(MEMBER)
    rig.restart(MEMBER)
    rig.wait(lambda: len(rig.logged(COORDINATOR, "plant connected", plant=MEMBER)) == 2)
    rig.order_once(product, NOW)
    assert rig.processes[COORDINATOR].wait() == -signal.SIGKILL
    published = rig.rows(COORDINATOR, product, NOW)
    is_out = step == "commit" or moment == "after"
    assert bool(published) == bool(rig.run(product, NOW)) == is_out

    rig.restart(COORDINATOR)
    rig.wait(lambda: rig.run(product, NOW), "the issue, with nobody asking for it again")
    run = rig.assert_whole(product, NOW)
    assert (run.estimated, run.unreconciled, run.converged) == ([], [], True)
    assert published in ([], rig.rows(COORDINATOR, product, NOW))
    assert rig.has_var()
    assert_recovers(rig, product, earlier)


@pytest.mark.parametrize(
    ("step", "moment"),
    cases(
        [(f"{kind} answer", "heard") for kind in ("count", "measurement", "signal", "base")],
        [("base answer", "heard")],
    ),
)
def test_a_sum_is_not_reopened_without_a_plant_that_died_with_the_coordinator(rig, step, moment):
    earlier = rig.everything_stored(EARLIER)
    rig.arm(COORDINATOR, step, moment, skip=passes("intraday", step))
    rig.start(ORDINARY)
    rig.order_once("intraday", NOW)
    rig.kill(ORDINARY)
    rig.processes[COORDINATOR].wait()
    rig.start_coordinator(env={traps.GRACE: "4"})
    run = rig.wait(lambda: rig.run("intraday", NOW), "the issue")
    assert outcome(run, ORDINARY) == ("unreconciled" if step == "base answer" else "estimated")
    rig.restart(ORDINARY)
    rig.assert_whole("intraday", NOW)
    assert_recovers(rig, "intraday", earlier)


FREEZES = [
    (PRODUCTS[place % 2], plant, step)
    for plant in (ORDINARY, MEMBER)
    for place, step in enumerate(steps_of(plant))
]
QUICK_FREEZES = [("intraday", ORDINARY, "delta shares"), ("day-ahead", MEMBER, "base shares")]


@pytest.mark.parametrize(("product", "plant", "step"), cases(FREEZES, QUICK_FREEZES))
def test_an_issue_appears_by_its_deadline_without_a_frozen_plant(new_rig, product, plant, step):
    rig = new_rig(deadline="30s")
    earlier = rig.everything_stored(EARLIER)
    rig.arm(plant, step, "stored", "freeze", skip=passes(product, step))
    rig.start(plant)
    run = rig.make(product, NOW)
    rig.wait(lambda: rig.sprung(plant))
    assert outcome(run, plant) in outcomes_allowed(step, "stored")
    assert {*run.estimated, *run.unreconciled} <= {plant}
    rig.thaw(plant)
    rig.assert_whole(product, NOW)
    assert_recovers(rig, product, earlier)
