"""A block holder's job: keep moments, and answer the steps of consensus ADMM on them."""

import asyncio
from collections.abc import Hashable
from math import prod

from sumcast.config.federation import Federation
from sumcast.core.arrays import Floats
from sumcast.core.errors import InputError
from sumcast.core.refusals import ProtocolError
from sumcast.protocol.blocks import HeldBlock, Lineup, held_blocks
from sumcast.protocol.kinds import intraday_of
from sumcast.protocol.topic import Topic, check_series, check_var
from sumcast.state.store import Store
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.var import consensus
from sumcast.wire.arrays import pack_all, unpack

_QUICK = 20_000
"""With fewer coefficients a step takes less time than handing it to a thread."""


class HeldBlocks:
    """The blocks that this plant holds."""

    def __init__(self, store: Store, federation: Federation):
        self._store = store
        self._federation = federation
        self._loaded: tuple[Hashable, consensus.Holder] | None = None

    def starts(self, scope: str) -> list[int]:
        """The start of each block."""
        return [block.first for block in held_blocks(self._store, scope).overlapping()]

    def hold(self, topic: Topic, products: Floats) -> None:
        """Keep a block's moments."""
        if topic.message.product != "intraday":
            raise ProtocolError("plants hold only the intraday VAR's moments")
        held_blocks(self._store, topic.message.scope).put(HeldBlock.of(topic, products))
        self._loaded = None

    async def solve(self, request: pb.Solve) -> pb.Arrays:
        """Answer one step, to the coordinator and in the clear.

        There is no limit on steps, and enough of them give the moments away. So the rules treat
        moments as known to the coordinator.
        """
        check_var(self._federation, "intraday", request.scope, request.plants)
        check_series(self._federation, "intraday", request.plants, request.series)
        lineup = Lineup.of(request.plants, request.series)
        settings = intraday_of(self._federation)
        if self._loaded is None or self._loaded[0] != (request.scope, lineup):
            reach = settings.lags + settings.horizons
            moments = {
                block.first: lineup.moments(block, settings)
                for block in held_blocks(self._store, request.scope).overlapping()
                if len(block.products) >= reach
            }
            self._loaded = ((request.scope, lineup), consensus.Holder(moments))
        weights = dict(request.weights)
        shape = lineup.layout(settings).shape
        step: consensus.Request
        match request.WhichOneof("step"):
            case "ridge_target":
                step = consensus.Ridge(weights, request.rho, unpack(request.ridge_target, shape))
            case "score":
                step = consensus.Score(weights, unpack(request.score, shape))
            case _:
                step = consensus.Describe(weights)
        try:
            if prod(shape) < _QUICK:
                return pack_all(self._loaded[1].answer(step))
            return pack_all(await asyncio.to_thread(self._loaded[1].answer, step))
        except InputError as error:
            raise ProtocolError(str(error)) from None
