"""What only a guarded federation has: tied sums, spare seats, and the move from an unguarded."""

import pytest

from sumcast.core.grid import DAY, HOUR
from sumcast.enrolment.held import roster_in_use
from sumcast.protocol.blocks import held_blocks
from tests.faults import traps
from tests.faults.rig import EARLIER, NOW, Rig
from tests.faults.variants import GUARDED, MEMBER, ONE_AWAY, ORDINARY, VEILED_INTRADAY, cases
from tests.faults.witness import assert_guarded
from tests.support.deployment import COORDINATOR, edit_toml, sumcast_here
from tests.support.federations import MadeUp, equal_plants

SOON = EARLIER + DAY


def assert_signalled(rig, at, plants):
    """Each of the plants was delivered a signal for this issue, and opened it."""
    assert not [note for note in rig.run("intraday", at).notes if "signal" in note.lower()]
    for plant in plants:
        assert [at, at] in rig.signals_taken(plant), plant


def test_a_running_federation_becomes_guarded_and_goes_on_issuing(rig, template_of, variant):
    rig.start()
    rig.assert_good_issue("intraday", NOW)
    assert_signalled(rig, NOW, rig.plants)
    with rig.store(ORDINARY) as store:
        assert held_blocks(store, "total").overlapping()
    earlier = rig.everything_stored(NOW)
    before = {plant: len(rig.witnessed(plant)) for plant in rig.plants}

    file = rig.root / "federation.toml"
    file.write_text((template_of(variant).parent / "federation.toml").read_text())
    edit_toml(file, guarded=True)
    sumcast_here("ca", "sign", rig.folder("ca"), file)
    signed = rig.folder("ca") / "federation.signed"
    sumcast_here("coordinator", "install", rig.folder(COORDINATOR), signed)
    rig.wait(lambda: all(roster_in_use(rig.folder(p)).federation.guarded for p in rig.plants))

    for at in (NOW + HOUR, NOW + DAY):
        assert rig.assert_good_issue("intraday", at).fractions is not None
        assert_signalled(rig, at, rig.plants)
    rig.assert_good_issue("day-ahead", NOW + DAY)
    assert rig.var().at > NOW, "the held blocks served no new fit"
    assert rig.everything_stored(NOW) == earlier
    since = [entry for plant, count in before.items() for entry in rig.witnessed(plant)[count:]]
    assert_guarded(since, t=1, owners=len(rig.plants))
    rig.assert_no_second_opening()
    rig.assert_no_tracebacks()


@pytest.mark.usefixtures("nursery")
@pytest.mark.parametrize(
    ("t", "step"),
    cases(
        [
            (t, f"{kind} {part}")
            for t in (1, 2)
            for kind in ("base", "last measurement")
            for part in ("shares", "confirm", "answer")
        ],
        [(2, "base confirm")],
    ),
)
def test_committees_with_t_empty_seats_outlast_a_crash(tmp_path, t, step):
    """With 3t + 1 owners everybody has a seat, so nobody can stand in for the absent."""
    made_up = MadeUp(equal_plants(3 * t + 1), history=43, days=4)
    file = made_up.write(tmp_path, intraday=VEILED_INTRADAY, guarded=True, collusion=t)
    with Rig.init(file, tmp_path / "nodes", deadline="120s") as rig:
        away, rest = rig.plants[:t], rig.plants[t:]
        rig.start(without=away, env={traps.GRACE: "0"})
        rig.start_agents(*away)
        rig.assert_good_issue("intraday", NOW)
        rig.kill(away[0])
        rig.wait(lambda: rig.online() == set(rest))

        rig.arm(COORDINATOR, step, "heard")
        rig.order_once("intraday", at := NOW + HOUR)
        rig.processes[COORDINATOR].wait()
        rig.start_coordinator(env={traps.GRACE: "4"})
        rig.wait(lambda: rig.run("intraday", at), "the issue")
        rig.make("day-ahead", NOW + DAY)
        assert rig.assert_whole("intraday", at).estimated == away
        assert rig.assert_whole("day-ahead", NOW + DAY).estimated == away
        assert rig.measured_before(at)
        if t == 2:  # With t = 1, too few are left to help a recipient.
            assert_signalled(rig, at, rest)
        rig.assert_nothing_opened_twice()
        rig.assert_no_tracebacks()


@pytest.mark.parametrize("variant", [GUARDED])
def test_a_later_run_leaves_a_resumed_issue_its_measurement(rig):
    """Summed first, the measurement would go to another committee than the forecast has."""
    at = SOON - HOUR
    rig.start(MEMBER, ORDINARY)
    rig.assert_good_issue("intraday", at - HOUR)
    rig.unseat(MEMBER)
    rig.arm(COORDINATOR, "base shares", "heard")
    rig.order_once("intraday", at)
    rig.kill(ORDINARY)
    rig.restart(COORDINATOR)
    rig.wait_online()
    with rig.ordering("day-ahead", SOON):  # Both runs wait for the last plant, and start together.
        rig.wait(lambda: rig.is_under_way("day-ahead", SOON))
        rig.restart(ORDINARY)
    rig.wait(lambda: rig.run("intraday", at), "the issue")
    rig.assert_good_issue("intraday", at)
    rig.assert_good_issue("day-ahead", SOON)
    rig.assert_nothing_opened_twice()


@pytest.mark.parametrize("variant", [GUARDED])
def test_a_forecast_that_too_few_shared_still_ties_its_measurement(rig):
    """Those that did share will give that measurement to the same committee only."""
    rig.arm(MEMBER, "base shares", "asked")
    rig.start(MEMBER, without=["p3", ORDINARY], env={traps.GRACE: "0"})
    rig.start_agents("p3")
    rig.arm("p3", "base shares", "asked")
    rig.wait_online()
    assert rig.make("intraday", SOON).estimated == rig.plants
    for plant in (MEMBER, "p3"):
        rig.restart(plant)
    rig.start_agents(ORDINARY)
    rig.assert_good_issue("intraday", SOON + HOUR)
    assert rig.measured_before(SOON)
    rig.assert_nothing_opened_twice()


@pytest.mark.parametrize("variant", cases([GUARDED, ONE_AWAY], [GUARDED]))
def test_a_spoilt_share_costs_only_its_sender_while_a_member_is_gone(new_rig):
    rig = new_rig(deadline="16s")
    rig.arm(ORDINARY, "base shares", "stored", "alter every seal")
    rig.arm(MEMBER, "base confirm", "asked")
    rig.start(MEMBER)
    assert rig.make("day-ahead", SOON).estimated == [ORDINARY]
    rig.restart(MEMBER)
    rig.assert_whole("day-ahead", SOON)
    rig.assert_nothing_opened_twice()
