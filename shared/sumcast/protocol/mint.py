"""Federated MinT works on one class of rows at a time. Both sides must sort rows alike."""

from collections.abc import Iterator

import numpy as np

from sumcast.config.federation import Federation
from sumcast.config.schedule import Batch, Schedule
from sumcast.core.arrays import Bools, Floats, Ints
from sumcast.reconcile.mint import mint_shift


def shrinkage(federation: Federation, batch: Batch) -> float:
    """How far the covariance is pulled towards its diagonal."""
    settings = federation.products[batch.product]
    return settings.shrinkage if settings.method == "mint-shrink" else 0.0


def mint_classes(federation: Federation, batch: Batch, past: Ints) -> Iterator[tuple[Bools, Bools]]:
    """For each class, its rows of `batch` and of `past`, whose shape is (2, n): issued, time."""
    schedule = Schedule.of(federation, batch.product)
    grid = federation.grid
    any_pv = any(plant.kind == "pv" for plant in federation.plants)
    now, _ = schedule.classes(batch.slots, batch.ahead, any_pv)
    slots = grid.slots(past[1])
    before, _ = schedule.classes(slots, slots - grid.slots(past[0]), any_pv)
    for each in np.unique(now):
        yield now == each, before == each


def plant_shift(
    federation: Federation,
    batch: Batch,
    past: Ints,
    errors: Floats,
    incoherence: Floats,
    multipliers: Floats,
    member_of: Floats,
    variance: Floats,
) -> Floats:
    """A plant's MinT adjustment in MW, for each row of `batch`.

    Args:
        federation: Gives the classes and the shrinkage.
        batch: The rows to adjust.
        past: The issue time and the time of each past row, shape (2, n).
        errors: The plant's own errors at the past rows, in MW, shape (n,).
        incoherence: How far the errors were from adding up at each, in MW, shape (n, groups).
        multipliers: The coordinator's solution, shape (rows, groups).
        member_of: 1 for each group that the plant is in and 0 for the rest, shape (groups,).
        variance: The plant's error variance in MW², shape (rows,). It is one value in a class.
    """
    shift = np.zeros(len(batch))
    for rows, before in mint_classes(federation, batch, past):
        shift[rows] = mint_shift(
            errors[before],
            incoherence[before],
            multipliers[rows],
            member_of,
            float(variance[rows][0]),
            shrinkage(federation, batch),
        )
    return shift
