"""Cut time into blocks, and have each block's moments opened to a holder."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace

from sumcast.node.blocks import Lineup, block_record, held_shelf
from sumcast.privacy import field
from sumcast.protocol.exchange import open_moments, products_shape
from sumcast.protocol.topic import Topic, intraday_of, least_block_rows
from sumcast.state.store import Record, Store
from sumcast.v1 import sumcast_pb2 as pb
from sumcast_coordinator.sums.cohort import Cohort, relay_of
from sumcast_coordinator.transport.switchboard import receipt

COORDINATOR = ""
"""The holder's name under `solve_at = "coordinator"`."""
_HOLDERS = 3
"""More holders make consensus slower; fewer put more moments with one competitor."""


class Blocks:
    """The blocks of one VAR, as of one fit.

    Each is stored with its plants and their sealed shares. So if its holder is lost, the same
    committee can open it again, even though one of its plants has gone.
    """

    def __init__(self, store: Store, cohort: Cohort, scope: str, at: int):
        self._store, self._cohort, self._scope, self._at = store, cohort, scope, at
        self._shelf, self._federation = f"blocks/{scope}", cohort.federation
        self._grid, self._settings = cohort.federation.grid, intraday_of(cohort.federation)
        plants = len(cohort.federation.hierarchy.members(scope))
        least = least_block_rows(cohort.federation, plants)
        self.rows = max(self._settings.block // self._grid.step, least)

    def next_end(self, begins: int) -> int:
        """The time at which the next block will be complete, if history `begins` at that slot."""
        newest = self._store.newest(self._shelf, self._at)
        start = max(self._grid.slot(newest[0].last) + 1, begins) if newest else begins
        elapsed = self._grid.slot(self._at) - start
        return self._grid.time(start + (elapsed // self.rows + 1) * self.rows)

    def plan(self, begins: int, lineup: Lineup) -> None:
        """Fix the span and the plants of each block that has become complete."""
        reach = self._settings.lags + self._settings.horizons
        note = {"plants": lineup.plants, "series": lineup.series, "reach": reach}
        with self._store.durably():
            for start in list(self._new_starts(begins)):
                first, last = self._grid.times([start, start + self.rows - 1]).tolist()
                self._store.put(self._shelf, Record(first, last, note))

    def planned(self) -> list[Record]:
        """The complete blocks within the history, oldest first."""
        since, now = self._at - self._federation.history, self._grid.slot(self._at)
        reach = self._settings.lags + self._settings.horizons
        return [
            block
            for block in self._store.overlapping(self._shelf, since, self._at)
            if self._grid.slot(block.last) < now and block.note["reach"] == reach
        ]

    async def place(self, holders: Mapping[int, str], lost: set[str]) -> dict[int, str]:
        """Open each block that has no holder, or a `lost` one. Returns the holder of each.

        A holder that does not take a block is added to `lost`, and another is tried.
        """
        placed = {}
        for block in self.planned():
            if holders.get(block.first, None) not in {None, *lost}:
                placed[block.first] = holders[block.first]
        for block in self.planned():
            while block.first not in placed:
                if (holder := self._choose(block, placed, lost)) is None:
                    break
                if await self._open(block, holder, lost):
                    placed[block.first] = holder
                elif holder not in lost:
                    break
        return placed

    def _new_starts(self, begins: int) -> Iterator[int]:
        """Blocks follow on from an earlier one. The first ones count back from the present."""
        now = self._grid.slot(self._at)
        if (forgotten := self._store.forgotten(self._shelf)) >= 0:
            begins = max(begins, self._grid.slot(forgotten) + 1)
        start, follows = begins, False
        for block in self._store.overlapping(self._shelf, self._grid.time(begins), self._at):
            first, last = self._grid.slots([block.first, block.last]).tolist()
            yield from range(min(first, now) - self.rows, start - 1, -self.rows)
            start, follows = last + 1, True
        if follows:
            yield from range(start, now - self.rows + 1, self.rows)
        else:
            yield from range(now - self.rows, start - 1, -self.rows)

    def _choose(self, block: Record, placed: Mapping[int, str], lost: set[str]) -> str | None:
        if self._settings.solve_at == "coordinator":
            return COORDINATOR
        # Take holders from the far end, so that losing one does not also break the committee.
        able = (set(block.note["plants"]) & set(self._cohort.present())) - lost
        pool = [plant for plant in reversed(self._cohort.steadiest()) if plant in able][:_HOLDERS]
        load = Counter(placed.values())
        return min(pool, key=lambda plant: load[plant], default=None)

    async def _open(self, block: Record, holder: str, lost: set[str]) -> bool:
        cohort, plants, present = self._cohort, block.note["plants"], set(self._cohort.present())
        if not set(plants) <= set(self._federation.hierarchy.members(self._scope)):
            return False
        # An attempt with another holder may have stored the shares since the block was read.
        block = self._store.get(self._shelf, block.first, block.last) or block
        relay = pb.Relay.FromString(block.content)
        committee = relay.combines[0].topic.committee if relay.combines else []
        if len(committee) == 2 * self._federation.threshold + 1 and set(committee) <= present:
            return await self._deliver(relay, holder, lost)
        if not set(plants) <= present:
            return False
        fields = {"scope": self._scope, "plants": plants, "series": block.note["series"]}
        topic = cohort.topic(pb.KIND_MOMENTS, block.first, block.last, product="intraday", **fields)
        shares = await cohort.collect(topic, plants, lambda _: pb.Share(fit=self._at))
        if len(shares) < len(plants):
            return False
        relay = relay_of(topic, shares)
        self._store.put(self._shelf, replace(block, content=relay.SerializeToString()))
        return await self._deliver(relay, holder, lost)

    async def _deliver(self, relay: pb.Relay, holder: str, lost: set[str]) -> bool:
        topic = Topic(relay.combines[0].topic, self._federation)
        for combine in relay.combines:
            combine.holder = holder
        answers = await self._cohort.answers(
            relay,
            len(relay.combines),
            lambda answer: holder or field.from_bytes(answer.share, products_shape(topic)),
        )
        if answers is None:
            return False
        if holder == COORDINATOR:
            products = open_moments(topic, {member: a.share for member, a in answers.items()})
            self._store.put(held_shelf(self._scope), block_record(topic, products))
            return True
        sealed = {member: answer.sealed.get(holder, b"") for member, answer in answers.items()}
        delivery = pb.Request(deliver=pb.Deliver(topic=topic.message, sealed=sealed))
        if not await self._cohort.ask({holder: delivery}, receipt):
            lost.add(holder)
        return holder not in lost
