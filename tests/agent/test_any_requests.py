"""Whatever a coordinator asks, no two opened sums differ by fewer than `min_plants` owners.

A seeded coordinator sends well-formed requests at random, to agents that restart and take up new
signed files. In a guarded federation one member colludes: it confirms and answers anything.
"""

import asyncio
import random
from collections import defaultdict
from contextlib import suppress
from itertools import combinations

import numpy as np
import pytest

from sumcast.core.refusals import RefusedError
from sumcast.protocol.teams import teams_of
from sumcast.protocol.topic import Topic
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.arrays import pack
from sumcast_agent.egress import committee, once
from sumcast_agent.egress.agent import Agent
from tests.support.federations import MadeUp, equal_plants
from tests.support.plants import HOUR, NOW, Plants, ask, column, combine_for, foreseen

DAY = 24 * HOUR
COLLUDER = "p0"
OWNERS = {"p5": {"owner": "acme"}, "p6": {"owner": "acme"}}
FAMILIES = [
    [(pb.KIND_COUNT, ""), (pb.KIND_MEASUREMENT, "")],
    [(pb.KIND_SIGNAL, "intraday")],
    [(pb.KIND_BASE, "day-ahead"), (pb.KIND_REHEARSAL, "day-ahead")],
    [(pb.KIND_BASE, "intraday"), (pb.KIND_REHEARSAL, "intraday"), (pb.KIND_MEASUREMENT, "")],
    [(pb.KIND_BASE, "intraday"), (pb.KIND_MEASUREMENT, "")],
]
"""The coordinator dwells on one of these at a time, so that its requests often collide."""


class _NoClaims:
    def answer_once(self, *_):
        pass


class Fuzzer:
    """Keeps every share and tag that it is given, and works out which sums it could open."""

    def __init__(self, folder, seed, guarded):
        self.rng = random.Random(seed)
        self.guarded = guarded
        made_up = MadeUp(equal_plants(7), history=31, days=60)
        self.plants = Plants(folder, OWNERS, made_up, guarded=guarded, collusion=1)
        self.agents = {}
        self.topics = []
        self.shares = defaultdict(lambda: defaultdict(list))
        """By topic and plant, each with the capacity that it was scaled by."""
        self.tags = defaultdict(dict)
        self.answered = defaultdict(set)
        """The members that answered each topic over each set of (plant, scale)."""

    async def run(self, steps):
        self.agents = {p: Agent(folder) for p, folder in self.plants.nodes.plants.items()}
        moves = {
            self.collect: 8,
            self.collect_again: 2,
            self.open: 14,
            self.restart: 1,
            self.sign: 0.3,
        }
        try:
            for step in range(steps):
                self.day = NOW + step // 12 * 3 * DAY  # Fresh times, as old ones get spent.
                self.family = FAMILIES[step // 12 % len(FAMILIES)]
                await self.rng.choices(list(moves), list(moves.values()))[0]()
        finally:
            for agent in self.agents.values():
                agent.close()

    async def collect(self):
        rng = self.rng
        kind, product = rng.choice(self.family)
        if kind == pb.KIND_SIGNAL and self.day > NOW + 40 * DAY:
            product = "day-ahead"
        step = DAY if product == "day-ahead" else HOUR
        first = self.day - step * rng.randint(0, 1)
        last = first + step * rng.randint(0, 1)
        seats = self.plants.federation.seats
        members = rng.choice([["p0", "p1", "p2", "p3"]] * 3 + [["p0", "p4", "p5", "p1"]])[:seats]
        self.topics.append(self.plants.topic(kind, first, last, product=product, committee=members))
        await self.collect_again()

    async def collect_again(self):
        if not self.topics:
            return
        asked = self.rng.choice(self.topics[-2:])
        terms = {
            pb.KIND_MEASUREMENT: {"wanted": pack(np.ones((asked.last - asked.first) // HOUR + 1))},
            pb.KIND_SIGNAL: column([1] * 7) if asked.product == "intraday" else foreseen(7),
        }.get(asked.kind, {})
        fit = asked.last // (30 * DAY) * 30 * DAY
        for plant in self._some(self.plants.names, 0.95):
            reply = await ask(self.agents[plant], share=pb.Share(topic=asked, fit=fit, **terms))
            if reply.HasField("shares"):
                scale = self.agents[plant].roster.federation.hierarchy.group_capacity[0]
                self.shares[asked.SerializeToString()][plant].append((reply.shares, scale))

    async def open(self):
        if not self.topics:
            return
        asked = self.rng.choice(self.topics[-3:])
        key = asked.SerializeToString()
        held = self.shares[key]
        chosen = {plant: self.rng.choice(held[plant]) for plant in self._some(sorted(held), 0.85)}
        shares = {plant: sent for plant, (sent, _) in chosen.items()}
        values = frozenset((plant, scale) for plant, (_, scale) in chosen.items())
        members = self._some(asked.committee, self.rng.choice([0.4, 0.9]))
        tags = self.tags[key, values]
        if self.guarded:
            self._collude(asked, shares, tags)
            for member in self._some(members, 0.9):
                reply = await ask(self.agents[member], confirm=combine_for(member, asked, shares))
                tags |= {(member, to): tag for to, tag in reply.confirmation.tags.items()}
        for member in members:
            confirmations = {sender: tag for (sender, to), tag in tags.items() if to == member}
            request = combine_for(member, asked, shares, confirmations=confirmations)
            answer = (await ask(self.agents[member], combine=request)).answer
            if answer.share or answer.sealed:
                self.answered[key, values].add(member)

    async def restart(self, plant=None):
        plant = plant or self.rng.choice(self.plants.names)
        self.agents[plant].close()
        self.agents[plant] = Agent(self.plants.nodes.plants[plant])

    async def sign(self):
        self.plants.made_up.capacities["p0"] += 1
        self.plants.sign()
        for plant in self.plants.names:
            await self.restart(plant)

    def opened(self):
        """Each sum that t + 1 members answered, as what it is about and whose values it has."""
        for (key, values), members in self.answered.items():
            if len(members | ({COLLUDER} if self.guarded else set())) > 1:
                yield self._about(pb.Topic.FromString(key)), values

    def leaks(self):
        federation = self.plants.federation
        sums = list(self.opened())
        differences = [values for _, values in sums]
        differences += [one ^ other for (a, one), (b, other) in combinations(sums, 2) if a & b]
        owners = [federation.owners(plant for plant, _ in values) for values in differences]
        return [each for each in owners if 0 < len(each) < federation.quorum]

    def _about(self, asked):
        """The quantities that a sum is close to. This repeats the rules in other words."""
        step = DAY if asked.product == "day-ahead" else HOUR
        times = range(asked.first, asked.last + 1, step)
        if asked.kind in (pb.KIND_COUNT, pb.KIND_SIGNAL):
            return {(asked.kind, asked.product, time) for time in times}
        if asked.kind == pb.KIND_MEASUREMENT:
            return {("output", time) for time in times}
        about = {(asked.product, time) for time in times}
        if asked.product == "intraday" and (self.guarded or asked.kind == pb.KIND_REHEARSAL):
            about |= {("output", time - HOUR) for time in times}
        return about

    def _collude(self, asked, shares, tags):
        keys = (self.plants.sealer(COLLUDER), teams_of(self.plants.roster))
        member = committee.Member(COLLUDER, _NoClaims(), *keys)
        with suppress(RefusedError):
            checked = Topic(asked, self.plants.federation)
            confirmation = member.confirm(checked, combine_for(COLLUDER, asked, shares))
            tags |= {(COLLUDER, to): tag for to, tag in confirmation.tags.items()}

    def _some(self, names, chance):
        return [name for name in names if self.rng.random() < chance]


def fuzz(folder, seed, guarded, steps=240):
    fuzzer = Fuzzer(folder, seed, guarded)
    asyncio.run(fuzzer.run(steps))
    return fuzzer


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
@pytest.mark.parametrize("guarded", [True, False])
def test_no_two_opened_sums_differ_by_too_few_owners(tmp_path, guarded, seed):
    fuzzer = fuzz(tmp_path, seed, guarded)
    assert fuzzer.leaks() == []
    assert len(list(fuzzer.opened())) >= 15


@pytest.mark.parametrize(
    ("module", "name", "broken"),
    [(committee, "least_confirmations", lambda *_: 2), (once, "tied_spans", lambda *_: [])],
)
def test_the_search_finds_a_leak_if_a_rule_is_dropped(tmp_path, monkeypatch, module, name, broken):
    monkeypatch.setattr(module, name, broken)
    assert fuzz(tmp_path, 0, guarded=True).leaks()
