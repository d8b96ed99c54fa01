"""Committees and quorums count owners, not plants."""

import json
from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from sumcast import InputError
from sumcast.config.exposure import exposures
from sumcast.config.federation import Federation
from sumcast.state.store import Store
from sumcast.v1 import sumcast_pb2 as pb
from sumcast_harness.simulation import engines
from tests.support.federations import MadeUp, assert_adds_up, equal_plants
from tests.support.plants import Plants, block, column, rules, topic, without
from tests.support.wiretap import Wiretap

ACME = {"p0": {"owner": "acme"}, "p1": {"owner": "acme"}}
APART = ["p0", "p2", "p3"]


def federation(owners, capacities=None, **settings):
    plants = [
        {
            "id": f"p{k}",
            "kind": "wind",
            "capacity_mw": (capacities or {}).get(k, 1.0),
            "owner": owner,
        }
        for k, owner in enumerate(owners)
    ]
    return Federation.model_validate({"day_ahead": {}, "plants": plants, **settings})


def test_an_owner_has_one_seat(tmp_path):
    plants = Plants(tmp_path, ACME)
    assert plants.share("p4", topic(committee=["p0", "p1", "p2"])).refusal.rule == "collusion"
    assert plants.share("p4", topic(committee=APART)).shares.sealed


def test_a_sum_needs_min_plants_owners(tmp_path):
    plants = Plants(tmp_path, ACME)
    asked = topic(committee=APART)
    shares = plants.collect(asked)
    assert rules(plants.answers(asked, without(shares, "p3", "p4"))) == {"min_plants"}
    assert rules(plants.answers(asked, without(shares, "p1", "p4"))) == {""}


def test_a_policy_counts_owners_too(tmp_path):
    plants = Plants(tmp_path, ACME | {"p4": {"policy": {"min_plants": 5}}})
    assert plants.share("p4", topic(committee=APART)).refusal.rule == "min_plants"


def test_a_var_counts_owners_and_no_plant_helps_its_own_owner(tmp_path):
    plants = Plants(tmp_path, ACME)
    small = block(committee=APART, plants=["p0", "p1", "p2", "p3"])
    assert plants.share("p2", small).refusal.rule == "signal"
    signal = topic(pb.KIND_SIGNAL, committee=APART)
    parcels = plants.parcels(signal, ["p0", "p1", "p2", "p3"], **column([1] * 5))
    assert list(plants.combine(signal, parcels).answer.sealed) == ["p4"]


@pytest.mark.parametrize(
    ("owners", "guarded", "t", "seats"),
    [
        ("abcdef", False, 2, 5),
        ("aabcde", False, 1, 3),
        ("abc", True, 1, 3),
        ("abcdef", True, 1, 4),
        ("abcdefg", True, 2, 7),
    ],
)
def test_the_default_collusion_and_the_seats_follow_the_owners(owners, guarded, t, seats):
    found = federation(owners, guarded=guarded)
    assert (found.threshold, found.seats) == (t, seats)


def test_a_cell_with_too_few_owners_is_refused_by_name(tmp_path):
    short = federation("aabcde", groups={"north": {"plants": ["p0", "p1", "p2"]}})
    with pytest.raises(InputError, match="cell 'north' holds only plants of the owners a, b,"):
        short.check_can_federate(tmp_path)
    with pytest.raises(InputError, match="7 plants of different owners, and there are 6"):
        federation("aabcdef", collusion=3).check_can_federate(tmp_path)


def test_one_owner_in_two_spellings_is_refused():
    with pytest.raises(ValueError, match="in another case, the owner 'acme' appears twice"):
        federation(["Acme", "acme", "b", "c"])


def test_an_owner_that_dwarfs_its_cell_is_warned_and_its_neighbours_are_not():
    large = federation("aabc", {0: 3.0, 1: 3.0})
    [(exposed, warning)] = exposures(large)
    assert "The owner a has 75%" in warning
    assert "p1" in exposed and "p2" not in exposed


@pytest.mark.parametrize(("owners", "wanted"), [(None, 1), ({"p0": {"owner": "p0"}}, 1), (ACME, 2)])
def test_only_a_file_that_needs_it_is_signed_in_format_2(tmp_path, owners, wanted):
    content = json.loads(Plants(tmp_path, owners).roster.signed)["content"]
    assert (content["format"], "owner" in content["federation"]["plants"][0]) == (
        wanted,
        wanted == 2,
    )


def test_seats_follow_no_alphabet(tmp_path):
    roster = Plants(tmp_path).roster
    # Each signing gives other bytes, as an ECDSA signature is random.
    firsts = {replace(roster, signed=bytes([k])).seating[0] for k in range(100)}
    assert len(firsts) == 5


def test_the_coordinator_seats_no_owner_twice_and_opens_no_time_that_two_owners_measured(tmp_path):
    made_up = MadeUp(equal_plants(6))
    owners = {plant: {"owner": "acme"} for plant in ("p0", "p1", "p2")}
    made_up.power.iloc[:100, 4:6] = np.nan  # Four plants measure these hours, of two owners.
    wiretap = Wiretap()
    backtest = made_up.run(tmp_path, partial(engines.inline, tap=wiretap.tap), plants=owners)
    assert_adds_up(backtest)
    assert set(backtest.forecasts.status) == {"ok"}
    topics = [asked.share.topic for _, asked, reply, _ in wiretap.received if reply.shares.sealed]
    assert max(len(owners.keys() & set(each.committee)) for each in topics) <= 1
    with closing(Store(tmp_path / "out/nodes/coordinator", read_only=True)) as store:
        sums = store.overlapping("sums/measurement//")[0].arrays["sum"][0, -made_up.history * 24 :]
    assert not sums[:100].any()
    np.testing.assert_allclose(sums[100:200], made_up.power["total"][100:200], atol=1e-9)
