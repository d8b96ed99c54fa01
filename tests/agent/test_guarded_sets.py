"""Guarded: which sums a coordinator and a colluding member can have opened."""

import time

import numpy as np
import pytest

from sumcast import InputError
from sumcast.privacy import field
from sumcast.protocol import exchange
from sumcast.protocol.topic import Topic
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.arrays import pack
from tests.support.federations import MadeUp, equal_plants
from tests.support.plants import HOUR, NOW, Plants, rules, without

DAY = 24 * HOUR


def guarded(folder, count=7, plants=None, **settings):
    made_up = MadeUp(equal_plants(count), history=31)
    return Plants(folder, plants, made_up, **{"guarded": True, "collusion": 1, **settings})


@pytest.fixture
def plants(tmp_path):
    return guarded(tmp_path)


def forged(plants, colluder, topic, shares):
    """A colluder confirms whatever it is asked to. Its agent would not, so a copy is used."""
    state = list(plants.nodes.plants[colluder].glob("state.db*"))
    for path in state:
        path.unlink()
    return plants.confirm(topic, shares, [colluder])


@pytest.mark.parametrize("t", [1, 2])
def test_a_split_committee_opens_one_set_at_most(tmp_path, t):
    plants = guarded(tmp_path, collusion=t)
    asked = plants.topic(pb.KIND_MEASUREMENT, NOW - DAY, NOW - HOUR)
    shares = plants.collect(asked)
    colluders = asked.committee[:t]
    halves = [
        (asked.committee[t : 2 * t + 1], shares),
        (asked.committee[2 * t + 1 :], without(shares, "p6")),
    ]
    found = []
    for members, part in halves:
        confirmations = plants.confirm(asked, part, members)
        for colluder in colluders:
            confirmations |= forged(plants, colluder, asked, part)
        found.append(rules({m: plants.answer(m, asked, part, confirmations) for m in members}))
    assert found == [{""}, {"unconfirmed"}]
    assert rules(plants.confirm(asked, halves[1][1], halves[0][0])) == {"once-only"}


def test_a_confirmation_holds_only_for_its_senders_and_its_reader(plants):
    asked = plants.topic()
    shares = plants.collect(asked)
    confirmations = plants.confirm(asked, shares, ["p1", "p2"])
    assert (
        plants.answer("p0", asked, without(shares, "p6"), confirmations).refusal.rule
        == "unconfirmed"
    )
    for reply in confirmations.values():
        reply.confirmation.tags["p3"] = reply.confirmation.tags["p0"]
    assert plants.answer("p3", asked, shares, confirmations).refusal.rule == "unconfirmed"
    assert plants.answer("p0", asked, shares, confirmations).answer.share


def test_a_sum_covers_two_thirds_of_its_cell(plants):
    asked = plants.topic()
    shares = plants.collect(asked)
    few = without(shares, "p4", "p5", "p6")
    assert rules(plants.confirm(asked, few)) == rules(plants.answers(asked, few)) == {"min_plants"}
    assert rules(plants.answers(asked, without(shares, "p5", "p6"))) == {""}


@pytest.mark.parametrize("order", [1, -1])
def test_an_intraday_forecast_covers_the_plants_of_the_measurement_before_it(plants, order):
    measurement = {"kind": pb.KIND_MEASUREMENT, "first": NOW - HOUR}
    forecast = {"kind": pb.KIND_BASE, "first": NOW, "product": "intraday"}
    first, second = (measurement, forecast)[::order]
    plants.open(plants.topic(**first), plants.collect(plants.topic(**first)))
    elsewhere = plants.topic(**second, committee=plants.names[3:])
    assert plants.share("p5", elsewhere).refusal.rule == "once-only"
    shares = plants.collect(plants.topic(**second))
    assert rules(plants.confirm(plants.topic(**second), without(shares, "p6"))) == {"once-only"}
    assert rules(plants.answers(plants.topic(**second), shares)) == {""}


def test_no_delta_is_ever_summed(plants):
    plants.collect(plants.topic(), ["p4"])
    deltas = plants.topic(pb.KIND_DELTA, product="day-ahead")
    assert plants.share("p4", deltas, final_prices=pack(np.zeros(24))).refusal.rule == "guarded"


def test_old_models_are_refused(plants):
    assert plants.share("p4", plants.topic(), fit=NOW - 46 * DAY).refusal.rule == "fit"
    assert plants.share("p4", plants.topic(), fit=NOW - 44 * DAY).shares.sealed


def test_a_block_goes_to_one_committee_with_one_series_from_each_plant(plants):
    block = plants.topic(pb.KIND_MOMENTS, NOW - 600 * HOUR, NOW - HOUR)
    shares = plants.collect(block)
    assert rules(plants.answers(block, shares, holder="p6")) == {""}
    assert rules(plants.answers(block, shares, holder="p5")) == {""}
    elsewhere = plants.topic(pb.KIND_MOMENTS, block.first, block.last, committee=plants.names[3:6])
    assert plants.share("p4", elsewhere).refusal.rule == "once-only"

    spike = np.zeros((600, 1))
    spike[300] = 1
    checked = Topic(block, plants.federation)
    shares["p6"] = exchange.share(
        checked, "p6", spike, shares["p6"].conditions, plants.sealer("p6"), bytes(32)
    )
    assert rules(plants.confirm(block, shares, holder="p6")) == {"once-only"}


def test_a_misshapen_share_does_not_spend_the_sum(plants):
    asked = plants.topic()
    shares = plants.collect(asked)
    context = Topic(asked, plants.federation).share_context("p6", shares["p6"].conditions)
    short = field.to_bytes(field.encode(np.zeros(3), 1))
    sealed = [plants.sealer("p6").seal(member, context, short) for member in asked.committee]
    spoilt = shares | {"p6": pb.Shares(conditions=shares["p6"].conditions, sealed=sealed)}
    assert rules(plants.confirm(asked, spoilt)) == {"malformed"}
    assert rules(plants.answers(asked, without(shares, "p6"))) == {""}


def test_a_member_under_an_unguarded_file_cannot_open_guarded_shares(tmp_path):
    """With three owners the committees are alike, and it would answer without confirmations."""
    plants = Plants(tmp_path, {"p2": {"owner": "acme"}}, MadeUp(equal_plants(3), history=31))
    plants.sign(only=["p1", "p2"], guarded=True)
    count = plants.topic(pb.KIND_COUNT, NOW - HOUR)
    assert plants.answer("p0", count, plants.collect(count)).refusal.rule == "seal"


def test_a_plant_moves_no_further_than_it_offered(plants):
    plants.collect(plants.topic(), ["p4"])
    run = pb.Run(product="day-ahead", first=NOW, last=NOW)
    for fraction, rule in ((-1.01, "malformed"), (1.0, "")):
        commit = pb.Commit(run=run, outcome=pb.OUTCOME_RECONCILED, fractions=pack([fraction] * 24))
        assert plants.ask("p4", commit=commit).refusal.rule == rule


def test_a_policy_can_demand_a_guard_and_a_veil(tmp_path):
    policies = {"p3": {"policy": {"guarded": True}}, "p4": {"policy": {"veil": 0.2}}}
    plants = Plants(tmp_path, policies)
    assert plants.share("p3", plants.topic()).refusal.rule == "guarded"
    plants.sign(guarded=True)
    assert plants.share("p3", plants.topic()).shares.sealed
    assert plants.share("p4", plants.topic(product="intraday")).refusal.rule == "veil"
    plants.sign(intraday={"veil": 0.2})
    assert plants.share("p4", plants.topic(product="intraday")).shares.sealed


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"day_ahead": {"method": "mint-shrink"}}, "day_ahead.method: MinT"),
        ({"intraday": {"bounds": "quartile"}}, "intraday.bounds: quartile"),
        ({"guarded": False, "intraday": {"veil": 0.1}}, "intraday.veil: needs guarded = true"),
    ],
)
def test_settings_that_cannot_be_guarded_are_refused(tmp_path, settings, message):
    with pytest.raises(InputError, match=message):
        MadeUp(equal_plants(4)).run(tmp_path, **{"guarded": True, **settings})


def test_a_fit_is_neither_in_the_future_nor_long_after_the_times_it_serves(plants):
    ahead = int(time.time()) + DAY
    recent = plants.topic(first=ahead // DAY * DAY - DAY)
    assert plants.share("p4", recent, fit=ahead).refusal.rule == "clock"
    assert plants.ask("p4", refit=pb.Refit(at=ahead)).refusal.rule == "clock"
    signal = pb.Deliver(topic=plants.topic(pb.KIND_SIGNAL), fit=ahead)
    assert plants.ask("p4", deliver=signal).refusal.rule == "clock"
    begins = NOW - plants.federation.history
    assert plants.share("p4", plants.topic(first=begins - 46 * DAY)).refusal.rule == "fit"
    assert plants.share("p4", plants.topic(first=begins)).shares.sealed


@pytest.mark.parametrize("product", ["day-ahead", "intraday"])
@pytest.mark.parametrize("order", [1, -1])
def test_an_issue_is_rehearsed_or_made_but_never_both(plants, product, order):
    one, other = (pb.KIND_BASE, pb.KIND_REHEARSAL)[::order]
    plants.collect(plants.topic(one, product=product), ["p4"])
    assert plants.share("p4", plants.topic(other, product=product)).refusal.rule == "once-only"


def test_members_under_an_older_file_cannot_count_the_owners_of_a_newer(plants):
    one_owner = {plant: {"owner": "acme"} for plant in ("p4", "p5")}
    plants.sign(only=["p6"], plants=one_owner)
    asked = plants.topic(pb.KIND_MEASUREMENT, NOW - DAY, NOW - HOUR)
    shares = plants.collect(asked, plants.names[2:])
    assert rules(plants.confirm(asked, shares)) == {"seal"}


def test_a_policy_that_demands_a_guard_demands_a_veil(tmp_path):
    wary = {"p4": {"policy": {"guarded": True}}}
    plants = guarded(tmp_path, plants=wary, intraday={"veil": 0.0})
    assert plants.share("p4", plants.topic(product="intraday")).refusal.rule == "veil"
    assert "The veil is 0.0" in plants.roster.exposure_of("p3")[0]


def test_a_block_that_is_opened_at_other_lags_has_other_masks(plants):
    def masks():
        block = Topic(
            plants.topic(pb.KIND_MOMENTS, NOW - 600 * HOUR, NOW - HOUR), plants.federation
        )
        zeros = dict.fromkeys(plants.names, bytes(8 * 600))
        return exchange.multiply(block, "p0", zeros, plants.sealer("p0"))[0].ravel()[:100]

    before = masks()
    plants.sign(intraday={"lags": 3})
    assert (masks() != before).all()


MIXED = {f"s{k}": {"kind": "pv"} for k in range(8)} | {f"w{k}": {} for k in range(4)}
PAIRS = {f"{size}{k}": {"owner": f"o{k}"} for size in ("large", "small") for k in range(5)}


@pytest.mark.parametrize(
    ("listed", "exposing", "hiding"),
    [
        (MIXED, ["w0", *list(MIXED)[:7]], list(MIXED)[:7]),
        (PAIRS, ["large0", *list(PAIRS)[6:9]], list(PAIRS)[:4]),
    ],
    ids=["a farm among roofs", "a large plant among small ones"],
)
def test_members_refuse_a_set_of_enough_owners_that_does_not_hide_one(
    tmp_path, listed, exposing, hiding
):
    made_up = MadeUp({name: 1.0 if "small" in name else 100.0 for name in listed}, history=31)
    plants = Plants(tmp_path, listed, made_up, guarded=True)
    committee = list(listed)[: plants.federation.seats]
    asked = plants.topic(pb.KIND_COUNT, NOW - DAY, NOW - HOUR, committee=committee)
    shares = plants.collect(asked, {*exposing, *hiding})
    assert rules(plants.confirm(asked, {name: shares[name] for name in exposing})) == {"min_plants"}
    assert (plants.open(asked, {name: shares[name] for name in hiding}) > 0).all()


def test_a_plant_shares_nothing_if_its_policy_wants_more_cover_than_the_worst_sum_has(tmp_path):
    listed = {
        "p0": {"kind": "pv", "policy": {"cover": 0.01}},
        "p1": {"policy": {"cover": 2.5}},
        "p2": {"policy": {"cover": 2}},
    }
    plants = guarded(tmp_path, plants=listed)
    asked = plants.topic(pb.KIND_COUNT, NOW - HOUR)
    refusals = [plants.share(name, asked).refusal.rule for name in listed]
    assert refusals == ["min_plants", "min_plants", ""]
    plants.sign(guarded=False)
    assert plants.share("p2", plants.topic(pb.KIND_COUNT, NOW - DAY)).refusal.rule == "guarded"
