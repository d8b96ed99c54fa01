"""Requests that reach past what the signed file or a plant's policy allows."""

import numpy as np
import pytest

from sumcast.core.refusals import RefusedError
from sumcast.protocol import exchange
from sumcast.protocol.topic import Topic
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.arrays import pack
from tests.support.federations import MadeUp, equal_plants
from tests.support.plants import (
    HOUR,
    NOW,
    PLANTS,
    Plants,
    block,
    column,
    foreseen,
    parcels_for,
    topic,
)


@pytest.fixture
def six(tmp_path):
    """Five of these are enough for a VAR. p4 asks for six, and p5 is left out of `topic`'s."""
    strict = {"p4": {"policy": {"min_plants": 6}}}
    return Plants(tmp_path, strict, MadeUp(equal_plants(6), history=31), collusion=1)


def forged(plants, sender, asked, values, **conditions):
    """Shares that a plant makes with its own keys, whatever its agent would say."""
    checked = Topic(asked, plants.federation)
    sealer = plants.sealer(sender)
    return exchange.share(checked, sender, values, pb.Conditions(**conditions), sealer, bytes(32))


def test_a_plant_joins_no_var_with_fewer_owners_than_it_asks_for(six):
    assert six.share("p3", block()).HasField("shares")
    assert six.share("p4", block()).refusal.rule == "min_plants"


def test_members_multiply_no_block_with_fewer_owners_than_a_sender_asks_for(six):
    shares = six.collect(block(), PLANTS[:4])
    for wanted, rule in ((6, "min_plants"), (5, "")):
        shares["p4"] = forged(six, "p4", block(), np.zeros((600, 1)), min_plants=wanted)
        parcels = parcels_for("p0", block(), shares)
        assert six.combine(block(), parcels, holder="p1").refusal.rule == rule


def test_a_plant_outside_a_var_neither_shares_nor_is_added(six):
    signal = topic(pb.KIND_SIGNAL, product="day-ahead")
    assert six.share("p5", signal, **foreseen(5)).refusal.rule == "malformed"
    shares = six.collect(signal, PLANTS[:4], **foreseen(5))
    shares["p5"] = forged(six, "p5", signal, np.zeros((5, 24, 2)), helps=range(5))
    assert six.combine(signal, parcels_for("p0", signal, shares)).refusal.rule == "malformed"


def test_a_var_is_one_that_the_file_names(tmp_path):
    groups = {"east": PLANTS, "west": ["p5", "p6", "p7"]}
    plants = Plants(tmp_path, made_up=MadeUp(equal_plants(8), groups, history=31), collusion=1)
    assert plants.share("p0", block(scope="east")).refusal.rule == "malformed"
    assert plants.share("p0", block()).HasField("shares")


def test_the_file_alone_cannot_allow_a_signal_for_each_horizon(tmp_path):
    policies = {"p4": {"policy": {"per_horizon_signals": False}}}
    plants = Plants(tmp_path, policies, intraday={"signals": "per-horizon"})
    signal = topic(pb.KIND_SIGNAL, per_horizon=True)
    terms = column([1] * 5, width=6)
    assert plants.share("p3", signal, **terms).HasField("shares")
    assert plants.share("p4", signal, **terms).refusal.rule == "per_horizon_signals"


def test_only_a_member_answers_and_only_for_plants_of_the_roster(six):
    parcels = six.parcels(topic(), PLANTS[:3])
    asked = pb.Combine(topic=topic(), parcels=parcels)
    assert six.ask("p3", combine=asked).refusal.rule == "malformed"
    parcels[0].sender = "stranger"
    assert six.combine(topic(), parcels).refusal.rule == "seal"


def test_a_plant_is_handed_no_sum_by_cell_and_answers_no_mint_that_is_off(six):
    assert six.ask("p0", deliver=pb.Deliver(topic=topic())).refusal.rule == "malformed"
    six.collect(topic(), ["p0"])
    mint = pb.Mint(
        groups=["total"],
        past=pack([[NOW - 86400], [NOW - 3600]]),
        incoherence=pack([[1.0]]),
        multipliers=pack(np.ones((24, 1))),
    )
    delta = topic(pb.KIND_DELTA, product="day-ahead")
    assert six.share("p0", delta, mint=mint).refusal.rule == "malformed"


def test_nor_can_a_policy_alone(tmp_path):
    plants = Plants(tmp_path, {"p4": {"policy": {"per_horizon_signals": True}}})
    signal = topic(pb.KIND_SIGNAL, per_horizon=True)
    refusal = plants.share("p4", signal, **column([1] * 5, width=6)).refusal
    assert refusal.rule == "per_horizon_signals"


@pytest.mark.parametrize(
    "asked",
    [
        topic(pb.KIND_UNSPECIFIED),
        topic(pb.KIND_SIGNAL, product="day-ahead", per_horizon=True),
        # Claims go by time, so a span within an interval would spend that interval many times.
        topic(pb.KIND_COUNT, NOW - 3000, NOW - 2000),
    ],
    ids=["no kind", "day-ahead horizons", "within an interval"],
)
def test_a_topic_that_the_protocol_lacks_is_refused(six, asked):
    assert six.share("p0", asked, **foreseen(5)).refusal.rule == "malformed"


def test_no_plant_holds_day_ahead_moments(six):
    asked = block(product="day-ahead", series=[2] * 5)
    context = Topic(asked, six.federation).answer_context()
    sealed = {m: six.sealer(m).seal("p3", context, bytes(8 * 10 * 10)) for m in asked.committee}
    assert six.ask("p3", deliver=pb.Deliver(topic=asked, sealed=sealed)).refusal.rule == "malformed"


def test_no_key_is_derived_for_a_stranger(six):
    with pytest.raises(RefusedError, match="not on the roster"):
        six.sealer("p0").seal("stranger", b"", b"")


def test_members_refuse_a_small_var_though_its_plants_did_not(six):
    small = topic(pb.KIND_SIGNAL, plants=PLANTS[:3])
    shares = {p: forged(six, p, small, np.zeros((3, 1, 1)), helps=range(3)) for p in PLANTS[:3]}
    assert six.combine(small, parcels_for("p0", small, shares)).refusal.rule == "signal"


def test_members_refuse_a_short_block_though_its_plants_did_not(six):
    for hours, end, rule in ((499, NOW, "blocks"), (500, NOW - 499 * HOUR, "")):
        asked = block(hours, end)
        shares = {p: forged(six, p, asked, np.zeros((hours, 1))) for p in PLANTS}
        parcels = parcels_for("p0", asked, shares)
        assert six.combine(asked, parcels, holder="p1").refusal.rule == rule


def test_a_plant_adds_nothing_to_its_own_intraday_signal(six):
    signal = topic(pb.KIND_SIGNAL)
    parts = six.value("p3", signal, **column([1] * 5)).ravel()
    assert np.flatnonzero(parts).tolist() == [0, 1, 2, 4]
    assert six.share("p3", signal, **column([1] * 5)).shares.conditions.helps == [0, 1, 2, 4]


def test_saying_that_weather_is_lacking_does_not_count_as_help(six):
    """Otherwise a day-ahead signal could come from one plant, with the others there for show."""
    values = np.ones((5, 2, 1))
    values[1:, 0] = 0
    asked = pb.Coefficients(series=[1], offsets=[0], values=pack(values))
    reply = six.share("p3", topic(pb.KIND_SIGNAL, product="day-ahead"), coefficients=asked)
    assert reply.shares.conditions.helps == [0]


def test_a_plant_that_declines_intraday_neither_offers_series_nor_takes_signals(tmp_path):
    plants = Plants(tmp_path, {"p4": {"policy": {"products": ["day-ahead"]}}})
    assert plants.ask("p3", refit=pb.Refit(at=NOW)).ready.series == 2
    assert plants.ask("p4", refit=pb.Refit(at=NOW)).ready.series == 0
    signal = topic(pb.KIND_SIGNAL)
    context = Topic(signal, plants.federation).answer_context()
    for plant, rule in (("p3", ""), ("p4", "products")):
        sealed = {m: plants.sealer(m).seal(plant, context, bytes(8)) for m in signal.committee}
        delivery = pb.Deliver(topic=signal, fit=NOW, sealed=sealed)
        assert plants.ask(plant, deliver=delivery).refusal.rule == rule
