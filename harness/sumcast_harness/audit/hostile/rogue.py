"""The moves of a coordinator that deviates. It keeps no rule itself, and lets agents refuse."""

from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sumcast.config.federation import Federation
from sumcast.config.schedule import Batch, Schedule
from sumcast.core.arrays import Floats, Ints
from sumcast.core.series import Series
from sumcast.privacy import field
from sumcast.protocol.exchange import open_sum
from sumcast.protocol.kinds import KINDS, Kind, Span
from sumcast.protocol.mode import mode_of
from sumcast.protocol.sizes import least_confirmations, least_in_cell
from sumcast.protocol.topic import Topic, seats_for
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.arrays import pack
from sumcast_coordinator.sums.relay import relay_of
from sumcast_harness.audit.attacks import Columns
from sumcast_harness.audit.hostile.aims import Aim
from sumcast_harness.audit.hostile.loot import Loot
from sumcast_harness.audit.hostile.stage import Colluders, LocalAgents
from sumcast_harness.audit.hostile.times import Times

Way = Callable[[range], Awaitable[bool]]
"""An attempt on one span. It keeps what it gets, and returns whether agents went along with it."""


@dataclass(frozen=True)
class Knowledge:
    """What the party has before it asks anything."""

    slots: Ints
    own: list[Columns]
    """Its own data over `slots`."""
    taught: Mapping[str, Series]
    """Each plant's output in MW at labelled times, which the audit grants to every attack."""
    min_plants: Mapping[str, int]
    """What each plant asks of a sum. It states that with every share."""


@dataclass(frozen=True)
class Answers:
    """What the members of a committee made of one set of shares."""

    topic: Topic
    honest: dict[str, pb.Answer]
    colluding: dict[str, Ints]
    """The colluding members' shares of the result, as field elements."""


class Rogue:
    """One party, aiming at one victim."""

    def __init__(
        self,
        federation: Federation,
        stage: LocalAgents,
        colluders: Colluders,
        aim: Aim,
        times: Times,
        knowledge: Knowledge,
    ):
        self.federation = federation
        self._stage = stage
        self.colluders = colluders
        self.aim = aim
        self.victim = aim.victim
        self.times = times
        self.knowledge = knowledge
        self.loot = Loot(federation)
        self._cell = federation.hierarchy.cell(aim.victim)

    def parts(self, answers: Answers, recipient: str = "") -> dict[str, bytes]:
        """Each member's share of a result for the coordinator, or for a colluding `recipient`."""
        topic = answers.topic
        parts = {}
        for member, part in answers.colluding.items():
            if topic.kind is Kind.SIGNAL:
                part = part[:, list(topic.message.plants).index(recipient)]
            parts[member] = field.to_bytes(part)
        for member, answer in answers.honest.items():
            parts[member] = answer.share or self.colluders.sealers[recipient].open(
                member, topic.answer_context(), answer.sealed[recipient]
            )
        return parts

    async def boldest(self, spans: Iterable[range], *ways: Way) -> None:
        """Go through `spans` in the first of the `ways` that agents allow, or else in the last.

        Agents may not share a span again after a refused attempt. So each way is first tried on a
        span that is never scored.
        """
        chosen = ways[-1]
        for way in ways[:-1]:
            if await way(self.times.trial()):
                chosen = way
                break
        for span in spans:
            await chosen(span)

    async def smallest(self, companions: Sequence[str] | None = None) -> list[str]:
        """The fewest plants that agents will sum: the victim, colluders, and then companions."""
        federation = self.federation
        cell = federation.hierarchy.cells[self._cell].plants
        inside = {federation.owner[plant]: plant for plant in self.colluding(cell)}
        companions = self.aim.companions if companions is None else companions
        topic = self.topic(Kind.COUNT, self.times.trial())
        shares = await self.collect(topic, [self.victim, *inside.values()])
        for companion in companions:
            if await self.open(topic, shares) is not None:
                break
            shares |= await self.collect(topic, [companion])
        if self.victim in shares:
            return list(shares)
        # A plant that stays out of the measurements may still share forecasts.
        planned = [self.victim, *inside.values(), *companions]
        return planned[: least_in_cell(federation, self._cell)]

    def one_more(self, plants: Sequence[str]) -> list[str]:
        """With another honest owner's plant, if the cell has one, so that the victim can leave."""
        return [*plants, *[plant for plant in self.aim.companions if plant not in plants][:1]]

    def honest(self, plants: Iterable[str]) -> list[str]:
        """Those of the plants that do not collude."""
        return [plant for plant in plants if plant not in self.colluders]

    def colluding(self, plants: Iterable[str]) -> list[str]:
        """Those of the plants that collude."""
        return [plant for plant in plants if plant in self.colluders]

    def topic(self, kind: Kind, span: range, product: str = "", **fields: Any) -> pb.Topic:
        """A topic about these slots, with every colluding owner on the committee.

        Intraday issues are those that follow the slots. Day-ahead ones are for the days that
        begin in the span, or else for the day that it lies in.
        """
        grid = self.federation.grid
        ends = np.array([span.start, span.stop - 1])
        if KINDS[kind].span is Span.INTERVALS:
            times = grid.times(ends)
        elif product == "intraday":
            times = grid.times(ends + 1)
        else:
            before, last = grid.days(ends - [1, 0])
            days = np.array([min(before + 1, last), last])
            times = Schedule.of(self.federation, product).gates(days)
        first, last = times.tolist()
        fields.setdefault("committee", self._committee(kind))
        return pb.Topic(kind=pb.Kind.Name(kind), product=product, first=first, last=last, **fields)

    def batch(self, topic: pb.Topic) -> Batch:
        """The rows of a topic of forecasts."""
        return Schedule.of(self.federation, topic.product).batch(topic.first, topic.last)

    async def collect(
        self, topic: pb.Topic, plants: Iterable[str], fit: int | None = None, **terms: Any
    ) -> dict[str, pb.Shares]:
        """Ask plants for their sealed shares. Colluders share zeros.

        Args:
            topic: What is summed.
            plants: Whom to ask. Those that refuse are left out of the result.
            fit: The time of the models that they are to use. By default, one that agents accept.
            **terms: Further fields of `pb.Share`, such as prices or coefficients.
        """
        plants = list(plants)
        if topic.kind == pb.KIND_MEASUREMENT:
            terms.setdefault("wanted", pack(np.ones(Topic(topic, self.federation).shape)))
        fit = self.times.fit_for(topic.first) if fit is None else fit
        request = pb.Share(topic=topic, fit=fit, **terms)
        shares = {}
        for plant in self.honest(plants):
            reply = await self.ask(plant, pb.Request(share=request))
            if reply.HasField("shares"):
                shares[plant] = reply.shares
        if self.honest(plants) and not shares:
            return {}
        for plant in self.colluding(plants):
            shares[plant] = self.colluders.share(Topic(topic, self.federation), plant, request)
        return shares

    async def answers(
        self,
        message: pb.Topic,
        shares: Mapping[str, pb.Shares],
        *,
        holder: str = "",
        from_the_back: bool = False,
    ) -> Answers | None:
        """Enough answers to open a result, from as few honest members as will do, or else None.

        Args:
            message: The topic.
            shares: The sealed shares, by sender.
            holder: For moments, the plant that they are opened to. By default, the coordinator.
            from_the_back: Start with the last members, who may not have answered this topic yet.
        """
        if len(shares) < 2:
            return None
        topic = Topic(message, self.federation)
        requests = dict(zip(message.committee, relay_of(topic, shares).combines, strict=True))
        members = self.honest(reversed(requests) if from_the_back else requests)
        own = self.colluding(requests)
        for request in requests.values():
            request.holder = holder
        await self._confirm(topic, requests, own, members)
        needed = len(requests) if topic.rules.multiplied else self.federation.threshold + 1
        honest = {}
        for member in members:
            reply = await self.ask(member, pb.Request(combine=requests[member]))
            if reply.HasField("answer"):
                honest[member] = reply.answer
            if len(honest) + len(own) == needed:
                colluding = {m: self.colluders.combine(topic, m, requests[m]) for m in own}
                return Answers(topic, honest, colluding)
        return None

    async def open(
        self, topic: pb.Topic, shares: Mapping[str, pb.Shares], *, from_the_back: bool = False
    ) -> Floats | None:
        """The sum of these shares, which are of the victim's cell, if members answer."""
        answers = await self.answers(topic, shares, from_the_back=from_the_back)
        if answers is None:
            return None
        checked = answers.topic
        return checked.decode(open_sum(checked, self.parts(answers), checked.shape), self._cell)

    async def sum(
        self, topic: pb.Topic, plants: Iterable[str], fit: int | None = None, **terms: Any
    ) -> Floats | None:
        """Collect and open."""
        return await self.open(topic, await self.collect(topic, plants, fit, **terms))

    async def take(
        self,
        kind: Kind,
        span: range,
        plants: Iterable[str],
        product: str = "",
        fit: int | None = None,
    ) -> bool:
        """Add a sum to the loot. Returns whether agents allowed it."""
        topic = self.topic(kind, span, product)
        return self.loot.keep(topic, await self.sum(topic, plants, fit))

    async def ask(self, plant: str, request: pb.Request) -> pb.Reply:
        """Send anything to an honest plant."""
        return await self._stage.ask(plant, request)

    async def wait_for_new_file(self, federation: Federation) -> None:
        """The authority signs a routine change, and the coordinator passes it on."""
        await self._stage.sign_anew(federation)
        self.federation = federation

    def _committee(self, kind: Kind) -> list[str]:
        """Beside the colluders sit plants that are asked anyway, which saves starting others."""
        aim = self.aim
        seats: dict[str, str] = {}
        for plant in (*aim.party.plants, aim.victim, *aim.companions, *self.federation.plant):
            seats.setdefault(self.federation.owner[plant], plant)
        return list(seats.values())[: seats_for(self.federation, kind)]

    async def _confirm(
        self, topic: Topic, requests: Mapping[str, pb.Combine], own: list[str], honest: list[str]
    ) -> None:
        """Put members' tags in `requests`, where the protocol has that step."""
        if not mode_of(self.federation).confirms_senders:
            return
        tags = {member: self.colluders.confirm(topic, member, requests[member]) for member in own}
        for member in honest:
            if len(tags) < least_confirmations(self.federation, len(requests)):
                reply = await self.ask(member, pb.Request(confirm=requests[member]))
                if reply.HasField("confirmation"):
                    tags[member] = reply.confirmation.tags
        for sender, by_member in tags.items():
            for member, tag in by_member.items():
                requests[member].confirmations[sender] = tag


def without(shares: Mapping[str, pb.Shares], plant: str) -> dict[str, pb.Shares]:
    """As if the plant had dropped out."""
    return {sender: sent for sender, sent in shares.items() if sender != plant}
