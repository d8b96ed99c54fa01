"""Turn each request into a reply. `Jobs._values` is the only way out for a plant's own numbers."""

import asyncio
from collections.abc import Hashable
from functools import partial
from weakref import WeakValueDictionary

from sumcast.arrays import Floats
from sumcast.privacy.randomness import derive
from sumcast.privacy.sealing import Sealer
from sumcast.protocol import exchange
from sumcast.protocol.topic import Topic, terms_digest
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.errors import ProtocolError, RefusedError
from sumcast_agent.egress import committee, policy
from sumcast_agent.egress.holder import Holder
from sumcast_agent.egress.once import share_once
from sumcast_agent.values import measurements, var_series
from sumcast_agent.values.base_forecast import opening
from sumcast_agent.values.deltas import Reconciliation
from sumcast_agent.values.plant import Plant


class Jobs:
    """All that the agent does under one signed federation file."""

    def __init__(self, plant: Plant, sealer: Sealer, secret: bytes):
        self._plant, self._sealer, self._secret = plant, sealer, secret
        self._policy, self._federation = plant.config.policy, plant.federation
        self._reconciliation = Reconciliation(plant)
        self._holder = Holder(plant.store, plant.federation)
        seed = plant.config.backtest_seed
        self._dither_key = secret if seed is None else derive(b"%d" % seed, plant.id.encode())
        self._locks: WeakValueDictionary[Hashable, asyncio.Lock] = WeakValueDictionary()

    async def answer(self, request: pb.Request) -> pb.Reply:
        """Do as asked, or raise `RefusedError`."""
        match request.WhichOneof("body"):
            case "refit":
                return pb.Reply(ready=await self._refit(request.refit.at))
            case "share":
                return pb.Reply(shares=await self._share(request.share))
            case "combine":
                plant, topic = self._plant, Topic(request.combine.topic, self._federation)
                answer = committee.combine(
                    plant.store, self._sealer, plant.id, topic, request.combine
                )
                return pb.Reply(answer=await answer)
            case "solve":
                return pb.Reply(solved=await self._holder.solve(request.solve))
            case "deliver":
                await self._receive(request.deliver)
            case "commit":
                async with self._in_order(request.commit.run):
                    await self._reconciliation.adopt(request.commit)
            case _:
                raise ProtocolError("a request is of an unknown kind")
        return pb.Reply(done=pb.Done())

    def _in_order(self, run: pb.Run | pb.Topic) -> asyncio.Lock:
        """A commit must not overtake the slow opening that it is about. Other runs go on."""
        return self._locks.setdefault((run.product, run.first, run.last), asyncio.Lock())

    async def _refit(self, at: int) -> pb.Ready:
        model = await self._plant.model(at)
        settings = self._federation.intraday
        if not settings:
            return pb.Ready()
        try:
            policy.check_product(self._policy, self._federation, self._plant.id, "intraday")
        except RefusedError:
            return pb.Ready()
        return pb.Ready(
            series=1 + model.anomalies.has_weather,
            per_horizon=self._policy.per_horizon_signals,
            blocks=[start for scope in settings.within for start in self._holder.blocks(scope)],
        )

    async def _share(self, request: pb.Share) -> pb.Shares:
        plant, topic = self._plant, Topic(request.topic, self._federation)
        policy.check_topic(self._policy, topic, plant.id)
        if plant.config.live and topic.kind != "delta":
            policy.check_clock(topic)
        async with self._in_order(request.topic):
            arrays = await self._values(topic, request)
        conditions = pb.Conditions(
            min_plants=policy.min_plants(self._policy, self._federation),
            terms=terms_digest(request),
            helps=[int(place) for place in arrays.get("helps", ())],
        )
        values = arrays["values"]
        return exchange.share(topic, plant.id, values, conditions, self._sealer, self._secret)

    async def _values(self, topic: Topic, request: pb.Share) -> dict[str, Floats]:
        plant = self._plant
        match topic.kind:
            case "delta":
                return {"values": await self._reconciliation.delta(topic, request)}
            case "count":
                compute = partial(measurements.count, plant, topic)
            case "measurement":
                compute = partial(measurements.measurement, plant, topic, request)
            case "moments":
                compute = partial(var_series.block, plant, topic, request)
            case "signal":
                compute = partial(var_series.signal, plant, topic, request)
            case _:
                compute = partial(opening, plant, topic, request.fit, self._dither_key)
        return (await share_once(plant.store, topic, terms_digest(request), compute)).arrays

    async def _receive(self, delivery: pb.Deliver) -> None:
        topic = Topic(delivery.topic, self._federation)
        if not topic.in_var:
            raise ProtocolError("only signals and moments are delivered to a plant")
        policy.check_product(self._policy, self._federation, self._plant.id, "intraday")
        answers = {
            sender: self._sealer.open(sender, topic.context(), sealed)
            for sender, sealed in delivery.sealed.items()
        }
        if topic.kind == "moments":
            self._holder.hold(topic, answers)
        else:
            await var_series.receive_signal(self._plant, topic, answers, delivery.fit)
