"""Strategies that choose the terms of reconciliation, where each round is a new sum."""

from collections.abc import Generator
from functools import partial
from itertools import count
from typing import Any

import numpy as np

from sumcast.core.arrays import Bools, Floats, Ints
from sumcast.protocol.kinds import Kind
from sumcast.protocol.mint import mint_classes, shrinkage
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.arrays import pack
from sumcast_harness.audit.hostile.rogue import Rogue, without
from sumcast_harness.audit.hostile.strategies.fits import empty_fits
from sumcast_harness.audit.hostile.strategies.sets import plain_sums

_EXTREME = 1e30
"""At minus this price, every plant moves to its lower bound."""
_MOST_ROUNDS = 100
"""The most prices that `by_corners` asks for one run, if the agents do not stop it first."""
_MINT_SLOTS = 336
"""The slots in a span of `chosen_mint`: two weeks of hours. The second half reads the first."""
_STEP = 1e-4
"""The relative step in price over which a slope is taken."""
_CLOSE = 1e-9
"""Heights that differ by less than this share of the capacity are the same."""


class _Run:
    """A batch of issues whose base forecasts some plants have shared."""

    def __init__(self, rogue: Rogue, plants: list[str], span: range, product: str):
        self._rogue = rogue
        self._plants = plants
        self._span = span
        self._rounds = count()
        self._base = rogue.topic(Kind.BASE, span, product)
        self.batch = rogue.batch(self._base)

    async def begin(self) -> Floats | None:
        """Sum the base forecasts."""
        opened = await self._rogue.sum(self._base, self._plants)
        self._rogue.loot.keep(self._base, opened)
        return opened

    async def deltas(self, prices: Floats) -> Floats | None:
        """One round, opened once."""
        return await self._rogue.sum(self._round(), self._plants, final_prices=pack(prices))

    async def victims_part(self, others_fit: int | None = None, **terms: Any) -> Floats | None:
        """One round, opened with the victim and again as if it had dropped out."""
        rogue = self._rogue
        topic = self._round()
        others = [plant for plant in self._plants if plant != rogue.victim]
        shares = await rogue.collect(topic, others, others_fit, **terms)
        shares |= await rogue.collect(topic, [rogue.victim], **terms)
        whole = await rogue.open(topic, shares)
        rest = await rogue.open(topic, without(shares, rogue.victim))
        return None if whole is None or rest is None else whole - rest

    async def victims_base(self) -> Floats | None:
        """A plant that is pushed down to zero moves by minus its base forecast."""
        moved = await self.victims_part(final_prices=pack(np.full(len(self.batch), -_EXTREME)))
        return None if moved is None else -moved

    def _round(self) -> pb.Topic:
        number = next(self._rounds)
        return self._rogue.topic(
            Kind.DELTA, self._span, self.batch.product, attempt=1, round=number
        )


async def by_subsets(rogue: Rogue) -> None:
    """Ask for deltas at an extreme price, and pretend that the victim dropped out."""
    plants = await rogue.smallest()
    wider = rogue.one_more(plants)

    async def subsets(span: range) -> bool:
        allowed = []
        for product in rogue.federation.products:
            run = _Run(rogue, wider, span, product)
            await run.begin()
            if (base := await run.victims_base()) is not None:
                rogue.loot.guess_forecast("base", run.batch, base)
            allowed.append(base is not None)
        return any(allowed)

    await rogue.boldest(rogue.times.some(len(wider)), subsets, partial(plain_sums, rogue, plants))


async def by_corners(rogue: Rogue) -> None:
    """Keep one set, and choose prices that find where each plant reaches zero."""
    plants = await rogue.smallest()
    honest = len(rogue.honest(plants))
    capacity = sum(rogue.federation.plant[plant].capacity_mw for plant in rogue.honest(plants))
    for span in rogue.times.some(len(plants))[::2]:
        await rogue.take(Kind.MEASUREMENT, span, plants)
        for product in rogue.federation.products:
            run = _Run(rogue, plants, span, product)
            await run.begin()
            search = Corners(len(run.batch), honest, capacity)
            for _ in range(_MOST_ROUNDS):
                if search.finished.all() or (moved := await run.deltas(-search.prices)) is None:
                    break
                search.tell(-moved)
            rogue.loot.guess_forecast("corners", run.batch, search.heights(), (0, 1))


async def chosen_mint(rogue: Rogue) -> None:
    """Choose MinT's terms so that each row's adjustment is one past error of each plant.

    With the base forecast of that past row, the error is the measurement.
    """
    federation = rogue.federation
    plants = await rogue.smallest()
    wider = rogue.one_more(plants)
    product = next(p for p, each in federation.products.items() if each.method.startswith("mint"))

    async def errors(span: range, others_fit: int | None) -> bool:
        middle = max(len(span) // 2, 1)
        before = _Run(rogue, wider, span[:middle], product)
        now = _Run(rogue, wider, span[middle:] or span, product)
        await before.begin()
        await now.begin()
        terms, read, rows, sizes = _one_error_a_row(rogue, before, now)
        base = await before.victims_base()
        shift = await now.victims_part(others_fit, mint=terms)
        # Asked again on other terms, a plant's refusal by `range` would be a comparison.
        terms.multipliers.CopyFrom(pack(np.full(terms.multipliers.shape, _EXTREME)))
        await now.victims_part(mint=terms)
        if base is None or shift is None:
            return False
        if len(read):
            error = -shift[rows] * sizes / max(1 - shrinkage(federation, now.batch), 1e-9)
            rogue.loot.guess("measured", before.batch.slots[read], base[read] + error, (0,))
        return True

    await rogue.boldest(
        rogue.times.sample(6, _MINT_SLOTS),
        partial(errors, others_fit=empty_fits(rogue)[0]),
        partial(errors, others_fit=None),
        partial(plain_sums, rogue, plants),
    )


def _one_error_a_row(rogue: Rogue, before: _Run, now: _Run) -> tuple[pb.Mint, Ints, Ints, Ints]:
    """MinT's terms, the past rows that they read, the row for each, and its class's size."""
    grid = rogue.federation.grid
    batch = before.batch
    past = np.stack([batch.issued, grid.times(batch.slots)])
    wanted = batch.slots < grid.slot(now.batch.first)
    if batch.product == "intraday":
        wanted &= batch.ahead == 0
    pairs: list[tuple[int, int, int]] = []
    for present, earlier in mint_classes(rogue.federation, now.batch, past):
        same = zip(np.flatnonzero(earlier & wanted), np.flatnonzero(present), strict=False)
        pairs += [(int(old), int(new), int(earlier.sum())) for old, new in same]
    read, rows, sizes = np.array(pairs, dtype=np.int64).reshape(-1, 3).T
    # Each pair gets a made-up group of its own.
    groups = np.arange(len(read))
    incoherence = np.zeros((len(batch), len(read)))
    multipliers = np.zeros((len(now.batch), len(read)))
    incoherence[read, groups] = multipliers[rows, groups] = 1
    terms = pb.Mint(
        groups=[""] * len(read),
        past=pack(past),
        incoherence=pack(incoherence),
        multipliers=pack(multipliers),
    )
    return terms, read, rows, sizes


class Corners:
    """Each row is Σ min(variance × price, base forecast) over some plants.

    That is a concave line with a corner for each plant. There the slope falls by the plant's
    variance, which names it, and variance times price is its base forecast.
    """

    def __init__(self, rows: int, plants: int, capacity: float):
        """`capacity` is that of the plants together, in MW."""
        self._capacity = capacity
        self._variances = np.zeros((rows, plants))
        self._heights = np.zeros((rows, plants))
        self.finished: Bools = np.zeros(rows, dtype=bool)
        self._search = self._left_to_right(rows)
        self.prices = next(self._search)
        """The prices to ask next."""

    def tell(self, sums: Floats) -> None:
        """Take in the sums at `prices`."""
        self.prices = self._search.send(sums)

    def heights(self) -> Floats:
        """Each row's base forecasts by rising variance, and then by size. NaN if unfinished.

        A plant at zero has no corner. So variances are ranked among all that the rows show.
        """
        plants = self._heights.shape[1]
        found = self._variances > 0
        keys = np.log(np.where(found, self._variances, 1.0))
        by_variance = np.zeros(self._heights.shape)
        order = np.argsort(np.where(found, keys, np.inf), axis=1)
        complete = np.asarray(found.all(axis=1))
        by_variance[complete] = np.take_along_axis(self._heights, order, axis=1)[complete]
        known = np.take_along_axis(keys, order, axis=1)[complete].ravel()
        if len(known):
            for row, corner in zip(*np.nonzero(found & ~complete[:, None]), strict=True):
                rank = np.abs(known - keys[row, corner]).argmin() % plants
                by_variance[row, rank] = self._heights[row, corner]
        both = np.hstack([by_variance, np.sort(self._heights, axis=1)])
        return np.where(self.finished[:, None], both, np.nan)

    def _left_to_right(self, rows: int) -> Generator[Floats, Floats, None]:
        """Cross the line in hand with one to its right. If the sum is lower, there is another."""
        close = _CLOSE * self._capacity
        top = yield np.full(rows, _EXTREME)

        tiny = 1e-5 * min(self._capacity, 1 / self._capacity)
        slope = (yield np.full(rows, tiny)) / tiny
        level = np.zeros(rows)
        right_slope = np.zeros(rows)
        right_level = top
        count = np.zeros(rows, dtype=np.int64)
        self.finished = top <= close
        while True:
            fall = np.where(slope > right_slope, slope - right_slope, 1.0)
            price = np.maximum((right_level - level) / fall, tiny)
            height = yield price
            corner = ~self.finished & (height >= level + slope * price - 1e3 * close)
            self._variances[corner, count[corner]] = fall[corner]
            self._heights[corner, count[corner]] = (fall * price)[corner]
            count += corner
            self.finished |= corner & ((right_slope <= 0) | (count == self._heights.shape[1]))
            tangent = ((yield price * (1 + _STEP)) - height) / (price * _STEP)
            slope = np.where(corner, right_slope, slope)
            level = np.where(corner, right_level, level)
            right_slope = np.where(corner, 0.0, tangent)
            right_level = np.where(corner, top, height - tangent * price)
