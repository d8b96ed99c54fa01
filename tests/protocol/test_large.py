"""A large federation spreads its members' work, and gives the same forecasts."""

from collections import Counter
from functools import partial

import numpy as np
import pytest

from sumcast.privacy.sealing import SEAL_BYTES
from sumcast.protocol import exchange, teams
from sumcast.protocol.exchange import SEED_BYTES
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.channel import Ability
from sumcast_agent.egress import agent
from sumcast_harness.simulation import engines
from tests.support.federations import MadeUp, assert_adds_up, equal_plants, wide
from tests.support.wiretap import Wiretap

FLEET = MadeUp(equal_plants(24), history=3, days=1)


def run(folder, interfere=None, **settings):
    wiretap = Wiretap(interfere)
    day_ahead = {"gate": "0h", "method": "wls", "signals": "none"}
    engine = partial(engines.inline, tap=wiretap.tap)
    backtest = FLEET.run(folder, engine, collusion=1, day_ahead=day_ahead, **settings)
    assert set(backtest.forecasts.status) == {"ok"}
    asked = [request for _, request, _, _ in wiretap.received if request]
    return wide(backtest), [request.combine for request in asked if request.HasField("combine")]


def with_teams(monkeypatch):
    monkeypatch.setattr(teams, "LARGE", 0)
    monkeypatch.setattr(teams, "LARGEST_TEAM", 12)


@pytest.mark.parametrize("guarded", [False, True])
def test_subtotals_take_the_place_of_parcels_and_change_no_forecast(tmp_path, monkeypatch, guarded):
    plain, before = run(tmp_path / "plain", guarded=guarded)
    with_teams(monkeypatch)
    spread, after = run(tmp_path / "spread", guarded=guarded)
    np.testing.assert_array_equal(spread, plain)
    assert {(len(each.parcels), len(each.subtotals)) for each in before} == {(24, 0)}
    assert all(len(each.parcels) + 12 * len(each.subtotals) == 24 for each in after)
    assert all(each.subtotals for each in after)


def test_members_do_without_deputies_that_fail(tmp_path, monkeypatch):
    with_teams(monkeypatch)
    refused = Counter()

    def refuse(plant, request):
        refused[plant] += request.HasField("add_up")
        return request.HasField("add_up")

    _, combines = run(tmp_path, refuse)
    assert refused.total()
    assert {len(each.parcels) for each in combines} == {24}


@pytest.mark.parametrize("field", ["conditions", "copies"])
def test_a_plant_cannot_swell_the_relay(tmp_path, monkeypatch, field):
    with_teams(monkeypatch)
    share = exchange.share

    def swollen(topic, plant, *rest):
        sent = share(topic, plant, *rest)
        if plant == "p3" and field == "conditions":
            sent.conditions.deputies = bytes(1000)
        elif plant == "p3":
            sent.for_deputies["p3"] = bytes(10**5)
        return sent

    monkeypatch.setattr(exchange, "share", swollen)
    backtest = FLEET.run(tmp_path, collusion=1)
    assert "p3 refused a request, by the rule 'malformed'." in backtest.runs[0].notes


def test_seeds_save_traffic_where_members_take_them_and_change_no_forecast(tmp_path, monkeypatch):
    def sizes(combines):
        history = (each for each in combines if each.topic.kind == pb.KIND_MEASUREMENT)
        return {len(each.parcels[0].sealed) - SEAL_BYTES for each in history}

    seeded, combines = run(tmp_path / "seeded")
    assert SEED_BYTES in sizes(combines)
    monkeypatch.setattr(agent, "Ability", [Ability.REVOCATIONS])
    whole, combines = run(tmp_path / "whole")
    assert SEED_BYTES not in sizes(combines)
    np.testing.assert_array_equal(seeded, whole)


def test_older_agents_are_not_asked_for_deputies(tmp_path, monkeypatch):
    with_teams(monkeypatch)
    monkeypatch.setattr(agent, "Ability", [Ability.REVOCATIONS])
    _, combines = run(tmp_path)
    assert not any(parcel.conditions.deputies for each in combines for parcel in each.parcels)


def test_only_as_many_members_answer_as_a_check_needs_unless_one_fails(tmp_path):
    def answers_by_sum(combines):
        return set(Counter(each.topic.SerializeToString() for each in combines).values())

    plain, combines = run(tmp_path / "plain", guarded=True)  # It has four seats.
    assert answers_by_sum(combines) == {3}

    def first_member_refuses(plant, request):
        return request.HasField("combine") and plant == request.combine.topic.committee[0]

    mended, combines = run(tmp_path / "mended", first_member_refuses, guarded=True)
    assert answers_by_sum(combines) == {4}
    np.testing.assert_array_equal(mended, plain)


def test_two_hundred_plants_in_real_processes_have_deputies_and_one_copy_of_the_roster(tmp_path):
    fleet = MadeUp(equal_plants(teams.LARGE + 1), history=2, days=1)
    backtest = fleet.run(tmp_path, "process", workers=2)
    assert_adds_up(backtest)
    assert backtest.ledger[backtest.ledger.kind == "subtotal"].plant.nunique() == 3 * 5
    nodes = tmp_path / "out/nodes"
    assert len({path.stat().st_ino for path in nodes.glob("p*/federation.signed")}) == 1
    signed = (nodes / "p0/federation.signed").read_bytes()
    assert not any(signed[:500] in path.read_bytes() for path in nodes.glob("p0/state.db*"))
