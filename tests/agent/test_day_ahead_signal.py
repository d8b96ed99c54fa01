"""What an agent lets into the day-ahead VAR."""

import numpy as np
import pytest

from sumcast.enrolment.roster import as_meant, in_format_1
from sumcast.privacy import field
from sumcast.protocol.topic import Topic
from sumcast.v1 import sumcast_pb2 as pb
from tests.support.federations import MadeUp, equal_plants
from tests.support.plants import HOUR, NOW, START, Plants, foreseen

DAY = 24 * HOUR


def made(folder, plants=None, change=lambda made_up: None, **settings):
    made_up = MadeUp(equal_plants(5), history=31, days=20)
    change(made_up)
    found = Plants(folder, plants, made_up, **{"intraday": None, **settings})
    found.nodes.configure_agents("127.0.0.1:1", backtest_seed=0)
    return found


def signal(plants, last=NOW, **fields):
    return plants.topic(pb.KIND_SIGNAL, NOW, last, product="day-ahead", **fields)


def block(plants, hours=31 * 24, series=2):
    span = (NOW - hours * HOUR, NOW - HOUR)
    return plants.topic(pb.KIND_MOMENTS, *span, product="day-ahead", series=[series] * 5)


@pytest.fixture(scope="module")
def plants(tmp_path_factory):
    return made(tmp_path_factory.mktemp("plants"))


@pytest.mark.parametrize("terms", [{"series": 0}, {"series": 4}, {"offset": 1}, {"offset": -1}])
def test_a_signal_cannot_name_errors_or_another_interval(plants, terms):
    assert plants.share("p4", signal(plants), **foreseen(5, **terms)).refusal.rule == "malformed"


def test_blocks_are_long_and_only_the_coordinator_holds_them(plants):
    assert plants.share("p4", block(plants, hours=400)).refusal.rule == "blocks"
    assert plants.share("p4", block(plants, series=1)).refusal.rule == "malformed"
    parcels = plants.parcels(block(plants), plants.names)
    assert plants.combine(block(plants), parcels, holder="p1").refusal.rule == "blocks"
    assert plants.combine(block(plants), parcels).answer.share


def test_a_signal_owes_nothing_to_any_measurement(tmp_path):
    def other_output(made_up):
        made_up.power["p4"] = made_up.power["p0"]

    found = [
        each.value("p4", signal(each, NOW + 5 * DAY), **foreseen(5))
        for each in (made(tmp_path / "a"), made(tmp_path / "b", change=other_output))
    ]
    assert found[0].std() > 0.05
    np.testing.assert_allclose(*found, atol=1e-9)


def test_guarded_every_series_has_a_veil(tmp_path):
    plain, guarded = made(tmp_path / "a"), made(tmp_path / "b", guarded=True)
    noise = guarded.value("p4", block(guarded, series=3)) - plain.value(
        "p4", block(plain, series=3)
    )
    assert noise.std(axis=0) == pytest.approx([guarded.federation.veil] * 3, rel=0.3)
    last = NOW + 19 * DAY
    parts = [
        each.value("p4", signal(each, last), **foreseen(5))[0, :, 0] for each in (plain, guarded)
    ]
    assert np.std(parts[1] - parts[0]) == pytest.approx(guarded.federation.veil, rel=0.3)


def test_errors_that_are_mostly_gaps_are_not_shared(tmp_path):
    def gappy(made_up):
        made_up.power.iloc[: 20 * 24, 4] = np.nan

    plants = made(tmp_path, change=gappy)
    assert not plants.value("p4", block(plants)).any()


def test_guarded_the_latest_errors_are_blurred(tmp_path):
    """Errors that last for days let the first hour be told from the last measurement."""

    def lasting(made_up):
        made_up.forecast["p4"] = made_up.forecast["p4"].mean()

    plants = made(tmp_path, {"p4": {"improve": True}}, lasting, guarded=True)
    exact = made(tmp_path / "b", {"p4": {"improve": True}}, lasting)
    first_hours = [
        each.value("p4", each.topic(pb.KIND_BASE, NOW, NOW + 19 * DAY))[0, ::24] / 10
        for each in (plants, exact)
    ]
    last = plants.truth("p4", START, NOW + 19 * DAY)[31 * 24 - 1 :: 24] / 10
    blurred, plain = (np.std(mw - np.polyval(np.polyfit(last, mw, 1), last)) for mw in first_hours)
    assert blurred > max(0.04, 1.5 * plain)


@pytest.mark.parametrize(
    ("settings", "rule"),
    [
        ({"plants": {"p4": {"policy": {"day_ahead_signal": False}}}}, "day_ahead_signal"),
        ({"plants": {"p4": {"policy": {"veil": 0.2}}}, "guarded": True}, "veil"),
        ({"plants": {"p4": {"model": "persistence"}}}, "day_ahead_signal"),
        ({"day_ahead": {"gate": "0h", "signals": "none"}}, "malformed"),
    ],
)
def test_a_plant_or_the_file_can_leave_it_out(tmp_path, settings, rule):
    plants = made(tmp_path, **settings)
    assert plants.ask("p4", refit=pb.Refit(at=NOW)).ready.day_ahead_series == 0
    assert plants.share("p4", signal(plants), **foreseen(5)).refusal.rule == rule
    assert plants.share("p4", block(plants)).refusal.rule == rule
    assert plants.share("p4", plants.topic()).HasField("shares")


def test_a_file_that_was_signed_before_it_existed_does_not_switch_it_on(plants):
    content = in_format_1(plants.federation)
    assert as_meant(content)["day_ahead"]["signals"] == "single"
    assert as_meant({"federation": content["federation"]})["day_ahead"]["signals"] == "none"


def test_a_newcomer_stays_put_through_its_fit_though_its_history_arrives(tmp_path):
    plants = made(tmp_path, day_ahead={"gate": "0h"})
    history = plants.made_up.power["p4"].copy()
    plants.made_up.power["p4"] = history.where(history.index > history.index[31 * 24 - 5])
    plants.rewrite()
    before = plants.value("p4", plants.topic())[1]
    plants.made_up.power["p4"] = history
    plants.rewrite()
    np.testing.assert_allclose(plants.value("p4", plants.topic(first=NOW + DAY))[1], before)
    assert before.max() < 0.001


def test_guarded_no_two_gates_share_the_same_forecast(tmp_path):
    plants = made(tmp_path, day_ahead={"gate": ["14h", "6h"]}, guarded=True)
    first, second = (plants.value("p4", plants.topic(first=NOW + h * HOUR))[0] for h in (10, 18))
    assert np.std(first - second) > 0.05


def pull(folder, lacking=0.0, seed=0, fit=NOW, **settings):
    """MW by which a signal moves p4's forecast, if it has foretold each of p4's errors exactly."""
    day_ahead = {"gate": "0h", "method": "wls", "latest_errors": False}
    found = []
    for name in ("with", "without"):
        plants = made(folder / name, {"p4": {"improve": True}}, day_ahead=day_ahead, **settings)
        plants.nodes.configure_agents("127.0.0.1:1", backtest_seed=seed)
        if name == "with":
            errors = (plants.made_up.power - plants.made_up.forecast)["p4"].to_numpy() / 10
            signals = np.column_stack([errors, np.full(len(errors), lacking)])[: 32 * 24]
            message = plants.topic(pb.KIND_SIGNAL, START, NOW, product="day-ahead")
            topic = Topic(message, plants.federation)
            # Shares that are all equal are that value.
            content = field.to_bytes(topic.encode(signals, "p4"))
            context = topic.answer_context()
            sealed = {m: plants.sealer(m).seal("p4", context, content) for m in message.committee}
            delivery = pb.Deliver(topic=message, fit=fit, sealed=sealed)
            assert plants.ask("p4", deliver=delivery).HasField("done")
        found.append(plants.value("p4", plants.topic())[0])
    return found[0] - found[1]


def test_guarded_the_weight_of_a_signal_comes_from_blurred_measurements(tmp_path):
    """Otherwise it would be the same under any noise, and a chosen signal could read an error."""
    one, other = (pull(tmp_path / str(seed), seed=seed, guarded=True) for seed in (0, 1))
    assert np.abs(one - other).max() > 0.001


def test_the_share_of_a_signal_that_is_lacking_can_only_weaken_it(tmp_path):
    whole = pull(tmp_path / "whole")
    assert np.abs(whole).max() > 0.1
    np.testing.assert_allclose(pull(tmp_path / "negative", lacking=-10), whole, atol=1e-9)


@pytest.mark.parametrize("guarded", [False, True])
def test_a_signal_that_is_said_to_be_of_a_later_fit_counts_only_if_guarded(tmp_path, guarded):
    """Unguarded it would be hindsight. Guarded, the coordinator could hide a signal that way."""
    moved = np.abs(pull(tmp_path, fit=NOW + HOUR, guarded=guarded)).max()
    assert moved > 0.1 if guarded else moved == 0


def test_a_fit_keeps_its_variances_though_its_history_is_corrected(tmp_path):
    """The change in the cell's sum of variances would be this plant's alone."""
    plants = made(tmp_path)
    before = plants.value("p4", plants.topic())[1]
    plants.made_up.power["p4"] *= 0.5
    plants.rewrite()
    np.testing.assert_allclose(plants.value("p4", plants.topic(first=NOW + DAY))[1], before)
    refitted = plants.value("p4", plants.topic(first=NOW + 2 * DAY), fit=NOW + DAY)[1]
    assert (refitted > 2 * before).all()
