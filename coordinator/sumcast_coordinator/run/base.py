"""Step 3 of a run: the cell sums of base forecasts, beside the groups' own."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sumcast.arrays import Floats
from sumcast.hierarchy import Hierarchy
from sumcast.node.model import NodeModel
from sumcast.node.work import compute
from sumcast.protocol.kinds import Kind, base_layers
from sumcast.schedule import Batch
from sumcast.state.store import Store
from sumcast.v1 import sumcast_pb2 as pb
from sumcast_coordinator.known.groups import GroupBase, Groups
from sumcast_coordinator.run.stand_ins import BaseSums, StandIns
from sumcast_coordinator.sums.cohort import Cohort
from sumcast_coordinator.sums.once import sum_once
from sumcast_coordinator.sums.stages import Opened, stages


@dataclass(frozen=True)
class BaseForecasts:
    """Everything that the coordinator knows before any price."""

    shared: BaseSums
    stand_ins: StandIns
    groups: GroupBase
    sums: Floats
    """Each group's plants' base forecasts, stand-ins included: shape (rows, groups)."""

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


async def sum_bases(store: Store, cohort: Cohort, kind: Kind, batch: Batch, fit: int) -> BaseSums:
    """Sum the plants' base forecasts, or a rehearsal of them, by the models of the time `fit`."""
    tree = cohort.federation.hierarchy
    rehearsed, allowed = _as_rehearsed(store, tree, batch)
    topic = cohort.topic(kind, batch.first, batch.last, product=batch.product)
    request = pb.Share(fit=fit)
    opened = await sum_once(store, cohort, topic, lambda _: request, allowed, rehearsed)
    # A rehearsal has only the first of the layers.
    by_layer = opened.values.reshape(len(tree.cells), -1, len(batch)).transpose(1, 2, 0)
    layers = dict(zip(base_layers(cohort.federation, batch.product), by_layer, strict=False))
    if "variance" in layers:
        variance = np.maximum(layers["variance"], 0)
    else:
        sizes = [sum(plant in opened.plants for plant in cell.plants) for cell in tree.cells]
        variance = np.tile(np.array(sizes, dtype=float), (len(batch), 1))
    return BaseSums(batch, opened.plants, layers["forecast"], variance)


async def complete_bases(
    shared: BaseSums, groups: Groups, models: Mapping[str, NodeModel], fit: int
) -> BaseForecasts:
    """Make the groups' base forecasts, and stand in for the plants that shared none."""
    federation = groups.federation
    tree = federation.hierarchy
    batch = shared.batch
    data = await groups.data(fit, federation.grid.slot(batch.last))
    own = await groups.base(batch, models, data)
    absent = len(tree.plants) - len(shared.plants)
    stand_ins = await compute(len(batch) * absent, StandIns, federation, shared, models, data)
    cells = shared.cell_sums + stand_ins.by_cell(stand_ins.base)
    return BaseForecasts(shared, stand_ins, own, cells @ tree.cell_membership.T)


def _as_rehearsed(store: Store, tree: Hierarchy, batch: Batch) -> tuple[set[str], set[str]]:
    """The plants that a rehearsal of these issues summed, and those that may be asked now.

    A rehearsed forecast is close to the real one, so sums of the two must cover the same plants.
    A cell that has lost any of those, or gained some from another, stays closed.
    """
    runs = stages(store, Kind.REHEARSAL, batch.product).overlapping(batch.first, batch.last)
    parts = [set(cell) for run in runs if isinstance(run, Opened) for cell in run.cells]
    rehearsed = set[str]()
    allowed = set[str]()
    for cell in tree.cells:
        touching = [part for part in parts if not part.isdisjoint(cell.plants)]
        if all(part == touching[0] and part <= set(cell.plants) for part in touching):
            rehearsed.update(*touching)
            allowed.update(cell.plants)
    return rehearsed, allowed
