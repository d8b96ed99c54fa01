"""Every kind of sum, declared once.

A secure sum has three steps. Each plant splits an array into shares and seals them for a
committee. Each member combines the shares that it was sent. The one party that may know the result
opens it from the members' answers. The kinds differ only in what `KINDS` says about them, and in
the values that a plant puts in.

To add a kind, give it a number in the `.proto` file, a member of `Kind` and a row in `KINDS`. The
type checker then points at each `match` that must learn of it, and a test at the privacy page.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import Enum, IntEnum

import numpy as np

from sumcast.config.federation import Federation
from sumcast.config.products import Intraday, Neighbours
from sumcast.core.arrays import Floats
from sumcast.core.refusals import ProtocolError
from sumcast.core.series import ANOMALY_LIMIT
from sumcast.protocol.mode import mode_of
from sumcast.reconcile.weights import MAX_VARIANCE
from sumcast.v1 import sumcast_pb2 as pb

SERIES_LIMIT = 2 * ANOMALY_LIMIT
"""The largest size of a series in a VAR once it is centred, per unit."""
SIGNAL_LIMIT = 64.0
"""The largest size of one plant's part of a signal, per unit."""


class Kind(IntEnum):
    """What is summed. The values are those on the wire."""

    COUNT = pb.KIND_COUNT
    MEASUREMENT = pb.KIND_MEASUREMENT
    BASE = pb.KIND_BASE
    REHEARSAL = pb.KIND_REHEARSAL
    DELTA = pb.KIND_DELTA
    SIGNAL = pb.KIND_SIGNAL
    MOMENTS = pb.KIND_MOMENTS

    @property
    def label(self) -> str:
        """The name in stores, ledgers and messages."""
        return self.name.lower()


class Span(Enum):
    """What a topic's first and last time are, and so how late they may be."""

    INTERVALS = "intervals that have ended"
    ISSUES = "issues, up to the next"


class Reader(Enum):
    """Who can open the result."""

    COORDINATOR = "the coordinator, by cell"
    RECIPIENT = "each recipient, its own"
    HOLDER = "the block's holder"


class Once(Enum):
    """What stops two results from differing by one plant."""

    COMMITTEE = "one committee, one set of plants"
    PLANTS = "one set of plants, and if guarded one committee"
    NEVER = "each round is a new sum, up to a limit"


@dataclass(frozen=True)
class Extent:
    """The public facts that the shape and the scale of a plant's values follow from."""

    federation: Federation
    message: pb.Topic
    rows: int
    """Intervals, or the rows of a batch of issues."""


@dataclass(frozen=True)
class Rules:
    """All that sets one kind of sum apart."""

    span: Span
    products: tuple[str, ...]
    """What a topic may name. Once-only records are kept by product, so it is not free to vary."""
    reader: Reader
    once: Once
    shape: Callable[[Extent], tuple[int, ...]]
    """Of each plant's values; for moments, of all plants' series together."""
    limit: Callable[[Extent, float], float | Floats]
    """The largest size of one plant's value, given the capacity of its cell in MW."""
    guardable: bool = True
    """Whether a guarded federation has it. Nothing there may follow a chosen number exactly."""
    multiplied: bool = False
    """Whether members multiply the shares. If not, they add them."""


def intraday_of(federation: Federation) -> Intraday:
    """The intraday settings, which a peer's message takes for granted."""
    if not federation.intraday:
        raise ProtocolError("the federation has no intraday product")
    return federation.intraday


@dataclass(frozen=True)
class VarRules:
    """What sets one product's VAR apart.

    The intraday one forecasts power from past power and from weather. The day-ahead one has no
    lags: it forecasts each plant's error from all plants' forecasts for the same interval.
    """

    settings: Neighbours
    reach: int
    """How many lags of cross-products are opened."""
    series: tuple[int, ...]
    """How many series a plant may bring."""
    to_coordinator: bool
    """Whether the coordinator holds the moments. If not, plants do."""


def var_rules(federation: Federation, product: str) -> VarRules:
    """Those of a product whose signal the federation file has switched on."""
    day_ahead = federation.day_ahead
    intraday = federation.intraday
    if product == "day-ahead" and day_ahead and day_ahead.signals != "none":
        return VarRules(day_ahead, 1, (2, 3), to_coordinator=True)
    if product == "intraday" and intraday and intraday.signals != "none":
        reach = intraday.lags + intraday.horizons
        return VarRules(intraday, reach, (1, 2), intraday.solve_at == "coordinator")
    raise ProtocolError("the federation has no signal for this product")


def weighs_by_errors(federation: Federation, product: str) -> bool:
    """Whether the method needs error variances. If not, they stay at the plants."""
    settings = intraday_of(federation) if product == "intraday" else federation.day_ahead
    return settings is not None and settings.method in ("auto", "wls", "mint", "mint-shrink")


def delta_limit(federation: Federation) -> float:
    """The largest size of one plant's delta, in MW. Without bounds it can pass any capacity."""
    return 64.0 * float(federation.hierarchy.group_capacity[0])


def base_layers(federation: Federation, product: str) -> tuple[str, ...]:
    """What a plant shares for each row of a base forecast, in order."""
    variance = ("variance",) if weighs_by_errors(federation, product) else ()
    room = ("down", "up") if mode_of(federation).one_shot else ()
    return ("forecast", *variance, *room)


def _one_for_each_row(extent: Extent) -> tuple[int, ...]:
    return (extent.rows,)


def _base_shape(extent: Extent) -> tuple[int, ...]:
    return (len(base_layers(extent.federation, extent.message.product)), extent.rows)


def _signal_shape(extent: Extent) -> tuple[int, ...]:
    """(recipients, issues or day-ahead rows, numbers in a signal)"""
    if extent.message.product == "day-ahead":
        # The second number says how much of the first is lacking, as neighbours have no weather.
        return (len(extent.message.plants), extent.rows, 2)
    horizons = intraday_of(extent.federation).horizons
    width = horizons if extent.message.per_horizon else 1
    return (len(extent.message.plants), extent.rows // horizons, width)


def _block_shape(extent: Extent) -> tuple[int, ...]:
    return (extent.rows, sum(extent.message.series))


def _power_limit(_: Extent, capacity: float) -> float:
    """A bought forecast may be well outside the physical bounds."""
    return 4 * capacity


def _base_limit(extent: Extent, capacity: float) -> Floats:
    limits = {
        "forecast": _power_limit(extent, capacity),
        "variance": 2 * MAX_VARIANCE * capacity**2,
        "down": capacity,
        "up": capacity,
    }
    return np.array([[limits[n]] for n in base_layers(extent.federation, extent.message.product)])


_NO_PRODUCT = ("",)
_BOTH_PRODUCTS = ("day-ahead", "intraday")

KINDS: Mapping[Kind, Rules] = {
    # One for each interval that the plant really measured.
    Kind.COUNT: Rules(
        span=Span.INTERVALS,
        products=_NO_PRODUCT,
        reader=Reader.COORDINATOR,
        once=Once.COMMITTEE,
        shape=_one_for_each_row,
        limit=lambda extent, capacity: 1.0,
    ),
    # Its output in MW, with an estimate in each gap.
    Kind.MEASUREMENT: Rules(
        span=Span.INTERVALS,
        products=_NO_PRODUCT,
        reader=Reader.COORDINATOR,
        once=Once.COMMITTEE,
        shape=_one_for_each_row,
        limit=_power_limit,
    ),
    # Its forecast before reconciliation, with what the method needs beside it.
    Kind.BASE: Rules(
        span=Span.ISSUES,
        products=_BOTH_PRODUCTS,
        reader=Reader.COORDINATOR,
        once=Once.COMMITTEE,
        shape=_base_shape,
        limit=_base_limit,
    ),
    # Held-out forecasts for the issues before a first start, which give groups past errors.
    Kind.REHEARSAL: Rules(
        span=Span.ISSUES,
        products=_BOTH_PRODUCTS,
        reader=Reader.COORDINATOR,
        once=Once.COMMITTEE,
        shape=_one_for_each_row,
        limit=_power_limit,
    ),
    # What it would add to its base forecast at the prices of one round.
    Kind.DELTA: Rules(
        span=Span.ISSUES,
        products=_BOTH_PRODUCTS,
        reader=Reader.COORDINATOR,
        once=Once.NEVER,
        shape=_one_for_each_row,
        limit=lambda extent, capacity: delta_limit(extent.federation),
        guardable=False,
    ),
    # Its part of each other plant's VAR forecast.
    Kind.SIGNAL: Rules(
        span=Span.ISSUES,
        products=_BOTH_PRODUCTS,
        reader=Reader.RECIPIENT,
        once=Once.COMMITTEE,
        shape=_signal_shape,
        limit=lambda extent, capacity: SIGNAL_LIMIT,
    ),
    # Its centred series over a long block. The result is all plants' lagged cross-products.
    Kind.MOMENTS: Rules(
        span=Span.INTERVALS,
        products=_BOTH_PRODUCTS,
        reader=Reader.HOLDER,
        once=Once.PLANTS,
        shape=_block_shape,
        limit=lambda extent, capacity: SERIES_LIMIT,
        multiplied=True,
    ),
}
