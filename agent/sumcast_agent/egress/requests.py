"""Turn each request into a reply. `Requests._share` is the only way out for the plant's numbers."""

import asyncio
from collections.abc import Hashable
from functools import lru_cache, partial
from typing import assert_never
from weakref import WeakValueDictionary

from sumcast.core.refusals import ProtocolError, RefusedError
from sumcast.enrolment.roster import Roster
from sumcast.privacy.sealing import Sealer
from sumcast.protocol import exchange
from sumcast.protocol.kinds import Kind, Reader
from sumcast.protocol.mode import mode_of
from sumcast.protocol.teams import teams_of
from sumcast.protocol.topic import Topic
from sumcast.v1 import sumcast_pb2 as pb
from sumcast_agent.egress import policy
from sumcast_agent.egress.committee import Member
from sumcast_agent.egress.contributions import Contributions
from sumcast_agent.egress.deltas import Deltas
from sumcast_agent.egress.deputy import add_up
from sumcast_agent.egress.disclosure import disclosure_for
from sumcast_agent.egress.holder import HeldBlocks
from sumcast_agent.egress.once import Claims
from sumcast_agent.egress.recipient import Recipient
from sumcast_agent.egress.series import VarSeries
from sumcast_agent.records import Contribution
from sumcast_agent.values.adoption import adopt
from sumcast_agent.values.plant import Plant

_LARGEST_KEPT = 2**14
"""The bytes of the largest topic that is remembered, so that a peer cannot fill the memory."""


class Requests:
    """All that the agent does under one signed federation file."""

    def __init__(self, plant: Plant, sealer: Sealer, secret: bytes, roster: Roster):
        """Shares and noise derive from `secret`."""
        self._plant = plant
        self._roster = roster
        self._sealer = sealer
        self._secret = secret
        self._policy = plant.config.policy
        self._federation = plant.federation
        disclosure = disclosure_for(plant, secret)
        self._contributions = Contributions(plant, disclosure)
        self._series = VarSeries(plant, disclosure)
        self._deltas = Deltas(plant)
        self._teams = teams_of(roster)
        self._claims = Claims(plant.id, plant.store, roster.serial, live=plant.config.live)
        self._member = Member(plant.id, self._claims, sealer, self._teams)
        self._recipient = Recipient(plant.id, plant.store, sealer)
        self._blocks = HeldBlocks(plant.store, plant.federation)
        self._locks: WeakValueDictionary[Hashable, asyncio.Lock] = WeakValueDictionary()

    async def answer(self, request: pb.Request) -> pb.Reply:
        """Do as asked, or raise `RefusedError`."""
        match request.WhichOneof("body"):
            case "refit":
                return pb.Reply(ready=await self._refit(request.refit.at))
            case "share":
                return pb.Reply(shares=await self._share(request.share))
            case "confirm" if mode_of(self._federation).confirms_senders:
                topic = self._to_spend(request.confirm.topic)
                return pb.Reply(confirmation=self._member.confirm(topic, request.confirm))
            case "combine":
                topic = self._to_spend(request.combine.topic)
                return pb.Reply(answer=await self._member.combine(topic, request.combine))
            case "add_up":
                topic = _checked(self._roster, request.add_up.topic)
                parts = (self._teams, topic, request.add_up, self._sealer)
                return pb.Reply(answer=add_up(self._plant.id, *parts))
            case "solve":
                return pb.Reply(solved=await self._blocks.solve(request.solve))
            case "deliver":
                checked = self._receive(request.deliver)
                if request.deliver.check:
                    return pb.Reply(checked=checked)
                if checked.failed:
                    raise RefusedError("range", "a signal or a block of moments failed its check")
            case "commit":
                async with self._in_order(request.commit.run):
                    await adopt(self._plant, request.commit)
            case _:
                raise ProtocolError("a request is of an unknown kind")
        return pb.Reply(done=pb.Done())

    def _to_spend(self, message: pb.Topic) -> Topic:
        """A topic whose span this request would claim. A backtest has its own calendar."""
        topic = _checked(self._roster, message)
        if self._plant.config.live:
            policy.check_clock(topic)
        return topic

    def _check_fit_clock(self, fit: int) -> None:
        if self._plant.config.live:
            policy.check_fit_clock(self._federation, fit)

    def _in_order(self, run: pb.Run | pb.Topic) -> asyncio.Lock:
        """A commit must not overtake the slow base forecast that it is about. Other runs go on."""
        return self._locks.setdefault((run.product, run.first, run.last), asyncio.Lock())

    async def _refit(self, at: int) -> pb.Ready:
        self._check_fit_clock(at)
        pipeline, data = await self._plant.fitted(at)
        ready = pb.Ready()
        if pipeline.day_ahead_series and self._joins_signal("day-ahead"):
            ready.day_ahead_series = pipeline.day_ahead_series.count
        if (settings := self._federation.intraday) and self._joins_signal("intraday"):
            ready.series = 1 + bool(data.drivers.files)
            ready.per_horizon = self._policy.per_horizon_signals
            for scope in settings.within:
                ready.blocks.extend(self._blocks.starts(scope))
        return ready

    def _joins_signal(self, product: str) -> bool:
        try:
            policy.check_signal(self._policy, self._federation, self._plant.id, product)
        except RefusedError:
            return False
        return True

    async def _share(self, request: pb.Share) -> pb.Shares:
        plant = self._plant
        topic = self._to_spend(request.topic)
        policy.check_topic(self._policy, topic, plant.id)
        policy.check_fit(topic, request.fit)
        self._check_fit_clock(request.fit)
        async with self._in_order(request.topic):
            contribution = await self._contribution(topic, request)
        conditions = pb.Conditions(
            min_plants=policy.min_plants(self._policy, self._federation),
            terms=topic.terms(request),
            deputies=bytes.fromhex(contribution.deputies),
            helps=[] if contribution.helps is None else contribution.helps.tolist(),
        )
        deputies = None
        if conditions.deputies == self._teams.digest:
            deputies = self._teams.deputies(topic, self._teams.team_of.get(plant.id))
        keys = (self._sealer, self._secret)
        values = contribution.values
        return exchange.share(topic, plant.id, values, conditions, *keys, deputies, request.seeds)

    async def _contribution(self, topic: Topic, request: pb.Share) -> Contribution:
        match topic.kind:
            case Kind.DELTA:
                base = self._claims.count_round(topic, request)
                return Contribution(
                    first=topic.batch.first,
                    last=topic.batch.last,
                    values=await self._deltas.answer(topic, request),
                    # Deltas keep no claim, so their deputies are those of the base forecast.
                    deputies=base.deputies if request.to_deputies else "",
                )
            case Kind.COUNT:
                compute = self._contributions.count
            case Kind.MEASUREMENT:
                compute = self._contributions.measurement
            case Kind.BASE:
                compute = self._contributions.base
            case Kind.REHEARSAL:
                compute = self._contributions.rehearsal
            case Kind.SIGNAL:
                compute = self._series.signal
            case Kind.MOMENTS:
                compute = self._series.moments
            case _:
                assert_never(topic.kind)
        asked = topic.terms(request)
        deputies = self._teams.digest if request.to_deputies else b""
        work = partial(compute, topic, request)
        return await self._claims.share_once(topic, asked, deputies, work)

    def _receive(self, delivery: pb.Deliver) -> pb.Checked:
        topic = _checked(self._roster, delivery.topic)
        if not topic.in_var:
            raise ProtocolError("only signals and moments are delivered to a plant")
        policy.check_signal(self._policy, self._federation, self._plant.id, topic.message.product)
        self._check_fit_clock(delivery.fit)
        if topic.rules.reader is Reader.HOLDER:
            products, checked = self._recipient.moments(topic, delivery)
            if products is not None:
                self._blocks.hold(topic, products)
        else:
            signals, checked = self._recipient.signals(topic, delivery)
            if signals is not None:
                self._series.receive(topic, signals, delivery.fit)
        return checked


def _checked(roster: Roster, message: pb.Topic) -> Topic:
    """One topic comes with each step of its sum, and to every agent of this process."""
    if message.ByteSize() > _LARGEST_KEPT:
        return Topic(message, roster.federation)
    return _kept(roster, message.SerializeToString())


@lru_cache(maxsize=8)
def _kept(roster: Roster, message: bytes) -> Topic:
    return Topic(pb.Topic.FromString(message), roster.federation)
