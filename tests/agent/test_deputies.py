"""A deputy can learn and falsify no more than the member that it serves."""

from collections import defaultdict
from contextlib import closing
from itertools import permutations

import numpy as np
import pytest

from sumcast.enrolment.authority import Authority
from sumcast.enrolment.roster import verify_roster
from sumcast.protocol import exchange, teams
from sumcast.protocol.topic import Topic
from sumcast.state.store import Store
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.arrays import pack
from sumcast_agent.egress.ledger import Ledger
from tests.support.federations import MadeUp, equal_plants
from tests.support.plants import HOUR, NOW, Plants, parcels_for, without


@pytest.fixture(autouse=True)
def small_teams(monkeypatch):
    monkeypatch.setattr(teams, "LARGE", 0)
    monkeypatch.setattr(teams, "LARGEST_TEAM", 14)


class Sum:
    """One team of 14 plants, so that every seat has a deputy whoever is on the committee."""

    def __init__(self, folder):
        self.plants = Plants(folder, made_up=MadeUp(equal_plants(14), history=31), collusion=1)
        self.topic = self.plants.topic(pb.KIND_MEASUREMENT, NOW - 4 * HOUR, NOW - HOUR)
        self.checked = Topic(self.topic, self.plants.federation)
        self.teams = teams.teams_of(self.plants.roster)
        self.deputies = self.teams.deputies(self.checked, 0)
        self.member = self.topic.committee[0]
        self.deputy = self.deputies[self.member]
        self.senders = self.plants.names[:5]

    def collect(self, senders=None, to_deputies=True):
        terms = {"wanted": pack(np.ones(4)), "to_deputies": to_deputies}
        return self.plants.collect(self.topic, senders or self.senders, **terms)

    def add_up(self, shares, deputy):
        parcels = [
            pb.Parcel(sender=p, conditions=sent.conditions, sealed=sent.for_deputies.get(deputy))
            for p, sent in shares.items()
        ]
        return self.plants.ask(deputy, add_up=pb.Combine(topic=self.topic, parcels=parcels))

    def subtotal(self, shares, member=None):
        member = member or self.member
        sealed = self.add_up(shares, self.deputies[member]).answer.sealed[member]
        return self.listing(shares, next(iter(shares.values())).conditions, sealed)

    def forged(self, by, senders, conditions):
        """A subtotal of zeros, in the name of plants that sent nothing."""
        context = teams.subtotal_context(self.checked, senders, conditions)
        sealed = self.plants.sealer(by).seal(self.member, context, bytes(32))
        return self.listing(senders, conditions, sealed)

    def listing(self, senders, conditions, sealed):
        without = set(self.plants.names) - set(senders)
        return pb.Subtotal(without=without, conditions=conditions, sealed=sealed)

    def combine(self, subtotals, shares=None, member=None):
        member = member or self.member
        parcels = parcels_for(member, self.topic, shares or {})
        request = pb.Combine(topic=self.topic, parcels=parcels, subtotals=subtotals)
        return self.plants.ask(member, combine=request)


@pytest.fixture
def summed(tmp_path):
    return Sum(tmp_path)


def test_no_owner_serves_two_seats_whatever_the_committee(tmp_path):
    owners = {f"p{k}": {"owner": f"o{k % 9}"} for k in range(45)}
    plants = Plants(tmp_path, owners, MadeUp(equal_plants(45), history=1), collusion=1)
    found = teams.teams_of(plants.roster)
    assert sorted(plant for team in found.plants for plant in team) == plants.names
    assert len(found.plants) == 4
    for committee in permutations(["p0", "p1", "p2", "p3", "p4"], 3):
        topic = Topic(plants.topic(committee=committee), plants.federation)
        served = defaultdict(set, {plants.federation.owner[m]: {m} for m in committee})
        for team in range(4):
            for member, deputy in found.deputies(topic, team).items():
                assert deputy in found.plants[team]
                served[plants.federation.owner[deputy]].add(member)
        assert len(served) > 3
        assert all(len(members) == 1 for members in served.values())


def test_a_member_with_a_subtotal_and_one_with_parcels_open_the_same_sum(summed):
    shares = summed.collect()
    first, second, _ = summed.topic.committee
    most = {plant: shares[plant] for plant in summed.senders[1:]}
    last = {summed.senders[0]: shares[summed.senders[0]]}
    answers = {
        first: summed.combine([summed.subtotal(most)], last).answer.share,
        second: summed.combine([], shares, second).answer.share,
    }
    opened = summed.checked.decode(exchange.open_sum(summed.checked, answers, (4,)))
    truth = sum(summed.plants.truth(p, NOW - 4 * HOUR, NOW - HOUR) for p in summed.senders)
    np.testing.assert_allclose(opened, truth, atol=1e-9)


def test_the_rules_count_the_plants_within_a_subtotal(summed):
    shares = summed.collect()

    def of(count):
        return [summed.subtotal({plant: shares[plant] for plant in summed.senders[:count]})]

    assert summed.combine(of(1)) == pb.Reply(id=1, answer=pb.Answer())
    assert summed.combine(of(2)).refusal.rule == "min_plants"
    assert summed.combine(of(2) + of(2)).refusal.rule == "malformed"
    assert summed.combine(of(5), shares).refusal.rule == "malformed"
    assert summed.combine(of(5)).answer.share
    assert summed.combine(of(4)).refusal.rule == "once-only"


def test_the_coordinator_cannot_add_names_to_a_subtotal(summed):
    subtotal = summed.subtotal(summed.collect(summed.senders[:1]))
    subtotal.ClearField("without")
    assert summed.combine([subtotal]).refusal.rule == "seal"


def test_only_a_members_own_deputy_can_vouch_for_plants(summed):
    victim, *others = summed.senders
    shares = summed.collect([victim])
    conditions = shares[victim].conditions
    another = summed.deputies[summed.topic.committee[1]]
    lie = summed.forged(another, others, conditions)
    assert summed.combine([lie], shares).refusal.rule == "seal"
    # Its own deputy can, and so learns the one share of the victim that it already had.
    assert summed.combine([summed.forged(summed.deputy, others, conditions)], shares).answer.share


def test_no_deputy_vouches_for_the_neighbours_of_a_plant_that_did_not_accept_it(summed):
    victim, *others = summed.senders
    accepted = summed.collect(others[:1])[others[0]].conditions
    shares = summed.collect([victim], to_deputies=False)
    assert not shares[victim].for_deputies
    lie = summed.forged(summed.deputy, others, accepted)
    assert summed.combine([lie], shares).refusal.rule == "terms"


def test_values_go_to_the_deputies_of_one_signed_file_only_and_always_say_so(summed):
    plant = summed.senders[0]
    first = summed.collect([plant])[plant]
    assert len(first.for_deputies) == 3
    assert summed.collect([plant], to_deputies=False)[plant].conditions == first.conditions
    summed.plants.sign()
    again = summed.collect([plant])[plant]
    assert not again.for_deputies
    assert again.conditions == first.conditions


def test_values_that_were_shared_without_deputies_never_reach_any(summed):
    summed.collect(to_deputies=False)
    assert not any(sent.for_deputies for sent in summed.collect().values())


def test_a_cell_is_not_summed_if_its_shares_went_to_two_files_deputies(summed):
    """A colluder could hold the others' shares for one seat, and the victim's for another."""
    victim = summed.senders[-1]
    summed.plants.sign(only=[victim])
    shares = summed.collect()
    assert summed.combine([], shares).refusal.rule == "terms"
    assert summed.combine([], without(shares, victim)).answer.share


def test_respacing_the_signed_file_changes_no_deputy(summed):
    roster = summed.plants.roster
    root = Authority(summed.plants.nodes.authority).certificate
    respaced = teams.teams_of(verify_roster(roster.signed + b" ", root, "a file"))
    assert respaced.digest == summed.teams.digest
    assert respaced.deputies(summed.checked, 0) == summed.deputies


def test_deltas_go_to_the_deputies_of_their_base_forecast(summed):
    plants = summed.plants
    delta = plants.topic(pb.KIND_DELTA, product="day-ahead")
    terms = {"final_prices": pack(np.ones(24)), "to_deputies": True}
    plants.share("p0", plants.topic(), to_deputies=True)
    assert plants.share("p0", delta, **terms).shares.for_deputies
    plants.sign()
    again = plants.share("p0", delta, **terms).shares
    assert again.sealed
    assert not again.for_deputies


def test_a_deputy_adds_only_shares_on_one_set_of_conditions(summed):
    shares = summed.collect()
    shares[summed.senders[-1]].conditions.min_plants = 9
    assert summed.add_up(shares, summed.deputy).refusal.rule == "terms"
    assert summed.add_up(shares, summed.member).refusal.rule == "malformed"


def test_a_member_takes_no_subtotal_with_a_revoked_key_in_it(summed):
    subtotal = summed.subtotal(summed.collect())
    revoked = next(p for p in summed.senders[3:] if p != summed.deputy)
    listed = Authority(summed.plants.nodes.authority).revoke(revoked).read_bytes()
    summed.plants.ask(summed.member, revocations=listed)
    assert summed.combine([subtotal]).refusal.rule == "revoked"


def test_the_ledger_names_the_deputies_that_can_read_a_message(summed):
    summed.subtotal(summed.collect([*summed.senders[:1], summed.deputy]))
    with closing(Store(summed.plants.nodes.plants[summed.deputy], read_only=True)) as store:
        shared, added = Ledger(store).entries()
    assert set(shared.recipient.split(", ")) == {*summed.deputies, *summed.deputies.values()}
    assert (added.kind, added.recipient) == ("subtotal", summed.member)


@pytest.mark.parametrize("fields", [{"team": 1}, {"without": list(equal_plants(14))}])
def test_a_subtotal_names_a_team_of_the_file_and_some_of_its_plants(summed, fields):
    assert summed.combine([pb.Subtotal(**fields)]).refusal.rule == "malformed"


def test_a_member_without_a_deputy_takes_no_subtotal(tmp_path):
    """With all three plants on the committee, none is left to be a deputy."""
    plants = Plants(tmp_path, made_up=MadeUp(equal_plants(3), history=31))
    assert plants.combine(plants.topic(), [], subtotals=[{}]).refusal.rule == "malformed"


def test_a_deputy_adds_no_misshapen_shares_though_their_lengths_add_up(summed):
    shares = summed.collect(summed.senders[:2])
    for (plant, sent), numbers in zip(shares.items(), (3, 5), strict=True):
        context = summed.checked.share_context(plant, sent.conditions)
        sealed = summed.plants.sealer(plant).seal(summed.deputy, context, bytes(8 * numbers))
        sent.for_deputies[summed.deputy] = sealed
    assert summed.add_up(shares, summed.deputy).refusal.rule == "malformed"
