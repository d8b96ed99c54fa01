"""Stored blocks of moments, and how they line up when plants come and go."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from sumcast.config.products import Intraday
from sumcast.core.arrays import Floats
from sumcast.protocol.topic import Topic
from sumcast.state.shelf import Shelf, Stored
from sumcast.state.store import Store
from sumcast.var.layout import Layout
from sumcast.var.moments import Moments


@dataclass(frozen=True)
class Lineup:
    """The plants of a VAR, and how many series each brings."""

    plants: tuple[str, ...]
    series: tuple[int, ...]

    @classmethod
    def of(cls, plants: Sequence[str], series: Sequence[int]) -> "Lineup":
        """From any sequences."""
        return cls(tuple(plants), tuple(series))

    @cached_property
    def columns(self) -> list[tuple[str, int]]:
        """Each series as (plant, its place among that plant's), with all the targets first."""
        pairs = list(zip(self.plants, self.series, strict=True))
        return [(plant, k) for k in range(max(self.series)) for plant, count in pairs if k < count]

    @lru_cache(maxsize=16)  # noqa: B019 - every step of a fit asks, and line-ups are small values
    def layout(self, settings: Intraday) -> Layout:
        """The VAR over these series."""
        exogenous = tuple(i for i, count in enumerate(self.series) if count == 2)
        return Layout(len(self.plants), settings.lags, settings.horizons, exogenous)

    def moments(self, block: "HeldBlock", settings: Intraday) -> Moments:
        """A block's moments over this line-up. Series that the block lacks count as zero."""
        layout = self.layout(settings)
        return Moments.from_products(self.products(block)[: layout.reach], block.rows, layout)

    def products(self, block: "HeldBlock") -> Floats:
        """Its cross-products over this line-up: shape (lags, series, series)."""
        held = Lineup.of(block.plants, block.series).columns
        places = {column: place for place, column in enumerate(held)}
        # The padding adds one series of zeros, which stands for each that is lacking.
        index = [places.get(column, len(held)) for column in self.columns]
        padded = np.pad(block.products, ((0, 0), (0, 1), (0, 1)))
        return padded[:, index][:, :, index]


@dataclass(frozen=True, kw_only=True, eq=False)
class HeldBlock(Stored):
    """A block's opened cross-products, at its holder."""

    plants: list[str]
    series: list[int]
    rows: int
    products: Floats
    """Shape (lags, series, series)."""

    @classmethod
    def of(cls, topic: Topic, products: Floats) -> "HeldBlock":
        """The block that a topic of moments was about."""
        message = topic.message
        return cls(
            first=message.first,
            last=message.last,
            plants=list(message.plants),
            series=list(message.series),
            rows=len(topic.slots),
            products=products,
        )


def var_name(scope: str, product: str) -> str:
    """A VAR's part of the names of its shelves. Format 1 has only the intraday one."""
    return scope if product == "intraday" else f"{product}/{scope}"


def held_blocks(store: Store, scope: str, product: str = "intraday") -> Shelf[HeldBlock]:
    """Where a holder keeps the blocks of one VAR."""
    return Shelf(store, f"held/{var_name(scope, product)}", HeldBlock.from_record)
