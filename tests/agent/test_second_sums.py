"""In every federation: the roundabout ways to a second sum of the same values, and to a refusal
that depends on them."""

import sqlite3
import time
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from sumcast.protocol.kinds import Kind
from sumcast.state.shelf import Shelf
from sumcast.state.store import Store
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.arrays import pack
from sumcast.wire.channel import MemoryChannel
from sumcast_agent.records import Contribution, answered, shared_name
from tests.support.federations import MadeUp, equal_plants
from tests.support.plants import (
    HOUR,
    NOW,
    PLANTS,
    START,
    Plants,
    block,
    column,
    rules,
    topic,
    without,
)

DAY = 24 * HOUR
LAST_DAY = topic(pb.KIND_MEASUREMENT, NOW - DAY, NOW - HOUR)
EVERY_HOUR = {"wanted": pack(np.ones(24))}
EMPTY = START - 400 * DAY
"""The time of a fit that has no data."""


@pytest.fixture
def plants(tmp_path):
    return Plants(tmp_path)


def test_a_new_signed_file_gets_no_value_again_at_another_scale(plants):
    before = plants.value("p4", LAST_DAY, **EVERY_HOUR)
    plants.sign(intraday={"lags": 3})
    np.testing.assert_array_equal(plants.value("p4", LAST_DAY, **EVERY_HOUR), before)
    plants.made_up.capacities["p0"] = 18.0
    plants.sign()
    assert plants.share("p4", LAST_DAY, **EVERY_HOUR).refusal.rule == "once-only"


def test_a_value_of_unrecorded_scale_is_repeated_only_under_the_first_signed_file(plants):
    plants.collect(LAST_DAY, ["p4"], **EVERY_HOUR)
    with closing(Store(plants.nodes.plants["p4"])) as store:
        shelf = Shelf(store, shared_name(Kind.MEASUREMENT, ""), Contribution.from_record)
        shelf.put(replace(shelf.newest()[0], scale=None))
    assert plants.share("p4", LAST_DAY, **EVERY_HOUR).shares.sealed
    plants.sign()
    assert plants.share("p4", LAST_DAY, **EVERY_HOUR).refusal.rule == "once-only"


def test_in_format_2_a_seal_binds_the_scale(tmp_path):
    plants = Plants(tmp_path, {"p4": {"owner": "acme"}})
    shares = plants.collect(LAST_DAY, PLANTS[:4], **EVERY_HOUR)
    plants.made_up.capacities["p0"] = 18.0
    plants.sign(only=["p4"])
    shares |= plants.collect(LAST_DAY, ["p4"], **EVERY_HOUR)
    assert rules(plants.answers(LAST_DAY, shares)) == {"seal"}
    assert rules(plants.answers(LAST_DAY, without(shares, "p4"))) == {""}


def test_in_format_2_a_cell_is_asked_on_one_fit(tmp_path):
    plants = Plants(tmp_path, {"p4": {"owner": "acme"}})
    shares = plants.collect(topic(), PLANTS[:4], fit=EMPTY) | plants.collect(topic(), ["p4"])
    assert rules(plants.answers(topic(), shares)) == {"terms"}


@pytest.mark.parametrize("product", ["day-ahead", "intraday"])
@pytest.mark.parametrize(
    "kinds", [(pb.KIND_BASE, pb.KIND_REHEARSAL), (pb.KIND_REHEARSAL, pb.KIND_BASE)]
)
def test_a_base_forecast_and_its_rehearsal_cover_the_same_plants(plants, product, kinds):
    first = topic(kinds[0], NOW - DAY, NOW, product=product)
    assert rules(plants.answers(first, plants.collect(first))) == {""}
    elsewhere = topic(kinds[1], product=product, committee=PLANTS[2:])
    assert plants.share("p4", elsewhere).refusal.rule == "once-only"
    second = topic(kinds[1], product=product)
    shares = plants.collect(second)
    assert rules(plants.answers(second, without(shares, "p4"))) == {"once-only"}
    assert rules(plants.answers(second, shares)) == {""}


@pytest.mark.parametrize("kind", [pb.KIND_BASE, pb.KIND_REHEARSAL])
def test_a_new_gate_does_not_reopen_a_delivery_day(plants, kind):
    plants.collect(topic(kind, product="day-ahead"), ["p4"])
    plants.sign(day_ahead={"gate": "1h"})
    again, next_day = (topic(first=at, last=at) for at in (NOW - HOUR, NOW + DAY - HOUR))
    assert plants.share("p4", again).refusal.rule == "once-only"
    assert plants.share("p4", next_day).shares.sealed


def test_a_members_claim_of_format_1_still_binds_the_sums_tied_to_it(plants):
    rehearsal = topic(pb.KIND_REHEARSAL, product="day-ahead")
    plants.answers(rehearsal, plants.collect(rehearsal))
    with closing(Store(plants.nodes.plants["p0"])) as store:
        shelf = answered(store, Kind.REHEARSAL, "day-ahead")
        shelf.put(replace(shelf.newest()[0], cells=None))
    shares = plants.collect(topic())
    assert plants.answer("p0", topic(), without(shares, "p4")).refusal.rule == "once-only"
    assert plants.answer("p0", topic(), shares).answer.share


def test_a_rehearsal_covers_the_plants_of_the_measurements_before_it(plants):
    plants.answers(LAST_DAY, plants.collect(LAST_DAY, PLANTS[:4], **EVERY_HOUR))
    # The issue at the end of the last measured hour is tied to it, and the one after is free.
    tied, free = (topic(pb.KIND_REHEARSAL, at, at) for at in (NOW, NOW + HOUR))
    assert rules(plants.answers(tied, plants.collect(tied))) == {"once-only"}
    assert rules(plants.answers(free, plants.collect(free))) == {""}


def test_a_sum_is_refused_once_retention_has_removed_what_it_is_tied_to(plants):
    plants.collect(topic(pb.KIND_REHEARSAL, product="day-ahead"), ["p4"])
    with closing(Store(plants.nodes.plants["p4"])) as store:
        store.prune(-1)
    assert plants.share("p4", topic()).refusal.rule == "once-only"
    assert plants.share("p4", topic(first=NOW + DAY, last=NOW + DAY)).shares.sealed


def test_a_sum_stays_spent_once_retention_has_removed_its_claim(plants):
    """No other sum is tied to a count, so nothing else stands in the way of a second one."""
    count, later = (topic(pb.KIND_COUNT, at, at) for at in (NOW - HOUR, NOW))
    parcels = plants.parcels(count, PLANTS)
    assert plants.combine(count, parcels).answer.share
    for plant in ("p0", "p4"):
        with closing(Store(plants.nodes.plants[plant])) as store:
            store.prune(-1)
    assert plants.combine(count, parcels[:4]).refusal.rule == "once-only"
    count.committee[:] = PLANTS[2:]
    assert plants.share("p4", count).refusal.rule == "once-only"
    assert plants.combine(later, plants.parcels(later, PLANTS)).answer.share


def test_dither_does_not_cancel_between_a_rehearsal_and_its_issue(tmp_path):
    # The federation leaves its size to the errors, and the plant's policy sets a floor above that.
    made_up = MadeUp(equal_plants(5), history=31)
    made_up.forecast["p4"] = made_up.power["p4"]
    plants = Plants(tmp_path, {"p4": {"policy": {"dither": 0.005}}}, made_up)
    span = {"first": NOW, "last": NOW + DAY, "product": "intraday"}
    base = plants.value("p4", topic(pb.KIND_BASE, **span))[0]
    rehearsal = plants.value("p4", topic(pb.KIND_REHEARSAL, **span))
    inside = (base > 0.5) & (base < 9.5)
    assert (base - rehearsal)[inside].std() == pytest.approx(np.sqrt(2) * 0.005 * 10, rel=0.4)


def test_a_member_claims_nothing_for_an_empty_request_or_for_the_future(plants, monkeypatch):
    now = int(time.time()) // HOUR * HOUR
    count = topic(pb.KIND_COUNT, now - HOUR, now - HOUR)
    assert plants.combine(count, []).refusal.rule == "malformed"
    century = topic(pb.KIND_COUNT, now - 2 * HOUR, now + 36500 * DAY)
    assert plants.combine(century, []).refusal.rule == "clock"

    # Senders whose clocks are a week fast do not move the member's.
    later = topic(pb.KIND_COUNT, now + DAY, now + DAY)
    with monkeypatch.context() as fast:
        fast.setattr(time, "time", lambda: now + 7 * DAY)
        parcels = plants.parcels(later, PLANTS[1:])
    assert plants.combine(later, parcels).refusal.rule == "clock"
    assert plants.combine(count, plants.parcels(count, PLANTS)).answer.share


def test_two_colluders_cannot_spend_a_members_signal(plants):
    signal = topic(pb.KIND_SIGNAL)
    parcels = plants.parcels(signal, PLANTS, **column([1] * 5))
    assert plants.combine(signal, parcels[:2]).refusal.rule == "min_plants"
    assert plants.combine(signal, parcels).answer.sealed


def deltas(number, at=NOW):
    return topic(pb.KIND_DELTA, at, at, product="day-ahead", attempt=number, round=number)


def mint(multiplier=1.0, hours=24):
    """A request for the plant's errors of the day before, one in each row."""
    past = np.stack([np.full(hours, NOW - DAY), NOW - DAY + HOUR * np.arange(hours)])
    terms = pb.Mint(
        groups=[f"x{k}" for k in range(hours)],
        past=pack(past),
        incoherence=pack(np.eye(hours)),
        multipliers=pack(multiplier * np.eye(24, hours)),
    )
    return {"mint": terms}


@pytest.fixture
def minting(tmp_path):
    plants = Plants(tmp_path, day_ahead={"gate": "0h", "method": "mint-shrink"})
    for at in (NOW - DAY, NOW):
        plants.collect(topic(first=at, last=at), ["p3", "p4"], fit=EMPTY)
    return plants


def test_no_chosen_fit_empties_a_plants_mint_errors(minting):
    errors = (minting.made_up.power - minting.made_up.forecast)["p4"].to_numpy()[30 * 24 : 31 * 24]
    shift = minting.value("p4", deltas(0), fit=EMPTY, **mint())
    np.testing.assert_allclose(-shift * 24 / 0.9, errors, atol=1e-9)


def test_a_run_has_one_mint_request_which_may_be_repeated(minting):
    first = minting.value("p4", deltas(0), **mint())
    assert minting.share("p4", deltas(1), **mint(2.0)).refusal.rule == "once-only"
    minting.made_up.power *= 0.5
    minting.rewrite()
    np.testing.assert_array_equal(minting.value("p4", deltas(2), **mint()), first)


def test_no_size_of_error_turns_a_mint_request_into_a_refusal(minting):
    assert minting.share("p3", deltas(0), **mint(1e12)).shares.sealed
    assert minting.share("p4", deltas(0), **mint(1.7e308)).shares.sealed


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_no_price_turns_an_unbounded_delta_into_a_refusal(tmp_path):
    settings = {"gate": "0h", "bounds": "none", "method": "ols", "solver": "single-rho"}
    plants = Plants(tmp_path, day_ahead=settings)
    plants.collect(topic(), ["p4"])
    for price in (1e12, -1e12):
        assert plants.share("p4", deltas(0), final_prices=pack(np.full(24, price))).shares.sealed
    # With a variance of one, this penalty makes the plant divide zero by zero.
    assert plants.share("p4", deltas(1), prices=pack([[0] * 24, [-1] * 24])).shares.sealed


def test_a_signal_is_refused_by_its_coefficients_whatever_the_plant_measured(tmp_path):
    made_up = MadeUp(equal_plants(5), history=31)
    made_up.power["p3"] = np.nan  # Its series is zero, so no coefficient takes it out of range.
    made_up.power.iloc[31 * 24 - 1, 4] = 10.0
    plants = Plants(tmp_path, made_up=made_up, bought=False)
    for plant in ("p3", "p4"):
        assert (
            plants.share(plant, topic(pb.KIND_SIGNAL), **column([33] * 5)).refusal.rule == "range"
        )
        assert plants.share(plant, topic(pb.KIND_SIGNAL), **column([31] * 5)).shares.sealed


@pytest.mark.parametrize(("settings", "most"), [({}, 40), ({"max_rounds": 10}, 10)])
def test_a_run_has_a_limited_number_of_rounds_over_all_attempts(tmp_path, settings, most):
    plants = Plants(tmp_path, day_ahead={"gate": "0h", **settings}, intraday=None)
    plants.collect(topic(), ["p4"])
    prices = {"prices": pack(np.zeros((1, 24)))}
    found = [plants.share("p4", deltas(k), **prices).refusal.rule for k in range(most + 1)]
    assert found == [""] * most + ["rounds"]


def test_a_message_leaves_only_once_the_disk_has_its_ledger_entry_and_its_claim(
    plants, monkeypatch
):
    """SQLite waits for the disk at a commit that it makes while `synchronous` is FULL."""
    events = []
    connect = sqlite3.connect

    def traced(*arguments, **options):
        connection = connect(*arguments, **options)
        connection.set_trace_callback(events.append)
        return connection

    monkeypatch.setattr(sqlite3, "connect", traced)
    monkeypatch.setattr("sumcast.wire.channel.MemoryChannel.send", noting(events))
    assert plants.share("p4", block()).shares.sealed

    before = events[: len(events) - events[::-1].index("sent")]
    claim, entry = (
        max(k for k, event in enumerate(before) if text in event)
        for text in ("INTO records", "INTO ledger")
    )
    level = [event for event in before[:entry] if event.startswith("PRAGMA synchronous")][-1]
    assert (claim < entry, level, before[entry + 1]) == (
        True,
        "PRAGMA synchronous = FULL",
        "COMMIT",
    )


def noting(events):
    send = MemoryChannel.send

    async def noted(self, message):
        events.append("sent")
        await send(self, message)

    return noted
