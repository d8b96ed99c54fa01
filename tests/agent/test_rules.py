"""The privacy rules, as agents enforce them against a coordinator that asks for too much."""

import time

import pytest

from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.arrays import pack
from tests.support.federations import MadeUp, equal_plants
from tests.support.plants import HOUR, NOW, PLANTS, Plants, block, column, topic


@pytest.fixture
def plants(tmp_path):
    return Plants(tmp_path)


def test_a_member_refuses_a_cell_that_is_too_small(plants):
    parcels = plants.parcels(topic(), PLANTS[:3])
    assert plants.combine(topic(), parcels[:2]).refusal.rule == "min_plants"
    assert plants.combine(topic(), [*parcels[:2], parcels[0]]).refusal.rule == "malformed"
    assert plants.combine(topic(), parcels).answer.share


def test_members_enforce_each_plants_own_min_plants(tmp_path):
    plants = Plants(tmp_path, {"p2": {"policy": {"min_plants": 4}}})
    parcels = plants.parcels(topic(), PLANTS[:4])
    assert plants.combine(topic(), parcels[:3]).refusal.rule == "min_plants"
    parcels[2].conditions.min_plants = 3
    assert plants.combine(topic(), parcels[:3]).refusal.rule == "seal"


def test_members_under_an_older_file_enforce_the_min_plants_of_a_senders_newer_one(plants):
    plants.sign(only=["p4"], min_plants=5)
    parcels = plants.parcels(topic(), PLANTS)
    assert plants.combine(topic(), parcels[1:]).refusal.rule == "min_plants"
    assert plants.combine(topic(), parcels).answer.share


def test_a_member_refuses_a_second_opening_over_other_plants(plants):
    parcels = plants.parcels(topic(), PLANTS[:4])
    first = plants.combine(topic(), parcels)
    assert first.answer.share
    assert plants.combine(topic(), parcels[:3]).refusal.rule == "once-only"
    assert plants.combine(topic(), parcels) == first


def test_a_retry_gives_the_same_shares_though_the_data_changed(plants, tmp_path):
    first = plants.combine(topic(), plants.parcels(topic(), PLANTS[:3]))
    plants.made_up.forecast *= 0.5
    plants.made_up.write(tmp_path)
    assert first.answer.share
    assert plants.combine(topic(), plants.parcels(topic(), PLANTS[:3])) == first


def test_a_value_goes_to_one_committee_whatever_the_batching(plants):
    def measurements(first, last, **fields):
        asked = topic(pb.KIND_MEASUREMENT, NOW + first * HOUR, NOW + last * HOUR, **fields)
        return plants.share("p4", asked, wanted=pack([1] * (last + 1 - first)))

    assert measurements(-9, -5).shares.sealed
    assert measurements(-9, -5, committee=PLANTS[1:4]).refusal.rule == "once-only"
    for first, last in ((-7, -7), (-5, -2), (-12, -9), (-20, -1)):
        assert measurements(first, last).refusal.rule == "once-only"
    assert measurements(-9, -5, product="intraday").refusal.rule == "malformed"
    assert measurements(-4, -1).shares.sealed


def test_new_groups_do_not_let_old_shares_be_opened_again(tmp_path):
    made_up = MadeUp(equal_plants(7), {"g": ["p0", "p1", "p2"]}, history=31)
    plants = Plants(tmp_path, made_up=made_up)
    parcels = plants.parcels(topic(), made_up.capacities)
    assert plants.combine(topic(), parcels).answer.share
    made_up.members["g"].append("p3")
    plants.sign(only=["p0"])
    assert plants.combine(topic(), parcels).refusal.rule == "once-only"


def test_a_plant_that_declines_intraday_keeps_its_measurements_out_too(tmp_path):
    plants = Plants(tmp_path, {"p1": {"policy": {"products": ["day-ahead"]}}})
    assert (
        plants.share("p1", topic(pb.KIND_MEASUREMENT), wanted=pack([1])).refusal.rule == "products"
    )
    assert plants.share("p1", topic()).shares.sealed


@pytest.mark.parametrize("kind", [pb.KIND_COUNT, pb.KIND_BASE])
def test_the_future_cannot_be_claimed(plants, kind):
    later = (int(time.time()) // 86400 + 3) * 86400
    assert plants.share("p1", topic(kind, later, later)).refusal.rule == "clock"


def test_a_coordinator_cannot_make_all_plants_but_one_add_zero(plants):
    asked = topic(pb.KIND_MEASUREMENT)
    parcels = plants.parcels(asked, ["p0", "p1"], wanted=pack([0]))
    parcels += plants.parcels(asked, ["p2"], wanted=pack([1]))
    assert plants.combine(asked, parcels).refusal.rule == "terms"
    assert plants.share("p2", asked, wanted=pack([0])).refusal.rule == "once-only"
    parcels[2].conditions.terms = parcels[0].conditions.terms
    assert plants.combine(asked, parcels).refusal.rule == "seal"


def test_a_share_cannot_be_moved_to_another_topic_or_sender(plants):
    parcels = plants.parcels(topic(), PLANTS[:3])
    tomorrow = topic(first=NOW + 24 * HOUR, last=NOW + 24 * HOUR)
    assert plants.combine(tomorrow, parcels).refusal.rule == "seal"
    parcels[1].sender = "p4"
    assert plants.combine(topic(), parcels).refusal.rule == "seal"


@pytest.mark.parametrize(
    ("committee", "rule"),
    [(["p0"], "collusion"), (["p0", "p1", "p1"], "malformed"), (["p0", "p1", "x"], "malformed")],
)
def test_a_committee_must_be_2t_plus_1_plants_of_the_roster(plants, committee, rule):
    assert plants.share("p3", topic(committee=committee)).refusal.rule == rule


def test_blocks_are_long_disjoint_and_keep_their_plants(plants):
    assert plants.share("p1", block(499)).refusal.rule == "blocks"
    assert plants.share("p1", block()).shares.sealed
    assert plants.share("p1", block(end=NOW - HOUR)).refusal.rule == "once-only"
    assert plants.share("p1", block(plants=PLANTS[:4])).refusal.rule == "once-only"
    assert plants.share("p1", block(committee=PLANTS[2:])).shares.sealed


def test_moments_go_only_to_the_party_that_the_federation_names(plants):
    parcels = plants.parcels(block(), PLANTS)
    assert plants.combine(block(), parcels).refusal.rule == "blocks"
    assert plants.combine(block(), parcels[:4], holder="p4").refusal.rule == "blocks"
    answer = plants.combine(block(), parcels, holder="p4").answer
    assert (answer.share, list(answer.sealed)) == (b"", ["p4"])


def test_a_signal_needs_a_large_var_and_enough_real_contributors(plants):
    small = topic(pb.KIND_SIGNAL, plants=PLANTS[:3])
    assert plants.share("p1", small, **column([1, 1, 1])).refusal.rule == "signal"
    signal = topic(pb.KIND_SIGNAL)
    parcels = plants.parcels(signal, PLANTS[:2], **column([1, 1, 1, 1, 1]))
    parcels += plants.parcels(signal, PLANTS[2:], **column([1, 0, 0, 0, 0]))
    assert sorted(plants.combine(signal, parcels).answer.sealed) == ["p0"]


def test_a_signal_cannot_use_other_values_or_more_numbers(plants):
    future = plants.share("p1", topic(pb.KIND_SIGNAL), **column([1] * 5, offset=0))
    assert future.refusal.rule == "malformed"
    wider = plants.share("p1", topic(pb.KIND_SIGNAL, per_horizon=True), **column([1] * 5, width=6))
    assert wider.refusal.rule == "per_horizon_signals"


def test_a_value_out_of_range_is_refused_and_only_the_rule_travels(plants):
    reply = plants.share("p1", topic(pb.KIND_SIGNAL), **column([1e9] * 5))
    assert reply == pb.Reply(id=1, refusal=pb.Refusal(rule="range"))


@pytest.mark.parametrize("price", [float("nan"), float("inf")])
def test_prices_must_be_finite_and_for_an_open_run(plants, price):
    deltas = topic(pb.KIND_DELTA, product="day-ahead")
    assert plants.share("p1", deltas, prices=pack([[0] * 24])).refusal.rule == "unknown-run"
    plants.share("p1", topic())
    assert plants.share("p1", deltas, prices=pack([[price] * 24])).refusal.rule == "malformed"
    assert plants.share("p1", deltas, prices=pack([[0] * 23])).refusal.rule == "malformed"
    assert plants.share("p1", deltas, prices=pack([[0] * 24])).shares.sealed


@pytest.mark.parametrize(("rule", "met", "unmet"), [("collusion", 1, 2), ("dither", 0.01, 0.011)])
def test_a_plant_shares_nothing_under_a_file_that_is_weaker_than_its_policy(
    tmp_path, rule, met, unmet
):
    policies = {"p3": {"policy": {rule: met}}, "p4": {"policy": {rule: unmet}}}
    plants = Plants(tmp_path, policies, collusion=1, intraday={"dither": 0.01})
    assert plants.share("p3", topic(product="intraday")).shares.sealed
    assert plants.share("p4", topic(product="intraday")).refusal.rule == rule
