"""Step 3 of a run: the cell sums of base forecasts, beside the groups' own."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sumcast.config.schedule import Batch
from sumcast.core.arrays import Bools, Floats
from sumcast.forecast.pipeline import Pipeline
from sumcast.forecast.uncertainty.error_inflation import MOST_INFLATION
from sumcast.protocol.kinds import Kind, base_layers
from sumcast.protocol.linked_sums import SumSpan
from sumcast.state.store import Store
from sumcast.system.offload import compute
from sumcast.v1 import sumcast_pb2 as pb
from sumcast_coordinator.history.groups import GroupBase, GroupPipelines, Groups
from sumcast_coordinator.history.past_errors import PastForecasts, former_cells
from sumcast_coordinator.run.stand_ins import BaseSums, StandIns
from sumcast_coordinator.sums import ranges
from sumcast_coordinator.sums.client import SumClient
from sumcast_coordinator.sums.linked_sums import limits_of
from sumcast_coordinator.sums.once import sum_once

_STAND_IN_ERROR = 0.15
"""About what upscaling from neighbours misses by, per unit of the capacity that is absent."""


@dataclass(frozen=True)
class BaseForecasts:
    """Everything that the coordinator knows before any price."""

    shared: BaseSums
    stand_ins: StandIns
    groups: GroupBase
    pipelines: Mapping[str, Pipeline]
    """By group: those that made this run."""
    cells: Floats
    """Each cell's plants' base forecasts, stand-ins included: shape (rows, cells)."""
    sums: Floats
    """Each group's plants' base forecasts, stand-ins included: shape (rows, groups)."""
    inflation: Floats
    """How many times its usual error to expect of each group, in the same shape."""
    absent: Bools
    """For each group, whether any of its plants has a stand-in."""

    def rows(self, forecasts: Floats | None = None) -> PastForecasts:
        """The run as it is remembered. Until there are `forecasts`, the sums take their place."""
        return PastForecasts(
            issued=self.batch.issued,
            slots=self.batch.slots,
            ahead=self.batch.ahead,
            sums=self.sums,
            gaps=self.gaps,
            forecasts=self.sums if forecasts is None else forecasts,
            degraded=self.groups.fallback | self.absent,
            inflation=self.inflation,
        )

    @property
    def batch(self) -> Batch:
        """The run's issues."""
        return self.shared.batch

    @property
    def gaps(self) -> Floats:
        """Each group's base forecast less that sum. NaN where it has no usable one."""
        return np.where(self.groups.usable, self.groups.mw - self.sums, np.nan)

    @property
    def cell_variance(self) -> Floats:
        """With the stand-ins: shape (rows, cells)."""
        return self.shared.cell_variance + self.stand_ins.by_cell(self.stand_ins.variance)


async def sum_bases(
    store: Store, client: SumClient, kind: Kind, batch: Batch, fit: int
) -> BaseSums:
    """Sum the plants' base forecasts, or a rehearsal of them, by the models of the time `fit`."""
    tree = client.federation.hierarchy
    span = SumSpan(kind, batch.product, batch.first, batch.last)
    limits = limits_of(store, client.federation, span)
    if limits.allowed is not None and len(limits.allowed) < len(tree.plants):
        client.note("Some cells stay closed, as earlier sums of this time covered other plants.")
    possible = ranges.of_forecasts(client.federation, batch.product, layered=kind is Kind.BASE)
    opened = await sum_once(store, client, span, lambda _: pb.Share(), fit, limits, possible)
    # A rehearsal has only the first of the layers.
    by_layer = opened.values.reshape(len(tree.cells), -1, len(batch)).transpose(1, 2, 0)
    layers = dict(zip(base_layers(client.federation, batch.product), by_layer, strict=False))
    if "variance" in layers:
        variance = np.maximum(layers["variance"], 0)
    else:
        sizes = [sum(plant in opened.plants for plant in cell.plants) for cell in tree.cells]
        variance = np.tile(np.array(sizes, dtype=float), (len(batch), 1))
    # Rounding can leave a sum of zeros just below zero.
    down, up = (np.maximum(layers.get(name, 0.0), 0) for name in ("down", "up"))
    return BaseSums(batch, opened.plants, layers["forecast"], variance, down, up, opened.in_doubt)


async def complete_bases(
    store: Store,
    shared: BaseSums,
    groups: Groups,
    fitted: GroupPipelines,
    patience: float | None = None,
) -> BaseForecasts:
    """Make the groups' base forecasts, and stand in for the plants that shared none.

    A group whose history has changed is fitted again first, if that takes under `patience` seconds.
    """
    federation = groups.federation
    tree = federation.hierarchy
    batch = shared.batch
    data = await groups.data(fitted.at, federation.grid.slot(batch.last))
    pipelines = await fitted.current(data, patience)
    own = await groups.base(batch, pipelines, data)
    absent = len(tree.plants) - len(shared.plants)
    earlier = np.full(shared.cell_sums.shape, np.nan)
    if absent and batch.product == "day-ahead":
        earlier = former_cells(store, federation, batch)
    parts = (federation, shared, pipelines, data, earlier)
    stand_ins = await compute(len(batch) * absent, StandIns, *parts)
    cells = shared.cell_sums + stand_ins.by_cell(stand_ins.base)
    missing = tree.membership @ (tree.capacity * [p not in shared.plants for p in tree.plants])
    errors = (pipelines[name].errors[batch.product] for name in tree.groups)
    usual = np.column_stack([each.variance[each.classes(batch)] for each in errors])
    inflation = np.sqrt(own.inflation**2 + (_STAND_IN_ERROR * missing) ** 2 / usual)
    sums = cells @ tree.cell_membership.T
    inflation = np.minimum(inflation, MOST_INFLATION)
    return BaseForecasts(shared, stand_ins, own, pipelines, cells, sums, inflation, missing > 0)
