"""What each kind of sum by cell can be, going by the capacities in the signed file.

A plant can share any number, and the members' answers will agree on it. So a cell's sum that its
plants could not have made is thrown away. That catches a wrong unit or garbage, and no lie that
stays within the range. Which plant it was stays unknown: summing the cell again without a suspect
would reveal that plant's values.
"""

from collections.abc import Callable, Sequence

import numpy as np

from sumcast.config.federation import Federation
from sumcast.config.products import Product
from sumcast.core.arrays import Floats
from sumcast.protocol.kinds import base_layers
from sumcast.protocol.mode import mode_of
from sumcast.reconcile.weights import MAX_VARIANCE

Range = Callable[[int, Sequence[str]], tuple[Floats | float, Floats | float]]
"""Gives the least and the most that these plants of this cell can add up to."""

_MARGIN = 0.05
"""A share of the range. A sum that is off by less does less harm than losing its cell would."""
_GAP_NOISE = 3.0
"""How far a guarded plant's estimate of a gap may stray, per unit. Its noise is not clipped, and is
as large as the plant's errors. This is six times an error of half the capacity."""
_UNBOUNDED_FORECAST = (-1.0, 3.0)
"""Per unit. Without bounds, a bought forecast passes unchanged within these."""
_UNBOUNDED_MOVE = 8.0
"""Per unit of the whole federation. Two such forecasts are at most half as far apart."""
_VARIANCE_JITTER = 2.0
"""The most that a guard may multiply a plant's variance by."""


def within(values: Floats, low: Floats | float, high: Floats | float) -> bool:
    """Whether a cell's sum is in its range, or nearly."""
    margin = _MARGIN * (high - low)
    return bool(((values >= low - margin) & (values <= high + margin)).all())


def of_counts(federation: Federation) -> Range:
    """No owner adds more than one."""
    return lambda _, plants: (0.0, float(len(federation.owners(plants))))


def of_measurements(federation: Federation, counts: Floats) -> Range:
    """Up to capacity, and wider where `counts`, of shape (cells, slots), show a noisy gap."""

    def limits(cell: int, plants: Sequence[str]) -> tuple[Floats, Floats]:
        sizes = _capacities(federation, plants)
        shares = [federation.owner_share[plant] for plant in plants]
        gaps = counts[cell] < sum(shares) - min(shares) / 2
        noisy = gaps & (not mode_of(federation).masks_measurements)
        stray = noisy * _GAP_NOISE * np.linalg.norm(sizes)  # Plants' noises are independent.
        return -stray, sizes.sum() + stray

    return limits


def of_forecasts(federation: Federation, product: Product, *, layered: bool) -> Range:
    """Base forecasts, with a row of limits for each of their layers if they are `layered`."""
    bounded = federation.products[product].bounds != "none"
    least, most = (0.0, 1.0) if bounded else _UNBOUNDED_FORECAST
    names = base_layers(federation, product) if layered else ("forecast",)

    def limits(_: int, plants: Sequence[str]) -> tuple[Floats, Floats]:
        sizes = _capacities(federation, plants)
        capacity = sizes.sum()
        by_layer = {
            "forecast": (least * capacity, most * capacity),
            "variance": (0.0, _VARIANCE_JITTER * MAX_VARIANCE * sizes @ sizes),
            "down": (0.0, capacity),
            "up": (0.0, capacity),
        }
        low, high = np.array([by_layer[name] for name in names]).T[..., None]
        return low, high

    return limits


def of_deltas(federation: Federation, bases: Floats, shared: frozenset[str]) -> Range:
    """Deltas keep the `shared` plants' base forecasts, shape (rows, cells), within capacity."""
    by_cell = federation.hierarchy.by_cell(shared)

    def limits(cell: int, _: Sequence[str]) -> tuple[Floats, Floats]:
        return -bases[:, cell], _capacities(federation, by_cell[cell]).sum() - bases[:, cell]

    return limits


def of_unbounded_deltas(federation: Federation) -> Range:
    """MinT's adjustment, or deltas without bounds. A small cell may take a large group's gap."""
    most = _UNBOUNDED_MOVE * float(federation.hierarchy.group_capacity[0])
    return lambda _cell, _plants: (-most, most)


def _capacities(federation: Federation, plants: Sequence[str]) -> Floats:
    return np.array([federation.plant[plant].capacity_mw for plant in plants])
