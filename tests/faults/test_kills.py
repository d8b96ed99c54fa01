"""SIGKILL and SIGSTOP at each step of a run. `traps` explains the steps and their moments."""

import signal

import pytest

from sumcast.core.grid import DAY, HOUR
from tests.faults import traps
from tests.faults.rig import EARLIER, NOW
from tests.faults.variants import (
    GUARDED,
    GUARDED_IN_FULL,
    IN_FULL,
    MEMBER,
    ONE_AWAY,
    ORDINARY,
    PRODUCTS,
    TWO_AWAY,
    UNGUARDED,
    cases,
    on,
    steps,
    steps_of,
)
from tests.support.deployment import COORDINATOR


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


def outcomes_allowed(variant, step, moment):
    """What may become of a plant that is gone from this moment until the issue is out."""
    order = steps(variant)

    def once_missing(place):
        if place <= order.index("base shares"):
            return "estimated"
        is_needed = variant == UNGUARDED and place <= order.index("final shares")
        return "unreconciled" if is_needed else "ok"

    place = order.index("commit" if step == "forecasts" else step)
    # A reply that has left the process may yet be lost with its connection, or be the last one.
    return {once_missing(place), once_missing(place + (moment == "sent"))}


def assert_only_the_last_measurement_may_be_lost(rig, step, moment):
    """Guarded, it needs every plant that shared a base forecast. Earlier ones are summed before."""
    order = steps(GUARDED)
    needed = range(order.index("base shares") + 1, order.index("last measurement shares") + 1)
    place = order.index("commit" if step == "forecasts" else step)
    lost = {place in needed, place + (moment == "sent") in needed}
    assert (not rig.measured_before(NOW)) in lost
    assert place < needed.start or rig.measured_before(NOW - HOUR)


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
    (variant, product, plant, step, moment)
    for variant in IN_FULL
    for product in PRODUCTS
    for plant in (ORDINARY, MEMBER)
    for step in [*steps_of(variant, plant, product), "forecasts"]
    for moment in (["writing"] if step == "forecasts" else ["asked", "stored", "sent"])
] + on(
    [TWO_AWAY],
    [
        ("day-ahead", MEMBER, "measurement confirm", "stored"),
        ("intraday", MEMBER, "moments confirm", "stored"),
        ("intraday", "m0", "signal answer", "asked"),  # Only the first t + 1 members are asked.
        ("intraday", MEMBER, "base confirm", "asked"),
        ("intraday", ORDINARY, "base shares", "stored"),
        ("intraday", ORDINARY, "last measurement shares", "stored"),
    ],
)
QUICK_KILLS = [
    (ONE_AWAY, "intraday", MEMBER, "base confirm", "stored"),
    (ONE_AWAY, "intraday", ORDINARY, "moments delivery", "asked"),
    (GUARDED, "intraday", ORDINARY, "last measurement shares", "stored"),
    (GUARDED, "day-ahead", ORDINARY, "commit", "asked"),
    *on(
        [UNGUARDED],
        [
            ("day-ahead", ORDINARY, "measurement shares", "stored"),
            ("intraday", ORDINARY, "moments delivery", "asked"),
            ("intraday", ORDINARY, "solve", "stored"),
            ("day-ahead", ORDINARY, "base shares", "stored"),
            ("day-ahead", ORDINARY, "commit", "stored"),
            ("intraday", MEMBER, "signal answer", "stored"),
            ("day-ahead", MEMBER, "base answer", "stored"),
            ("intraday", MEMBER, "delta shares", "sent"),
        ],
    ),
]


@pytest.mark.parametrize(
    ("variant", "product", "plant", "step", "moment"), cases(KILLS, QUICK_KILLS)
)
def test_an_issue_appears_without_a_killed_plant(new_rig, variant, product, plant, step, moment):
    # Moments need every member, so that refit waits for its return and the issue goes without it.
    rig = new_rig(deadline="40s" if plant == MEMBER and "moments" in step else "120s")
    earlier = rig.everything_stored(EARLIER)
    rig.arm(plant, step, moment, skip=passes(product, step))
    rig.start(plant)
    run = rig.make(product, NOW)
    assert rig.processes[plant].wait() == -signal.SIGKILL
    assert outcome(run, plant) in outcomes_allowed(variant, step, moment)
    assert {*run.estimated, *run.unreconciled} <= {plant}
    assert run.converged
    if variant != UNGUARDED and product == "intraday":
        assert_only_the_last_measurement_may_be_lost(rig, step, moment)
    if step in ("moments delivery", "solve"):
        assert rig.has_var(), "the lost holder's block went to no other"
    rig.restart(plant)
    rig.assert_whole(product, NOW)
    assert_recovers(rig, product, earlier)


CRASHES = [
    (variant, product, *place)
    for variant in IN_FULL
    for product in PRODUCTS
    for place in [
        *((step, moment) for step in steps(variant, product) for moment in ("asking", "heard")),
        *(("publish", "before"), ("forecasts", "writing"), ("publish", "after")),
    ]
] + [
    (TWO_AWAY, "intraday", f"{kind} confirm", "heard")
    for kind in ("moments", "signal", "base", "last measurement")
]
QUICK_CRASHES = [
    (GUARDED, "intraday", "moments confirm", "heard"),
    (ONE_AWAY, "intraday", "last measurement confirm", "heard"),
    *on(
        [UNGUARDED],
        [
            ("day-ahead", "measurement answer", "heard"),
            ("intraday", "signal answer", "heard"),
            ("intraday", "base shares", "heard"),
            ("intraday", "final answer", "heard"),
            ("day-ahead", "forecasts", "writing"),
            ("intraday", "publish", "after"),
        ],
    ),
]


@pytest.mark.parametrize(("variant", "product", "step", "moment"), cases(CRASHES, QUICK_CRASHES))
def test_a_restarted_coordinator_resumes_the_issue(rig, product, step, moment):
    earlier = rig.everything_stored(EARLIER)
    rig.arm(COORDINATOR, step, moment, skip=passes(product, step))
    rig.start(MEMBER)
    rig.unseat(MEMBER)  # So the restarted coordinator would pick another committee.
    rig.order_once(product, NOW)
    assert rig.processes[COORDINATOR].wait() == -signal.SIGKILL
    published = rig.rows(COORDINATOR, product, NOW)
    is_out = step == "commit" or moment == "after"
    assert bool(published) == bool(rig.run(product, NOW)) == is_out

    rig.restart(COORDINATOR)
    rig.wait(lambda: rig.run(product, NOW), "the issue, with nobody asking for it again")
    rig.assert_good_issue(product, NOW)
    assert published in ([], rig.rows(COORDINATOR, product, NOW))
    assert rig.has_var()
    assert_recovers(rig, product, earlier)


SUMS = ("count", "measurement", "signal", "base")
DOUBLE_DEATHS = on([UNGUARDED], [(f"{kind} answer",) for kind in SUMS]) + on(
    GUARDED_IN_FULL,
    [
        (f"{kind} {part}",)
        for kind in (*SUMS, "last count", "last measurement")
        for part in ("confirm", "answer")
    ],
)


@pytest.mark.parametrize(("variant", "step"), cases(DOUBLE_DEATHS, [(UNGUARDED, "base answer")]))
def test_a_sum_is_not_reopened_without_a_plant_that_died_with_the_coordinator(rig, variant, step):
    earlier = rig.everything_stored(EARLIER)
    rig.arm(COORDINATOR, step, "heard", skip=passes("intraday", step))
    rig.start(ORDINARY)
    rig.order_once("intraday", NOW)
    rig.kill(ORDINARY)
    rig.processes[COORDINATOR].wait()
    rig.start_coordinator(env={traps.GRACE: "4"})
    run = rig.wait(lambda: rig.run("intraday", NOW), "the issue")
    assert {outcome(run, ORDINARY)} == outcomes_allowed(variant, step, "heard")
    assert {*run.estimated, *run.unreconciled} <= {ORDINARY}
    rig.restart(ORDINARY)
    rig.assert_whole("intraday", NOW)
    assert_recovers(rig, "intraday", earlier)


FREEZES = [
    (variant, "intraday" if step.startswith("last") else PRODUCTS[place % 2], plant, step)
    for variant in IN_FULL
    for plant in (ORDINARY, MEMBER)
    for place, step in enumerate(steps_of(variant, plant))
] + [(TWO_AWAY, "intraday", MEMBER, "base confirm")]
QUICK_FREEZES = [
    (UNGUARDED, "intraday", ORDINARY, "delta shares"),
    (UNGUARDED, "day-ahead", MEMBER, "base shares"),
    (ONE_AWAY, "intraday", MEMBER, "last measurement confirm"),
]


@pytest.mark.parametrize(("variant", "product", "plant", "step"), cases(FREEZES, QUICK_FREEZES))
def test_an_issue_appears_by_its_deadline_without_a_frozen_plant(
    new_rig, variant, product, plant, step
):
    rig = new_rig(deadline="30s")
    earlier = rig.everything_stored(EARLIER)
    rig.arm(plant, step, "stored", "freeze", skip=passes(product, step))
    rig.start(plant)
    run = rig.make(product, NOW)
    rig.wait(lambda: rig.sprung(plant))
    assert outcome(run, plant) in outcomes_allowed(variant, step, "stored")
    assert {*run.estimated, *run.unreconciled} <= {plant}
    rig.thaw(plant)
    rig.assert_whole(product, NOW)
    assert_recovers(rig, product, earlier)
