"""Cut a VAR's history into blocks, and have each block's moments opened to a holder.

The moments of a block are the cross-products of the plants' series over its slots. The committee
multiplies shares to make them, and seals its answers for the *holder*: a plant, or for some VARs
the coordinator. A block is long enough that its moments do not give away single values.
"""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto

from sumcast.core.grid import iso
from sumcast.enrolment.daily_keys import live_days, today
from sumcast.privacy import field
from sumcast.protocol.blocks import HeldBlock, Lineup, held_blocks, var_name
from sumcast.protocol.checks import possible_moments
from sumcast.protocol.exchange import open_moments, products_shape
from sumcast.protocol.kinds import Kind, var_rules
from sumcast.protocol.mode import mode_of
from sumcast.protocol.sizes import least_block_rows
from sumcast.protocol.topic import can_sit
from sumcast.state.shelf import Shelf, Stored
from sumcast.state.store import Store
from sumcast.v1 import sumcast_pb2 as pb
from sumcast_coordinator.sums.client import SumClient
from sumcast_coordinator.sums.members import answers_to, deliver
from sumcast_coordinator.sums.relay import relay_of, topic_of

COORDINATOR = ""
"""The holder's name where the coordinator holds the moments."""
_HOLDERS = 3
"""The most plants that hold blocks. More make consensus slower, and fewer put more moments with one
competitor."""
_COMMITTEES_TO_TRY = 3
"""In one fit, for a block that fails its check and may go to another committee."""
_FITS_TO_TRY = 3
"""A block that fails its check in so many fits is given up. A plant repeats the series that it
first shared, so if those are wrong they stay wrong."""


class _Outcome(Enum):
    """Of opening a block."""

    HELD = auto()
    UNOPENED = auto()
    IMPOSSIBLE = auto()


@dataclass(frozen=True, kw_only=True, eq=False)
class PlannedBlock(Stored):
    """A complete block, whose span and plants never change."""

    plants: list[str]
    series: list[int]
    reach: int
    """The lags and horizons that it is for."""
    committee: Sequence[str] = ()
    """The last that plants were asked to share it with."""
    relay: bytes = b""
    """The plants' sealed shares, once they are collected."""
    day: int | None = None
    """When they were, in days since 1970, if they are under daily keys."""
    failed_at: Sequence[int] = ()
    """The times of the fits in which its moments could not be true."""


class Blocks:
    """The blocks of one VAR, as of one fit.

    Each is stored with its plants and their sealed shares. So if its holder is lost, the same
    committee can open it again, even though one of its plants has gone. That lasts until members
    erase their daily keys. From then on, every plant of the block must share it again.
    """

    def __init__(self, store: Store, client: SumClient, scope: str, at: int, product: str):
        self._store = store
        self._client = client
        self._scope = scope
        self._at = at
        self._shelf = Shelf(store, f"blocks/{var_name(scope, product)}", PlannedBlock.from_record)
        self._federation = client.federation
        self._grid = client.federation.grid
        self._product = product
        self._rules = var_rules(client.federation, product)
        plants = len(client.federation.hierarchy.members(scope))
        least = least_block_rows(client.federation, plants, product)
        self.rows = max(self._rules.settings.block // self._grid.step, least)

    def next_end(self, begins: int) -> int:
        """The time at which the next block will be complete, if history `begins` at that slot."""
        newest = self._shelf.newest(self._at)
        start = max(self._grid.slot(newest[0].last) + 1, begins) if newest else begins
        elapsed = self._grid.slot(self._at) - start
        return self._grid.time(start + (elapsed // self.rows + 1) * self.rows)

    def plan(self, begins: int, lineup: Lineup) -> None:
        """Fix the span and the plants of each block that has become complete since the slot
        `begins`."""
        with self._store.durably():
            for start in list(self._new_starts(begins)):
                first, last = self._grid.times([start, start + self.rows - 1]).tolist()
                block = PlannedBlock(
                    first=first,
                    last=last,
                    plants=list(lineup.plants),
                    series=list(lineup.series),
                    reach=self._rules.reach,
                )
                self._shelf.put(block)

    def lineup(self, placed: Collection[int]) -> Lineup:
        """Every plant that is in any of the blocks that start at these times."""
        series: dict[str, int] = {}
        for block in self.planned():
            if block.first in placed:
                series |= dict(zip(block.plants, block.series, strict=True))
        plants = [p for p in self._federation.hierarchy.members(self._scope) if p in series]
        return Lineup.of(plants, [series[plant] for plant in plants])

    def weights(self, placed: Collection[int]) -> dict[int, float]:
        """The weight of each block that starts at these times: 1 for the newest, and then less."""
        ages = enumerate(sorted(placed, reverse=True))
        return {start: self._rules.settings.forgetting**age for age, start in ages}

    def planned(self) -> list[PlannedBlock]:
        """The complete blocks within the history, oldest first."""
        since = self._at - self._federation.history
        now = self._grid.slot(self._at)
        return [
            block
            for block in self._shelf.overlapping(since, self._at)
            if self._grid.slot(block.last) < now and block.reach == self._rules.reach
        ]

    async def place(self, holders: Mapping[int, str], lost: set[str]) -> dict[int, str]:
        """Open each block that has no holder, or whose holder is lost.

        Args:
            holders: The present holder of each block, by the block's first time.
            lost: Plants that cannot be holders. One that fails to take a block is added to it.

        Returns:
            The holder of each block that now has one, by the block's first time.
        """
        placed = {}
        for block in self.planned():
            if block.day is not None and block.day < live_days().start:
                self._shelf.put(replace(block, relay=b"", day=None))
            if holders.get(block.first) not in {None, *lost}:
                placed[block.first] = holders[block.first]
        for block in self.planned():
            untried = self._at not in block.failed_at and len(block.failed_at) < _FITS_TO_TRY
            if block.first not in placed and untried:
                await self._place(block, placed, lost)
        if stranded := [
            first for first, by in holders.items() if by in lost and first not in placed
        ]:
            self._client.note(
                f"The VAR is fitted without {len(stranded)} of its blocks, whose holder is away."
            )
        return placed

    async def _place(self, block: PlannedBlock, placed: dict[int, str], lost: set[str]) -> None:
        """Add the block to `placed`, if some holder takes it and its moments can be true."""
        bound = mode_of(self._federation).one_committee_for_a_block
        tries = 1 if bound else _COMMITTEES_TO_TRY
        while tries and (holder := self._choose(block, placed, lost)) is not None:
            outcome = await self._open(block, holder, lost)
            if outcome is _Outcome.HELD:
                placed[block.first] = holder
                return
            if outcome is _Outcome.IMPOSSIBLE:
                tries -= 1
                block = self._shelf.get(block.first, block.last) or block
                # Without its shares, the next attempt has them made for another committee.
                relay = block.relay if bound or not tries else b""
                failed_at = block.failed_at if tries else [*block.failed_at, self._at]
                self._shelf.put(replace(block, relay=relay, failed_at=failed_at))
            elif holder not in lost:
                return

    def _new_starts(self, begins: int) -> Iterator[int]:
        """Blocks follow on from an earlier one. The first ones count back from the present."""
        now = self._grid.slot(self._at)
        if (forgotten := self._shelf.forgotten) >= 0:
            begins = max(begins, self._grid.slot(forgotten) + 1)
        start = begins
        follows = False
        for block in self._shelf.overlapping(self._grid.time(begins), self._at):
            first, last = self._grid.slots([block.first, block.last]).tolist()
            yield from range(min(first, now) - self.rows, start - 1, -self.rows)
            start = last + 1
            follows = True
        if follows:
            yield from range(start, now - self.rows + 1, self.rows)
        else:
            yield from range(now - self.rows, start - 1, -self.rows)

    def _choose(self, block: PlannedBlock, placed: Mapping[int, str], lost: set[str]) -> str | None:
        if self._rules.to_coordinator:
            return COORDINATOR
        # Take holders from the far end, so that losing one does not also break the committee.
        able = (set(block.plants) & set(self._client.present())) - lost
        pool = [plant for plant in reversed(self._client.steadiest()) if plant in able]
        pool = sorted(pool, key=lambda plant: self._client.board.plants[plant].suspicions)[
            :_HOLDERS
        ]
        load = Counter(placed.values())
        return min(pool, key=lambda plant: load[plant], default=None)

    async def _open(self, block: PlannedBlock, holder: str, lost: set[str]) -> _Outcome:
        client = self._client
        plants = block.plants
        present = set(client.present())
        if not set(plants) <= set(self._federation.hierarchy.members(self._scope)):
            return _Outcome.UNOPENED
        # An attempt with another holder may have stored the shares since the block was read.
        block = self._shelf.get(block.first, block.last) or block
        relay = pb.Relay.FromString(block.relay)
        stored = self._usable(relay.combines[0].topic.committee if relay.combines else [])
        if stored and set(stored) <= present:
            outcome = await self._deliver(relay, holder, lost)
            # Shares that were sealed under an earlier signed file may have to be collected again.
            if outcome is not _Outcome.UNOPENED or holder in lost:
                return outcome
        bound = mode_of(self._federation).one_committee_for_a_block
        committee = self._usable(block.committee) if bound else None
        if not {*plants, *(committee or ())} <= present:
            return _Outcome.UNOPENED
        var = {"product": self._product, "scope": self._scope, "series": block.series}
        topic = client.topic(Kind.MOMENTS, block.first, block.last, committee, plants=plants, **var)
        block = replace(block, committee=list(topic.message.committee))
        with self._store.durably():
            self._shelf.put(block)
        shares = await client.collect(topic, plants, lambda _: pb.Share(), self._at)
        if len(shares) < len(plants):
            return _Outcome.UNOPENED
        relay = relay_of(topic, shares)
        day = today() if client.board.keys.for_masks(block.committee) else None
        self._shelf.put(replace(block, relay=relay.SerializeToString(), day=day))
        return await self._deliver(relay, holder, lost)

    def _usable(self, committee: Sequence[str]) -> list[str] | None:
        """A stored committee, if the signed file in force allows it."""
        return list(committee) if can_sit(self._federation, Kind.MOMENTS, committee) else None

    async def _deliver(self, relay: pb.Relay, holder: str, lost: set[str]) -> _Outcome:
        client = self._client
        topic = topic_of(relay, self._federation)
        mask_keys = client.board.keys.for_masks(topic.message.committee)
        for combine in relay.combines:
            combine.holder = holder
            combine.mask_keys.update(mask_keys)

        def read(answer: pb.Answer) -> bytes:
            if holder != COORDINATOR:
                return answer.sealed.get(holder, b"")
            field.from_bytes(answer.share, products_shape(topic))
            return answer.share

        seats = len(relay.combines)
        answers = await answers_to(client, relay, read, seats, seats)
        if answers is None:
            return _Outcome.UNOPENED
        suspects = list(answers)
        if holder == COORDINATOR:
            products = open_moments(topic, answers)
            if possible_moments(products, len(topic.slots)):
                block = HeldBlock.of(topic, products)
                held_blocks(self._store, self._scope, self._product).put(block)
                return _Outcome.HELD
        else:
            delivery = pb.Deliver(topic=topic.message, sealed=answers)
            result = (await deliver(client, {holder: delivery})).get(holder)
            if result is None:
                lost.add(holder)
                return _Outcome.UNOPENED
            if not result.failed:
                return _Outcome.HELD
            suspects.append(holder)  # It is only the holder's word.
        client.fail(
            f"{holder or 'The coordinator'} found that the {self._product} moments of "
            f"'{self._scope}' from {iso(topic.message.first)} cannot be true, and did not use them."
        )
        client.distrust(suspects)
        return _Outcome.IMPOSSIBLE
